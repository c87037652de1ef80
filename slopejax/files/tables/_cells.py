"""Split delimited text or a workbook into rows of text cells."""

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
"""A row is a line number, counted from 1, and the cells of that line."""

EVERY_SHEET = "*"
_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
"""Delimiters are tried in this order, since a comma or a space may also occur within a cell."""
_TRIAL_LINES = 1000
"""This many lines decide the delimiter or the sheet: enough to pass any titles, and quick to try."""
_TRIAL_WIDTH = 10_000
"""Only this many characters of a line decide the delimiter, so that a huge line cannot slow the trials.
"""
_RULE = re.compile(r"[\s,;|+]*[-=_*]{3}[-=_*\s,;|+]*")
"""This matches a ruled line, such as a row of dashes under a header."""
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Sheet(NamedTuple):
    """The rows of a text file or of a worksheet, without the blank ones.

    Text has a `delimiter`, and a worksheet has a `name`.
    """

    rows: list[Row]
    delimiter: str = ""
    name: str = ""

    @property
    def description(self) -> str:
        """Describe the sheet's format for the user."""
        if self.delimiter:
            return f"text with {_DELIMITERS[self.delimiter]} between its columns"
        return f"Excel sheet {self.name!r}"


def _split(text: str, delimiter: str, strict: bool) -> list[Row]:
    """Split text into rows by one delimiter, leaving out blank lines and ruled lines."""
    if delimiter == " ":
        lines = enumerate(text.split("\n"), 1)
        filled_lines = {k: line for k, line in lines if line.strip() and not _RULE.fullmatch(line)}
        return list(zip(filled_lines, spaced_cells(list(filled_lines.values())), strict=True))
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise csv.Error(f"line {reader.line_num}: it is not valid CSV ({error})") from None
    return [row for row in rows if any(row[1]) and not _RULE.fullmatch("".join(row[1]))]


def _numbers_in(rows: list[Row]) -> int:
    """Count the cells that hold numbers."""
    return sum(typed(cell) is not None for _, cells in rows for cell in cells)


def _text_sheet(path: Path, text: str, has_header: Callable[[list[Row]], bool]) -> Sheet:
    """Split text by the first delimiter that reveals a header, or else by that with most numbers."""
    head = "\n".join(line[:_TRIAL_WIDTH] for line in text.split("\n", _TRIAL_LINES)[:_TRIAL_LINES])
    try:
        trials = {delimiter: _split(head, delimiter, strict=False) for delimiter in _DELIMITERS}
        with_header = (delimiter for delimiter, rows in trials.items() if has_header(rows))
        delimiter = next(with_header, None) or max(trials, key=lambda key: _numbers_in(trials[key]))
        return Sheet(_split(text, delimiter, strict=True), delimiter)
    except csv.Error as error:
        raise InputError(str(path), str(error)) from None


def is_workbook(path: Path, content: bytes) -> bool:
    """Return whether a file is an Excel workbook. Refuse an old .xls file, or one with a password."""
    if content.startswith(_OLD_EXCEL):
        raise InputError(
            str(path), "it is an old .xls workbook, or one with a password; save it as plain .xlsx"
        )
    return content.startswith(b"PK\3\4") or path.suffix.lower() in (".xlsx", ".xlsm")


def _workbook_sheets(
    path: Path, content: bytes, has_header: Callable[[list[Row]], bool], name: str | None
) -> list[Sheet]:
    """Return the sheet `name`, or else the only one with a header, or else that with most numbers.

    If `name` is `EVERY_SHEET`, return all the sheets that have a header.
    """
    sheets = {
        title: Sheet([row for row in enumerate(rows, 1) if any(row[1])], name=title)
        for title, rows in workbook_cells(path, content).items()
    }
    if name not in (None, EVERY_SHEET):
        if name not in sheets:
            raise InputError("sheet", f"got {name!r}; {path} has {', '.join(sheets)}")
        return [sheets[name]]
    with_header = [sheet for sheet in sheets.values() if has_header(sheet.rows[:_TRIAL_LINES])]
    if len(with_header) > 1 and name is None:
        raise InputError(
            str(path),
            f"the sheets {', '.join(sheet.name for sheet in with_header)} all hold data; name one with "
            f"--sheet, or all as '{EVERY_SHEET}'",
        )
    return with_header or [
        max(sheets.values(), key=lambda sheet: _numbers_in(sheet.rows[:_TRIAL_LINES]))
    ]


def read_sheets(
    path: Path,
    content: bytes,
    has_header: Callable[[list[Row]], bool],
    name: str | None,
    encoding: str | None,
    account: Account,
) -> list[Sheet]:
    """Return the sheets of a workbook that hold the data, or a text file as one sheet.

    `has_header` tells whether some rows contain a header that the caller recognises. `name` is the
    sheet that the user chose, if any.
    """
    if is_workbook(path, content):
        sheets = _workbook_sheets(path, content, has_header, name)
    else:
        text = decoded(path, content, encoding)
        text.report(account)
        sheets = [_text_sheet(path, text.content, has_header)]
    for sheet in sheets:
        account.say("Format", sheet.description)
    return sheets
