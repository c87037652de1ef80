"""Helpers that spread work over the local devices, and that recognise when memory has run out."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from slopejax.execution._hardware import hardware

T = TypeVar("T")

_AXIS = "devices"
WHOLE = PartitionSpec()
"""The layout of an array that every device of a mesh holds in full."""
SPLIT = PartitionSpec(_AXIS)
"""The layout of an array that has one row on each device of a mesh."""


def local_mesh() -> Mesh | None:
    """Return a mesh of the devices in use, or None if there is only one, which needs no sharding."""
    devices = hardware().devices
    return Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None


def replicated(tree: T, mesh: Mesh | None) -> T:
    """Copy a pytree to every device of the mesh.

    It is returned unchanged if there is no mesh, or if the devices are only described.
    """
    if mesh is None or hardware().stand_in is not None:
        return tree
    return jax.device_put(tree, NamedSharding(mesh, WHOLE))


def on_each_device(
    function: Callable[[Any, Any], T], shared: Any, rows: Any, mesh: Mesh | None
) -> T:
    """Call `function(shared, row)` on each device, with that device's row of the pytree `rows`.

    The results come back with a row for each device. The devices exchange nothing, so each may loop
    for as long as its row needs.
    """

    def on_device(shared: Any, rows: Any) -> T:
        result = function(shared, jax.tree.map(lambda a: a[0], rows))
        return jax.tree.map(lambda a: a[None], result)

    if mesh is None:
        return on_device(shared, rows)
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(WHOLE, SPLIT), out_specs=SPLIT, check_vma=False
    )
    return sharded(shared, rows)


def ran_out_of_memory(error: Exception) -> bool:
    """Return whether an error means that the host or a device has run out of memory."""
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
