"""A section meshed for seepage, and solved at its mean heads or at others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax.site._frame import Frame
from slopejax.site._lines import segments
from slopejax.site._mesh import Mesh, Size, mesh_regions
from slopejax.site.seepage._boundaries import TOUCHING, Stretch, is_at_a_jump, place_text
from slopejax.site.seepage._corners import Corners
from slopejax.site.seepage._free_surface import Flow, Unsettled, solve_flow
from slopejax.site.seepage._network import Network

_CELLS = 1000
"""The section's area over the square of the largest size. The rest is refined where it matters."""
_TRIAL = 2.0
"""How much coarser the mesh is that first finds the free surface."""
_AT_ENDS = 1 / 16
"""Of the size on slopes, at each end of a boundary or of its wet part, where gradients are singular."""
_AT_SURFACE = 1 / 3
"""Of the size on slopes, along the free surface, whose place is known to a fraction of an edge."""
_OF_DEPTH = 1 / 50
"""Of the water's mean depth: the size along the free surface, which adds a third of that to the flow."""
_ON_SLOPES = 1 / 8
"""Of the ground's relief: the size on its slopes, so that a low bank on a wide site is resolved."""
_MOST_ALONG = 800
"""The most edges spent along the slopes or the free surface, which bounds the cost of a long one."""
_LEVEL = 0.02
"""Flatter ground is no slope, and needs no finer mesh."""
_STILL = 0.002
"""A flatter free surface needs no finer mesh, as still water is exact on any."""
_DOUBTFUL = 0.03
"""Of the flow. A greater error from the mesh would show in its second digit, and earns a warning."""
_AT_CORNERS = 0.01
"""Of the flow: the error that corners may add. The estimate of it can be a few times too low."""
_MOST_TRIALS = 4
"""Each is finer at the corners. A wall needs two or three, and some corners never settle."""
_STRAIGHT = 1e-7
"""In m or ft. A vertex that is this close to the line between its neighbours is no corner."""
_GROWTH = 0.25
"""Of the size with distance from a refined place: slow enough for good angles."""


@dataclass(frozen=True, eq=False)
class SeepageModel:
    """`holders` tells, for each of the `stretches`, which nodes lie on it."""

    network: Network
    stretches: Sequence[Stretch]
    holders: Sequence[Array]
    frame: Frame

    @property
    def mesh(self) -> Mesh:
        return self.network.mesh

    def solve(self, heads: Mapping[int, float], start: Array = None) -> Flow:
        """The flow with these local heads, by the boundary's number, and the others at their means."""
        y = self.mesh.nodes[:, 1]
        levels = np.full(len(y), np.nan)
        for stretch, holds in zip(self.stretches, self.holders, strict=True):
            levels[holds] = np.fmax(levels[holds], heads.get(stretch.index, stretch.head))
        # A node at the water's edge is fed, whichever way its level was rounded.
        levels = np.where((levels < y) & (levels > y - TOUCHING), y, levels)
        try:
            return solve_flow(self.network, levels, start)
        except Unsettled as error:
            moved = "".join(
                f" with water.boundaries.{k}.head at {head + self.frame.y0:.6g}"
                for k, head in heads.items()
            )
            raise AnalysisError(
                f"water.boundaries: the free surface did not settle{moved}, near "
                f"{place_text(self.frame, error.args[0])}. Simplify the soils there, or narrow the "
                "contrast of their permeabilities."
            ) from None


def solved_model(
    regions: Sequence[shapely.Geometry],
    permeabilities: Array,
    stretches: Sequence[Stretch],
    ground: Array,
    frame: Frame,
) -> tuple[SeepageModel, Flow, list[str]]:
    """The model, its flow at mean heads, and warnings. A coarse trial shows where to refine."""
    regions, permeabilities = _joined(regions, permeabilities)
    shores = [_crossings(each.pieces, each.pieces[..., 1] - each.head) for each in stretches]
    ends = np.vstack([*(stretch.ends for stretch in stretches), *shores])

    def model_for(size: Size, coarser: float = 1.0) -> SeepageModel:
        anisotropy = np.sqrt(permeabilities[:, 0] / permeabilities[:, 1]).round(6)
        mesh = mesh_regions(regions, lambda points: coarser * size(points), ends, anisotropy)
        outer = np.unique(mesh.outline[0])
        holders = np.zeros((len(stretches), len(mesh.nodes)), bool)
        holders[:, outer] = [stretch.holds(mesh.nodes[outer]) for stretch in stretches]
        return SeepageModel(Network(mesh, permeabilities), stretches, list(holders), frame)

    largest = np.sqrt(sum(region.area for region in regions) / _CELLS)
    slopes = _sloping(segments(ground), _LEVEL)
    on_slopes = min(largest, _size_along(slopes, _ON_SLOPES * np.ptp(ground[:, 1]) or largest))
    refined = [(_marks(slopes, on_slopes), on_slopes), (ends, _AT_ENDS * on_slopes)]
    points = np.vstack([ends, shapely.get_coordinates(list(regions))])
    points = points[~is_at_a_jump(stretches, points, ground)]
    for _ in range(_MOST_TRIALS):
        size = _graded(largest, refined)
        trial = model_for(size, _TRIAL)
        rough = trial.solve({})
        corners = Corners(trial.network, rough, points)
        refined += _by_size(corners.points, corners.sizes_for_flow())
        if corners.flow_error < _TRIAL * _AT_CORNERS:
            break
    refined += _by_size(corners.points, corners.sizes_for_exit(ground))

    surface = _sloping(free_surface(trial.mesh, rough.heads), _STILL)
    depth = _mean_depth(trial.mesh, rough.heads)
    at_surface = _size_along(surface, min(_AT_SURFACE * on_slopes, _OF_DEPTH * depth))
    outer = trial.mesh.outline[0]
    exits = trial.mesh.nodes[outer[np.diff(rough.is_held[outer])[:, 0]]].mean(axis=1)
    refined += [(_marks(surface, at_surface), at_surface), (exits, _AT_ENDS * on_slopes)]
    model = model_for(_graded(largest, refined))
    flow = model.solve({}, trial.mesh.reader(model.mesh.nodes)(rough.heads))
    doubts = _doubts_at_corners(Corners(model.network, flow, points), frame)
    if len(surface):
        coarser = max(_TRIAL * size(surface[:, 0]).mean() / at_surface, _TRIAL)
        doubts += _doubts(rough.total, flow.total, coarser, corners.flow_error)
    return model, flow, doubts


def _joined(
    regions: Sequence[shapely.Geometry], permeabilities: Array
) -> tuple[list[shapely.Geometry], Array]:
    """With soils of one permeability as one region, since the water cannot tell them apart."""
    alike: dict[tuple[float, ...], list[shapely.Geometry]] = {}
    for region, permeability in zip(regions, permeabilities, strict=True):
        if not region.is_empty:
            alike.setdefault(tuple(permeability), []).append(region)
    joined = [
        parts[0] if len(parts) == 1 else shapely.union_all(parts).simplify(_STRAIGHT)
        for parts in alike.values()
    ]
    return joined, np.array(list(alike))


def _by_size(points: Array, sizes: Array) -> list[tuple[Array, float]]:
    """The points with a finite size, in a few sets. Each size is rounded to a power of two."""
    rounded = 2 ** np.log2(sizes).round()
    return [(points[rounded == size], size) for size in np.unique(rounded[np.isfinite(sizes)])]


def _doubts_at_corners(corners: Corners, frame: Frame) -> list[str]:
    if corners.flow_error < _AT_CORNERS:
        return []
    place = place_text(frame, corners.worst)
    return [
        f"The seepage flow and the exit gradient may be in error by more than {_DOUBTFUL:.0%}, as "
        f"the water crowds through {place} more closely than any mesh can follow. If soils or "
        "boundaries meet there at a point, give the contact or the gap its real width."
    ]


def _mean_depth(mesh: Mesh, heads: Array) -> float:
    """The area of the wet soil over its width."""
    is_wet = (heads - mesh.nodes[:, 1] > -TOUCHING)[mesh.triangles].any(axis=1)
    return mesh.areas[is_wet].sum() / np.ptp(mesh.corners[is_wet, :, 0])


def _doubts(rough: float, flow: float, coarser: float, at_corners: float) -> list[str]:
    """The error in the flow is in proportion to the size along the free surface.

    The share `at_corners` of the rough flow is put down to them instead.
    """
    error = (abs(rough - flow) - at_corners * rough) / (coarser - 1)
    if not error > _DOUBTFUL * flow > 0:
        return []
    return [
        f"The seepage flow may be in error by {error / flow:.0%}, as the water is thin beside the "
        "mesh along its free surface. A shorter section gets a finer mesh."
    ]


def _crossings(ends: Array, values: Array) -> Array:
    """Where values that are linear along some segments pass through zero."""
    is_crossed = (values[:, 0] > 0) != (values[:, 1] > 0)
    (first, last) = values[is_crossed].T
    (start, stop) = ends[is_crossed].swapaxes(0, 1)
    return start + (first / (first - last))[:, None] * (stop - start)


def free_surface(mesh: Mesh, heads: Array) -> Array:
    """The segments on which the pressure is zero."""
    sides = mesh.sides.reshape(-1, 2)
    pressures = heads - mesh.nodes[:, 1] + TOUCHING
    return _crossings(mesh.nodes[sides], pressures[sides]).reshape(-1, 2, 2)


def _sloping(lines: Array, least: float) -> Array:
    run, rise = np.abs(lines[:, 1] - lines[:, 0]).T
    return lines[rise > least * run]


def _size_along(lines: Array, wanted: float) -> float:
    return max(wanted, np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum() / _MOST_ALONG)


def _marks(lines: Array, spacing: float) -> Array:
    return shapely.get_coordinates(shapely.segmentize(shapely.linestrings(lines), spacing))


def _graded(largest: float, refined: list[tuple[Array, float]]) -> Size:
    """A size that grows away from each set of points, at which it is given."""
    trees = [
        (scipy.spatial.KDTree(points), size)
        for points, size in refined
        if len(points) and size < largest
    ]

    def size_at(points: Array) -> Array:
        sizes = [
            size + _GROWTH * tree.query(points, distance_upper_bound=(largest - size) / _GROWTH)[0]
            for tree, size in trees
        ]
        return np.min([np.full(len(points), largest), *sizes], axis=0)

    return size_at
