"""Triangles that follow the soils' boundaries, by Delaunay refinement (Ruppert 1995)."""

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
"""The length of edge wanted at each of some points, shaped (points, 2)."""

_LEAST_ANGLE = np.radians(25)
"""Sharper triangles are refined. Refinement is known to end, in practice, up to about 30 degrees."""
_WIDEST_ANGLE = np.radians(92)
"""A boundary's edge that faces a wider angle is split under it, which pairs nodes across a seam."""
_THIN = 1 / 8
"""Of the size. What is thinner gets long right triangles, since plump ones would be too many."""
_RADIUS = 0.75
"""The largest circumradius over the size. It makes the mean edge about as long as the size."""
_GRID = 1e-6
"""In m or ft. Outlines are joined on this grid: above their rounding, and far below any seam."""
_MOST_ROUNDS = 200
"""A round about halves the triangles that are too large, and real sections take a few dozen."""
_MOST_NODES = 500_000
"""More would exhaust the memory of whatever solves on the mesh."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """`triangles` are anticlockwise rows of `nodes`, and `soils` gives the region of each."""

    nodes: Array
    triangles: Array
    soils: Array

    @cached_property
    def corners(self) -> Array:
        """Shaped (triangles, 3, 2)."""
        return self.nodes[self.triangles]

    @cached_property
    def areas(self) -> Array:
        return _cross(*(self.corners[:, k] - self.corners[:, 0] for k in (1, 2))) / 2

    @cached_property
    def gradients(self) -> Array:
        """Of each corner's linear shape function, shaped (triangles, 3, 2)."""
        opposite = np.roll(self.corners, -2, axis=1) - np.roll(self.corners, -1, axis=1)
        return opposite[..., ::-1] * [-1, 1] / (2 * self.areas[:, None, None])

    @cached_property
    def sides(self) -> Array:
        """The two nodes opposite each corner, anticlockwise, shaped (triangles, 3, 2)."""
        return self.triangles[:, [[1, 2], [2, 0], [0, 1]]]

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """Each edge's nodes, the lower number first; and the edge of each of `sides`."""
        codes, of_side = np.unique(_codes(self.sides), return_inverse=True)
        return np.stack(np.divmod(codes, _MOST_NODES), axis=1), of_side.reshape(-1, 3)

    @cached_property
    def is_outer(self) -> Array:
        """Whether each of `sides` belongs to one triangle alone."""
        of_side = self.edges[1]
        return np.bincount(of_side.ravel())[of_side] == 1

    @cached_property
    def outline(self) -> tuple[Array, Array]:
        """The nodes of each outer edge, with the soil on its left; and its triangle."""
        return self.sides[self.is_outer], np.nonzero(self.is_outer)[0]

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's triangle, or the nearest; and the weights of its corners there."""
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
        """A function from values at the nodes to those at the points."""
        triangle, weights = self.locate(points)
        return lambda values: (values[self.triangles[triangle]] * weights).sum(axis=1)


def mesh_regions(
    regions: Sequence[shapely.Geometry],
    size: float | Size,
    required: Any = (),
    stretches: Any = 1.0,
) -> Mesh:
    """A mesh of regions that do not overlap, with a node at each `required` point of their outlines.

    Angles are 25 degrees or more, except in sharp corners and in seams far thinner than the size.
    A region's triangles are wider than high by its entry in `stretches`, which suits an anisotropic
    soil; their angles are measured with that undone.
    """
    size_at = size if callable(size) else lambda points: np.full(len(points), size)
    stretches = np.broadcast_to(stretches, len(regions))
    groups = [
        _Group({k: r for k, r in enumerate(regions) if stretches[k] == stretch}, stretch, size_at)
        for stretch in np.unique(stretches[~shapely.is_empty(list(regions))])
    ]
    nodes, segments = _paired(groups, *_outlines(regions, np.reshape(required, (-1, 2))))
    for _ in range(_MOST_ROUNDS):
        ends = nodes[segments]
        longest = 2 * _RADIUS * size_at(ends.mean(axis=1))
        is_long = np.min([_lengths(ends / group.scale) for group in groups], axis=0) > longest
        shares = np.where(is_long, 0.5, np.nan)
        added = []
        if not is_long.any():
            parts = [group.triangulated(nodes, segments) for group in groups]
            shares = np.fmin.reduce([_feet(part, segments) for part in parts])
            shares[_lengths(ends) < _THIN**2 * longest] = np.nan
            if np.isnan(shares).all():
                found = [g.refinement(p, segments) for g, p in zip(groups, parts, strict=True)]
                added = [f[0] for f in found]
                shares = np.fmin.reduce([f[1] for f in found])
            if np.isnan(shares).all() and not any(map(len, added)):
                triangles = np.vstack([part.triangles for part in parts])
                used, numbers = np.unique(triangles, return_inverse=True)
                soils = np.concatenate([part.soils for part in parts])
                return Mesh(nodes[used], numbers.reshape(-1, 3), soils)
        cut = np.flatnonzero(~np.isnan(shares))
        nodes, segments = _split(np.vstack([nodes, *added]), segments, cut, shares[cut])
        if len(nodes) >= _MOST_NODES:
            break
    raise AnalysisError(
        f"The section could not be meshed with {len(nodes):,} nodes; simplify its finest details."
    )


class _Group:
    """The regions that share a stretch. Its meshes have the stretch undone, with areas kept."""

    def __init__(self, regions: dict[int, shapely.Geometry], stretch: float, size: Size) -> None:
        self.regions = regions
        self.size = size
        self.scale = stretch ** np.array([0.5, -0.5])
        shapely.prepare(list(regions.values()))

    def soils_at(self, points: Array) -> Array:
        """-1 outside the group."""
        soils = np.full(len(points), -1)
        for index, region in self.regions.items():
            soils[shapely.intersects_xy(region, *points.T)] = index
        return soils

    def feet_across_seams(self, nodes: Array, segments: Array) -> tuple[Array, Array]:
        """The segments that lie straight across a thin seam from a node, and the share of each there."""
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
        triangles = _delaunay(nodes / self.scale, segments)
        soils = self.soils_at(nodes[triangles].mean(axis=1))
        return Mesh(nodes / self.scale, triangles[soils >= 0], soils[soils >= 0])

    def refinement(self, mesh: Mesh, segments: Array) -> tuple[Array, Array]:
        """New nodes for the poor triangles, and halves for the segments that they would crowd."""
        centres = _centres(mesh, self.size(mesh.corners.mean(axis=1) * self.scale))
        own = np.unique(_on_segments(mesh, segments)[1])
        ends = mesh.nodes[segments[own]]
        shares = np.full(len(segments), np.nan)
        near = scipy.spatial.KDTree(centres).query_ball_point(ends.mean(axis=1), _lengths(ends) / 2)
        shares[own[list(map(bool, near))]] = 0.5
        centres = np.delete(centres, [k for each in near for k in each], axis=0) * self.scale
        return centres[self.soils_at(centres) >= 0], shares


def _cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _lengths(ends: Array) -> Array:
    return np.linalg.norm(ends[..., 1, :] - ends[..., 0, :], axis=-1)


def _codes(pairs: Array) -> Array:
    """One number for each pair of nodes, in either order."""
    first = pairs[..., 0]
    last = pairs[..., 1]
    return np.minimum(first, last).astype(np.int64) * _MOST_NODES + np.maximum(first, last)


def _outlines(regions: Sequence[shapely.Geometry], required: Array) -> tuple[Array, Array]:
    """The regions' vertices and the segments between them, each once."""
    lines = shapely.GeometryCollection([each.boundary for each in regions if not each.is_empty])
    marks = np.vstack([shapely.get_coordinates(lines), required])
    # A vertex of one region may lie on a side of the next, but for rounding.
    distinct = np.unique(marks, axis=0)
    close = scipy.spatial.KDTree(distinct).query_pairs(4 * _GRID, output_type="ndarray")
    snapped = shapely.snap(
        lines, shapely.multipoints(np.delete(distinct, close[:, 1], 0)), 4 * _GRID
    )
    ends = line_segments(shapely.union_all(shapely.get_parts(snapped), grid_size=_GRID))
    nodes, numbers = np.unique(ends.reshape(-1, 2), axis=0, return_inverse=True)
    return nodes, np.unique(np.sort(numbers.reshape(-1, 2), axis=1), axis=0)


def _delaunay(nodes: Array, segments: Array) -> Array:
    """The constrained Delaunay triangles within the outermost segments."""
    import pythoncdt

    found = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0
    )
    buffers: Any = np.ascontiguousarray(nodes), np.ascontiguousarray(segments, np.uintc)
    found.insert_vertices(buffers[0])
    found.insert_edges(buffers[1])
    found.erase_outer_triangles()
    return found.triangles_array()["vertices"].astype(int)


def _split(nodes: Array, segments: Array, cut: Array, shares: Array) -> tuple[Array, Array]:
    """With the segments numbered `cut` divided at these shares of their lengths, both in rising order."""
    first, last = segments[cut].T
    points = nodes[first] + shares[:, None] * (nodes[last] - nodes[first])
    new = len(nodes) + np.arange(len(points))
    is_first = np.diff(cut, prepend=-1) > 0
    before = np.column_stack([np.where(is_first, first, new - 1), new])
    after = np.column_stack([new, last])[np.roll(is_first, -1)]
    return np.vstack([nodes, points]), np.vstack([np.delete(segments, cut, axis=0), before, after])


def _paired(groups: Sequence[_Group], nodes: Array, segments: Array) -> tuple[Array, Array]:
    """The outlines with a node across every thin seam from each vertex.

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
    """The numbers of the mesh's flattened `sides` that are segments, and those of the segments."""
    codes = _codes(segments)
    sides = _codes(mesh.sides).ravel()
    order = np.argsort(codes)
    nearest = order[np.searchsorted(codes[order], sides).clip(max=len(codes) - 1)]
    side = np.flatnonzero(codes[nearest] == sides)
    return side, nearest[side]


def _feet(mesh: Mesh, segments: Array) -> Array:
    """The share of each segment that lies under a corner that faces it too widely, or NaN."""
    side, segment = _on_segments(mesh, segments)
    shares = np.full(len(segments), np.nan)
    under = _share_under(mesh.nodes[segments[segment]] - mesh.corners.reshape(-1, 1, 2)[side])
    is_wide = ~np.isnan(under)
    shares[segment[is_wide]] = under[is_wide]
    return shares


def _share_under(arms: Array) -> Array:
    """The share of each segment under a point that faces it too widely, or NaN.

    `arms` run from the point to the segment's two ends.
    """
    first = arms[:, 0]
    last = arms[:, 1]
    angle = np.arctan2(np.abs(_cross(first, last)), (first * last).sum(axis=1))
    length = _lengths(arms)
    share = (first * (first - last)).sum(axis=1) / length**2
    is_wide = (angle > _WIDEST_ANGLE) & (np.minimum(share, 1 - share) * length > 10 * _GRID)
    return np.where(is_wide, share, np.nan)


def _centres(mesh: Mesh, size: Array) -> Array:
    """The circumcentres of the triangles that are too large or too sharp."""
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

    # Of centres within one circle only the first is taken, as if they were inserted in turn.
    tree = scipy.spatial.KDTree(centres)
    is_free = np.ones(len(poor), bool)
    taken = np.zeros(len(poor), bool)
    for k, rivals in enumerate(tree.query_ball_point(centres, radius)):
        if is_free[k]:
            taken[k], is_free[rivals] = True, False
    return centres[taken]
