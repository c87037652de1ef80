"""All cores without a global setting: threads that call one compiled function."""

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
"""Threads that worked for so many seconds may have freed much memory. Giving it back takes about 20 ms."""

_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())


def stop_if_abandoned() -> None:
    """End a thread's work if whoever started it has stopped waiting, as after Ctrl-C."""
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
    """While any pool of ours is at work, BLAS starts no threads. They would only contend for its cores."""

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
    """A `submit(function, *arguments)` whose calls keep this thread's precision and devices.

    Work that is unfinished when the block ends is abandoned at its next compiled call.
    """
    config: Any = jax.config
    x64 = config.jax_enable_x64
    device = config.jax_default_device
    left = threading.Event()

    def inheriting(function: Callable[..., T], *arguments: Any) -> T:
        _abandoned.set((*_abandoned.get(), left))
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*arguments)

    pool = ThreadPoolExecutor(count)
    start = time.monotonic()
    with _one_blas_thread:
        try:
            yield lambda *call: pool.submit(copy_context().run, inheriting, *call)
        finally:
            left.set()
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


def side_by_side(*steps: Callable[[], Any]) -> list[Any]:
    """The results of independent steps. A compilation keeps only one core busy, so they overlap."""
    return list(map_in_order(lambda step: step(), steps, len(steps)))
