"""The geometry of a slope as arrays in local coordinates: what slicing reads."""

import equinox as eqx
import numpy as np
import shapely
from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax.fields._distributions import as_distribution
from slopejax.physics._forces import (
    Earthquake,
    FootingPressure,
    ForceSource,
    StandingWater,
    SurfaceLoads,
)
from slopejax.physics._pore_pressure import PorePressure, PorePressureRatio, WaterTable
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, span_of, units_of
from slopejax.site._strata import (
    Strata,
    area_between,
    boundaries,
    build_strata,
    line_segments,
)

_MOST_CORNERS = 24
"""Of each kind. Every corner adds a slice to every surface, and surveyed ground has hundreds."""
_VERTICALS = 1024
"""Where the soil at the surface is measured: cheap, and enough to meet an outcrop 0.1% of the width."""


class Section(eqx.Module):
    """Slices are cut at `corners` (x) and where a surface crosses `interfaces` (segments).

    A row of `loads` is (from, to, pressure factor at from, at to); a row of `line_loads` is
    (x, downward share, share toward +x); `crack` is (depth, depth of water); `footing` is
    (centre, width, elevation).
    """

    ground: Float[Array, "points 2"]
    base: Float[Array, "base_points 2"]
    strata: Strata
    interfaces: Float[Array, "interfaces 2 2"]
    corners: Float[Array, " corners"]
    table: Float[Array, "table_points 2"] | None
    water_unit_weight: Float[Array, ""]
    loads: Float[Array, "loads 4"]
    line_loads: Float[Array, "line_loads 3"]
    crack: Float[Array, "2"] | None
    footing: Float[Array, "3"] | None
    is_shaken: bool = eqx.field(static=True)

    @property
    def water_table(self) -> WaterTable:
        return WaterTable(self.water_unit_weight)

    @property
    def pore_pressures(self) -> tuple[PorePressure, ...]:
        return PorePressureRatio(), *([] if self.table is None else [self.water_table])

    @property
    def force_sources(self) -> tuple[ForceSource, ...]:
        keys = [f"load.{k}.pressure" for k in range(len(self.loads))]
        keys += [f"line_load.{k}.force" for k in range(len(self.line_loads))]
        in_crack, has_table = 0.0 if self.crack is None else self.crack[1], self.table is not None
        present = [
            (self.is_shaken, Earthquake()),
            (bool(keys), SurfaceLoads(tuple(keys))),
            (
                has_table or self.crack is not None,
                StandingWater(self.water_table, in_crack, has_table),
            ),
            (self.footing is not None, FootingPressure()),
        ]
        return tuple(source for is_present, source in present if is_present)

    @property
    def width(self) -> float:
        return float(self.ground[-1, 0])

    @property
    def height(self) -> float:
        """The relief of the ground; for level ground, the depth to the base."""
        return float(np.ptp(self.ground[:, 1]) or self.ground[:, 1].max())

    def thinnest_cover(self) -> float:
        """The least, over the soils at the surface, of the median thickness of each there."""
        x = (np.arange(_VERTICALS) + 0.5) * self.width / _VERTICALS
        edges, top = np.asarray(self.strata.edges), elevation(self.ground, x, 1, np)
        strip = np.searchsorted(edges[1:-1], x)
        share = ((x - edges[strip]) / np.diff(edges)[strip])[:, None]
        left, right = np.moveaxis(np.asarray(self.strata.levels)[strip], -1, 0)
        levels = left + share * (right - left)
        band = (levels[:, 1:-1] < top[:, None] - 1e-6).sum(axis=1)
        cover = top - np.maximum(levels[np.arange(len(x)), band], elevation(self.base, x, 1, np))
        soils = np.asarray(self.strata.soils)[strip, band][cover > 0]
        medians = (np.median(cover[cover > 0][soils == soil]) for soil in np.unique(soils))
        return float(min(medians, default=np.inf))


def bends(line: Array, most: int = _MOST_CORNERS) -> Array:
    """The inner points of a polyline; of a surveyed one, those that shape it most."""
    shape, tolerance = shapely.LineString(line), 1e-7
    while len(points := shapely.get_coordinates(shape.simplify(tolerance))) > most + 2:
        tolerance *= 1.5
    return points[1:-1]


def _steps(table: Array) -> Array:
    """The x of both ends of each step: a stretch steeper than any that seepage gives, the highest first."""
    run, rise = np.abs(np.diff(table, axis=0)).T
    steep = np.flatnonzero(rise > run)
    steep = steep[np.argsort(-rise[steep], kind="stable")][:_MOST_CORNERS]
    return np.concatenate([table[steep, 0], table[steep + 1, 0]])


def crossings(first: shapely.Geometry, second: shapely.Geometry) -> Array:
    """The points at which two sets of lines meet."""
    return shapely.get_coordinates(first & second)


def build_section(slope: Slope, frame: Frame, regions: list[shapely.Geometry]) -> Section:
    ground = frame.line(slope.ground)
    base = frame.line(spanning(slope.base, *span_of(slope)))
    inside = area_between(ground, base).buffer(-1e-6, join_style="mitre")
    interfaces = line_segments(boundaries(regions))
    interfaces = interfaces[shapely.intersects(inside, shapely.linestrings(interfaces))]
    loads = np.array([_load_row(frame, load.x, load.pressure) for load in slope.loads])
    loads = loads.reshape(-1, 4)
    turns = np.radians([load.angle for load in slope.line_loads])
    places = frame.x([load.x for load in slope.line_loads])
    corners = [
        bends(ground)[:, 0],
        ground[:-1, 0][np.diff(ground[:, 0]) == 0],
        loads[:, :2].ravel(),
    ]

    table, water = None, units_of(slope).water
    if slope.water is not None:
        table = frame.line(spanning(slope.water.table, *span_of(slope)))
        water = slope.water.unit_weight or water
        usual = table + np.array([0, as_distribution("rise", slope.water.rise).mean])
        shore = crossings(shapely.LineString(usual), shapely.LineString(ground))
        corners += [shore[:_MOST_CORNERS, 0], _steps(table)]
    inner = np.unique(np.concatenate(corners))
    inner = inner[(inner > 0) & (inner < ground[-1, 0])]
    crack, footing = slope.tension_crack, None
    if slope.footing is not None:
        centre = frame.x(slope.footing.centre)
        footing = floats(
            [centre, slope.footing.width, elevation(ground, centre, 1, np) - slope.footing.depth]
        )
    return Section(
        ground=ground,
        base=base,
        strata=build_strata(regions),
        interfaces=interfaces,
        corners=inner,
        table=table,
        water_unit_weight=floats(water),
        loads=loads,
        line_loads=np.stack([places, np.cos(turns), frame.sign * np.sin(turns)], axis=1),
        crack=floats([crack.depth, crack.water_depth]) if crack and crack.depth else None,
        footing=footing,
        is_shaken=slope.seismic is not None,
    )


def _load_row(frame: Frame, x: tuple[float, float], pressure: object) -> Array:
    local, factors = frame.x(x), floats(pressure if isinstance(pressure, tuple) else (1, 1))
    order = np.argsort(local)
    return np.concatenate([local[order], factors[order]])
