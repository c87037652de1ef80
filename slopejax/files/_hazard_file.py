"""A hazard curve, from a table of levels and their return periods, probabilities or rates."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account, listed, quoted
from slopejax.files._names import qualifiers_needed, terms, words_of
from slopejax.files._return_periods import periods_of_probabilities, periods_of_rates
from slopejax.files._units import LENGTH, STRESS, unit_named, unread_unit
from slopejax.files.records._columns import unit_of
from slopejax.files.records._trace import ACCELERATION, spelled
from slopejax.files.tables._columns import ColumnReader, Roles, tables_in
from slopejax.files.tables._headers import Heading, with_row_of_units
from slopejax.site._units import UNITS, Units
from slopejax.studies.decision._hazard import HazardCurve

_NAMES = {
    "return_period": terms(
        "return-period return-periods returnperiod t tr rp ari recurrence recurrence-interval "
        "herhalingstijd terugkeertijd"
    ),
    "probability": terms(
        "aep poe probability probabilities prob chance likelihood kans overschrijdingskans"
    ),
    "rate": terms(
        "rate rates frequency freq afe afoe mafe mare ey lambda λ overschrijdingsfrequentie"
    ),
    "level": terms(
        "level levels stage h height elevation head rise kh pga load pressure waterstand"
    ),
}
_QUALIFIERS = terms(
    "annual annually yearly year years yr yrs y jaar per of in exceedance exceedence exceedances "
    "exceeding average mean percent pct water river flood peak design maximum max"
)
_HOW_OFTEN = "return_period", "probability", "rate"
"""Of several, the first is read: it needs the least conversion."""
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_YEARS = r"(?:years?|yrs?|y|a|jaar|jaren|jahren?|ans|años|anni)"
_SPAN = re.compile(
    rf"(?<![\d.])(\d+(?:\.\d+)?)[ -]*{_YEARS}(?![^\W\d])|(?:(?<=poe)|(?<=\bin)) ?(\d+)\b"
)
"""The years that a probability is for, as in "in 50 years" or "PoE50"."""
_ONE_IN_X = re.compile(
    r"\b(?:1|one)(?:[ -]?(?:in|op)(?:[ -]?[xnyt]\b|\b)| ?: ?y\b| ?[:/] ?(?:[xnt]\b|\.+|…))"
)
_YEARLY = re.compile(r"\b(?:aep|annual\w*|yearly|year|yr|jaar|/ ?a)\b|/ ?[ay]\b")
_UNDERSTOOD = _QUALIFIERS.union(
    *(_NAMES[role] for role in _HOW_OFTEN),
    terms("1 a p jaren jahr jahre ans años anni annum events fraction decimal"),
)
"""Words that may stand in brackets after how often, and change nothing."""
_CELL_ONE_IN_X = re.compile(rf"1 ?(?:in|op|:|/) ?(\d[\d., ]*?)(?:[ -]*{_YEARS})?", re.IGNORECASE)
_ODDS = re.compile(r"\b1 ?(?:in|op|:|/) ?\d|\d ?% in \d")
"""Text with this in it is a reading, and no heading."""
_CELL_PERIOD = re.compile(rf"(\d[\d., ]*?)[ -]*{_YEARS}", re.IGNORECASE)
_CELL_SPAN = re.compile(rf"(\d[\d.,]* ?%?) ?(?:poe )?(?:in|/) ?(\d+) ?{_YEARS}", re.IGNORECASE)
_CELL_YEARS = re.compile(r"(?:(?:% )?in \d+ |1/|per )?(?:years?|yrs?|jaar|jahre)", re.IGNORECASE)
_THOUSANDS = re.compile(r"\d{1,3}(?:[.,]000)+")


def _lower(label: str) -> str:
    return label.lower().replace("_", " ")


def _span_of(label: str) -> float | None:
    match = _SPAN.search(_ONE_IN_X.sub(" ", _lower(label)))
    return float(match[1] or match[2]) if match else None


def _without_form(text: str) -> str:
    return _SPAN.sub(" ", _ONE_IN_X.sub(" ", _lower(text)))


def _role_of(heading: Heading) -> str | None:
    if _ODDS.search(heading.text):
        return None
    name = _BRACKETS.sub("", heading.name)
    plain = re.sub(r"\b1 ?/", "", _without_form(name))
    for role, names in _NAMES.items():
        wordings = [name] if role == "level" else [name, plain]
        if any(qualifiers_needed(words_of(w), names, _QUALIFIERS) is not None for w in wordings):
            return role
    words = set(words_of(plain))
    says_how_often = words & {"exceedance", "exceedence"} or _ONE_IN_X.search(_lower(heading.text))
    return "probability" if says_how_often and words <= _QUALIFIERS else None


def _is_unit(cell: str) -> bool:
    return spelled(cell) in ACCELERATION or bool(_CELL_YEARS.fullmatch(cell.strip("()[]")))


def _number_and_acceleration(cell: str) -> tuple[str, str]:
    """The parts of "0.2 g". Any other cell comes back whole, with no unit."""
    match = re.fullmatch(r"([\d.,]+)\s*(\D.*)", cell)
    return (
        (match[1], spelled(match[2])) if match and spelled(match[2]) in ACCELERATION else (cell, "")
    )


class _Cell(NamedTuple):
    """A cell's number, and what else it says: "1 in 100", "100 years" or "10% in 50 years"."""

    number: str
    is_one_in: bool = False
    is_period: bool = False
    years: float | None = None

    @classmethod
    def of(cls, text: str) -> "_Cell":
        text = " ".join(text.split())
        if match := _CELL_ONE_IN_X.fullmatch(text):
            number = re.sub("[.,]", "", match[1]) if _THOUSANDS.fullmatch(match[1]) else match[1]
            return cls(number, is_one_in=True)
        if match := _CELL_PERIOD.fullmatch(text):
            return cls(match[1], is_period=True)
        if (match := _CELL_SPAN.fullmatch(text)) and int(match[2]):
            return cls(match[1], years=float(match[2]))
        return cls(text)


def _is_header(roles: set[str | None]) -> bool:
    """The level's column may have any name, such as that of a gauge."""
    return len(roles) > 1 and not roles.isdisjoint(_HOW_OFTEN)


class _Reader(ColumnReader):
    def chosen(self, roles: Roles) -> dict[str, int]:
        """The columns of how often, and of the level."""
        found = [roles.of(heading, k) for k, heading in enumerate(self.table.headings, 1)]
        filled = [k for k, cells in enumerate(self.table.cells) if any(cells)]
        if (
            not roles.stated
            and not any(self.table.headings[k].text for k in filled)
            and len(filled) == 2
        ):
            self.account.warn(
                "It has no header, so its columns were taken as return period and level."
            )
            return dict(zip(("return_period", "level"), filled, strict=True))
        how_often = next((role for role in _HOW_OFTEN if role in found), _HOW_OFTEN[0])
        # Beside "1 in X" or a probability in N years, a yearly one needs the least conversion.
        plain = [
            k
            for k, role in enumerate(found)
            if role == how_often and _without_form(self.label(k)) == _lower(self.label(k))
        ]
        if len(plain) == 1:
            found = [
                "ignore" if role == how_often and k not in plain else role
                for k, role in enumerate(found)
            ]
        unnamed = [k for k in filled if found[k] is None]
        if "level" not in found and how_often in found and len(unnamed) == 1:
            found[unnamed[0]] = "level"
        chosen = {role: self.only(role, found) for role in (how_often, "level")}
        if unused := [k for k in filled if k not in chosen.values()]:
            self.account.say("Left out", f"the columns {quoted(map(self.label, unused))}")
        return chosen

    def _years(self, label: str, stated: float | None, is_surely_yearly: bool) -> float:
        """The years that a column's probabilities or rates are for."""
        in_header = _span_of(label)
        if in_header not in (None, 1) and re.search(r"\b(aep|annual|yearly)\b", _lower(label)):
            if stated is None:
                self.account.warn(
                    f"{label!r} was taken as yearly, though it names {in_header:g} years. If it is "
                    "for that long, give the key years."
                )
            return stated or 1.0
        if in_header == 0:
            raise self.refusal(f"{label!r} must be for more than 0 years")
        if stated is not None and in_header not in (None, stated):
            self.account.warn(f"{label!r} was read as being for {stated:g} years, as asked.")
        if not (stated or in_header or is_surely_yearly or _YEARLY.search(_lower(label))):
            self.account.warn(
                f"{label!r} was taken as a yearly probability. If it is for longer, give the key years."
            )
        return stated or in_header or 1.0

    def _check_header(self, role: str, label: str, years: float | None) -> None:
        if role == "return_period" and re.search(r"\b(months?|days?|hours?)\b", _lower(label)):
            raise self.refusal(f"{label!r} must be in years")
        if role == "return_period" and years is not None:
            raise InputError("years", f"it applies to probabilities, but {label!r} has periods")
        taken = {"return_period": "years", "rate": "events per year"}.get(role, "fractions of 1")
        for text in _BRACKETS.findall(label) or [unread_unit(label)]:
            if "‰" in text or not _UNDERSTOOD.issuperset(words_of(_without_form(text))):
                self.account.warn_of_unit(label, text.strip("()[]"), taken)

    def _period(
        self, role: str, column: int, row: int, value: float, in_percent: bool, years: float | None
    ) -> float:
        """A row's return period, or NaN if it says only that its level is certain or impossible."""
        label = self.label(column)
        text = self.table.cells[column][row]
        cell = _Cell.of(text)
        if cell.is_period or (role == "return_period" and not cell.years):
            self.account.say("Columns", f"{label!r} is the return period, in years")
            return value
        is_rate = role == "rate" and not cell.years
        kind = "rate" if is_rate else "probability"
        is_one_in = cell.is_one_in or bool(_ONE_IN_X.search(_lower(label)) and not cell.years)
        years = cell.years or self._years(label, years, is_rate or is_one_in)
        form = ", as 1 in X" if is_one_in else ", in %" if in_percent else ""
        span = "a year" if years == 1 else f"{years:g} years"
        self.account.say("Columns", f"{label!r} is the {kind} of exceeding in {span}{form}")
        if is_one_in:
            value = 1 / value if value else -math.inf
        elif in_percent:
            value /= 100
        if value < 0 or (value > 1 and not is_rate):
            raise self.refusal(
                f"{label!r} has {text}, which is no {kind}{form}. If it is a percentage, put % in "
                'the header, and if it is the X of "1 in X", put those words there',
                row,
            )
        if value == 0 or (value == 1 and years != 1 and not is_rate):
            return math.nan
        if is_rate:
            return float(periods_of_rates(np.array(value / years)))
        return float(periods_of_probabilities(np.array(value), years))

    def _levels(self, column: int, values: Array, units: list[str], system: Units) -> Array:
        label = self.label(column)
        named = list(dict.fromkeys(filter(None, units)))
        if len(named) > 1:
            raise self.refusal(f"{label!r} has several units: {', '.join(named)}")
        unit = named[0] if named else unread_unit(label)
        acceleration = unit_of(self.table.headings[column])
        if unit not in ACCELERATION and acceleration in ACCELERATION:
            unit = acceleration
        # A length whose datum is unknown, as in "ft Cairo", is still that length.
        length = unit_named(re.split(r"[\s_,+-]", unit)[0]) if unit not in LENGTH else None
        if length in LENGTH and "/" not in unit:
            self.account.warn_of_unit(label, unit, str(length))
            unit = str(length)
        for factors, used in (
            (LENGTH, system.length),
            (STRESS, system.stress),
            (ACCELERATION, "g"),
        ):
            if unit in factors:
                self.account.say(
                    "Columns", f"{label!r} is the level, in {unit}; it is used in {used}"
                )
                return values * factors[unit] / factors[used]
        if "%" in label or re.search(r"(?<![3³])/\s*s", label):
            raise self.refusal(f"{label!r} must be in the unit of what is varied, such as g for kh")
        if unit not in ("", "-", system.force):
            self.account.warn_of_unit(label, unit, "the problem's own unit")
        self.account.say("Columns", f"{label!r} is the level, taken in the problem's own unit")
        return values

    def rows(self, roles: Roles, decimal: str | None, system: Units, years: float | None) -> Array:
        (role, often), (_, level) = self.chosen(roles).items()
        reader = self.without_totals([often, level])
        cells = list(reader.table.cells)
        cells[often] = [_Cell.of(cell).number for cell in cells[often]]
        parts = [_number_and_acceleration(cell) for cell in cells[level]]
        cells[level] = [number for number, _ in parts]
        bare = replace(reader, table=replace(reader.table, cells=cells))
        values, units, rows = bare.numbers([often, level], decimal, ("%", *LENGTH, *STRESS))
        self._check_header(role, label := self.label(often), years)
        in_percent = "%" in units[0] or bool(re.search(r"%|percent|\bpct\b", _lower(label)))
        periods = np.array(
            [
                reader._period(role, often, row, value, in_percent, years)
                for row, value in zip(rows, values[0], strict=True)
            ]
        )
        level_units = [parts[row][1] or str(unit) for row, unit in zip(rows, units[1], strict=True)]
        levels = self._levels(level, values[1], level_units, system)
        if role != "return_period" and (yearly := periods == 1).any():
            periods[yearly & (levels < levels[yearly].max())] = np.nan
        if lines := [str(reader.table.lines[row]) for row in rows[np.isnan(periods)]]:
            self.account.warn(
                "Lines whose level is always or never exceeded give no return period, and were left "
                f"out: {listed(lines)}."
            )
        return np.column_stack([periods, levels])[~np.isnan(periods)]


def read_hazard(
    options: Mapping[str, Any], folder: Path, units: str
) -> tuple[HazardCurve, Account]:
    """`options` has "file", and any of "years", "columns", "sheet", "encoding" and "decimal"."""
    path = folder / options["file"]
    account = Account()
    roles = Roles.given(options, _role_of, ["level"], _HOW_OFTEN)
    tables = tables_in(path, options, roles, _is_header, account)
    tables = [with_row_of_units(table, _is_unit) for table in tables]
    reading = roles, options.get("decimal"), UNITS[units], options.get("years")
    rows = np.unique(
        np.vstack([_Reader(path, table, account).rows(*reading) for table in tables]), axis=0
    )
    try:
        curve = HazardCurve(*rows.T.tolist())
    except InputError as error:
        raise InputError(str(path), f"its {error.key.replace('_', ' ')}: {error.reason}") from None
    (first, low) = rows[0]
    (last, high) = rows[-1]
    account.say(
        "Points", f"{len(rows):,}, from {low:.6g} in {first:.6g} years to {high:.6g} in {last:.6g}"
    )
    return curve, account
