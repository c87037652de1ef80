"""The yield stress that a scenario's states and stages leave in its last stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models.dstability._documents import line, number, point
from slopejax.files.models.dstability._maps import corners_of, sampled
from slopejax.files.models.dstability._stage import Layer, Stage, level
from slopejax.files.models.dstability._values import Value, value_of

_LEVELS = np.linspace(0.001, 0.999, 4)
"""Up a layer, at which its stress is found. The outer ones lie just inside it."""
_EVEN = 0.05
"""In kPa. A POP that varies by less is one number."""


class State(NamedTuple):
    """The yield stress is `ocr` times the stress, plus `pop`, whose deviation is `sd`."""

    pop: float = 0.0
    sd: float = 0.0
    ocr: float = 1.0


def _blended(places: Sequence[float], states: Sequence[State], place: float) -> State:
    order = np.argsort(places)
    columns = np.array(states)[order].T
    return State(*(float(np.interp(place, np.array(places)[order], each)) for each in columns))


@dataclass(frozen=True, eq=False)
class History:
    """Of `stages` up to that which is assessed, in a calculation of this `kind`."""

    stages: Sequence[Stage]
    kind: str

    def _state(self, stage: Stage, owner: Json, key: str, x: float, z: float) -> State:
        stress = owner[key]
        if stress["StateType"] == "Ocr":
            return State(ocr=number(stress["Ocr"]))
        if stress["StateType"] == "YieldStress":
            return State(max(number(stress["YieldStress"]) - stage.effective_stress(x, z), 0))
        pop = value_of(stress, "Pop", self.kind, owner["IsProbabilistic"])
        return State(pop.mean, pop.sd)

    def _given(self, stage: Stage, layer: Layer, x: float, z: float) -> State | None:
        """A state point holds in all its layer. Elsewhere the state is linear between state lines."""
        for each in stage.parts["states"]["StatePoints"] or ():
            if each["LayerId"] == layer.id:
                return self._state(stage, each, "Stress", *point(each["Point"]))
        levels = []
        states = []
        for each in stage.parts["states"]["StateLines"] or ():
            points = line(each["Points"])
            values = each["Values"]
            if values and points[:, 0].min() <= x <= points[:, 0].max():
                levels.append(level(points, x))
                side = "Above" if z > levels[-1] else "Below"
                places = [number(v["X"]) for v in values]
                own = [
                    self._state(stage, value, side, place, level(points, place))
                    for value, place in zip(values, places, strict=True)
                ]
                states.append(_blended(places, own, x))
        return _blended(levels, states, z) if levels else None

    def _at(self, x: float, z: float) -> tuple[float, State]:
        """The greatest stress or yield stress so far, and the state that was last given."""
        greatest = 0.0
        last = State()
        soil = None
        for stage in self.stages:
            layer = stage.layer_at(x, z)
            if layer is None or layer.soil is not soil:
                greatest = 0.0
                last = State()
                soil = layer and layer.soil
            if layer is None:
                continue
            stress = stage.effective_stress(x, z)
            if (given := self._given(stage, layer, x, z)) is not None:
                greatest = given.ocr * stress + given.pop
                last = given
            is_past = stage is not self.stages[-1]
            greatest = max(greatest, stress + is_past * stage.consolidated_load(x, layer))
        return greatest, last

    def keys_for(self, layer: Layer) -> tuple[Json, Array | None]:
        """The keys of `shansep` that say how overconsolidated the layer is, and any `past_stress`."""
        now = self.stages[-1]
        seen = []

        def column(x: float) -> Array:
            rows = []
            for bottom, top, own in now.column(x):
                for z in bottom + (top - bottom) * _LEVELS if own is layer else ():
                    greatest, state = self._at(x, z)
                    rows.append((z, greatest))
                    seen.append((greatest, now.effective_stress(x, z), *state))
            return np.array(rows)

        corners = [each for stage in self.stages for each in corners_of(stage)]
        rows = sampled(column, layer.shape.bounds[::2], corners)
        if not seen:  # The layer is too narrow to hold a vertical.
            return {"pop": 0.0}, None
        greatest, stress, pop, sd, ocr = np.array(seen).T
        if ocr[0] > 1 and np.abs(greatest - ocr[0] * stress).max() < _EVEN:
            return {"ocr": float(ocr[0])}, None
        given = Value(round(float(pop.mean() if sd.any() else pop.min()), 2), round(sd.mean(), 2))
        if np.abs(greatest - stress - given.mean).max() < _EVEN:
            return {"pop": given.table()}, None
        return {"pop": given.table()}, rows - [0, 0, given.mean]
