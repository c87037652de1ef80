"""A cache of results that are worked out once for a model or a site, and kept while it lives."""

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_results_by_id: dict[int, dict[str, Any]] = {}
_lock = threading.RLock()


def once(model: object, name: str, work: Callable[[], T]) -> T:
    """Return the result of `work`, which is called only if the model has no result under `name` yet.

    A model is frozen and holds arrays, so it can neither store the result nor be a key. The cache
    goes by its id instead. The result must not refer to the model itself, or the model would never
    be freed.
    """
    with _lock:
        if id(model) not in _results_by_id:
            _results_by_id[id(model)] = {}
            weakref.finalize(model, _results_by_id.pop, id(model))
        results = _results_by_id[id(model)]
    if name not in results:
        results[name] = work()
    return results[name]
