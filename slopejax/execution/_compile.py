"""Decorators that compile a function, and that choose its precision and its device.

Every compiled call in slopejax goes through `compiled`. The choices are made inside each call, so
importing slopejax changes none of JAX's settings.
"""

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

# These options are for the CPU only. With the disabled passes, for example, the GPU's compiler
# cannot handle an optimisation barrier. The reasons for them are:
# - Vector width: XLA stops at 256-bit vectors unless it is asked for more.
# - YNNPACK: this library is quick at matrix products, but up to 100 times slower at small sums.
# - Emitters: XLA's older code emitters compile in less time and memory, and only hand-vectorised
#   loops run slower with them.
# - Split count: XLA cuts a program into 32 parts to compile them at once, and each part costs time
#   and memory maps.
# - Disabled passes: the first splits large fused loops over XLA's threads. In a sweep over surfaces
#   each hand-over costs more than the loop, so callers fill the cores with whole tiles instead.
#   The second drops optimisation barriers before loops are fused. The third cuts long sums into
#   windows that XLA does not vectorise.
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
"""XLA's options for the CPU. 512 bits is the widest x86 vector, and `_options` sets the
optimisation level."""
_GPU_IN_FLOAT64 = {"xla_gpu_enable_triton_gemm": False}
"""XLA cannot tile a product in float64 that it has fused with a transpose, so those go to cuBLAS."""


@functools.cache
@on_cpu
def _known_options() -> dict[str, Any]:
    """Return the entries of `_CPU_OPTIONS` that this version of XLA accepts."""

    def accepted(options: dict[str, Any]) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile(compiler_options=options)
        except (jax.errors.JaxRuntimeError, ValueError):
            return False
        return True

    if accepted(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if accepted({name: value})}


@functools.cache
def _options(platform: str, careful: bool, level: int | None) -> dict[str, Any]:
    """Return the compiler's options for a platform. A GPU gets none here.

    A `careful` compilation keeps XLA's default emitters, and a `level` of None keeps its default
    level of optimisation.
    """
    if platform != "cpu":
        return {}
    applies = {_EMITTERS: not careful, _LEVEL: level is not None}
    options = {key: value for key, value in _known_options().items() if applies.get(key, True)}
    return options | ({_LEVEL: level} if _LEVEL in options else {})


class Call(NamedTuple):
    """A record of a compiled call that would go to a GPU.

    `repeat()` makes the call again on the CPU, provided that JAX's 64-bit setting equals `x64`.
    `is_setup` says whether the call was made inside `on_cpu` or `as_setup`.
    """

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    x64: bool
    is_setup: bool
    repeat: Callable[[], Any]


_recorded: ContextVar[list[Call] | None] = ContextVar("recorded", default=None)


@contextmanager
def recording_device_calls() -> Iterator[list[Call]]:
    """Yield a list that collects the block's calls that would go to a GPU.

    The calls still run wherever they would have run without it.
    """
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
    """Return `function` compiled, as `jax.jit` would. Use it on the outermost function of a hot path.

    Arguments that are not arrays are static. The program is found on disk without being traced, so
    `function` may read nothing that can change except its arguments, JAX's settings and the kind of
    device.

    Args:
        function: The function to compile.
        sweeps: Whether its first argument is a model. If that model sets `_hand_vectorised`, XLA's
            newer emitters are used, which take longer to compile but run such loops faster.
        brief: Whether it does too little work to repay optimising its machine code.
        large: Whether it has too much code to repay optimising it fully.
        scatters: Whether it scatters values into arrays. The older emitters do that element by
            element, so the newer ones are used.
        on_device: Whether it goes to a GPU, if there is one, even inside `as_setup`. Its results
            then come back as NumPy arrays.
        in_numpy: Whether it also works on NumPy arrays. It is then compiled only for a GPU, and on
            a CPU it is simply called.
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
        if target.platform == "gpu" and jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            options = _GPU_IN_FLOAT64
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
    """Make `function` run with 64-bit JAX, in the calling thread only.

    The function should return NumPy arrays.
    """
    return _with_x64(True, function)


def in_float32(function: Callable[P, T]) -> Callable[P, T]:
    """Make `function` run with 32-bit JAX, in the calling thread only, whatever the user has set."""
    return _with_x64(False, function)


def as_setup(function: Callable[P, T]) -> Callable[P, T]:
    """Make `function` run in float64 on the CPU, where small steps belong even if there is a GPU."""
    return in_float64(on_cpu(function))


def in_batches(
    function: Callable[[Any], T],
    items: Any,
    size: int,
    parallel: bool = False,
    stage: Stage | None = None,
) -> T:
    """Apply `function` to the pytree `items` in batches along its first axis, and join the results.

    The last batch is padded to `size`, so only one shape is compiled. With `parallel`, the batches
    run on several threads. A progress `stage` advances by the number of items in each batch.
    """
    count = len(jax.tree.leaves(items)[0])

    def apply(start: int) -> T:
        batch = take(items, slice(start, start + size))
        padded = jax.tree.map(lambda a: pad_to(np.asarray(a), size), batch)
        result = to_numpy(function(padded))
        if stage is not None:
            stage.advance(min(size, count - start))
        return result

    starts = range(0, count, size)
    results = map_in_order(apply, starts) if parallel and count > size else map(apply, starts)
    return take(join(list(results)), slice(count))
