"""Draw groundwater that is given at points or solved as seepage."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from slopejax._arrays import Array
from slopejax.report._figures import BLUE, SKY
from slopejax.site._frame import Frame
from slopejax.site._head_map import HeadMap
from slopejax.site._heads import groundwater_of
from slopejax.site._lines import spanning
from slopejax.site._slope import Slope, span_of
from slopejax.site._strata import area_between

_MOST_CROSSES = 100
"""More points of pore pressure than this are drawn as fine dots, which hide nothing."""
_CLEAR = 1e-3
"""The phreatic line is left out within this share of the section's height above the base.

The line of the base would hide it there.
"""


def solved_water(slope: Slope) -> tuple[list[Array], list[Array]]:
    """Return the parts of the phreatic line, and the outlines of standing water, at mean values.

    Both are empty if the slope has a water table, which gives them itself, or has no water.
    """
    if slope.water is None or slope.water.table is not None:
        return [], []
    if (groundwater := groundwater_of(slope)) is None:
        return [], []
    assert isinstance(groundwater.heads, HeadMap)
    frame = Frame.of(slope)
    ground = frame.line(slope.ground)
    base = frame.line(spanning(slope.base, *span_of(slope)))
    height = ground[:, 1].max()

    def parts(shape: shapely.Geometry) -> list[Array]:
        """Return the coordinates of each part of a shape, in the user's frame."""
        lines = map(shapely.get_coordinates, shapely.get_parts(shape))
        return [frame.world(*line.T) for line in lines if len(line) > 1]

    sky = ground * [1, 0] + [0, 2 * max(height, groundwater.heads.level[:, 1].max())]
    ponds = []
    if groundwater.pond is not None:
        water = area_between(groundwater.pond, ground * [1, 0] - [0, 2 * height])
        ponds = parts(water & area_between(sky, ground))
    above_base = area_between(sky, base + np.array([0, _CLEAR * height]))
    return parts(shapely.LineString(groundwater.heads.level) & above_base), ponds


def draw_groundwater(ax: Axes, slope: Slope) -> None:
    """Draw the phreatic line, standing water and pore pressure points, at mean values.

    A plain water table is not drawn here, but in `_ground`.
    """
    if slope.water is None or not (slope.water.points or slope.water.boundaries):
        return
    if slope.water.points is not None:
        x, y, _ = np.array(slope.water.points).T
        marker, size = ("+", 4) if len(x) <= _MOST_CROSSES else (".", 0.7)
        ax.plot(x, y, marker, color=BLUE, markersize=size, label="Pore pressure points", zorder=1)
    if slope.water.table is not None:
        return
    lines, ponds = solved_water(slope)
    for outline in ponds:
        ax.fill(*outline.T, color=SKY, alpha=0.35, linewidth=0)
    ax.add_collection(LineCollection(lines, colors="white", linewidths=1.2))
    label = "Phreatic line" + " at the start" * bool(slope.transient and slope.transient.times)
    ax.add_collection(
        LineCollection(lines, colors=BLUE, linewidths=1.2, linestyles="--", label=label)
    )
