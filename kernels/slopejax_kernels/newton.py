"""Newton's method for two equations in two unknowns, within an admissible region.

The Morgenstern-Price method uses it to find F and lambda together.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_STEPS = 30
"""The limit on Newton's steps. About five are usual. The rest allow for short steps from a distant
start, and for halvings at the edge of the region."""
_LONGEST = 0.3
"""The longest step in either unknown. A full Newton step may land on a root that is not admissible."""


def _cramer(matrix: Array, vector: Array) -> Array:
    """Solve a 2 by 2 linear system by Cramer's rule. A determinant of 0 is taken as 1."""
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
    """Find a root of `residual` by Newton's method, within the region where `inside` holds.

    The steps are short, and are halved when they would leave that region. Derivatives come from the
    implicit function theorem.

    Returns:
        The root, and whether it was found. If it was not found, or if `wanted` is false, `start`
        comes back in its place.
    """
    tolerance = jnp.finfo(start.dtype).eps ** 0.6

    def solve(function: Callable[[Array], Array], start: Array) -> tuple[Array, Array]:
        def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, step_limit, _, count, was_inside = state
            jacobian, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
            step = -_cramer(jacobian, value)
            step_size = jnp.abs(step).max()
            trial = x + step * jnp.minimum(1, step_limit / jnp.maximum(step_size, tolerance))
            is_inside = inside(trial)
            allowed = is_inside | (~was_inside & jnp.isfinite(step_size))
            step_limit = jnp.where(
                allowed,
                jnp.minimum(2 * step_limit, _LONGEST),
                jnp.minimum(step_limit, step_size) / 2,
            )
            error = step_size + jnp.abs(value).max()
            return (
                jnp.where(allowed, trial, x),
                step_limit,
                error,
                count + 1,
                is_inside | was_inside,
            )

        def should_continue(state: tuple[Array, ...]) -> Array:
            _, step_limit, error, count, _ = state
            return wanted & (error > tolerance) & (count < _MOST_STEPS) & (step_limit > tolerance)

        one = jnp.ones((), start.dtype)
        state: tuple[Array, ...] = start, _LONGEST * one, one, jnp.int32(0), inside(start)
        x, _, error, _, is_inside = lax.while_loop(should_continue, improve, state)
        converged = (error <= 10 * tolerance) & is_inside
        return jnp.where(converged, x, start), converged.astype(start.dtype)

    def solve_linearised(linear: Callable[[Array], Array], value: Array) -> Array:
        return _cramer(jax.vmap(linear, out_axes=1)(jnp.eye(2, dtype=value.dtype)), value)

    root, converged = lax.custom_root(residual, start, solve, solve_linearised, has_aux=True)
    return root, converged > 0
