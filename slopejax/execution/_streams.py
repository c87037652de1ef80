"""Random streams in which a sample's numbers depend only on the seed and the sample's index."""

from enum import IntEnum, unique

import jax
import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._sizes import size_class
from slopejax_kernels.normals import standard_normals

EPOCH = 2**32
"""Samples are numbered with 32 bits within an epoch, and each epoch has its own key."""

_normals = compiled(standard_normals)
_NORMALS_DRAWN = 2**17
"""Normals drawn in one call (512 kB): enough to repay the call, with little wasted on padding."""
_MOST_ROWS = 1024
"""The most variables in one call, so that it still has enough samples to fill the vectors."""


@unique
class Purpose(IntEnum):
    """Each has an independent stream. Checkpoints depend on these numbers, so none may change."""

    SAMPLES = 0
    CHOOSING_SURFACES = 1
    MEASURING_BANDS = 2
    MARKOV_CHAINS = 3
    CALIBRATING_THE_LADDER = 4
    LINEARISING = 5
    REFINING = 6
    STANDING = 7


def stream_key(seed: int, epoch: int = 0, purpose: Purpose = Purpose.SAMPLES) -> Array:
    """The two-word key of one epoch. Streams with another `purpose` are independent."""
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), epoch)).generate_state(
        2, np.uint32
    )


@in_float32
def draw_samples(
    seed: int, indices: Array, dimension: int, purpose: Purpose = Purpose.SAMPLES
) -> Array:
    """The standard normals of the given samples, shaped (dimension, samples)."""
    epochs, numbers = np.divmod(np.asarray(indices, np.int64), EPOCH)
    u = np.empty((dimension, len(numbers)), np.float32)
    rows = size_class(min(dimension, _MOST_ROWS), 16, growth=8)
    size = _NORMALS_DRAWN // rows
    for epoch in np.unique(epochs):
        key, (columns,) = stream_key(seed, int(epoch), purpose), np.nonzero(epochs == epoch)
        for start in range(0, len(columns), size):
            part = columns[start : start + size]
            batch = pad_to(numbers[part].astype(np.uint32), size)
            places = slice(part[0], part[-1] + 1) if np.ptp(part) < len(part) else part
            for first in range(0, dimension, rows):
                drawn = jax.device_get(_normals(key, batch, rows, np.array(first, np.uint32)))
                u[first : first + rows, places] = drawn[: dimension - first, : len(part)]
    return u
