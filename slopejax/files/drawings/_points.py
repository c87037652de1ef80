"""A section from a table of points: a row for each point, or a column for each line."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice
from slopejax.files._account import Account, quoted
from slopejax.files._names import folded, qualifiers_needed, terms, words_of
from slopejax.files._units import GROUND, LENGTH, datum_in, unit_named, unread_unit
from slopejax.files.drawings._drawing import Drawing
from slopejax.files.drawings._layer_names import SURE, LayerRoles
from slopejax.files.tables._headers import Columns, Heading, Vocabulary
from slopejax.files.tables._numbers import is_missing, number_reader, typed
from slopejax.files.tables._totals import without_totals
from slopejax.files.tables._workbook import refuse_uncalculated

_NAMES = {
    "x": terms("x chainage distance station offset"),
    "elevation": terms("elevation elev level rl reduced-level y z"),
    "layer": terms("layer name line soil"),
}
_QUALIFIERS = terms("coordinate coord horizontal vertical")
_COUNTERS = terms("id no nr number point pt index row")
"""Columns that number the points, and are no lines."""


@dataclass(frozen=True)
class PointColumns:
    """The user's roles for columns, by heading or by number from 1, over those that names give."""

    stated: Mapping[str, str]
    layers: LayerRoles

    @classmethod
    def of(cls, columns: Mapping[str, str] | None, layers: LayerRoles) -> "PointColumns":
        if not isinstance(columns := {} if columns is None else columns, Mapping):
            raise InputError("columns", f'got {columns!r}; it must be like {{"Offset": "x"}}')
        for name, role in columns.items():
            check_choice(f"columns.{name}", str(role).lower(), [*_NAMES, "ignore"])
        return cls({folded(str(name)): role.lower() for name, role in columns.items()}, layers)

    def keys(self, heading: Heading, number: int = 0) -> list[str]:
        keys = folded(heading.text), folded(heading.name), str(number)
        return [key for key in keys if key in self.stated]

    def role_of(self, heading: Heading, number: int = 0) -> str | None:
        """ "line" is a column of elevations that is named as the ground."""
        if keys := self.keys(heading, number):
            return self.stated[keys[0]]
        words = words_of(heading.name)
        for role, names in _NAMES.items():
            if qualifiers_needed(words, names, _QUALIFIERS) is not None:
                return None if role in self.stated.values() else role
        role, certainty = self.layers(heading.name)
        return "line" if role == "ground" and certainty <= SURE else None

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(
            self.role_of, lambda roles: "x" in roles and bool(roles & {"elevation", "line"})
        )


class _PointTable:
    def __init__(
        self, path: Path, table: Columns, columns: PointColumns, decimal: str | None
    ) -> None:
        self.path = path
        self.table = table
        self.decimal = decimal
        self.roles = [columns.role_of(heading, k) for k, heading in enumerate(table.headings, 1)]

    def refusal(self, text: str, row: int | None = None) -> InputError:
        place = self.table.place if row is None else f"line {self.table.lines[row]}"
        return InputError(str(self.path), f"{place}: {text}")

    def label(self, column: int) -> str:
        return self.table.headings[column].text or f"column {column + 1}"

    def only(self, role: str) -> int | None:
        found = [k for k, each in enumerate(self.roles) if each == role]
        if len(found) > 1 and role != "layer":
            raise self.refusal(
                f"several columns give the {role}: {quoted(map(self.label, found))}; choose one, as "
                f'--column "{found[-1] + 1}={role}"'
            )
        return found[0] if found else None

    def lines(self) -> list[int]:
        """The named columns with no other role that hold numbers."""
        return [
            k
            for k, (heading, cells) in enumerate(
                zip(self.table.headings, self.table.cells, strict=True)
            )
            if self.roles[k] in (None, "line")
            and heading.name
            and not _COUNTERS.issuperset(words_of(heading.name))
            and (unit_named(heading.unit) or "m") in LENGTH
            and 2 * sum(typed(cell) is not None for cell in cells)
            > sum(not is_missing(c) for c in cells)
        ]

    def numbers(self, columns: list[int], may_be_blank: bool) -> tuple[Array, str]:
        """A row for each of the `columns`, in the first unit that any names; and that unit."""
        headings = [self.table.headings[k] for k in columns]
        cells = [self.table.cells[k] for k in columns]
        parts = [list(map(typed, own)) for own in cells]
        units = [h.unit for h in headings] + [part.unit for own in parts for part in own if part]
        if unknown := [unit for unit in units if unit and unit not in LENGTH]:
            raise self.refusal(
                f"{unknown[0]!r} is no unit of length; use one of {', '.join(LENGTH)}"
            )
        if depths := [h.text for h in headings if datum_in(h.text) == GROUND]:
            raise self.refusal(f"{depths[0]!r} is a depth below the ground; give elevations")
        usual = next(filter(None, units), "")
        by_line = (pair for own in parts for pair in zip(self.table.lines, own, strict=True))
        read = number_reader(self.path, ((k, p.numbers[0]) for k, p in by_line if p), self.decimal)
        found = np.full((len(columns), len(self.table.lines)), np.nan)
        for k, column in enumerate(columns):
            refuse_uncalculated(self.path, self.label(column), cells[k], self.table.lines)
            for row, (cell, part) in enumerate(zip(cells[k], parts[k], strict=True)):
                if may_be_blank and k and is_missing(cell):
                    continue
                if (
                    part is None
                    or is_missing(cell)
                    or len(part.numbers) > 1
                    or (value := read(part.numbers[0])) is None
                ):
                    raise self.refusal(
                        f"{self.label(column)!r} must hold one number, not {cell!r}", row
                    )
                unit = part.unit or headings[k].unit or usual
                found[k, row] = value * (LENGTH[unit] / LENGTH[usual] if unit != usual else 1)
        return found, usual


def _by_layer(
    points: _PointTable, drawing: Drawing, account: Account
) -> tuple[dict[str, Array], str]:
    x, y, name = map(points.only, ("x", "elevation", "layer"))
    lines = points.lines() if y is None else []
    if x is None or (y is None and not lines):
        role = "x" if x is None else "elevation"
        raise points.refusal(
            f"no column gives the {role}; it has {quoted(map(points.label, range(len(points.roles))))}. "
            f'Name one, as --column "NAME={role}", where NAME may be its number'
        )
    used = {x: "x"} | (dict.fromkeys(lines, "a line") if y is None else {y: "the elevation"})
    points.table = without_totals(points.table, list(used), account)
    (distance, *levels), unit = points.numbers(list(used), may_be_blank=y is None)
    for heading in (points.table.headings[column] for column in used):
        if not heading.unit and (unread := unread_unit(heading.text)):
            account.warn_of_unit(heading.text, unread, unit or "the section's unit")
    if y is None:
        names = [drawing.layer_named(points.table.headings[k].name) for k in lines]
        if len(set(names)) < len(names):
            raise points.refusal(f"two of its lines have one name: {quoted(names)}")
        found = {
            n: np.column_stack([distance, own])[~np.isnan(own)]
            for n, own in zip(names, levels, strict=True)
        }
    else:
        layer = "ground"
        rows = dict[str, list[int]]()
        for row in range(len(distance)):
            layer = drawing.layer_named(
                (name is not None and points.table.cells[name][row]) or layer
            )
            rows.setdefault(layer, []).append(row)
        found = {layer: np.column_stack([distance, levels[0]])[own] for layer, own in rows.items()}
        used |= {} if name is None else {name: "the layer"}
    for column, role in used.items():
        account.say("Columns", f"{points.label(column)!r} is {role}")
    if unused := [k for k, cells in enumerate(points.table.cells) if k not in used and any(cells)]:
        account.say("Left out", f"the columns {quoted(map(points.label, unused))}")
    return found, unit


def read_points(
    path: Path, tables: list[Columns], columns: PointColumns, decimal: str | None, account: Account
) -> Drawing:
    headings = [pair for table in tables for pair in enumerate(table.headings, 1)]
    if unused := set(columns.stated) - {
        key for k, each in headings for key in columns.keys(each, k)
    }:
        labels = quoted(heading.text for _, heading in headings)
        raise InputError(f"columns.{min(unused)}", f"there is none; the file has {labels}")
    drawing = Drawing()
    for table in tables:
        found, unit = _by_layer(_PointTable(path, table, columns, decimal), drawing, account)
        drawing.unit = drawing.unit or unit
        for layer, line in found.items():
            if len(line) < 2 and columns.layers(layer).role != "ignore":
                raise InputError(str(path), f"the layer {layer!r} has one point; a line needs two")
            drawing.add(layer, line * (LENGTH[unit] / LENGTH[drawing.unit] if unit else 1))
    if not drawing.layers:
        raise InputError(str(path), "it holds no points")
    columns.layers.require_present(drawing.layers)
    drawing.metres = LENGTH.get(drawing.unit)
    return drawing
