"""The flow of a slope at mean values, from which the water at each time is taken."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import shapely

from slopejax._arrays import Array, floats, to_numpy
from slopejax._errors import AnalysisError
from slopejax._progress import Stage
from slopejax._result import Json
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import Constant, as_distribution
from slopejax.physics._pore_pressure import HEADS
from slopejax.site._frame import Frame
from slopejax.site._groundwater import Groundwater
from slopejax.site._head_map import HeadMap, build_head_map, phreatic_line
from slopejax.site._mesh import Mesh
from slopejax.site._slope import Slope, units_of
from slopejax.site._water import head_key
from slopejax.site.flow._building import FlowInputs, FlowSoil, flow_model
from slopejax.site.flow._equations import NO_WATER
from slopejax.site.flow._heads import ColumnHeads, MeshHeads
from slopejax.site.flow._model import FlowModel, history_in
from slopejax.site.flow._stepping import Histories
from slopejax.site.seepage._boundaries import lay_boundaries, ponds

FINER = 1.7
"""The cells and the steps of the finer flow are this many times smaller. It gives F at mean values, and
checks the flow that is sampled. Its histories take about twelve times as long on a section."""
_REMEMBERED = 8
"""The number of flows that are cached. One run sets its site up several times, and a sweep of strength
does not change the water."""


@dataclass(frozen=True, eq=False)
class Solution:
    """A flow at one fineness.

    Attributes:
        inputs: What it depends on.
        model: Its model, which starts from the steady state at mean values.
        mesh: The mesh of a section, or None for a column.
        times: The hours at which its heads are saved.
        history: Its history at mean values.
    """

    inputs: FlowInputs
    model: FlowModel
    mesh: Mesh | None
    times: Array
    history: Histories

    @property
    def heads(self) -> Array:
        """The pressure heads at mean values, shaped (times, nodes)."""
        return self.history.heads[..., 0]

    @property
    def moving(self) -> list[int]:
        """The numbers of the boundaries whose heads change with time."""
        return [
            k for k, _ in enumerate(self.inputs.stretches) if len(self.inputs.hydrographs[k]) > 1
        ]

    def levels(self) -> dict[str, Array]:
        """Return the user's elevation of each moving head at every saved time, by its key."""
        return {
            head_key(k): np.interp(self.times, *self.inputs.hydrographs[k].T) + self.inputs.frame.y0
            for k in self.moving
        }

    def _ponds(self, index: int, can_move: bool) -> tuple[Array | None, dict[str, Any]]:
        stretches = list(self.inputs.stretches)
        for k, levels in zip(self.moving, self.levels().values(), strict=True):
            head = levels[index] - self.inputs.frame.y0
            stretches[k] = replace(stretches[k], head=head, law=Constant(levels[index]))
        return ponds(stretches, self.inputs.ground, self.moving if can_move else ())

    @cached_property
    def _first_map(self) -> HeadMap:
        assert self.mesh is not None
        return build_head_map(self.mesh, self.heads[0], phreatic_line(self.mesh, self.heads[0]))

    def frozen_at(self, index: int) -> Groundwater:
        """Return the water at one of the times, at mean values and the same in every realisation."""
        if self.mesh is None:
            return self.flowing_at(index)
        heads = self.heads[index]
        level = phreatic_line(self.mesh, heads)
        head_map = replace(self._first_map, values=heads[:, None], level=level)
        return Groundwater(head_map, *self._ponds(index, False), (), {})

    def flowing_at(self, index: int, usual: Groundwater | None = None) -> Groundwater:
        """Return water that each realisation can replace, and that is otherwise that at one of the times.

        If the `usual` water of steady seepage is given, the heads at the nodes are only changes to it.
        """
        heads = self.heads[index][:, None]
        of_the_flow = {HEADS: heads if usual is None else 0 * heads}
        of_the_flow |= {key: levels[index, None] for key, levels in self.levels().items()}
        if self.inputs.infinite is not None:
            cos = math.cos(math.radians(self.inputs.infinite.angle))
            source = ColumnHeads(self.model.layout.network.elevations / cos, floats(cos))
            return Groundwater(source, None, {}, (), {}, of_the_flow=of_the_flow)
        assert usual is None or isinstance(usual.heads, HeadMap)
        on_mesh = MeshHeads(self._first_map, usual and usual.heads)  # type: ignore[arg-type]
        return Groundwater(on_mesh, *self._ponds(index, True), (), {}, of_the_flow=of_the_flow)

    def water_balance(self) -> Json:
        """Return the water's volumes over the history, or its flows in a steady state, as JSON data."""
        budget = {name: float(value[0]) for name, value in self.history.budget._asdict().items()}
        moved = max(budget["entered"], budget["left"])
        lost = budget["entered"] - budget["left"] - budget["gained"]
        # Still water moves only by rounding, beside what its soil could carry.
        seconds = self.model.schedule.spans[1:].sum() or 1.0
        slight = 1e-7 * self.model.means["permeability"].min() * seconds
        return budget | {"error": abs(lost) / max(moved, slight)}

    def settings(self) -> Json:
        """Return the resolution of the flow, as JSON data."""
        nodes = self.model.layout.network.size
        return {"nodes": nodes, "steps": int(self.history.steps[0]), "times": len(self.times)}


@as_setup
def _solved(inputs: FlowInputs, fineness: float) -> Solution:
    model, mesh, times = flow_model(inputs, fineness)
    with Stage("Solving the flow"):
        history = to_numpy(history_in(model, None, np.zeros((0, 1))))
    if np.isnan(history.heads).any():
        raise AnalysisError(
            "The flow did not converge at mean values. Check the units of each permeability and "
            "retention curve, and narrow their contrast; or raise resolution.refinement."
        )
    return Solution(inputs, replace(model, initial=history.heads[0, :, 0]), mesh, times, history)


@dataclass(frozen=True, eq=False)
class SlopeFlow:
    """The flow of a slope, which is solved at each fineness when that is first asked for."""

    inputs: FlowInputs
    refinement: float
    warnings: tuple[str, ...]
    _solutions: dict[bool, Solution] = field(default_factory=dict)

    def solution(self, is_finer: bool) -> Solution:
        """Return the flow that is sampled, or the finer one."""
        if is_finer not in self._solutions:
            fineness = math.sqrt(self.refinement) * (FINER if is_finer else 1)
            self._solutions[is_finer] = _solved(self.inputs, fineness)
        return self._solutions[is_finer]


def flow_of(
    slope: Slope,
    frame: Frame,
    regions: Sequence[shapely.Geometry],
    lines: tuple[Array, Array],
    refinement: float,
) -> SlopeFlow:
    """Return the flow of a slope, given its soils' parts of the section and its local ground and base."""
    water = slope.water
    assert water is not None
    ground, base = lines
    transient = slope.transient
    soils = [FlowSoil.of(soil, soil.retention if transient else None) for soil in slope.soils]
    given = soils, regions, ground, frame, transient, units_of(slope).rain_depth
    if slope.infinite is not None:
        rise = as_distribution("rise", water.rise)
        level = (water.table + rise.mean - frame.y0) * math.cos(math.radians(slope.infinite.angle))
        inputs = FlowInputs(*given, (), [np.array([[0, level]])], slope.infinite, rise)
        return _remembered(pickle.dumps((inputs, refinement, ())))
    # A head that changes must stay on its boundary at its highest.
    highest = [
        replace(boundary, head=max(level for _, level in boundary.head))
        if isinstance(boundary.head, tuple)
        else boundary
        for boundary in water.boundaries
    ]
    stretches, warnings = lay_boundaries(highest, frame, ground, base, regions)
    hydrographs = [
        np.array(boundary.head) - [0, frame.y0]
        if isinstance(boundary.head, tuple)
        else np.array([[0, max(stretch.head, NO_WATER)]])
        for boundary, stretch in zip(water.boundaries, stretches, strict=True)
    ]
    inputs = FlowInputs(*given, stretches, hydrographs)
    return _remembered(pickle.dumps((inputs, refinement, tuple(warnings))))


@lru_cache(_REMEMBERED)
def _remembered(arguments: bytes) -> SlopeFlow:
    """Return the flow of some arguments, which are pickled because arrays cannot be the key of a cache."""
    return SlopeFlow(*pickle.loads(arguments))
