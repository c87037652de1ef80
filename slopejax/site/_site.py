"""A site: geometry and random properties, read at any point of any realisation."""

import math
from collections.abc import Iterator
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, trailing
from slopejax.fields._grid import Grid, Stencil
from slopejax.fields._variables import FieldGroup, Variables
from slopejax.site._lines import elevation
from slopejax.site._overburden import (
    column_grid,
    column_nodes,
    running_means,
    share_above,
    thicknesses,
)
from slopejax.site._section import Section
from slopejax_kernels.trigonometry import tangent

RANGES = {
    "unit_weight": (0.0, math.inf),
    "cohesion": (0.0, math.inf),
    "friction_angle": (0.0, 89.0),
    "tan_friction_angle": (0.0, math.tan(math.radians(89))),
    "ru": (0.0, 1.0),
}
"""A sampled property outside its physical range is set to the nearer end, and flagged."""


class Realisation(eqx.Module):
    """Each soil's normal fields (cells, *samples), and the scalar actions (*samples) by key.

    A negative load, kh or field of unit weight is set to zero, and `clipped` says so. For a soil
    whose unit weight is a field, `excess` is its running mean down each column, less its mean.
    """

    normals: tuple[dict[str, Array], ...]
    actions: dict[str, Array]
    clipped: Array
    excess: dict[int, Array]
    batch_axes: int = eqx.field(static=True)


class Spot(eqx.Module):
    """Points as one soil sees them: depth, elevation, and the cells of each of its fields."""

    depth: Float[Array, "*points"]
    y: Float[Array, "*points"]
    stencils: dict[str, Stencil]


class Overburden(eqx.Module):
    """What lies above some points, for each soil whose unit weight is random.

    `shares` is the soil's thickness there over the mean vertical stress. A field's mean excess is
    read from its `columns`; a single variable's is that at the `centroids` of the thickness.
    """

    shares: dict[int, Float[Array, "*points"]]
    columns: dict[int, Stencil]
    centroids: dict[int, Spot]


class SoilState(eqx.Module):
    """Properties at points, each (*points, *samples); sample axes have length 1 where fixed.

    `friction` is tan(phi), and `weight` the overburden as a multiple of its mean. `clipped` says
    whether a property left its range there.
    """

    cohesion: Array
    friction: Array
    ru: Array
    weight: Array
    clipped: Array


class Site(eqx.Module):
    """u holds the normals of each soil in turn, then those of the actions."""

    section: Section
    soils: tuple[Variables, ...]
    actions: Variables

    @property
    def dimension(self) -> int:
        return sum(part.dimension for part in (*self.soils, self.actions))

    @property
    def has_random_forces(self) -> bool:
        """Whether anything but strength is random."""
        names = {name for soil in self.soils for name in soil.fields()}
        return self.actions.dimension > 0 or bool(names & {"unit_weight", "ru"})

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

        return Site(self.section, tuple(map(fixed, self.soils)), fixed(self.actions))

    def calmed(self) -> "Site":
        """The site with no scatter: it is at its mean whatever u is, and keeps the shapes of its arrays."""

        def calm(variables: Variables) -> Variables:
            none = np.zeros(())
            marginals = {k: replace(m, sd=none, cov=none) for k, m in variables.marginals.items()}
            return replace(variables, marginals=marginals)

        return Site(self.section, tuple(map(calm, self.soils)), calm(self.actions))

    def realise(self, u: Array) -> Realisation:
        """`u` is shaped (dimension, *samples)."""
        u = jnp.asarray(u)
        if u.shape[:1] != (self.dimension,):
            raise ValueError(f"u has shape {u.shape}; its first axis must be {self.dimension} long")
        normals, start = [], 0
        for variables in self.soils:
            normals.append(variables.normals(u[start : start + variables.dimension]))
            start += variables.dimension
        actions = self.actions.scalars(u[start:])
        clipped = trailing(False, u.ndim - 1)
        for key, drawn in actions.items():
            if key.endswith(("pressure", "force", "kh")):
                actions[key], clipped = jnp.where(drawn < 0, 0, drawn), clipped | (drawn < 0)
        state, excess = Realisation(tuple(normals), actions, clipped, {}, u.ndim - 1), {}
        for soil, grid in self._column_grids().items():
            nodes = self.spot(soil, *column_nodes(self.section, soil, grid))
            # Without the barrier XLA places the nodes anew for every sample.
            nodes = jax.lax.optimization_barrier(nodes)
            at_nodes, negative = self._excess_weight(soil, nodes, state)
            excess[soil], clipped = running_means(at_nodes), clipped | negative.any(axis=(0, 1))
        return replace(state, clipped=clipped, excess=excess)

    def _column_grids(self) -> dict[int, Grid]:
        """Of each soil whose unit weight is a field."""
        weights = [soil.fields().get("unit_weight") for soil in self.soils]
        return {
            soil: column_grid(self.section, field._grid)
            for soil, field in enumerate(weights)
            if field is not None and field._grid.size > 1
        }

    def _excess_weight(self, soil: int, spot: Spot, state: Realisation) -> tuple[Array, Array]:
        """A soil's unit weight less its mean, and where it was drawn below zero."""
        drawn = self.sampled(soil, "unit_weight", spot, state)
        mean = self.soils[soil].marginals["unit_weight"].moments(spot.depth, spot.y)[0]
        mean = trailing(jnp.maximum(mean, 0), state.batch_axes)
        return _held("unit_weight", drawn) - mean, drawn < 0

    def strengths(self) -> Array:
        """For each soil, whether it has any cohesion and any friction."""

        def has(soil: Variables, *names: str) -> Array:
            (marginal,) = (soil.marginals[name] for name in names if name in soil.marginals)
            return (marginal.mean > 0) | (marginal.gradient > 0)

        friction = "friction_angle", "tan_friction_angle"
        return jnp.array([(has(soil, "cohesion"), has(soil, *friction)) for soil in self.soils])

    def depth(self, x: Array, y: Array) -> Array:
        return jnp.maximum(elevation(self.section.ground, x) - y, 0)

    def spot(self, soil: int, x: Array, y: Array, smooth: bool = False) -> Spot:
        """Locate points in a soil's fields. With `smooth`, values are continuous in x and y."""
        fields = self.soils[soil].fields()
        stencils = {name: field._grid.locate(x, y, smooth) for name, field in fields.items()}
        return Spot(self.depth(x, y), y, stencils)

    def sampled(self, soil: int, name: str, spot: Spot, state: Realisation) -> Array:
        """A property as drawn, before it is held to its range."""
        normals, stencil = state.normals[soil], spot.stencils.get(name)
        return self.soils[soil].value(name, normals, stencil, spot.depth, spot.y, state.batch_axes)

    def mean_unit_weight(self, soil: Array, depth: Array, y: Array) -> Array:
        means = [each.marginals["unit_weight"].moments(depth, y)[0] for each in self.soils]
        return _choose(soil, [jnp.maximum(mean, 0) for mean in means], 0)

    def column(self, x: Array, bottom: Array, top: Array) -> tuple[Array, Array]:
        """The mean vertical stress at `bottom` under ground at `top`, and its moment there."""
        lower, thickness, soils = self.section.strata.bands(x, bottom, top)
        middle = lower + thickness / 2
        stress = thickness * self.mean_unit_weight(soils, top[None] - middle, middle)
        return stress.sum(axis=0), (stress * (middle - bottom[None])).sum(axis=0)

    def overburden(self, x: Array, y: Array, smooth: bool = False) -> Overburden:
        shares, columns, centroids, grids = {}, {}, {}, self._column_grids()
        for soil, variables in enumerate(self.soils):
            if "unit_weight" not in variables.fields():
                continue
            lower, thickness = thicknesses(self.section, soil, x, y)
            above = thickness.sum(axis=0)
            stress = self.column(x, y, elevation(self.section.ground, x))[0]
            shares[soil] = above / jnp.where(stress > 0, stress, 1)
            if soil in grids:
                share = share_above(self.section, soil, x, above)
                columns[soil] = grids[soil].locate(x, share, smooth)
            else:
                moment = (thickness * (lower + thickness / 2 - y[None])).sum(axis=0)
                centroids[soil] = self.spot(soil, x, y + moment / jnp.where(above > 0, above, 1))
        return Overburden(shares, columns, centroids)

    def soil_state(self, soil: int, spot: Spot, above: Overburden, state: Realisation) -> SoilState:
        """The properties at points that all lie in one soil."""
        held, axes = {}, state.batch_axes
        clipped = trailing(jnp.zeros(spot.y.shape, bool), axes)
        for name in sorted(self.soils[soil].marginals.keys() - {"unit_weight"}):
            drawn = self.sampled(soil, name, spot, state)
            held[name] = _held(name, drawn)
            clipped = clipped | (held[name] != drawn)
        weight = trailing(jnp.ones_like(spot.y), axes)
        for index, share in above.shares.items():
            if index in above.columns:
                excess = above.columns[index].read(state.excess[index])
            else:
                excess, negative = self._excess_weight(index, above.centroids[index], state)
                clipped = clipped | (negative & trailing(share > 0, axes))
            weight = weight + trailing(share, axes) * excess
        friction = held.get("tan_friction_angle")
        if friction is None:
            friction = tangent(held["friction_angle"] * (math.pi / 180))
        return SoilState(held["cohesion"], friction, held["ru"], weight, clipped)

    def state_at(
        self, state: Realisation, x: Array, y: Array, soil: Array = None, smooth: bool = False
    ) -> SoilState:
        """The properties at any points; `soil` gives their soils if those are already known."""
        soil = self.section.strata.soil_at(x, y) if soil is None else soil
        above = self.overburden(x, y, smooth)
        states = [
            self.soil_state(index, self.spot(index, x, y, smooth), above, state)
            for index in range(len(self.soils))
        ]
        return jax.tree.map(lambda *each: _choose(soil, list(each), state.batch_axes), *states)


def _held(name: str, drawn: Array) -> Array:
    """Unlike `clip`, this keeps the whole derivative of a value that lies on a limit."""
    low, high = RANGES[name]
    held = jnp.where(drawn < low, low, drawn)
    return held if math.isinf(high) else jnp.where(held > high, high, held)


def _choose(soil: Array, values: list[Array], batch_axes: int) -> Array:
    chosen = values[0]
    for index, value in enumerate(values[1:], 1):
        chosen = jnp.where(trailing(soil == index, batch_axes), value, chosen)
    return chosen
