"""Read a table with a few numbers in each row, finding its columns by their roles.

A role is what a column holds, such as "x" or "pressure". The readers of hazard curves and of pore
pressures are built on this module.
"""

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
    """The rules that give each column its role. What the user states overrides the headings.

    Attributes:
        stated: The roles that the user gave, by folded heading or by column number from 1.
        named: A function that returns the role that a heading names, or None.
        alternatives: Roles that stand in for one another, so that a table needs only one of them.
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
        """Build the rules from the key "columns" of a file's `options`, and check the roles in it."""
        stated = options.get("columns") or {}
        for name, role in stated.items():
            check_choice(f"columns.{name}", role, [*needed, *alternatives, "ignore"])
        return cls({folded(name): role for name, role in stated.items()}, named, alternatives)

    def keys(self, heading: Heading, number: int = 0) -> list[str]:
        """Return the keys of `stated` that refer to the column with this heading and number."""
        keys = folded(heading.text), folded(heading.name), str(number)
        return [key for key in keys if key in self.stated]

    def of(self, heading: Heading, number: int = 0) -> str | None:
        """Return a column's role, or None.

        A heading cannot claim a role that the user gave to another column, or an alternative to it.
        """
        if keys := self.keys(heading, number):
            return self.stated[keys[0]]
        reserved = set(self.stated.values())
        reserved |= set(self.alternatives) if reserved & set(self.alternatives) else set()
        return None if (role := self.named(heading)) in reserved else role


def tables_in(
    path: Path,
    options: Mapping[str, Any],
    roles: Roles,
    is_header: Callable[[set[str | None]], bool],
    account: Account,
) -> list[Columns]:
    """Return the tables in a file, and check that every column that the user named is there.

    `is_header` tells from the roles named in a row whether that row is a header.
    """
    vocabulary = Vocabulary(roles.of, is_header)
    layout = (options.get("sheet"), options.get("encoding"))
    sheets = read_sheets(path, read_bytes(path, LIMIT), vocabulary.has_header, *layout, account)
    tables = [table for sheet in sheets for table in vocabulary.tables(path, sheet, account)]
    headings = [pair for table in tables for pair in enumerate(table.headings, 1)]
    used_keys = {key for k, heading in headings for key in roles.keys(heading, k)}
    if unused := set(roles.stated) - used_keys:
        labels = quoted(heading.text for _, heading in headings)
        raise InputError(f"columns.{min(unused)}", f"there is none; the file has {labels}")
    return tables


@dataclass(frozen=True)
class ColumnReader:
    """A base class that reads numbers from one table of a file. Rows and columns count from 0."""

    path: Path
    table: Columns
    account: Account

    def refusal(self, text: str, row: int | None = None) -> InputError:
        """Return an error that names the line of `row`, or by default the line of the header."""
        place = self.table.place if row is None else f"line {self.table.lines[row]}"
        return InputError(str(self.path), f"{place}: {text}")

    def label(self, column: int) -> str:
        """Return a column's heading for messages, or "column 3" if the third has none."""
        return self.table.headings[column].text or f"column {column + 1}"

    def only(self, role: str, roles: list[str | None]) -> int:
        """Return the index of the one column that has `role`. Raise an error if none or several do."""
        columns = [k for k, column_role in enumerate(roles) if column_role == role]
        if not columns:
            raise self.refusal(
                f"no column gives {role}; it has {quoted(map(self.label, range(len(roles))))}. "
                f'Name one, as --column "NAME={role}", where NAME may be its number'
            )
        if len(columns) > 1:
            raise self.refusal(
                f"several columns give {role}: {quoted(map(self.label, columns))}; choose one, as "
                f'--column "{columns[0] + 1}={role}"'
            )
        return columns[0]

    def without_totals(self, columns: list[int]) -> Self:
        """Return a reader of the table without its rows of totals. `columns` are the numeric ones."""
        return replace(self, table=without_totals(self.table, columns, self.account))

    def numbers(
        self, columns: list[int], decimal: str | None, allowed: Collection[str]
    ) -> tuple[Array, Array, Array]:
        """Return the numbers in `columns`, their units, and the indices of the rows that they came
        from.

        The numbers and the units have the shape (columns, rows). A row is left out, with a warning,
        if it has no number at all or if its reading, in the last of the `columns`, is missing. A
        unit that is typed in a cell must be one of those `allowed`, and overrides the heading's.
        """
        cells = [self.table.cells[k] for k in columns]
        lines = self.table.lines
        for column, column_cells in zip(columns, cells, strict=True):
            refuse_uncalculated(self.path, self.label(column), column_cells, lines)
        parsed = [list(map(typed, column_cells)) for column_cells in cells]
        by_line = (pair for entries in parsed for pair in zip(lines, entries, strict=True))
        read = number_reader(
            self.path, ((k, entry.numbers[0]) for k, entry in by_line if entry), decimal
        )
        has_reading = [
            any(column_cells[row] for column_cells in parsed) and not is_missing(reading)
            for row, reading in enumerate(cells[-1])
        ]
        skipped = [
            str(line) if is_missing(reading) else f"{line} ({reading[:60]!r})"
            for line, reading, is_read in zip(lines, cells[-1], has_reading, strict=True)
            if not is_read
        ]
        if skipped:
            self.account.warn(f"Lines with no reading were left out: {listed(skipped)}.")
        values = []
        units = []
        for column, column_cells, column_parsed in zip(columns, cells, parsed, strict=True):
            for row in np.flatnonzero(has_reading).tolist():
                cell = column_cells[row]
                parsed_cell = column_parsed[row]
                if (
                    parsed_cell is None
                    or is_missing(cell)
                    or len(parsed_cell.numbers) > 1
                    or parsed_cell.unit not in ("", *allowed)
                    or (value := read(parsed_cell.numbers[0])) is None
                ):
                    text = f"{self.label(column)!r} must hold one number, not {cell!r}"
                    raise self.refusal(text, row)
                values.append(value)
                units.append(parsed_cell.unit or self.table.headings[column].unit)
        shape = len(columns), -1
        return np.reshape(values, shape), np.reshape(units, shape), np.flatnonzero(has_reading)
