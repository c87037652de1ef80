"""Work that each local device does on its own part, and recovery when memory runs out."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from slopejax.execution._hardware import hardware

T = TypeVar("T")

_AXIS = "devices"
WHOLE = PartitionSpec()
SPLIT = PartitionSpec(_AXIS)
"""How an array lies on a mesh: whole on every device, or with one row on each."""


def local_mesh() -> Mesh | None:
    """None where there is one device, which needs no sharding."""
    devices = hardware().devices
    return Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None


def replicated(tree: T, mesh: Mesh | None) -> T:
    if mesh is None or hardware().stand_in is not None:
        return tree
    return jax.device_put(tree, NamedSharding(mesh, WHOLE))


def on_each_device(
    function: Callable[[Any, Any], T], shared: Any, own: Any, mesh: Mesh | None
) -> T:
    """`function(shared, row)` for each device's row of the pytree `own`; the results in rows.

    The devices exchange nothing, so each may loop for as long as its own row needs.
    """

    def on_device(shared: Any, own: Any) -> T:
        found = function(shared, jax.tree.map(lambda a: a[0], own))
        return jax.tree.map(lambda a: a[None], found)

    if mesh is None:
        return on_device(shared, own)
    sharded = jax.shard_map(
        on_device, mesh=mesh, in_specs=(WHOLE, SPLIT), out_specs=SPLIT, check_vma=False
    )
    return sharded(shared, own)


def ran_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)
