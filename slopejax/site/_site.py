"""A site: geometry and random properties, read at any point of any realisation."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array, trailing
from slopejax.fields._grid import Stencil
from slopejax.fields._variables import Variables
from slopejax.site._lines import elevation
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

_COLUMN_POINTS = 16


class Realisation(eqx.Module):
    """Each soil's normal fields (cells, *samples), and the scalar actions (*samples) by key.

    A negative load or kh is set to zero, and `clipped` says so.
    """

    normals: tuple[dict[str, Array], ...]
    actions: dict[str, Array]
    clipped: Array
    batch_axes: int = eqx.field(static=True)


class Spot(eqx.Module):
    """Points as one soil sees them: depth, elevation, and the cells of each of its fields."""

    depth: Float[Array, "*points"]
    y: Float[Array, "*points"]
    stencils: dict[str, Stencil]


class Overburden(eqx.Module):
    """Quadrature over the column above some points, for each soil whose weight is random.

    `shares` is each quadrature point's length over the column's mean weight.
    """

    spots: dict[int, Spot]
    shares: dict[int, Float[Array, "*points nodes"]]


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

    def at_mean(self) -> "Site":
        """The site with every property at its mean: nothing is random, and u is empty."""

        def fixed(variables: Variables) -> Variables:
            marginals = {
                name: eqx.tree_at(lambda m: m.shape, marginal, None, is_leaf=lambda x: x is None)
                for name, marginal in variables.marginals.items()
            }
            return Variables(marginals, ())

        return Site(self.section, tuple(map(fixed, self.soils)), fixed(self.actions))

    def realise(self, u: Array) -> Realisation:
        """`u` is shaped (dimension, *samples)."""
        u = jnp.asarray(u)
        if u.shape[:1] != (self.dimension,):
            raise ValueError(f"u has shape {u.shape}; its first axis must be {self.dimension} long")
        normals, start = [], 0
        for soil in self.soils:
            normals.append(soil.normals(u[start : start + soil.dimension]))
            start += soil.dimension
        actions = self.actions.scalars(u[start:])
        clipped = trailing(False, u.ndim - 1)
        for key, drawn in actions.items():
            if key.endswith(("pressure", "force", "kh")):
                actions[key], clipped = jnp.where(drawn < 0, 0, drawn), clipped | (drawn < 0)
        return Realisation(tuple(normals), actions, clipped, u.ndim - 1)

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
        top = elevation(self.section.ground, x)
        spots, shares = {}, {}
        for index, soil in enumerate(self.soils):
            if (field := soil.fields().get("unit_weight")) is None:
                continue
            lower, thickness, soils = (
                jnp.moveaxis(part, 0, -1) for part in self.section.strata.bands(x, y, top)
            )
            count = 1 if field._grid.size == 1 else _COLUMN_POINTS
            steps = (jnp.arange(count, dtype=lower.dtype) + 0.5) / count
            levels = lower[..., None] + thickness[..., None] * steps.reshape(*[1] * lower.ndim, -1)
            levels = levels.reshape(*x.shape, -1)
            spots[index] = self.spot(
                index, jnp.broadcast_to(x[..., None], levels.shape), levels, smooth
            )
            stress = self.column(x, y, top)[0][..., None]
            own = jnp.where(soils == index, thickness, 0) / jnp.where(stress > 0, stress, 1)
            shares[index] = jnp.repeat(own / count, count, axis=-1)
        return Overburden(spots, shares)

    def soil_state(self, soil: int, spot: Spot, above: Overburden, state: Realisation) -> SoilState:
        """The properties at points that all lie in one soil."""
        held, axes = {}, state.batch_axes
        clipped = trailing(jnp.zeros(spot.y.shape, bool), axes)
        for name in sorted(self.soils[soil].marginals.keys() - {"unit_weight"}):
            drawn = self.sampled(soil, name, spot, state)
            held[name] = _held(name, drawn)
            clipped = clipped | (held[name] != drawn)
        weight = trailing(jnp.ones_like(spot.y), axes)
        for index, nodes in above.spots.items():
            drawn = self.sampled(index, "unit_weight", nodes, state)
            mean = self.soils[index].marginals["unit_weight"].moments(nodes.depth, nodes.y)[0]
            share = trailing(above.shares[index], axes)
            excess = _held("unit_weight", drawn) - trailing(jnp.maximum(mean, 0), axes)
            weight = weight + (share * excess).sum(axis=spot.y.ndim)
            clipped = clipped | ((drawn < 0) & (share > 0)).any(axis=spot.y.ndim)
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
