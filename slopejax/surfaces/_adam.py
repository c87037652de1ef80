"""The loop that every descent on a shape shares: Adam (Kingma & Ba 2015), keeping the best point met."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax

from slopejax._arrays import Array

Point = TypeVar("Point")
Memory = TypeVar("Memory")


class Descent(NamedTuple, Generic[Point]):
    """The `best` point met, its score, and the score of the start."""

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
    """Take `steps` from a point. The memory is whatever else the two functions carry along.

    `evaluate(point, memory)` gives the gradient and the score, which is inf where the point is not
    admissible. `advance(point, move, count, memory)` takes step number `count` against Adam's `move`,
    of about unit size. `decay` holds the rates of Adam's two moments.
    """
    adam = optax.scale_by_adam(*decay)

    def step(count: Array, carried: tuple[Point, Memory, optax.OptState, Descent[Point]]) -> object:
        point, memory, moments, (best, least, first) = carried
        gradient, score, memory = evaluate(point, memory)
        best = jax.tree.map(lambda new, old: jnp.where(score < least, new, old), point, best)
        move, moments = adam.update(gradient, moments)
        found = Descent(best, jnp.minimum(score, least), jnp.where(count == 0, score, first))
        return *advance(point, move, count, memory), moments, found

    unknown = jnp.asarray(jnp.inf, jax.tree.leaves(start[0])[0].dtype)
    carried = *start, adam.init(start[0]), Descent(start[0], unknown, unknown)
    return jax.lax.fori_loop(0, steps, step, carried)[-1]
