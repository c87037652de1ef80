"""Rows of text cells, from delimited text or from a workbook."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files._text import decoded
from slopejax.files.tables._numbers import typed
from slopejax.files.tables._spaced import spaced_cells
from slopejax.files.tables._workbook import workbook_cells

Row = tuple[int, list[str]]
"""A line number and the line's cells."""

EVERY_SHEET = "*"
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
"""In the order of trial: a comma or a space may also stand within a cell."""
_HEAD = 1000
"""The lines that decide the delimiter or the sheet: enough to pass any titles, and quick to try."""
_WIDEST = 10_000
"""The characters of each line that decide the delimiter, so that one huge line cannot slow the
trials."""
_RULE = re.compile(r"[\s,;|+]*[-=_*]{3}[-=_*\s,;|+]*")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    """The rows that are not blank. Text has a `delimiter`, and a workbook's sheet a `name`."""

    rows: list[Row]
    delimiter: str = ""
    name: str = ""

    @property
    def description(self) -> str:
        if self.delimiter:
            return f"text with {_DELIMITERS[self.delimiter]} between its columns"
        return f"Excel sheet {self.name!r}"


def _split(text: str, delimiter: str, strict: bool) -> list[Row]:
    if delimiter == " ":
        lines = enumerate(text.split("\n"), 1)
        kept = {k: line for k, line in lines if line.strip() and not _RULE.fullmatch(line)}
        return list(zip(kept, spaced_cells(list(kept.values())), strict=True))
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise csv.Error(f"line {reader.line_num}: it is not valid CSV ({error})") from None
    return [row for row in rows if any(row[1]) and not _RULE.fullmatch("".join(row[1]))]


def _numbers_in(rows: list[Row]) -> int:
    return sum(typed(cell) is not None for _, cells in rows for cell in cells)


def _text_sheet(path: Path, text: str, has_header: Callable[[list[Row]], bool]) -> Sheet:
    """Split by the delimiter that shows a header, or else by the one that shows most numbers."""
    head = "\n".join(line[:_WIDEST] for line in text.split("\n", _HEAD)[:_HEAD])
    try:
        trials = {delimiter: _split(head, delimiter, strict=False) for delimiter in _DELIMITERS}
        headed = (delimiter for delimiter, rows in trials.items() if has_header(rows))
        delimiter = next(headed, None) or max(trials, key=lambda key: _numbers_in(trials[key]))
        return Sheet(_split(text, delimiter, strict=True), delimiter)
    except csv.Error as error:
        raise InputError(str(path), str(error)) from None


def is_workbook(path: Path, content: bytes) -> bool:
    if content.startswith(_OLD_EXCEL):
        raise InputError(
            str(path), "it is an old .xls workbook, or one with a password; save it as plain .xlsx"
        )
    return content.startswith(b"PK\3\4") or path.suffix.lower() in (".xlsx", ".xlsm")


def _workbook_sheets(
    path: Path, content: bytes, has_header: Callable[[list[Row]], bool], name: str | None
) -> list[Sheet]:
    """The sheet `name`; or else the only one with a header; or else the one with most numbers."""
    sheets = {
        title: Sheet([row for row in enumerate(rows, 1) if any(row[1])], name=title)
        for title, rows in workbook_cells(path, content).items()
    }
    if name not in (None, EVERY_SHEET):
        if name not in sheets:
            raise InputError("sheet", f"got {name!r}; {path} has {', '.join(sheets)}")
        return [sheets[name]]
    headed = [sheet for sheet in sheets.values() if has_header(sheet.rows[:_HEAD])]
    if len(headed) > 1 and name is None:
        raise InputError(
            str(path),
            f"the sheets {', '.join(sheet.name for sheet in headed)} all hold data; name one with "
            f"--sheet, or all as '{EVERY_SHEET}'",
        )
    return headed or [max(sheets.values(), key=lambda sheet: _numbers_in(sheet.rows[:_HEAD]))]


def read_sheets(
    path: Path,
    content: bytes,
    has_header: Callable[[list[Row]], bool],
    name: str | None,
    encoding: str | None,
    account: Account,
) -> list[Sheet]:
    """The sheets of a workbook that hold the data, or a text file as one sheet."""
    if is_workbook(path, content):
        sheets = _workbook_sheets(path, content, has_header, name)
    else:
        (text := decoded(path, content, encoding)).report(account)
        sheets = [_text_sheet(path, text.content, has_header)]
    for sheet in sheets:
        account.say("Format", sheet.description)
    return sheets
