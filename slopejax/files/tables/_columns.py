"""A table of a few numbers to a row, whose columns are known by their roles."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice
from slopejax._storage import read_bytes
from slopejax.files._account import Account, listed, quoted
from slopejax.files._names import folded
from slopejax.files._text import LIMIT
from slopejax.files.tables._cells import read_sheets
from slopejax.files.tables._headers import Columns, Heading, Vocabulary
from slopejax.files.tables._numbers import is_missing, number_reader, typed
from slopejax.files.tables._totals import without_totals
from slopejax.files.tables._workbook import refuse_uncalculated


@dataclass(frozen=True)
class Roles:
    """The user's roles for columns, by heading or by number from 1, over those that names give.

    `named` gives a heading's role. Roles in one of the `alternatives` stand for each other.
    """

    stated: Mapping[str, str]
    named: Callable[[Heading], str | None]
    alternatives: Collection[str]

    @classmethod
    def given(
        cls,
        options: Mapping[str, Any],
        named: Callable[[Heading], str | None],
        needed: Collection[str],
        alternatives: Collection[str],
    ) -> "Roles":
        """From the key "columns" of a file's `options`."""
        stated = options.get("columns") or {}
        for name, role in stated.items():
            check_choice(f"columns.{name}", role, [*needed, *alternatives, "ignore"])
        return cls({folded(name): role for name, role in stated.items()}, named, alternatives)

    def keys(self, heading: Heading, number: int = 0) -> list[str]:
        keys = folded(heading.text), folded(heading.name), str(number)
        return [key for key in keys if key in self.stated]

    def of(self, heading: Heading, number: int = 0) -> str | None:
        if keys := self.keys(heading, number):
            return self.stated[keys[0]]
        taken = set(self.stated.values())
        taken |= set(self.alternatives) if taken & set(self.alternatives) else set()
        return None if (role := self.named(heading)) in taken else role


def tables_in(
    path: Path,
    options: Mapping[str, Any],
    roles: Roles,
    is_header: Callable[[set[str | None]], bool],
    account: Account,
) -> list[Columns]:
    """`is_header` says whether a row with some roles in it is the table's header."""
    vocabulary = Vocabulary(roles.of, is_header)
    layout = (options.get("sheet"), options.get("encoding"))
    sheets = read_sheets(path, read_bytes(path, LIMIT), vocabulary.has_header, *layout, account)
    tables = [table for sheet in sheets for table in vocabulary.tables(path, sheet, account)]
    headings = [pair for table in tables for pair in enumerate(table.headings, 1)]
    if unused := set(roles.stated) - {key for k, each in headings for key in roles.keys(each, k)}:
        labels = quoted(heading.text for _, heading in headings)
        raise InputError(f"columns.{min(unused)}", f"there is none; the file has {labels}")
    return tables


@dataclass(frozen=True)
class ColumnReader:
    """One table of the file."""

    path: Path
    table: Columns
    account: Account

    def refusal(self, text: str, row: int | None = None) -> InputError:
        place = self.table.place if row is None else f"line {self.table.lines[row]}"
        return InputError(str(self.path), f"{place}: {text}")

    def label(self, column: int) -> str:
        return self.table.headings[column].text or f"column {column + 1}"

    def only(self, role: str, roles: list[str | None]) -> int:
        found = [k for k, each in enumerate(roles) if each == role]
        if not found:
            raise self.refusal(
                f"no column gives {role}; it has {quoted(map(self.label, range(len(roles))))}. "
                f'Name one, as --column "NAME={role}", where NAME may be its number'
            )
        if len(found) > 1:
            raise self.refusal(
                f"several columns give {role}: {quoted(map(self.label, found))}; choose one, as "
                f'--column "{found[0] + 1}={role}"'
            )
        return found[0]

    def without_totals(self, columns: list[int]) -> Self:
        return replace(self, table=without_totals(self.table, columns, self.account))

    def numbers(
        self, columns: list[int], decimal: str | None, allowed: Collection[str]
    ) -> tuple[Array, Array, Array]:
        """The numbers and their units, by column and by row that has a reading; and those rows."""
        cells = [self.table.cells[k] for k in columns]
        lines = self.table.lines
        for column, own in zip(columns, cells, strict=True):
            refuse_uncalculated(self.path, self.label(column), own, lines)
        parts = [list(map(typed, own)) for own in cells]
        by_line = (pair for own in parts for pair in zip(lines, own, strict=True))
        read = number_reader(self.path, ((k, p.numbers[0]) for k, p in by_line if p), decimal)
        has_point = [
            any(own[row] for own in parts) and not is_missing(reading)
            for row, reading in enumerate(cells[-1])
        ]
        skipped = [
            str(line) if is_missing(reading) else f"{line} ({reading[:60]!r})"
            for line, reading, has in zip(lines, cells[-1], has_point, strict=True)
            if not has
        ]
        if skipped:
            self.account.warn(f"Lines with no reading were left out: {listed(skipped)}.")
        values = []
        units = []
        for column, own, own_parts in zip(columns, cells, parts, strict=True):
            for row in np.flatnonzero(has_point).tolist():
                cell = own[row]
                part = own_parts[row]
                if (
                    part is None
                    or is_missing(cell)
                    or len(part.numbers) > 1
                    or part.unit not in ("", *allowed)
                    or (value := read(part.numbers[0])) is None
                ):
                    text = f"{self.label(column)!r} must hold one number, not {cell!r}"
                    raise self.refusal(text, row)
                values.append(value)
                units.append(part.unit or self.table.headings[column].unit)
        shape = len(columns), -1
        return np.reshape(values, shape), np.reshape(units, shape), np.flatnonzero(has_point)
