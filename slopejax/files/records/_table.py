"""Read an earthquake record from delimited text or from a workbook."""

from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files._units import unrecognised_unit
from slopejax.files.records._columns import VOCABULARY, chosen_columns, unit_of
from slopejax.files.records._trace import TIME, Trace, is_unit
from slopejax.files.tables._cells import read_sheets
from slopejax.files.tables._headers import Columns, with_row_of_units
from slopejax.files.tables._numbers import is_missing, number_reader, typed
from slopejax.files.tables._totals import without_totals


def _one_table(path: Path, tables: list[Columns]) -> Columns:
    """Join tables whose header is repeated, as on each page of a listing. Refuse different headers."""
    first = tables[0]
    for other in tables[1:]:
        if other.headings != first.headings:
            raise InputError(str(path), f"{other.place}: a second table starts; keep only one")
    cells = [[cell for table in tables for cell in table.cells[k]] for k in range(len(first.cells))]
    return Columns(first.place, first.headings, cells, [k for table in tables for k in table.lines])


def _numbers(
    path: Path, table: Columns, columns: list[int], decimal: str | None, account: Account
) -> tuple[tuple[int, ...], Array]:
    """Return the line numbers of the data, and the values with the shape (columns, rows).

    Remarks are left out with a warning, and a missing number is an error.
    """
    rows = list(zip(table.lines, zip(*(table.cells[k] for k in columns), strict=True), strict=True))
    numeric_rows = [k for k, (_, cells) in enumerate(rows) if typed(cells[0])] or [0]

    def is_remark(k: int, cells: tuple[str, ...]) -> bool:
        """Return whether row `k` is a remark.

        A remark under the table may hold a number, as a total does. Text among the numbers of a
        single column is not a remark, because leaving it out would shift the later times.
        """
        if k > numeric_rows[-1]:
            return True
        return not any(map(typed, cells)) and (len(columns) > 1 or k < numeric_rows[0])

    remarks = {line for k, (line, cells) in enumerate(rows) if is_remark(k, cells)}
    if remarks:
        account.warn(f"Lines of text were left out, the first being line {min(remarks)}.")
    rows = [row for row in rows if row[0] not in remarks]
    numeric_cells = ((line, cell) for line, cells in rows for cell in cells if typed(cell))
    read = number_reader(path, numeric_cells, decimal)

    def number(line: int, cell: str) -> float:
        parsed = None if is_missing(cell) else typed(cell)
        value = (
            read(parsed.numbers[0]) if parsed and not (parsed.numbers[1:] or parsed.unit) else None
        )
        if value is None:
            raise InputError(str(path), f"line {line}: got {cell[:60]!r}; it must be a number")
        return value

    values = [[number(line, cell) for cell in cells] for line, cells in rows]
    return tuple(line for line, _ in rows), np.reshape(values, (-1, len(columns))).T


def table_trace(path: Path, content: bytes, options: dict[str, Any], account: Account) -> Trace:
    """Read a record from the bytes of a table. `options` are those of `read_record`."""
    sheet, encoding, decimal = map(options.get, ("sheet", "encoding", "decimal"))
    sheets = read_sheets(path, content, VOCABULARY.has_header, sheet, encoding, account)
    if sheet is not None and sheets[0].delimiter:
        raise InputError("sheet", "the file is text, which has no sheets")
    tables = [table for source in sheets for table in VOCABULARY.tables(path, source, account)]
    table = _one_table(path, [with_row_of_units(table, is_unit) for table in tables])
    if not table.lines:
        raise InputError(str(path), "it has no rows of numbers")
    keys = {role: f"{role}_column" for role in ("time", "acceleration")}
    requested = {role: options[key] for role, key in keys.items() if key in options}
    chosen = chosen_columns(path, table, requested, "time_step" in options)
    roles = [role for role in keys if role in chosen]
    for role in roles:
        name = table.headings[chosen[role]].text
        account.say(
            "Columns", f"{role} from column {chosen[role] + 1}" + f", {name!r}" * bool(name)
        )
        heading = table.headings[chosen[role]]
        if not unit_of(heading) and (unread := unrecognised_unit(name)):
            if role == "time":
                account.warn_of_unit(name, unread, "s")
            elif "unit" not in options:
                account.warn_of_unit(name, unread, "g")
    columns = [chosen[role] for role in roles]
    lines, values = _numbers(
        path, without_totals(table, columns, account), columns, decimal, account
    )
    unit = unit_of(table.headings[chosen["acceleration"]])
    if "time" not in chosen:
        return Trace(values[-1], unit)
    if (time_unit := unit_of(table.headings[chosen["time"]]) or "s") not in TIME:
        raise InputError(
            str(path), f"{table.place}: time is in {time_unit!r}; it must be in s or ms"
        )
    return Trace(values[-1], unit, values[0] * TIME[time_unit], lines)
