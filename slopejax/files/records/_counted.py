"""Records whose first line of numbers is their count of samples and their time step."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files.records._table import table_trace
from slopejax.files.records._trace import Trace, numbers_in

_MOST_TITLES = 12
"""Lines of text that may stand above the count."""
_LONGEST_STEP = 0.5
"""In s, and far beyond any instrument's."""


class _CountLine(NamedTuple):
    """`place` counts lines from 0. `pair` has the two numbers in the file's order."""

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
    """A line's numbers, or none if it holds anything else."""
    line = line.replace(",", "." if has_decimal_comma else " ")
    return numbers_in(re.sub(r'[;|"]', " ", line)) or []


def _count_line(lines: list[str]) -> _CountLine | None:
    """The first line of numbers, if they are a whole number and a short step. Words may follow."""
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
    return len(values) > 1 and np.allclose(np.diff(values), step, rtol=0.05, atol=0)


def _is_a_sample(pair: list[float], rows: list[list[float]]) -> bool:
    """Whether the pair is the first row of a table, in which one of the columns is time."""
    if any(len(row) != 2 for row in rows):
        return False
    return any((np.diff([row[column] for row in (pair, *rows)]) > 0).all() for column in (0, 1))


def counted_trace(path: Path, text: str, options: dict[str, Any], account: Account) -> Trace | None:
    """The record, if the text has such a line and the numbers under it bear it out.

    They may be a table, or run on from line to line, with or without their times.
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
    said = f"line {header.place + 1} gives {header.samples:,} samples, {header.step:g} s apart"
    if has_times or len(rows) == header.samples:
        for index, line in enumerate(lines[: header.place + 1]):
            if re.search(r"(?<![\w^*/-])\d", line):  # The count, or a title with a date in it.
                lines[index] = ""
        content = "\n".join(lines).encode()
        trace = table_trace(path, content, options | {"encoding": "utf-8"}, account)
        if trace.times is None:
            trace = trace._replace(step=header.step)
        elif len(rows) != header.samples or not _rises_by(trace.times.tolist(), header.step):
            account.warn(f"Its {len(rows):,} rows were read with their own times, though {said}.")
    elif len(values) == 2 * header.samples and _rises_by(values[::2], header.step):
        trace = Trace(np.array(values[1::2]), "", step=header.step)
    elif len(values) >= header.samples and not any(values[header.samples :]):
        trace = Trace(np.array(values[: header.samples]), "", step=header.step)
    elif len(rows[0]) == 2:
        return None
    else:
        raise InputError(str(path), f"it has {len(values):,} values, but {said}")
    account.say("Format", said)
    return trace
