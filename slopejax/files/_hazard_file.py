"""A hazard curve, from a table of levels and their return periods or yearly probabilities."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account, quoted
from slopejax.files._names import qualifiers_needed, terms, words_of
from slopejax.files._units import LENGTH, STRESS
from slopejax.files.tables._columns import ColumnReader, Roles, tables_in
from slopejax.files.tables._headers import Heading
from slopejax.site._units import UNITS, Units
from slopejax.studies.decision._hazard import HazardCurve

_NAMES = {
    "return_period": terms(
        "return-period return-periods returnperiod t tr rp ari recurrence recurrence-interval "
        "herhalingstijd terugkeertijd"
    ),
    "probability": terms("aep probability exceedance frequency"),
    "level": terms(
        "level levels stage h height elevation head rise kh pga load pressure waterstand"
    ),
}
_QUALIFIERS = terms(
    "annual yearly year years yr y per of in exceedance average water river flood peak design maximum max"
)
_HOW_OFTEN = "return_period", "probability"
"""Of both, the first is read: it needs no conversion."""
_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")


def _role_of(heading: Heading) -> str | None:
    words = words_of(_BRACKETS.sub("", heading.name))
    matches = (
        role
        for role, names in _NAMES.items()
        if qualifiers_needed(words, names, _QUALIFIERS) is not None
    )
    return next(matches, None)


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
        unnamed = [k for k in filled if found[k] is None]
        if "level" not in found and how_often in found and len(unnamed) == 1:
            found[unnamed[0]] = "level"
        chosen = {role: self.only(role, found) for role in (how_often, "level")}
        if unused := [k for k in filled if k not in chosen.values()]:
            self.account.say("Left out", f"the columns {quoted(map(self.label, unused))}")
        return chosen

    def _periods(self, role: str, column: int, values: Array, units: Array) -> Array:
        label = self.label(column)
        if role == "return_period":
            if re.search(r"\b(months?|days?|hours?)\b", label.lower()):
                raise self.refusal(f"{label!r} must be in years")
            self.account.say("Columns", f"{label!r} is the return period, in years")
            return values
        is_percent = "%" in label or "percent" in label.lower() or bool((units == "%").any())
        chances = values / 100 if is_percent else values
        if (outside := (chances <= 0) | (chances > 1)).any():
            raise self.refusal(
                f"{label!r} has {values[outside][0]:g}, which is no yearly probability. If it is a "
                "percentage, put % in the header"
            )
        self.account.say(
            "Columns", f"{label!r} is the yearly probability of exceeding{', in %' * is_percent}"
        )
        return 1 / chances

    def _levels(self, column: int, values: Array, units: Array, system: Units) -> Array:
        named, label = list(dict.fromkeys(filter(None, units.tolist()))), self.label(column)
        if len(named) > 1:
            raise self.refusal(f"{label!r} has several units: {', '.join(named)}")
        for factors, own in ((LENGTH, system.length), (STRESS, system.stress)):
            if named and named[0] in factors:
                self.account.say(
                    "Columns", f"{label!r} is the level, in {named[0]}; it is used in {own}"
                )
                return values * factors[named[0]] / factors[own]
        if "%" in label or re.search(r"/\s*s", label):
            raise self.refusal(f"{label!r} must be in the unit of what is varied, such as g for kh")
        self.account.say("Columns", f"{label!r} is the level, taken in the problem's own unit")
        return values

    def rows(self, roles: Roles, decimal: str | None, system: Units) -> Array:
        (role, often), (_, level) = self.chosen(roles).items()
        values, units = self.numbers([often, level], decimal, ("%", *LENGTH, *STRESS))
        periods = self._periods(role, often, values[0], units[0])
        return np.column_stack([periods, self._levels(level, values[1], units[1], system)])


def read_hazard(
    options: Mapping[str, Any], folder: Path, units: str
) -> tuple[HazardCurve, Account]:
    """`options` has "file", and any of "columns", "sheet", "encoding" and "decimal"."""
    path, account = folder / options["file"], Account()
    roles = Roles.given(options, _role_of, ["level"], _HOW_OFTEN)
    tables = tables_in(path, options, roles, _is_header, account)
    reading = roles, options.get("decimal"), UNITS[units]
    rows = np.unique(
        np.vstack([_Reader(path, table, account).rows(*reading) for table in tables]), axis=0
    )
    try:
        curve = HazardCurve(*rows.T.tolist())
    except InputError as error:
        raise InputError(str(path), f"its {error.key.replace('_', ' ')}: {error.reason}") from None
    (first, low), (last, high) = rows[0], rows[-1]
    account.say(
        "Points", f"{len(rows):,}, from {low:.6g} in {first:.6g} years to {high:.6g} in {last:.6g}"
    )
    return curve, account
