"""The forces on slices that do not depend on strength: weight, water, loads and earthquake."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array, take
from slopejax.site._section import Section
from slopejax.surfaces._slicing import Slices

KH, KV, RISE = "seismic.kh", "seismic.kv", "water.rise"
"""The keys of the actions that are not loads."""


class Forces(eqx.Module):
    """On each slice, per unit length of slope.

    `vertical` is downward and `horizontal` is toward the toe. `moment` is about the middle of the
    base, positive if it drives. `uplift` is pore pressure times width. `ponded` and `pond_thrust`
    are the parts of the two forces that come from standing water, and `weight` is the soil's own.
    `side_water` is the part of the thrust on the crest side that standing water carries.
    """

    vertical: Float[Array, " slices"]
    horizontal: Float[Array, " slices"]
    moment: Float[Array, " slices"]
    uplift: Float[Array, " slices"]
    ponded: Float[Array, " slices"]
    pond_thrust: Float[Array, " slices"]
    weight: Float[Array, " slices"]
    side_water: Float[Array, " slices"]

    @property
    def buoyancy(self) -> Array:
        """The net push of `side_water` on each slice, toward the toe."""
        return jnp.diff(self.side_water, axis=0, prepend=0)

    @property
    def effective(self) -> Array:
        """The vertical force less the uplift, and never negative."""
        return jnp.maximum(self.vertical - self.uplift, 0)


def water_thrust(level: Array, bottom: Array, top: Array) -> tuple[Array, Array]:
    """Force and moment about y = 0 of water of unit weight 1 on a wall from `bottom` to `top`.

    They are the integrals of (level - y)+ and y (level - y)+, and change sign with top - bottom.
    """
    low, high = jnp.minimum(bottom, level), jnp.minimum(top, level)
    middle, span = (low + high) / 2, high - low
    return span * (level - middle), span * (middle * (level - middle) - span**2 / 12)


def _submerged_thrust(slices: Slices, rise: Array) -> Array:
    """Water's thrust on each crest side, times the share of the mass's height that is submerged.

    Interslice shear is tied to the thrust less this, so deep water acts as buoyancy alone, while
    without ponding the usual total thrust is kept. An empty slice repeats the one before it.
    """
    top = slices.height - slices.arm_y
    submerged = (slices.head - slices.height)[:1] + rise
    share = jnp.clip(submerged / jnp.maximum(top.max(axis=0, keepdims=True) - top[:1], 1e-9), 0, 1)
    filled = slices.width.ravel() > 0
    last_filled = jax.lax.cummax(jnp.where(filled, jnp.arange(len(filled), dtype=jnp.int32), 0))
    head, foot, crest_side = take((slices.head, slices.rise / 2, slices.crest_side), last_filled)
    return share * water_thrust(head + rise, foot, crest_side)[0]


def slice_forces(
    section: Section, slices: Slices, weight: Array, ru: Array, actions: dict[str, Array]
) -> Forces:
    """The forces where the overburden is `weight` times the mean: in one realisation, or a tile."""
    weight, water = slices.weight * weight, section.water_unit_weight
    kh, kv = actions.get(KH, 0.0), actions.get(KV, 0.0)
    vertical, horizontal, moment = (
        (1 - kv) * weight,
        kh * weight,
        -kh * weight * slices.weight_height,
    )
    uplift, ponded, pond_thrust = ru * weight, jnp.zeros_like(weight), jnp.zeros_like(weight)

    keys = [f"load.{k}.pressure" for k in range(len(section.loads))]
    keys += [f"line_load.{k}.force" for k in range(len(section.line_loads))]
    for k, key in enumerate(keys):
        down, outward, turning = (
            actions[key] * unit for unit in jnp.unstack(slices.loads[:, k], axis=1)
        )
        vertical, horizontal, moment = vertical + down, horizontal + outward, moment + turning

    foot, side_water = slices.rise / 2, jnp.zeros_like(weight)
    crack_level = foot if section.crack is None else foot + section.crack[1]
    if section.table is not None:
        head = slices.head + actions[RISE]
        uplift = uplift + water * slices.width * jnp.maximum(head, 0)
        ponded = water * slices.width * jnp.maximum(head - slices.height, 0)
        force, turning = water_thrust(head, slices.toe_side, slices.crest_side)
        pond_thrust, moment = -water * force, moment + water * turning
        side_water = water * _submerged_thrust(slices, actions[RISE])
        crack_level = jnp.where(head > slices.crest_side, head, crack_level)
    if section.crack is not None or section.table is not None:
        force, turning = water_thrust(crack_level, foot, slices.crest_side)
        horizontal = horizontal + water * slices.cracked * force
        moment = moment - water * slices.cracked * turning
    return Forces(
        vertical + ponded,
        horizontal + pond_thrust,
        moment,
        uplift,
        ponded,
        pond_thrust,
        weight,
        side_water,
    )
