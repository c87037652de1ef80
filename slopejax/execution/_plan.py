"""Tile sizes: the only thing that differs between a CPU and a GPU."""

import os
from dataclasses import dataclass

import jax

from slopejax._errors import InputError, check_count
from slopejax.execution._devices import device_memory


@dataclass(frozen=True)
class TilePlan:
    """How work is cut up: `samples` realisations meet `surfaces` surfaces in each step.

    A CPU wants one surface and a tile that stays in cache. A GPU wants very many realisations and
    a block of surfaces. `chunk` samples, a power of 2, make one task for a thread or a worker; by
    default the model sets it. The plan changes results only through rounding.
    """

    samples: int = 256
    surfaces: int = 1
    chunk: int | None = None

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_count("surfaces", self.surfaces)
        if self.chunk is not None and check_count("chunk", self.chunk, most=2**24).bit_count() > 1:
            raise InputError("chunk", f"got {self.chunk}; it must be a power of 2")

    def chunk_for(self, usual: int) -> int:
        """At least a few tiles for each device."""
        return self.chunk or max(
            usual, 1 << (4 * self.samples * jax.local_device_count() - 1).bit_length()
        )

    @classmethod
    def for_platform(cls, platform: str | None = None) -> "TilePlan":
        """The plan for "cpu" or "gpu"; by default for JAX's default backend."""
        return cls() if (platform or jax.default_backend()) == "cpu" else cls(16384, 16)

    @classmethod
    def fitting(cls, bytes_per_sample: int, memory: int | None = None) -> "TilePlan":
        """The default backend's plan, with a tile that takes at most a quarter of its `memory`."""
        if (memory := memory or device_memory()) is None:
            return cls.for_platform()
        samples = min(max(memory // 4 // bytes_per_sample, 256), 2**17)
        return cls(1 << samples.bit_length() - 1, cls.for_platform("gpu").surfaces)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
