"""The sizes of tiles, which are the only thing that differs between a CPU and a GPU.

A tile is a batch of realisations that are evaluated together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import jax

from slopejax._errors import InputError, check_count
from slopejax.execution._devices import ran_out_of_memory
from slopejax.execution._hardware import hardware

T = TypeVar("T")

_SMALLEST_TILE = 8
"""The size at which a tile stops being halved. A smaller one takes less memory than the model
itself."""


@dataclass(frozen=True)
class TilePlan:
    """A plan for cutting up work: each step evaluates a block of surfaces in a tile of realisations.

    A CPU wants one surface and a tile that stays in cache. A GPU wants very many realisations and
    a block of surfaces. The plan changes results only through rounding.

    Args:
        samples: The realisations in a tile. The default suits a CPU.
        surfaces: The surfaces in a block. The default suits a CPU.
        chunk: The samples in one task for a thread or a worker: a power of 2, up to 2^24. By
            default the model sets it.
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
        """Return the number of samples in one task.

        Args:
            usual: The number that the model would choose.

        Returns:
            `chunk` if it is given. Otherwise `usual`, raised to at least four tiles for each device.
        """
        return self.chunk or max(usual, power_above(4 * self.samples * len(hardware().devices)))

    @classmethod
    def for_platform(cls, platform: str | None = None) -> "TilePlan":
        """Return the usual plan for a kind of device.

        Args:
            platform: "cpu" or "gpu"; by default, JAX's default backend.

        Returns:
            256 samples by one surface for a CPU, and 16,384 by 16 for a GPU.
        """
        return cls() if (platform or hardware().platform) == "cpu" else cls(16384, 16)

    @classmethod
    def fitting(cls, bytes_per_sample: int, memory: int | None = None) -> "TilePlan":
        """Return a plan whose tile takes at most a quarter of a GPU's memory.

        Args:
            bytes_per_sample: The memory that one realisation needs, in bytes.
            memory: The device's memory in bytes; by default, that of the smallest GPU.

        Returns:
            A GPU's plan, whose tile is a power of 2 and is kept from 256 to 131,072 samples. If no
            memory is known, as on a CPU, the default backend's usual plan.
        """
        if (memory := memory or hardware().memory) is None:
            return cls.for_platform()
        affordable = memory // 4 // bytes_per_sample
        samples = min(max(affordable, 256), 2**17)
        return cls(power_below(samples), cls.for_platform("gpu").surfaces)


def power_above(count: float) -> int:
    """Return the least power of 2 that is at least `count`."""
    return 1 << (max(math.ceil(count), 1) - 1).bit_length()


def power_below(count: float) -> int:
    """Return the greatest power of 2 that is at most `count`, or 1 if `count` is less than 1."""
    return 1 << max(int(count), 1).bit_length() - 1


def within_memory(work: Callable[[TilePlan], T], plan: TilePlan) -> tuple[T, TilePlan]:
    """Call `work(plan)`, and try again with half the tile each time that memory runs out.

    Return the result and the plan that fitted.
    """
    while True:
        try:
            return work(plan), plan
        except (jax.errors.JaxRuntimeError, MemoryError) as error:
            if not ran_out_of_memory(error):
                raise
            if plan.samples <= _SMALLEST_TILE:
                raise MemoryError(
                    f"a tile of {plan.samples} samples does not fit on the device"
                ) from error
            plan = replace(plan, samples=plan.samples // 2)
