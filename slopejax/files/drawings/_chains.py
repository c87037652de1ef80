"""From loose pieces to whole lines and closed shapes."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from slopejax._arrays import Array

_NEARLY_ALL = 0.999
"""Lines are closed shapes if faces take up this share of their length: all of it, but for rounding."""


def chains(pieces: list[Array], gap: float) -> tuple[list[Array], float]:
    """Pieces joined end to end, whichever way each runs; and the widest gap that was closed."""
    pieces = [piece[np.append(True, np.diff(piece, axis=0).any(axis=1))] for piece in pieces]
    if not (pieces := [piece for piece in pieces if len(piece) > 1]):
        return [], 0.0
    ends = np.array([piece[[0, -1]] for piece in pieces]).reshape(-1, 2)
    distances, nearest = KDTree(ends).query(ends, k=min(3, len(ends)))
    numbers = np.arange(len(ends))[:, None]
    # An end meets the nearest other end; that of its own piece only if the piece is long.
    long = np.repeat([shapely.length(shapely.LineString(piece)) > 3 * gap for piece in pieces], 2)
    distances[(nearest == numbers) | ((nearest // 2 == numbers // 2) & ~long[:, None])] = np.inf
    reach = distances.min(axis=1)
    partner = nearest[numbers[:, 0], distances.argmin(axis=1)]
    meets = (reach <= gap) & (reach <= reach[partner] * (1 + 1e-9))
    graph = coo_array(
        (np.ones(meets.sum()), (numbers[meets, 0], partner[meets])), shape=(len(ends),) * 2
    )
    labels = connected_components(graph, directed=False)[1]
    ends = ends[np.unique(labels, return_index=True)[1]][labels].reshape(-1, 2, 2)
    lines = [
        shapely.LineString([first, *piece[1:-1], last])
        for piece, (first, last) in zip(pieces, ends, strict=True)
    ]
    merged = shapely.get_parts(shapely.line_merge(shapely.union_all(lines)))
    return [shapely.get_coordinates(line.simplify(1e-9)) for line in merged], float(
        reach[meets].max(initial=0)
    )


def is_ring(chain: Array) -> bool:
    return len(chain) > 3 and bool((chain[0] == chain[-1]).all())


def through_junctions(found: list[Array]) -> list[Array]:
    """Chains stop where three meet. Those that enclose areas become shapes, and others run on.

    So two boundaries on one layer that merge, as where a stratum pinches out, each cross the section.
    """
    rings = [chain for chain in found if is_ring(chain)]
    open_ = [
        chain if chain[0, 0] <= chain[-1, 0] else chain[::-1]
        for chain in found
        if not is_ring(chain)
    ]
    linework = shapely.MultiLineString(open_)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(linework)))
    if (
        len(faces)
        and shapely.union_all(shapely.boundary(faces)).length > _NEARLY_ALL * linework.length
    ):
        return rings + [shapely.get_coordinates(face.exterior) for face in faces]
    starting = dict[tuple[float, ...], list[int]]()
    ending = dict[tuple[float, ...], list[int]]()
    for k, chain in enumerate(open_):
        if chain[0, 0] < chain[-1, 0]:
            starting.setdefault(tuple(chain[0]), []).append(k)
            ending.setdefault(tuple(chain[-1]), []).append(k)
    unused = set(range(len(open_)))
    whole = []
    while unused:
        route = [min(unused)]
        while np.ptp(open_[route[0]][:, 0]) and (before := ending.get(tuple(open_[route[0]][0]))):
            route.insert(0, max(before, key=unused.__contains__))
        while np.ptp(open_[route[0]][:, 0]) and (
            after := starting.get(tuple(open_[route[-1]][-1]))
        ):
            route.append(max(after, key=unused.__contains__))
        unused -= set(route)
        whole.append(np.concatenate([open_[route[0]], *(open_[k][1:] for k in route[1:])]))
    return rings + whole
