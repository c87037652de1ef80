"""Soundings and laboratory results, from CSV, Excel and AGS4 files."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_number
from slopejax.files._ags import ags_rows
from slopejax.files._cells import Row, is_missing, number_reader, read_rows
from slopejax.files._columns import QUANTITIES, US, column_of, plain_unit
from slopejax.site._soundings import Soundings
from slopejax.site._units import UNITS

_PROPERTIES = ("cohesion", "friction_angle", "unit_weight")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|average|mean|min(imum)?|max(imum)?)\W*", re.IGNORECASE
)


def _is_header(cells: list[str]) -> bool:
    named = {column_of(cell)[0] for cell in cells[:200]}
    return bool(named & {"depth", "elevation"}) and bool(named & {"qc", "qt", *_PROPERTIES})


@dataclass(frozen=True)
class _Table:
    """`columns` maps each quantity to its places in a row, with their units."""

    path: Path
    line: int
    width: int
    columns: dict[str, list[tuple[int, str]]]
    rows: list[Row]

    @classmethod
    def of(cls, path: Path, rows: list[Row]) -> "_Table":
        (line, header), *rows = rows
        named = [column_of(cell) for cell in header]
        below = [plain_unit(cell) for cell in (rows[0][1] if rows else [])] + [""] * len(header)
        if any(
            key and unit in QUANTITIES[key][1] for (key, _), unit in zip(named, below, strict=False)
        ):
            named, rows = (
                [(key, own or unit) for (key, own), unit in zip(named, below, strict=False)],
                rows[1:],
            )
        columns: dict[str, list[tuple[int, str]]] = {}
        for place, (key, unit) in enumerate(named):
            columns.setdefault(key or "", []).append((place, unit))
        width = max(k for k, cell in enumerate(header) if cell) + 1
        for number, cells in rows:
            if any(cells[width:]) and any(c.isdecimal() for c in cells[width:]):
                raise InputError(
                    str(path),
                    f"line {number}: it has more values than the header has names; decimal commas "
                    "need semicolons between values",
                )
        return cls(path, line, width, columns, rows)

    def cells(self, key: str) -> list[str]:
        if len(self.columns[key]) > 1:
            raise InputError(
                str(self.path), f"line {self.line}: several columns give the {key}; keep one"
            )
        place = self.columns[key][0][0]
        return [cells[place] if place < len(cells) else "" for _, cells in self.rows]

    def numbers(self, key: str, number: Callable[[str], float | None]) -> Array:
        """In SI units; NaN where a value is missing, and inf where it is text."""
        unit, known = self.columns[key][0][1], QUANTITIES[key][1]
        if unit not in known:
            fault = f"has the unknown unit {unit!r}" if unit else "has no unit"
            raise InputError(
                str(self.path),
                f"line {self.line}: the {key} {fault}; put one of {', '.join(known)} in its header",
            )
        read = [np.nan if is_missing(cell) else number(cell) for cell in self.cells(key)]
        return np.array([np.inf if value is None else value for value in read], float) * known[unit]


def _sources(table: _Table, name: str, nkt: float | None, area_ratio: float | None) -> list[str]:
    """The columns from which the property follows."""
    has_cone = bool(table.columns.keys() & {"qc", "qt"})
    if nkt is None and name in table.columns:
        return [name]
    if name != "cohesion" or not has_cone:
        raise InputError(
            str(table.path),
            f"line {table.line}: no column gives {name if nkt is None else 'the cone resistance'}",
        )
    if nkt is None:
        raise InputError(
            "nkt", f"is missing; {table.path} holds cone resistance, and su = (qt - σv) / Nkt"
        )
    if "qt" in table.columns and not all(map(is_missing, table.cells("qt"))):
        return ["qt"]
    if area_ratio is not None and "u2" not in table.columns:
        raise InputError("area_ratio", f"{table.path} has no u2 with which to correct qc")
    return ["qc" if "qc" in table.columns else "qt", *(["u2"] if area_ratio is not None else [])]


def read_soundings(
    path: str | Path,
    property: str = "cohesion",
    *,
    nkt: float | None = None,
    unit_weight: float | None = None,
    area_ratio: float | None = None,
    sheet: str | None = None,
    units: str = "si",
) -> Soundings:
    """Readings of "cohesion", "friction_angle" or "unit_weight", in `units`, from a file of up to 50 MB.

    With `nkt`, cohesion is the undrained strength (qt - `unit_weight` depth) / Nkt, where
    qt = qc + u2 (1 - `area_ratio`) if the file has none. `sheet` names an Excel sheet or an AGS4
    group. Rows without a usable value are skipped, and `warnings` counts them.
    """
    path = Path(path)
    check_choice("property", property, _PROPERTIES), check_choice("units", units, UNITS)  # type: ignore[func-returns-value]
    wanted = "depth or elevation, and one of qc, qt, su, phi and unit weight, each with its unit"
    table = _Table.of(
        path,
        ags_rows(path, sheet)
        if path.suffix.lower() == ".ags"
        else read_rows(path, _is_header, wanted, sheet),
    )
    sources, length = (
        _sources(table, property, nkt, area_ratio),
        US["length"] if units == "us" else 1,
    )
    places = [key for key in ("depth", "elevation", "x") if key in table.columns]
    if not {"depth", "elevation"} & set(places):
        raise InputError(
            str(path), f"line {table.line}: no column gives the depth or the elevation"
        )
    lines = np.array([line for line, _ in table.rows], int)
    number = number_reader(
        path,
        (pair for key in sources + places for pair in zip(lines, table.cells(key), strict=True)),
    )
    found, notes = {key: table.numbers(key, number) for key in sources + places}, []
    stacked = np.array(list(found.values()))
    reasons = np.select(
        [np.isinf(stacked).any(axis=0), np.isnan(stacked).any(axis=0)],
        ["text in place of a number", "a missing value"],
        "",
    ).astype(object)
    reasons[[any(_SUMMARY.fullmatch(cell) for cell in cells) for _, cells in table.rows]] = (
        "being a total or an average"
    )
    found = {key: np.where(reasons == "", column, np.nan) for key, column in found.items()}
    if (found.get("depth", 0) * np.ones(len(lines)) < 0).any():
        raise InputError(
            str(path),
            f"line {lines[(found['depth'] < 0).argmax()]}: the depth is negative; call the column "
            "elevation if it is one",
        )
    values = found[sources[0]]
    if nkt is not None:
        if unit_weight is None or "depth" not in found:
            raise InputError(
                "unit_weight",
                "it and a column of depths are needed for the overburden in (qt - σv) / Nkt",
            )
        stress = (
            check_number("unit_weight", unit_weight, above=0)
            * (US["unit_weight"] if units == "us" else 1)
            * found["depth"]
        )
        if "u2" in found:
            values = values + found["u2"] * (
                1 - check_number("area_ratio", area_ratio, above=0, most=1)
            )
        elif sources == ["qc"]:
            notes.append(
                "qc was not corrected for pore pressure, which understates the strength of soft "
                "clay."
            )
        values = (values - stress) / check_number("nkt", nkt, above=0)
    reasons[(values <= 0) if nkt is not None else (values < 0)] = "a value that is not above zero"
    skips = [
        f"{count:,} of {len(lines):,} rows were skipped for {reason}, the first on line "
        f"{lines[reasons == reason][0]}."
        for reason, count in Counter(reasons[reasons != ""]).items()
    ]
    if not (kept := reasons == "").any():
        raise InputError(str(path), f"it has no usable reading. {' '.join(skips)}".strip())
    notes += skips
    names = np.array(table.cells("location") if "location" in table.columns else [""] * len(lines))
    # A sounding's name is often written on its first row alone.
    names = names[np.maximum.accumulate(np.where(names != "", np.arange(len(names)), 0))]
    return Soundings(
        property=property,
        values=values[kept] / (US[property] if units == "us" else 1),
        location=names[kept],
        units=units,
        skipped=int((~kept).sum()),
        warnings=tuple(notes),
        **{key: found[key][kept] / length for key in places},
    )
