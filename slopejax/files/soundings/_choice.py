"""Which column takes each role that the job needs. The others can never stop it."""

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
"""Of a column's largest value."""
_LETTER_TIER = 2
"""That of "z" and "h", which may be a depth or an elevation."""


class MissingColumn(InputError):
    """The table has nothing for a role, and so may be a table of something else."""


def unit_of(column: Column, role: str) -> str | None:
    """The heading's unit, or else the one typed in the cells; None if it is none of the role's."""
    known = ROLES[role].units
    if column.unit or "" in known:
        return column.unit if column.unit in known else None
    units = {found.unit for cell in column.cells if (found := typed(cell))}
    if "" in units and len(units) > 2:
        return None
    return min(units - {""}) if units - {""} and units - {""} <= known.keys() else None


def _is_blank(column: Column) -> bool:
    return all(map(is_missing, column.cells))


def _may_be_void(cell: str) -> bool:
    return is_missing(cell) or not cell.strip("09.,")


def _agree(first: Column, second: Column, role: str) -> bool:
    """Whether two columns give the same values, as when a depth stands in both m and ft."""
    if first.unit == second.unit:
        return first.cells == second.cells
    try:
        ours, theirs = (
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
    return np.allclose(ours, theirs, 0, _ROUNDING * np.nanmax(np.abs(ours)), equal_nan=True)


@dataclass(frozen=True)
class _Chooser:
    path: Path
    table: Table
    account: Account

    def candidates(self, role: str) -> list[Column]:
        return [column for column in self.table.columns if column.role == role]

    def _refusal(self, text: str, kind: type[InputError] = InputError) -> InputError:
        return kind(str(self.path), f"{self.table.place}: {text}")

    def _best(self, role: str) -> Column | InputError | None:
        """The usable column with the surest name; or what is wrong; or None if there is none."""
        found = sorted(self.candidates(role), key=lambda column: column.rank)
        if any(column.role_stated for column in found):
            found = [column for column in found if column.role_stated]
        if not (filled := [column for column in found if not _is_blank(column)]):
            return None
        if not (usable := [column for column in filled if unit_of(column, role) is not None]):
            column = filled[0]
            known = list(ROLES[role].units)
            fault = f"has the unknown unit {column.unit!r}" if column.unit else "has no unit"
            return self._refusal(
                f"the {role} {fault}, in the column {column.label!r}; give one of "
                f"{', '.join(known)} in its header, or as {column.option(known[0])}"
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
        found = {}
        for role in roles:
            if isinstance(best := self._best(role), Column):
                found[role] = best
            elif best is not None:
                if any(column.role_stated for column in self.candidates(role)):
                    raise best
                self.account.warn(f"A column was left out. On {best.reason}.")
        return found

    def needed(self, roles: tuple[str, ...], what: str, example: str) -> dict[str, Column]:
        """Those of the roles that are usable, of which there must be one."""
        outcomes = [self._best(role) for role in roles]
        if any(isinstance(each, Column) for each in outcomes):
            return self.optional(*roles)
        self._refuse_formulas(roles)
        if fault := next((each for each in outcomes if isinstance(each, InputError)), None):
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
        for role in roles:
            for column in self.candidates(role):
                refuse_uncalculated(self.path, column.label, column.cells, self.table.lines)


def _values(choose: _Chooser, name: str, from_cone: bool) -> dict[str, Column]:
    has_cone = any(choose.candidates(role) for role in CONE)
    if not from_cone:
        if name == "cohesion" and has_cone and all(map(_is_blank, choose.candidates(name))):
            raise InputError(
                "nkt", f"is missing; {choose.path} holds cone resistance, and su = (qt - σv) / Nkt"
            )
        return choose.needed((name,), f"the {name}", _EXAMPLES[name])
    if name != "cohesion":
        raise InputError("nkt", f"it gives the cohesion, not the {name}")
    found = choose.needed(CONE, "the cone resistance that --nkt is for", "qc:MPa")
    is_corrected = "qt" in found and not any(map(_may_be_void, found["qt"].cells))
    if is_corrected or "qc" not in found:
        return {"qt": found["qt"]}
    return found | choose.optional("u2", "area_ratio")


def _levels(choose: _Chooser) -> dict[str, Column]:
    depths = choose.candidates("depth")
    tops = choose.candidates("depth_from")
    bottoms = choose.candidates("depth_to")
    is_range = any(column.role_stated for column in tops) or (tops and all(map(_is_blank, depths)))
    if is_range and not bottoms and choose.candidates("elevation"):
        is_range = any(column.role_stated for column in tops)
    roles = ("depth_from" if is_range else "depth", "elevation")
    found = choose.needed(roles, "the depth or the elevation", "depth:m")
    return found | choose.optional(*["depth_to"] * ("depth_from" in found), "ground_level", "x")


def is_mere_letter(column: Column) -> bool:
    return column.rank[0] == _LETTER_TIER


def choose_columns(
    path: Path, table: Table, name: str, from_cone: bool, account: Account
) -> dict[str, Column]:
    """The columns of numbers, by role, that give the property `name` and its places."""
    choose = _Chooser(path, table, account)
    found = _values(choose, name, from_cone) | _levels(choose)
    for role, column in found.items():
        if role != "x":
            refuse_uncalculated(path, column.label, column.cells, table.lines)
    return found
