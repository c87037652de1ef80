"""A site: geometry and random properties, read at any point of any realisation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, trailing
from slopejax.fields._grid import Grid
from slopejax.fields._karhunen_loeve import grid_of
from slopejax.fields._variables import FieldGroup, Marginal, Variables
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.physics._soil_strength import BaseLaws, StrengthForm
from slopejax.physics._strength import NOT_NEGATIVE, Limits
from slopejax.physics._supports import HOLDS
from slopejax.site._head_map import HeadMap
from slopejax.site._lines import elevation
from slopejax.site._overburden import (
    column_grid,
    column_nodes,
    running_means,
    share_above,
    thicknesses,
)
from slopejax.site._realisation import Locations, Overburden, Realisation, SoilState
from slopejax.site._section import Section
from slopejax.site._soil import STIFFNESS, limits_of
from slopejax.site._stresses import on_level_bases

_LEAST_MODEL_FACTOR = 1e-3
"""Stands for one that was drawn lower. Strength is divided by it, and the slope fails all the same."""


class Site(eqx.Module):
    """u holds the normals of each soil in turn, then those of the actions."""

    section: Section
    soils: tuple[Variables, ...]
    actions: Variables
    laws: tuple[StrengthForm, ...] = eqx.field(static=True)
    """Each soil's law of strength."""
    past_stresses: dict[int, HeadMap] = eqx.field(default_factory=dict)
    """By the numbers of the soils that have one."""

    @property
    def dimension(self) -> int:
        return sum(part.dimension for part in (*self.soils, self.actions))

    @property
    def most_cuts(self) -> int:
        """The most places at which a surface is cut because it changes soil."""
        return min(2 * len(self.section.interfaces), 4 * len(self.soils) + 8)

    @property
    def has_random_forces(self) -> bool:
        """Whether anything is random but strength, of soils and supports, and stiffness."""
        pairs = zip(self.soils, self.laws, strict=True)
        others = (soil.fields().keys() - {*law.properties, *STIFFNESS} for soil, law in pairs)
        of_supports = self.section.supports.keys if self.section.supports else ()
        actions = self.actions.fields().keys() - {*of_supports, MODEL_FACTOR}
        return any(not key.endswith(".gradient") for key in actions) or any(others)

    @property
    def deferred_laws(self) -> dict[int, StrengthForm]:
        """Those that read the base of a slice, by their soil's number."""
        return {soil: law for soil, law in enumerate(self.laws) if law.reads_base}

    @property
    def is_mohr_coulomb(self) -> bool:
        return all(law.is_mohr_coulomb for law in self.laws)

    @property
    def is_curved(self) -> bool:
        return any(law.is_curved for law in self.laws)

    @property
    def is_settled_by_iteration(self) -> bool:
        """Whether strength depends on the solution, so that no margin is explicit."""
        return self.is_curved or self.section.is_drawn_down

    def limits_of(self, soil: int, name: str) -> Limits:
        """A sampled property outside them is set to the nearer one, and flagged."""
        return limits_of(self.laws[soil], name)

    @property
    def is_conditioned(self) -> bool:
        return any(group.update is not None for soil in self.soils for group in soil.groups)

    def groups(self) -> Iterator[tuple[int, FieldGroup, slice]]:
        """Each soil's groups of fields, with the soil's number and the group's part of u."""
        start = 0
        for k, soil in enumerate(self.soils):
            for group in soil.groups:
                yield k, group, slice(start, start := start + group.dimension)

    def at_mean(self) -> "Site":
        """The site with every property at its mean: nothing is random, and u is empty."""

        def fixed(variables: Variables) -> Variables:
            marginals = {
                name: eqx.tree_at(lambda m: m.shape, marginal, None, is_leaf=lambda x: x is None)
                for name, marginal in variables.marginals.items()
            }
            return Variables(marginals, ())

        soils = tuple(map(fixed, self.soils))
        return replace(self, soils=soils, actions=fixed(self.actions))

    def without_scatter(self) -> "Site":
        """The site with no scatter: it is at its mean whatever u is, and keeps the shapes of its arrays."""

        def calm(variables: Variables) -> Variables:
            none = np.zeros(())
            marginals = {k: replace(m, sd=none, cov=none) for k, m in variables.marginals.items()}
            return replace(variables, marginals=marginals)

        return replace(self, soils=tuple(map(calm, self.soils)), actions=calm(self.actions))

    def _drawn(self, u: Array) -> tuple[Realisation, Array]:
        """A realisation that has only its fields so far, and the normals of the actions."""
        normals = []
        start = 0
        for variables in self.soils:
            normals.append(variables.normals(u[start : (start := start + variables.dimension)]))
        return Realisation(tuple(normals), {}, False, {}, u.ndim - 1), u[start:]

    def realise(self, u: Array) -> Realisation:
        """`u` is shaped (dimension, *samples)."""
        u = jnp.asarray(u)
        if u.shape[:1] != (self.dimension,):
            raise ValueError(f"u has shape {u.shape}; its first axis must be {self.dimension} long")
        return self._completed(*self._drawn(u))

    def _completed(self, state: Realisation, of_actions: Array) -> Realisation:
        actions = self.actions.scalars(of_actions)
        clipped = trailing(False, state.batch_axes)
        for key in self.section.unsigned_actions:
            clipped, actions[key] = (
                clipped | (actions[key] < 0),
                held_to(actions[key], NOT_NEGATIVE),
            )
        if (factor := actions.get(MODEL_FACTOR)) is not None:
            actions[MODEL_FACTOR] = held_to(factor, (_LEAST_MODEL_FACTOR, math.inf))
            clipped = clipped | (factor < _LEAST_MODEL_FACTOR)
        state = replace(state, actions=actions, clipped=clipped)
        excess = {}
        for soil, grid in self.random_weights().items():
            if grid is None:
                continue
            nodes = self.locate(soil, *column_nodes(self.section, soil, grid))
            # Without the barrier XLA places the nodes anew for every sample.
            nodes = jax.lax.optimization_barrier(nodes)
            at_nodes, negative = self._excess_weight(soil, nodes, state)
            excess[soil], clipped = running_means(at_nodes), clipped | negative.any(axis=(0, 1))
        state = replace(state, clipped=clipped, excess=excess)
        if self.section.supports is None:
            return state

        def along(x: Array, y: Array) -> tuple[Array, Array, Array]:
            soil, stress = on_level_bases(self, state, x, y)
            return soil.cohesion, soil.tan_phi, stress

        holds = self.section.supports.holds(actions, along, state.batch_axes)
        return replace(state, actions=actions | {HOLDS: holds})

    def random_weights(self) -> dict[int, Grid | None]:
        """The soils whose unit weight is random. Where that is a field, it has its column grid."""
        fields = [soil.fields().get("unit_weight") for soil in self.soils]
        return {
            soil: column_grid(self.section, grid_of(field)) if grid_of(field).size > 1 else None
            for soil, field in enumerate(fields)
            if field is not None
        }

    def weight_marginal(self, soil: int) -> Marginal:
        return self.soils[soil].marginals["unit_weight"]

    def _excess_weight(
        self, soil: int, located: Locations, state: Realisation
    ) -> tuple[Array, Array]:
        """A soil's unit weight less its mean, and where it was drawn below zero."""
        drawn = self.sampled(soil, "unit_weight", located, state)
        mean = self.weight_marginal(soil).moments(located.depth, located.y)[0]
        mean = trailing(jnp.maximum(mean, 0), state.batch_axes)
        return held_to(drawn, NOT_NEGATIVE) - mean, drawn < 0

    def strengths(self) -> Array:
        """For each soil, whether it has any cohesion and any friction."""

        def has(soil: Variables, *names: str) -> Array:
            (marginal,) = (soil.marginals[name] for name in names if name in soil.marginals)
            return (marginal.mean > 0) | (marginal.gradient > 0)

        def of_soil(soil: Variables, law: StrengthForm) -> tuple[Array, Array]:
            if not law.is_mohr_coulomb:
                return True, not law.frictionless
            return has(soil, "cohesion"), has(soil, "friction_angle", "tan_friction_angle")

        found = list(map(of_soil, self.soils, self.laws))
        is_traced = any(isinstance(flag, jax.Array) for flag in jax.tree.leaves(found))
        return jnp.array(found) if is_traced else np.array(found)

    def depth(self, x: Array, y: Array) -> Array:
        return jnp.maximum(elevation(self.section.ground, x) - y, 0)

    def locate(self, soil: int, x: Array, y: Array, smooth: bool = False) -> Locations:
        """Locate points in a soil's fields. With `smooth`, values are continuous in x and y."""
        fields = self.soils[soil].fields()
        stencils = {name: grid_of(field).locate(x, y, smooth) for name, field in fields.items()}
        past = self.past_stresses[soil].at(x, y)[0] if soil in self.past_stresses else None
        return Locations(self.depth(x, y), y, stencils, past)

    def sampled(self, soil: int, name: str, located: Locations, state: Realisation) -> Array:
        """A property as drawn, before it is held to its range."""
        normals = state.normals[soil]
        stencil = located.stencils.get(name)
        gradient = state.actions.get(f"soil.{soil}.{name}.gradient")
        return self.soils[soil].value(
            name, normals, stencil, located.depth, located.y, state.batch_axes, gradient
        )

    def bulk_at(self, name: str, state: Realisation, x: Array, y: Array) -> Array:
        """A property that is no part of the strength, at any points; 0 in a soil that lacks it."""
        values = [
            held_to(self.sampled(k, name, self.locate(k, x, y), state), self.limits_of(k, name))
            if name in soil.marginals
            else trailing(jnp.zeros_like(y), state.batch_axes)
            for k, soil in enumerate(self.soils)
        ]
        return chosen_by(self.section.strata.soil_at(x, y), values, state.batch_axes)

    def mean_unit_weight(self, soil: Array, depth: Array, y: Array) -> Array:
        means = [self.weight_marginal(k).moments(depth, y)[0] for k in range(len(self.soils))]
        return jnp.maximum(chosen_by(soil, means, 0), 0)

    def column(self, x: Array, bottom: Array, top: Array) -> tuple[Array, Array]:
        """The mean vertical stress at `bottom` under ground at `top`, and its moment there."""
        lower, thickness, soils = self.section.strata.bands(x, bottom, top)
        middle = lower + thickness / 2
        stress = thickness * self.mean_unit_weight(soils, top[None] - middle, middle)
        water = self.section.soil_water
        if water is not None and water.saturation is not None:
            gained, level = water.saturated(x, lower, thickness, soils)
            stress = jnp.concatenate([stress, gained])
            middle = jnp.concatenate([middle, level])
        return stress.sum(axis=0), (stress * (middle - bottom[None])).sum(axis=0)

    def overburden(self, x: Array, y: Array, smooth: bool = False) -> Overburden:
        shares = {}
        columns = {}
        centroids = {}
        for soil, grid in self.random_weights().items():
            lower, thickness = thicknesses(self.section, soil, x, y)
            above = thickness.sum(axis=0)
            stress = self.column(x, y, elevation(self.section.ground, x))[0]
            shares[soil] = above / jnp.where(stress > 0, stress, 1)
            if grid is not None:
                share = share_above(self.section, soil, x, above)
                columns[soil] = grid.locate(x, share, smooth)
            else:
                moment = (thickness * (lower + thickness / 2 - y[None])).sum(axis=0)
                level = y + moment / jnp.where(above > 0, above, 1)
                centroids[soil] = self.depth(x, level), level
        return Overburden(shares, columns, centroids)

    def soil_state(
        self, soil: int, located: Locations, above: Overburden, state: Realisation
    ) -> SoilState:
        """The properties at points that all lie in one soil."""
        names = sorted(self.soils[soil].marginals.keys() - {"unit_weight"})
        drawn = {name: self.sampled(soil, name, located, state) for name in names}
        return self._state_of(soil, drawn, located, self._overburden_ratio(above, state), state)

    def _overburden_ratio(self, above: Overburden, state: Realisation) -> tuple[Array, Array]:
        """The overburden over its mean, and whether a unit weight was drawn below zero."""
        axes = state.batch_axes
        ratio: Array = 1.0
        clipped: Array = False
        for index, share in above.shares.items():
            if index in above.columns:
                excess = above.columns[index].read(state.excess[index])
            else:
                depth, level = above.centroids[index]
                centroid = replace(self.locate(index, jnp.zeros_like(level), level), depth=depth)
                excess, negative = self._excess_weight(index, centroid, state)
                clipped = clipped | (negative & trailing(share > 0, axes))
            ratio = ratio + trailing(share, axes) * excess
        return ratio, clipped

    def _state_of(
        self,
        number: int,
        drawn: dict[str, Array],
        located: Locations,
        overburden: tuple[Array, Array],
        state: Realisation,
    ) -> SoilState:
        """From the properties as `drawn` at points whose laws have this `number`."""
        law = self.laws[number]
        axes = state.batch_axes
        held = {}
        none = trailing(jnp.zeros_like(located.y), axes)
        ratio, clipped = overburden
        clipped = clipped | trailing(jnp.zeros(located.y.shape, bool), axes)
        for name, value in drawn.items():
            held[name] = held_to(value, limits_of(law, name))
            clipped = clipped | (held[name] != value)
            if located.past_stress is not None and name.endswith("shansep.pop"):
                held[name] = held[name] + trailing(located.past_stress, axes)
        deferred = {
            index: {name: held[name] if index == number else none for name in each.properties}
            for index, each in self.deferred_laws.items()
        }
        strength = (none, none) if law.reads_base else law.main.strength(held, None)
        cohesion, tan_phi = (part if part.ndim else part + none for part in strength)
        return SoilState(cohesion, tan_phi, held["ru"], none + ratio, clipped, deferred)

    def base_laws(self, state: SoilState, soil: Array) -> BaseLaws:
        """The deferred laws on bases that lie in the given soils."""

        def own(index: int, name: str, value: Array) -> Array:
            # Elsewhere it is 0, at which a law or its derivative may be NaN.
            return jnp.where(soil == index, value, self._usual_value(index, name))

        values = {
            index: {name: own(index, name, value) for name, value in properties.items()}
            for index, properties in state.deferred.items()
        }
        return BaseLaws((state.cohesion, state.tan_phi), values, soil, self.laws)

    def _usual_value(self, soil: int, name: str) -> Array:
        return self.soils[soil].marginals[name].mean

    def state_at(
        self, state: Realisation, x: Array, y: Array, soil: Array = None, smooth: bool = False
    ) -> SoilState:
        """The properties at any points; `soil` gives their soils if those are already known."""
        soil = self.section.strata.soil_at(x, y) if soil is None else soil
        above = self.overburden(x, y, smooth)
        states = [
            self.soil_state(k, self.locate(k, x, y, smooth), above, state)
            for k in range(len(self.soils))
        ]
        return jax.tree.map(lambda *each: chosen_by(soil, each, state.batch_axes), *states)


def held_to(drawn: Array, limits: Limits) -> Array:
    """Unlike `clip`, this keeps the whole derivative of a value that lies on a limit."""
    low, high = limits
    held = jnp.where(drawn < low, low, drawn)
    return held if math.isinf(high) else jnp.where(held > high, high, held)


def chosen_by(soil: Array, values: Sequence[Array], batch_axes: int) -> Array:
    """At each point, the one of the `values` whose number is its `soil`."""
    chosen = values[0]
    for index, value in enumerate(values[1:], 1):
        chosen = jnp.where(trailing(soil == index, batch_axes), value, chosen)
    return chosen
