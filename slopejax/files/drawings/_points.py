"""Read a section from a table of points.

A table has one of two layouts. It may have columns for x, the elevation and perhaps the layer, with
a row for each point. Or it may have a column for x, and a column of elevations for each line.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice
from slopejax.files._account import Account, quoted
from slopejax.files._names import folded, qualifiers_needed, terms, words_of
from slopejax.files._units import GROUND, LENGTH, datum_in, unit_named, unrecognised_unit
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
"""The words that head a column which numbers the points, and so is not a line."""


@dataclass(frozen=True)
class PointColumns:
    """The roles of a table's columns.

    `stated` has the roles that the user gave, by heading or by number from 1. They override the
    roles that the headings suggest.
    """

    stated: Mapping[str, str]
    layers: LayerRoles

    @classmethod
    def of(cls, columns: Mapping[str, str] | None, layers: LayerRoles) -> "PointColumns":
        """Check the user's `columns` argument, and return the roles that it gives."""
        if not isinstance(columns := {} if columns is None else columns, Mapping):
            raise InputError("columns", f'got {columns!r}; it must be like {{"Offset": "x"}}')
        for name, role in columns.items():
            check_choice(f"columns.{name}", str(role).lower(), [*_NAMES, "ignore"])
        return cls({folded(str(name)): role.lower() for name, role in columns.items()}, layers)

    def keys(self, heading: Heading, number: int = 0) -> list[str]:
        """Return the keys of `stated` that refer to this column, by its heading or by its number."""
        keys = folded(heading.text), folded(heading.name), str(number)
        return [key for key in keys if key in self.stated]

    def role_of(self, heading: Heading, number: int = 0) -> str | None:
        """Return a column's role: "x", "elevation", "layer", "ignore", "line" or None.

        "line" is a column of elevations whose heading names the ground.
        """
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
        """The rules by which a header is found: it needs a column for x, and one of elevations."""
        return Vocabulary(
            self.role_of, lambda roles: "x" in roles and bool(roles & {"elevation", "line"})
        )


class _PointTable:
    """One table of points, with the role of each of its columns."""

    def __init__(
        self, path: Path, table: Columns, columns: PointColumns, decimal: str | None
    ) -> None:
        self.path = path
        self.table = table
        self.decimal = decimal
        self.roles = [columns.role_of(heading, k) for k, heading in enumerate(table.headings, 1)]

    def refusal(self, text: str, row: int | None = None) -> InputError:
        """Return an `InputError` that points to a row of the table, or by default to its header."""
        place = self.table.place if row is None else f"line {self.table.lines[row]}"
        return InputError(str(self.path), f"{place}: {text}")

    def label(self, column: int) -> str:
        """Return a column's heading for a message, or its number if it has none."""
        return self.table.headings[column].text or f"column {column + 1}"

    def column_of(self, role: str) -> int | None:
        """Return the index of the column that has this role, or None if no column has.

        Several such columns are an error, except that the first of several "layer" columns is
        taken.
        """
        matches = [k for k, column_role in enumerate(self.roles) if column_role == role]
        if len(matches) > 1 and role != "layer":
            raise self.refusal(
                f"several columns give the {role}: {quoted(map(self.label, matches))}; choose one, as "
                f'--column "{matches[-1] + 1}={role}"'
            )
        return matches[0] if matches else None

    def lines(self) -> list[int]:
        """Return the indices of the columns that each give the elevations of one line.

        Such a column has a name and no other role, and holds mostly numbers.
        """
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
            > sum(not is_missing(cell) for cell in cells)
        ]

    def numbers(self, columns: list[int], may_be_blank: bool) -> tuple[Array, str]:
        """Return the numbers in the `columns`, shaped (columns, rows), and the name of their unit.

        All are converted to the first unit that a heading or a cell names. If `may_be_blank` is
        true, a blank cell in any column but the first gives NaN.
        """
        headings = [self.table.headings[k] for k in columns]
        cells = [self.table.cells[k] for k in columns]
        parsed_columns = [list(map(typed, column_cells)) for column_cells in cells]
        cell_units = [parsed.unit for column in parsed_columns for parsed in column if parsed]
        units = [heading.unit for heading in headings] + cell_units
        if unknown := [unit for unit in units if unit and unit not in LENGTH]:
            raise self.refusal(
                f"{unknown[0]!r} is no unit of length; use one of {', '.join(LENGTH)}"
            )
        if depths := [heading.text for heading in headings if datum_in(heading.text) == GROUND]:
            raise self.refusal(f"{depths[0]!r} is a depth below the ground; give elevations")
        table_unit = next(filter(None, units), "")
        by_line = (
            pair for column in parsed_columns for pair in zip(self.table.lines, column, strict=True)
        )
        read = number_reader(
            self.path, ((k, parsed.numbers[0]) for k, parsed in by_line if parsed), self.decimal
        )
        values = np.full((len(columns), len(self.table.lines)), np.nan)
        for k, column in enumerate(columns):
            refuse_uncalculated(self.path, self.label(column), cells[k], self.table.lines)
            for row, (cell, parsed) in enumerate(zip(cells[k], parsed_columns[k], strict=True)):
                if may_be_blank and k and is_missing(cell):
                    continue
                if (
                    parsed is None
                    or is_missing(cell)
                    or len(parsed.numbers) > 1
                    or (value := read(parsed.numbers[0])) is None
                ):
                    raise self.refusal(
                        f"{self.label(column)!r} must hold one number, not {cell!r}", row
                    )
                unit = parsed.unit or headings[k].unit or table_unit
                scale = LENGTH[unit] / LENGTH[table_unit] if unit != table_unit else 1
                values[k, row] = value * scale
        return values, table_unit


def _by_layer(
    points: _PointTable, drawing: Drawing, account: Account
) -> tuple[dict[str, Array], str]:
    """Return the points of each layer in one table, and the name of their unit.

    A row that names no layer belongs to the layer of the row above, or at first to "ground".
    """
    x_column, y_column, layer_column = map(points.column_of, ("x", "elevation", "layer"))
    line_columns = points.lines() if y_column is None else []
    if x_column is None or (y_column is None and not line_columns):
        role = "x" if x_column is None else "elevation"
        raise points.refusal(
            f"no column gives the {role}; it has {quoted(map(points.label, range(len(points.roles))))}. "
            f'Name one, as --column "NAME={role}", where NAME may be its number'
        )
    used_columns = {x_column: "x"} | (
        dict.fromkeys(line_columns, "a line") if y_column is None else {y_column: "the elevation"}
    )
    points.table = without_totals(points.table, list(used_columns), account)
    (distance, *levels), unit = points.numbers(list(used_columns), may_be_blank=y_column is None)
    for heading in (points.table.headings[column] for column in used_columns):
        if not heading.unit and (unread := unrecognised_unit(heading.text)):
            account.warn_of_unit(heading.text, unread, unit or "the section's unit")
    if y_column is None:
        names = [drawing.layer_named(points.table.headings[k].name) for k in line_columns]
        if len(set(names)) < len(names):
            raise points.refusal(f"two of its lines have one name: {quoted(names)}")
        layer_points = {
            line_name: np.column_stack([distance, elevations])[~np.isnan(elevations)]
            for line_name, elevations in zip(names, levels, strict=True)
        }
    else:
        layer = "ground"
        rows = dict[str, list[int]]()
        for row in range(len(distance)):
            cell = "" if layer_column is None else points.table.cells[layer_column][row]
            layer = drawing.layer_named(cell or layer)
            rows.setdefault(layer, []).append(row)
        layer_points = {
            layer: np.column_stack([distance, levels[0]])[indices]
            for layer, indices in rows.items()
        }
        used_columns |= {} if layer_column is None else {layer_column: "the layer"}
    for column, role in used_columns.items():
        account.say("Columns", f"{points.label(column)!r} is {role}")
    unused = [
        k for k, cells in enumerate(points.table.cells) if k not in used_columns and any(cells)
    ]
    if unused:
        account.say("Left out", f"the columns {quoted(map(points.label, unused))}")
    return layer_points, unit


def read_points(
    path: Path, tables: list[Columns], columns: PointColumns, decimal: str | None, account: Account
) -> Drawing:
    """Return the lines in the tables as one drawing, in the first unit of length that they name."""
    headings = [pair for table in tables for pair in enumerate(table.headings, 1)]
    matched = {key for k, heading in headings for key in columns.keys(heading, k)}
    if unused := set(columns.stated) - matched:
        labels = quoted(heading.text for _, heading in headings)
        raise InputError(f"columns.{min(unused)}", f"there is none; the file has {labels}")
    drawing = Drawing()
    for table in tables:
        layer_points, unit = _by_layer(_PointTable(path, table, columns, decimal), drawing, account)
        drawing.unit = drawing.unit or unit
        for layer, line in layer_points.items():
            if len(line) < 2 and columns.layers(layer).role != "ignore":
                raise InputError(str(path), f"the layer {layer!r} has one point; a line needs two")
            drawing.add(layer, line * (LENGTH[unit] / LENGTH[drawing.unit] if unit else 1))
    if not drawing.layers:
        raise InputError(str(path), "it holds no points")
    columns.layers.require_present(drawing.layers)
    drawing.metres = LENGTH.get(drawing.unit)
    return drawing
