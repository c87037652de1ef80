"""A run's samples, drawn so that a few leading coordinates can be had without the rest.

    u = z + V^T (a - V z)

z and a are independent standard normals, and the rows of V are orthonormal. So u is exactly
standard normal, and V u = a.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, UInt32

from slopejax._arrays import Array, with_zeros
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._streams import EPOCH, Purpose, draw_samples, stream_key
from slopejax.reliability.ladder._mixture import Mixture
from slopejax_kernels.kronecker import product
from slopejax_kernels.normals import standard_normals

PLAIN_SAMPLES = 2048
"""A run's first samples are z itself, so that a short run need not find V."""

_MOST_DIRECTIONS = 64
"""V is padded to so many rows, since a small change in a model may halve or double its own."""
_FEWER_DIRECTIONS = (8, 16, 32)
"""A program also has a branch for each of these counts, so that it pays little for that padding."""
_DRAWN_AT_ONCE = 256
"""Chosen samples in a batch. One size is compiled once, and a small one wastes little on padding."""


class Draws(eqx.Module):
    """The samples of one epoch by their numbers, in traced code. Those below `plain` are z.

    It draws `rows` normals, of which the first `dimension` are u. V is padded with zeros to that
    width and to the most directions; its own `direction_count` decides how many of them are read.
    """

    key: UInt32[Array, "2"]
    plain: UInt32[Array, ""]
    dimension: UInt32[Array, ""]
    directions: Float[Array, "directions rows"] | None
    direction_count: Int[Array, ""]
    mixture: Mixture | None
    rows: int = eqx.field(static=True)

    def for_enough_directions(self, work: Callable[[int], Array]) -> Array:
        """Do some `work` for the first of a few counts that covers the directions."""
        assert self.directions is not None
        counts = [count for count in _FEWER_DIRECTIONS if count < len(self.directions)]
        branches = [partial(work, count) for count in (*counts, len(self.directions))]
        return jax.lax.switch((self.direction_count > np.array(counts)).sum(), branches)

    def coordinates(self, numbers: Array, count: int) -> Array:
        """The first `count` rows of a, or of u if there are no directions; NaN if a sample has no a."""
        if self.directions is None:
            return standard_normals(self.key, numbers, count)
        drawn = standard_normals(self.key, numbers, count, first=self.dimension)
        return jnp.where(numbers < self.plain, jnp.nan, drawn)

    def _along_directions(self, z: Array, numbers: Array) -> Array:
        """V^T (a - V z), or 0 for a plain sample."""
        assert self.directions is not None
        every_direction = self.directions
        coordinates = self.coordinates(numbers, len(every_direction))

        def along(count: int) -> Array:
            directions = every_direction[:count]
            change = coordinates[:count] - product(directions, z)
            return product(directions.T, jnp.where(numbers < self.plain, 0, change))

        return self.for_enough_directions(along)

    def __call__(self, numbers: Array) -> Array:
        """u, shaped (rows, samples)."""
        u = standard_normals(self.key, numbers, self.rows)
        if self.directions is not None:
            u = u + self._along_directions(u, numbers)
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
    """A sample depends only on these and on its index. Indices below `plain_until` are z.

    Traced code draws `padded_dimension` normals, if that is more, which changes no sample.
    """

    seed: int
    dimension: int
    directions: Array | None = None
    mixture: Mixture | None = None
    plain_until: int = PLAIN_SAMPLES
    purpose: Purpose = Purpose.SAMPLES
    padded_dimension: int = 0

    @property
    def rows(self) -> int:
        """Of the u that traced code draws."""
        return max(self.dimension, self.padded_dimension)

    @property
    def coordinate_rows(self) -> int:
        """Of the a that traced code draws."""
        return self.rows if self.directions is None else max(len(self.directions), _MOST_DIRECTIONS)

    def draws(self, epoch: int = 0, held: Draws | None = None) -> Draws:
        """Those of one epoch. `held` lends its arrays, which may be on the devices already."""
        key = stream_key(self.seed, epoch, self.purpose)
        plain = np.asarray(min(max(self.plain_until - epoch * EPOCH, 0), EPOCH - 1), np.uint32)
        if held is not None:
            return replace(held, key=key, plain=plain)
        directions, mixture = self.directions, self.mixture
        count = np.array(0 if directions is None else len(directions), np.int32)
        if directions is not None:
            directions = with_zeros(with_zeros(directions, self.coordinate_rows), self.rows, axis=1)
        if mixture is not None:
            mixture = Mixture(with_zeros(mixture.centres, self.rows, axis=1))
        dimension = np.array(self.dimension, np.uint32)
        return Draws(key, plain, dimension, directions, count, mixture, self.rows)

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
            )[:, : self.dimension]
        return u.T
