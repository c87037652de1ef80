"""Supports, for a method whose sums are linear in the forces: each crossing adds a term of its own."""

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
    """For a unit force at each crossing: the method's coefficients `of_slice`, and the driving sum.

    `row` and `geometry` are those of the slice that it acts on.
    """

    crossings: Crossings
    of_slice: Any
    driving: Float[Array, "surfaces lines"]
    row: Array
    geometry: Slices | None


def without_crossings(slices: Slices) -> Slices:
    """Every array of which runs over slices."""
    return replace(slices, crossings=None)


def compact_crossings(crossings: Crossings, places: Array, kind: object) -> Crossings:
    """For surfaces whose slices have moved to new `places`; without most lines that none needs.

    `kind` is that of their site.
    """
    is_idle = (crossings.vertical == 0) & (crossings.horizontal == 0)
    count = size_for((kind, "crossings"), max(int((~is_idle).sum(axis=1).max()), 1), 1)
    surfaces = np.arange(len(places))[:, None]
    moved = np.where(is_idle, 0, places[surfaces, crossings.slice]).astype(np.int32)
    order = np.argsort(is_idle, axis=1, kind="stable")[:, :count]
    return take(replace(crossings, slice=moved), (surfaces, order))


@compiled
def support_effects(method: BishopForm, slices: Slices, row_of: Array) -> SupportEffects:
    def of_surface(one: Slices, rows: Array) -> SupportEffects:
        crossings = one.crossings
        none = jnp.zeros_like(one.width)
        assert crossings is not None

        def coefficients(restraint: Restraint) -> tuple[Any, Any]:
            return method._coefficients(one, Forces.of_soil(none, none).restrained(*restraint))

        idle = Restraint(none, none, none)
        on = crossings.slice
        (_, unloaded, tan, floor), _ = coefficients(idle)
        by_vertical = coefficients(Restraint(none + 1, none, none))[0][1] - unloaded
        by = take(jax.grad(lambda restraint: coefficients(restraint)[1])(idle), on)
        driving = (
            by.vertical * crossings.vertical
            + by.horizontal * crossings.horizontal
            + by.moment * crossings.moment
        )
        of_slice = none[on], by_vertical[on] * crossings.vertical, tan[on], floor[on]
        return SupportEffects(
            crossings, of_slice, driving, rows[on], take(without_crossings(one), on)
        )

    return jax.vmap(of_surface)(slices, row_of)
