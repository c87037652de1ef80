"""Spread work over a Dask cluster, or over local threads if there is none.

Dask is an optional extra, so it is imported only when a scheduler is given. Every call to a worker
first checks that the worker has the same version of slopejax as the client.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from slopejax import __version__
from slopejax._errors import AnalysisError, InputError
from slopejax.execution._threads import map_in_order

S = TypeVar("S")
T = TypeVar("T")

_PATIENCE = 20
"""The seconds to wait for a scheduler, which are few so that a wrong address fails soon. The first
worker, which may be waiting in a queue, gets 30 times as long."""


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client for `scheduler`, which is an address or a client, or yield None if it is None.

    A client that is opened here is also closed here.
    """
    if scheduler is None:
        yield None
        return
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


def _guarded(version: str) -> Callable[..., Any]:
    """Return a function that calls another on a worker, unless its slopejax is of another `version`.

    The function is nested so that it is pickled as code and not by name. It therefore runs whatever
    release the worker has.
    """

    def call(function: Callable[..., T], *arguments: Any) -> T:
        import slopejax

        if slopejax.__version__ != version:
            raise slopejax.InputError(
                "scheduler",
                f"a worker has slopejax {slopejax.__version__} and this client has {version}; "
                "install the same version on both",
            )
        return function(*arguments)

    return call


def _call(function: Callable[[S], T], item: S) -> T:
    """Refuse a task from a client of slopejax 0.1.

    Those clients send their tasks through this name, and state no version.
    """
    raise InputError(
        "scheduler",
        f"a worker has slopejax {__version__} and this client has 0.1; install the same "
        "version on both",
    )


def _wait_for_a_worker(client: Any) -> None:
    """Wait until a worker has joined, and raise an InputError if any worker is of another version."""
    try:
        client.wait_for_workers(1, timeout=30 * _PATIENCE)
    except TimeoutError:
        raise AnalysisError("no worker joined the scheduler in ten minutes") from None
    _ask_workers(client, bool)


def _ask_workers(client: Any, question: Callable[[], T]) -> list[T]:
    """Return the answers of the workers that have joined, or raise any InputError among them."""
    answers = client.run(_guarded(__version__), question, on_error="return").values()
    for answer in answers:
        if isinstance(answer, InputError):
            raise answer
    # A worker that has just died gives no answer, and will get no task.
    return [answer for answer in answers if not isinstance(answer, BaseException)]


def ask_workers(client: Any, question: Callable[[], T]) -> list[T]:
    """Call the quick function `question` on every worker of a Dask `client`, and return the answers."""
    _wait_for_a_worker(client)
    return _ask_workers(client, question)


def _on_cluster(
    function: Callable[[S], T], items: Iterable[S], scheduler: Any
) -> Generator[T, None, None]:
    """Yield `function(item)` in order, with about three tasks in flight for each of the workers' threads."""
    with connected(scheduler) as client:
        import cloudpickle
        from distributed import KilledWorker

        try:
            packed = cloudpickle.dumps(function)
        except TypeError as error:
            raise InputError(
                "scheduler", f"this model cannot be sent to workers ({error})"
            ) from None
        _wait_for_a_worker(client)
        call = _guarded(__version__)
        pending = deque[Any]()
        # A task's result moves to each worker once and, unlike scattered data, is rebuilt if lost.
        remote_function = client.submit(call, cloudpickle.loads, packed, pure=False)
        try:
            for count, item in enumerate(items):
                if count % 16 == 0:
                    window = 3 * max(sum(client.nthreads().values()), 1)
                pending.append(
                    client.submit(call, remote_function, item, pure=False, priority=-count)
                )
                while len(pending) > window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        except KilledWorker as error:
            raise AnalysisError(f"workers died on the same task again and again: {error}") from None
        finally:
            client.cancel([*pending, remote_function])


def map_anywhere(
    function: Callable[[S], T], items: Iterable[S], scheduler: Any
) -> Generator[T, None, None]:
    """Yield `function(item)` in order, from a `scheduler`'s workers or else from local threads."""
    return (
        map_in_order(function, items)
        if scheduler is None
        else _on_cluster(function, items, scheduler)
    )
