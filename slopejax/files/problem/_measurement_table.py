"""Measurements in the problem file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import with_problem_keys
from slopejax.files.problem._property_tables import Property, PropertyTable, built
from slopejax.files.problem._table import AS_NUMBER, AS_TABLE, Number, Pair, Table, by_shape
from slopejax.files.soundings._read import read_soundings
from slopejax.site._lines import elevation
from slopejax.site._measurements import Measurements
from slopejax.site._soundings import Soundings, tops_of

_OFF_THE_GROUND = 1.0
"""In m or ft. A top farther than this from the ground has another datum, or the ground has changed."""


def _datum_warnings(found: Soundings, ground: Any) -> Iterator[str]:
    if found.depth is None or tops_of(found) is None:
        return
    tops: Array = tops_of(found) if found.elevation is None else found.elevation + found.depth
    rise = np.nan_to_num(tops - elevation(np.array(ground), found.x, 1, np))
    if abs(rise[row := np.abs(rise).argmax()]) > _OFF_THE_GROUND:
        source = "the ground"
        other = "that top"
        role = "ground_level"
        if found.elevation is not None:
            source, other, role = other, source, "ignore"
        outcome = f'Depths were measured from {source}; for {other}, give --column "NAME={role}".'
        yield (
            f"The file puts the top of the sounding at x = {np.asarray(found.x)[row]:.6g} "
            f"{'above' if rise[row] > 0 else 'below'} the ground, by {abs(rise[row]):.3g}. {outcome}"
        )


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
    nkt: Property | None = None
    unit_weight: Number | None = None
    area_ratio: Number | None = None
    columns: dict[str, str] | None = None
    encoding: str | None = None
    decimal: str | None = None

    def read(
        self, folder: Path, ground: Any, units: str
    ) -> tuple[Measurements, tuple[str, ...], dict[str, str]]:
        """The measurements, the warnings from reading them, and what was understood."""
        if (self.points is None) == (self.file is None):
            raise InputError("", "give one of points and file")
        reading = self.given("property", "sd", "cov", "points", "file")
        errors: dict[str, Any] = {"sd": self.sd, "cov": self.cov}
        if isinstance(self.nkt, PropertyTable):
            errors |= built({"nkt": reading.pop("nkt")})
            reading |= {} if self.file is None else {"nkt": errors["nkt"].mean}
        if self.file is None:
            if reading:
                raise InputError(min(reading), "it applies to a file, not to points")
            return Measurements(self.property, self.points, **errors), (), {}
        place = reading.pop("x", None)
        levels = reading.pop("range", None)
        try:
            found = read_soundings(folder / self.file, self.property, units=units, **reading)
        except InputError as error:
            if error.key == str(folder / self.file):
                raise InputError("file", with_problem_keys(str(error))) from None
            raise InputError(error.key, with_problem_keys(error.reason)) from None
        found = found if place is None else found.placed(place)
        found = found if levels is None else found.between(*levels)
        measurements = found.measurements(ground, **errors)
        notes = (*found.warnings, *_datum_warnings(found, ground))
        return (
            measurements,
            tuple(f"{self.file}: {with_problem_keys(text)}" for text in notes),
            found.understood,
        )
