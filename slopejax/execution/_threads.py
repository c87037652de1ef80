"""Thread pools that use all the cores without changing a global setting of JAX.

Several threads call the same compiled function, each with a part of the work.
"""

import functools
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import Any, TypeVar

import jax
import threadpoolctl

from slopejax.execution._hardware import hardware
from slopejax.execution._memory import return_freed_memory

S = TypeVar("S")
T = TypeVar("T")

_WORTH_TIDYING = 0.5
"""The seconds of work after which a pool gives freed memory back to the system. Threads that worked
this long may have freed much, and giving it back takes about 20 ms."""

_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


def stop_if_abandoned() -> None:
    """Raise `CancelledError` if whoever started this thread has stopped waiting, as after Ctrl-C."""
    if any(event.is_set() for event in _abandoned.get()):
        raise CancelledError


@contextmanager
def abandoned_at(event: threading.Event) -> Iterator[None]:
    """Once `event` is set, the block ends with `CancelledError` at its next compiled call."""
    token = _abandoned.set((*_abandoned.get(), event))
    try:
        yield
    finally:
        _abandoned.reset(token)


class _OneBlasThread:
    """A context that holds BLAS to one thread while any of slopejax's pools is at work.

    More BLAS threads would only compete with the pool for the cores.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits: Any = None

    @functools.cached_property
    def _libraries(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limits = self._libraries.limit(limits=1, user_api="blas")

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@contextmanager
def threads(count: int) -> Iterator[Callable[..., Future[Any]]]:
    """Start a pool of `count` threads, and yield a function `submit(function, *arguments)`.

    The submitted calls keep this thread's precision and devices. Work that is unfinished when the
    block ends is abandoned at its next compiled call.
    """
    config: Any = jax.config
    x64 = config.jax_enable_x64
    device = config.jax_default_device
    block_ended = threading.Event()

    def with_settings(function: Callable[..., T], *arguments: Any) -> T:
        _abandoned.set((*_abandoned.get(), block_ended))
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*arguments)

    pool = ThreadPoolExecutor(count)
    start = time.monotonic()
    with _one_blas_thread:
        try:
            yield lambda *call: pool.submit(copy_context().run, with_settings, *call)
        finally:
            block_ended.set()
            pool.shutdown(cancel_futures=True)
            if time.monotonic() - start > _WORTH_TIDYING:
                return_freed_memory()


def map_in_order(
    function: Callable[[S], T], items: Iterable[S], workers: int | None = None
) -> Generator[T, None, None]:
    """Yield `function(item)` in order, with few items in flight so that memory stays flat."""
    workers = workers or hardware().threads
    pending: deque[Future[T]] = deque()
    with threads(workers) as submit:
        for item in items:
            pending.append(submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_parallel(*steps: Callable[[], Any]) -> list[Any]:
    """Run independent steps on a thread each, and return their results in order.

    A compilation keeps only one core busy, so steps that compile finish sooner together.
    """
    return list(map_in_order(lambda step: step(), steps, len(steps)))
