"""The iteration in JAX, for a tile (a batch) of realisations.

Some samples take ten times as many steps as others. So only a few iterate together, each in a slot
called a *lane*. When a lane's sample has converged, the lane takes the next sample that is waiting.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.stability.finite_elements._convergence import STEPS, Block, Stopping
from slopejax.stability.finite_elements._modes import for_every_sample
from slopejax.stability.finite_elements._splitting import Iterate, Matrices, Problem

T = TypeVar("T")

_FEWEST_LANES = 32
"""This many lanes fill a CPU's vectors, while their stresses still fit in its cache."""
_LARGE_MESH = 36_000
"""The number of stress components above which the lanes are halved; 2,000 cubic elements have this
many. Beyond it the usual lanes do not fit in the cache, and half as many are as quick for each
sample. Fewer then stand idle while the last samples converge."""
_SAMPLES_TO_A_LANE = 8
"""The number of samples for each lane in a large tile, so that lanes stand idle for only a small
part of its time."""


class _Lanes(NamedTuple):
    """The state of the loop over a tile.

    Attributes:
        iterate: The current iterate of each lane.
        sample: The number of the sample in each lane.
        steps: The steps that each lane has taken on that sample.
        waiting: The number of the next sample to start.
        results: The last iterates of the samples that have ended, with samples on the first axis.
    """

    iterate: Iterate
    sample: Array
    steps: Array
    waiting: Array
    results: Iterate


def _columns(tree: T, samples: Array) -> T:
    """Select some samples from each array of a pytree. An array that all samples share is left as it is."""
    return jax.tree.map(
        lambda array: array if array.shape[-1] == 1 else jnp.take(array, samples, -1, mode="clip"),
        tree,
    )


def distinct_count(u: Array) -> Array:
    """Return the number of columns of u before the padding, which repeats the last real column."""
    differs = (u != u[:, -1:]).any(axis=0)
    return jnp.where(differs, jnp.arange(u.shape[1], dtype=jnp.int32) + 2, 1).max()


def iterated(
    problem: Problem,
    start: Iterate,
    matrices: Matrices,
    stopping: Stopping,
    tile: int,
    count: Array,
    whole: bool,
) -> Iterate:
    """Solve the first `count` samples of a tile of `tile` samples, and return their last iterates.

    The other samples repeat the last of those. The answer is NaN where it did not converge. Unless
    `whole` is true, the result holds only the answer, and its other fields are None.
    """
    problem, start, stopping = jax.lax.stop_gradient((problem, start, stopping))
    lanes = max(_FEWEST_LANES, tile // _SAMPLES_TO_A_LANE)
    if lanes == _FEWEST_LANES and start.trial[..., 0].size > _LARGE_MESH:
        lanes //= 2
    lanes = min(lanes, tile)

    def as_results(iterate: Iterate) -> Iterate:
        """Return the fields of an iterate that are wanted, with samples moved to the first axis."""
        wanted = iterate if whole else Iterate(None, None, None, iterate.answer)
        return jax.tree.map(lambda array: jnp.moveaxis(array, -1, 0), wanted)

    def advanced(state: _Lanes) -> _Lanes:
        """Take one block of steps, store the samples that have ended, and refill their lanes."""
        lane_problem, rule = _columns((problem, stopping), state.sample)
        block = jax.lax.fori_loop(
            0,
            STEPS,
            lambda _, so_far: so_far.extended(lane_problem.step(so_far.last, matrices)),
            Block.after(state.iterate),
        )
        converged = rule.is_met(block, lane_problem, state.iterate)
        steps = state.steps + STEPS
        ended = converged | (steps >= rule.most_steps) | jnp.isnan(block.answer)
        ended &= state.sample < count
        last = as_results(block.last._replace(answer=jnp.where(converged, block.answer, jnp.nan)))
        rows = jnp.where(ended, state.sample, tile)
        results = jax.tree.map(
            lambda table, new: table.at[rows].set(new, mode="drop"), state.results, last
        )
        sample = jnp.where(
            ended, state.waiting + jnp.cumsum(ended, dtype=jnp.int32) - 1, state.sample
        )
        iterate = jax.tree.map(
            lambda fresh, going: jax.lax.select(jnp.broadcast_to(ended, going.shape), fresh, going),
            for_every_sample(_columns(start, sample), lanes),
            block.last._replace(answer=block.answer),
        )
        waiting = state.waiting + ended.sum(dtype=jnp.int32)
        return _Lanes(iterate, sample, jnp.where(ended, 0, steps), waiting, results)

    first = jnp.arange(lanes, dtype=jnp.int32)
    initial = _Lanes(
        for_every_sample(_columns(start, first), lanes),
        first,
        jnp.zeros(lanes, jnp.int32),
        jnp.int32(lanes),
        jax.tree.map(jnp.zeros_like, as_results(for_every_sample(start, tile))),
    )
    results = jax.lax.while_loop(
        lambda state: (state.sample < count).any(), advanced, initial
    ).results
    real = jnp.minimum(jnp.arange(tile, dtype=jnp.int32), count - 1)
    return jax.tree.map(lambda rows: jnp.moveaxis(rows[real], 0, -1), results)
