"""The forces of supports, such as nails, anchors and piles: their limits, and how they load slices.

Each support is one or more lines from a head to a tip. A line's grip is the resistance that it
gains from the soil along its length. Where a slip surface crosses a line, the force is the least of
the line's capacity, its resistance on the side of the head, and its resistance on the side of the
tip.
"""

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
"""The key under which a realisation's `Holds` are kept among its actions."""
UNLIMITED = 1e30
"""The value of a limit that does not apply. It is finite, so that a difference of two limits has a
derivative."""
_LEAST_TAN_PHI = 1e-4
"""The least tan(phi) in Ito and Matsui's formula, which divides by it. At this value the formula is
within 0.1% of its limit for clay."""


class Holds(NamedTuple):
    """The forces that each line can resist in a realisation, per unit length of slope.

    Any samples lie on a last axis.

    Attributes:
        capacity: The strength of each line itself.
        plate: The resistance at each line's head, which adds to the grip on that side.
        whole_grip: The grip of each whole line. Less `grip`, it is the grip on the side of the tip.
        grip: The grip between the head and a node, with a row for each node of each line.
    """

    capacity: Array
    plate: Array
    whole_grip: Array
    grip: Array


class Crossings(eqx.Module):
    """The places where one slip surface crosses the lines of the supports.

    `vertical`, `horizontal` and `moment` have the signs of `Forces`, and are all 0 for a line that
    does not hold the mass.

    Attributes:
        line: The index of each line in `Holds`.
        slice: The slice whose base the line crosses.
        node: The row in `Holds.grip` of the node before the crossing.
        share: How far the crossing lies from that node toward the next, from 0 to 1.
        vertical: The vertical force on the slice from a unit force in the line.
        horizontal: The horizontal force on the slice from a unit force in the line.
        moment: The moment on the slice from a unit force in the line.
        is_passive: Whether the line's force is divided by F, as the soil's strength is.
        x: The horizontal coordinate of the crossing.
        y: The elevation of the crossing.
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
    """Return each line's capacity, and its resistances toward its head and toward its tip.

    The resistances are those on either side of the crossing. A caller may pass `read(table, index)`
    to take the rows of a table, where plain indexing would be slower.
    """
    rows = read if callable(read) else lambda table, index: table[index]
    before = rows(holds.grip, crossings.node)
    after = rows(holds.grip, crossings.node + 1)
    grip = before + trailing(crossings.share, before.ndim - crossings.share.ndim) * (after - before)
    capacity, plate, whole = (rows(table, crossings.line) for table in holds[:3])
    return capacity, plate + grip, whole - grip


def force_at(holds: Holds, crossings: Crossings, read: object = None) -> Array:
    """Return the force in each line at its crossing, which is the least of its three limits."""
    capacity, toward_head, toward_tip = limits_at(holds, crossings, read)
    return jnp.minimum(capacity, jnp.minimum(toward_head, toward_tip))


class Restraint(NamedTuple):
    """The forces that some supports add to each slice, with the signs of `Forces`."""

    vertical: Array
    horizontal: Array
    moment: Array

    def over(self, reduction: Array) -> "Restraint":
        """Return these forces divided by `reduction`, such as the factor of safety."""
        return Restraint(*(component / reduction for component in self))


def restraints(
    actions: Mapping[str, Array], crossings: Crossings, slices: int
) -> tuple[Restraint, Restraint]:
    """Return the restraint of the active supports, and that of the passive ones at full strength.

    `slices` is the number of slices.
    """
    force = force_at(actions[HOLDS], crossings)
    on_slice = jnp.arange(slices, dtype=jnp.int32)[:, None] == crossings.slice[None]
    unit_forces = Restraint(crossings.vertical, crossings.horizontal, crossings.moment)

    def restraint_of(is_included: Array) -> Restraint:
        return jax.tree.map(
            lambda unit: product(jnp.where(on_slice & is_included[None], unit[None], 0), force),
            unit_forces,
        )

    return restraint_of(~crossings.is_passive), restraint_of(crossings.is_passive)


def flow_pressure(
    cohesion: Array, tan_phi: Array, stress: Array, spacing: Array, diameter: Array
) -> Array:
    """Return the force on a unit length of one pile, from soil that flows past a row of piles.

    It is Eq. 13 of Ito & Matsui (1975), with the terms grouped so that phi = 0 gives their Eq. 23.
    `stress` is the vertical stress, and `spacing` is measured between the centres of the piles.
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
