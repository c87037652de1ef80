"""Cone tests in GEF, the Dutch exchange format (GEF-CPT-Report 1.1.2)."""

import re
from pathlib import Path

from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files._units import name_and_unit, unit_named
from slopejax.files.soundings._pushed import PushedCone
from slopejax.files.soundings._table import Column, Table
from slopejax.files.tables._headers import Heading

_QUANTITIES = {1: "length", 2: "qc", 6: "u2", 11: "depth", 13: "qt"}
"""By the quantity number in #COLUMNINFO. The depth is corrected for inclination."""
_AREA_RATIO = "3"
_PREDRILLED_DEPTH = "13"
"""Their numbers in #MEASUREMENTVAR."""
_END_OF_HEADER = re.compile(r"^[ \t]*#EOH\b.*$", re.MULTILINE | re.IGNORECASE)
_KEYWORD = re.compile(r"^[ \t]*#(\w+)[ \t]*=(.*)$", re.MULTILINE)


def is_gef(text: str) -> bool:
    return bool(re.match(r"\s*#GEFID", text, re.IGNORECASE))


def _float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


class _Header:
    def __init__(self, text: str) -> None:
        self._entries = [(key.upper(), value.strip()) for key, value in _KEYWORD.findall(text)]

    def text(self, keyword: str) -> str:
        return next((value for key, value in self._entries if key == keyword), "")

    def numbered(self, keyword: str) -> dict[str, list[str]]:
        """The fields of each line with the keyword, by the first of them."""
        lines = (value.split(",") for key, value in self._entries if key == keyword)
        return {first.strip(): [field.strip() for field in rest] or [""] for first, *rest in lines}


def _records(
    path: Path, header: _Header, data: str, first: int, count: int
) -> dict[int, list[str]]:
    """The cells of each record, by its line; or by its number, if several share a line."""
    between = header.text("COLUMNSEPARATOR")
    end = header.text("RECORDSEPARATOR")
    lines = data.split("\n")
    if end and any(line.count(end) > 1 for line in lines):
        lines = data.split(end)
    found = {}
    for number, line in enumerate(lines, first):
        if line := line.strip().removesuffix(end).strip():
            cells = (
                line.strip(between).split(between) if between and between in line else line.split()
            )
            if len(cells) < count or (len(cells) > count and _float(cells[count]) is not None):
                raise InputError(
                    str(path), f"line {number}: it has {len(cells)} values for {count} columns"
                )
            found[number] = [cell.strip() for cell in cells]
    return found


def gef_table(path: Path, text: str, account: Account) -> Table:
    if (end := _END_OF_HEADER.search(text)) is None:
        raise InputError(str(path), "it is no whole GEF file: its header lacks the mark #EOH")
    header = _Header(text[: end.start()])
    if "bore" in (code := header.text("REPORTCODE") or header.text("PROCEDURECODE")).lower():
        raise InputError(str(path), f"this GEF file is a borehole log ({code}), not a cone test")
    described = header.numbered("COLUMNINFO")
    voids = header.numbered("COLUMNVOID")
    if not described or not all(key.isdecimal() and int(key) for key in described):
        raise InputError(str(path), "its GEF header needs a numbered #COLUMNINFO for each column")
    declared = header.text("COLUMN")
    count = max(*map(int, described), int(declared) if declared.isdecimal() else 0)
    records = _records(path, header, text[end.end() :], text.count("\n", 0, end.end()) + 1, count)
    if (scans := header.text("LASTSCAN")).isdecimal() and len(records) < int(scans):
        account.warn(
            f"It has {len(records):,} records, but its header says {scans}; it may be cut short."
        )
    columns = []
    for key, (unit, *words) in sorted(described.items(), key=lambda item: int(item[0])):
        void = _float(voids.get(key, [""])[0])
        cells = [record[int(key) - 1] for record in records.values()]
        cells = ["" if _float(cell) == void else cell for cell in cells]
        unit = unit_named(unit) or unit_named(name_and_unit(unit)[0]) or unit
        name = ", ".join(words[:-1])
        quantity = words[-1] if words else ""
        role = _QUANTITIES.get(int(quantity)) if quantity.isdecimal() else None
        columns.append(Column(Heading(name, name, unit), cells, role, unit))
    variables = {key: fields[0] for key, fields in header.numbered("MEASUREMENTVAR").items()}
    levels = [fields[0] for fields in header.numbered("ZID").values()]
    account.say("Format", "GEF")
    return PushedCone(
        name=header.text("TESTID") or path.stem,
        columns=columns,
        lines=list(records),
        area_ratio=variables.get(_AREA_RATIO, ""),
        predrilled=variables.get(_PREDRILLED_DEPTH, ""),
        ground_level=levels[0] if levels else "",
    ).table()
