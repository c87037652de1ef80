"""Gradient descent on the shape of convex surfaces."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.surfaces._convex import Convex, Shape
from slopejax.surfaces._surfaces import FactorIn

_BEND_RATE, _END_RATE, _PENALTY = 0.3, 0.02, 20.0


@partial(compiled, large=True)
def descend(
    factor_in: FactorIn,
    family: Convex,
    shapes: Shape,
    u: Array,
    steps: Array,
) -> tuple[Shape, Array, Array]:
    """Lower F of each shape, in its own row of `u`, by Adam with a falling rate.

    Returns the best admissible shape that each met, its F, and the F at the start. A step onto a
    surface with no solution is taken back.
    """
    adam = optax.scale_by_adam(b1=0.8, b2=0.95)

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

        def step(count: Array, state: Any) -> Any:
            free, last, moments, best, least, first = state
            (value, score), gradient = jax.value_and_grad(loss, has_aux=True)(free)
            sound = jnp.isfinite(value + gradient[0].sum() + gradient[1].sum())
            best = jax.tree.map(lambda a, b: jnp.where(score < least, a, b), free, best)
            move, moments = adam.update(
                jax.tree.map(lambda g: jnp.where(sound, g, 0), gradient), moments
            )
            rate = jnp.cos(jnp.pi / 2 * count / steps) ** 2 + 0.005
            ends = free[0] - rate * _END_RATE * jnp.abs(free[0][1] - free[0][0]) * move[0]
            ahead = (
                jnp.clip(ends, *family.reach.T),
                jnp.clip(free[1] - rate * _BEND_RATE * move[1], -9, 3),
            )
            last = jax.tree.map(lambda a, b: jnp.where(sound, a, b), free, last)
            free = jax.tree.map(
                lambda a, b, c: jnp.where(sound, a, (b + 3 * c) / 4), ahead, free, last
            )
            return (
                free,
                last,
                moments,
                best,
                jnp.minimum(score, least),
                jnp.where(count == 0, score, first),
            )

        free, unknown = (start.ends, start.bends), jnp.asarray(jnp.inf, start.ends.dtype)
        state = free, free, adam.init(free), free, unknown, unknown
        *_, best, least, first = jax.lax.fori_loop(0, steps, step, state)
        return Shape(best[0], best[1], start.floor), least, first

    return jax.vmap(one)(shapes, u)
