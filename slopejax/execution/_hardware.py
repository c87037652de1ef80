"""The choice of the devices that compiled work goes to.

They are this machine's devices, its CPU alone, or GPUs that are only described (see `_targets`).
"""

import functools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, Protocol, TypeVar

import jax

P = ParamSpec("P")
T = TypeVar("T")

_ACCELERATOR_THREADS = 2
"""The number of host threads that feed the GPUs. One prepares a task while the other waits, and
more would only hold more memory."""


class StandIn(Protocol):
    """A callable that takes the calls meant for devices that are described but not present."""

    def __call__(
        self, function: Callable[..., Any], options: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any: ...


@dataclass(frozen=True)
class Hardware:
    """A set of devices of one kind.

    Attributes:
        platform: "cpu" or "gpu".
        devices: JAX's devices.
        memory: The bytes of memory on the smallest GPU, or None if that is not known.
        stand_in: What takes the calls, if the devices are only described.
        is_host: Whether this is the CPU that `on_cpu` chose.
        accelerator: Inside `on_cpu`, the first of the GPUs that were in use outside it, if any.
    """

    platform: str
    devices: tuple[Any, ...]
    memory: int | None = None
    stand_in: StandIn | None = None
    is_host: bool = False
    accelerator: "Hardware | None" = None

    @property
    def threads(self) -> int:
        """The number of host threads that keeps the devices busy."""
        return available_cores() if self.platform == "cpu" else _ACCELERATOR_THREADS


_chosen: ContextVar[Hardware | None] = ContextVar("hardware", default=None)


def available_cores() -> int:
    """Return the number of CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _local(platform: str) -> Hardware:
    """Return all of this machine's devices of one platform."""
    devices = tuple(jax.local_devices(backend=platform))
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in devices]
    return Hardware(devices[0].platform, devices, min(filter(None, limits), default=None))


def hardware() -> Hardware:
    """Return the devices that this thread's work goes to.

    By default they are all the local devices of JAX's default kind.
    """
    if (chosen := _chosen.get()) is not None:
        return chosen
    default = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _local(getattr(default, "platform", default) or jax.default_backend())


@contextmanager
def using(chosen: Hardware) -> Iterator[None]:
    """Send this thread's work to `chosen`."""
    token = _chosen.set(chosen)
    try:
        yield
    finally:
        _chosen.reset(token)


def on_cpu(function: Callable[P, T]) -> Callable[P, T]:
    """Make `function` run on one CPU device, even if there are GPUs. It should return NumPy arrays.

    Set-up is many small steps, which a GPU would take longer to compile and launch than a CPU
    takes to run. Only functions that are compiled with `on_device` still go to a GPU.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            device = jax.local_devices(backend="cpu")[0]
        except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
            return function(*args, **kwargs)
        # Naming the device that is the default already would make JAX trace everything twice.
        default = jax.config.jax_default_device  # type: ignore[attr-defined]
        device_to_set = None if default is None and jax.default_backend() == "cpu" else device
        outer = hardware()
        accelerator = (
            outer.accelerator
            if outer.platform == "cpu"
            else replace(outer, devices=outer.devices[:1])
        )
        host = Hardware("cpu", (device,), is_host=True, accelerator=accelerator)
        with using(host), jax.default_device(device_to_set):
            return function(*args, **kwargs)

    return wrapped
