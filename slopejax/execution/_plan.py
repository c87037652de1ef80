"""Tile sizes: the only thing that differs between a CPU and a GPU."""

import os
from dataclasses import dataclass

import jax

from slopejax._errors import check_count


@dataclass(frozen=True)
class TilePlan:
    """How work is cut up: `samples` realisations meet `surfaces` surfaces in each step.

    A CPU wants one surface and a tile that stays in cache. A GPU wants very many realisations and
    a block of surfaces. The plan changes results only through rounding.
    """

    samples: int = 256
    surfaces: int = 1

    def __post_init__(self) -> None:
        check_count("samples", self.samples)
        check_count("surfaces", self.surfaces)

    @classmethod
    def for_platform(cls, platform: str | None = None) -> "TilePlan":
        """The plan for "cpu" or "gpu"; by default for JAX's default backend."""
        return cls() if (platform or jax.default_backend()) == "cpu" else cls(16384, 16)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
