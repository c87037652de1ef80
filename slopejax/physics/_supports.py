"""The forces of supports: what limits them, and how they load the slices."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from slopejax._arrays import Array, trailing
from slopejax_kernels.kronecker import product

HOLDS = "supports"
"""The key under which a realisation's `Holds` ride with its actions."""
UNLIMITED = 1e30
"""A limit that does not apply. It is finite, so that a difference of two has a derivative."""
_LEAST_TAN_PHI = 1e-4
"""Ito and Matsui's formula divides by tan(phi). At this it is within 0.1% of its limit for clay."""


class Holds(NamedTuple):
    """What each line can hold in a realisation, per unit length of slope; samples are on a last axis.

    `grip` has a row for each node of each line: the grip between the head and that node. `plate` adds
    to it, and `whole_grip` less it lies toward the tip.
    """

    capacity: Array
    plate: Array
    whole_grip: Array
    grip: Array


class Crossings(eqx.Module):
    """Where one surface crosses each line: on the slice `slice`, a `share` of the way from a `node`
    to the next. A unit of its force adds `vertical`, `horizontal` and `moment` to that slice, as
    `Forces` has them; all are 0 for a line that does not hold the mass.
    """

    line: Int[Array, " lines"]
    slice: Int[Array, " lines"]
    node: Int[Array, " lines"]
    share: Float[Array, " lines"]
    vertical: Float[Array, " lines"]
    horizontal: Float[Array, " lines"]
    moment: Float[Array, " lines"]
    is_passive: Bool[Array, " lines"]
    x: Float[Array, " lines"]
    y: Float[Array, " lines"]


def limits_at(
    holds: Holds, crossings: Crossings, read: object = None
) -> tuple[Array, Array, Array]:
    """Each line's capacity, and what it holds toward its head and toward its tip.

    `read(table, index)` takes rows of a table, where plain indexing would be slower.
    """
    rows = read if callable(read) else lambda table, index: table[index]
    before = rows(holds.grip, crossings.node)
    after = rows(holds.grip, crossings.node + 1)
    grip = before + trailing(crossings.share, before.ndim - crossings.share.ndim) * (after - before)
    capacity, plate, whole = (rows(table, crossings.line) for table in holds[:3])
    return capacity, plate + grip, whole - grip


def force_at(holds: Holds, crossings: Crossings, read: object = None) -> Array:
    capacity, toward_head, toward_tip = limits_at(holds, crossings, read)
    return jnp.minimum(capacity, jnp.minimum(toward_head, toward_tip))


class Restraint(NamedTuple):
    """What some supports add to each slice, with the signs of `Forces`."""

    vertical: Array
    horizontal: Array
    moment: Array

    def over(self, reduction: Array) -> "Restraint":
        return Restraint(*(part / reduction for part in self))


def restraints(
    actions: Mapping[str, Array], crossings: Crossings, slices: int
) -> tuple[Restraint, Restraint]:
    """Of the active supports, and of the passive ones at full strength."""
    force = force_at(actions[HOLDS], crossings)
    on_slice = jnp.arange(slices, dtype=jnp.int32)[:, None] == crossings.slice[None]
    units = Restraint(crossings.vertical, crossings.horizontal, crossings.moment)

    def of_those(chosen: Array) -> Restraint:
        return jax.tree.map(
            lambda unit: product(jnp.where(on_slice & chosen[None], unit[None], 0), force), units
        )

    return of_those(~crossings.is_passive), of_those(crossings.is_passive)


def flow_pressure(
    cohesion: Array, tan_phi: Array, stress: Array, spacing: Array, diameter: Array
) -> Array:
    """The force on a unit length of one pile, from soil that flows past a row (Ito & Matsui 1975, Eq. 13).

    `stress` is the vertical one. The terms are grouped so that phi = 0 gives their Eq. 23.
    """
    tan_phi = jnp.maximum(tan_phi, _LEAST_TAN_PHI)
    gap = spacing - diameter
    root = tan_phi + jnp.sqrt(1 + tan_phi**2)
    flow_number = root**2
    power = root * tan_phi + 2 * root * tan_phi  # N - 1 is 2 sqrt(N) tan(phi).
    spread = 2 * tan_phi + 2 * root + 1 / root
    wedge = jnp.tan(math.pi / 8 + jnp.arctan(tan_phi) / 4)
    squeezing = jnp.expm1(diameter / gap * flow_number * tan_phi * wedge)
    narrowing = jnp.expm1(power * jnp.log(spacing / gap))
    by_cohesion = (
        spacing * (1 + narrowing) * (squeezing / (flow_number * tan_phi) - 2 / root)
        + spacing * spread * narrowing / power
        + 2 * gap / root
    )
    by_stress = (spacing * (1 + narrowing) * (1 + squeezing) - gap) / flow_number
    return cohesion * by_cohesion + stress * by_stress
