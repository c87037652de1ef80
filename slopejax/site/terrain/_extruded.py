"""Draw a section out into a terrain."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from slopejax._capabilities import Capabilities, listed
from slopejax._errors import InputError, check_number
from slopejax.execution._memory import require_memory
from slopejax.site._features import features_of_slope
from slopejax.site._slope import Slope, span_of
from slopejax.site.terrain._raster import Raster
from slopejax.site.terrain._terrain import AreaLoad, Stratum, Terrain

_CELLS = 400
"""The cells across a section, by default."""
_EXTRUDED = Capabilities(
    "an extruded section",
    listed("water-table ru load earthquake impenetrable saturated-weight suction model-factor"),
)


def extrude(slope: Slope, width: float, cell_size: float | None = None) -> Terrain:
    """Return the terrain that has this section all along y, from -width / 2 to width / 2.

    Args:
        slope: The section. It may have layers, a water table, ru, loads of one pressure, and kh. Its loads
            become vertical.
        width: The extent along y, in m or ft.
        cell_size: The side of a cell, in m or ft. By default the section is 400 cells long. A vertical step
            in the ground is spread over one cell.

    Returns:
        A terrain with the section's x and its elevations.
    """
    _EXTRUDED.require(features_of_slope(slope))
    left, right = span_of(slope)
    width = check_number("width", width, above=0)
    size = (
        (right - left) / _CELLS
        if cell_size is None
        else check_number("cell_size", cell_size, above=0)
    )
    columns, rows = (max(math.ceil(extent / size - 1e-9), 2) for extent in (right - left, width))
    require_memory("cell_size", 200.0 * columns * rows, f"{columns:,} by {rows:,} cells")
    x = left + size * (np.arange(columns) + 0.5)

    def drawn_out(line: Any) -> Any:
        if not isinstance(line, tuple):
            return line
        points = np.array(line if line[0][0] < line[-1][0] else line[::-1])
        return Raster(np.tile(np.interp(x, *points.T), (rows, 1)), (left, -rows * size / 2), size)

    strata = []
    for k, soil in enumerate(slope.soils):
        if soil.polygon is not None:
            raise InputError(f"soil.{k}.polygon", "an extruded section has only layers; give a top")
        strata.append(Stratum(replace(soil, top=None), top=drawn_out(soil.top)))
    loads = []
    for k, load in enumerate(slope.loads):
        if isinstance(load.pressure, tuple):
            raise InputError(f"load.{k}.pressure", "on a terrain a load has one pressure")
        (start, end), far = load.x, rows * size
        loads.append(
            AreaLoad([(start, -far), (end, -far), (end, far), (start, far)], load.pressure)
        )
    water: dict[str, Any] = {}
    if slope.water is not None:
        if slope.water.inclination_correction:
            raise InputError("water.inclination_correction", "a terrain does not take it")
        water = {
            "water_table": drawn_out(slope.water.table),
            "water_rise": slope.water.rise,
            "water_unit_weight": slope.water.unit_weight,
        }
    return Terrain(
        drawn_out(slope.ground),
        strata,
        base=drawn_out(slope.base),
        loads=loads,
        seismic=slope.seismic,
        model_factor=slope.model_factor,
        units=slope.units,
        **water,
    )
