"""Lay out the nodes of a flow: along the normal of an infinite slope, or in layers under a section's ground.

Rain changes the pressures most within a thin layer at the surface, and slowly along it. So the mesh of a
section has thin elements that follow the ground, and grow with depth.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax.site._mesh import Mesh, mesh_regions
from slopejax.site._strata import boundaries
from slopejax.site.flow._equations import FlowNetwork

_CROWDED = 0.55
"""A node is left out if it lies within this share of the spacing from the last one in its layer."""
_CLEAR = 0.4
"""A node is left out if it lies within this share of its layer's thickness from the outline of a soil."""
_SHUFFLES = 300
"""The number of times that the order of the nodes is improved."""
_FOCUS = 16
"""The pull of an edge on the order of its nodes grows as this power of their distance in it."""
_INSIDE = 1e-4
"""A store's properties are read this share of the way from its node to the middle of an element."""


class Cells(NamedTuple):
    """The elements of a column or a mesh.

    Attributes:
        nodes: The local x and y of each node.
        corners: The nodes of each element.
        soils: The soil of each element.
        volumes: The volume of each element.
        sides: The two nodes of each side of each element, shaped (elements, sides, 2).
        parts: What each element adds to the conductance of each of its sides, at a permeability of 1.
    """

    nodes: Array
    corners: Array
    soils: Array
    volumes: Array
    sides: Array
    parts: Array


def column_cells(levels: Array, soils: Array, x: float, ratios: Array) -> Cells:
    """Return the cells between the rising `levels`. `ratios` is each soil's normal over its given k."""
    corners = np.column_stack([np.arange(len(soils)), 1 + np.arange(len(soils))])
    lengths = np.diff(levels)
    nodes = np.column_stack([np.full(len(levels), x), levels])
    return Cells(
        nodes, corners, soils, lengths, corners[:, None], (ratios[soils] / lengths)[:, None]
    )


def mesh_cells(mesh: Mesh, ratios: Array) -> Cells:
    """Return the cells of a mesh. `ratios` is each soil's vertical over its horizontal permeability."""
    parts = mesh.conductances(np.column_stack([np.ones(len(ratios)), ratios]))
    return Cells(mesh.nodes, mesh.triangles, mesh.soils, mesh.areas, mesh.sides, parts)


def _stations(
    length: float, fixed: Array, wanted: Array, spacing: Callable[[Array], Array]
) -> Array:
    """Return distances along a line about `spacing` apart: its ends, the `fixed`, and those of the
    `wanted` that fit in turn.
    """
    marks = np.unique([0, length, *fixed])
    for place in wanted:
        if np.abs(marks - place).min() > _CROWDED * spacing(np.array([place]))[0]:
            marks = np.union1d(marks, place)
    while (is_long := np.diff(marks) > 1.45 * spacing((marks[1:] + marks[:-1]) / 2)).any():
        marks = np.union1d(marks, ((marks[1:] + marks[:-1]) / 2)[is_long])
    return marks


def layered_mesh(
    regions: Sequence[shapely.Geometry],
    ground: Array,
    depths: Array,
    spacing: Callable[[Array], Array],
    required: Array,
    stretches: Array,
) -> Mesh:
    """Return a mesh whose nodes lie in layers at the rising `depths` under the ground, numbered for a band.

    `spacing` gives the distance between the nodes of a layer near any points. `required` and `stretches`
    are those of `mesh_regions`.
    """
    body = shapely.union_all(list(regions))
    outlines = boundaries(list(regions))
    surface = shapely.LineString(ground)
    reach = [2 * depths[-1] + ground[-1, 0], 0]
    extended = np.vstack([ground[0] - reach, ground, ground[-1] + reach])
    sky = shapely.Polygon([*extended, *(extended[[-1, 0]] + [0, 4 * reach[0]])])

    def along(line: shapely.Geometry, fixed: Array, wanted: Array, least: float) -> Array:
        def points_at(distances: Array) -> Array:
            return shapely.get_coordinates(shapely.line_interpolate_point(line, distances))

        def distances_of(points: Array) -> Array:
            return shapely.line_locate_point(line, shapely.points(points))

        def local_spacing(distances: Array) -> Array:
            return np.maximum(spacing(points_at(distances)), least)

        on_line = fixed[shapely.dwithin(line, shapely.points(fixed), 1e-5)]
        return points_at(
            _stations(line.length, distances_of(on_line), distances_of(wanted), local_spacing)
        )

    corners = np.vstack([shapely.get_coordinates(outlines), required])
    above = along(surface, corners, np.empty((0, 2)), 0)
    on_outlines = [required, above[shapely.dwithin(outlines, shapely.points(above), 1e-6)]]
    inner = [np.empty((0, 2))]
    for upper, depth in pairwise([0, *depths]):
        thickness = depth - upper
        edge = sky.buffer(depth, join_style="mitre", mitre_limit=1.5).exterior
        pieces = shapely.get_parts(edge & body)
        pieces = shapely.multilinestrings(pieces[shapely.length(pieces) > 0])
        layer = [np.empty((0, 2))]
        for line in shapely.get_parts(shapely.line_merge(pieces)):
            crossings = line & outlines
            is_across = shapely.get_type_id(parts := shapely.get_parts(crossings)) == 0
            crossings = shapely.get_coordinates(parts[is_across])
            near = above[shapely.dwithin(line, shapely.points(above), 1.5 * thickness)]
            bends = shapely.get_coordinates(line.simplify(0.2 * thickness))
            layer.append(along(line, crossings, np.vstack([bends, near]), 0.8 * thickness))
            for point in crossings:
                gap = np.linalg.norm(np.vstack([corners, *on_outlines]) - point, axis=1).min()
                on_outlines += [point[None]] if gap > _CLEAR * thickness else []
        above = np.vstack(layer)
        inner.append(above[~shapely.dwithin(outlines, shapely.points(above), _CLEAR * thickness)])
    return _renumbered(
        mesh_regions(regions, spacing, np.vstack(on_outlines), stretches, np.vstack(inner))
    )


def _renumbered(mesh: Mesh) -> Mesh:
    """Return the mesh with its nodes in the order, of several, that gives the narrowest band."""
    edges = mesh.edges[0]
    size = len(mesh.nodes)
    links = scipy.sparse.coo_array((np.ones(len(edges)), edges.T), (size, size))
    links = (links + links.T).tocsr()

    def band_of(order: Array) -> int:
        return int(np.ptp(np.argsort(order)[edges], axis=1).max())

    # The second mode of the graph's Laplacian runs along the mesh, however its elements are stretched.
    laplacian = scipy.sparse.csgraph.laplacian(links)
    modes = scipy.sparse.linalg.eigsh(laplacian, 2, sigma=-1e-3, v0=1 + mesh.nodes[:, 0])
    starts = [
        scipy.sparse.csgraph.reverse_cuthill_mckee(links, symmetric_mode=True),
        np.lexsort(mesh.nodes.T[::-1]),
        np.argsort(modes[1][:, modes[0].argmax()].round(9), kind="stable"),
    ]
    orders = list(starts)
    for start in starts:
        # Each node moves toward its neighbours, and by far the most toward the farthest of them.
        places = np.argsort(start).astype(float)
        for _ in range(_SHUFFLES):
            gaps = np.diff(places[edges], axis=1)[:, 0]
            pulls = gaps * (np.abs(gaps) / np.abs(gaps).max()) ** _FOCUS
            places += 0.1 * (
                np.bincount(edges[:, 0], pulls, size) - np.bincount(edges[:, 1], pulls, size)
            )
            orders.append(np.argsort(places, kind="stable"))
            places += 0.3 * (np.argsort(orders[-1]) - places)
    order = min(orders, key=band_of)
    return Mesh(mesh.nodes[order], np.argsort(order)[mesh.triangles], mesh.soils)


def _grouped(groups: Array, members: Array, count: int, idle: int) -> Array:
    """Return a table with a column for each of `count` groups, which lists its `members` and then `idle`."""
    order = np.argsort(groups, kind="stable")
    ranks = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    table = np.full((ranks.max(initial=-1) + 1, count), idle, np.int32)
    table[ranks, groups[order]] = members[order]
    return table


class Layout(NamedTuple):
    """A `network`, and where it reads the soil.

    Attributes:
        store_points: The point at which each store reads its retention curve.
        store_soils: The soil of each store.
        edge_elements: The elements beside each edge, shaped (sides, edges).
        edge_parts: What each of those adds to the edge's conductance, at a permeability of 1.
    """

    network: FlowNetwork
    store_points: Array
    store_soils: Array
    edge_elements: Array
    edge_parts: Array


def layout_of(cells: Cells, permeabilities: Array, storages: Array, **of_nodes: Array) -> Layout:
    """Return the network of some cells.

    `permeabilities` and `storages` are those of each soil. An edge between two soils follows the retention
    curve of the one that conducts more. `of_nodes` has the network's elevations and boundary conditions.
    """
    size = len(cells.nodes)
    soil_count = len(permeabilities)
    codes, first, store_of = np.unique(
        cells.corners * soil_count + cells.soils[:, None], return_index=True, return_inverse=True
    )
    volumes = np.bincount(store_of.ravel(), np.repeat(cells.volumes, cells.corners.shape[1]))
    volumes = volumes / cells.corners.shape[1]
    largest = np.lexsort((-volumes, codes // soil_count))
    is_further = np.append(False, np.diff(codes[largest] // soil_count) == 0)
    order = np.append(largest[~is_further], largest[is_further])
    if is_further.any():
        order = np.append(order, 0)
    nodes, soils = np.divmod(codes[order], soil_count)
    volumes = volumes[order]
    volumes[len(codes) :] = 0
    middles = cells.nodes[cells.corners[first[order] // cells.corners.shape[1]]].mean(axis=1)
    numbers = np.argsort(order[: len(codes)])

    pairs = np.sort(cells.sides.reshape(-1, 2), axis=1)
    edge_codes, edge_of = np.unique(pairs[:, 0] * size + pairs[:, 1], return_inverse=True)
    count = len(edge_codes)
    ends = np.array(np.divmod(np.append(edge_codes, edge_codes[-1]), size))
    sides = _grouped(edge_of, np.arange(len(pairs)), count + 1, len(pairs))
    elements = np.minimum(sides // cells.sides.shape[1], len(cells.soils) - 1)
    parts = np.append(cells.parts, 0)[sides]
    strength = np.where(sides < len(pairs), (np.abs(parts) + 1e-9), -1)
    leading = (strength * permeabilities[cells.soils[elements]]).argmax(axis=0)
    edge_soils = cells.soils[elements[leading, np.arange(count + 1)]]
    end_codes = ends * soil_count + edge_soils
    end_codes[:, -1] = end_codes[:, -2]
    meeting = _grouped(ends[:, :-1].ravel(), np.arange(2 * count), size, 2 * count)
    width = int(np.ptp(ends, axis=0).max())
    band = np.full((size, width), count, np.int32)
    band[ends[0, :-1], ends[1, :-1] % width] = np.arange(count)
    further = np.arange(size, len(codes))
    network = FlowNetwork(
        further_nodes=nodes[size:].astype(np.int32),
        further_stores=_grouped(nodes[further], further, size, len(codes)),
        volumes=volumes,
        storages=volumes * storages[soils],
        ends=ends.astype(np.int32),
        end_stores=numbers[np.searchsorted(codes, end_codes)].astype(np.int32),
        edges_at=np.where(meeting < 2 * count, meeting % count, count).astype(np.int32),
        signs=np.where(meeting < count, 1.0, -1.0),
        band=band,
        **of_nodes,
    )
    points = cells.nodes[nodes] + _INSIDE * (middles - cells.nodes[nodes])
    return Layout(network, points, soils.astype(np.int32), elements.astype(np.int32), parts)
