"""A run's samples, drawn so that a few leading coordinates can be had without the rest.

    u = z + V^T (a - V z)

z and a are independent standard normals, and the rows of V are orthonormal. So u is exactly
standard normal, and V u = a. Rung 0 of the ladder needs only a, so most samples never draw z.

A sample's index is split into an epoch of 2^32 samples, which has its own random key, and the
sample's number within that epoch.
"""

from dataclasses import dataclass, replace

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, UInt32

from slopejax._arrays import Array, cast, contracted, library_of
from slopejax.execution._streams import EPOCH, Purpose, by_epoch, normals, stream_key
from slopejax.reliability.ladder._mixture import Mixture

PLAIN_SAMPLES = 2048
"""A run's first samples, this many, are z itself, so that a short run need not find V."""


class Coordinates(eqx.Module):
    """The leading coordinates a of one epoch's samples. They do not depend on the size of the model.

    They are a sample's normals from number `first` on. A sample whose number is below `plain` has
    none.
    """

    key: UInt32[Array, "2"]
    plain: UInt32[Array, ""]
    first: UInt32[Array, ""]

    def __call__(self, numbers: Array, count: int) -> Array:
        """Return the first `count` coordinates, shaped (count, samples), with NaN where a sample
        has none.
        """
        drawn = normals(self.key, numbers, count, self.first)
        return library_of(numbers).where(numbers < self.plain, np.float32(np.nan), drawn)


class Draws(eqx.Module):
    """Draws the samples of one epoch by their numbers, in NumPy or in traced code.

    Their `coordinates` are a, or u itself if there are no `directions`.
    """

    coordinates: Coordinates
    directions: Float[Array, "directions dimension"] | None
    mixture: Mixture | None
    dimension: int = eqx.field(static=True)

    def __call__(self, numbers: Array) -> Array:
        """Return u for the samples with these numbers, shaped (dimension, samples)."""
        xp = library_of(numbers)
        coordinates = self.coordinates
        u = normals(coordinates.key, numbers, self.dimension)
        if self.directions is not None and not (xp is np and (numbers < coordinates.plain).all()):
            change = coordinates(numbers, len(self.directions)) - contracted(self.directions, u)
            u += contracted(self.directions.T, xp.where(numbers < coordinates.plain, 0, change))
        if self.mixture is not None:
            u = self.mixture.shifted(u, numbers)
        return u if xp is np else jax.lax.optimization_barrier(u)

    def log_weight(self, u: Array) -> Array | None:
        """Return ln of the importance weight of each column of u, or None if there is no mixture."""
        return None if self.mixture is None else self.mixture.log_weight(u)


@dataclass(frozen=True, eq=False)
class Stream:
    """The definition of a run's samples. A sample depends only on these fields and on its index.

    `directions` is V, and `mixture` is the density of importance sampling, if any. A sample whose
    index is below `plain_until` is z itself.
    """

    seed: int
    dimension: int
    directions: Array | None = None
    mixture: Mixture | None = None
    plain_until: int = PLAIN_SAMPLES
    purpose: Purpose = Purpose.SAMPLES

    def draws(self, epoch: int = 0, held: Draws | None = None) -> Draws:
        """Return the draws of one epoch.

        If `held` draws are given, their arrays are used again, since they may be on the devices
        already.
        """
        plain = min(max(self.plain_until - epoch * EPOCH, 0), EPOCH - 1)
        limits = (0, 0) if self.directions is None else (plain, self.dimension)
        key = stream_key(self.seed, epoch, self.purpose)
        coordinates = Coordinates(key, *(np.asarray(limit, np.uint32) for limit in limits))
        if held is not None:
            return replace(held, coordinates=coordinates)
        return cast(Draws(coordinates, self.directions, self.mixture, self.dimension), np.float32)

    def samples(self, indices: Array) -> Array:
        """Return u for the samples with these indices, shaped (dimension, samples)."""
        return by_epoch(lambda epoch, numbers: self.draws(epoch)(numbers), indices, self.dimension)
