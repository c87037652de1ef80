"""Random weights, loads and water, for a method whose driving sum is linear in the forces.

The sum is then worked out once for a unit of each cause, and a sweep only scales those parts. The
thrust of standing water is no multiple of the water's rise, so it is tabulated.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, take
from slopejax.execution._compile import compiled
from slopejax.physics._forces import Forces
from slopejax.physics._pore_pressure import RISE
from slopejax.site._lines import count_passed
from slopejax.site._realisation import SoilState
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.stability.slices._loaded import slice_forces
from slopejax.stability.slices._slice_method import BishopForm
from slopejax.surfaces._slicing import Slices

_DEVIATIONS = np.linspace(-8, 8, 257)
"""Where the rise is tabulated, in standard deviations. A parabola through three of them is read. A line
through two would err by 0.06% of the driving sum of a small mass at the water's edge."""


class UnitEffects(eqx.Module):
    """Of each surface: the method's coefficients under no force, and what a unit of effective force
    adds to those of tan(phi). Then its driving sum under a unit of each slice's overburden, of that
    times each action that scales it, and of each load; and with none of those, at each rise.
    """

    of_slices: Any
    by_effective: Float[Array, "surfaces slices"]
    by_weight: Float[Array, "surfaces slices"]
    by_scaled_weight: dict[str, Float[Array, "surfaces slices"]]
    by_load: dict[str, Float[Array, " surfaces"]]
    by_rise: Float[Array, "surfaces rises"]


def _level_keys(site: Site) -> list[str]:
    """Of the actions that lift standing water."""
    water = site.section.soil_water
    return [RISE] if water is None or not water.pond_keys else list(water.pond_keys)


def has_unit_effects(site: Site) -> bool:
    """Whether every source is linear in its actions, but for one that lifts the water."""
    sources = site.section.force_sources
    water = site.section.soil_water
    if len(_level_keys(site)) > 1 or (water is not None and water.has_random_weight):
        return False
    return all(each.is_linear and each.tabulated in (None, RISE) for each in sources)


def _rises(site: Site, dtype: Any) -> Array:
    """The rises of the water that are tabulated, in order: one, unless it is random."""
    if (key := _level_keys(site)[0]) not in site.actions.marginals:
        return jnp.zeros(1, dtype)
    marginal = site.actions.marginals[key]
    mean, sd = marginal.moments(0.0, 0.0)
    if marginal.shape is None:
        return jnp.asarray(mean, dtype)[None]
    return marginal.shape.from_normal(jnp.asarray(_DEVIATIONS, dtype), mean, sd)


@compiled
def unit_effects(method: BishopForm, site: Site, slices: Slices) -> UnitEffects:
    rises = _rises(site, slices.width.dtype)
    (level,) = _level_keys(site)
    calm = dict.fromkeys([*site.actions.marginals, level], 0 * rises[0])
    sources = site.section.force_sources
    scaling = {key for source in sources if source.scales_with_weight for key in source.actions}
    loads = {key for source in sources for key in source.actions} - scaling - {level}

    def of_surface(one: Slices) -> UnitEffects:
        none = jnp.zeros_like(one.width)

        def driving(overburden_ratio: Array, actions: dict[str, Array]) -> Array:
            forces = slice_forces(site.section, one, overburden_ratio, none, calm | actions)
            return method._coefficients(one, forces)[1]

        unloaded, loaded = (
            method._coefficients(one, Forces(none + k, *[none] * 7))[0] for k in (0, 1)
        )
        by_weight = jax.grad(driving)(none, {})
        return UnitEffects(
            unloaded,
            loaded[1] - unloaded[1],
            by_weight,
            {key: jax.grad(driving)(none, {key: 1.0}) - by_weight for key in scaling},
            jax.grad(driving, 1)(none, {key: calm[key] for key in loads}),
            jax.vmap(lambda rise: driving(none, {level: rise}))(rises),
        )

    return jax.lax.map(of_surface, slices)


def slice_effects(
    section: Section, one: Slices, soil: SoilState, actions: dict[str, Array], *units: Array
) -> tuple[Array, Array]:
    """For one slice in a tile: its effective force, and its overburden's part of the driving sum."""
    by_weight, by_scaled_weight = units
    forces = slice_forces(section, take(one, None), soil.overburden_ratio, soil.ru, actions)
    by_weight = sum((actions[key] * unit for key, unit in by_scaled_weight.items()), by_weight)
    return forces.effective, by_weight * soil.overburden_ratio


def _parabola_weights(x: Array, first: Array, second: Array, third: Array) -> Array:
    """Return the multiples of a function's two steps between three points that give its change up to x.

    This is Newton's form of the parabola. It becomes a line where x lies outside the points, or where
    two of them coincide, as they do near the bound of a distribution.
    """
    steps = jnp.stack([second - first, third - second])
    is_curved = (steps > 0).all(axis=0) & (x >= first) & (x <= third)
    steps = jnp.where(steps > 0, steps, jnp.inf)
    bend = jnp.where(is_curved, (x - first) * (x - second) / steps.sum(axis=0), 0)
    return jnp.stack([x - first - bend, bend]) / steps


class Surcharge:
    """The part of a surface's driving sum that is not the soil's own weight, in a tile."""

    def __init__(self, site: Site, actions: dict[str, Array], dtype: Any) -> None:
        self.actions = actions
        self.place = jnp.zeros(1, jnp.int32)
        self.weights = jnp.zeros((2, 1), dtype)
        rises = _rises(site, dtype)
        if len(rises) > 1:
            rise = actions[_level_keys(site)[0]]
            self.place = jnp.clip(count_passed(rises, rise) - 1, 0, len(rises) - 3)
            self.weights = _parabola_weights(rise, *(rises[self.place + k] for k in range(3)))

    def __call__(self, by_load: dict[str, Array], by_rise: Array) -> Array:
        first, second, third = (
            by_rise[jnp.minimum(self.place + k, len(by_rise) - 1)] for k in range(3)
        )
        water = first + self.weights[0] * (second - first) + self.weights[1] * (third - second)
        return sum((self.actions[key] * unit for key, unit in by_load.items()), water)
