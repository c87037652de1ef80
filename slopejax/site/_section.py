"""The geometry, water and loads of a slope as arrays in local coordinates, which slicing reads."""

from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Float

from slopejax._arrays import Array, floats, pad_to
from slopejax.fields._distributions import as_distribution
from slopejax.physics._forces import (
    Earthquake,
    FootingPressure,
    ForceSource,
    StandingWater,
    SurfaceLoads,
)
from slopejax.physics._pore_pressure import PorePressure, PorePressureRatio, WaterTable
from slopejax.site._actions import LineLoad, Load
from slopejax.site._frame import Frame
from slopejax.site._groundwater import Groundwater
from slopejax.site._line_loads import line_load_rows
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, degrees_by_soil, span_of, units_of
from slopejax.site._soil_water import PointWater, SoilWater, soil_water
from slopejax.site._strata import (
    SOIL_ROOM,
    Strata,
    area_between,
    boundaries,
    build_strata,
    line_segments,
)
from slopejax.site._support_lines import SupportLines, support_lines
from slopejax.site._water import table_at_mean

_MOST_CORNERS = 24
"""The most corners of each kind. Every corner adds a slice to every surface, and surveyed ground
has hundreds."""
_VERTICALS = 1024
"""The number of verticals on which the soil at the surface is measured. They are cheap, and enough
to find an outcrop that is 0.1% of the section's width."""


class EarlierStage(eqx.Module):
    """A section as it was in an earlier stage.

    Attributes:
        section: That section. Its soils have today's numbers.
        actions: The values of the actions that differed from today's, by their keys.
        keeps_ground: Whether its ground is today's, which it then follows if that is varied.
    """

    section: "Section"
    actions: dict[str, Array]
    keeps_ground: bool = eqx.field(static=True)


class Section(eqx.Module):
    """A cross-section in the local frame.

    Attributes:
        ground: The polyline of the ground.
        base: The polyline that no surface crosses.
        strata: The arrangement of the soils.
        interfaces: The segments of the boundaries between soils. Slices are cut where a surface
            crosses one.
        corners: The x at which slices are always cut.
        table: The polyline of the water table or of the ponded water, if there is one.
        water_unit_weight: The unit weight of water.
        loads: A row for each pressure: its first and last x, and the factor on the pressure at
            each.
        line_loads: A row for each line load: its x; the shares of its force that act downward and
            toward +x; the start and end of its spread, measured from x; and the least volume that
            carries it in full.
        crack: The depth of any tension crack, and the depth of the water in it.
        footing: The centre, width and elevation of any footing.
        is_shaken: Whether there is an earthquake.
        soil_water: Any water that a plain table cannot describe.
        supports: The lines of any supports.
        bedding: A row of (dip, tolerance) in degrees for each soil that has bedding.
        impenetrable: The numbers of the soils that no surface may cut.
        spreads: The tangent of the angle of spread of each of the `loads` and then of the `line_loads`, if
            any has one.
        degrees: For each of those loads, each soil's degree of consolidation under it, or -1 where none
            is given. It is None if no load has any.
        stages: The earlier stages, from the first on.
        aquifers: The top of each aquifer as a polyline, if uplift may take the strength of its cover.
        uplift: The factor against uplift below which it does, and the thickest cover that it can affect.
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
    spreads: Float[Array, " all_loads"] | None = None
    degrees: Float[Array, "all_loads soils"] | None = None
    stages: tuple[EarlierStage, ...] = ()
    aquifers: tuple[Float[Array, "_ 2"], ...] = ()
    uplift: Float[Array, "2"] | None = None

    @property
    def is_ordinary(self) -> bool:
        """Whether the section has none of the parts from `soil_water` on."""
        extras = (
            self.soil_water,
            self.supports,
            self.bedding,
            self.spreads,
            self.degrees,
            self.uplift,
        )
        return all(extra is None for extra in extras) and not (self.impenetrable or self.stages)

    def in_stage(self, stage: EarlierStage) -> "Section":
        """Return the section as it was in one of its `stages`."""
        return replace(stage.section, ground=self.ground) if stage.keeps_ground else stage.section

    @property
    def is_drawn_down(self) -> bool:
        """Whether the section undergoes a rapid drawdown."""
        return self.soil_water is not None and self.soil_water.before is not None

    @property
    def water_table(self) -> WaterTable:
        """The source of pore pressure that turns a head of water into a pressure."""
        return WaterTable(self.water_unit_weight)

    @property
    def pore_pressures(self) -> tuple[PorePressure, ...]:
        """The sources of pore pressure, whose pressures add up."""
        is_dry = self.table is None and self.soil_water is None
        return PorePressureRatio(), *([] if is_dry else [self.water_table])

    @property
    def load_keys(self) -> tuple[str, ...]:
        """The keys of the actions of the `loads`, and then of the `line_loads`."""
        pressures = (f"load.{k}.pressure" for k in range(len(self.loads)))
        return *pressures, *(f"line_load.{k}.force" for k in range(len(self.line_loads)))

    @property
    def force_sources(self) -> tuple[ForceSource, ...]:
        """The sources of force on slices that this section has, other than the soil's weight."""
        crack_water_depth = 0.0 if self.crack is None else self.crack[1]
        has_table = self.table is not None
        rises = self.soil_water is None or self.soil_water.table is not None
        candidates = [
            (self.is_shaken, Earthquake()),
            (bool(self.load_keys), SurfaceLoads(self.load_keys)),
            (
                has_table or self.crack is not None,
                StandingWater(self.water_table, crack_water_depth, has_table, rises),
            ),
            (self.footing is not None, FootingPressure()),
        ]
        return tuple(source for is_present, source in candidates if is_present)

    def water_at(
        self, x: Array, y: Array, ground: Array, least_height: Array
    ) -> tuple[Array, PointWater | None]:
        """Return the height of the table above points before any rise, and any `soil_water` there.

        The height is 0 if there is no water. `ground` is the elevation of the ground above the
        points, and `least_height` is the least height of soil around each, as across the width of a
        slice.
        """
        table = None if self.table is None else elevation(self.table, x)
        return self.water_in(self.strata.soil_at(x, y), table, x, y, ground, least_height)

    def water_in(
        self, soils: Array, table: Array, x: Array, y: Array, ground: Array, least_height: Array
    ) -> tuple[Array, PointWater | None]:
        """Do as `water_at` does, given the points' `soils` and the elevation of any `table` above them."""
        head = jnp.zeros_like(y) if table is None else table - y
        if self.soil_water is None:
            return head, None
        water = self.soil_water.at(x, y, soils, ground, self.strata.bands(x, y, ground))
        return self.soil_water.level_over(head, water, least_height), water

    @property
    def unsigned_actions(self) -> list[str]:
        """The keys of the actions that may not be negative."""
        signs = [
            key_and_sign for source in self.force_sources for key_and_sign in source.actions.items()
        ]
        support_keys = self.supports.keys if self.supports else []
        return [key for key, is_signed in signs if not is_signed] + support_keys

    @property
    def width(self) -> float:
        """The width of the section, which starts at x = 0."""
        return float(self.ground[-1, 0])

    @property
    def height(self) -> float:
        """The relief of the ground or, if the ground is level, the depth to the base."""
        return float(np.ptp(self.ground[:, 1]) or self.ground[:, 1].max())

    def thinnest_cover(self) -> float:
        """Return the least median thickness of any soil, measured where it lies at the surface."""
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
    """Return the inner points of a polyline. If there are over `most`, keep those that shape it most."""
    shape = shapely.LineString(line)
    tolerance = 1e-7
    while len(points := shapely.get_coordinates(shape.simplify(tolerance))) > most + 2:
        tolerance *= 1.5
    return points[1:-1]


def _steps(table: Array) -> Array:
    """Return the x of both ends of each step in a line of water, the highest steps first.

    A step is a stretch steeper than 45 degrees, which is steeper than any that seepage gives.
    """
    run, rise = np.abs(np.diff(table, axis=0)).T
    steep = np.flatnonzero(rise > run)
    steep = steep[np.argsort(-rise[steep], kind="stable")][:_MOST_CORNERS]
    return np.concatenate([table[steep, 0], table[steep + 1, 0]])


def crossings(first: shapely.Geometry, second: shapely.Geometry) -> Array:
    """Return the points at which two sets of lines meet."""
    return shapely.get_coordinates(first & second)


def _shores(line: Array, ground: Array) -> Array:
    """Return the x at which a line of water meets the ground or has a step."""
    shore = crossings(shapely.LineString(line), shapely.LineString(ground))
    return np.concatenate([shore[:_MOST_CORNERS, 0], _steps(line)])


def _water_corners(
    slope: Slope, frame: Frame, table: Array, water: SoilWater | None, ground: Array
) -> list[Array]:
    """Return the x at which slices must be cut because of the water, as several arrays."""
    lines = []
    if slope.water is not None and slope.water.rise_share is not None:
        lines.append(frame.line(table_at_mean(slope.water, *span_of(slope))))
    elif slope.water is not None and table is not None:
        lines.append(table + np.array([0, as_distribution("rise", slope.water.rise).mean]))
    if water is None:
        return [_shores(line, ground) for line in lines]
    lines += [] if water.before is None else [water.before]
    piezometric_lines = list(water.lines.values())
    # The correction for a line's inclination jumps wherever the line bends.
    bend_x = [bends(line)[:, 0] for line in (*lines, *piezometric_lines) if water.is_corrected]
    return [*(_shores(line, ground) for line in lines), *map(_steps, piezometric_lines), *bend_x]


def build_section(
    slope: Slope, frame: Frame, regions: list[shapely.Geometry], mapped: Groundwater | None = None
) -> Section:
    """Return the section of a slope whose soils have these `regions`.

    `mapped` is the groundwater of a slope that has seepage, or pressures at points.
    """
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
    water_unit_weight = units_of(slope).water
    if slope.water is not None:
        water_unit_weight = slope.water.unit_weight or water_unit_weight
        if slope.water.table is not None:
            table = frame.line(spanning(slope.water.table, *span_of(slope)))
    strata = build_strata(regions)
    water_by_soil = soil_water(slope, frame, strata, mapped)
    corners += _water_corners(slope, frame, table, water_by_soil, ground)
    inner_corners = np.unique(np.concatenate(corners))
    inner_corners = inner_corners[(inner_corners > 0) & (inner_corners < ground[-1, 0])]
    crack = slope.tension_crack
    footing = None
    if slope.footing is not None:
        centre = frame.x(slope.footing.centre)
        footing = floats(
            [centre, slope.footing.width, elevation(ground, centre, 1, np) - slope.footing.depth]
        )
    beddings = (soil.bedding for soil in slope.soils)
    planes = [(frame.sign * bedding.dip, bedding.tolerance) for bedding in beddings if bedding]
    return Section(
        ground=ground,
        base=base,
        strata=strata,
        interfaces=interfaces,
        corners=inner_corners,
        table=table,
        water_unit_weight=floats(water_unit_weight),
        loads=loads,
        line_loads=line_load_rows(slope, frame),
        crack=floats([crack.depth, crack.water_depth]) if crack and crack.depth else None,
        footing=footing,
        is_shaken=slope.seismic is not None,
        soil_water=water_by_soil,
        supports=support_lines(slope, frame, regions),
        bedding=floats(planes) if planes else None,
        impenetrable=tuple(k for k, soil in enumerate(slope.soils) if soil.impenetrable),
        **_spreads_and_degrees(slope),
    )


def _spreads_and_degrees(slope: Slope) -> dict[str, Array]:
    """Return those of a section's `spreads` and `degrees` that any of its loads needs."""
    loads: list[Load | LineLoad] = [*slope.loads, *slope.line_loads]
    tables = {}
    if any(load.spread for load in loads):
        tables["spreads"] = np.tan(np.radians([load.spread for load in loads]))
    if any(load.consolidation is not None for load in loads):
        degrees = [degrees_by_soil(slope, load.consolidation, -1.0) for load in loads]
        tables["degrees"] = pad_to(np.array(degrees), SOIL_ROOM, axis=1)
    return tables


def _load_row(frame: Frame, x: tuple[float, float], pressure: object) -> Array:
    """Return a row of `Section.loads`. A uniform pressure has the factor 1, and its action scales it."""
    local = frame.x(x)
    factors = floats(pressure if isinstance(pressure, tuple) else (1, 1))
    order = np.argsort(local)
    return np.concatenate([local[order], factors[order]])
