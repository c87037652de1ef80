"""The problem file's table [transient], and the files of rain and of levels that a problem may name."""

import datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field, StrictBool

from slopejax._arrays import Array
from slopejax._errors import InputError, under_key
from slopejax.files._account import with_problem_keys
from slopejax.files._dates import moment_of
from slopejax.files._series import Series, read_series
from slopejax.files.problem._class_tables import ClassTable, with_keys_of
from slopejax.files.problem._property_tables import (
    Property,  # noqa: F401  (A table of a property names it for its gradient.)
    PropertyTable,
    built,
)
from slopejax.files.problem._table import (
    AS_LIST,
    AS_NUMBER,
    AS_TABLE,
    Number,
    Pair,
    Table,
    by_shape,
)
from slopejax.site._slope import Slope
from slopejax.site._transient import Transient
from slopejax.site._water import SeepageBoundary

P = TypeVar("P", bound=Any)


class _FileKeys(Table):
    """The keys that say how a table of times and values is read."""

    columns: dict[str, str] | None = None
    unit: str | None = None
    day_first: StrictBool | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


class RainFileTable(_FileKeys):
    """A CSV or Excel file of dates or times, and rain as depths, intensities or a running total."""

    file: str
    stamped: str | None = Field(None, examples=["start", "end"])
    gaps: str | None = Field(None, examples=["dry"])


class HeadPropertyTable(_FileKeys, PropertyTable):
    """A random head, or a CSV or Excel file of dates or times and heads."""

    file: str | None = None

    def build(self) -> Any:
        if keys := self.given().keys() & _FileKeys.model_fields.keys():
            raise InputError(min(keys), "it says how a file is read; give the file")
        return super().build()


@with_keys_of(SeepageBoundary)
class SeepageBoundaryTable(ClassTable):
    head: Annotated[
        Annotated[Number, AS_NUMBER]
        | Annotated[list[Pair], AS_LIST]
        | Annotated[HeadPropertyTable, AS_TABLE],
        by_shape("it must be a number, rows of [hour, head], or a table with a mean or a file"),
    ]


@with_keys_of(Transient)
class TransientTable(ClassTable):
    rain: Annotated[
        Annotated[list[Pair], AS_LIST]
        | Annotated[str, AS_NUMBER]
        | Annotated[RainFileTable, AS_TABLE],
        by_shape("it must be rows of [hour, intensity], a file's name or a table with a file"),
    ]
    start: str | None = Field(
        None,
        description="The date and time of the hour 0. By default it is the earliest in any file.",
    )

    def build(self) -> Transient:
        return Transient(**built(self.given("start")))


def _files_of(problem: Any) -> dict[str, dict[str, Any]]:
    """Return the options of each file of rain or of levels that a problem names, by its key."""
    files = {}
    rain = problem.transient and problem.transient.rain
    if isinstance(rain, str | RainFileTable):
        files["transient.rain"] = {"file": rain} if isinstance(rain, str) else rain.given()
    for k, boundary in enumerate(getattr(problem.water, "boundaries", None) or ()):
        if isinstance(boundary.head, HeadPropertyTable) and boundary.head.file is not None:
            files[key := f"water.boundaries.{k}.head"] = boundary.head.given()
            if others := files[key].keys() & PropertyTable.model_fields.keys():
                raise InputError(f"{key}.{min(others)}", "a head from a file cannot be random")
    return files


def _read(key: str, options: dict[str, Any], folder: Path, units: str) -> Series:
    try:
        return read_series(options, folder, units, key == "transient.rain")
    except InputError as error:
        if error.key == str(folder / options["file"]):
            raise InputError(key, with_problem_keys(str(error))) from None
        raise InputError(f"{key}.{error.key}", with_problem_keys(error.reason)) from None


def _start_of(stated: str | None, records: dict[str, Series]) -> datetime.datetime | None:
    """Return the moment of the hour 0, or None if no file has dates."""
    firsts = [
        series.origin + datetime.timedelta(hours=series.rows[0, 0])
        for series in records.values()
        if series.origin is not None
    ]
    if stated is None:
        return min(firsts, default=None)
    if (start := moment_of(stated)) is None or start != moment_of(stated, False):
        raise InputError("start", f"got {stated!r}; write it like 2024-03-01 06:00")
    if not firsts:
        raise InputError(
            "start", "it places the dates in a file of rain or of levels, and none has any"
        )
    return start


def _within(rows: Array, end: float, is_rain: bool) -> list[list[float]]:
    """Return the rows from the hour 0 to the first at or after `end`, without those that change nothing."""
    hours, values = rows.T
    if hours[0] < 0:
        first = (
            values[np.searchsorted(hours, 0, "right") - 1]
            if is_rain
            else np.interp(0, hours, values)
        )
        rows = np.vstack([(0, first), rows[hours > 0]])
    rows = rows[: np.searchsorted(rows[:, 0], end) + 1]
    if is_rain:
        rows = rows[np.diff(rows[:, 1].round(12), prepend=np.nan) != 0]
    return rows.round(12).tolist()


def with_series_read(problem: P, folder: Path) -> tuple[P, dict[str, list[str]], dict[str, str]]:
    """Read the files of rain and of levels that a problem's table names.

    Return the table with rows in their place, the readers' warnings by each file's key, and how the files
    were understood.
    """
    files = _files_of(problem)
    records = {key: _read(key, options, folder, problem.units) for key, options in files.items()}
    transient = problem.transient
    with under_key("transient"):
        start = _start_of(transient and transient.start, records)
    end = max((transient and transient.times) or [np.inf])
    warnings = {}
    understood = {} if start is None else {"The hour 0": f"{start:%Y-%m-%d %H:%M}"}
    for key, (rows, origin, account) in records.items():
        is_rain = key == "transient.rain"
        if origin is not None and start is not None:
            rows = rows + np.array([(origin - start).total_seconds() / 3600, 0])
        elif is_rain and rows[0, 0] < 0 and not rows[0, 1]:
            rows = rows[1:]
        if rows[0, 0] < 0 and origin is None:
            account.warn(f"What it has before the hour 0, from {rows[0, 0]:g} h, was left out.")
        if rows[-1, 0] <= 0:
            raise InputError(key, f"its record ends {-rows[-1, 0]:g} h before the hour 0")
        if rows[0, 0] > 1e-6 and origin is not None:
            before = "initial_rain" if is_rain else "its first level"
            account.warn(f"It starts at {rows[0, 0]:g} h, and {before} holds until then.")
        if rows[-1, 0] < end < np.inf:
            after = "no rain falls" if is_rain else "its last level holds"
            account.warn(f"It ends at {rows[-1, 0]:g} h, and {after} from then until {end:g} h.")
        name = files[key]["file"]
        warnings[key] = [f"{name}: {with_problem_keys(text)}" for text in account.warnings]
        understood |= {
            f"{name}: {label.lower()}": text for label, text in account.understood.items()
        }
        if is_rain:
            transient = transient.model_copy(update={"rain": _within(rows, end, True)})
            problem = problem.model_copy(update={"transient": transient})
        else:
            boundaries = list(problem.water.boundaries)
            k = int(key.split(".")[2])
            boundaries[k] = boundaries[k].model_copy(update={"head": _within(rows, end, False)})
            water = problem.water.model_copy(update={"boundaries": boundaries})
            problem = problem.model_copy(update={"water": water})
    return problem, warnings, understood


def with_series_rows(data: dict[str, Any], slope: Slope) -> dict[str, Any]:
    """Return a problem's data with its rain and its hydrographs as rows, so that it needs no file."""
    if slope.transient is None or slope.water is None:
        return data
    transient = {key: value for key, value in data["transient"].items() if key != "start"}
    if slope.transient.rain is not None:
        transient["rain"] = slope.transient.rain
    water = dict(data["water"])
    if slope.water.boundaries:
        water["boundaries"] = [
            table | ({"head": boundary.head} if isinstance(boundary.head, tuple) else {})
            for table, boundary in zip(water["boundaries"], slope.water.boundaries, strict=True)
        ]
    return data | {"transient": transient, "water": water}
