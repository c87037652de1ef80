"""Tiles of samples, sharded over the local devices."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from slopejax._arrays import Array, pad_to

T = TypeVar("T")

_AXIS = "tiles"


def local_mesh() -> Mesh | None:
    """None where there is one device, which needs no sharding."""
    devices = jax.local_devices()
    return Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None


def replicated(tree: T, mesh: Mesh | None) -> T:
    return tree if mesh is None else jax.device_put(tree, NamedSharding(mesh, PartitionSpec()))


def dealt(numbers: Array, capacity: int, tile: int, mesh: Mesh | None) -> tuple[Array, Array]:
    """Sample numbers shaped (tiles, devices, tile) with room for `capacity`, and the tiles in use."""
    step = tile * (1 if mesh is None else mesh.size)
    padded = pad_to(numbers.astype(np.uint32), capacity + -capacity % step)
    return padded.reshape(-1, step // tile, tile), np.array(-(-len(numbers) // step), np.int32)


def over_tiles(
    function: Callable[[Any, Array], T],
    shared: Any,
    numbers: Array,
    tiles: Array,
    mesh: Mesh | None,
) -> T:
    """`function(shared, tile)` for the first `tiles` rows of `dealt` numbers, each device on its own."""

    def on_device(shared: Any, numbers: Array, tiles: Array) -> T:
        def step(row: Array, found: T) -> T:
            return jax.tree.map(
                lambda all_, one: all_.at[row, 0].set(one),
                found,
                apply(shared, jax.numpy.asarray(numbers)[row, 0]),
            )

        apply = jax.jit(function)
        shapes = jax.eval_shape(apply, shared, numbers[0, 0])
        return jax.lax.fori_loop(
            0, tiles, step, jax.tree.map(lambda s: jax.numpy.zeros(numbers.shape, s.dtype), shapes)
        )

    if mesh is None:
        return on_device(shared, numbers, tiles)
    whole, split = PartitionSpec(), PartitionSpec(None, _AXIS)
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(whole, split, whole), out_specs=split, check_vma=False
    )
    return sharded(shared, numbers, tiles)


def device_memory() -> int | None:
    """The bytes that the smallest local accelerator offers; None on a CPU."""
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in jax.local_devices()]
    return min(filter(None, limits), default=None)


def ran_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
