"""The iteration in JAX, for a tile of realisations.

Some take ten times the steps of others. So a few lanes iterate together, and a lane whose sample has
converged takes the next one that waits.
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
"""They fill a CPU's vectors, and their stresses stay in its cache."""
_LARGE_MESH = 36_000
"""Components of stress, as in 2,000 cubic elements. Beyond it those lanes no longer fit in the cache, and
half as many are as quick for each sample. Fewer then stand idle while the last samples converge."""
_SAMPLES_TO_A_LANE = 8
"""In a large tile, so that lanes stand idle for only a small part of its time."""


class _Lanes(NamedTuple):
    """Each lane's `iterate`, `sample` and `steps`. The rows of `found` are those of the samples."""

    iterate: Iterate
    sample: Array
    steps: Array
    waiting: Array
    found: Iterate


def _columns(tree: T, samples: Array) -> T:
    """Of each part that differs between samples."""
    return jax.tree.map(
        lambda part: part if part.shape[-1] == 1 else jnp.take(part, samples, -1, mode="clip"), tree
    )


def distinct_count(u: Array) -> Array:
    """The columns of a tile before those that only pad it, which repeat the last real one."""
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
    """The last iterate of the first `count` samples of a `tile`; the others repeat the last of those.

    The answer is NaN where it did not converge. Unless the `whole` is wanted, there is nothing else.
    """
    problem, start, stopping = jax.lax.stop_gradient((problem, start, stopping))
    lanes = max(_FEWEST_LANES, tile // _SAMPLES_TO_A_LANE)
    if lanes == _FEWEST_LANES and start.trial[..., 0].size > _LARGE_MESH:
        lanes //= 2
    lanes = min(lanes, tile)

    def kept(iterate: Iterate) -> Iterate:
        own = iterate if whole else Iterate(None, None, None, iterate.answer)
        return jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), own)

    def advanced(now: _Lanes) -> _Lanes:
        own, rule = _columns((problem, stopping), now.sample)
        block = jax.lax.fori_loop(
            0, STEPS, lambda _, b: b.extended(own.step(b.last, matrices)), Block.after(now.iterate)
        )
        converged = rule.is_met(block, own, now.iterate)
        steps = now.steps + STEPS
        ends = converged | (steps >= rule.most_steps) | jnp.isnan(block.answer)
        ends &= now.sample < count
        last = kept(block.last._replace(answer=jnp.where(converged, block.answer, jnp.nan)))
        rows = jnp.where(ends, now.sample, tile)
        found = jax.tree.map(lambda all_, new: all_.at[rows].set(new, mode="drop"), now.found, last)
        sample = jnp.where(ends, now.waiting + jnp.cumsum(ends, dtype=jnp.int32) - 1, now.sample)
        iterate = jax.tree.map(
            lambda fresh, going: jax.lax.select(jnp.broadcast_to(ends, going.shape), fresh, going),
            for_every_sample(_columns(start, sample), lanes),
            block.last._replace(answer=block.answer),
        )
        waiting = now.waiting + ends.sum(dtype=jnp.int32)
        return _Lanes(iterate, sample, jnp.where(ends, 0, steps), waiting, found)

    first = jnp.arange(lanes, dtype=jnp.int32)
    begun = _Lanes(
        for_every_sample(_columns(start, first), lanes),
        first,
        jnp.zeros(lanes, jnp.int32),
        jnp.int32(lanes),
        jax.tree.map(jnp.zeros_like, kept(for_every_sample(start, tile))),
    )
    found = jax.lax.while_loop(lambda now: (now.sample < count).any(), advanced, begun).found
    real = jnp.minimum(jnp.arange(tile, dtype=jnp.int32), count - 1)
    return jax.tree.map(lambda rows: jnp.moveaxis(rows[real], 0, -1), found)
