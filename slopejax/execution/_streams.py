"""Random streams in which a sample's numbers depend only on the seed and the sample's index."""

import jax
import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.execution._compile import compiled, in_float32
from slopejax_kernels.normals import standard_normals

EPOCH = 2**32
"""Samples are numbered with 32 bits within an epoch, and each epoch has its own key."""

_normals = compiled(standard_normals)
_FEWEST_DRAWN, _NORMALS_DRAWN = 256, 2**15


def stream_key(seed: int, epoch: int = 0, purpose: int = 0) -> Array:
    """The two-word key of one epoch. Streams with another `purpose` are independent."""
    return np.random.SeedSequence(seed, spawn_key=(purpose, epoch)).generate_state(2, np.uint32)


@in_float32
def draw_samples(seed: int, indices: Array, dimension: int, purpose: int = 0) -> Array:
    """The standard normals of the given samples, shaped (dimension, samples)."""
    epochs, numbers = np.divmod(np.asarray(indices, np.int64), EPOCH)
    u = np.empty((dimension, len(numbers)), np.float32)
    size = max(_FEWEST_DRAWN, _NORMALS_DRAWN // max(dimension, 1))
    for epoch in np.unique(epochs):
        key, (columns,) = stream_key(seed, int(epoch), purpose), np.nonzero(epochs == epoch)
        for start in range(0, len(columns), size):
            part = columns[start : start + size]
            drawn = _normals(key, pad_to(numbers[part].astype(np.uint32), size), dimension)
            u[:, part] = jax.device_get(drawn)[:, : len(part)]
    return u
