"""Compilation and precision, chosen inside each call so that importing changes nothing."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from slopejax._arrays import join, pad_to, take, to_numpy
from slopejax._progress import Stage
from slopejax.execution._hardware import available_cores, hardware, on_cpu, using
from slopejax.execution._programs import run_program
from slopejax.execution._threads import map_in_order, stop_if_abandoned

P = ParamSpec("P")
T = TypeVar("T")

# Options for the CPU alone: with the last, for one, the GPU's compiler cannot take a barrier.
# XLA stops at 256-bit vectors unless asked. It also splits large fused loops over
# its own threads, and in a sweep over surfaces each hand-over costs more than the loop: callers
# fill the cores with whole tiles instead. And it drops optimisation barriers before it fuses loops.
# It cuts long sums into windows that it does not vectorise.
# Its library YNNPACK is quick at matrix products, but up to 100 times slower at these small sums.
# Its older emitters compile in less time and memory, and only hand-vectorised loops run slower.
# It cuts a program into 32 parts to compile them at once, and each part costs time and memory maps.
_EMITTERS = "xla_cpu_use_fusion_emitters"
_LEVEL = "xla_backend_optimization_level"
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    _EMITTERS: False,
    _LEVEL: 0,
    "xla_cpu_parallel_codegen_split_count": min(available_cores(), 32),
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander,tree_reduction_rewriter",
}
"""XLA's options, for the reasons above. 512 bits is the widest x86 vector. `_options` sets the
level."""


@functools.cache
@on_cpu
def _known_options() -> dict[str, Any]:
    """Those that this version of XLA has."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile(compiler_options=options)
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    return (
        _CPU_OPTIONS
        if accepted(_CPU_OPTIONS)
        else {k: v for k, v in _CPU_OPTIONS.items() if accepted({k: v})}
    )


@functools.cache
def _options(platform: str, careful: bool, level: int | None) -> dict[str, Any]:
    if platform != "cpu":
        return {}
    wanted = {_EMITTERS: not careful, _LEVEL: level is not None}
    options = {key: value for key, value in _known_options().items() if wanted.get(key, True)}
    return options | ({_LEVEL: level} if _LEVEL in options else {})


class Call(NamedTuple):
    """A call that a GPU would take. `repeat()` makes it again on the CPU, if `x64` is set as it was."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    x64: bool
    is_setup: bool
    repeat: Callable[[], Any]


_recorded: ContextVar[list[Call] | None] = ContextVar("recorded", default=None)


@contextmanager
def recording_device_calls() -> Iterator[list[Call]]:
    """A list of the block's calls that would go to a GPU. They still run wherever they would have."""
    calls = list[Call]()
    token = _recorded.set(calls)
    try:
        yield calls
    finally:
        _recorded.reset(token)


def _is_traced(arguments: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(arguments))


def compiled(
    function: Callable[P, T],
    sweeps: bool = False,
    brief: bool = False,
    large: bool = False,
    scatters: bool = False,
    on_device: bool = False,
    in_numpy: bool = False,
) -> Callable[P, T]:
    """`jit` for the outermost function of a hot path. Arguments that are not arrays are static.

    A function that `sweeps` takes a model first, and is compiled with more care if that model is
    `_hand_vectorised`. So is one that `scatters`, which the older emitters do element by element.
    A `brief` one does too little work to repay optimising its machine code, and a `large` one has too
    much code to repay optimising it fully.
    One that is `on_device` goes to a GPU, if there is one, even inside `as_setup`.
    Its results then come back as NumPy arrays. One that works `in_numpy` as well is compiled only for a
    GPU, and on a CPU is simply called.

    The program is found on disk without being traced, so `function` may read nothing that can change
    but its arguments, JAX's settings and the kind of device.
    """
    level = 0 if brief else 1 if large else None

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        stop_if_abandoned()
        target = hardware()
        arguments = (args, kwargs)
        gpu = target.accelerator if on_device else None
        if gpu is not None and gpu.stand_in is None and not _is_traced(arguments):
            args, kwargs = to_numpy(arguments)
            with using(gpu), jax.default_device(gpu.devices[0]):
                return to_numpy(call(*args, **kwargs))
        careful = scatters or (sweeps and getattr(args[0], "_hand_vectorised", False))
        options = _options(target.platform, careful, level)
        if target.stand_in is not None:
            return target.stand_in(function, options, *args, **kwargs)
        run = functools.partial(run_program, function, options, target, arguments)
        if in_numpy and target.platform == "cpu" and not _is_traced(arguments):
            run = functools.partial(function, *to_numpy(args), **kwargs)
        calls = _recorded.get()
        if calls is not None and (on_device or not target.is_host) and not _is_traced(arguments):
            x64 = jax.config.jax_enable_x64  # type: ignore[attr-defined]
            calls.append(Call(function, args, kwargs, x64, target.is_host, run))
        return run()

    return call


def _with_x64(enabled: bool, function: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(enabled):
            return function(*args, **kwargs)

    return wrapped


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` with 64-bit JAX, in this thread only. It should return NumPy arrays."""
    return _with_x64(True, function)


def in_float32(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` with 32-bit JAX, in this thread only, whatever the user has set."""
    return _with_x64(False, function)


def as_setup(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in float64 on the CPU, where small steps belong even beside a GPU."""
    return in_float64(on_cpu(function))


def in_batches(
    function: Callable[[Any], T],
    items: Any,
    size: int,
    parallel: bool = False,
    stage: Stage | None = None,
) -> T:
    """Apply `function` to a pytree in padded batches along its first axis: one shape compiles.

    A `stage` advances by the number of items in each batch.
    """
    count = len(jax.tree.leaves(items)[0])

    def apply(start: int) -> T:
        batch = take(items, slice(start, start + size))
        found = to_numpy(function(jax.tree.map(lambda a: pad_to(np.asarray(a), size), batch)))
        if stage is not None:
            stage.advance(min(size, count - start))
        return found

    starts = range(0, count, size)
    parts = map_in_order(apply, starts) if parallel and count > size else map(apply, starts)
    return take(join(list(parts)), slice(count))
