"""The factor of safety as the root of a margin, with implicit derivatives."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

_LOG_SPAN = 14.0
_MOST_STEPS = 100


def _bracketed_newton(residual: Callable[[Array], Array], start: Array, span: float) -> Array:
    """Root of a decreasing function in +-span, the nearer end if none, NaN on failure."""
    tolerance = jnp.finfo(start.dtype).eps ** 0.75

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, _, count = state
        value, slope = jax.jvp(residual, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value > 0, x, low), jnp.where(value > 0, high, x)
        # Newton's step in exp(-x), in which a margin is nearly linear.
        newton = x - jnp.log1p(value / slope)
        trusted = (newton >= low) & (newton <= high) & (count < 20)
        after = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(trusted, newton, (low + high) / 2))
        return after, low, high, jnp.abs(after - x), count + 1

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[3] > tolerance) & (state[4] < _MOST_STEPS)

    end = jnp.full_like(start, span)
    # Within a narrow span only the root near the start is wanted, whatever the signs at the ends.
    wide = span == _LOG_SPAN
    never, always = wide and residual(end) >= 0, wide and residual(-end) < 0
    step = jnp.where(never | always, 0, end)
    state: tuple[Array, ...] = start, -end, end, step, jnp.int32(0)
    x, _, _, step, _ = lax.while_loop(unsettled, improve, state)
    return jnp.where(never, end, jnp.where(always, -end, jnp.where(step > tolerance, jnp.nan, x)))


def reduction_factor(
    margin: Callable[[Array], Array], start: Array, span: float = _LOG_SPAN
) -> Array:
    """The F at which `margin(F)`, positive for small F and negative for large F, is zero.

    It is inf where nothing drives the mass and 0 where no strength holds it. With a `span` it is
    sought within a factor exp(span) of `start`, and the caller must check that it is a root.
    Derivatives of every order come from the implicit function theorem, and are zero at those ends.
    """

    def divide(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope == 0, 1, slope)

    solve = partial(_bracketed_newton, span=span)
    root = lax.custom_root(lambda x: margin(start * jnp.exp(x)), 0 * start, solve, divide)
    return jnp.where(root >= span, jnp.inf, jnp.where(root <= -span, 0, start * jnp.exp(root)))
