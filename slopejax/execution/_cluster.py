"""Work spread over a Dask cluster."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from slopejax._errors import AnalysisError, InputError
from slopejax.execution._threads import map_in_order

S = TypeVar("S")
T = TypeVar("T")

_PATIENCE = 20


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "scheduler", "a cluster needs the extra: pip install '.[cluster]'"
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler:
        raise InputError("scheduler", f"got {scheduler!r}; it must be an address or a Dask client")
    try:
        client = distributed.Client(scheduler, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            "scheduler", f"no Dask scheduler answered at {scheduler} ({error})"
        ) from None
    with client:
        yield client


def _call(function: Callable[[S], T], item: S) -> T:
    return function(item)


def _on_cluster(
    function: Callable[[S], T], items: Iterable[S], scheduler: Any
) -> Generator[T, None, None]:
    with _connected(scheduler) as client:
        import cloudpickle
        from distributed import KilledWorker

        try:
            packed = cloudpickle.dumps(function)
        except TypeError as error:
            raise InputError(
                "scheduler", f"this model cannot be sent to workers ({error})"
            ) from None
        try:
            client.wait_for_workers(1, timeout=30 * _PATIENCE)
        except TimeoutError:
            raise AnalysisError("no worker joined the scheduler in ten minutes") from None
        # A task's result moves to each worker once and, unlike scattered data, is rebuilt if lost.
        held, pending = client.submit(cloudpickle.loads, packed, pure=False), deque[Any]()
        try:
            for count, item in enumerate(items):
                if count % 16 == 0:
                    window = 3 * max(sum(client.nthreads().values()), 1)
                pending.append(client.submit(_call, held, item, pure=False, priority=-count))
                while len(pending) > window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise AnalysisError(f"workers died on the same task again and again: {error}") from None
        finally:
            client.cancel([*pending, held])


def map_anywhere(
    function: Callable[[S], T], items: Iterable[S], scheduler: Any
) -> Generator[T, None, None]:
    """Yield `function(item)` in order: from a `scheduler`'s workers, or else from local threads."""
    return (
        map_in_order(function, items)
        if scheduler is None
        else _on_cluster(function, items, scheduler)
    )
