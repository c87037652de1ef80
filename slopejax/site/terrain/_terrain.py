"""The classes with which the user describes a terrain."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import shapely

from slopejax._capabilities import Feature
from slopejax._display import Drawable
from slopejax._errors import InputError, check_choice, check_number, under_key
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.physics._forces import KH, KV, MODEL_FACTOR
from slopejax.physics._pore_pressure import RISE
from slopejax.site._actions import Seismic, check_scalar
from slopejax.site._features import features_of_soil
from slopejax.site._lines import check_points
from slopejax.site._measurements import Measurements
from slopejax.site._soil import Soil, distributions_of
from slopejax.site._transient import RAIN_FACTOR, Transient
from slopejax.site._units import UNITS
from slopejax.site.terrain._raster import Raster

Surface = float | Raster | None
BY_CELL = "unit_weight", "cohesion", "friction_angle", "tan_friction_angle", "ru", "permeability"
"""The properties whose means may be given for each cell."""


def _check_surfaces(owner: Any, *keys: str) -> None:
    """Check that at most one of some attributes is given, and that it is a number or a raster."""
    given = [key for key in keys if getattr(owner, key) is not None]
    if len(given) > 1:
        raise InputError(given[1], f"give it or {given[0]}, not both")
    for key in given:
        value = getattr(owner, key)
        if not isinstance(value, Raster):
            check_number(key, value, least=0 if key.endswith("depth") else -np.inf)
        elif np.isnan(value.values).all() or np.isinf(value.values).any():
            raise InputError(key, "its raster has no data, or has an infinite value")


@dataclass(frozen=True, eq=False)
class Stratum:
    """A soil and its place in a terrain. It replaces the earlier soils below its top, within its zone.

    Args:
        soil: The soil. Its own `top` may be one elevation, and its `polygon` is an outline in plan.
        top: The elevation of its top, in m or ft. It is absent where a raster has no data.
        depth: The vertical depth of its top below the ground, in place of `top`. With neither, its top is
            the `bottom` of the soil before it, or else the ground.
        bottom: The elevation at which the next soil begins. Where a raster has no data, that begins at this
            soil's top.
        zone: A raster of numbers, and the number of the cells in which this soil lies. By default it lies
            everywhere.
        means: Rasters of the mean of "unit_weight", "cohesion", "friction_angle", "tan_friction_angle",
            "ru" or "permeability" in each cell. They replace the soil's own means.
    """

    soil: Soil
    _: KW_ONLY
    top: Surface = None
    depth: Surface = None
    bottom: Surface = None
    zone: tuple[Raster, float] | None = None
    means: Mapping[str, Raster] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.soil, Soil):
            raise InputError("soil", f"got a {type(self.soil).__name__}; it must be a Soil")
        if self.soil.top is not None:
            if not isinstance(self.soil.top, float) or self.top is not None:
                raise InputError("top", "on a terrain it is one elevation or one raster")
            object.__setattr__(self, "top", self.soil.top)
            object.__setattr__(self, "soil", replace(self.soil, top=None))
        _check_surfaces(self, "top", "depth")
        _check_surfaces(self, "bottom")
        if self.zone is not None and not (self.zone[0].values == self.zone[1]).any():
            raise InputError("zone", f"no cell of its raster has the value {self.zone[1]:g}")
        for name in self.means:
            check_choice("means", name, BY_CELL)
            if name != "permeability" and name not in distributions_of(self.soil):
                raise InputError(name, "the soil has no such property")


@dataclass(frozen=True)
class AreaLoad:
    """A vertical pressure on an area of a terrain.

    Args:
        polygon: The outline of (x, y) in plan, in m or ft.
        pressure: The pressure on a unit of that area, in kPa or psf. A number, or one random variable.
    """

    polygon: Any
    pressure: float | Distribution

    def __post_init__(self) -> None:
        object.__setattr__(self, "polygon", check_points("polygon", self.polygon, 3))
        if not shapely.Polygon(self.polygon).is_valid:
            raise InputError("polygon", "its outline must enclose an area, and not cross itself")
        check_scalar("pressure", self.pressure, least=0)


@dataclass(frozen=True, eq=False)
class Terrain(Drawable):
    """Ground in three dimensions, from an elevation model.

    An elevation or a depth is one number or a `Raster`, in m or ft. A raster on other cells than the
    ground's is interpolated to those. Cells for which the base, the water or a mean has no data are left
    out, with a warning.

    Args:
        ground: The elevations of the ground. Between the centres of its cells they are bilinear.
        soils: Each a `Stratum`, or a `Soil`. The first fills the terrain.
        base: The elevation of the firm base, which cuts every slide off.
        depth: The vertical depth of the base below the ground, in place of `base`.
        water_table: Its elevation. Water above the ground ponds on it. By default there is no water.
        water_depth: The depth of the table below the ground, in place of `water_table`.
        water_rise: Lifts the table; 0 by default. If it is one random variable, water that it lifts above
            the ground runs off.
        water_unit_weight: In kN/m3 or pcf; 9.81 or 62.4 by default.
        loads: Each an `AreaLoad`.
        seismic: The coefficients kh and kv. kh acts the way that each mass slides.
        measurements: Pairs of `Measurements`, whose points are (x, elevation, value), and the y of
            each point.
        transient: The rain, for shallow slides.
        model_factor: A number or one random variable, which multiplies F.
        units: "si", the default, or "us".

    Examples:
        >>> import numpy as np
        >>> import slopejax as sj
        >>> plane = sj.Raster(np.tile(0.5 * np.arange(-24, 25, 2) - 11.1803, (25, 1)), (-25, -25), 2)
        >>> terrain = sj.Terrain(plane, [sj.Soil(unit_weight=20, cohesion=40)], base=-40)
        >>> sphere = sj.Sphere(centre=(0, 0, 0), radius=20)
        >>> round(sj.terrain_stability(terrain, sj.Bishop(), sphere).factor_of_safety, 2)
        1.4
    """

    ground: Raster
    soils: Sequence[Any]
    _: KW_ONLY
    base: Surface = None
    depth: Surface = None
    water_table: Surface = None
    water_depth: Surface = None
    water_rise: float | Distribution = 0.0
    water_unit_weight: float | None = None
    loads: Sequence[AreaLoad] = ()
    seismic: Seismic | None = None
    measurements: Sequence[tuple[Measurements, Any]] = ()
    transient: Transient | None = None
    model_factor: float | Distribution | None = None
    units: str = "si"

    _figure: ClassVar[str] = "_terrain_figures.plot_terrain"

    def __post_init__(self) -> None:
        check_choice("units", self.units, UNITS)
        with under_key("terrain"):
            if not isinstance(self.ground, Raster):
                raise InputError("ground", "it must be a raster")
            _check_surfaces(self, "ground")
            _check_surfaces(self, "base", "depth")
            if self.base is None and self.depth is None:
                raise InputError("base", "is missing; give it, or the depth of the soil")
        try:
            _check_surfaces(self, "water_table", "water_depth")
            check_scalar("water_rise", self.water_rise)
            if self.water_unit_weight is not None:
                check_number("water_unit_weight", self.water_unit_weight, above=0)
            if self.water_rise != 0 and not self._has_water:
                raise InputError("water_rise", "there is no table for it to lift")
        except InputError as error:
            raise InputError(error.key.replace("_", ".", 1), error.reason) from None
        if not self.soils:
            raise InputError("soil", "give at least one")
        strata: list[Stratum] = []
        for k, soil in enumerate(self.soils):
            with under_key(f"soil.{k}"):
                strata.append(soil if isinstance(soil, Stratum) else Stratum(soil))
                _check_place(strata)
        object.__setattr__(self, "soils", tuple(strata))
        if self.model_factor is not None:
            check_scalar(MODEL_FACTOR, self.model_factor, above=0)
        for k, (readings, y) in enumerate(self.measurements):
            if np.shape(y) not in ((), readings.points.shape[:1]) or not np.isfinite(y).all():
                raise InputError(f"measurement.{k}.y", "give one y, or one for each reading")

    @property
    def _has_water(self) -> bool:
        return self.water_table is not None or self.water_depth is not None

    @property
    def is_random(self) -> bool:
        """Whether any property or action is random."""
        of_soils = (
            law for stratum in self.soils for law in distributions_of(stratum.soil).values()
        )
        return any(map(is_random, [*of_soils, *actions_of(self).values()]))


def _check_place(strata: Sequence[Stratum]) -> None:
    """Check that the last of some strata has a place, unless it is the first, which fills the terrain."""
    stratum = strata[-1]
    given = {key: getattr(stratum, key) for key in ("top", "depth", "zone")}
    keys = [
        key
        for key, value in (given | {"polygon": stratum.soil.polygon}).items()
        if value is not None
    ]
    if len(strata) == 1 and (keys or stratum.soil.impenetrable):
        key = [*keys, "impenetrable"][0]
        raise InputError(key, "the first soil fills the terrain; give this to a later one")
    follows_bottom = len(strata) > 1 and strata[-2].bottom is not None
    if len(strata) > 1 and not (keys or follows_bottom):
        raise InputError("top", "is missing; give it, a depth, a zone or a polygon")
    if follows_bottom and {"top", "depth"} & set(keys):
        raise InputError(keys[0], "the soil before it has a bottom, which is this soil's top")


def name_of(terrain: Terrain, soil: int) -> str:
    """Return what results call a soil."""
    return terrain.soils[soil].soil.name or f"soil {soil + 1}"


def actions_of(terrain: Terrain) -> dict[str, Distribution]:
    """Return the distribution of each single value that belongs to no point, by its key.

    The soils' unit weights are among them.
    """
    actions: dict[str, Any] = {
        f"soil.{k}.unit_weight": distributions_of(stratum.soil)["unit_weight"]
        for k, stratum in enumerate(terrain.soils)
    }
    actions |= {f"load.{k}.pressure": load.pressure for k, load in enumerate(terrain.loads)}
    if terrain.seismic is not None:
        actions |= {KH: terrain.seismic.kh, KV: terrain.seismic.kv}
    if is_random(terrain.water_rise):
        actions[RISE] = terrain.water_rise
    if terrain.transient is not None:
        actions[RAIN_FACTOR] = terrain.transient.rain_factor
    if terrain.model_factor is not None:
        actions[MODEL_FACTOR] = terrain.model_factor
    return {key: as_distribution(key, value) for key, value in actions.items()}


def features_of_terrain(terrain: Terrain) -> Iterator[Feature]:
    """Yield each feature of the ground that a terrain has."""
    parts = (
        ("water-table", "water", terrain._has_water),
        ("load", "load", bool(terrain.loads)),
        ("earthquake", "seismic", terrain.seismic is not None),
        (
            "record",
            "seismic.record",
            terrain.seismic is not None and terrain.seismic.record is not None,
        ),
        ("measurement", "measurement", bool(terrain.measurements)),
        ("transient", "transient", terrain.transient is not None),
        ("model-factor", MODEL_FACTOR, terrain.model_factor is not None),
    )
    yield from (Feature(name, key) for name, key, is_given in parts if is_given)
    for k, stratum in enumerate(terrain.soils):
        yield from features_of_soil(stratum.soil, f"soil.{k}")
