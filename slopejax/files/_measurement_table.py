"""Measurements in the problem file."""

from pathlib import Path
from typing import Annotated, Any

from slopejax._errors import InputError
from slopejax.files._soundings import read_soundings
from slopejax.files._table import AS_NUMBER, AS_TABLE, Number, Pair, Table, by_shape
from slopejax.site._measurements import Measurements


class MeasurementTable(Table):
    """Readings on which a field is conditioned: `points`, or a `file` of soundings."""

    property: str = "cohesion"
    sd: Number | None = None
    cov: Number | None = None
    points: list[list[Number]] | None = None
    file: str | None = None
    x: (
        Annotated[
            Annotated[Number, AS_NUMBER] | Annotated[dict[str, Number], AS_TABLE],
            by_shape("it must be a number, or a table by name"),
        ]
        | None
    ) = None
    range: Pair | None = None
    sheet: str | None = None
    nkt: Number | None = None
    unit_weight: Number | None = None
    area_ratio: Number | None = None

    def read(self, folder: Path, ground: Any, units: str) -> tuple[Measurements, tuple[str, ...]]:
        """The measurements, and the warnings from reading them."""
        if (self.points is None) == (self.file is None):
            raise InputError("", "give one of points and file")
        reading = self.given("property", "sd", "cov", "points", "file")
        if self.file is None:
            if reading:
                raise InputError(min(reading), "it applies to a file, not to points")
            return Measurements(self.property, self.points, sd=self.sd, cov=self.cov), ()
        place, levels = reading.pop("x", None), reading.pop("range", None)
        try:
            found = read_soundings(folder / self.file, self.property, units=units, **reading)
        except InputError as error:
            if error.key == str(folder / self.file):
                raise InputError("file", str(error)) from None
            raise
        found = found if place is None else found.placed(place)
        found = found if levels is None else found.between(*levels)
        return found.measurements(ground, sd=self.sd, cov=self.cov), tuple(
            f"{self.file}: {text}" for text in found.warnings
        )
