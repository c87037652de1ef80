"""The problem file of a terrain: its tables, and the rasters that they name."""

import copy
import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import ConfigDict, Field

from slopejax._errors import InputError, check_choice, under_key
from slopejax._result import as_caution
from slopejax.files._rasters import plan_unit, read_raster
from slopejax.files._units import LENGTH
from slopejax.files.problem._action_tables import SeismicTable
from slopejax.files.problem._analysis_tables import ReliabilityTable
from slopejax.files.problem._choices import STABILITY_METHODS, chosen, divide_options
from slopejax.files.problem._class_tables import table_of
from slopejax.files.problem._measurement_table import MeasurementTable
from slopejax.files.problem._project_table import ProjectTable
from slopejax.files.problem._property_tables import Property, built
from slopejax.files.problem._series_tables import TransientTable
from slopejax.files.problem._settings import with_settings
from slopejax.files.problem._soil_table import SoilTable
from slopejax.files.problem._table import (
    AS_NUMBER,
    AS_TABLE,
    Number,
    Pair,
    Table,
    by_shape,
    validated,
)
from slopejax.site._measurements import Measurements
from slopejax.site._resolution import Resolution
from slopejax.site._units import UNITS
from slopejax.site.terrain._raster import Raster, filled
from slopejax.site.terrain._terrain import BY_CELL, AreaLoad, Stratum, Terrain
from slopejax.surfaces._ellipsoids import SHAPES, Ellipsoid, Sphere, TerrainSearch

OF_A_SECTION = [
    "support",
    "line_load",
    "footing",
    "tension_crack",
    "stage",
    "uplift",
    "correlation",
    "survived",
    "failed",
    "scenario",
    "fragility",
    "hazard",
    "long_slope",
    "design_code",
]
"""The tables that a terrain does not take."""


class GroundTable(Table):
    """The rasters of the ground and of the base; or the width over which [geometry] is drawn out."""

    ground: str | None = None
    base: Any = None
    depth: Any = None
    elevation_unit: str | None = None
    width: Number | None = None
    cell_size: Number | None = None


class ZoneTable(Table):
    """The cells in which a raster has a value."""

    file: str
    value: Number


class PlaceTable(Table):
    """The keys of a soil that place it in a terrain."""

    top: Any = None
    depth: Any = None
    bottom: Any = None
    zone: ZoneTable | None = None


class TerrainWaterTable(Table):
    """The water table of a terrain."""

    table: Any = None
    depth: Any = None
    rise: Property | None = None
    unit_weight: Number | None = None


class AreaLoadTable(Table):
    """A pressure on a polygon, or on a rectangle."""

    pressure: Property
    polygon: list[Pair] | None = None
    x: Pair | None = None
    y: Pair | None = None

    def build(self) -> AreaLoad:
        pressure = built(self.given())["pressure"]
        if self.polygon is not None and self.x is None and self.y is None:
            return AreaLoad(self.polygon, pressure)
        if self.polygon is not None or self.x is None or self.y is None:
            raise InputError("polygon", "give it, or both x = [from, to] and y = [from, to]")
        return AreaLoad(
            [(self.x[i], self.y[j]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))], pressure
        )


class PlanMeasurementTable(MeasurementTable):
    """Rows of [x, y, elevation, value], or a file of soundings with the x and y of each."""

    y: (
        Annotated[
            Annotated[Number, AS_NUMBER] | Annotated[dict[str, Number], AS_TABLE],
            by_shape("it must be a number, or a table by name"),
        ]
        | None
    ) = None

    def in_plan(
        self, folder: Path, ground: Raster, units: str
    ) -> tuple[Any, tuple[str, ...], dict[str, str]]:
        """Do what `read` does. The measurements come with the y of each reading."""
        section = MeasurementTable.model_validate(self.given("y"))
        if self.points is not None:
            if self.y is not None or any(len(row) != 4 for row in self.points):
                raise InputError("points", "on a terrain each row is [x, y, elevation, value]")
            points = np.array(self.points).reshape(-1, 4)
            readings = section.model_copy(update={"points": points[:, [0, 2, 3]].tolist()}).read(
                folder, None, units
            )
            return (readings[0], points[:, 1]), (), {}
        if self.x is None or self.y is None:
            raise InputError(
                "y" if self.y is None else "x", "is missing; give the x and y of each sounding"
            )
        soundings: Any
        soundings, errors = section.soundings(folder, units)
        with under_key("y"):
            y = section.model_copy(update={"x": self.y}).soundings(folder, units)[0].x
        elevations = soundings.elevation
        if elevations is None:
            places = (
                (ground.y[0] - y) / ground.cell_size,
                (soundings.x - ground.x[0]) / ground.cell_size,
            )
            heights = scipy.ndimage.map_coordinates(
                filled(ground.values), places, order=1, mode="nearest"
            )
            elevations = heights - soundings.depth
        points = np.column_stack([soundings.x, elevations, soundings.values])
        return (
            (Measurements(self.property, points, **errors), y),
            soundings.warnings,
            soundings.understood,
        )


class SphereTable(Table):
    """One sphere."""

    centre: list[Number]
    radius: Number

    def build(self) -> Sphere:
        return Sphere(**self.given())


class EllipsoidTable(Table):
    """One ellipsoid."""

    centre: list[Number]
    radius: Number
    across: Number
    azimuth: Number

    def build(self) -> Ellipsoid:
        return Ellipsoid(**self.given())


class TerrainStabilityTable(Table):
    """The stability method of a terrain, and its surfaces. Further keys are options of either."""

    model_config = ConfigDict(extra="allow")

    method: str = "bishop"
    search: str | None = None
    sphere: SphereTable | None = None
    ellipsoid: EllipsoidTable | None = None
    model_factor: Property | None = None

    def analysis(self) -> tuple[Any, Any]:
        """Return the method, and the given surface or the search. Shallow slides have neither."""
        method = chosen("method", self.method, STABILITY_METHODS)
        surfaces = built(self.given("method", "model_factor"))
        if len(keys := list(surfaces)) > 1:
            raise InputError(keys[1], f"give {' or '.join(keys)}, not both")
        options, table_keys = self.model_extra or {}, list(type(self).model_fields)
        if self.method == "infinite-slope" and surfaces:
            raise InputError(keys[0], "infinite-slope tries a plane in every cell, so remove this")
        if self.method == "infinite-slope" or (surfaces and self.search is None):
            (options,) = divide_options(
                options, {f"{self.method} on a terrain": method}, table_keys
            )
            return method(**options), next(iter(surfaces.values()), None)
        check_choice("search", shape := self.search or SHAPES[0], SHAPES)
        takers = {self.method: method, f"a search for {shape}": TerrainSearch}
        options, limits = divide_options(options, takers, table_keys)
        return method(**options), TerrainSearch(limits.pop("shape", shape), **limits)


class TerrainProblemTable(Table):
    """A problem on a terrain."""

    format: int = 1
    title: str = ""
    units: str = "si"
    unresolved: list[str] = Field(default_factory=list)
    accepted: list[str] = Field(default_factory=list)
    project: ProjectTable | None = None
    terrain: GroundTable
    soil: list[dict[str, Any]]
    water: TerrainWaterTable | None = None
    load: list[AreaLoadTable] = Field(default_factory=list)
    seismic: SeismicTable | None = None
    transient: TransientTable | None = None
    measurement: list[PlanMeasurementTable] = Field(default_factory=list)
    stability: TerrainStabilityTable = Field(
        default_factory=lambda: TerrainStabilityTable.model_validate({})
    )
    reliability: ReliabilityTable = Field(
        default_factory=lambda: ReliabilityTable.model_validate({})
    )
    resolution: table_of(Resolution) | None = None  # type: ignore[valid-type]


@dataclass(eq=False)
class TerrainReader:
    """Builds a terrain from its table, and reads the rasters that it names from a `folder`.

    Attributes:
        table: The problem's table.
        folder: The folder of the problem file.
        understood: What each file held.
        warnings: What to check in them.
        paths: The whole path of each raster, by its dotted key.
    """

    table: TerrainProblemTable
    folder: Path
    understood: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    paths: dict[str, str] = field(default_factory=dict)

    def raster(self, key: str, name: str, is_length: bool = True) -> Raster:
        """Read a raster. Elevations and depths are converted from any `elevation_unit`."""
        length = UNITS[self.table.units].length
        try:
            raster = read_raster(self.folder / name)
        except InputError as error:
            raise InputError(key, str(error)) from None
        if plan_unit(raster) not in (None, length):
            other = "us" if length == "m" else "si"
            raise InputError(
                key,
                f'{name} has its coordinates in {plan_unit(raster)}; give units = "{other}", or project it',
            )
        unit = self.table.terrain.elevation_unit
        if (
            unit is None
            and is_length
            and length == "m"
            and re.search(r"Zunits\s+FEET|VERT_?CS\[.*(foot|feet)", raster.crs or "", re.I | re.S)
        ):
            raise InputError(
                key, f'{name} has its elevations in feet; give terrain.elevation_unit = "ft"'
            )
        digest = hashlib.sha256(raster.values.tobytes()).hexdigest()[:8]
        if unit is not None and is_length:
            check_choice("terrain.elevation_unit", unit, LENGTH)
            raster = replace(raster, values=raster.values * LENGTH[unit] / LENGTH[length])
        if (is_known := ~np.isnan(raster.values)).any():
            known = raster.values[is_known]
            gaps = f", {(~is_known).sum():,} without data" * (not is_known.all())
            self.understood[Path(name).name] = (
                f"{raster!r}{gaps}; values {known.min():.5g} to {known.max():.5g}; checksum {digest}"
            )
        self.paths[key] = str((self.folder / name).resolve())
        return raster

    def surface(self, key: str, value: Any) -> Any:
        """Return an elevation or a depth, which is a number or the name of a raster."""
        if isinstance(value, list | dict):
            raise InputError(key, "on a terrain it is a number, or the name of a raster's file")
        return self.raster(key, value) if isinstance(value, str) else value

    def _stratum(self, key: str, given: dict[str, Any]) -> Stratum:
        keys = copy.deepcopy(given)
        with under_key(key):
            place = validated(
                PlaceTable,
                {name: keys.pop(name) for name in PlaceTable.model_fields if name in keys},
            )
        surfaces = {
            name: self.surface(f"{key}.{name}", value)
            for name, value in place.given("zone").items()
        }
        zone = None
        if place.zone is not None:
            zone = self.raster(f"{key}.zone.file", place.zone.file, False), place.zone.value
        means = {}
        for name in BY_CELL:
            holder, entry = (
                (keys[name], "mean") if isinstance(keys.get(name), dict) else (keys, name)
            )
            if isinstance(holder.get(entry), str):
                means[name] = self.raster(
                    f"{key}.{name}" + ".mean" * (entry == "mean"), holder[entry], False
                )
                known = means[name].values[np.isfinite(means[name].values)]
                holder[entry] = float(known.mean()) if len(known) else np.nan
        with under_key(key):
            return Stratum(validated(SoilTable, keys).build(), **surfaces, zone=zone, means=means)

    def terrain(self) -> Terrain:
        """Return the terrain."""
        table = self.table
        ground = table.terrain
        if ground.ground is None or ground.width is not None or ground.cell_size is not None:
            raise InputError(
                "terrain",
                "give a raster as its ground; or [geometry], and a width to draw that out over",
            )
        raster = self.raster("terrain.ground", ground.ground)
        keys = {
            name: self.surface(f"terrain.{name}", getattr(ground, name))
            for name in ("base", "depth")
        }
        if table.water is not None:
            keys |= {
                f"water_{name}": self.surface(f"water.{name}", getattr(table.water, name))
                for name in ("table", "depth")
            }
            if not (keys["water_table"] is None) ^ (keys["water_depth"] is None):
                raise InputError("water", "give one of table and depth")
            with under_key("water"):
                keys |= {
                    f"water_{name}": value
                    for name, value in built(table.water.given("table", "depth")).items()
                }
        strata = [self._stratum(f"soil.{k}", given) for k, given in enumerate(table.soil)]
        measurements = []
        for k, measurement in enumerate(table.measurement):
            with under_key(key := f"measurement.{k}"):
                readings, remarks, statements = measurement.in_plan(
                    self.folder, raster, table.units
                )
            measurements.append(readings)
            self.warnings += [
                as_caution(f"{measurement.file}: {remark}", "soundings-file", key)
                for remark in remarks
            ]
            self.understood |= {
                f"{measurement.file}: {label.lower()}": text for label, text in statements.items()
            }
        keys |= built({"seismic": table.seismic, "transient": table.transient})
        with under_key("stability"):
            keys |= built({"model_factor": table.stability.model_factor})
        loads = built({"load": table.load})["load"]
        return Terrain(
            raster, strata, loads=loads, measurements=measurements, units=table.units, **keys
        )


def standing_alone(data: dict[str, Any], terrain: Terrain, paths: dict[str, str]) -> dict[str, Any]:
    """Return a problem's data with its readings and its rain as rows, and the whole path of each raster."""
    data = with_settings(data, paths)
    if terrain.transient is not None and terrain.transient.rain is not None:
        rain = {key: value for key, value in data["transient"].items() if key != "start"}
        data["transient"] = rain | {"rain": terrain.transient.rain}
    for k, (readings, y) in enumerate(terrain.measurements):
        kept = {
            key: value
            for key, value in data["measurement"][k].items()
            if key in ("property", "sd", "cov")
        }
        kept |= {} if readings.nkt is None else {"nkt": data["measurement"][k]["nkt"]}
        data["measurement"][k] = kept | {"points": np.insert(readings.points, 1, y, axis=1)}
    return data
