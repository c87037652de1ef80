"""Choose the column for each role that is needed to read one property.

A fault in a column that is not needed never stops the file from being read.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._errors import InputError
from slopejax.files._account import Account, quoted
from slopejax.files.soundings._roles import CONE, ROLES
from slopejax.files.soundings._table import Column, Table
from slopejax.files.tables._numbers import is_missing, typed
from slopejax.files.tables._workbook import refuse_uncalculated

_EXAMPLES = {"cohesion": "su:kPa", "friction_angle": "phi:deg", "unit_weight": "unit_weight:kN/m3"}
_ROUNDING = 0.005
"""Two columns agree if they differ by at most this share of the largest value."""
_LETTER_TIER = 2
"""This tier of names holds "z" and "h", which may mean a depth or an elevation."""


class MissingColumn(InputError):
    """The table has no column for a needed role, and so may be a table of something else."""


def unit_of(column: Column, role: str) -> str | None:
    """Return the heading's unit, or else the one typed in the cells.

    Return None if that is not one of the role's units.
    """
    known_units = ROLES[role].units
    if column.unit or "" in known_units:
        return column.unit if column.unit in known_units else None
    units = {parsed.unit for cell in column.cells if (parsed := typed(cell))}
    if "" in units and len(units) > 2:
        return None
    return min(units - {""}) if units - {""} and units - {""} <= known_units.keys() else None


def _is_blank(column: Column) -> bool:
    return all(map(is_missing, column.cells))


def _may_be_void(cell: str) -> bool:
    """Return whether a cell is missing or has only zeros and nines, which may mark no reading."""
    return is_missing(cell) or not cell.strip("09.,")


def _agree(first: Column, second: Column, role: str) -> bool:
    """Return whether two columns give the same values, as when a depth is given in both m and ft."""
    if first.unit == second.unit:
        return first.cells == second.cells
    try:
        first_values, second_values = (
            np.array(
                [
                    np.nan if is_missing(cell) else float(cell.replace(",", "."))
                    for cell in column.cells
                ]
            )
            * ROLES[role].units[unit_of(column, role) or ""]
            for column in (first, second)
        )
    except ValueError:
        return False
    return np.allclose(
        first_values, second_values, 0, _ROUNDING * np.nanmax(np.abs(first_values)), equal_nan=True
    )


@dataclass(frozen=True)
class _Chooser:
    """A helper that picks the best column of one table for each role."""

    path: Path
    table: Table
    account: Account

    def candidates(self, role: str) -> list[Column]:
        """Return all the columns that have this role."""
        return [column for column in self.table.columns if column.role == role]

    def _refusal(self, text: str, kind: type[InputError] = InputError) -> InputError:
        return kind(str(self.path), f"{self.table.place}: {text}")

    def _best(self, role: str) -> Column | InputError | None:
        """Return the usable column whose name best matches the role, or None if no column has data.

        If the columns lack a known unit, or the best ones disagree, return the error without
        raising it.
        """
        ranked = sorted(self.candidates(role), key=lambda column: column.rank)
        if any(column.role_stated for column in ranked):
            ranked = [column for column in ranked if column.role_stated]
        if not (filled := [column for column in ranked if not _is_blank(column)]):
            return None
        if not (usable := [column for column in filled if unit_of(column, role) is not None]):
            column = filled[0]
            known_units = list(ROLES[role].units)
            fault = f"has the unknown unit {column.unit!r}" if column.unit else "has no unit"
            return self._refusal(
                f"the {role} {fault}, in the column {column.label!r}; give one of "
                f"{', '.join(known_units)} in its header, or as {column.option(known_units[0])}"
            )
        tied = [column for column in usable if column.rank == usable[0].rank]
        tied.sort(key=lambda column: list(ROLES[role].units).index(unit_of(column, role) or ""))
        if not all(_agree(tied[0], column, role) for column in tied[1:]):
            return self._refusal(
                f"several columns give the {role}: {quoted(column.label for column in tied)}; "
                f'choose one by its number, as --column "{tied[0].number}={role}"'
            )
        return tied[0]

    def optional(self, *roles: str) -> dict[str, Column]:
        """Return the best column for each of the roles that has one.

        A faulty column is left out with a warning, unless the user gave it its role, which is an
        error.
        """
        columns = {}
        for role in roles:
            if isinstance(best := self._best(role), Column):
                columns[role] = best
            elif best is not None:
                if any(column.role_stated for column in self.candidates(role)):
                    raise best
                self.account.warn(f"A column was left out. On {best.reason}.")
        return columns

    def needed(self, roles: tuple[str, ...], what: str, example: str) -> dict[str, Column]:
        """Return the best column for each of the roles that has one, and require at least one.

        `what` names the missing quantity in the error, and `example` shows how to state its column.
        """
        outcomes = [self._best(role) for role in roles]
        if any(isinstance(outcome, Column) for outcome in outcomes):
            return self.optional(*roles)
        self._refuse_formulas(roles)
        if fault := next(
            (outcome for outcome in outcomes if isinstance(outcome, InputError)), None
        ):
            raise fault
        if blank := [column for role in roles for column in self.candidates(role)]:
            raise self._refusal(
                f"it has no usable reading: {blank[0].label!r} is empty", MissingColumn
            )
        has_names = any(column.role for column in self.table.columns)
        raise self._refusal(
            f"{'' if has_names else 'no header is recognised, and '}no column gives {what}; it has "
            f'{self.table.labels}. Name one, as --column "NAME={example}", where NAME may be its '
            "number",
            MissingColumn,
        )

    def _refuse_formulas(self, roles: tuple[str, ...]) -> None:
        """Raise an error if a column with one of the roles holds a formula with no stored value."""
        for role in roles:
            for column in self.candidates(role):
                refuse_uncalculated(self.path, column.label, column.cells, self.table.lines)


def _value_columns(chooser: _Chooser, name: str, from_cone: bool) -> dict[str, Column]:
    """Return the column of the property `name`, or the columns of a cone test that give it."""
    has_cone = any(chooser.candidates(role) for role in CONE)
    if not from_cone:
        if name == "cohesion" and has_cone and all(map(_is_blank, chooser.candidates(name))):
            raise InputError(
                "nkt", f"is missing; {chooser.path} holds cone resistance, and su = (qt - σv) / Nkt"
            )
        return chooser.needed((name,), f"the {name}", _EXAMPLES[name])
    if name != "cohesion":
        raise InputError("nkt", f"it gives the cohesion, not the {name}")
    columns = chooser.needed(CONE, "the cone resistance that --nkt is for", "qc:MPa")
    is_corrected = "qt" in columns and not any(map(_may_be_void, columns["qt"].cells))
    if is_corrected or "qc" not in columns:
        return {"qt": columns["qt"]}
    return columns | chooser.optional("u2", "area_ratio")


def _position_columns(chooser: _Chooser) -> dict[str, Column]:
    """Return the columns that locate the readings: depth or its range, elevation, ground level and x."""
    depths = chooser.candidates("depth")
    tops = chooser.candidates("depth_from")
    bottoms = chooser.candidates("depth_to")
    is_range = any(column.role_stated for column in tops) or (tops and all(map(_is_blank, depths)))
    if is_range and not bottoms and chooser.candidates("elevation"):
        is_range = any(column.role_stated for column in tops)
    roles = ("depth_from" if is_range else "depth", "elevation")
    columns = chooser.needed(roles, "the depth or the elevation", "depth:m")
    range_end = ["depth_to"] if "depth_from" in columns else []
    return columns | chooser.optional(*range_end, "ground_level", "x")


def is_mere_letter(column: Column) -> bool:
    """Return whether a depth column is named only "z" or "h", and so may hold elevations."""
    return column.rank[0] == _LETTER_TIER


def choose_columns(
    path: Path, table: Table, name: str, from_cone: bool, account: Account
) -> dict[str, Column]:
    """Return, by role, the numeric columns that give the property `name` and where it was measured.

    With `from_cone`, the property is to be calculated from cone resistance.
    """
    chooser = _Chooser(path, table, account)
    columns = _value_columns(chooser, name, from_cone) | _position_columns(chooser)
    for role, column in columns.items():
        if role != "x":
            refuse_uncalculated(path, column.label, column.cells, table.lines)
    return columns
