"""Count the failures among a run of consecutive samples, on the tuned path."""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, in_precision, pad_to
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import EPOCH, draw_samples, stream_key
from slopejax.reliability._limit_state import FAILED, UNSOLVED, LimitState
from slopejax_kernels.kronecker import product
from slopejax_kernels.normals import standard_normals

CHUNK = 16384
"""Samples to a call. It divides EPOCH, so no chunk spans two keys."""


class Mixture(eqx.Module):
    """Unit normals about `centres`, in equal shares: sample i belongs to centre i mod their number."""

    centres: Float[Array, "centres dimension"]

    def shifted(self, z: Array, numbers: Array) -> Array:
        return z + self.centres[numbers % len(self.centres)].T

    def log_weight(self, u: Array) -> Array:
        """ln of the standard normal density over the mixture's."""
        exponents = product(self.centres, u) - (self.centres**2).sum(axis=1, keepdims=True) / 2
        return -jax.nn.logsumexp(exponents, axis=0, b=1 / len(self.centres))


def judge_tiles(
    model: LimitState,
    mixture: Mixture | None,
    key: Array,
    numbers: Array,
    tiles: Array,
    plan: TilePlan,
) -> tuple[Array, Array | None]:
    """The verdicts and log weights of the samples `numbers`, in their first `tiles` rows."""

    def judge_tile(tile: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        (verdicts, weights), u = found, standard_normals(key, numbers[tile], model.dimension)
        if mixture is not None:
            u = mixture.shifted(u, numbers[tile])
            weights = weights.at[tile].set(mixture.log_weight(u))
        return verdicts.at[tile].set(model.test(u, 0.0, plan).astype(jnp.int8)), weights

    empty = (
        jnp.zeros(numbers.shape, jnp.int8),
        None if mixture is None else jnp.zeros(numbers.shape, jnp.float32),
    )
    return jax.lax.fori_loop(0, tiles, judge_tile, empty)


_judge_tiles = compiled(judge_tiles)


@dataclass(frozen=True)
class Count:
    """The outcome of samples `start` to `stop`: which failed, with their weights and the unsolved's."""

    start: int
    stop: int
    failed: Array
    weights: Array
    unsolved: Array


class Counter:
    """Holds a model on the device in float32, and counts failures chunk by chunk."""

    @in_float32
    def __init__(
        self, model: LimitState, seed: int, plan: TilePlan, mixture: Mixture | None = None
    ) -> None:
        self.model, self.mixture = in_precision((model, mixture), np.float32)
        self.seed, self.plan = seed, plan

    def samples(self, indices: Array) -> Array:
        """The u of chosen samples."""
        indices = np.asarray(indices, np.int64)
        z = draw_samples(self.seed, indices, self.model.dimension)
        return (
            z
            if self.mixture is None
            else Mixture(np.asarray(self.mixture.centres)).shifted(z, indices)
        )

    @in_float32
    def __call__(self, span: tuple[int, int]) -> Count:
        """Count a span that lies within one chunk."""
        start, stop = span
        epoch, first = divmod(start, EPOCH)
        numbers = np.arange(first, first + stop - start, dtype=np.uint32)
        tile = self.plan.samples
        padded = pad_to(numbers, CHUNK + -CHUNK % tile).reshape(-1, tile)
        tiles = np.array(-(-len(numbers) // tile), np.int32)
        found, logs = _judge_tiles(
            self.model, self.mixture, stream_key(self.seed, epoch), padded, tiles, self.plan
        )
        verdicts = np.asarray(found).ravel()[: len(numbers)]
        self.model._raise_pending()
        weights = (
            np.ones(len(numbers))
            if logs is None
            else np.exp(np.asarray(logs, float).ravel()[: len(numbers)])
        )
        failed = np.flatnonzero(verdicts == FAILED).astype(np.int64)
        return Count(start, stop, start + failed, weights[failed], weights[verdicts == UNSOLVED])
