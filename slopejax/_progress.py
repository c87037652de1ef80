"""How far long work has come.

Its stages, and the time that each has left, are records of the logger "slopejax". What it has finished
is kept for a command that is interrupted.
"""

import logging
import threading
import time
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

T = TypeVar("T")

logger = logging.getLogger("slopejax")
logger.addHandler(logging.NullHandler())

_LOG_EVERY = 5.0
"""Seconds between a stage's records at the level INFO. Every other step is logged as DEBUG."""


class Stage:
    """A context for one stage of `total` steps. Each of its records carries it as `stage`."""

    def __init__(self, name: str, total: int | None = None) -> None:
        self.name = name
        self.total = total
        self.done = 0
        self.ended = False
        self._lock = threading.Lock()
        self._started = self._logged = time.monotonic()
        self._first_step: tuple[float, int] | None = None

    def __enter__(self) -> Self:
        self._log(logging.INFO, "started")
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.ended = True
        outcome = "done in" if error is None else "stopped after"
        self._log(logging.INFO, f"{outcome} {duration(time.monotonic() - self._started)}")

    def advance(self, steps: int = 1) -> None:
        """Any thread may call it."""
        with self._lock:
            self.reach(self.done + steps, self.total)

    def reach(self, done: int, total: int | None) -> None:
        """Set the steps done, and a total that may have changed."""
        now = time.monotonic()
        self.done = done
        self.total = total
        due = now - self._logged > _LOG_EVERY
        self._logged = now if due else self._logged
        self._first_step = self._first_step or (now, done)
        self._log(logging.INFO if due else logging.DEBUG, self.status)

    @property
    def seconds_left(self) -> float | None:
        """At the pace since the first step, which also compiles; until then, at that step's."""
        if self.total is None or self._first_step is None or not self.done:
            return None
        since, before = self._first_step if self.done > self._first_step[1] else (self._started, 0)
        return (time.monotonic() - since) * max(self.total - self.done, 0) / (self.done - before)

    @property
    def status(self) -> str:
        """Such as "3 of 8, about 12 s left"."""
        if self.total is None:
            return f"{self.done:,} done" if self.done else ""
        left = self.seconds_left
        return f"{self.done:,} of {self.total:,}" + (
            "" if left is None else f", about {duration(left)} left"
        )

    def _log(self, level: int, text: str) -> None:
        logger.log(level, "%s: %s", self.name, text, extra={"stage": self})


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def staged(name: str, items: Iterable[T], total: int) -> Generator[T, None, None]:
    """The items one by one, as the `total` steps of a stage."""
    with Stage(name, total) as stage:
        for item in items:
            yield item
            stage.advance()


@dataclass(eq=False)
class Finished:
    """The parts of a result that are known so far: as texts by their labels, and as its JSON keys."""

    rows: dict[str, str] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)


_finished: ContextVar[Finished | None] = ContextVar("finished", default=None)


@contextmanager
def recording(finished: Finished | None) -> Iterator[None]:
    """Keep what the block finishes. With None it is dropped, as a step within a larger result must be."""
    token = _finished.set(finished)
    try:
        yield
    finally:
        _finished.reset(token)


def record_finished(label: str, text: str, **entries: Any) -> None:
    """Note a part of the result, in place of any earlier one that has the same label."""
    if (finished := _finished.get()) is not None:
        finished.rows[label] = text
        finished.entries.update(entries)
