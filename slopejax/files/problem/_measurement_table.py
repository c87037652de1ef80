"""The problem file's table of measurements, on which a random field is conditioned."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Caution, reworded
from slopejax.files._account import with_problem_keys
from slopejax.files.problem._property_tables import Property, PropertyTable, built
from slopejax.files.problem._table import AS_NUMBER, AS_TABLE, Number, Pair, Table, by_shape
from slopejax.files.soundings._read import read_soundings
from slopejax.site._lines import elevation
from slopejax.site._measurements import Measurements
from slopejax.site._soundings import Soundings

_OFF_THE_GROUND = 1.0
"""If the top of a sounding is more than this many m or ft from the ground, it has another datum, or
the ground has changed."""


def _datum_warnings(soundings: Soundings, ground: Any) -> Iterator[str]:
    """Yield a warning if the file puts the top of a sounding far above or below the ground."""
    if soundings.depth is None or soundings._tops is None:
        return
    tops: Array = (
        soundings._tops if soundings.elevation is None else soundings.elevation + soundings.depth
    )
    rise = np.nan_to_num(tops - elevation(np.array(ground), soundings.x, 1, np))
    row = np.abs(rise).argmax()
    if abs(rise[row]) > _OFF_THE_GROUND:
        source = "the ground"
        other = "that top"
        role = "ground_level"
        if soundings.elevation is not None:
            source, other, role = other, source, "ignore"
        outcome = f'Depths were measured from {source}; for {other}, give --column "NAME={role}".'
        x = np.asarray(soundings.x)[row]
        text = (
            f"The file puts the top of the sounding at x = {x:.6g} "
            f"{'above' if rise[row] > 0 else 'below'} the ground, by {abs(rise[row]):.3g}. {outcome}"
        )
        yield Caution("sounding-off-ground", text, x=x, distance=abs(rise[row]))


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

    def _options(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the options of the file's reader, and those that describe the readings' error."""
        reader_options = self.given("property", "sd", "cov", "points", "file")
        error_options: dict[str, Any] = {"sd": self.sd, "cov": self.cov}
        if isinstance(self.nkt, PropertyTable):
            error_options |= built({"nkt": reader_options.pop("nkt")})
            reader_options |= {} if self.file is None else {"nkt": error_options["nkt"].mean}
        return reader_options, error_options

    def soundings(self, folder: Path, units: str) -> tuple[Soundings, dict[str, Any]]:
        """Return the soundings of the file in their places, and the options that describe their error."""
        if self.file is None:
            raise InputError("", "give one of points and file")
        reader_options, error_options = self._options()
        place = reader_options.pop("x", None)
        levels = reader_options.pop("range", None)
        try:
            soundings = read_soundings(
                folder / self.file, self.property, units=units, **reader_options
            )
        except InputError as error:
            if error.key == str(folder / self.file):
                raise InputError("file", with_problem_keys(str(error))) from None
            raise InputError(error.key, with_problem_keys(error.reason)) from None
        soundings = soundings if place is None else soundings.placed(place)
        return soundings if levels is None else soundings.between(*levels), error_options

    def read(
        self, folder: Path, ground: Any, units: str
    ) -> tuple[Measurements, tuple[str, ...], dict[str, str]]:
        """Return the measurements, the warnings from reading any file, and how it was understood."""
        if (self.points is None) == (self.file is None):
            raise InputError("", "give one of points and file")
        if self.file is None:
            reader_options, error_options = self._options()
            if reader_options:
                raise InputError(min(reader_options), "it applies to a file, not to points")
            return Measurements(self.property, self.points, **error_options), (), {}
        soundings, error_options = self.soundings(folder, units)
        measurements = soundings.measurements(ground, **error_options)
        remarks = (*soundings.warnings, *_datum_warnings(soundings, ground))
        warnings = tuple(
            reworded(remark, f"{self.file}: {with_problem_keys(remark)}") for remark in remarks
        )
        return measurements, warnings, soundings.understood
