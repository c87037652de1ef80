"""The limit state of a terrain: a fixed set of slides, whose columns are the rows of tables.

Each column reads its strength from a *spot*, which stands for all the columns of one soil that share a cell
of each field and about one mean. The single variables act on the columns linearly, and Spencer's angle is
kept from the mean soil. The finer model makes neither of those assumptions.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from slopejax._arrays import Array, HostData, in_precision, take
from slopejax._result import Json
from slopejax.execution._plan import TilePlan
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.physics._pore_pressure import RISE
from slopejax.reliability._limit_state import Assessment, LimitState, verdict
from slopejax.site._locator import rows
from slopejax.site._resolution import Resolution
from slopejax.site.terrain._ground import Actions
from slopejax.site.terrain._soils import Draw, TerrainSoils, limited, strength_from
from slopejax.site.terrain._terrain import Terrain
from slopejax.stability.terrain._at_mean import MeanSlides
from slopejax.stability.terrain._equilibrium import Strength, improved, resistance
from slopejax_kernels.sweep import all_margins, row, unrolled_sum

LANES = 32
"""The samples whose fields a CPU makes at once."""
_STEPS = 3
"""The steps of Newton's method that turn a margin into F."""
_IDLE = 1e-6
"""A driving sum is raised to this share of its mean, so that a slide that nothing drives has a large F."""


class Spots(NamedTuple):
    """For each property of one soil, its `cells` in any field, its `means` and its `deviations`, by spot."""

    cells: dict[str, Array]
    means: dict[str, Array]
    deviations: dict[str, Array]


class ColumnRows(NamedTuple):
    """The columns of some slides, shaped (slides, columns). Those that only fill a row have no area.

    Attributes:
        spot: The number of each one's spot, counted through all the soils.
        area: Its term of that name in `_equilibrium`.
        effective: Its normal term, less the pore pressure at mean values.
        m: Its term of that name.
        tilt: Likewise.
        floor: Likewise.
        changes: What a unit of each single variable adds to `effective`, apart from a rise's pore pressure.
        by_ru: If ru is random, what a unit of it takes from `effective`; and otherwise None.
        water: If the rise is random, the column's height, the depth of the table, and the unit weight of
            water times `area`; and otherwise None.
    """

    spot: Array
    area: Array
    effective: Array
    m: Array
    tilt: Array
    floor: Array
    changes: dict[str, Array]
    by_ru: Array
    water: tuple[Array, Array, Array] | None


class SlideRows(NamedTuple):
    """The `columns` of some slides, their `driving` sums at mean values, and the `changes` in those."""

    columns: ColumnRows
    driving: Array
    changes: dict[str, Array]


class Sampled(NamedTuple):
    """The `strength` of every spot in some samples, each action's `excess` over its mean, any model
    `factor`, and whether a value was `clipped`. ru is its excess over the mean, or None.
    """

    strength: Strength
    excess: Actions
    factor: Array
    clipped: Array


@dataclass(frozen=True, eq=False)
class Origin:
    """What a model was built from, for use outside compiled code.

    Attributes:
        found: The analysis at mean values, whose `slides` and `trials` are those of the model.
        leading: The number of slides, counted from the first, that between them cover the failures.
        columns: The columns each way.
        asked: The method, the surfaces and the resolution that the user gave.
        settings: The resolution, as JSON data.
        warnings: What arose while it was built.
        readings: The measurements, as values of the fields.
    """

    found: MeanSlides
    leading: int
    columns: int
    asked: tuple[Any, Any, Resolution]
    settings: Json
    warnings: tuple[str, ...]
    readings: Any


class Slides(LimitState):
    """The least F over a set of slides in a terrain, less 1. Mechanism k is slide k."""

    _soils: TerrainSoils
    _spots: tuple[Spots, ...]
    _rows: SlideRows
    _usual: Actions
    _volumes: Array
    _origin: HostData[Origin] = eqx.field(repr=False)

    _hand_vectorised: ClassVar[bool] = True

    @property
    def terrain(self) -> Terrain:
        """The terrain that it models."""
        return self._origin.value.found.setup.terrain

    @property
    def dimension(self) -> int:
        return self._soils.dimension

    @property
    def mechanisms(self) -> int:
        return len(self._volumes)

    def _only(self, count: int) -> Self:
        """Return the model of the first slides alone."""
        return replace(self, _rows=take(self._rows, slice(count)), _volumes=self._volumes[:count])

    def _sampled(self, draw: Draw, clipped: Array, samples: int) -> Sampled:
        by_soil = []
        for variables, spots, properties in zip(
            self._soils.soils, self._spots, draw.properties, strict=True
        ):
            values = {}
            for name, means in spots.means.items():
                values[name] = means[:, None]
                if (drawn := properties.get(name)) is not None:
                    shape: Any = variables.marginals[name].shape
                    normals = jax.lax.optimization_barrier(rows(drawn.normals, spots.cells[name]))
                    value = shape.from_normal(
                        normals, values[name], spots.deviations[name][:, None], drawn.retained
                    )
                    values[name] = limited(name, value)
                    clipped = clipped | (values[name] != value).any(axis=0)
            values["ru"] = values["ru"] - spots.means["ru"][:, None]
            by_soil.append(
                [jnp.broadcast_to(part, (len(part), samples)) for part in strength_from(values)]
            )
        strength = Strength(*(jnp.concatenate(parts) for parts in zip(*by_soil, strict=True)))
        if self._rows.columns.by_ru is None:
            strength = strength._replace(ru=None)
        excess = {key: draw.actions[key] - self._usual[key] for key in self._rows.changes}
        factor = jnp.broadcast_to(draw.actions.get(MODEL_FACTOR, 1.0), (samples,))
        strength, excess, factor = jax.lax.optimization_barrier((strength, excess, factor))
        return Sampled(
            strength, excess, jnp.maximum(factor, _IDLE), jnp.broadcast_to(clipped, (samples,))
        )

    def _in(self, u: Array) -> tuple[Self, Sampled]:
        """Return this model in the precision of u, and the realisations in the columns of u."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        model = in_precision(self, u.dtype)
        return model, model._sampled(*model._soils.draw(u), u.shape[1])

    @staticmethod
    def _resisting(
        column: ColumnRows, strength: Strength, excess: Actions, factor: Array
    ) -> tuple[Array, Array]:
        """Return the `resistance` of some columns, whose arrays broadcast with those of the samples."""
        effective = column.effective + sum(
            change * excess[key] for key, change in column.changes.items()
        )
        if column.by_ru is not None:
            effective = effective - column.by_ru * strength.ru
        if column.water is not None:
            height, depth, weight = column.water
            effective = effective - weight * jnp.maximum(
                height - jnp.maximum(depth - excess[RISE], 0), 0
            )
        numerator = strength.cohesion * column.area + jnp.maximum(effective, 0) * strength.tan_phi
        return resistance(numerator, column.m, column.tilt * strength.tan_phi, column.floor, factor)

    @staticmethod
    def _driving(slide: SlideRows, excess: Actions) -> Array:
        driving = slide.driving + sum(change * excess[key] for key, change in slide.changes.items())
        return jnp.maximum(driving, _IDLE * slide.driving)

    def _sweep(self, sampled: Sampled, threshold: Array, block: int) -> Array:
        """Return the margins, shaped (slides, samples). Each is close to F - 1 - threshold where it is
        small.
        """
        trial = (1 + threshold) / sampled.factor

        def of_column(column: ColumnRows) -> Array:
            strength = jax.tree.map(lambda table: row(table, column.spot), sampled.strength)
            return jax.lax.complex(*self._resisting(column, strength, sampled.excess, trial))

        def of_slide(slide: SlideRows) -> Array:
            sums = unrolled_sum(of_column, slide.columns, 0)
            factor = improved(trial, sums.real, sums.imag, self._driving(slide, sampled.excess))
            return (factor - trial) * sampled.factor

        return all_margins(of_slide, self._rows, block)

    def _factors(
        self, sampled: Sampled, slides: Array, threshold: Array = 0.0, steps: int = _STEPS
    ) -> Array:
        """Return the F of one slide in each sample, after so many steps from 1 + threshold."""
        slide = jax.tree.map(lambda table: rows(table, slides).T, self._rows)
        strength = jax.tree.map(
            lambda table: jnp.take_along_axis(table, slide.columns.spot, 0, mode="clip"),
            sampled.strength,
        )
        excess = {key: value[None] for key, value in sampled.excess.items()}
        driving = self._driving(slide, sampled.excess)
        factor = (1 + threshold) / sampled.factor
        for _ in range(steps):
            resisting, falling = self._resisting(slide.columns, strength, excess, factor[None])
            factor = improved(factor, resisting.sum(axis=0), falling.sum(axis=0), driving)
        return factor * sampled.factor

    def _by_lanes(self, function: Any, u: Array, plan: TilePlan | None) -> Any:
        """Apply `function(model, sampled, block)` to the columns of u. A CPU takes a few at a time."""
        block = (plan or TilePlan.for_platform()).surfaces
        samples = u.shape[1]
        if block > 1 or samples <= LANES or samples % LANES:
            return function(*self._in(u), block)
        parts = jnp.moveaxis(jnp.reshape(u, (len(u), -1, LANES)), 1, 0)
        outputs = jax.lax.map(lambda part: function(*self._in(part), block), parts)
        return jax.tree.map(
            lambda output: jnp.moveaxis(output, 0, -2).reshape(*output.shape[1:-1], samples),
            outputs,
        )

    def _all_margins(self, u: Array, threshold: Array, plan: TilePlan | None) -> Array:
        return self._by_lanes(
            lambda model, sampled, block: model._sweep(sampled, threshold, block), u, plan
        )

    def _examined(self, u: Array, plan: TilePlan | None) -> tuple[Assessment, Array]:
        """Return what `assess` does, and whether a value in each sample was set to a limit."""

        def examined(model: Slides, sampled: Sampled, block: int) -> tuple[Assessment, Array]:
            slides = model._sweep(sampled, 0.0, block).argmin(axis=0).astype(jnp.int32)
            value = model._factors(sampled, slides) - 1
            return Assessment(value, slides, rows(model._volumes, slides)), sampled.clipped

        return self._by_lanes(examined, u, plan)

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        return verdict(self._all_margins(u, threshold, plan).min(axis=0))

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        return self._examined(u, plan)[0]

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        return self._all_margins(jnp.asarray(u)[:, None], threshold, None)[:, 0]

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        model, sampled = self._in(jnp.asarray(u)[:, None])
        return model._factors(sampled, jnp.reshape(mechanism, 1), threshold, 1)[0] - 1 - threshold

    def value(self, u: Array) -> Array:
        model, sampled = self._in(jnp.asarray(u)[:, None])
        fixed, at = jax.lax.stop_gradient((model, sampled))
        return model._factors(sampled, fixed._sweep(at, 0.0, 1).argmin(axis=0))[0] - 1

    def consequence(self, u: Array) -> Array:
        """Return the volume of the slide of least F."""
        return jnp.asarray(self._volumes)[self.margins(u).argmin()]
