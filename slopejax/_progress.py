"""Report the progress of long work.

Each `Stage` logs its steps, and the time that it has left, to the logger "slopejax". The command
line shows those records as progress bars. Separately, `record_finished` keeps each finished part of
a result, so that a command that is interrupted can still report it.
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
"""A stage logs at the level INFO once in this many seconds. The steps in between are logged as
DEBUG."""


class Stage:
    """A context manager that logs the progress of one stage of work, which has `total` steps.

    Each log record carries the stage itself as its attribute `stage`.
    """

    def __init__(self, name: str, total: int | None = None) -> None:
        self.name = name
        self.total = total
        self.done = 0
        self.ended = False
        self._lock = threading.Lock()
        self._started = self._logged = time.monotonic()
        # The time of the first report of progress, and the number of steps done by then.
        self._first_step: tuple[float, int] | None = None

    def __enter__(self) -> Self:
        self._log(logging.INFO, "started")
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.ended = True
        outcome = "done in" if error is None else "stopped after"
        self._log(logging.INFO, f"{outcome} {duration(time.monotonic() - self._started)}")

    def advance(self, steps: int = 1) -> None:
        """Count further steps as done. Any thread may call this."""
        with self._lock:
            self.reach(self.done + steps, self.total)

    def reach(self, done: int, total: int | None) -> None:
        """Set the number of steps that are done, and the total, which may have changed."""
        now = time.monotonic()
        self.done = done
        self.total = total
        is_due = now - self._logged > _LOG_EVERY
        self._logged = now if is_due else self._logged
        self._first_step = self._first_step or (now, done)
        self._log(logging.INFO if is_due else logging.DEBUG, self.status)

    @property
    def seconds_left(self) -> float | None:
        """Estimate the time that is left, or return None if it is not yet known.

        The first step also compiles, so the pace is measured from its end. Until a later step is
        done, the pace of the first has to serve.
        """
        if self.total is None or self._first_step is None or not self.done:
            return None
        since, done_before = (
            self._first_step if self.done > self._first_step[1] else (self._started, 0)
        )
        return (
            (time.monotonic() - since) * max(self.total - self.done, 0) / (self.done - done_before)
        )

    @property
    def status(self) -> str:
        """Return the progress in words, such as "3 of 8, about 12 s left"."""
        if self.total is None:
            return f"{self.done:,} done" if self.done else ""
        left = self.seconds_left
        return f"{self.done:,} of {self.total:,}" + (
            "" if left is None else f", about {duration(left)} left"
        )

    def _log(self, level: int, text: str) -> None:
        logger.log(level, "%s: %s", self.name, text, extra={"stage": self})


def duration(seconds: float) -> str:
    """Format a time in seconds, minutes or hours, whichever suits its size."""
    if seconds < 100:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def staged(name: str, items: Iterable[T], total: int) -> Generator[T, None, None]:
    """Yield the items one by one, and log them as the `total` steps of a stage."""
    with Stage(name, total) as stage:
        for item in items:
            yield item
            stage.advance()


@dataclass(eq=False)
class Finished:
    """The parts of a result that are known so far.

    Attributes:
        rows: A line of text for each part, by its label.
        entries: The JSON keys and values of those parts.
    """

    rows: dict[str, str] = field(default_factory=dict)
    entries: dict[str, Any] = field(default_factory=dict)


_finished: ContextVar[Finished | None] = ContextVar("finished", default=None)


@contextmanager
def recording(finished: Finished | None) -> Iterator[None]:
    """Collect in `finished` whatever the block passes to `record_finished`.

    With None nothing is collected. Use that around a step whose result is not the result of the
    whole run.
    """
    token = _finished.set(finished)
    try:
        yield
    finally:
        _finished.reset(token)


def record_finished(label: str, text: str, **entries: Any) -> None:
    """Record a finished part of the result, in place of any earlier one with the same label."""
    if (finished := _finished.get()) is not None:
        finished.rows[label] = text
        finished.entries.update(entries)
