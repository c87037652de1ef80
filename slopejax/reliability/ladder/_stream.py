"""A run's samples, drawn so that a few leading coordinates can be had without the rest.

    u = z + V^T (a - V z)

z and a are independent standard normals, and the rows of V are orthonormal. So u is exactly
standard normal, and V u = a.
"""

from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt32

from slopejax._arrays import Array
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._streams import EPOCH, Purpose, draw_samples, stream_key
from slopejax.reliability.ladder._mixture import Mixture
from slopejax_kernels.kronecker import product
from slopejax_kernels.normals import standard_normals

PLAIN_SAMPLES = 2048
"""A run's first samples are z itself, so that a short run need not find V."""

_DRAWN_AT_ONCE = 256
"""Chosen samples in a batch. One size is compiled once, and a small one wastes little on padding."""


class Draws(eqx.Module):
    """The samples of one epoch by their numbers, in traced code. Those below `plain` are z."""

    key: UInt32[Array, "2"]
    plain: UInt32[Array, ""]
    directions: Float[Array, "directions dimension"] | None
    mixture: Mixture | None
    dimension: int = eqx.field(static=True)

    def coordinates(self, numbers: Array) -> Array:
        """a, or u itself if there are no directions; NaN for a plain sample, which has no a."""
        if self.directions is None:
            return standard_normals(self.key, numbers, self.dimension)
        drawn = standard_normals(self.key, numbers, len(self.directions), first=self.dimension)
        return jnp.where(numbers < self.plain, jnp.nan, drawn)

    def __call__(self, numbers: Array) -> Array:
        """u, shaped (dimension, samples)."""
        u = standard_normals(self.key, numbers, self.dimension)
        if self.directions is not None:
            change = self.coordinates(numbers) - product(self.directions, u)
            u = u + product(self.directions.T, jnp.where(numbers < self.plain, 0, change))
        if self.mixture is not None:
            u = self.mixture.shifted(u, numbers)
        return jax.lax.optimization_barrier(u)

    def log_weight(self, u: Array) -> Array | None:
        return None if self.mixture is None else self.mixture.log_weight(u)


@compiled
def _drawn(draws: Draws, numbers: Array) -> Array:
    return draws(numbers).T


@dataclass(frozen=True, eq=False)
class Stream:
    """A sample depends only on these and on its index. Indices below `plain_until` are z."""

    seed: int
    dimension: int
    directions: Array | None = None
    mixture: Mixture | None = None
    plain_until: int = PLAIN_SAMPLES
    purpose: Purpose = Purpose.SAMPLES

    def draws(self, epoch: int = 0, held: Draws | None = None) -> Draws:
        """Those of one epoch. `held` lends its arrays, which may be on the devices already."""
        key = stream_key(self.seed, epoch, self.purpose)
        plain = np.asarray(min(max(self.plain_until - epoch * EPOCH, 0), EPOCH - 1), np.uint32)
        if held is not None:
            return replace(held, key=key, plain=plain)
        return Draws(key, plain, self.directions, self.mixture, self.dimension)

    @in_float32
    def samples(self, indices: Array) -> Array:
        """The u of chosen samples, shaped (dimension, samples)."""
        indices = np.asarray(indices, np.int64)
        plain = (indices < self.plain_until) | (self.directions is None)
        u = np.empty((len(indices), self.dimension), np.float32)
        z = draw_samples(self.seed, indices[plain], self.dimension, self.purpose)
        u[plain] = (z if self.mixture is None else self.mixture.shifted(z, indices[plain])).T
        epochs, numbers = np.divmod(indices, EPOCH)
        for epoch in np.unique(epochs[~plain]):
            draws, own = self.draws(int(epoch)), ~plain & (epochs == epoch)
            u[own] = in_batches(
                lambda batch, draws=draws: _drawn(draws, batch),  # type: ignore[misc]
                numbers[own].astype(np.uint32),
                _DRAWN_AT_ONCE,
            )
        return u.T
