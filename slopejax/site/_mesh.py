"""Mesh the soils with triangles that follow their boundaries, by Delaunay refinement (Ruppert 1995).

`mesh_regions` makes a `Mesh`. In this module a segment is a piece of a region's outline, which the
triangles must keep as an edge. The size is the length of edge that is wanted at a place.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax.site._strata import line_segments

Size = Callable[[Array], Array]
"""A function that gives the length of edge wanted at each of some points, shaped (points, 2)."""

_LEAST_ANGLE = np.radians(25)
"""A triangle with a sharper angle than this is refined. In practice, refinement is known to end for
limits up to about 30 degrees."""
_WIDEST_ANGLE = np.radians(92)
"""A segment that faces a wider angle than this is split at the foot of the perpendicular from that
corner. The nodes on the two sides of a thin seam then lie opposite each other."""
_THIN = 1 / 8
"""A seam thinner than this share of the size gets long right-angled triangles, since well-shaped
ones would be too many."""
_RADIUS = 0.75
"""The largest circumradius, as a share of the size. It makes the mean edge about as long as the
size."""
_GRID = 1e-6
"""Outlines are joined on a grid of this spacing, in m or ft. It is above their rounding, and far
below the thickness of any seam."""
_MOST_ROUNDS = 200
"""The limit on rounds of refinement. A round about halves the triangles that are too large, and
real sections take a few dozen."""
_ROUNDS_OF_FEET = 2
"""With given inner nodes, segments that face a wide angle are split only this many times."""
_MOST_NODES = 500_000
"""The limit on nodes. More would exhaust the memory of any solver that uses the mesh."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """A mesh of triangles.

    Attributes:
        nodes: The (x, y) of each node.
        triangles: The numbers of each triangle's three nodes, anticlockwise.
        soils: The number of each triangle's region.
    """

    nodes: Array
    triangles: Array
    soils: Array

    @cached_property
    def corners(self) -> Array:
        """The coordinates of each triangle's corners, shaped (triangles, 3, 2)."""
        return self.nodes[self.triangles]

    @cached_property
    def areas(self) -> Array:
        """The area of each triangle."""
        return _cross(*(self.corners[:, k] - self.corners[:, 0] for k in (1, 2))) / 2

    @cached_property
    def gradients(self) -> Array:
        """The gradient of each corner's linear shape function, shaped (triangles, 3, 2)."""
        opposite = np.roll(self.corners, -2, axis=1) - np.roll(self.corners, -1, axis=1)
        return opposite[..., ::-1] * [-1, 1] / (2 * self.areas[:, None, None])

    @cached_property
    def sides(self) -> Array:
        """The two nodes opposite each corner, anticlockwise, shaped (triangles, 3, 2)."""
        return self.triangles[:, [[1, 2], [2, 0], [0, 1]]]

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The two nodes of each edge, the lower number first; and the edge number of each of `sides`."""
        codes, of_side = np.unique(_codes(self.sides), return_inverse=True)
        return np.stack(np.divmod(codes, _MOST_NODES), axis=1), of_side.reshape(-1, 3)

    @cached_property
    def is_outer(self) -> Array:
        """Whether each of `sides` belongs to one triangle alone."""
        of_side = self.edges[1]
        return np.bincount(of_side.ravel())[of_side] == 1

    @cached_property
    def outline(self) -> tuple[Array, Array]:
        """The two nodes of each outer edge, ordered so that the soil is on its left; and its triangle."""
        return self.sides[self.is_outer], np.nonzero(self.is_outer)[0]

    def conductances(self, permeabilities: Array) -> Array:
        """Return what each triangle adds to the conductance of each of its `sides`.

        `permeabilities` has a row for each soil: the horizontal value, and then the vertical.
        """
        first, second = (np.roll(self.gradients, -k, axis=1) for k in (1, 2))
        products = first * permeabilities[self.soils][:, None] * second
        return -self.areas[:, None] * products.sum(axis=-1)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the triangle that holds each point, or else the nearest, and its corners' weights there."""
        low = self.corners.min(axis=1) - _GRID
        high = self.corners.max(axis=1) + _GRID
        tree = shapely.STRtree(shapely.box(*low.T, *high.T))
        places = shapely.points(points)
        point, triangle = tree.query(places)
        outside = np.setdiff1d(np.arange(len(points)), point)
        point = np.append(point, outside)
        triangle = np.append(triangle, tree.nearest(places[outside]))
        offset = points[point] - self.corners.mean(axis=1)[triangle]
        weights = 1 / 3 + np.einsum("pcd,pd->pc", self.gradients[triangle], offset)
        order = np.lexsort((-weights.min(axis=1), point))
        best = order[np.unique(point[order], return_index=True)[1]]
        weights = np.maximum(weights[best], 0)
        return triangle[best], weights / weights.sum(axis=1, keepdims=True)

    def reader(self, points: Array) -> Callable[[Array], Array]:
        """Return a function that interpolates values at the nodes to these points."""
        triangle, weights = self.locate(points)
        return lambda values: (values[self.triangles[triangle]] * weights).sum(axis=1)


def mesh_regions(
    regions: Sequence[shapely.Geometry],
    size: float | Size,
    required: Any = (),
    stretches: Any = 1.0,
    inner: Array = None,
) -> Mesh:
    """Mesh regions that do not overlap, with a node at each `required` point of their outlines.

    Angles are 25 degrees or more, except in sharp corners and in seams far thinner than the size. A
    region's entry in `stretches` is the ratio of width to height of its triangles, which suits an
    anisotropic soil. Their angles are measured with that stretch undone. If the `inner` nodes are given,
    only the outlines get further ones, and the triangles may be thin.
    """
    size_at = size if callable(size) else lambda points: np.full(len(points), size)
    stretches = np.broadcast_to(stretches, len(regions))
    groups = [
        _Group(
            {k: region for k, region in enumerate(regions) if stretches[k] == stretch},
            stretch,
            size_at,
        )
        for stretch in np.unique(stretches[~shapely.is_empty(list(regions))])
    ]
    nodes, segments = _paired(groups, *_outlines(regions, np.reshape(required, (-1, 2))))
    # Each round takes the first of these steps that has work to do: halve the long segments, split
    # those that face a wide angle, or refine the poor triangles. A share of NaN means no split.
    nodes = nodes if inner is None else np.vstack([nodes, inner])
    feet_rounds = _MOST_ROUNDS if inner is None else _ROUNDS_OF_FEET
    for _ in range(_MOST_ROUNDS):
        ends = nodes[segments]
        longest = 2 * _RADIUS * size_at(ends.mean(axis=1))
        is_long = np.min([_lengths(ends / group.scale) for group in groups], axis=0) > longest
        shares = np.where(is_long, 0.5, np.nan)
        new_nodes = []
        if not is_long.any():
            meshes = [group.triangulated(nodes, segments) for group in groups]
            shares = np.fmin.reduce([_feet(mesh, segments) for mesh in meshes])
            shares[_lengths(ends) < _THIN**2 * longest] = np.nan
            if (feet_rounds := feet_rounds - 1) < 0:
                shares[:] = np.nan
            if np.isnan(shares).all() and inner is None:
                refinements = [
                    group.refinement(mesh, segments)
                    for group, mesh in zip(groups, meshes, strict=True)
                ]
                new_nodes = [centres for centres, _ in refinements]
                shares = np.fmin.reduce([splits for _, splits in refinements])
            if np.isnan(shares).all() and not any(map(len, new_nodes)):
                triangles = np.vstack([mesh.triangles for mesh in meshes])
                used_nodes, numbers = np.unique(triangles, return_inverse=True)
                soils = np.concatenate([mesh.soils for mesh in meshes])
                return Mesh(nodes[used_nodes], numbers.reshape(-1, 3), soils)
        cut = np.flatnonzero(~np.isnan(shares))
        nodes, segments = _split(np.vstack([nodes, *new_nodes]), segments, cut, shares[cut])
        if len(nodes) >= _MOST_NODES:
            break
    raise AnalysisError(
        f"The section could not be meshed with {len(nodes):,} nodes; simplify its finest details."
    )


class _Group:
    """The regions that share one stretch.

    They are triangulated in coordinates divided by `scale`, which undoes the stretch and keeps
    areas.
    """

    def __init__(self, regions: dict[int, shapely.Geometry], stretch: float, size: Size) -> None:
        self.regions = regions
        self.size = size
        self.scale = stretch ** np.array([0.5, -0.5])
        shapely.prepare(list(regions.values()))

    def soils_at(self, points: Array) -> Array:
        """Return the number of the region at each point, or -1 outside this group."""
        soils = np.full(len(points), -1)
        for index, region in self.regions.items():
            soils[shapely.intersects_xy(region, *points.T)] = index
        return soils

    def feet_across_seams(self, nodes: Array, segments: Array) -> tuple[Array, Array]:
        """Find the segments that lie straight across a thin seam from a node.

        Return their numbers, and the share of each one's length at which the node's perpendicular
        meets it.
        """
        places = nodes / self.scale
        ends = nodes[segments] / self.scale
        reach = _THIN * np.minimum(self.size(nodes[segments].mean(axis=1)), _lengths(ends))
        tree = shapely.STRtree(shapely.points(places))
        segment, node = tree.query(shapely.linestrings(ends), "dwithin", reach)
        shares = _share_under(ends[segment] - places[node, None])
        first, last = nodes[segments[segment]].swapaxes(0, 1)
        feet = first + shares[:, None] * (last - first)
        is_across = self.soils_at((feet + nodes[node]) / 2) >= 0
        return segment[is_across], shares[is_across]

    def triangulated(self, nodes: Array, segments: Array) -> Mesh:
        """Return the Delaunay mesh of this group's regions, with the stretch undone."""
        triangles = _delaunay(nodes / self.scale, segments)
        soils = self.soils_at(nodes[triangles].mean(axis=1))
        return Mesh(nodes / self.scale, triangles[soils >= 0], soils[soils >= 0])

    def refinement(self, mesh: Mesh, segments: Array) -> tuple[Array, Array]:
        """Return new nodes for the poor triangles, and the share at which to split each segment.

        A segment that a new node would crowd is halved, and that node is dropped. The other shares
        are NaN.
        """
        centres = _centres(mesh, self.size(mesh.corners.mean(axis=1) * self.scale))
        group_segments = np.unique(_on_segments(mesh, segments)[1])
        ends = mesh.nodes[segments[group_segments]]
        shares = np.full(len(segments), np.nan)
        near = scipy.spatial.KDTree(centres).query_ball_point(ends.mean(axis=1), _lengths(ends) / 2)
        shares[group_segments[list(map(bool, near))]] = 0.5
        centres = (
            np.delete(centres, [k for crowding in near for k in crowding], axis=0) * self.scale
        )
        return centres[self.soils_at(centres) >= 0], shares


def _cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _lengths(ends: Array) -> Array:
    return np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)


def _codes(pairs: Array) -> Array:
    """Return one integer for each pair of nodes, which is the same in either order."""
    first = pairs[..., 0]
    last = pairs[..., 1]
    return np.minimum(first, last).astype(np.int64) * _MOST_NODES + np.maximum(first, last)


def _outlines(regions: Sequence[shapely.Geometry], required: Array) -> tuple[Array, Array]:
    """Return the regions' vertices and the segments between them, each once."""
    lines = shapely.GeometryCollection(
        [region.boundary for region in regions if not region.is_empty]
    )
    vertices = np.vstack([shapely.get_coordinates(lines), required])
    # A vertex of one region may lie on a side of the next, to within rounding.
    distinct = np.unique(vertices, axis=0)
    close = scipy.spatial.KDTree(distinct).query_pairs(4 * _GRID, output_type="ndarray")
    snapped = shapely.snap(
        lines, shapely.multipoints(np.delete(distinct, close[:, 1], 0)), 4 * _GRID
    )
    ends = line_segments(shapely.union_all(shapely.get_parts(snapped), grid_size=_GRID))
    nodes, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    return nodes, np.unique(np.sort(numbers.reshape(-1, 2), axis=1), axis=0)


def _delaunay(nodes: Array, segments: Array) -> Array:
    """Return the constrained Delaunay triangles within the outermost segments."""
    import pythoncdt

    triangulation = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    buffers: Any = np.ascontiguousarray(nodes), np.ascontiguousarray(segments, np.uintc)
    triangulation.insert_vertices(buffers[0])
    triangulation.insert_edges(buffers[1])
    triangulation.erase_outer_triangles()
    return triangulation.triangles_array()["vertices"].astype(int)


def _split(nodes: Array, segments: Array, cut: Array, shares: Array) -> tuple[Array, Array]:
    """Split the segments numbered `cut` at these shares of their lengths; return the nodes and segments.

    `cut` must be in ascending order, and so must the shares within one segment.
    """
    first, last = segments[cut].T
    points = nodes[first] + shares[:, None] * (nodes[last] - nodes[first])
    new = len(nodes) + np.arange(len(points))
    is_first = np.diff(cut, prepend=-1) > 0
    before = np.column_stack([np.where(is_first, first, new - 1), new])
    after = np.column_stack([new, last])[np.roll(is_first, -1)]
    return np.vstack([nodes, points]), np.vstack([np.delete(segments, cut, axis=0), before, after])


def _paired(groups: Sequence[_Group], nodes: Array, segments: Array) -> tuple[Array, Array]:
    """Return the nodes and segments with a new node across every thin seam from each vertex.

    Both sides of a seam are then halved at the same places. Otherwise each node would later be
    copied to the other side, and leave a short edge there that calls for small triangles.
    """
    feet = [group.feet_across_seams(nodes, segments) for group in groups]
    cut, shares = map(np.concatenate, zip(*feet, strict=True))
    order = np.lexsort((shares, cut))
    cut = cut[order]
    shares = shares[order]
    gaps = np.diff(shares, prepend=0) * _lengths(nodes[segments[cut]])
    is_distinct = (np.diff(cut, prepend=-1) > 0) | (gaps > 10 * _GRID)
    return _split(nodes, segments, cut[is_distinct], shares[is_distinct])


def _on_segments(mesh: Mesh, segments: Array) -> tuple[Array, Array]:
    """Return the indices of the mesh's flattened `sides` that are segments, and those segments' numbers."""
    codes = _codes(segments)
    sides = _codes(mesh.sides).ravel()
    order = np.argsort(codes)
    nearest = order[np.searchsorted(codes[order], sides).clip(max=len(codes) - 1)]
    side = np.flatnonzero(codes[nearest] == sides)
    return side, nearest[side]


def _feet(mesh: Mesh, segments: Array) -> Array:
    """Return the share at which to split each segment that faces too wide an angle, and NaN for the rest."""
    side, segment = _on_segments(mesh, segments)
    shares = np.full(len(segments), np.nan)
    under = _share_under(mesh.nodes[segments[segment]] - mesh.corners.reshape(-1, 1, 2)[side])
    is_wide = ~np.isnan(under)
    shares[segment[is_wide]] = under[is_wide]
    return shares


def _share_under(arms: Array) -> Array:
    """Return the share of each segment at which the perpendicular from a point meets it.

    `arms` run from the point to the segment's two ends. The share is NaN unless the angle between
    them is wider than `_WIDEST_ANGLE` and the foot is clear of both ends.
    """
    first = arms[:, 0]
    last = arms[:, 1]
    angle = np.arctan2(np.abs(_cross(first, last)), (first * last).sum(axis=1))
    length = _lengths(arms)
    share = (first * (first - last)).sum(axis=1) / length**2
    is_wide = (angle > _WIDEST_ANGLE) & (np.minimum(share, 1 - share) * length > 10 * _GRID)
    return np.where(is_wide, share, np.nan)


def _centres(mesh: Mesh, size: Array) -> Array:
    """Return the circumcentres of the triangles that are too large or too sharp."""
    first, second = (mesh.corners[:, k] - mesh.corners[:, 0] for k in (1, 2))
    turned = first * (second**2).sum(axis=1)[:, None] - second * (first**2).sum(axis=1)[:, None]
    offset = turned[:, ::-1] * [-1, 1] / (4 * mesh.areas[:, None])
    radius = np.hypot(*offset.T)
    shortest = _lengths(mesh.nodes[mesh.sides]).min(axis=1)
    is_sharp = (shortest < 2 * radius * np.sin(_LEAST_ANGLE)) & (shortest > _THIN * size)
    poor = np.flatnonzero(is_sharp | (radius > _RADIUS * size))
    poor = poor[np.argsort(-radius[poor], kind="stable")]
    centres = (mesh.corners[:, 0] + offset)[poor]
    radius = radius[poor]

    # Take only the first of the centres within one circumcircle, as if they were inserted in turn.
    tree = scipy.spatial.KDTree(centres)
    is_free = np.ones(len(poor), bool)
    is_taken = np.zeros(len(poor), bool)
    for k, neighbours in enumerate(tree.query_ball_point(centres, radius)):
        if is_free[k]:
            is_taken[k] = True
            is_free[neighbours] = False
    return centres[is_taken]
