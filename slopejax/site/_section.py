"""The geometry of a slope as arrays in local coordinates: what slicing reads."""

import equinox as eqx
import jax.numpy as jnp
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
from slopejax.site._heads import Groundwater
from slopejax.site._line_loads import line_load_rows
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, span_of, units_of
from slopejax.site._soil_water import PointWater, SoilWater, soil_water
from slopejax.site._strata import (
    Strata,
    area_between,
    boundaries,
    build_strata,
    line_segments,
)
from slopejax.site._support_lines import SupportLines, support_lines

_MOST_CORNERS = 24
"""Of each kind. Every corner adds a slice to every surface, and surveyed ground has hundreds."""
_VERTICALS = 1024
"""Where the soil at the surface is measured: cheap, and enough to meet an outcrop 0.1% of the width."""


class Section(eqx.Module):
    """Slices are cut at `corners` (x) and where a surface crosses `interfaces` (segments).

    A row of `loads` is (from, to, pressure factor at from, at to); a row of `line_loads` is
    (x, downward share, share toward +x, the start and end of its spread measured from x, the least
    volume that carries it in full); `crack` is (depth, depth of water); `footing` is
    (centre, width, elevation). `bedding` has a row of (dip, tolerance) in degrees for each soil with
    any, and no surface may cut the soils that are `impenetrable`.
    """

    ground: Float[Array, "points 2"]
    base: Float[Array, "base_points 2"]
    strata: Strata
    interfaces: Float[Array, "interfaces 2 2"]
    corners: Float[Array, " corners"]
    table: Float[Array, "table_points 2"] | None
    water_unit_weight: Float[Array, ""]
    loads: Float[Array, "loads 4"]
    line_loads: Float[Array, "line_loads 6"]
    crack: Float[Array, "2"] | None
    footing: Float[Array, "3"] | None
    is_shaken: bool = eqx.field(static=True)
    soil_water: SoilWater | None = None
    supports: SupportLines | None = None
    bedding: Float[Array, "beddings 2"] | None = None
    impenetrable: tuple[int, ...] = eqx.field(static=True, default=())

    @property
    def is_ordinary(self) -> bool:
        """Whether it has none of the parts that most sections lack."""
        parts = self.soil_water, self.supports, self.bedding
        return all(part is None for part in parts) and not self.impenetrable

    @property
    def is_drawn_down(self) -> bool:
        return self.soil_water is not None and self.soil_water.before is not None

    @property
    def water_table(self) -> WaterTable:
        return WaterTable(self.water_unit_weight)

    @property
    def pore_pressures(self) -> tuple[PorePressure, ...]:
        is_dry = self.table is None and self.soil_water is None
        return PorePressureRatio(), *([] if is_dry else [self.water_table])

    @property
    def load_keys(self) -> tuple[str, ...]:
        """The actions of the `loads`, and then of the `line_loads`."""
        pressures = (f"load.{k}.pressure" for k in range(len(self.loads)))
        return *pressures, *(f"line_load.{k}.force" for k in range(len(self.line_loads)))

    @property
    def force_sources(self) -> tuple[ForceSource, ...]:
        in_crack = 0.0 if self.crack is None else self.crack[1]
        has_table = self.table is not None
        rises = self.soil_water is None or self.soil_water.table is not None
        present = [
            (self.is_shaken, Earthquake()),
            (bool(self.load_keys), SurfaceLoads(self.load_keys)),
            (
                has_table or self.crack is not None,
                StandingWater(self.water_table, in_crack, has_table, rises),
            ),
            (self.footing is not None, FootingPressure()),
        ]
        return tuple(source for is_present, source in present if is_present)

    def water_at(
        self, x: Array, y: Array, ground: Array, least_height: Array
    ) -> tuple[Array, PointWater | None]:
        """The height of the table over points before any rise, or 0; and any `soil_water` there.

        `ground` is the elevation above them, and `least_height` the least of the soil about them.
        """
        table = None if self.table is None else elevation(self.table, x)
        return self.water_in(self.strata.soil_at(x, y), table, x, y, ground, least_height)

    def water_in(
        self, soils: Array, table: Array, x: Array, y: Array, ground: Array, least_height: Array
    ) -> tuple[Array, PointWater | None]:
        """`water_at`, where the points' `soils` and the elevation of any `table` are known."""
        head = jnp.zeros_like(y) if table is None else table - y
        if self.soil_water is None:
            return head, None
        water = self.soil_water.at(x, y, soils, self.strata.bands(x, y, ground))
        return self.soil_water.level_over(head, water, least_height), water

    @property
    def unsigned_actions(self) -> list[str]:
        """The keys of those that may not be negative."""
        signs = [each for source in self.force_sources for each in source.actions.items()]
        of_supports = self.supports.keys if self.supports else []
        return [key for key, is_signed in signs if not is_signed] + of_supports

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
        edges = np.asarray(self.strata.edges)
        top = elevation(self.ground, x, 1, np)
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
    shape = shapely.LineString(line)
    tolerance = 1e-7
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


def _shores(line: Array, ground: Array) -> Array:
    """The x at which a level of water meets the ground, or steps."""
    shore = crossings(shapely.LineString(line), shapely.LineString(ground))
    return np.concatenate([shore[:_MOST_CORNERS, 0], _steps(line)])


def _water_corners(
    slope: Slope, table: Array, water: SoilWater | None, ground: Array
) -> list[Array]:
    lines = []
    if slope.water is not None and table is not None:
        lines.append(table + np.array([0, as_distribution("rise", slope.water.rise).mean]))
    if water is None:
        return [_shores(line, ground) for line in lines]
    lines += [] if water.before is None else [water.before]
    own = list(water.lines.values())
    # The correction for a line's slope steps where that bends.
    bent = [bends(line)[:, 0] for line in (*lines, *own) if water.is_corrected]
    return [*(_shores(line, ground) for line in lines), *map(_steps, own), *bent]


def build_section(
    slope: Slope, frame: Frame, regions: list[shapely.Geometry], mapped: Groundwater | None = None
) -> Section:
    """`mapped` is the groundwater of a slope that has seepage, or pressures at points."""
    ground = frame.line(slope.ground)
    base = frame.line(spanning(slope.base, *span_of(slope)))
    inside = area_between(ground, base).buffer(-1e-6, join_style="mitre")
    interfaces = line_segments(boundaries(regions))
    interfaces = interfaces[shapely.intersects(inside, shapely.linestrings(interfaces))]
    loads = np.array([_load_row(frame, load.x, load.pressure) for load in slope.loads])
    loads = loads.reshape(-1, 4)
    corners = [
        bends(ground)[:, 0],
        ground[:-1, 0][np.diff(ground[:, 0]) == 0],
        loads[:, :2].ravel(),
    ]

    table = mapped and mapped.pond
    water = units_of(slope).water
    if slope.water is not None:
        water = slope.water.unit_weight or water
        if slope.water.table is not None:
            table = frame.line(spanning(slope.water.table, *span_of(slope)))
    in_soils = soil_water(slope, frame, mapped)
    corners += _water_corners(slope, table, in_soils, ground)
    inner = np.unique(np.concatenate(corners))
    inner = inner[(inner > 0) & (inner < ground[-1, 0])]
    crack = slope.tension_crack
    footing = None
    if slope.footing is not None:
        centre = frame.x(slope.footing.centre)
        footing = floats(
            [centre, slope.footing.width, elevation(ground, centre, 1, np) - slope.footing.depth]
        )
    beddings = (soil.bedding for soil in slope.soils)
    planes = [(frame.sign * each.dip, each.tolerance) for each in beddings if each]
    return Section(
        ground=ground,
        base=base,
        strata=build_strata(regions),
        interfaces=interfaces,
        corners=inner,
        table=table,
        water_unit_weight=floats(water),
        loads=loads,
        line_loads=line_load_rows(slope, frame),
        crack=floats([crack.depth, crack.water_depth]) if crack and crack.depth else None,
        footing=footing,
        is_shaken=slope.seismic is not None,
        soil_water=in_soils,
        supports=support_lines(slope, frame),
        bedding=floats(planes) if planes else None,
        impenetrable=tuple(k for k, soil in enumerate(slope.soils) if soil.impenetrable),
    )


def _load_row(frame: Frame, x: tuple[float, float], pressure: object) -> Array:
    local = frame.x(x)
    factors = floats(pressure if isinstance(pressure, tuple) else (1, 1))
    order = np.argsort(local)
    return np.concatenate([local[order], factors[order]])
