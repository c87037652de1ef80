"""All cores without a global setting: threads that call one compiled function."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from slopejax.execution._plan import available_cores

S = TypeVar("S")
T = TypeVar("T")


def map_in_order(
    function: Callable[[S], T], items: Iterable[S], workers: int | None = None
) -> Generator[T, None, None]:
    """Yield `function(item)` in order, with few items in flight so that memory stays flat."""
    workers = workers or available_cores()
    pending: deque[Future[T]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
