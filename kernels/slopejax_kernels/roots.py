"""The factor of safety as the root of a margin.

The three root finders, two here and one in `newton`, are our own because each answers more than a
root. A slope may have F = 0, F = inf or no admissible F, and a tile must carry those on as values,
each sample for itself. Optimistix has no Newton's method within a bracket, and confines a step only
to a box. They stay three because their margins differ: one is cheap to differentiate, one is so
dear that only secants pay, and one has a second unknown.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

_LOG_SPAN = 14.0
"""F is sought within about a million times its start; beyond that it counts as 0 or inf."""
_MOST_STEPS = 100
"""Enough to halve that span down to the rounding of float64, after Newton has been given up."""
_MOST_NEWTON_STEPS = 20
"""It needs about five. After this many it is circling, and bisection takes over."""
_MOST_SECANTS = 25
"""A smooth margin needs about five, and a poor guess one more for each factor of two."""
_NO_STRENGTH = 1e6
"""A mass that fails at this many times its strength has F = 0."""


def _bracketed_newton(residual: Callable[[Array], Array], start: Array, span: float) -> Array:
    """Root of a decreasing function in +-span, the nearer end if none, NaN on failure."""
    tolerance = jnp.finfo(start.dtype).eps ** 0.75

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, _, count = state
        value, slope = jax.jvp(residual, (x,), (jnp.ones_like(x),))
        low = jnp.where(value > 0, x, low)
        high = jnp.where(value > 0, high, x)
        # Newton's step in exp(-x), in which a margin is nearly linear.
        newton = x - jnp.log1p(value / slope)
        trusted = (newton >= low) & (newton <= high) & (count < _MOST_NEWTON_STEPS)
        after = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(trusted, newton, (low + high) / 2))
        return after, low, high, jnp.abs(after - x), count + 1

    def unsettled(state: tuple[Array, ...]) -> Array:
        return (state[3] > tolerance) & (state[4] < _MOST_STEPS)

    end = jnp.full_like(start, span)
    # Within a narrow span only the root near the start is wanted, whatever the signs at the ends.
    wide = span == _LOG_SPAN
    never = wide and residual(end) >= 0
    always = wide and residual(-end) < 0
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


def secant_factor(margin: Callable[[Array], Array], guess: Array) -> tuple[Array, Array, Array]:
    """The same root without derivatives, by secants in 1 / F, in which a margin is nearly linear.

    Returns the last F, whether it is a root, and whether no strength would hold the mass.
    """
    guess = jnp.clip(jnp.nan_to_num(guess, nan=1), 1e-3, 1e3)
    tolerance = jnp.finfo(guess.dtype).eps ** 0.6

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, last, before, slope, count = state
        value = margin(1 / x)
        secant = (value - before) / jnp.where(x == last, 1, x - last)
        is_sound = (count > 0) & (secant > 0) & (jnp.abs(x - last) > 1e-4 * x)
        slope = jnp.where(is_sound, secant, slope)
        return jnp.clip(x - value / slope, x / 2, 2 * x), x, value, slope, count + 1

    def unsettled(state: tuple[Array, ...]) -> Array:
        x, _, value, _, count = state
        return (jnp.abs(value) > tolerance) & (count < _MOST_SECANTS) & (x < _NO_STRENGTH)

    start: tuple[Array, ...] = 1 / guess, 1 / guess, jnp.ones_like(guess), guess, jnp.int32(0)
    x, _, value, _, _ = lax.while_loop(unsettled, improve, start)
    return 1 / x, jnp.abs(value) <= tolerance, x >= _NO_STRENGTH
