"""Root finders for the factor of safety F.

A margin is a function of a trial F. It is positive if the mass holds when its strength is divided
by that F, and negative if it fails, so the factor of safety is its root.

There are three root finders, two here and one in `newton`. They are written here because each must
report more than a root. A slope may have F = 0, F = inf or no admissible F, and a batch must carry
those on as values, separately for each sample. Optimistix has no Newton's method within a bracket,
and confines a step only to a box. The three are separate because their margins differ: one is cheap
to differentiate, one is so costly that only secants pay, and one has a second unknown.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

_LOG_SPAN = 14.0
"""The search range in ln F. F is sought within about a million times its start, and beyond that it
counts as 0 or inf."""
_MOST_STEPS = 100
"""The limit on all steps. It lets bisection narrow the search range to the rounding of float64,
after Newton's method has been given up."""
_MOST_NEWTON_STEPS = 20
"""The limit on Newton's steps. About five are usual, so after this many the method is cycling, and
bisection takes over."""
_MOST_SECANTS = 25
"""The limit on secant steps. A smooth margin needs about five, and a poor guess adds one for each
factor of two by which it is wrong."""
_NO_STRENGTH = 1e6
"""A mass that fails at this many times its strength has F = 0."""


def _bracketed_newton(residual: Callable[[Array], Array], start: Array, span: float) -> Array:
    """Return the root of a decreasing function between -span and span.

    If there is no root in that range, return the nearer end. If the search fails, return NaN.
    """
    tolerance = jnp.finfo(start.dtype).eps ** 0.75

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, _, count = state
        value, slope = jax.jvp(residual, (x,), (jnp.ones_like(x),))
        low = jnp.where(value > 0, x, low)
        high = jnp.where(value > 0, high, x)
        # Take Newton's step in exp(-x), in which a margin is nearly linear.
        newton = x - jnp.log1p(value / slope)
        trusted = (newton >= low) & (newton <= high) & (count < _MOST_NEWTON_STEPS)
        is_nan = jnp.isnan(value)
        newton_or_middle = jnp.where(trusted, newton, (low + high) / 2)
        next_x = jnp.where(is_nan, jnp.nan, newton_or_middle)
        return next_x, low, high, jnp.abs(next_x - x), count + 1

    def should_continue(state: tuple[Array, ...]) -> Array:
        _, _, _, last_step, count = state
        return (last_step > tolerance) & (count < _MOST_STEPS)

    end = jnp.full_like(start, span)
    # Within a narrow span only the root near the start is wanted, whatever the signs at the ends.
    is_wide = span == _LOG_SPAN
    never_fails = is_wide and residual(end) >= 0
    always_fails = is_wide and residual(-end) < 0
    step = jnp.where(never_fails | always_fails, 0, end)
    state: tuple[Array, ...] = start, -end, end, step, jnp.int32(0)
    x, _, _, step, _ = lax.while_loop(should_continue, improve, state)
    return jnp.where(
        never_fails, end, jnp.where(always_fails, -end, jnp.where(step > tolerance, jnp.nan, x))
    )


def reduction_factor(
    margin: Callable[[Array], Array], start: Array, span: float = _LOG_SPAN
) -> Array:
    """Return the F at which `margin(F)` is zero. The margin must fall as F grows.

    F is inf where nothing drives the mass, and 0 where no strength holds it. With a `span`, F is
    sought within a factor exp(span) of `start`, and the caller must check that it is a root.
    Derivatives of every order come from the implicit function theorem, and are zero where F is 0 or
    inf.
    """

    def solve_linearised(linear: Callable[[Array], Array], value: Array) -> Array:
        slope = linear(jnp.ones_like(value))
        return value / jnp.where(slope == 0, 1, slope)

    solve = partial(_bracketed_newton, span=span)
    root = lax.custom_root(lambda x: margin(start * jnp.exp(x)), 0 * start, solve, solve_linearised)
    return jnp.where(root >= span, jnp.inf, jnp.where(root <= -span, 0, start * jnp.exp(root)))


def secant_factor(margin: Callable[[Array], Array], guess: Array) -> tuple[Array, Array, Array]:
    """Find the F at which `margin(F)` is zero, without using derivatives.

    It takes secant steps in 1 / F, in which a margin is nearly linear.

    Returns:
        The last F, whether it is a root, and whether no strength would hold the mass.
    """
    guess = jnp.clip(jnp.nan_to_num(guess, nan=1), 1e-3, 1e3)
    tolerance = jnp.finfo(guess.dtype).eps ** 0.6

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, last_x, last_value, slope, count = state
        value = margin(1 / x)
        secant = (value - last_value) / jnp.where(x == last_x, 1, x - last_x)
        is_reliable = (count > 0) & (secant > 0) & (jnp.abs(x - last_x) > 1e-4 * x)
        slope = jnp.where(is_reliable, secant, slope)
        return jnp.clip(x - value / slope, x / 2, 2 * x), x, value, slope, count + 1

    def should_continue(state: tuple[Array, ...]) -> Array:
        x, _, value, _, count = state
        return (jnp.abs(value) > tolerance) & (count < _MOST_SECANTS) & (x < _NO_STRENGTH)

    start: tuple[Array, ...] = 1 / guess, 1 / guess, jnp.ones_like(guess), guess, jnp.int32(0)
    x, _, value, _, _ = lax.while_loop(should_continue, improve, start)
    return 1 / x, jnp.abs(value) <= tolerance, x >= _NO_STRENGTH
