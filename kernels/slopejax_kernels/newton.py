"""Two equations in two unknowns, within an admissible region, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 30
"""It needs about five. The rest allow for short steps from afar, and for halvings at the region's edge."""
_LONGEST = 0.3
"""The longest step in either unknown; a full Newton step may land on a root that is not admissible."""


def _cramer(matrix: Array, vector: Array) -> Array:
    (a, b), (c, d) = matrix
    determinant = a * d - b * c
    inverse = jnp.array([[d, -b], [-c, a]]) / jnp.where(determinant == 0, 1, determinant)
    return (inverse * vector[None]).sum(axis=1)


def root_of_pair(
    residual: Callable[[Array], Array],
    inside: Callable[[Array], Array],
    start: Array,
    wanted: Array,
) -> tuple[Array, Array]:
    """Newton's method with short steps, halved when they leave the region where `inside` holds.

    Returns the root and whether it was found; the start if not, or if it is not `wanted`.
    Derivatives come from the implicit function theorem.
    """
    tolerance = jnp.finfo(start.dtype).eps ** 0.6

    def solve(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, reach, _, count, was_inside = state
            jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
            step = -_cramer(jacobian, value)
            size = jnp.abs(step).max()
            after = x + step * jnp.minimum(1, reach / jnp.maximum(size, tolerance))
            is_inside = inside(after)
            allowed = is_inside | (~was_inside & jnp.isfinite(size))
            reach = jnp.where(
                allowed, jnp.minimum(2 * reach, _LONGEST), jnp.minimum(reach, size) / 2
            )
            error = size + jnp.abs(value).max()
            return jnp.where(allowed, after, x), reach, error, count + 1, is_inside | was_inside

        def unsettled(state: tuple[Array, ...]) -> Array:
            return (
                wanted & (state[2] > tolerance) & (state[3] < _MOST_STEPS) & (state[1] > tolerance)
            )

        one = jnp.ones((), start.dtype)
        state: tuple[Array, ...] = start, _LONGEST * one, one, jnp.int32(0), inside(start)
        x, _, error, _, is_inside = lax.while_loop(unsettled, improve, state)
        found = (error <= 10 * tolerance) & is_inside
        return jnp.where(found, x, start), found.astype(start.dtype)

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        return _cramer(jax.vmap(linear, out_axes=1)(jnp.eye(2, dtype=value.dtype)), value)

    root, found = lax.custom_root(residual, start, solve, divide, has_aux=True)
    return root, found > 0
