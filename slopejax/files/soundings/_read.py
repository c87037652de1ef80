"""`read_soundings`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_number
from slopejax.files._account import Account, listed
from slopejax.files._units import LENGTH, STRESS, UNIT_WEIGHT
from slopejax.files.soundings._choice import MissingColumn
from slopejax.files.soundings._cone import Cone
from slopejax.files.soundings._formats import read_tables
from slopejax.files.soundings._identity import told_apart
from slopejax.files.soundings._readings import PLACES, Job, Readings, readings_of
from slopejax.files.soundings._roles import CONE, PROPERTIES
from slopejax.files.soundings._table import Statements, Table
from slopejax.site._soundings import Soundings
from slopejax.site._units import UNITS

_US = {
    "length": LENGTH["ft"],
    "cohesion": STRESS["psf"],
    "unit_weight": UNIT_WEIGHT["pcf"],
    "friction_angle": 1.0,
}
"""The US unit of each quantity (ft, psf, pcf and degrees) in m, kPa, kN/m3 and degrees."""


def _of_each_table(tables: list[Table], job: Job, account: Account) -> list[Readings]:
    """A table of something else is left out, if another has the readings."""
    found = []
    lacking = []
    for table in [table for table in tables if table.lines] or tables[:1]:
        try:
            found.append(readings_of(table, job, account))
        except MissingColumn as error:
            lacking.append(error)
            account.warn(
                f"The {len(table.lines):,} rows under another header were left out. On {error.reason}."
            )
    if not found:
        raise InputError(lacking[0].key, lacking[0].reason + _hint(account))
    if len(found) > 1:
        account.say("Format", f"{len(found)} tables, each read by its own header")
    return found


def _hint(account: Account) -> str:
    """A header that is not recognised may be in another code page."""
    return "".join(f". {text.rstrip('.')}" for text in account.warnings if "--encoding" in text)


def _numbered_on(parts: list[Readings]) -> list[Readings]:
    """Soundings that each table numbered from 1 lose those numbers, to be told apart as one list."""
    return [
        part if part.is_named else replace(part, names=np.full(len(part.names), "", object))
        for part in parts
    ]


def _joined(path: Path, parts: list[Readings], account: Account) -> Readings:
    shared = [role for role in PLACES if all(role in part.places for part in parts)]
    if not {"depth", "elevation"} & set(shared):
        raise InputError(
            str(path), "one of its tables has only depths, and another only elevations"
        )
    for role in sorted({role for part in parts for role in part.places} - set(shared)):
        account.warn(f"The {role} was left out, as not every table gives it.")

    def whole(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    places = {role: np.concatenate([part.places[role] for part in parts]) for role in shared}
    names = whole("names")
    reasons = whole("reasons")
    rows = np.flatnonzero(reasons == "")
    if len(parts) > 1 and not all(part.is_named for part in parts):
        names = np.concatenate([part.names for part in _numbered_on(parts)])
        depth = places["depth"][rows] if "depth" in places else -places["elevation"][rows]
        x = places["x"][rows] if "x" in places else None
        names[rows] = told_apart(names[rows], depth, x, None, rows, account)
    return Readings(whole("values"), places, names, whole("lines"), reasons, whole("tops"))


def _skips(readings: Readings) -> list[str]:
    reasons = readings.reasons
    lines = readings.lines
    return [
        f"{count:,} of {len(lines):,} rows were skipped for {reason}, the first on line "
        f"{lines[reasons == reason][0]}."
        for reason, count in Counter(reasons[reasons != ""]).items()
    ]


def _tell_readings(found: Soundings, account: Account) -> None:
    counts = Counter(np.asarray(found.location).tolist())
    system = UNITS[found.units]
    names = listed(f"{name or 'unnamed'} ({count:,})" for name, count in counts.items())
    account.say("Soundings", f"{len(counts):,}, with their counts of readings: {names}")
    unit = {"cohesion": system.stress, "unit_weight": system.unit_weight}.get(found.property, "°")
    ranges = {found.property: (found.values, unit)}
    ranges |= {role: (getattr(found, role), system.length) for role in PLACES}
    for role, (values, unit) in ranges.items():
        if values is not None:
            account.say("Readings", f"{role} from {values.min():.6g} to {values.max():.6g} {unit}")
    if found.skipped:
        account.say("Left out", f"{found.skipped:,} of the rows")


def read_soundings(
    path: str | Path,
    property: str = "cohesion",
    *,
    nkt: float | None = None,
    unit_weight: float | None = None,
    area_ratio: float | None = None,
    sheet: str | None = None,
    units: str = "si",
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Soundings:
    """Readings of one property from a text, xlsx, AGS, GEF or BRO-XML file of up to 50 MB.

    Args:
        path: The file. Its content shows its format.
        property: "cohesion", "friction_angle" or "unit_weight".
        nkt: The cone factor. With it, the cohesion is the undrained strength (qt - γ depth) / Nkt
            (Lunne, Robertson & Powell 1997). By default the property is read from its own column.
        unit_weight: γ in that formula, in kN/m3 or pcf.
        area_ratio: The cone's a, for qt = qc + u2 (1 - a) in a sounding that has no qt. It
            overrides the file's own.
        sheet: An Excel sheet, "*" for every sheet with readings, or an AGS group. By default it is
            the one with readings.
        units: "si" (m, kPa, kN/m3) or "us" (ft, psf, pcf), for the result and for `unit_weight`.
        columns: By a column's heading or its number from 1: its role, its unit, both, or "ignore",
            as in {"z": "depth:m", "qc": "MPa", "4": "ignore"}. By default the headings and the
            numbers decide.
        encoding: The code page of a text file, such as "cp1251". By default UTF-8 and UTF-16 are
            recognised, and other text is read as Windows-1252.
        decimal: "." or ",", for a file whose numbers do not show which marks decimals.

    Returns:
        The readings. `understood` says how the file was read, and `warnings` counts the rows that
        were skipped.
    """
    path = Path(path)
    account = Account()
    statements = Statements(columns)
    check_choice("property", property, PROPERTIES)
    check_choice("units", units, UNITS)
    scales = _US if units == "us" else dict.fromkeys(_US, 1.0)
    cone = None
    if nkt is not None:
        if unit_weight is not None:
            unit_weight = check_number("unit_weight", unit_weight, above=0) * scales["unit_weight"]
        if area_ratio is not None:
            check_number("area_ratio", area_ratio, above=0, most=1)
        cone = Cone(check_number("nkt", nkt, above=0), unit_weight, area_ratio)
    wanted = set(CONE) if cone else {property}
    tables = read_tables(path, statements.vocabulary, wanted, sheet, encoding, account)
    parts = _of_each_table(statements.applied(tables), Job(path, property, cone, decimal), account)
    readings = _joined(path, parts, account)
    if not (kept := readings.reasons == "").any():
        raise InputError(str(path), " ".join(["it has no usable reading.", *_skips(readings)]))
    found = Soundings(
        property=property,
        values=readings.values[kept] / scales[property],
        location=readings.names[kept].astype(str),
        units=units,
        _tops=readings.tops[kept] / scales["length"],
        skipped=int((~kept).sum()),
        **{role: own[kept] / scales["length"] for role, own in readings.places.items()},
    )
    _tell_readings(found, account)
    warnings = (*account.warnings, *_skips(readings))
    return replace(found, understood=account.understood, warnings=warnings)
