"""What is worked out once for a model or a site, and kept for as long as that lives."""

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_kept: dict[int, dict[str, Any]] = {}
_lock = threading.RLock()


def once(model: object, name: str, work: Callable[[], T]) -> T:
    """Return the result of `work`, which must not hold the model itself.

    A model is frozen and holds arrays, so it can neither store the result nor be a key.
    """
    with _lock:
        if id(model) not in _kept:
            _kept[id(model)] = {}
            weakref.finalize(model, _kept.pop, id(model))
        results = _kept[id(model)]
    if name not in results:
        results[name] = work()
    return results[name]
