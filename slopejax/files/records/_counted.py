"""Read earthquake records whose first line of numbers gives the count of samples and the time step."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files.records._table import table_trace
from slopejax.files.records._trace import Trace, numbers_in

_MOST_TITLES = 12
"""At most this many lines of text may come before the count."""
_LONGEST_STEP = 0.5
"""A time step is at most this many seconds, which is far longer than that of any instrument."""


class _CountLine(NamedTuple):
    """The line that gives the count of samples and the time step.

    `place` is its index, from 0. `pair` holds the two numbers in the file's order.
    """

    place: int
    pair: list[float]
    has_decimal_comma: bool

    @property
    def samples(self) -> int:
        return int(max(self.pair))

    @property
    def step(self) -> float:
        return min(self.pair)


def _row(line: str, has_decimal_comma: bool) -> list[float]:
    """Return a line's numbers, or an empty list if it holds anything else."""
    line = line.replace(",", "." if has_decimal_comma else " ")
    return numbers_in(re.sub(r'[;|"]', " ", line)) or []


def _count_line(lines: list[str]) -> _CountLine | None:
    """Return the first line of numbers if it holds a whole number and a short step, or else None.

    Words may follow the two numbers.
    """
    for index, line in enumerate(lines[: _MOST_TITLES + 1]):
        numbers = re.split(r"[\s,;][^\W\d]", line.lstrip("#% "), maxsplit=1)[0]
        has_decimal_comma = "." not in numbers and bool(re.search(r"(?<![\d,])0,\d", numbers))
        pair = _row(numbers, has_decimal_comma)
        if len(pair) == 2 and 0 < min(pair) <= _LONGEST_STEP and max(pair).is_integer():
            return _CountLine(index, pair, has_decimal_comma) if max(pair) >= 2 else None
        if _row(line, has_decimal_comma):
            return None
    return None


def _rises_by(values: list[float], step: float) -> bool:
    """Return whether each value exceeds the one before it by `step`, to within 5%."""
    return len(values) > 1 and np.allclose(np.diff(values), step, rtol=0.05, atol=0)


def _is_a_sample(pair: list[float], rows: list[list[float]]) -> bool:
    """Return whether the pair is just the first row of a table of two columns, one of which is time."""
    if any(len(row) != 2 for row in rows):
        return False
    return any((np.diff([row[column] for row in (pair, *rows)]) > 0).all() for column in (0, 1))


def counted_trace(path: Path, text: str, options: dict[str, Any], account: Account) -> Trace | None:
    """Return the record if the text has a count and a step that its numbers confirm, or else None.

    The numbers may form a table or run on from line to line, with or without their times.
    """
    lines = text.split("\n")
    if (header := _count_line(lines)) is None:
        return None
    rows = [_row(line, header.has_decimal_comma) for line in lines[header.place + 1 :]]
    rows = [row for row in rows if row]
    if not rows or _is_a_sample(header.pair, rows):
        return None
    values = [value for row in rows for value in row]
    has_times = len(rows[0]) > 1 and _rises_by([row[0] for row in rows], header.step)
    header_claim = (
        f"line {header.place + 1} gives {header.samples:,} samples, {header.step:g} s apart"
    )
    if has_times or len(rows) == header.samples:
        for index, line in enumerate(lines[: header.place + 1]):
            # Blank out the count, and any title with a number in it, such as a date.
            if re.search(r"(?<![\w^*/-])\d", line):
                lines[index] = ""
        content = "\n".join(lines).encode()
        trace = table_trace(path, content, options | {"encoding": "utf-8"}, account)
        if trace.times is None:
            trace = trace._replace(step=header.step)
        elif len(rows) != header.samples or not _rises_by(trace.times.tolist(), header.step):
            account.warn(
                f"Its {len(rows):,} rows were read with their own times, though {header_claim}."
            )
    elif len(values) == 2 * header.samples and _rises_by(values[::2], header.step):
        trace = Trace(np.array(values[1::2]), "", step=header.step)
    elif len(values) >= header.samples and not any(values[header.samples :]):
        trace = Trace(np.array(values[: header.samples]), "", step=header.step)
    elif len(rows[0]) == 2:
        return None
    else:
        raise InputError(str(path), f"it has {len(values):,} values, but {header_claim}")
    account.say("Format", header_claim)
    return trace
