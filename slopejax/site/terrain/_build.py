"""Check a terrain's grids against one another, and build its `Ground`."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import scipy
import shapely

from slopejax._arrays import Array, floats
from slopejax._errors import InputError, check_choice
from slopejax._result import Caution
from slopejax.execution._memory import require_memory
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.fields._variables import marginal_of
from slopejax.site._soil import Soil, distributions_of, limits_of, strength_form_of
from slopejax.site._units import UNITS
from slopejax.site.terrain._ground import Ground, Layer
from slopejax.site.terrain._raster import Raster, filled, gradient_of
from slopejax.site.terrain._terrain import Terrain, actions_of, name_of

_BYTES_TO_A_CELL = 160
"""The memory that an analysis takes for each cell of each soil, with its maps."""
_IN_DEGREES = 0.01
"""Cells below this size, within the range of longitude and latitude, are in degrees."""
_APART = 500.0
"""The least or the greatest value is taken for a mark of missing data if it lies this far from all the
others,
in m or ft, and also ten cells."""
_STEEPEST_MEDIAN = 1.7
"""No real terrain is steeper than this, or 60 degrees, over half of its sloping cells."""
_TOUCHING = 1e-4
"""Two levels are the same if they differ by less than this share of a cell."""


@dataclass(frozen=True, eq=False)
class TerrainSetup:
    """A `terrain`, its `ground`, the user's coordinates of the local `origin`, and any `warnings`."""

    terrain: Terrain
    ground: Ground
    origin: Array
    warnings: tuple[str, ...]

    @property
    def is_known(self) -> Array:
        """Whether each cell counts."""
        known = self.ground.is_known
        return np.ones(self.ground.surface.shape, bool) if known is None else known

    def as_map(self, grid: Array) -> Raster:
        """Return a value for each cell as a raster, without the cells that are left out."""
        grid = np.reshape(grid, self.is_known.shape)
        return self.terrain.ground._with_grid(
            np.where(self.is_known & np.isfinite(grid), grid, np.nan)
        )


def point_laws(soil: Soil) -> dict[str, Distribution]:
    """Return the distributions of the properties that are read at the base of a slide."""
    names = "cohesion", "friction_angle", "tan_friction_angle", "ru"
    return {name: law for name, law in distributions_of(soil).items() if name in names}


def _check_ground(raster: Raster) -> list[str]:
    """Refuse an elevation model in degrees or with unmarked gaps, and warn of one that is too steep."""
    grid = raster._grid
    is_on_globe = np.abs(raster.x).max() <= 360 and np.abs(raster.y).max() <= 90
    relief = np.nanmax(grid) - np.nanmin(grid)
    if (
        is_on_globe
        and raster.cell_size < _IN_DEGREES
        and relief > 5 * raster.cell_size * max(grid.shape)
    ):
        raise InputError(
            "terrain.ground",
            f"its cells are {raster.cell_size:g} wide, so its coordinates are in degrees; project it to a "
            "grid in m or ft, such as UTM",
        )
    for mark in np.nanmin(grid), np.nanmax(grid):
        others = grid[(grid != mark) & ~np.isnan(grid)]
        gap = np.abs(others - mark).min(initial=np.inf)
        if max(_APART, 10 * raster.cell_size) < gap < np.inf:
            raise InputError(
                "terrain.ground",
                f"{(grid == mark).sum():,} of its cells have the value {mark:g}, far from all the others; "
                "if that means no data, declare it so in the file",
            )
    slopes = np.hypot(*gradient_of(grid, raster.cell_size))
    median = np.median(slopes[slopes > 0.05]) if (slopes > 0.05).any() else 0
    if median < _STEEPEST_MEDIAN:
        return []
    text = (
        f"Half of the sloping ground is steeper than {np.degrees(np.arctan(median)):.0f}°. If its elevations "
        "are in feet and its coordinates in metres, give terrain.elevation_unit."
    )
    return [Caution("suspect-unit", text, key="terrain.ground", value=median)]


@dataclass(eq=False)
class _Reader:
    """Puts a terrain's surfaces on the cells of its ground, and keeps track of the cells that count."""

    raster: Raster
    datum: float
    is_known: Array
    warnings: list[str] = field(default_factory=list)

    def where(self, cells: Array) -> str:
        i, j = np.unravel_index(cells.argmax(), cells.shape)
        place = f"({self.raster.x[i]:.10g}, {self.raster.y[-1 - j]:.10g})"
        return f"{cells.sum():,} of the {self.is_known.sum():,} cells, such as that at {place}"

    def grid(self, key: str, value: Any, is_label: bool = False) -> Array:
        """Return a number as it is, or a raster on the ground's cells, with NaN where it has no data."""
        if not isinstance(value, Raster):
            return floats(value)
        grid = value._on(self.raster, is_label)
        if np.isnan(grid[self.is_known]).all():
            raise InputError(
                key,
                f"its grid ({value!r}) has no data on the ground's ({self.raster!r}); check that they have "
                "the same coordinates",
            )
        if not value._is_like(self.raster):
            text = f"{key} has other cells ({value!r}) than the ground, and was resampled to those."
            self.warnings.append(Caution("raster-resampled", text, key=key))
        return grid

    def needed(self, key: str, value: Any, among: Array = True) -> Array:
        """Do what `grid` does, but leave out the cells `among` those given in which it has no data."""
        grid = self.grid(key, value)
        if (missing := np.isnan(grid) & self.is_known & among).any():
            text = (
                f"{key} has no data in {self.where(missing)}. They were left out, and no slide "
                "touches them."
            )
            self.warnings.append(Caution("cells-left-out", text, key=key, cells=missing.sum()))
            self.is_known = self.is_known & ~missing
        return filled(grid)

    def under(self, key: str, surface: Array, depth: Array) -> Array:
        """Return the level at some depth under the ground, which must not be negative."""
        if np.nanmin(depth) < 0:
            raise InputError(
                key, f"it is negative in {self.where(depth < 0)}; a depth is measured downward"
            )
        return surface - depth

    def cover(self, polygon: Any) -> Array:
        """Return the share of each cell that lies within an outline."""
        shape, half = shapely.Polygon(polygon), self.raster.cell_size / 2
        x, y = np.meshgrid(self.raster.x, self.raster.y[::-1], indexing="ij")
        shares = shapely.contains_xy(shape, x, y).astype(float)
        near = shapely.contains_xy(shape.boundary.buffer(1.5 * half), x, y)
        cells = shapely.box(x[near] - half, y[near] - half, x[near] + half, y[near] + half)
        shares[near] = shapely.area(shapely.intersection(cells, shape)) / (2 * half) ** 2
        return shares


def _tops(terrain: Terrain, reader: _Reader, surface: Array) -> list[Array]:
    """Return the top of each soil, which is NaN where it is absent."""
    tops = [surface]
    for k, stratum in enumerate(terrain.soils[1:], 1):
        key = f"soil.{k}"
        top = surface
        if stratum.top is not None:
            top = reader.grid(f"{key}.top", stratum.top) - reader.datum
        elif stratum.depth is not None:
            top = reader.under(f"{key}.depth", surface, reader.grid(f"{key}.depth", stratum.depth))
        elif (bottom := terrain.soils[k - 1].bottom) is not None:
            top = reader.grid(f"soil.{k - 1}.bottom", bottom) - reader.datum
            top = np.where(np.isnan(top), tops[-1], top)
        if stratum.zone is not None:
            top = np.where(
                reader.grid(f"{key}.zone", stratum.zone[0], True) == stratum.zone[1], top, np.nan
            )
        if stratum.soil.polygon is not None:
            top = np.where(reader.cover(stratum.soil.polygon) >= 0.5, top, np.nan)
        crosses = np.minimum(top, surface) > tops[-1] + _TOUCHING * reader.raster.cell_size
        is_zone = stratum.zone is not None or stratum.soil.polygon is not None
        if not is_zone and (crosses := crosses & reader.is_known).any():
            text = (
                f"The top of {name_of(terrain, k)} lies above that of {name_of(terrain, k - 1)} in "
                f"{reader.where(crosses)}. The later soil replaces the earlier one there."
            )
            reader.warnings.append(Caution("layers-cross", text, key=key, cells=crosses.sum()))
        tops.append(top)
    if terrain.soils[-1].bottom is not None:
        raise InputError(
            f"soil.{len(tops) - 1}.bottom", "the last soil reaches the base; give terrain.base"
        )
    return tops


def _check_soil(soil: Soil, key: str) -> None:
    """Refuse what a soil may have in a section, but not in a terrain."""
    laws = distributions_of(soil)
    weight = laws["unit_weight"]
    if weight.spatial is not None or weight.gradient:
        raise InputError(
            f"{key}.unit_weight",
            "on a terrain it has no trend and is no field; give `spatial` to each strength, and "
            "not to the soil",
        )
    if any("unit_weight" in pair for pair in soil.correlation):
        raise InputError(
            f"{key}.correlation", "on a terrain the unit weight is independent of the rest"
        )
    if is_random(soil.saturated_unit_weight):
        raise InputError(f"{key}.saturated_unit_weight", "on a terrain it cannot be random")
    if soil.piezometric_line is not None:
        raise InputError(f"{key}.piezometric_line", "a terrain has one water table, and ru")
    for name, law in laws.items():
        if law.spatial is not None and law.spatial.dip:
            raise InputError(f"{key}.{name}.spatial.dip", "the fields of a terrain lie level")


def _layer(
    terrain: Terrain, k: int, reader: _Reader, top: Array, ends: tuple[Array, Array, Array]
) -> Layer:
    """Return a soil as a layer. `ends` has the ground, and the levels between which the soil lies."""
    stratum, key = terrain.soils[k], f"soil.{k}"
    soil = stratum.soil
    _check_soil(soil, key)
    surface, upper, lower = np.broadcast_arrays(*ends)
    is_there = (upper > lower) & reader.is_known
    if not is_there.any():
        text = f"No part of {name_of(terrain, k)} lies between the ground and the base."
        reader.warnings.append(Caution("soil-outside-section", text, key=key))
    means = {
        name: reader.needed(f"{key}.{name}", raster, is_there)
        for name, raster in stratum.means.items()
    }
    marginals = {name: marginal_of(law, reader.datum) for name, law in point_laws(soil).items()}
    for name in marginals.keys() | means.keys():
        values = means.get(name, 0.0)
        if (marginal := marginals.get(name)) is not None:
            levels = np.array([upper, lower])
            values = (
                values
                + marginal.moments(surface - levels, levels)[0]
                - (name in means) * marginal.mean
            )
        low, high = limits_of(strength_form_of(soil), name)
        values = np.broadcast_to(values, (2, *surface.shape))[:, is_there]
        if len(outside := values[(values < low - 1e-6) | (values > high + 1e-6)]):
            raise InputError(
                f"{key}.{name}",
                f"its mean reaches {outside[0]:.4g} in this soil, outside {low:g} to {high:g}",
            )
    if "permeability" in means and (is_tight := (means["permeability"] <= 0) & is_there).any():
        raise InputError(f"{key}.permeability", f"it is not above 0 in {reader.where(is_tight)}")
    wetting = None
    if soil.saturated_unit_weight is not None:
        wet, dry = (
            as_distribution("", value).mean
            for value in (soil.saturated_unit_weight, soil.unit_weight)
        )
        wetting = floats(wet - dry)
    is_present = ~np.isnan(top) if np.isnan(top).any() else None
    top = None if k == 0 else surface if np.isnan(top).all() else filled(top)
    return Layer(k, top, is_present, marginals, means, wetting)


def build_terrain(terrain: Terrain, weak_layer: str | None = None) -> TerrainSetup:
    """Return a terrain's set-up. If a `weak_layer` is named, the soils after it are impenetrable."""
    if not isinstance(terrain, Terrain):
        raise InputError("terrain", f"got a {type(terrain).__name__}; it must be a Terrain")
    raster = terrain.ground
    count = len(terrain.soils)
    require_memory(
        "terrain.ground", _BYTES_TO_A_CELL * (count + 1.0) * raster.values.size, repr(raster)
    )
    warnings = _check_ground(raster)
    reader = _Reader(raster, float(np.nanmin(raster.values)), ~np.isnan(raster._grid), warnings)
    if (holes := scipy.ndimage.binary_fill_holes(reader.is_known) & ~reader.is_known).any():
        text = (
            f"The ground has holes in {reader.where(holes)}. No slide may touch one, so F may be lower "
            "there; fill them."
        )
        warnings.append(Caution("cells-left-out", text, key="terrain.ground", cells=holes.sum()))
    surface = np.ascontiguousarray(filled(raster._grid) - reader.datum)

    def level(prefix: str, name: str, elevation: Any, depth: Any) -> Array:
        if elevation is not None:
            return reader.needed(f"{prefix}.{name}", elevation) - reader.datum
        return reader.under(f"{prefix}.depth", surface, reader.needed(f"{prefix}.depth", depth))

    floor = level("terrain", "base", terrain.base, terrain.depth)
    water = None
    if terrain._has_water:
        water = level("water", "table", terrain.water_table, terrain.water_depth)
        water = water + as_distribution("rise", terrain.water_rise).mean
    tops = _tops(terrain, reader, surface)
    last = count - 1
    if weak_layer is not None:
        names = [name_of(terrain, k) for k in range(count)]
        check_choice("stability.weak_layer", weak_layer, names)
        last = names.index(weak_layer)
    numbers = [k for k in range(last + 1) if not terrain.soils[k].soil.impenetrable]
    for k in set(range(count)) - set(numbers):
        floor = np.fmax(floor, tops[k])
    if not ((surface > floor) & reader.is_known).any():
        raise InputError(
            "terrain.base", "no soil lies above it; a base is an elevation, and a depth is not"
        )
    layers = []
    lower = floor
    for k in numbers[::-1]:
        upper = np.minimum(np.nan_to_num(tops[k], nan=-1e30), surface)
        layers.append(_layer(terrain, k, reader, tops[k], (surface, upper, lower)))
        lower = np.maximum(lower, upper)
    covers = {
        f"load.{k}.pressure": reader.cover(load.polygon) for k, load in enumerate(terrain.loads)
    }
    for key, cover in covers.items():
        if not cover.any():
            raise InputError(key.rpartition(".")[0], f"it lies outside the terrain, of {raster!r}")
    ground = Ground(
        floats(raster.cell_size),
        surface,
        None if reader.is_known.all() else reader.is_known,
        floor,
        tuple(layers[::-1]),
        water,
        floats(terrain.water_unit_weight or UNITS[terrain.units].water),
        covers,
        {key: floats(law.mean) for key, law in actions_of(terrain).items()},
    )
    ground = jax.tree.map(lambda grid: np.asarray(grid, order="C"), ground)
    origin = np.array([raster.x[0], raster.y[-1], reader.datum])
    return TerrainSetup(terrain, ground, origin, tuple(reader.warnings))
