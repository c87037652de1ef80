"""The Adam loop (Kingma & Ba 2015) that every gradient descent on the shape of a surface shares."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax

from slopejax._arrays import Array

Point = TypeVar("Point")
Memory = TypeVar("Memory")


class Descent(NamedTuple, Generic[Point]):
    """The outcome of a descent: the `best` point, its score (`least`) and the start's score (`first`)."""

    best: Point
    least: Array
    first: Array


def adam_descent(
    evaluate: Callable[[Point, Memory], tuple[Point, Array, Memory]],
    advance: Callable[[Point, Point, Array, Memory], tuple[Point, Memory]],
    start: tuple[Point, Memory],
    steps: Array,
    decay: tuple[float, float],
) -> Descent[Point]:
    """Take `steps` steps of Adam, and return the best point that was visited.

    `start` holds the first point and the first memory. The memory is any further state that the two
    functions pass from step to step.

    `evaluate(point, memory)` returns the gradient, the score and the memory. The score is inf where
    the point is not admissible. `advance(point, move, count, memory)` takes step number `count`
    against Adam's `move`, which is of about unit size. `decay` holds the decay rates of Adam's two
    moments.
    """
    adam = optax.scale_by_adam(*decay)

    def step(count: Array, carried: tuple[Point, Memory, optax.OptState, Descent[Point]]) -> object:
        point, memory, moments, (best, least, first) = carried
        gradient, score, memory = evaluate(point, memory)
        best = jax.tree.map(lambda new, old: jnp.where(score < least, new, old), point, best)
        move, moments = adam.update(gradient, moments)
        progress = Descent(best, jnp.minimum(score, least), jnp.where(count == 0, score, first))
        return *advance(point, move, count, memory), moments, progress

    no_score = jnp.asarray(jnp.inf, jax.tree.leaves(start[0])[0].dtype)
    carried = *start, adam.init(start[0]), Descent(start[0], no_score, no_score)
    return jax.lax.fori_loop(0, steps, step, carried)[-1]
