"""Searches for the weakest run of consecutive entries in a sequence.

They take a time that is linear in its length. A long slope uses them to find the stretch that
slides.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_UNROLL = 8
"""The number of steps of the scan in one pass of its loop. One step is too small to repay a pass."""
_PASSES = 6
"""The number of passes of Dinkelbach's iteration. It converges faster than linearly, and three or
four passes are usual."""


class Run(NamedTuple):
    """A run of entries from `start` up to, but not including, `stop`, with its sum or mean `value`."""

    value: Array
    start: Array
    stop: Array


def least_sum(values: Array, ends: Array) -> Run:
    """Minimise ends[i] + values[i] + ... + values[j] + ends[j] over i <= j, along the first axis.

    The best run that ends at j either extends the best that ends at j - 1, or starts anew (Kadane's
    recurrence; Bentley 1984). A NaN anywhere gives NaN.
    """

    def step(runs: tuple[Run, Run], entry: tuple[Array, ...]) -> tuple[tuple[Run, Run], None]:
        current, best = runs
        value, end, j = entry
        start = jnp.where(end < current.value, j, current.start)
        current = Run(jnp.minimum(current.value, end) + value, start, current.stop)
        closed_sum = current.value + end
        is_better = closed_sum < best.value
        bounds = jnp.where(is_better, start, best.start), jnp.where(is_better, j + 1, best.stop)
        return (current, Run(jnp.minimum(best.value, closed_sum), *bounds)), None

    zeros = jnp.zeros(values.shape[1:], jnp.int32)
    no_run = Run(jnp.full_like(values[0], jnp.inf), zeros, zeros + 1)
    entries = values, ends, jnp.arange(len(values), dtype=jnp.int32)
    (_, best_run), _ = lax.scan(step, (no_run, no_run), entries, unroll=_UNROLL)
    return best_run


def least_mean(values: Array, ends: Array) -> Run:
    """Minimise the sum of `least_sum` divided by the run's length, by Dinkelbach's (1967) iteration."""

    def improve(_: int, run: Run) -> Run:
        best = least_sum(values - run.value[None], ends)
        return best._replace(value=run.value + best.value / (best.stop - best.start))

    zeros = jnp.zeros(values.shape[1:], jnp.int32)
    return lax.fori_loop(0, _PASSES, improve, Run(jnp.zeros_like(values[0]), zeros, zeros))
