"""Rows of text cells from CSV and Excel files, and the numbers in them."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path

from slopejax._errors import InputError
from slopejax._storage import read_bytes
from slopejax.files._text import read_text

LIMIT = 50_000_000
_UNPACKED_LIMIT = 4 * LIMIT
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_SENTINEL = re.compile(r"-9{3,}([.,](9+|0*|25))?|9{5,}([.,]0*)?")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")

Row = tuple[int, list[str]]
"""A line number and the line's cells."""


def _csv_rows(path: Path, text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            str(path), f"line {reader.line_num}: it is not valid CSV ({error})"
        ) from None


def _as_text(value: object) -> str:
    """A stored number such as 1.234 gains a zero, so that its point cannot mark thousands."""
    text = "" if value is None else str(value).strip()
    unclear = isinstance(value, float) and _GROUPED.fullmatch(text)
    return f"{text}0" if unclear and not is_missing(text) else text


def _sheets(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    content = io.BytesIO(read_bytes(path, LIMIT))
    try:
        with zipfile.ZipFile(content) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _UNPACKED_LIMIT:
                raise InputError(
                    str(path), f"it unpacks to more than {_UNPACKED_LIMIT / 1e6:g} MB, the limit"
                )
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        for sheet in book:
            sheet.reset_dimensions()
        return {
            sheet.title: [(k, list(map(_as_text, row))) for k, row in enumerate(sheet.values, 1)]
            for sheet in book
        }
    except InputError:
        raise
    except Exception as error:
        raise InputError(str(path), f"it is no readable .xlsx workbook ({error})") from None


def read_rows(
    path: Path, is_header: Callable[[list[str]], bool], wanted: str, sheet: str | None = None
) -> list[Row]:
    """The rows that are not blank, from the header on. `wanted` says what a header must name."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        tables = _sheets(path)
        if sheet is not None and sheet not in tables:
            raise InputError("sheet", f"got {sheet!r}; {path} has {', '.join(tables)}")
        tables = {
            name: rows
            for name, rows in tables.items()
            if sheet in (None, name) and any(is_header(c) for _, c in rows[:200])
        }
        if len(tables) > 1:
            raise InputError(
                str(path), f"the sheets {', '.join(tables)} all hold data; name one as sheet"
            )
    else:
        text = read_text(path, LIMIT)
        lines = text.split("\n", 200)[:200]
        marks = [
            d
            for line in lines
            for d in "\t;,|"
            if is_header(
                [
                    c.strip()
                    for c in next(
                        csv.reader([line[:10_000]], delimiter=d, skipinitialspace=True), []
                    )
                ]
            )
        ]
        tables = {"": _csv_rows(path, text, marks[0])} if marks else {}
    for rows in tables.values():
        if (
            start := next((k for k, (_, cells) in enumerate(rows) if is_header(cells)), None)
        ) is not None:
            return [row for row in rows[start:] if any(row[1])]
    raise InputError(
        str(path), f"no header was found in its first 200 lines; a header must name {wanted}"
    )


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or bool(_SENTINEL.fullmatch(cell))


def number_reader(path: Path, cells: Iterable[tuple[int, str]]) -> Callable[[str], float | None]:
    """A reader for the file's decimal mark, judged from all its `cells`. It gives None for text."""
    evidence: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if (
            _NUMBER.fullmatch(re.sub(r"[,.\s]", "", cell.lower()))
            and not is_missing(cell)
            and (marks := re.findall("[,.]", cell))
        ):
            sure = (
                marks[-1]
                if len(set(marks)) > 1 or len(marks) == 1
                else {",": ".", ".": ","}[marks[0]]
            )
            grouped = _GROUPED.fullmatch(cell)
            evidence.setdefault(f"{marks[0]}?" if grouped else sure, (line, cell))
    if "," in evidence and "." in evidence:
        (first, a), (second, b) = sorted((evidence[","], evidence["."]))
        raise InputError(
            str(path), f"line {second}: {b!r} and {a!r} on line {first} use different decimal marks"
        )
    if ",?" in evidence and not evidence.keys() & {",", "."}:
        line, cell = evidence[",?"]
        raise InputError(
            str(path),
            f"line {line}: the comma in {cell!r} may mark decimals or thousands; save with "
            "decimal points",
        )
    table = str.maketrans({",": ".", ".": None} if "," in evidence else {",": None}) | {
        0x2212: "-",
        32: None,
        160: None,
    }

    def number(cell: str) -> float | None:
        text = unicodedata.normalize("NFKC", cell).lower().translate(table)
        return value if _NUMBER.fullmatch(text) and math.isfinite(value := float(text)) else None

    return number
