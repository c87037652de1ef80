"""Join the loose pieces of line on one layer into chains, which are whole lines or closed shapes."""

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from slopejax._arrays import Array

_NEARLY_ALL = 0.999
"""Lines form closed shapes if this share of their length bounds an area: all of it, but for rounding.
"""


def chains(pieces: list[Array], gap: float) -> tuple[list[Array], float]:
    """Join pieces whose ends lie within `gap` of each other, whichever way each piece runs.

    Return the chains, each shaped (points, 2), and the widest gap that was closed.
    """
    pieces = [piece[np.append(True, np.diff(piece, axis=0).any(axis=1))] for piece in pieces]
    if not (pieces := [piece for piece in pieces if len(piece) > 1]):
        return [], 0.0
    ends = np.array([piece[[0, -1]] for piece in pieces]).reshape(-1, 2)
    distances, nearest = KDTree(ends).query(ends, k=min(3, len(ends)))
    indices = np.arange(len(ends))[:, None]
    # Each end joins the nearest other end. It may join the other end of its piece only if that is long.
    is_long = np.repeat(
        [shapely.length(shapely.LineString(piece)) > 3 * gap for piece in pieces], 2
    )
    distances[(nearest == indices) | ((nearest // 2 == indices // 2) & ~is_long[:, None])] = np.inf
    separation = distances.min(axis=1)
    partner = nearest[indices[:, 0], distances.argmin(axis=1)]
    is_joined = (separation <= gap) & (separation <= separation[partner] * (1 + 1e-9))
    graph = coo_array(
        (np.ones(is_joined.sum()), (indices[is_joined, 0], partner[is_joined])),
        shape=(len(ends),) * 2,
    )
    labels = connected_components(graph, directed=False)[1]
    # Move all the ends in a joined group to the first of them.
    first_in_group = np.unique(labels, return_index=True)[1]
    ends = ends[first_in_group][labels].reshape(-1, 2, 2)
    lines = [
        shapely.LineString([first, *piece[1:-1], last])
        for piece, (first, last) in zip(pieces, ends, strict=True)
    ]
    merged = shapely.get_parts(shapely.line_merge(shapely.union_all(lines)))
    widest_gap = float(separation[is_joined].max(initial=0))
    return [shapely.get_coordinates(line.simplify(1e-9)) for line in merged], widest_gap


def is_ring(chain: Array) -> bool:
    """Return whether a chain is a closed shape, which ends where it starts."""
    return len(chain) > 3 and bool((chain[0] == chain[-1]).all())


def through_junctions(split_chains: list[Array]) -> list[Array]:
    """Continue chains through the junctions at which `chains` stops, where three or more meet.

    If the open chains enclose areas and do nothing else, they become closed shapes. Otherwise each
    is continued to the left and to the right. So two boundaries on one layer that merge, as where a
    stratum pinches out, each cross the section.
    """
    rings = [chain for chain in split_chains if is_ring(chain)]
    open_chains = [
        chain if chain[0, 0] <= chain[-1, 0] else chain[::-1]
        for chain in split_chains
        if not is_ring(chain)
    ]
    linework = shapely.MultiLineString(open_chains)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(linework)))
    if (
        len(faces)
        and shapely.union_all(shapely.boundary(faces)).length > _NEARLY_ALL * linework.length
    ):
        return rings + [shapely.get_coordinates(face.exterior) for face in faces]
    starting = dict[tuple[float, ...], list[int]]()
    ending = dict[tuple[float, ...], list[int]]()
    for k, chain in enumerate(open_chains):
        if chain[0, 0] < chain[-1, 0]:
            starting.setdefault(tuple(chain[0]), []).append(k)
            ending.setdefault(tuple(chain[-1]), []).append(k)
    unused = set(range(len(open_chains)))
    continued = []
    while unused:
        route = [min(unused)]
        while np.ptp(open_chains[route[0]][:, 0]) and (
            before := ending.get(tuple(open_chains[route[0]][0]))
        ):
            route.insert(0, max(before, key=unused.__contains__))
        while np.ptp(open_chains[route[0]][:, 0]) and (
            after := starting.get(tuple(open_chains[route[-1]][-1]))
        ):
            route.append(max(after, key=unused.__contains__))
        unused -= set(route)
        continued.append(
            np.concatenate([open_chains[route[0]], *(open_chains[k][1:] for k in route[1:])])
        )
    return rings + continued
