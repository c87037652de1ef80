"""The problem file's table [water], with its seepage boundaries and its points of pore pressure."""

from pathlib import Path
from typing import Annotated

from slopejax._errors import InputError, check_number
from slopejax.files._account import with_problem_keys
from slopejax.files._pressure_points import read_pressure_points
from slopejax.files.problem._class_tables import ClassTable, with_keys_of
from slopejax.files.problem._series_tables import SeepageBoundaryTable
from slopejax.files.problem._table import (
    AS_LIST,
    AS_NUMBER,
    AS_TABLE,
    Number,
    Table,
    by_shape,
)
from slopejax.site._water import Water


class PointsFileTable(Table):
    """A CSV or Excel file of x, y and a pore pressure, a pressure head or a total head."""

    file: str
    columns: dict[str, str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


Points = Annotated[
    Annotated[str, AS_NUMBER]
    | Annotated[list[list[Number]], AS_LIST]
    | Annotated[PointsFileTable, AS_TABLE],
    by_shape("it must be a list of [x, y, pressure] rows, or a file"),
]


@with_keys_of(Water)
class WaterTable(ClassTable):
    points: Points
    boundaries: list[SeepageBoundaryTable]

    def read(self, folder: Path, units: str) -> tuple["WaterTable", list[str], dict[str, str]]:
        """Read the file of pore pressures, if this table names one.

        Return the table with rows in place of the file, the reader's warnings, and how the file was
        understood.
        """
        if self.points is None or isinstance(self.points, list):
            return self, [], {}
        options = {"file": self.points} if isinstance(self.points, str) else self.points.given()
        if self.unit_weight is not None:
            check_number("unit_weight", self.unit_weight, above=0)
        try:
            rows, warnings, understood = read_pressure_points(
                options, folder, units, self.unit_weight
            )
        except InputError as error:
            if error.key == str(folder / options["file"]):
                raise InputError("points", with_problem_keys(str(error))) from None
            raise InputError(f"points.{error.key}", with_problem_keys(error.reason)) from None
        return (
            self.model_copy(update={"points": rows}),
            [f"{options['file']}: {with_problem_keys(text)}" for text in warnings],
            {f"{options['file']}: {label.lower()}": text for label, text in understood.items()},
        )
