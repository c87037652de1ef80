"""Random weights, loads and water, for a method whose driving sum is linear in the forces.

The sum is worked out once for a unit of each cause, and sampling only scales those parts. The
thrust of standing water is not proportional to the water's rise, so it is tabulated instead.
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
"""The standard normals at which the water's rise is tabulated. The table is read by a parabola
through three points, since a line through two would err by 0.06% of the driving sum of a small mass
at the water's edge."""


class UnitEffects(eqx.Module):
    """What a unit of each cause does to each surface of a set.

    Attributes:
        of_slices: The method's coefficients for each slice under no force.
        by_effective: What a unit of effective force adds to the slice's coefficient of tan(phi).
        by_weight: The driving sum under a unit of each slice's overburden ratio.
        by_scaled_weight: What is added to that by a unit of each action that scales with weight.
        by_load: The driving sum under a unit of each load.
        by_rise: The driving sum under none of those, at each tabulated rise of the water.
    """

    of_slices: Any
    by_effective: Float[Array, "surfaces slices"]
    by_weight: Float[Array, "surfaces slices"]
    by_scaled_weight: dict[str, Float[Array, "surfaces slices"]]
    by_load: dict[str, Float[Array, " surfaces"]]
    by_rise: Float[Array, "surfaces rises"]


def _level_keys(site: Site) -> list[str]:
    """Return the keys of the actions that raise the level of standing water."""
    water = site.section.soil_water
    return [RISE] if water is None or not water.pond_keys else list(water.pond_keys)


def has_unit_effects(site: Site, has_bar: bool) -> bool:
    """Return whether every source of force is linear in its actions, apart from one rise of the water.

    On a surface that `has_bar`, pore pressure drives too, so no other action may change that.
    """
    sources = site.section.force_sources
    water = site.section.soil_water
    if (
        site.of_the_flow
        or len(_level_keys(site)) > 1
        or (water is not None and water.has_random_weight)
    ):
        return False
    if has_bar and water is not None and (water.rising or water.heads is not None):
        return False
    return all(source.is_linear and source.tabulated in (None, RISE) for source in sources)


def _rises(site: Site, dtype: Any) -> Array:
    """Return the rises of the water that are tabulated, in order. There is only one unless it is random."""
    if (key := _level_keys(site)[0]) not in site.actions.marginals:
        return jnp.zeros(1, dtype)
    marginal = site.actions.marginals[key]
    mean, sd = marginal.moments(0.0, 0.0)
    if marginal.shape is None:
        return jnp.asarray(mean, dtype)[None]
    return marginal.shape.from_normal(jnp.asarray(_DEVIATIONS, dtype), mean, sd)


@compiled
def unit_effects(method: BishopForm, site: Site, slices: Slices) -> UnitEffects:
    """Work out the `UnitEffects` of a batch of surfaces, by differentiating the driving sum."""
    rises = _rises(site, slices.width.dtype)
    (level_key,) = _level_keys(site)
    zero_actions = dict.fromkeys([*site.actions.marginals, level_key], 0 * rises[0])
    sources = site.section.force_sources
    scaling_keys = {
        key for source in sources if source.scales_with_weight for key in source.actions
    }
    load_keys = {key for source in sources for key in source.actions} - scaling_keys - {level_key}

    def of_surface(surface: Slices) -> UnitEffects:
        zeros = jnp.zeros_like(surface.width)

        def driving(overburden_ratio: Array, actions: dict[str, Array]) -> Array:
            forces = slice_forces(
                site.section, surface, overburden_ratio, zeros, zero_actions | actions
            )
            return method._coefficients(surface, forces)[1]

        unloaded, loaded = (
            method._coefficients(surface, Forces(zeros + k, *[zeros] * 7))[0] for k in (0, 1)
        )
        by_weight = jax.grad(driving)(zeros, {})
        return UnitEffects(
            unloaded,
            loaded[1] - unloaded[1],
            by_weight,
            {key: jax.grad(driving)(zeros, {key: 1.0}) - by_weight for key in scaling_keys},
            jax.grad(driving, 1)(zeros, {key: zero_actions[key] for key in load_keys}),
            jax.vmap(lambda rise: driving(zeros, {level_key: rise}))(rises),
        )

    return jax.lax.map(of_surface, slices)


def slice_effects(
    section: Section, one_slice: Slices, soil: SoilState, actions: dict[str, Array], *units: Array
) -> tuple[Array, Array]:
    """Return one slice's effective force, and its overburden's part of the driving sum, in each
    sample.

    `units` are that slice's entries of `UnitEffects.by_weight` and `by_scaled_weight`.
    """
    by_weight, by_scaled_weight = units
    forces = slice_forces(section, take(one_slice, None), soil.overburden_ratio, soil.ru, actions)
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
    """The part of a surface's driving sum that comes from loads and standing water, in each sample.

    It finds each sample's place in the table of rises once. It is then called for each surface,
    with that surface's entries of `UnitEffects`.
    """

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
