"""Read pore pressures at points from a table of x, y and either a pressure or a head."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account, listed, quoted
from slopejax.files._names import qualifiers_needed, terms, words_of
from slopejax.files._units import GROUND, LENGTH, STRESS, datum_in, unrecognised_unit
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
"""These are the names that a column may have, for each role.

A plain "head" may be a total head or a pressure head, so the user must say which.
"""
_QUALIFIERS = terms("coordinate coord horizontal vertical tip pore water porewater")
_READINGS = ("pressure", "pressure_head", "total_head")
"""If a table has several of these roles, the first is read, because it needs the least conversion."""


def _role_of(heading: Heading) -> str | None:
    """Return the role that a heading names, or None.

    A head or a pressure that is measured from a datum is a total head.
    """
    for role, names in _NAMES.items():
        if qualifiers_needed(words_of(heading.name), names, _QUALIFIERS) is not None:
            has_datum = datum_in(heading.text) not in ("", GROUND)
            return "total_head" if has_datum and role in (*_READINGS, "head") else role
    return None


class _Reader(ColumnReader):
    """A reader of one table of pore pressures."""

    def chosen(self, roles: Roles) -> dict[str, int]:
        """Return the indices of the columns of x, y and the pressure or head, by their roles."""
        column_roles = [roles.of(heading, k) for k, heading in enumerate(self.table.headings, 1)]
        filled = [k for k, cells in enumerate(self.table.cells) if any(cells)]
        has_no_header = not roles.stated and not any(self.table.headings[k].text for k in filled)
        if has_no_header and len(filled) == 3:
            self.account.warn("It has no header, so its columns were taken as x, y and pressure.")
            return dict(zip(("x", "y", "pressure"), filled, strict=True))
        reading = next((role for role in _READINGS if role in column_roles), "pressure")
        if reading not in column_roles and "head" in column_roles:
            label = self.label(column_roles.index("head"))
            raise self.refusal(
                f"{label!r} may be measured from the datum or from each point; for the datum give "
                f'--column "{label}=total_head", or else "pressure_head"'
            )
        chosen = {role: self.only(role, column_roles) for role in ("x", "y", reading)}
        if unused := [k for k in filled if k not in chosen.values()]:
            self.account.say("Left out", f"the columns {quoted(map(self.label, unused))}")
        return chosen

    def rows(self, roles: Roles, decimal: str | None, system: Units, water: float) -> Array:
        """Return rows of x, y and pressure in the units of `system`. `water` is water's unit weight."""
        chosen = self.chosen(roles)
        self._check_datums(chosen)
        columns = list(chosen.values())
        values, units, _ = self.without_totals(columns).numbers(
            columns, decimal, (*LENGTH, *STRESS)
        )
        lengths = {unit: metres / LENGTH[system.length] for unit, metres in LENGTH.items()}
        stresses = {unit: kpa / STRESS[system.stress] for unit, kpa in STRESS.items()}
        pressures = stresses | {unit: water * length for unit, length in lengths.items()}
        default_length = next((str(unit) for unit in units[:2].flat if unit), system.length)
        for k, (role, column) in enumerate(chosen.items()):
            factors = pressures if role in ("pressure", "pressure_head") else lengths
            default_unit = system.stress if role == "pressure" else default_length
            values[k] *= self._factors(column, role, units[k].tolist(), default_unit, factors)
        if "total_head" in chosen:
            values[2] = water * (values[2] - values[1])
        has_other_lengths = default_length != system.length and "pressure" in chosen
        if has_other_lengths and not any(units[2]):
            self.account.warn(
                f"Its lengths are in {default_length}, but its pressures have no unit and were taken "
                f"in {system.stress}. Put the unit in the header."
            )
        if any(unit in LENGTH for unit in units[2]) or "pressure" not in chosen:
            self.account.say("Heads", f"of water that weighs {water:g} {system.unit_weight}")
        return values.T

    def _check_datums(self, chosen: dict[str, int]) -> None:
        """Warn if an elevation or a total head is headed as a depth, or if their datums differ."""
        labels = [self.label(chosen[role]) for role in ("y", "total_head") if role in chosen]
        datums = {label: datum for label in labels if (datum := datum_in(label))}
        for label in (label for label in datums if datums[label] == GROUND):
            self.account.warn(
                f"{label!r} is a depth below the ground, but was read as an elevation. Convert it."
            )
        if len(set(datums.values()) - {"RL", "DATUM"}) > 1:
            self.account.warn(f"{quoted(datums)} name different datums, which were taken as one.")

    def _factors(
        self,
        column: int,
        role: str,
        units: list[str],
        default_unit: str,
        factors: Mapping[str, float],
    ) -> list[float]:
        """Return the factor that converts each number of a column to the problem's units.

        A number without a unit takes that of the others in its column, or else `default_unit`.
        """
        named_units = list(dict.fromkeys(filter(None, units)))
        label = self.label(column)
        if unknown := [unit for unit in named_units if unit not in factors]:
            raise self.refusal(f"{label!r} is in {unknown[0]!r}; use one of {', '.join(factors)}")
        if len(named_units) > 1 and "" in units:
            raise self.refusal(f"{label!r} has several units, so this needs one", units.index(""))
        if not named_units and (unread := unrecognised_unit(label)):
            self.account.warn_of_unit(label, unread, default_unit)
        unit_text = f"in {listed(named_units)}" if named_units else f"taken in {default_unit}"
        self.account.say("Columns", f"{label!r} is {role.replace('_', ' ')}, {unit_text}")
        return [
            factors[unit or (named_units[0] if named_units else default_unit)] for unit in units
        ]


def read_pressure_points(
    given: str | Mapping[str, Any], folder: Path, units: str, unit_weight: float | None = None
) -> tuple[list[list[float]], tuple[str, ...], dict[str, str]]:
    """Read a file of pore pressures at points.

    Args:
        given: A file's name, or a mapping of "file" and any of "columns", "sheet", "encoding" and
            "decimal".
        folder: The folder that the file's path is relative to.
        units: The problem's system of units.
        unit_weight: The unit weight of water, which turns a head into a pressure.

    Returns:
        Rows of x, y and pore pressure in the problem's units, the warnings, and the statements of
            how the file was understood.
    """
    options: Mapping[str, Any] = {"file": given} if isinstance(given, str) else given
    path = folder / options["file"]
    system = UNITS[units]
    account = Account()
    roles = Roles.given(options, _role_of, ["x", "y"], _READINGS)
    tables = tables_in(path, options, roles, lambda row_roles: {"x", "y"} <= row_roles, account)
    settings = roles, options.get("decimal"), system, unit_weight or system.water
    rows = np.vstack([_Reader(path, table, account).rows(*settings) for table in tables])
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
