"""Count the failures among a run of consecutive samples, on the tuned path."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision, pad_to
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import EPOCH, stream_key
from slopejax.reliability._limit_state import FAILED, UNSOLVED, LimitState
from slopejax_kernels.normals import standard_normals

CHUNK = 16384
"""Samples to a call. It divides EPOCH, so no chunk spans two keys."""


def judge_tiles(
    model: LimitState, key: Array, numbers: Array, tiles: Array, plan: TilePlan
) -> Array:
    """The verdicts of the samples `numbers`, shaped (tiles, samples), in the first `tiles` rows."""

    def judge_tile(tile: Array, verdicts: Array) -> Array:
        u = standard_normals(key, numbers[tile], model.dimension)
        return verdicts.at[tile].set(model.test(u, 0.0, plan).astype(jnp.int8))

    return jax.lax.fori_loop(0, tiles, judge_tile, jnp.zeros(numbers.shape, jnp.int8))


_judge_tiles = compiled(judge_tiles)


@dataclass(frozen=True)
class Count:
    """The outcome of samples `start` to `stop`: which failed, and how many were unsolved."""

    start: int
    stop: int
    failed: Array
    unsolved: int


class Counter:
    """Holds a model on the device in float32, and counts failures chunk by chunk."""

    @in_float32
    def __init__(self, model: LimitState, seed: int, plan: TilePlan) -> None:
        self.model, self.seed, self.plan = in_precision(model, np.float32), seed, plan

    @in_float32
    def __call__(self, span: tuple[int, int]) -> Count:
        """Count a span that lies within one chunk."""
        start, stop = span
        epoch, first = divmod(start, EPOCH)
        numbers = np.arange(first, first + stop - start, dtype=np.uint32)
        tile = self.plan.samples
        padded = pad_to(numbers, CHUNK + -CHUNK % tile).reshape(-1, tile)
        tiles = np.array(-(-len(numbers) // tile), np.int32)
        found = _judge_tiles(self.model, stream_key(self.seed, epoch), padded, tiles, self.plan)
        verdicts = np.asarray(found).ravel()[: len(numbers)]
        failed = start + np.flatnonzero(verdicts == FAILED).astype(np.int64)
        return Count(start, stop, failed, int((verdicts == UNSOLVED).sum()))
