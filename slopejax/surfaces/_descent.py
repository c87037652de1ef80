"""Gradient descent on the shapes of convex surfaces, with which the noncircular search lowers F."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.surfaces._adam import adam_descent
from slopejax.surfaces._convex import Convex, Shape
from slopejax.surfaces._surfaces import FactorIn

_BEND_RATE = 0.3
"""The first step in the logarithm of a bend. It changes the bend by about a third."""
_END_RATE = 0.02
"""The first step of an end, as a share of the surface's span."""
_LAST_RATE = 0.005
"""The share of the first rates that is left at the last step, so that a shape still moves."""
_BENDS = (-9, 3)
"""The limits on the logarithm of a bend, which range from straight to a sharp corner."""
_PENALTY = 20.0
"""The weight of the penalty on an inadmissible shape. It outweighs any fall in ln F that leaving
the section could bring.
"""
_DECAY = (0.8, 0.95)
"""The decay rates of Adam's moments. They forget sooner than usual, as a descent has only tens of steps."""

Free = tuple[Array, Array]
"""The variables that a descent changes, which are the ends and the bends of a shape."""


class _LastSolved(NamedTuple):
    """The last shape that had a solution, and whether that is the current shape."""

    free: Free
    is_current: Array


@partial(compiled, large=True)
def descend(
    factor_in: FactorIn,
    family: Convex,
    shapes: Shape,
    u: Array,
    steps: Array,
) -> tuple[Shape, Array, Array]:
    """Lower F of each shape by Adam with a falling rate. Each shape has one column of the inputs `u`.

    Returns the best admissible shape that each descent visited, its F, and the F at the start.
    After a step onto a surface with no solution, the descent moves back toward the last one that
    had a solution.
    """

    def descend_one(start: Shape, u: Array) -> tuple[Shape, Array, Array]:
        factor = factor_in(u)

        def loss(free: tuple[Array, Array]) -> tuple[Array, Array]:
            """Return ln F plus the penalty, and the score, which is F or else inf if inadmissible."""
            path, excess = family.path(Shape(*free, start.floor))
            safety_factor = factor(path)
            solved = jnp.isfinite(safety_factor) & (safety_factor > 0)
            score = jnp.where(
                excess > 0, jnp.inf, jnp.where(jnp.isnan(safety_factor), jnp.inf, safety_factor)
            )
            penalised = jnp.log(jnp.where(solved, safety_factor, 1)) + _PENALTY * excess
            return jnp.where(solved, penalised, jnp.nan), score

        def evaluate(free: Free, last: _LastSolved) -> tuple[Free, Array, _LastSolved]:
            (value, score), gradient = jax.value_and_grad(loss, has_aux=True)(free)
            is_solved = jnp.isfinite(value + gradient[0].sum() + gradient[1].sum())
            last_solved = jax.tree.map(
                lambda new, old: jnp.where(is_solved, new, old), free, last.free
            )
            gradient = jax.tree.map(
                lambda derivative: jnp.where(is_solved, derivative, 0), gradient
            )
            return gradient, score, _LastSolved(last_solved, is_solved)

        def advance(
            free: Free, move: Free, count: Array, last: _LastSolved
        ) -> tuple[Free, _LastSolved]:
            (ends, bends) = free
            rate = jnp.cos(jnp.pi / 2 * count / steps) ** 2 + _LAST_RATE
            ends = ends - rate * _END_RATE * jnp.abs(ends[1] - ends[0]) * move[0]
            ahead = (
                jnp.clip(ends, *family.reach.T),
                jnp.clip(bends - rate * _BEND_RATE * move[1], *_BENDS),
            )
            back = jax.tree.map(lambda here, solved: (here + 3 * solved) / 4, free, last.free)
            return jax.tree.map(partial(jnp.where, last.is_current), ahead, back), last

        free = start.ends, start.bends
        descent = adam_descent(
            evaluate, advance, (free, _LastSolved(free, jnp.bool(True))), steps, _DECAY
        )
        return Shape(descent.best[0], descent.best[1], start.floor), descent.least, descent.first

    return jax.vmap(descend_one, (0, 1))(shapes, u)
