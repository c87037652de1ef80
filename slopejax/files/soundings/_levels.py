"""Depths and elevations: what a column's numbers show it to be."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files.soundings._choice import is_mere_letter
from slopejax.files.soundings._identity import rows_by_name
from slopejax.files.soundings._roles import HEIGHTS
from slopejax.files.soundings._table import Column, Table
from slopejax.files.soundings._values import MISSING, Values

_AT_THE_SURFACE = 0.5
"""Metres. Negative numbers that start this near zero are depths, counted downward."""
_LEVEL = 1e-6
"""Elevations that differ by less are the same: above rounding, and below anything surveyed."""
_FEWEST_REPEATS = 3
"""An elevation is a top only if it repeats the row above this many times. Three tests at one level make
two repeats."""
_MOSTLY = 0.7
"""And only if it does so in this share of the rows. Tests that come in threes at one level make 2/3."""
_AGREEMENT = 0.5, 0.05
"""Elevation plus depth may vary down a sounding by so many metres plus this share of its length,
for rounding and inclination."""


class Levels:
    """The chosen `columns` and their `values` by role. The evidence moves them to other roles."""

    def __init__(
        self,
        path: Path,
        table: Table,
        columns: dict[str, Column],
        values: dict[str, Values],
        account: Account,
    ) -> None:
        self.path = path
        self.table = table
        self.account = account
        self.columns = columns
        self.values = values

    def _move(self, role: str, new: str | None) -> None:
        column = self.columns.pop(role)
        values = self.values.pop(role)
        if new is not None and new not in self.columns:
            self.columns[new], self.values[new] = column, values

    def _refusal(self, row: int, text: str) -> InputError:
        return InputError(str(self.path), f"line {self.table.lines[row]}: {text}")

    def settle_depth(self) -> Values:
        """What orders the rows of a sounding: its depths, or else its elevations reversed."""
        if "depth_from" in self.values:
            self._take_middles()
        elif "depth" in self.values:
            self._check_direction()
        if "depth" in self.values:
            return self.values["depth"]
        self._refuse_tops_alone()
        return replace(self.values["elevation"], numbers=-self.values["elevation"].numbers)

    def _refuse_tops_alone(self) -> None:
        column = self.columns["elevation"]
        level = self.values["elevation"]
        same = np.diff(level.numbers[level.present]) == 0
        if column.role_stated or same.sum() < _FEWEST_REPEATS or same.mean() < _MOSTLY:
            return
        depth = next((each for each in self.table.columns if each.role == "depth"), None)
        advice = depth.option("m") if depth else '--column "NAME=depth:m"'
        raise InputError(
            str(self.path),
            f"{self.table.place}: {column.label!r} is constant down a sounding, so it is its top, "
            f"and no column gives a depth with its unit; it has {self.table.labels}. Give {advice}",
        )

    def _take_middles(self) -> None:
        top = self.values.pop("depth_from")
        bottom = self.values.pop("depth_to", top).numbers
        if (bottom < top.numbers).any():
            upper = self.columns["depth_from"]
            lower = self.columns["depth_to"]
            raise self._refusal(
                int((bottom < top.numbers).argmax()),
                f"{lower.label!r} is less than {upper.label!r}; correct it, or if they are levels "
                f"give {upper.option('elevation')}",
            )
        middles = np.where(np.isnan(bottom), top.numbers, (top.numbers + bottom) / 2)
        self.values["depth"] = replace(top, numbers=middles)
        if "depth_to" in self.columns:
            self.account.say("Depths", "the middle of each range")

    def _check_direction(self) -> None:
        column = self.columns["depth"]
        depth = self.values["depth"]
        known = depth.numbers[depth.present]
        if not known.size:
            return
        is_downward = known.max() <= 0 and known.min() < 0
        if is_downward and (column.role_stated or known.max() >= -_AT_THE_SURFACE):
            self.values["depth"] = replace(depth, numbers=np.abs(depth.numbers))
            if not column.role_stated:
                self.account.warn(
                    f"{column.label!r} falls from zero, and was taken as a depth counted downward. "
                    f"If it is a level, give {column.option('elevation')}."
                )
        elif is_mere_letter(column):
            steps = np.diff(known)
            if known.min() < 0 or (steps > 0).sum() <= (steps < 0).sum():
                self._move("depth", "elevation")

    def refuse_negative_depths(self, rows: Array) -> None:
        if "depth" in self.values and (above := self.values["depth"].numbers[rows] < 0).any():
            column = self.columns.get("depth") or self.columns["depth_from"]
            row = int(rows[above.argmax()])
            raise self._refusal(
                row,
                f"the depth is negative ({column.cells[row]!r}); give {column.option('elevation')} "
                f"if it is a level, or {column.option('depth')} if all are counted downward",
            )

    def settle_elevation(self, names: Array, rows: Array) -> None:
        """`names` are those of the soundings in the `rows` that hold readings."""
        soundings = [rows[own] for _, own in rows_by_name(names)]
        if {"depth", "elevation"} <= self.values.keys() and not self.columns[
            "elevation"
        ].role_stated:
            self._judge_elevation(soundings, named=any(names))
        for role in self.values.keys() & {"x", "ground_level"}:
            self.values[role] = _once_for_each(self.values[role], soundings)
        if "ground_level" in self.values:
            self._apply_ground_level()
        for role in ("x", "elevation") if "depth" in self.values else ("x",):
            self._drop_if_a_sounding_lacks(role, soundings)

    def _apply_ground_level(self) -> None:
        """It gives depths; and elevations only if told, as a section may have its own datum."""
        column = self.columns["ground_level"]
        top = self.values["ground_level"]
        if {"depth", "elevation"} <= self.values.keys():
            self._move("ground_level", None)
        elif "depth" not in self.values or column.role_stated:
            known, other = sorted(("depth", "elevation"), key=lambda role: role not in self.values)
            own = self.values[known]
            faults = np.where(own.present, top.faults, own.faults)
            self.values[other] = Values(top.numbers - own.numbers, faults)
        else:
            self.account.say(
                "Depths",
                f"from the section's ground; {column.option('ground_level')} uses that column",
            )

    def _drop_if_a_sounding_lacks(self, role: str, soundings: list[Array]) -> None:
        """The readings matter more than a place, which a fit can do without."""
        if role in self.values and not all(
            self.values[role].present[own].any() for own in soundings
        ):
            source = role if role in self.columns else "ground_level"
            label = self.columns.pop(source).label
            del self.values[role]
            self.account.warn(f"{label!r} was left out, as not every sounding has a number in it.")

    def _judge_elevation(self, soundings: list[Array], named: bool) -> None:
        column = self.columns["elevation"]
        depth = self.values["depth"]
        level = self.values["elevation"]
        long = [own for own in soundings if np.ptp(depth.numbers[own]) > 0]
        given = [own[level.present[own]] for own in long if level.present[own].any()]
        is_y = column.heading.name.lower() == "y"
        is_on_a_map = is_y and np.nanmax(np.abs(level.numbers), initial=0) > HEIGHTS[1]
        is_constant = bool(given) and all(np.ptp(level.numbers[own]) < _LEVEL for own in given)
        if is_on_a_map or (is_y and is_constant):
            self._leave_out_plan(is_on_a_map)
        elif is_constant:
            self._move("elevation", "ground_level")
            self.account.say(
                "Depths", f"{column.label!r} is constant down a sounding, so it is its top"
            )
        elif named and any(
            np.ptp(level.numbers[own] + depth.numbers[own])
            > _AGREEMENT[0] + _AGREEMENT[1] * np.ptp(depth.numbers[own])
            for own in given
        ):
            self._move("elevation", None)
            self.account.warn(
                f"{column.label!r} does not fall as the depth grows, and was left out. To use it, "
                f"give {column.option('elevation')}."
            )

    def _leave_out_plan(self, is_on_a_map: bool) -> None:
        column = self.columns["elevation"]
        x = self.columns.get("x")
        self._move("elevation", None)
        if not is_on_a_map:
            self.account.warn(
                f"{column.label!r} is constant down each sounding, and was left out as a place on "
                f"a plan. If it is the level of the top, give {column.option('ground_level')}."
            )
        elif x is not None and not x.role_stated and x.heading.name.lower() == "x":
            self._move("x", None)
            self.account.warn(
                f"{x.label!r} and {column.label!r} are places on a map, and were left out. Give "
                "each sounding's distance along the section with --x."
            )


def _once_for_each(values: Values, soundings: list[Array]) -> Values:
    """A sounding's place and top are often written on one of its rows alone."""
    numbers = values.numbers.copy()
    faults = values.faults.copy()
    for rows in soundings:
        if len(set(given := numbers[rows[values.present[rows]]])) == 1:
            blank = rows[faults[rows] == MISSING]
            numbers[blank], faults[blank] = given[0], ""
    return Values(numbers, faults)
