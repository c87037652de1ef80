"""Read a record of rain, or a hydrograph, from a table of times or dates and values."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice
from slopejax._storage import read_bytes
from slopejax.files._account import Account
from slopejax.files._dates import readings_of
from slopejax.files._names import terms, words_of
from slopejax.files._text import LIMIT
from slopejax.files._units import GROUND, LENGTH, datum_in, unit_named, unrecognised_unit
from slopejax.files.tables._chooser import ColumnChooser
from slopejax.files.tables._numbers import is_missing
from slopejax.files.tables._table import Column, Heading, Table
from slopejax.files.tables._totals import without_totals
from slopejax.files.tables._values import cell_values
from slopejax.site._units import UNITS

_HOURS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1 / 3600),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 1 / 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "uur"), 1.0),
    **dict.fromkeys(("d", "day", "days"), 24.0),
}
_METRES_IN = {
    **dict.fromkeys(("mm", "millimetre", "millimetres", "millimeter", "millimeters"), 1e-3),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    "cm": 0.01,
    "m": 1.0,
    "ft": 0.3048,
}
_ROLES = {
    "cumulative": terms("cumulative cumulated cum accumulated"),
    "rain": terms("rain rainfall precipitation precip prcp intensity neerslag niederschlag pluie"),
    "level": terms("head level stage elevation waterlevel waterstand pegel"),
    "date": terms("date datetime timestamp datum"),
    "time": terms("time t elapsed hour hours day days minutes seconds tijd zeit uhrzeit"),
}
"""A heading that has one of these words has the first such role."""
_NO_VALUES = terms("quality flag code period qc status station")
"""A heading with one of these words describes the readings, and does not hold them."""
_GAP = 1.5
"""In a regular record, a step this many times the usual one is a gap."""
_REGULAR = 0.7
"""A record is regular if this share of its steps is the same."""


class Series(NamedTuple):
    """Rows of an hour and a value, the moment of their hour 0 if the file has dates, and the `account`."""

    rows: Array
    origin: datetime.datetime | None
    account: Account


class _Chooser(ColumnChooser):
    """The roles of the columns in a record, whose values have one of the roles `values`."""

    def __init__(self, stated: Mapping[str, Any] | None, values: tuple[str, ...]) -> None:
        self.names = {role: _ROLES[role] for role in (*values, "date", "time")}
        self.required = ("date", "time"), values
        super().__init__(stated)

    def role_named(self, heading: Heading) -> str | None:
        words = set(words_of(heading.text))
        if words & _NO_VALUES or (words & _ROLES["cumulative"] and not words & _ROLES["rain"]):
            return None
        roles = (role for role, names in _ROLES.items() if role in self.names and words & names)
        return next(roles, None)

    def is_unit(self, cell: str) -> bool:
        return _rain_unit(cell) is not None or cell.strip("()[] ").lower() in _HOURS_IN


def _rain_unit(text: str) -> tuple[float, float | None] | None:
    """Return the metres in the unit of rain that a text ends with, and the hours in it if it is a rate."""
    words = [word for word in words_of(text) if word not in ("per", "1")]
    hours = None
    if words and words[-1] in _HOURS_IN:
        hours = _HOURS_IN[words.pop()]
        hours *= int(words.pop()) if words and words[-1].isdecimal() else 1
    if words and (joined := re.fullmatch(r"(mm|in)p?(h|hr|d)", words[-1])):
        return _METRES_IN[joined[1]], _HOURS_IN[joined[2]]
    return (_METRES_IN[words[-1]], hours) if words and words[-1] in _METRES_IN else None


def _usual_step(hours: Array) -> float | None:
    """Return the step of a regular record, or None if it is not regular."""
    steps, counts = np.unique(np.diff(hours).round(4), return_counts=True)
    is_regular = counts.sum() >= 3 and counts.max() >= max(_REGULAR * counts.sum(), 2) - 0.5
    return float(steps[counts.argmax()]) if is_regular else None


@dataclass(frozen=True)
class _Reader:
    """A reader of one table, with the user's `options`."""

    table: Table
    options: Mapping[str, Any]
    account: Account

    def numbers(self, column: Column, is_read: Array = True) -> Array:
        decimal = self.options.get("decimal")
        return cell_values(self.table, [column], decimal, (), is_read)[0][0]

    def _moments(self, texts: list[str]) -> list[Any]:
        """Return the dates of the rows, with the day or the month first as the record itself shows."""
        readings: dict[bool, list[Any]] = readings_of(texts)
        if (stated := self.options.get("day_first")) is not None:
            readings = {stated: readings[stated]}
        whole = {order: moments for order, moments in readings.items() if None not in moments}
        if not whole:
            row = max(moments.index(None) for moments in readings.values())
            raise self.table.refusal(f"{texts[row][:60]!r} is no date that can be read", row)

        def faults(moments: list[Any]) -> tuple[bool, bool]:
            steps = np.diff([(moment - moments[0]).total_seconds() for moment in moments])
            return bool((steps <= 0).any()), bool(steps.max() > 20 * np.abs(steps).min())

        fewest = min(map(faults, whole.values()))
        whole = {order: moments for order, moments in whole.items() if faults(moments) == fewest}
        (order, moments), *others = whole.items()
        if others and others[0][1] != moments:
            if not any(fewest) and (np.diff(others[0][1]) != np.diff(moments)).any():
                raise self.table.refusal(
                    f"{texts[0]!r} may have the day or the month first; give day_first = true or false"
                )
            self.account.warn("Its dates may have the day or the month first. The day was taken.")
        elif len(set(map(tuple, readings_of(texts).values()))) > 1:
            self.account.say("Dates", f"with the {'day' if order else 'month'} first")
        return moments

    def hours(self, date: Column | None, time: Column | None) -> tuple[Array, Any]:
        """Return the hour of each row, and the moment of the hour 0 if the rows have dates."""
        first = date or time
        assert first is not None
        texts = first.cells
        if date is not None and time is not None:
            days = (re.sub(r"[ T]00:00(:00)?$", "", cell) for cell in date.cells)
            # Excel keeps a time of 24:00 as the first day of its calendar.
            clocks = (
                re.sub(r"^(1900-01-01 00|1 day, 0):00:00", "24:00", cell) for cell in time.cells
            )
            texts = [f"{day} {clock}".strip() for day, clock in zip(days, clocks, strict=True)]
        if date is not None or any(moments[0] for moments in readings_of(texts[:1]).values()):
            moments = self._moments(texts)
            hours = np.array([(moment - moments[0]).total_seconds() / 3600 for moment in moments])
            origin = moments[0]
        else:
            units = [word for word in words_of(first.heading.text) if word in _HOURS_IN]
            if not units:
                raise self.table.refusal(f"{first.label!r} needs its unit, as in 'Time (h)'")
            hours = self.numbers(first) * _HOURS_IN[units[-1]]
            origin = None
        if len(back := np.flatnonzero(np.diff(hours) <= 0)):
            row = back[0] + 1
            raise self.table.refusal(
                f"{texts[row]!r} follows {texts[row - 1]!r}; time must go forward. If clocks were put "
                "back there, give the times in UTC or with their offsets",
                row,
            )
        return hours, origin

    def rain(
        self, hours: Array, column: Column, is_cumulative: bool, metres_in_unit: float
    ) -> Array:
        """Return rows of an hour and an intensity that holds until the next. The last ends the record."""
        stated = self.options.get("unit")
        if (unit := _rain_unit(stated or column.heading.text)) is None:
            if stated:
                raise InputError("unit", f"got {stated!r}; it must be like mm, in, mm/h or mm/day")
            raise self.table.refusal(
                f"{column.label!r} may be a depth or an intensity; give its unit, such as mm or mm/h"
            )
        is_blank = np.array([is_missing(cell) for cell in column.cells])
        values = self.numbers(column, ~is_blank) * unit[0] / metres_in_unit
        if len(negative := np.flatnonzero(values < 0)):
            raise self.table.refusal(
                f"the rain is {column.cells[negative[0]]}, below 0", negative[0]
            )
        steps = np.diff(hours)
        usual = _usual_step(hours)
        is_gap = steps > _GAP * (usual or np.inf)
        self._check_gaps(hours, is_blank, is_gap & (not is_cumulative), usual or 0.0)
        if is_cumulative:
            known = np.flatnonzero(~is_blank)
            if len(falls := np.flatnonzero(np.diff(values[known]) < 0)):
                raise self.table.refusal("the cumulative rain falls here", known[falls[0] + 1])
            self.account.say("Columns", f"{column.label!r} is the rain so far")
            rates = np.diff(values[known]) / np.diff(hours[known])
            return np.column_stack([hours[known], np.append(rates, 0)])
        stamp = self.options.get("stamped") or ("end" if unit[1] is None else "start")
        check_choice("stamped", stamp, ("start", "end"))
        what = "a depth in the interval that" if unit[1] is None else "an intensity that"
        self.account.say("Columns", f"{column.label!r} is {what} {stamp}s at its time")
        spans = np.where(is_gap, usual or 0.0, steps)
        spans = np.append(spans[0], spans) if stamp == "end" else np.append(spans, spans[-1])
        starts = hours - spans * (stamp == "end")
        rows = dict.fromkeys((starts + spans).round(6), 0.0)
        rows |= zip(starts.round(6), np.nan_to_num(values) / (unit[1] or spans), strict=True)
        return np.array(sorted(rows.items()))

    def _check_gaps(self, hours: Array, is_blank: Array, is_gap: Array, usual: float) -> None:
        """Refuse a missing reading or a gap between rows, unless the user says that those were dry."""
        rows = np.union1d(np.flatnonzero(is_blank), np.flatnonzero(is_gap) + 1)
        if (gaps := self.options.get("gaps")) is not None:
            check_choice("gaps", gaps, ("dry",))
        if len(rows) and gaps is None:
            row = rows[0]
            what = "its reading is missing"
            if not is_blank[row]:
                step = hours[row] - hours[row - 1]
                what = f"it comes {step:g} h after the last, and the others {usual:g} h"
            raise self.table.refusal(
                f'the record has a gap: {what}. Fill it in, or give gaps = "dry"', row
            )
        if len(rows):
            self.account.warn(f"Its gaps were taken as dry: {len(rows):,} of them.")

    def levels(self, hours: Array, column: Column, length: str) -> Array:
        """Return rows of an hour and a level. A level that is missing lies between its neighbours."""
        stated = self.options.get("unit")
        unit = unit_named(stated) if stated else column.heading.unit or length
        if unit not in LENGTH:
            raise self.table.refusal(f"{column.label!r} must be in one of {', '.join(LENGTH)}")
        if not (stated or column.heading.unit) and (unread := unrecognised_unit(column.label)):
            self.account.warn_of_unit(column.label, unread, length)
        if datum_in(column.label) == GROUND:
            raise self.table.refusal(f"{column.label!r} is a depth; a head is an elevation")
        is_read = np.array([not is_missing(cell) for cell in column.cells])
        if is_read.sum() < 2:
            raise self.table.refusal("it needs at least two levels")
        if not is_read.all():
            self.account.warn(
                f"Levels that are missing were interpolated: {(~is_read).sum():,} of them."
            )
        self.account.say("Columns", f"{column.label!r} is the head, in {unit}")
        levels = self.numbers(column, is_read) * LENGTH[unit] / LENGTH[length]
        return np.column_stack([hours, levels])[is_read]


def read_series(options: Mapping[str, Any], folder: Path, units: str, is_rain: bool) -> Series:
    """Read a file of rain, or of water levels.

    Args:
        options: The "file", and any of "columns", "sheet", "encoding", "decimal", "unit", "day_first",
            "stamped" and "gaps".
        folder: The folder that the file's path is relative to.
        units: The problem's system of units.
        is_rain: Whether it holds rain.

    Returns:
        Its rows in the problem's units. With dates, the hours count from that of its first row.
    """
    path = folder / options["file"]
    system = UNITS[units]
    account = Account()
    values = ("rain", "cumulative") if is_rain else ("level",)
    chooser = _Chooser(options.get("columns"), values)
    table, *others = chooser.tables(path, read_bytes(path, LIMIT), options, account)
    if others:
        raise others[0].refusal("a second table starts here; keep one record in the file")
    chosen = chooser.chosen(table, account)
    if "date" in chosen and (time := chooser.column(table, "time")) is not None:
        chosen = {"time": time} | chosen
    table.report_unused(chosen.values(), account)
    table, columns = without_totals(table, chosen.values(), account)
    if len(table.lines) < 2:
        raise table.refusal("it needs at least two rows")
    by_role = dict(zip(chosen, columns, strict=True))
    reader = _Reader(table, options, account)
    hours, origin = reader.hours(by_role.get("date"), by_role.get("time"))
    if not is_rain:
        return Series(reader.levels(hours, by_role["level"], system.length), origin, account)
    column = by_role.get("rain") or by_role["cumulative"]
    rows = reader.rain(hours, column, "rain" not in by_role, system.rain_depth * system.metres)
    total = f"{np.diff(rows[:, 0]) @ rows[:-1, 1]:.4g} {system.rain.partition('/')[0]}"
    account.say(
        "Rain",
        f"{total} in {np.ptp(rows[:, 0]):.4g} h, at up to {rows[:, 1].max():.3g} {system.rain}",
    )
    return Series(rows, origin, account)
