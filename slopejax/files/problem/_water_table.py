"""The problem file's table [water], with its seepage boundaries and its points of pore pressure."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, StrictBool

from slopejax._errors import InputError, check_number
from slopejax.files._account import with_problem_keys
from slopejax.files._pressure_points import read_pressure_points
from slopejax.files.problem._action_tables import ActionTable
from slopejax.files.problem._property_tables import Property
from slopejax.files.problem._table import (
    AS_LIST,
    AS_NUMBER,
    AS_TABLE,
    Level,
    Number,
    Pair,
    Table,
    by_shape,
)
from slopejax.site._water import SeepageBoundary, Water


class SeepageBoundaryTable(ActionTable):
    """A stretch of the outline with a total head, or a seepage face."""

    makes = SeepageBoundary
    along: list[Pair]
    head: Property | None = None
    seepage_face: StrictBool | None = None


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


class WaterTable(ActionTable):
    """A water table, pressures at points, or steady seepage. Water above the ground ponds on it."""

    makes = Water
    table: Level | None = None
    rise: Property | None = None
    unit_weight: Number | None = None
    inclination_correction: StrictBool | None = None
    points: Points | None = None
    interpolation: str | None = Field(None, examples=["spline", "linear"])
    pressure_factor: Property | None = None
    boundaries: list[SeepageBoundaryTable] | None = None
    before_drawdown: Level | None = None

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
