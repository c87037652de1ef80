"""`TerrainResult`, which is the stability of a terrain at mean values."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from slopejax._result import Json, Result
from slopejax._tables import Columns, Tabular, columns_of
from slopejax.site._units import UNITS
from slopejax.site.terrain._build import TerrainSetup
from slopejax.site.terrain._raster import Raster
from slopejax.site.terrain._terrain import Terrain
from slopejax.stability.terrain._trials import Outcomes

_HISTORY_SHOWN = 8


def described(setup: TerrainSetup, slide: Outcomes) -> Json:
    """Return one slide as JSON data, in the user's coordinates."""
    shape = slide.shapes
    is_sphere = math.isclose(shape.across, shape.radius, rel_tol=1e-6)
    return {
        "type": "sphere" if is_sphere else "ellipsoid",
        "centre": (setup.origin + shape[:3]).tolist(),
        "radius": float(shape.radius),
        "across": float(shape.across),
        "azimuth": round(math.degrees(shape.azimuth), 6) % 360,
        "volume": float(slide.volume),
        "thickness": float(slide.thickness),
        "centroid": (setup.origin[:2] + np.array([slide.x, slide.y])).tolist(),
    }


def surface_text(surface: Json, units: str) -> str:
    """Return a terrain's slip surface as text for a summary."""
    length = UNITS[units].length
    if surface["type"] == "plane":
        place = "({:.10g}, {:.10g})".format(*(round(value, 2) for value in surface["centroid"]))
        return (
            f"plane at {place}, {surface['depth']:.3g} {length} deep, on a slope of "
            f"{surface['angle']:.1f}°"
        )
    decimals = 2 if surface["radius"] < 300 else 0
    centre = ", ".join(f"{value:z.{decimals}f}" for value in surface["centre"])
    across = "" if surface["type"] == "sphere" else f", across {surface['across']:.4g}"
    return (
        f"{surface['type']}, centre ({centre}), radius {surface['radius']:.{decimals}f}{across}, toward "
        f"{surface['azimuth']:.0f}°, {surface['volume']:,.4g} {length}³"
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TerrainResult(Result, Tabular):
    """The stability of a terrain, with every property and action at its mean.

    Attributes:
        factor_of_safety: The least F. Under rain it is the least at any time.
        surface: The critical slide. Its "type" is "sphere" or "ellipsoid", with a "centre", a "radius", the
            half-length "across", the "azimuth" of sliding in degrees, its "volume", its greatest vertical
            "thickness" and its "centroid" in plan. A shallow slide is a "plane", with the "centroid" of its
            cell, its vertical "depth", and the "angle" of the ground.
        method: The name of the stability method.
        terrain: The terrain that was analysed.
        mechanisms: A row for each distinct slide that is weaker than its neighbours, with its "name",
            "factor_of_safety" and "surface".
        maps: Rasters by name, on the cells of the ground. "factor_of_safety" has the least F of any slide
            that a cell lies in.
        details: Further JSON keys, such as the limits of the "search", and under rain the "history".
    """

    factor_of_safety: float
    surface: Json
    method: str
    terrain: Terrain
    mechanisms: list[Json] = field(default_factory=list)
    maps: dict[str, Raster] = field(default_factory=dict)
    details: Json = field(default_factory=dict)
    _setup: Any = None
    _slides: Any = None
    """The outcomes of the mechanisms."""

    _figure: ClassVar[str] = "_terrain_figures.plot_result"

    def _entries(self) -> Json:
        return {
            "factor_of_safety": self.factor_of_safety,
            "stability_method": self.method,
            "surface": self.surface,
            "mechanisms": self.mechanisms,
        } | self.details

    def _tables(self) -> dict[str, Columns]:
        """Return a row for each mechanism, and for each time of any history."""
        rows = []
        for mechanism in self.mechanisms:
            surface = dict(mechanism["surface"])
            centre = dict(
                zip(("centre_x", "centre_y", "centre_z"), surface.pop("centre"), strict=True)
            )
            centroid = dict(zip(("x", "y"), surface.pop("centroid"), strict=True))
            own = {key: value for key, value in mechanism.items() if key != "surface"}
            rows.append(own | centroid | centre | surface)
        tables = {"mechanisms": rows, "history": self.details.get("history")}
        return {name: columns_of(rows) for name, rows in tables.items() if rows}

    def summary(self) -> list[tuple[str, str]]:
        details, units = self.details, self.terrain.units
        length = UNITS[units].length
        rows = [
            ("Factor of safety", f"{self.factor_of_safety:.3f} ({self.method}, at mean values)"),
            ("Critical surface", surface_text(self.surface, units)),
        ]
        if (columns := details.get("columns")) is not None:
            change = f"half as many each way change F by {columns['factor_change']:+z.2%}"
            rows.append(("Columns", f"{columns['count']:,}; {change}"))
        if (search := details.get("search")) is not None:
            text = "{trials:,} {shape}, from {minimum_volume:.3g} to {maximum_volume:.3g}".format(
                **search
            )
            rows.append(("Search", f"{text} {length}³"))
        if "critical_time" in details:
            rows.append(("Critical time", f"{details['critical_time']:.4g} h"))
            shown = [row for row in details["history"] if row["is_reported"]][-_HISTORY_SHOWN:]
            text = ", ".join("{factor_of_safety:.3f} at {time:g} h".format(**row) for row in shown)
            rows.append(("F through time", text))
        if (cells := details.get("cells")) is not None:
            share = f"{cells['failing']:,} of {cells['count']:,}, or {cells['failing'] / cells['count']:.2%}"
            rows.append(("Cells with F below 1", share))
        if (flow := details.get("flow")) is not None:
            text = (
                "{classes:,} kinds of column; in a sample of cells, sharing them changes F by up to "
                "{factor_change:.2%}"
            )
            rows.append(("Flow", text.format(**flow)))
        return rows
