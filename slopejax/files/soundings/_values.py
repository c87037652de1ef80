"""A column's numbers in SI units, without its voids."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files.soundings._choice import unit_of
from slopejax.files.soundings._roles import ROLES
from slopejax.files.soundings._table import Column, Table
from slopejax.files.tables._numbers import Typed, is_missing, number_reader, typed

MISSING = "a missing value"
TEXT = "text in place of a number"
_BOUND = "a bound such as >100 in place of a number"
_VOID = "a void, a value that no soil has"
_LOOKS_LIKE_VOID = re.compile(r"-?(9{3,}(\.9*)?|99\.9+|8{4,}|7{4,}|3276[78]|65535)|-99")
_STANDS_OUT = 2
"""A value that looks like a void may be real, as a qc of 999 kPa. It is a void if it is over this many
times any other value."""
_RUN = 3
"""It is also a void if it fills this many rows on end, which real readings seldom do."""
_LEAST_MEDIAN = {"qc": 20, "qt": 20, "cohesion": 0.5}
"""kPa. Less is a slurry, and far more likely a value in MPa."""


@dataclass(frozen=True)
class Values:
    """`numbers` are NaN where `faults` gives the reason."""

    numbers: Array
    faults: Array

    @property
    def present(self) -> Array:
        return self.faults == ""


def _marks_void(numbers: Array) -> Array:
    """Where a logger's mark for no reading stands among the numbers, as they were typed."""
    distinct = np.unique(numbers[np.abs(numbers) >= 99])
    marks = [value for value in distinct if _LOOKS_LIKE_VOID.fullmatch(f"{value:.10g}")]
    others = np.abs(numbers[np.isfinite(numbers) & ~np.isin(numbers, marks)])
    found = np.zeros(len(numbers), bool)
    for mark in marks:
        here = numbers == mark
        in_a_run = np.convolve(here, np.ones(_RUN)).max() == _RUN
        if in_a_run or (others.size and abs(mark) > _STANDS_OUT * others.max()):
            found |= here
    return found


def _implausible(path: Path, table: Table, role: str, column: Column, numbers: Array) -> Array:
    """Where no soil has the value. If most are such, the unit is wrong, unless the user gave it."""
    (low, high) = ROLES[role].plausible
    known = numbers[np.isfinite(numbers) & (numbers != 0)]
    if not known.size or role == "area_ratio":
        return (numbers < low) | (numbers > high)
    median = float(np.median(known))
    if low <= median <= high and not 0 < median < _LEAST_MEDIAN.get(role, 0):
        return (numbers < low) | (numbers > high)
    if column.unit_stated:
        return np.zeros(len(numbers), bool)
    unit = unit_of(column, role) or ""
    raise InputError(
        str(path),
        f"{table.place}: {column.label!r} is typically {median / ROLES[role].units[unit]:.4g} "
        f"{unit}, and no soil has such a {role}; correct or confirm its unit, as "
        f"{column.option(unit)}",
    )


def read_values(
    path: Path, table: Table, columns: dict[str, Column], decimal: str | None
) -> dict[str, Values]:
    """A unit in a cell overrides the heading's, and a range of depths stands for its middle."""
    parts = {role: list(map(typed, column.cells)) for role, column in columns.items()}
    numbers_by_line = (
        (line, number)
        for own in parts.values()
        for line, part in zip(table.lines, own, strict=True)
        for number in (part.numbers if part else ())
    )
    read = number_reader(path, numbers_by_line, decimal)
    found = {}

    def number(part: Typed | None, role: str) -> float:
        if part is None or (len(part.numbers) > 1 and role != "depth"):
            return np.nan
        ends = [end for end in map(read, part.numbers) if end is not None]
        return sum(ends) / len(ends) if len(ends) == len(part.numbers) else np.nan

    for role, column in columns.items():
        units = ROLES[role].units
        usual = unit_of(column, role) or ""
        as_typed = np.array([number(part, role) for part in parts[role]], float)
        factors = [units.get((part and part.unit) or usual, np.nan) for part in parts[role]]
        missing = np.array([is_missing(cell) for cell in column.cells], bool)
        is_void = ~missing & (_marks_void(np.where(missing, np.nan, as_typed)) & (role != "x"))
        numbers = np.where(missing | is_void, np.nan, as_typed * factors)
        is_void |= _implausible(path, table, role, column, numbers)
        is_bound = np.array([cell.startswith(tuple("<>≤≥")) for cell in column.cells], bool)
        faults = np.select(
            [missing, is_void, is_bound, np.isnan(numbers)], [MISSING, _VOID, _BOUND, TEXT], ""
        ).astype(object)
        found[role] = Values(np.where(faults == "", numbers, np.nan), faults)
    return found
