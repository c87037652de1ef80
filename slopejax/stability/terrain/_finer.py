"""The finer model of a terrain: finer fields, more columns, and a new search in each realisation."""

import math
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np

from slopejax._arrays import Array, cast, take, to_numpy
from slopejax._result import Json
from slopejax.execution._compile import as_setup, compiled
from slopejax.execution._threads import map_in_order
from slopejax.reliability._finer import Comparison, FinerModel
from slopejax.site._resolution import Resolution
from slopejax.site.terrain._conditioned import conditioned
from slopejax.site.terrain._ground import Ground
from slopejax.site.terrain._soils import Draw, TerrainSoils
from slopejax.stability.terrain._columns import Shapes
from slopejax.stability.terrain._equilibrium import ColumnMethod
from slopejax.stability.terrain._fields import finer_field, volume_fields
from slopejax.stability.terrain._model import Slides
from slopejax.stability.terrain._search import refined
from slopejax.stability.terrain._trials import Evaluator, outcomes_of

_STARTS = 4
"""The search in a realisation starts this many times from the slide that governs it."""
_GENERATIONS = 10
_MORE_COLUMNS = 2.5
"""The finer model has this many times the columns each way."""


@compiled
def _factors(ground: Ground, draw: Draw, shapes: Shapes, method: ColumnMethod, count: int) -> Array:
    return outcomes_of(ground, draw, method, shapes, count, 6).factor


@compiled
def _drawn(soils: TerrainSoils, u: Array) -> Draw:
    return soils.draw(u)[0]


class FinerSlides(FinerModel):
    """Meets the realisations of a `Slides` again, in more detail."""

    left_over: ClassVar[float] = 0.25

    def __init__(self, model: Slides) -> None:
        self.model = model
        self.origin = model._origin.value
        self.count = math.ceil(_MORE_COLUMNS * self.origin.columns)

    @cached_property
    @as_setup
    def soils(self) -> TerrainSoils:
        setup = self.origin.found.setup
        fields = (finer_field(field) for _, _, field in volume_fields(self.model._soils))
        return conditioned(
            setup, TerrainSoils.of(setup, lambda *_: next(fields)), self.origin.readings
        )[0]

    @cached_property
    def _places(self) -> Array:
        """The place in the finer model's u of each entry of the coarser one's."""
        places = []
        start = 0
        parts = ([*soils.soils, soils.actions] for soils in (self.model._soils, self.soils))
        for coarser, finer in zip(*parts, strict=True):
            for few, many in zip(coarser.groups, finer.groups, strict=True):
                members, terms = len(many.names), many.fields[0].terms
                by_member = terms * np.arange(members)[:, None] + np.arange(few.fields[0].terms)
                places += [
                    start + by_member.ravel(),
                    start + np.arange(members * terms, many.dimension),
                ]
                start += many.dimension
        return np.concatenate(places)

    @property
    def corrects(self) -> bool:
        return self.origin.asked[2] == Resolution()

    def settings(self) -> Json:
        return {"columns": self.count**2, "dimension": self.soils.dimension}

    def compare(
        self,
        u: Array,
        mechanisms: Array,
        random: np.random.Generator,
        tolerance: float,
        tries_free_shapes: bool,
    ) -> Comparison:
        found = self.origin.found
        evaluate = Evaluator(
            found.setup.ground, found.method, max(4 * round(self.origin.columns / 4), 32)
        )
        soils = cast(self.soils, np.float32)
        places = self._places

        def values_in(given: tuple[Array, int, int]) -> list[float]:
            normals, slide, seed = given
            own = np.random.default_rng(seed)
            pair = own.standard_normal((soils.dimension, 1), np.float32) * np.array(
                [1, -1], np.float32
            )
            pair[places] = normals[:, None]
            values = []
            for column in pair.T:
                draw = to_numpy(_drawn(soils, column))
                shapes: Any = take(found.slides.shapes, np.full(_STARTS + 1, slide))
                if found.trials is not None and found.limits is not None:
                    starts = np.tile(found.trials[slide], (_STARTS, 1))
                    ends = refined(evaluate, starts, found.limits, own, _GENERATIONS, draw).outcomes
                    shapes = jax.tree.map(
                        lambda new, old: np.append(new, old[0]), ends.shapes, shapes
                    )
                factors = np.asarray(
                    _factors(
                        evaluate.ground, draw, cast(shapes, np.float32), found.method, self.count
                    )
                )
                values.append(float(np.fmin.reduce(factors)) - 1)
            return values

        seeds = random.integers(2**62, size=len(mechanisms))
        with jax.enable_x64(False):
            rows = list(map_in_order(values_in, list(zip(u.T, mechanisms, seeds, strict=True))))
        return Comparison(np.array(rows).T)
