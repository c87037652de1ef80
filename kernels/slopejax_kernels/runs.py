"""The weakest stretch of a sequence, in time that is linear in its length."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_UNROLL = 8
"""Steps of the scan in one pass of its loop. Each is too small to repay a pass of its own."""
_PASSES = 6
"""Of Dinkelbach's iteration. It converges faster than linearly, and three or four are usual."""


class Run(NamedTuple):
    """The entries from `start` up to, but without, `stop`; and their `value`."""

    value: Array
    start: Array
    stop: Array


def least_sum(values: Array, ends: Array) -> Run:
    """Minimise ends[i] + values[i] + ... + values[j] + ends[j] over i <= j, along the first axis.

    The best run that ends at j either extends the best that ends at j - 1, or starts anew (Kadane's
    recurrence; Bentley 1984). A NaN anywhere gives NaN.
    """

    def step(runs: tuple[Run, Run], entry: tuple[Array, ...]) -> tuple[tuple[Run, Run], None]:
        (open_, best) = runs
        (value, end, j) = entry
        start = jnp.where(end < open_.value, j, open_.start)
        open_ = Run(jnp.minimum(open_.value, end) + value, start, open_.stop)
        is_better = (closed := open_.value + end) < best.value
        bounds = jnp.where(is_better, start, best.start), jnp.where(is_better, j + 1, best.stop)
        return (open_, Run(jnp.minimum(best.value, closed), *bounds)), None

    first = jnp.zeros(values.shape[1:], jnp.int32)
    none = Run(jnp.full_like(values[0], jnp.inf), first, first + 1)
    entries = values, ends, jnp.arange(len(values), dtype=jnp.int32)
    return lax.scan(step, (none, none), entries, unroll=_UNROLL)[0][1]


def least_mean(values: Array, ends: Array) -> Run:
    """Minimise the same sum over the run's length, by Dinkelbach's (1967) iteration."""

    def improved(_: int, run: Run) -> Run:
        found = least_sum(values - run.value[None], ends)
        return found._replace(value=run.value + found.value / (found.stop - found.start))

    first = jnp.zeros(values.shape[1:], jnp.int32)
    return lax.fori_loop(0, _PASSES, improved, Run(jnp.zeros_like(values[0]), first, first))
