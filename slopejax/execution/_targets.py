"""Compilation for GPUs that are described but not present, for the option `--compile-for`.

XLA's CUDA compiler compiles each call for the described device, and nothing is run.
"""

import importlib.util
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding

from slopejax._errors import InputError, check_choice
from slopejax.execution._devices import WHOLE
from slopejax.execution._hardware import Hardware, StandIn
from slopejax.execution._kernel_counts import KernelCounts, count_kernels
from slopejax.execution._plan import TilePlan

TARGETS: dict[str, dict[str, Any]] = {
    "a100": {
        "core_count": 108,
        "fpus_per_core": 64,
        "clock_rate_ghz": 1.1105,
        "cuda_compute_capability": "{ major: 8 }",
        "device_memory_size": 79_050_250_240,
        "memory_bandwidth": 2_039_000_000_000,
        "l2_cache_size": 40 * 2**20,
        "shared_memory_per_core": 164 * 2**10,
        "shared_memory_per_block": 48 * 2**10,
        "shared_memory_per_block_optin": 163 * 2**10,
        "registers_per_core_limit": 2**16,
        "registers_per_block_limit": 2**16,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": 2048,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
    }
}
"""The description of each kind of GPU, as the fields of XLA's `GpuDeviceInfoProto`. "a100" is
NVIDIA's A100 with 80 GB."""

_USABLE = 0.75
"""The share of a GPU's memory that JAX takes by default."""


def described(target: str, count: int, stand_in: StandIn) -> Hardware:
    """Return `count` described GPUs of a kind in `TARGETS`, whose calls go to `stand_in`.

    Call it before JAX has done any work.
    """
    check_choice("--compile-for", target, TARGETS)
    if importlib.util.find_spec("jax_cuda12_plugin") is None:
        version = metadata.version("jaxlib")
        raise InputError(
            "--compile-for",
            "it needs XLA's CUDA compiler, which runs on Linux with no GPU: pip install "
            f"jax-cuda12-plugin=={version} jax-cuda12-pjrt=={version} nvidia-cuda-nvcc-cu12",
        )
    # The compiler needs none of the libraries that the plug-in would look for.
    os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")
    fields = " ".join(f"{key}: {value}" for key, value in TARGETS[target].items())
    topology = topologies.get_topology_desc(
        platform="cuda",
        topology=f"1x1x{count}",
        target_config=f'platform_name: "CUDA" device_description_str: "{target}" '
        f"dnn_version_info {{ major: 9 minor: 10 }} gpu_device_info {{ {fields} }}",
    )
    memory = int(_USABLE * TARGETS[target]["device_memory_size"])
    return Hardware("gpu", tuple(topology.devices), memory, stand_in)


@dataclass(frozen=True)
class Program:
    """A summary of a function that was compiled for a described GPU.

    Attributes:
        name: The function's name, for people to read.
        devices: The number of devices that it runs on.
        tile: The number of samples in each of its steps, or None if it takes no `TilePlan`.
        counts: Its kernel launches and its memory traffic.
        memory: The bytes of working space on each device.
    """

    name: str
    devices: int
    tile: int | None
    counts: KernelCounts
    memory: int


@contextmanager
def _keeping_nothing_on_disk() -> Iterator[None]:
    """Keep JAX from writing compiled code to its cache inside the block.

    Code for a described device cannot be loaded again, and JAX warns each time that it tries.
    """
    option = "jax_persistent_cache_min_compile_time_secs"
    usual = jax.config.values[option]
    jax.config.update(option, np.inf)
    try:
        yield
    finally:
        jax.config.update(option, usual)


class Compiler:
    """A stand-in that compiles each call for the described `device`, and returns zeros as results.

    `calls` collects a `Program` for every call that it takes.
    """

    def __init__(self) -> None:
        self.device: Any = None
        self.calls: list[Program] = []
        self._compiled: dict[Any, tuple[Program, Any]] = {}
        self._placed: dict[int, Any] = {}

    def __call__(
        self, function: Callable[..., Any], options: dict[str, Any], *args: Any, **kwargs: Any
    ) -> Any:
        leaves, structure = jax.tree.flatten((args, kwargs))
        single = Mesh(np.array([self.device]), ("device",))
        mesh = next((leaf for leaf in leaves if isinstance(leaf, Mesh)), single)
        abstract_leaves = tuple(
            self._abstract(leaf, mesh) if eqx.is_array(leaf) else leaf for leaf in leaves
        )
        if (key := (function, structure, abstract_leaves)) not in self._compiled:
            arrays, static_leaves = eqx.partition(
                abstract_leaves, lambda a: isinstance(a, jax.ShapeDtypeStruct)
            )

            def traced(arrays: Any) -> Any:
                args, kwargs = jax.tree.unflatten(structure, eqx.combine(arrays, static_leaves))
                return function(*args, **kwargs)

            with _keeping_nothing_on_disk():
                compiled = jax.jit(traced).lower(arrays).compile(compiler_options=options)
            tile = next((leaf.samples for leaf in leaves if isinstance(leaf, TilePlan)), None)
            counts = count_kernels(compiled.as_text() or "")
            memory = compiled.memory_analysis()
            name = _name(function, args[0] if args else None)
            program = Program(name, mesh.size, tile, counts, memory.temp_size_in_bytes)  # type: ignore[union-attr]
            self._compiled[key] = program, jax.tree.map(self._zeros, compiled.out_info)
        program, results = self._compiled[key]
        self.calls.append(program)
        return results

    def _abstract(self, array: Any, mesh: Mesh) -> jax.ShapeDtypeStruct:
        """Return the shape, the dtype and the sharding of an argument.

        The result of an earlier call keeps the sharding that its program gave it. Any other array
        lies in full on every device.
        """
        sharding = self._placed.get(id(array), NamedSharding(mesh, WHOLE))
        dtype = jax.dtypes.canonicalize_dtype(array.dtype)
        return jax.ShapeDtypeStruct(array.shape, dtype, sharding=sharding)

    def _zeros(self, result: Any) -> Any:
        """Return zeros in place of a result, and remember its sharding if it is on several devices."""
        zeros = np.broadcast_to(np.zeros((), result.dtype), result.shape)
        if result.sharding.num_devices > 1:
            self._placed[id(zeros)] = result.sharding
        return zeros


def _name(function: Callable[..., Any], subject: Any) -> str:
    """Return a function's name in words, followed by the class of `subject` if that is a module."""
    name = function.__name__.strip("_").replace("_", " ")
    return f"{name} {type(subject).__name__}" if isinstance(subject, eqx.Module) else name
