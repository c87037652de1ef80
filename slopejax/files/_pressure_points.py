"""Pore pressures at points, from a table of x, y and a pressure or a head."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account, listed, quoted
from slopejax.files._names import qualifiers_needed, terms, words_of
from slopejax.files._units import GROUND, LENGTH, STRESS, datum_in, unread_unit
from slopejax.files.tables._columns import ColumnReader, Roles, tables_in
from slopejax.files.tables._headers import Heading
from slopejax.site._units import UNITS, Units

_NAMES = {
    "x": terms("x chainage distance station offset"),
    "y": terms("y z elevation elev rl reduced-level"),
    "total_head": terms(
        "total-head hydraulic-head piezometric-head piezometric-level piezometric-elevation"
    ),
    "pressure_head": terms("pressure-head"),
    "pressure": terms("pressure pressures u uw p pwp pp porepressure"),
    "head": terms("head h"),
}
"""By role. A plain "head" may be of either kind, so the user must say which."""
_QUALIFIERS = terms("coordinate coord horizontal vertical tip pore water porewater")
_READINGS = ("pressure", "pressure_head", "total_head")
"""Of several, the first is read: it needs the least conversion."""


def _role_of(heading: Heading) -> str | None:
    """A head or a pressure that is measured from a datum is a total head."""
    for role, names in _NAMES.items():
        if qualifiers_needed(words_of(heading.name), names, _QUALIFIERS) is not None:
            has_datum = datum_in(heading.text) not in ("", GROUND)
            return "total_head" if has_datum and role in (*_READINGS, "head") else role
    return None


class _Reader(ColumnReader):
    def chosen(self, roles: Roles) -> dict[str, int]:
        """The columns of x, y and the reading, by their roles."""
        found = [roles.of(heading, k) for k, heading in enumerate(self.table.headings, 1)]
        filled = [k for k, cells in enumerate(self.table.cells) if any(cells)]
        is_bare = not roles.stated and not any(self.table.headings[k].text for k in filled)
        if is_bare and len(filled) == 3:
            self.account.warn("It has no header, so its columns were taken as x, y and pressure.")
            return dict(zip(("x", "y", "pressure"), filled, strict=True))
        reading = next((role for role in _READINGS if role in found), "pressure")
        if reading not in found and "head" in found:
            label = self.label(found.index("head"))
            raise self.refusal(
                f"{label!r} may be measured from the datum or from each point; for the datum give "
                f'--column "{label}=total_head", or else "pressure_head"'
            )
        chosen = {role: self.only(role, found) for role in ("x", "y", reading)}
        if unused := [k for k in filled if k not in chosen.values()]:
            self.account.say("Left out", f"the columns {quoted(map(self.label, unused))}")
        return chosen

    def rows(self, roles: Roles, decimal: str | None, system: Units, water: float) -> Array:
        """x, y and pressure in the units of the `system`, in which water weighs `water`."""
        chosen = self.chosen(roles)
        self._check_datums(chosen)
        columns = list(chosen.values())
        values, units, _ = self.without_totals(columns).numbers(
            columns, decimal, (*LENGTH, *STRESS)
        )
        lengths = {unit: metres / LENGTH[system.length] for unit, metres in LENGTH.items()}
        stresses = {unit: kpa / STRESS[system.stress] for unit, kpa in STRESS.items()}
        pressures = stresses | {unit: water * length for unit, length in lengths.items()}
        usual_length = next((str(unit) for unit in units[:2].flat if unit), system.length)
        for k, (role, column) in enumerate(chosen.items()):
            factors = pressures if role in ("pressure", "pressure_head") else lengths
            usual = system.stress if role == "pressure" else usual_length
            values[k] *= self._factors(column, role, units[k].tolist(), usual, factors)
        if "total_head" in chosen:
            values[2] = water * (values[2] - values[1])
        is_foreign = usual_length != system.length and "pressure" in chosen
        if is_foreign and not any(units[2]):
            self.account.warn(
                f"Its lengths are in {usual_length}, but its pressures have no unit and were taken "
                f"in {system.stress}. Put the unit in the header."
            )
        if any(unit in LENGTH for unit in units[2]) or "pressure" not in chosen:
            self.account.say("Heads", f"of water that weighs {water:g} {system.unit_weight}")
        return values.T

    def _check_datums(self, chosen: dict[str, int]) -> None:
        labels = [self.label(chosen[role]) for role in ("y", "total_head") if role in chosen]
        datums = {label: datum for label in labels if (datum := datum_in(label))}
        for label in (label for label in datums if datums[label] == GROUND):
            self.account.warn(
                f"{label!r} is a depth below the ground, but was read as an elevation. Convert it."
            )
        if len(set(datums.values()) - {"RL", "DATUM"}) > 1:
            self.account.warn(f"{quoted(datums)} name different datums, which were taken as one.")

    def _factors(
        self, column: int, role: str, units: list[str], usual: str, factors: Mapping[str, float]
    ) -> list[float]:
        """A number without a unit has that of the others in its column, or else the `usual` one."""
        named = list(dict.fromkeys(filter(None, units)))
        label = self.label(column)
        if unknown := [unit for unit in named if unit not in factors]:
            raise self.refusal(f"{label!r} is in {unknown[0]!r}; use one of {', '.join(factors)}")
        if len(named) > 1 and "" in units:
            raise self.refusal(f"{label!r} has several units, so this needs one", units.index(""))
        if not named and (unread := unread_unit(label)):
            self.account.warn_of_unit(label, unread, usual)
        said = f"in {listed(named)}" if named else f"taken in {usual}"
        self.account.say("Columns", f"{label!r} is {role.replace('_', ' ')}, {said}")
        return [factors[unit or (named[0] if named else usual)] for unit in units]


def read_pressure_points(
    given: str | Mapping[str, Any], folder: Path, units: str, unit_weight: float | None = None
) -> tuple[list[list[float]], tuple[str, ...], dict[str, str]]:
    """Rows of x, y and pore pressure in the problem's `units`; the warnings; what was understood.

    `given` is a file's name, or a mapping of "file" and any of "columns", "sheet", "encoding" and
    "decimal". `unit_weight` is that of water, which turns a head into a pressure.
    """
    options: Mapping[str, Any] = {"file": given} if isinstance(given, str) else given
    path = folder / options["file"]
    system = UNITS[units]
    account = Account()
    roles = Roles.given(options, _role_of, ["x", "y"], _READINGS)
    tables = tables_in(path, options, roles, lambda found: {"x", "y"} <= found, account)
    reading = roles, options.get("decimal"), system, unit_weight or system.water
    rows = np.vstack([_Reader(path, table, account).rows(*reading) for table in tables])
    if not len(rows):
        raise InputError(str(path), "it holds no points")
    low = rows.min(axis=0)
    high = rows.max(axis=0)
    account.say(
        "Points",
        f"{len(rows):,}, with x from {low[0]:.8g} to {high[0]:.8g} and y from {low[1]:.8g} to "
        f"{high[1]:.8g} {system.length}, and pressures from {low[2]:.4g} to {high[2]:.4g} "
        f"{system.stress}",
    )
    return rows.tolist(), tuple(account.warnings), account.understood
