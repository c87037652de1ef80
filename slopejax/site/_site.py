"""The `Site`: a slope's geometry and random properties, which can be read at any point.

`Site.realise` turns a vector u of standard normals into a `Realisation`, and `Site.state_at` gives
the soil's properties at points in that realisation. `_build.py` builds a site, and `_stacked.py`
has a subclass for compiled code.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp

from slopejax._arrays import Array, looked_up, trailing
from slopejax.fields._grid import Grid
from slopejax.fields._variables import Variables
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.physics._soil_strength import StrengthForm
from slopejax.physics._strength import NOT_NEGATIVE
from slopejax.physics._supports import HOLDS
from slopejax.site._head_map import HeadMap
from slopejax.site._history import Column
from slopejax.site._lines import elevation
from slopejax.site._overburden import (
    column_grid,
    column_nodes,
    level_at_share,
    running_means,
    share_above,
    thicknesses,
)
from slopejax.site._realisation import Locations, Overburden, Realisation, SoilState, Weights
from slopejax.site._section import Section
from slopejax.site._soil import BULK_LIMITS, FLOW_LIMITS, STIFFNESS
from slopejax.site._soils import Soils, chosen_by, clipped_to
from slopejax.site._stresses import on_level_bases
from slopejax.site._transient import RAIN_FACTOR

_LEAST_RATIO = 1e-3
"""An overburden that is a smaller share of its mean counts as this where it is used as a divisor."""
_LEAST_MODEL_FACTOR = 1e-3
"""A model factor that is drawn lower is raised to this, since it is used as a divisor. The slope
fails all the same."""


class Site(Soils):
    """A section, with the random variables of its soils and of its actions."""

    section: Section
    soils: tuple[Variables, ...]
    actions: Variables
    laws: tuple[StrengthForm, ...] = eqx.field(static=True)
    """Each soil's law of strength."""
    past_stresses: dict[int, HeadMap] = eqx.field(default_factory=dict)
    """The maps of past stress, by the numbers of the soils that have one."""
    of_the_flow: dict[str, Array] = eqx.field(default_factory=dict)
    """The heads at the nodes of a flow and the levels of its ponds, at one time. They join the actions of a
    realisation, and have a last axis for its samples."""

    @property
    def most_cuts(self) -> int:
        """The most places at which a surface is cut because it changes soil."""
        return min(2 * len(self.section.interfaces), 4 * len(self.soils) + 8)

    @property
    def has_random_forces(self) -> bool:
        """Whether anything is random other than strength, stiffness and the model factor.

        The strength of supports counts as strength.
        """
        pairs = zip(self.soils, self.laws, strict=True)
        other_properties = (
            soil.fields().keys() - {*law.properties, *STIFFNESS, *FLOW_LIMITS}
            for soil, law in pairs
        )
        support_keys = self.section.supports.keys if self.section.supports else ()
        strengths = (f"soil.{k}.{name}" for k, name in self.linked if name not in BULK_LIMITS)
        actions = self.actions.fields().keys() - {
            *support_keys,
            *strengths,
            MODEL_FACTOR,
            RAIN_FACTOR,
        }
        return (
            bool(self.of_the_flow)
            or any(not key.endswith(".gradient") for key in actions)
            or any(other_properties)
        )

    @property
    def is_settled_by_iteration(self) -> bool:
        """Whether strength depends on the solution, so that no margin is explicit."""
        return self.is_curved or self.section.is_drawn_down

    def realise(self, u: Array) -> Realisation:
        """Return the realisation for the standard normals u, shaped (dimension, *samples)."""
        u = jnp.asarray(u)
        if u.shape[:1] != (self.dimension,):
            raise ValueError(f"u has shape {u.shape}; its first axis must be {self.dimension} long")
        return self._completed(*self._drawn(u))

    def _completed(self, state: Realisation, action_normals: Array) -> Realisation:
        """Add the actions, the random overburden and the supports' limits to a realisation of fields."""
        actions = self.actions.scalars(action_normals)
        for key, values in self.of_the_flow.items():
            actions[key] = values if state.batch_axes else values[..., 0]
        clipped = trailing(False, state.batch_axes)
        for key in self.section.unsigned_actions:
            clipped = clipped | (actions[key] < 0)
            actions[key] = clipped_to(actions[key], NOT_NEGATIVE)
        if (factor := actions.get(MODEL_FACTOR)) is not None:
            actions[MODEL_FACTOR] = clipped_to(factor, (_LEAST_MODEL_FACTOR, math.inf))
            clipped = clipped | (factor < _LEAST_MODEL_FACTOR)
        state = replace(state, actions=actions, clipped=clipped)
        excess = {}
        for soil, grid in self.random_weights().items():
            if grid is None:
                continue
            at_nodes, is_negative = self._excess_weight(soil, self._column_nodes(soil, grid), state)
            excess[soil] = running_means(at_nodes)
            clipped = clipped | is_negative.any(axis=(0, 1))
        state = replace(state, clipped=clipped, excess=excess)
        if self.section.supports is None:
            return state

        def soil_along(x: Array, y: Array) -> tuple[Array, Array, Array]:
            soil, stress = on_level_bases(self, state, x, y)
            return soil.cohesion, soil.tan_phi, stress

        holds = self.section.supports.holds(actions, soil_along, state.batch_axes)
        return replace(state, actions=actions | {HOLDS: holds})

    def _column_nodes(self, soil: int, grid: Grid) -> Locations:
        """Return the nodes of a soil's column grid, located in its field of unit weight."""
        x, shares = map(jnp.asarray, column_nodes(grid))
        nodes = self.locate(soil, x, level_at_share(self.section, soil, x, shares))
        # Without the barrier XLA locates the nodes again for every sample.
        return jax.lax.optimization_barrier(nodes)

    def random_weights(self) -> dict[int, Grid | None]:
        """Map each soil whose unit weight is random to its column grid, or to None if it is no field."""
        fields = [soil.fields().get("unit_weight") for soil in self.soils]
        linked = dict.fromkeys(soil for soil, name in self.linked if name == "unit_weight")
        return linked | {
            soil: column_grid(self.section, field._grid) if field._grid.size > 1 else None
            for soil, field in enumerate(fields)
            if field is not None
        }

    def on(self, section: Section) -> Self:
        """Return the same soils in another section, such as that of an earlier stage."""
        return replace(self, section=section)

    def _excess_weight(
        self, soil: int, located: Locations, state: Realisation
    ) -> tuple[Array, Array]:
        """Return a soil's unit weight less its mean, and where it was drawn below zero."""
        drawn = self.sampled(soil, "unit_weight", located, state)
        mean = self.weight_marginal(soil).moments(located.depth, located.y)[0]
        mean = trailing(jnp.maximum(mean, 0), state.batch_axes)
        return clipped_to(drawn, NOT_NEGATIVE) - mean, drawn < 0

    def depth(self, x: Array, y: Array) -> Array:
        """Return the depth of points below the ground, or 0 for those above it."""
        return jnp.maximum(elevation(self.section.ground, x) - y, 0)

    def locate(self, soil: int, x: Array, y: Array, smooth: bool = False) -> Locations:
        """Locate points in a soil's fields. With `smooth`, values are continuous in x and y."""
        fields = self.soils[soil].fields()
        stencils = {name: field._grid.locate(x, y, smooth) for name, field in fields.items()}
        past = self.past_stresses[soil].at(x, y)[0] if soil in self.past_stresses else None
        return Locations(self.depth(x, y), y, stencils, past)

    def drawn_at(self, name: str, state: Realisation, x: Array, y: Array, soil: Array) -> Array:
        """Return a property as it was drawn, at points in the given soils."""
        values = [
            self.sampled(k, name, self.locate(k, x, y), state)
            if name in variables.marginals
            else trailing(jnp.zeros_like(y), state.batch_axes)
            for k, variables in enumerate(self.soils)
        ]
        return chosen_by(soil, values, state.batch_axes)

    def bulk_at(self, name: str, state: Realisation, x: Array, y: Array) -> Array:
        """Return a property other than strength at any points. It is 0 in a soil that lacks it."""
        drawn = self.drawn_at(name, state, x, y, self.section.strata.soil_at(x, y))
        return clipped_to(drawn, BULK_LIMITS[name])

    def column(self, x: Array, bottom: Array, top: Array) -> tuple[Array, Array]:
        """Return the mean vertical stress at `bottom` under ground at `top`, and its moment.

        The moment is the stress times the height of the column's centre of gravity above `bottom`.
        """
        lower, thickness, soils = self.section.strata.bands(x, bottom, top)
        middle = lower + thickness / 2
        stress = thickness * self.mean_unit_weight(soils, top[None] - middle, middle)
        water = self.section.soil_water
        if water is not None and water.saturation is not None:
            saturation_stress, level = water.saturated(x, lower, thickness, soils)
            stress = jnp.concatenate([stress, saturation_stress])
            middle = jnp.concatenate([middle, level])
        return stress.sum(axis=0), (stress * (middle - bottom[None])).sum(axis=0)

    def overburden(self, x: Array, y: Array, smooth: bool = False) -> Overburden:
        """Describe the soils of random unit weight that lie above points. It needs no realisation."""
        if not self.random_weights():
            return Overburden({}, {}, {})
        shares = self.shares_above(self.random_weights(), x, y)
        columns = {}
        centroids = {}
        for soil, grid in self.random_weights().items():
            lower, thickness = thicknesses(self.section, soil, x, y)
            above = thickness.sum(axis=0)
            if grid is not None:
                share = share_above(self.section, soil, x, above)
                columns[soil] = grid.locate(x, share, smooth)
            else:
                moment = (thickness * (lower + thickness / 2 - y[None])).sum(axis=0)
                level = y + moment / jnp.where(above > 0, above, 1)
                centroids[soil] = self.depth(x, level), level
        stages = (self.on(self.section.in_stage(stage)) for stage in self.section.stages)
        earlier = tuple(stage.shares_above(shares, x, y) for stage in stages)
        return Overburden(shares, columns, centroids, earlier, self.unconsolidated(shares, x, y))

    def shares_above(self, soils: Iterable[int], x: Array, y: Array) -> dict[int, Array]:
        """Return the thickness of each of some soils above points, over the mean vertical stress there."""
        stress = self.column(x, y, elevation(self.section.ground, x))[0]
        stress = jnp.where(stress > 0, stress, 1)
        return {k: thicknesses(self.section, k, x, y)[1].sum(axis=0) / stress for k in soils}

    def unconsolidated(self, shares: dict[int, Array], x: Array, y: Array) -> dict[int, Array]:
        """Return the part of each fill's entry in `shares` that the pore water at the points carries."""
        water = self.section.soil_water
        if water is None or not (fills := water.fills.keys() & shares.keys()):
            return {}
        at_points = Column.over(self, x, y).water
        assert at_points is not None
        soil = self.section.strata.soil_at(x, y)
        is_wet = water.is_wet(at_points)
        return {k: is_wet * shares[k] * looked_up(water.fills[k].remaining, soil) for k in fills}

    def soil_state(
        self, soil: int, located: Locations, above: Overburden, state: Realisation
    ) -> SoilState:
        """Return the properties at located points that all lie in one soil."""
        names = sorted(
            self.soils[soil].marginals.keys()
            & {*self.laws[soil].properties, *BULK_LIMITS} - {"unit_weight"}
        )
        drawn = {name: self.sampled(soil, name, located, state) for name in names}
        return self._state_of(soil, drawn, located, self._weights(above, state), state)

    def _weights(self, above: Overburden, state: Realisation) -> Weights:
        """Return the effects of the random unit weights above some points."""
        axes = state.batch_axes
        excesses = {}
        clipped: Array = False
        for index, share in above.shares.items():
            if index in above.columns:
                excess = above.columns[index].read(state.excess[index])
            else:
                depth, level = above.centroids[index]
                centroid = replace(self.locate(index, jnp.zeros_like(level), level), depth=depth)
                excess, is_negative = self._excess_weight(index, centroid, state)
                clipped = clipped | (is_negative & trailing(share > 0, axes))
            excesses[index] = excess

        def added_to(start: float, shares: dict[int, Array]) -> Array:
            return sum((trailing(share, axes) * excesses[k] for k, share in shares.items()), start)

        ratio = added_to(1.0, above.shares)
        earlier = tuple(added_to(1.0, shares) for shares in above.earlier)
        if not above.unconsolidated:
            return Weights(ratio, clipped, earlier)
        ru = added_to(0.0, above.unconsolidated) / jnp.maximum(ratio, _LEAST_RATIO)
        return Weights(ratio, clipped, earlier, ru)

    def state_at(
        self, state: Realisation, x: Array, y: Array, soil: Array = None, smooth: bool = False
    ) -> SoilState:
        """Return the properties at any points. Pass `soil` if the points' soils are already known."""
        soil = self.section.strata.soil_at(x, y) if soil is None else soil
        above = self.overburden(x, y, smooth)
        states = [
            self.soil_state(k, self.locate(k, x, y, smooth), above, state)
            for k in range(len(self.soils))
        ]
        return jax.tree.map(lambda *by_soil: chosen_by(soil, by_soil, state.batch_axes), *states)
