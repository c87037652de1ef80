"""Random streams in which a sample's numbers depend only on the seed and the sample's index.

So any sample can be drawn again by itself, and no result depends on how a run is split among
chunks, devices or workers.
"""

from collections.abc import Callable
from enum import IntEnum, unique

import numpy as np

from slopejax._arrays import Array, library_of, pad_to
from slopejax.execution._compile import compiled, in_float32
from slopejax_kernels.normals import standard_normals

EPOCH = 2**32
"""Samples are numbered with 32 bits within an epoch, and each epoch has its own key."""

_normals = compiled(standard_normals)
_BLOCKS = ((2048, 64), (128, 512), (16, 4096))
"""The shapes that one compiled call may draw, as (variables, samples). Each is large enough to
repay the call, and small enough to stay in the cache."""


@unique
class Purpose(IntEnum):
    """The uses of random numbers, each of which has an independent stream.

    Checkpoints depend on these numbers, so none may change.
    """

    SAMPLES = 0
    CHOOSING_SURFACES = 1
    MEASURING_BANDS = 2
    MARKOV_CHAINS = 3
    CALIBRATING_THE_LADDER = 4
    LINEARISING = 5
    REFINING = 6
    STANDING = 7
    OTHER_STATES = 8


def stream_key(seed: int, epoch: int = 0, purpose: Purpose = Purpose.SAMPLES) -> Array:
    """Return the key of one epoch, as two 32-bit words.

    Streams of different purposes are independent.
    """
    return np.random.SeedSequence(seed, spawn_key=(int(purpose), epoch)).generate_state(
        2, np.uint32
    )


@in_float32
def normals(key: Array, numbers: Array, dimension: int, first: int | Array = 0) -> Array:
    """Return the standard normals of the samples `numbers`, shaped (dimension, samples).

    The rows are the variables from number `first` on. In traced code this is `standard_normals`.
    For a NumPy array it draws the same values in blocks of fixed shapes, so that a new size
    compiles nothing.
    """
    if library_of(numbers) is not np:
        return standard_normals(key, numbers, dimension, first)

    def calls_needed(block: tuple[int, int]) -> int:
        return -(dimension // -block[0]) * -(len(numbers) // -block[1])

    rows, size = min(_BLOCKS, key=calls_needed)
    u = np.empty((dimension, len(numbers)), np.float32)
    for start in range(0, len(numbers), size):
        columns = u[:, start : start + size]
        batch = pad_to(numbers[start : start + size], size)
        for row in range(0, dimension, rows):
            first_row: Array = np.asarray(int(first) + row, np.uint32)
            drawn = _normals(key, batch, rows, first_row)
            columns[row : row + rows] = np.asarray(drawn)[: dimension - row, : columns.shape[1]]
    return u


def draw_samples(
    seed: int, indices: Array, dimension: int, purpose: Purpose = Purpose.SAMPLES
) -> Array:
    """Return the standard normals of the samples with these `indices`, shaped (dimension, samples)."""
    return by_epoch(
        lambda epoch, numbers: normals(stream_key(seed, epoch, purpose), numbers, dimension),
        indices,
        dimension,
    )


def by_epoch(draw: Callable[[int, Array], Array], indices: Array, dimension: int) -> Array:
    """Return a column of u for each of the `indices`, which may lie in several epochs.

    `draw(epoch, numbers)` gives the columns of the samples that have those numbers within one
    epoch.
    """
    epochs, numbers = np.divmod(np.asarray(indices, np.int64), EPOCH)
    if len(distinct := np.unique(epochs)) == 1:
        return draw(int(distinct[0]), numbers.astype(np.uint32))
    u = np.empty((dimension, len(numbers)), np.float32)
    for epoch in distinct:
        u[:, epochs == epoch] = draw(int(epoch), numbers[epochs == epoch].astype(np.uint32))
    return u
