"""The effects of supports, for a method whose sums are linear in the forces.

Each place where a support crosses a surface then adds a separate term to the sums.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, take
from slopejax.execution._compile import compiled
from slopejax.execution._sizes import size_for
from slopejax.physics._forces import Forces
from slopejax.physics._supports import Crossings, Restraint
from slopejax.stability.slices._slice_method import BishopForm
from slopejax.surfaces._slicing import Slices


class SupportEffects(eqx.Module):
    """What a unit force at each crossing of a support does to each surface.

    Attributes:
        crossings: Where the supports cross the surfaces, and the direction of their forces.
        of_slice: The method's coefficients for the unit force, in the form of a slice's.
        driving: What the unit force adds to the driving sum.
        row: The row of the slice on which the force acts.
        geometry: That slice itself.
    """

    crossings: Crossings
    of_slice: Any
    driving: Float[Array, "surfaces lines"]
    row: Array
    geometry: Slices | None


def without_crossings(slices: Slices) -> Slices:
    """Return the slices without their crossings, so that every array that is left runs over slices."""
    return replace(slices, crossings=None)


def compact_crossings(crossings: Crossings, places: Array, kind: object) -> Crossings:
    """Renumber the crossings after the slices have moved to new `places`.

    Crossings that carry no force move to the end, and most of those that no surface needs are
    dropped. `kind` is the kind of the site, which names the table for `size_for`.
    """
    is_idle = (crossings.vertical == 0) & (crossings.horizontal == 0)
    count = size_for((kind, "crossings"), max(int((~is_idle).sum(axis=1).max()), 1), 1)
    surfaces = np.arange(len(places))[:, None]
    moved = np.where(is_idle, 0, places[surfaces, crossings.slice]).astype(np.int32)
    order = np.argsort(is_idle, axis=1, kind="stable")[:, :count]
    return take(replace(crossings, slice=moved), (surfaces, order))


@compiled
def support_effects(method: BishopForm, slices: Slices, row_of: Array) -> SupportEffects:
    """Work out the `SupportEffects` of a batch of surfaces."""

    def of_surface(surface: Slices, rows: Array) -> SupportEffects:
        crossings = surface.crossings
        zeros = jnp.zeros_like(surface.width)
        assert crossings is not None

        def coefficients(restraint: Restraint) -> tuple[Any, Any]:
            return method._coefficients(
                surface, Forces.of_soil(zeros, zeros).restrained(*restraint)
            )

        no_restraint = Restraint(zeros, zeros, zeros)
        crossed = crossings.slice
        (_, unloaded, tan, floor), _ = coefficients(no_restraint)
        by_vertical = coefficients(Restraint(zeros + 1, zeros, zeros))[0][1] - unloaded
        gradient = take(
            jax.grad(lambda restraint: coefficients(restraint)[1])(no_restraint), crossed
        )
        driving = (
            gradient.vertical * crossings.vertical
            + gradient.horizontal * crossings.horizontal
            + gradient.moment * crossings.moment
        )
        of_slice = (
            zeros[crossed],
            by_vertical[crossed] * crossings.vertical,
            tan[crossed],
            floor[crossed],
        )
        return SupportEffects(
            crossings, of_slice, driving, rows[crossed], take(without_crossings(surface), crossed)
        )

    return jax.vmap(of_surface)(slices, row_of)
