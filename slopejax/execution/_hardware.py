"""The devices that compiled work goes to: this machine's, its CPU alone, or a stand-in's."""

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
"""One thread prepares a task while the other waits. More would only hold more of the memory."""


class StandIn(Protocol):
    """Takes the calls that are meant for devices which are described but not present."""

    def __call__(
        self, function: Callable[..., Any], options: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any: ...


@dataclass(frozen=True)
class Hardware:
    """Devices of one `platform`, "cpu" or "gpu", and the bytes of `memory` on the smallest GPU.

    Inside `on_cpu` it `is_host`, and `accelerator` is the first of the GPUs that were left, if any.
    """

    platform: str
    devices: tuple[Any, ...]
    memory: int | None = None
    stand_in: StandIn | None = None
    is_host: bool = False
    accelerator: "Hardware | None" = None

    @property
    def threads(self) -> int:
        """How many host threads keep the devices busy."""
        return available_cores() if self.platform == "cpu" else _ACCELERATOR_THREADS


_chosen: ContextVar[Hardware | None] = ContextVar("hardware", default=None)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _local(platform: str) -> Hardware:
    devices = tuple(jax.local_devices(backend=platform))
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in devices]
    return Hardware(devices[0].platform, devices, min(filter(None, limits), default=None))


def hardware() -> Hardware:
    """Where this thread's work goes: by default, to every local device of JAX's default kind."""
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
    """Run `function` on one CPU device, though there be GPUs. It should return NumPy arrays.

    Set-up is many small steps, which a GPU would take longer to compile and launch than a CPU
    takes to run. Only functions that are compiled `on_device` leave it.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            device = jax.local_devices(backend="cpu")[0]
        except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
            return function(*args, **kwargs)
        # Naming the device that is the default already would make JAX trace everything twice.
        default = jax.config.jax_default_device  # type: ignore[attr-defined]
        named = None if default is None and jax.default_backend() == "cpu" else device
        outer = hardware()
        accelerator = (
            outer.accelerator
            if outer.platform == "cpu"
            else replace(outer, devices=outer.devices[:1])
        )
        host = Hardware("cpu", (device,), is_host=True, accelerator=accelerator)
        with using(host), jax.default_device(named):
            return function(*args, **kwargs)

    return wrapped
