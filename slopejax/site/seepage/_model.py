"""Mesh a section for seepage, and solve it at its mean heads or at others.

`solved_model` first solves on coarse trial meshes, which show where the free surface lies and which
corners matter. It then refines the mesh there. A size in this module is the length of an element's
edge.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax._result import Caution
from slopejax.site._frame import Frame
from slopejax.site._lines import segments
from slopejax.site._mesh import Mesh, Size, mesh_regions
from slopejax.site.seepage._boundaries import (
    TOUCHING,
    Stretch,
    is_at_a_jump,
    place_numbers,
    place_text,
)
from slopejax.site.seepage._corners import Corners
from slopejax.site.seepage._free_surface import Flow, Unsettled, solve_flow
from slopejax.site.seepage._network import Network

_CELLS = 1000
"""The section's area divided by the square of the largest size. The mesh is finer only where it
matters."""
_TRIAL = 2.0
"""The factor by which a trial mesh, which first finds the free surface, is coarser."""
_AT_ENDS = 1 / 16
"""The size at each end of a boundary or of its wet part, as a share of the size on slopes.
Gradients are singular there."""
_AT_SURFACE = 1 / 3
"""The size along the free surface, as a share of the size on slopes. The surface's place is known
to a fraction of an edge."""
_OF_DEPTH = 1 / 50
"""The size along the free surface, as a share of the water's mean depth. The mesh adds a third of
this share to the flow."""
_ON_SLOPES = 1 / 8
"""The size on the ground's slopes, as a share of its relief, so that a low bank on a wide site is
resolved."""
_MOST_ALONG = 800
"""The most edges spent along the slopes or the free surface, which bounds the cost of a long one."""
_LEVEL = 0.02
"""Ground with a gradient below this does not count as a slope, and needs no finer mesh."""
_STILL = 0.002
"""A free surface with a gradient below this needs no finer mesh, as still water is exact on any."""
_WARNED_ERROR = 0.03
"""An error from the mesh above this share of the flow would show in the flow's second digit, and
gets a warning."""
_AT_CORNERS = 0.01
"""The error that corners may add, as a share of the flow. The estimate of it can be a few times too
low."""
_MOST_TRIALS = 4
"""The most trial meshes, each finer at the corners than the last. A wall needs two or three, and
some corners never converge."""
_STRAIGHT = 1e-7
"""A vertex this close, in m or ft, to the line between its neighbours is not a corner."""
_GROWTH = 0.25
"""The rate at which the size grows with distance from a refined place. It is slow enough for good
angles."""


@dataclass(frozen=True, eq=False)
class SeepageModel:
    """A meshed section with its boundaries.

    For each of the `stretches`, `holders` has a mask of the nodes that lie on it.
    """

    network: Network
    stretches: Sequence[Stretch]
    holders: Sequence[Array]
    frame: Frame

    @property
    def mesh(self) -> Mesh:
        return self.network.mesh

    def solve(self, heads: Mapping[int, float], start: Array = None) -> Flow:
        """Solve with these local heads, by the boundary's number, and with the others at their means.

        `start` is an optional guess at the heads at the nodes.
        """
        y = self.mesh.nodes[:, 1]
        levels = np.full(len(y), np.nan)
        for stretch, is_on_stretch in zip(self.stretches, self.holders, strict=True):
            levels[is_on_stretch] = np.fmax(
                levels[is_on_stretch], heads.get(stretch.index, stretch.head)
            )
        # A node at the water's edge takes the water's head, whichever way its level was rounded.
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
    """Return the model, its flow at mean heads, and any warnings.

    Coarse trial meshes show where the final one must be refined.
    """
    regions, permeabilities = _joined(regions, permeabilities)
    shores = [
        _crossings(boundary.pieces, boundary.pieces[..., 1] - boundary.head)
        for boundary in stretches
    ]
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
        trial_flow = trial.solve({})
        corners = Corners(trial.network, trial_flow, points)
        refined += _by_size(corners.points, corners.sizes_for_flow())
        if corners.flow_error < _TRIAL * _AT_CORNERS:
            break
    refined += _by_size(corners.points, corners.sizes_for_exit(ground))

    surface = _sloping(free_surface(trial.mesh, trial_flow.heads), _STILL)
    depth = _mean_depth(trial.mesh, trial_flow.heads)
    at_surface = _size_along(surface, min(_AT_SURFACE * on_slopes, _OF_DEPTH * depth))
    outer = trial.mesh.outline[0]
    exits = trial.mesh.nodes[outer[np.diff(trial_flow.is_held[outer])[:, 0]]].mean(axis=1)
    refined += [(_marks(surface, at_surface), at_surface), (exits, _AT_ENDS * on_slopes)]
    model = model_for(_graded(largest, refined))
    flow = model.solve({}, trial.mesh.reader(model.mesh.nodes)(trial_flow.heads))
    warnings = _corner_warnings(Corners(model.network, flow, points), frame)
    if len(surface):
        coarser = max(_TRIAL * size(surface[:, 0]).mean() / at_surface, _TRIAL)
        warnings += _free_surface_warnings(
            trial_flow.total, flow.total, coarser, corners.flow_error
        )
    return model, flow, warnings


def _joined(
    regions: Sequence[shapely.Geometry], permeabilities: Array
) -> tuple[list[shapely.Geometry], Array]:
    """Merge the regions of soils with the same permeability, since the water cannot tell them apart."""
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
    """Group the points that have a finite size by that size, rounded to a power of two."""
    rounded = 2 ** np.log2(sizes).round()
    return [(points[rounded == size], size) for size in np.unique(rounded[np.isfinite(sizes)])]


def _corner_warnings(corners: Corners, frame: Frame) -> list[str]:
    """Warn if the corners still add a notable error to the flow on the final mesh."""
    if corners.flow_error < _AT_CORNERS:
        return []
    place = place_text(frame, corners.worst)
    return [
        Caution(
            "seepage-through-point",
            "The seepage flow and the exit gradient may be in error by more than "
            f"{_WARNED_ERROR:.0%}, as the water crowds through {place} more closely than any mesh "
            "can follow. If soils or boundaries meet there at a point, give the contact or the gap "
            "its real width.",
            key="water.boundaries",
            error=_WARNED_ERROR,
            **place_numbers(frame, corners.worst),
        )
    ]


def _mean_depth(mesh: Mesh, heads: Array) -> float:
    """Return the area of the wet soil divided by its width."""
    is_wet = (heads - mesh.nodes[:, 1] > -TOUCHING)[mesh.triangles].any(axis=1)
    return mesh.areas[is_wet].sum() / np.ptp(mesh.corners[is_wet, :, 0])


def _free_surface_warnings(
    trial_flow: float, flow: float, coarser: float, at_corners: float
) -> list[str]:
    """Warn if the mesh along the free surface leaves a notable error in the flow.

    That error is proportional to the size along the free surface. It is estimated from
    `trial_flow`, which was found on a mesh `coarser` times as coarse. The share `at_corners` of the
    trial's flow is put down to the corners instead.
    """
    error = (abs(trial_flow - flow) - at_corners * trial_flow) / (coarser - 1)
    if not error > _WARNED_ERROR * flow > 0:
        return []
    return [
        Caution(
            "coarse-seepage-mesh",
            f"The seepage flow may be in error by {error / flow:.0%}, as the water is thin beside "
            "the mesh along its free surface. A shorter section gets a finer mesh.",
            key="water.boundaries",
            error=error / flow,
        )
    ]


def _crossings(ends: Array, values: Array) -> Array:
    """Return the points at which values that are linear along some segments pass through zero."""
    is_crossed = (values[:, 0] > 0) != (values[:, 1] > 0)
    (first, last) = values[is_crossed].T
    (start, stop) = ends[is_crossed].swapaxes(0, 1)
    return start + (first / (first - last))[:, None] * (stop - start)


def free_surface(mesh: Mesh, heads: Array) -> Array:
    """Return the segments on which the pressure is zero, shaped (segments, 2 ends, 2)."""
    sides = mesh.sides.reshape(-1, 2)
    pressures = heads - mesh.nodes[:, 1] + TOUCHING
    return _crossings(mesh.nodes[sides], pressures[sides]).reshape(-1, 2, 2)


def _sloping(lines: Array, least: float) -> Array:
    """Return the segments whose gradient is steeper than `least`."""
    run, rise = np.abs(lines[:, 1] - lines[:, 0]).T
    return lines[rise > least * run]


def _size_along(lines: Array, wanted: float) -> float:
    """Return the `wanted` size, or a larger one if the segments would need over `_MOST_ALONG` edges."""
    return max(wanted, np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum() / _MOST_ALONG)


def _marks(lines: Array, spacing: float) -> Array:
    """Return points along the segments, at most `spacing` apart."""
    return shapely.get_coordinates(shapely.segmentize(shapely.linestrings(lines), spacing))


def _graded(largest: float, refined: list[tuple[Array, float]]) -> Size:
    """Return a size function that grows away from each set of `refined` points, up to `largest`.

    Each set comes with the size at its points.
    """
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
