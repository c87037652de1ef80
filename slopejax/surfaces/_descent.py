"""Gradient descent on the shape of convex surfaces."""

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
"""The first step in the logarithm of a bend: it changes by about a third."""
_END_RATE = 0.02
"""The first step of an end, as a share of the surface's span."""
_LAST_RATE = 0.005
"""The share of those rates that is left at the last step, so that it still moves."""
_BENDS = (-9, 3)
"""Limits on the logarithm of a bend: from straight to a sharp corner."""
_PENALTY = 20.0
"""On inadmissibility. It outweighs any fall in ln F that leaving the section could bring."""
_DECAY = (0.8, 0.95)
"""Adam's moments forget sooner than usual, as a descent has only tens of steps."""

Free = tuple[Array, Array]
"""The ends and the bends of a shape."""


class _LastSound(NamedTuple):
    """The last shape that had a solution, and whether the present one has."""

    free: Free
    is_present: Array


@partial(compiled, large=True)
def descend(
    factor_in: FactorIn,
    family: Convex,
    shapes: Shape,
    u: Array,
    steps: Array,
) -> tuple[Shape, Array, Array]:
    """Lower F of each shape, in its own column of the inputs `u`, by Adam with a falling rate.

    Returns the best admissible shape that each met, its F, and the F at the start. A step onto a
    surface with no solution is taken back.
    """

    def one(start: Shape, u: Array) -> tuple[Shape, Array, Array]:
        factor = factor_in(u)

        def loss(free: tuple[Array, Array]) -> tuple[Array, Array]:
            path, excess = family.path(Shape(*free, start.floor))
            found = factor(path)
            solved = jnp.isfinite(found) & (found > 0)
            score = jnp.where(excess > 0, jnp.inf, jnp.where(jnp.isnan(found), jnp.inf, found))
            return jnp.where(
                solved, jnp.log(jnp.where(solved, found, 1)) + _PENALTY * excess, jnp.nan
            ), score

        def evaluate(free: Free, last: _LastSound) -> tuple[Free, Array, _LastSound]:
            (value, score), gradient = jax.value_and_grad(loss, has_aux=True)(free)
            sound = jnp.isfinite(value + gradient[0].sum() + gradient[1].sum())
            kept = jax.tree.map(lambda new, old: jnp.where(sound, new, old), free, last.free)
            gradient = jax.tree.map(lambda part: jnp.where(sound, part, 0), gradient)
            return gradient, score, _LastSound(kept, sound)

        def advance(
            free: Free, move: Free, count: Array, last: _LastSound
        ) -> tuple[Free, _LastSound]:
            (ends, bends) = free
            rate = jnp.cos(jnp.pi / 2 * count / steps) ** 2 + _LAST_RATE
            ends = ends - rate * _END_RATE * jnp.abs(ends[1] - ends[0]) * move[0]
            ahead = (
                jnp.clip(ends, *family.reach.T),
                jnp.clip(bends - rate * _BEND_RATE * move[1], *_BENDS),
            )
            back = jax.tree.map(lambda here, sound: (here + 3 * sound) / 4, free, last.free)
            return jax.tree.map(partial(jnp.where, last.is_present), ahead, back), last

        free = start.ends, start.bends
        found = adam_descent(
            evaluate, advance, (free, _LastSound(free, jnp.bool(True))), steps, _DECAY
        )
        return Shape(found.best[0], found.best[1], start.floor), found.least, found.first

    return jax.vmap(one, (0, 1))(shapes, u)
