"""Write the soils' names in a column beside the section, each with a line to its soil."""

from functools import partial

import numpy as np
import scipy
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from slopejax._arrays import Array

_FONT = 8
"""Names are set at this size in points, which is the least that prints well."""
_PITCH = 1.35 * _FONT
"""Names are at least this many points apart, which leaves a gap under their descenders."""
_GAP = 16
"""The names are this many points from the axes, which gives the lines room to fan out."""
_INSET = 0.02
"""A line ends this share of the view's width inside its soil, clear of the soil's edge."""


def _anchor(region: shapely.Geometry, inset: float) -> tuple[float, float]:
    """Return a point inside a region and near its right end, but not in a thin sliver of it."""
    parts = shapely.get_parts(region)
    parts = parts[shapely.area(parts) >= shapely.area(parts).max() / 4]
    part = max(parts, key=lambda polygon: polygon.bounds[2])
    left, bottom, right, top = part.bounds
    for x in np.linspace(right - min(inset, (right - left) / 2), left, 20, endpoint=False):
        cuts = shapely.get_parts(part & shapely.LineString([(x, bottom), (x, top)]))
        cut = max(cuts, key=lambda segment: segment.length)
        if cut.length > part.area / (right - left) / 2:
            return x, cut.centroid.y
    return part.representative_point().coords[0]


def _place(ax: Axes, anchors: Array, row: int, _renderer: object) -> Affine2D:
    """Return the transform that puts a name as near its soil's level as the other names allow.

    Matplotlib calls this while it draws, when the size of the axes is known.
    """
    point = ax.figure.dpi / 72
    steps = _PITCH * point * np.arange(len(anchors))
    levels = ax.transData.transform(anchors)[:, 1]
    if (np.diff(levels - steps) < 0).any():  # Only then is SciPy's optimiser worth loading.
        levels = scipy.optimize.isotonic_regression(levels - steps).x + steps
    return Affine2D().translate(ax.bbox.x1 + _GAP * point, levels[row])


def name_soils(soils: list[tuple[str, shapely.Geometry]], ax: Axes) -> None:
    """Label each soil that has a part within the axes' limits. Regions are in the user's coordinates."""
    left, right = ax.get_xlim()
    bottom, top = ax.get_ylim()
    view = shapely.box(left, bottom, right, top)
    visible = [(name, shapely.make_valid(region) & view) for name, region in soils]
    named = [
        (_anchor(part, _INSET * (right - left)), name) for name, part in visible if part.area > 0
    ]
    named.sort(key=lambda entry: entry[0][1])
    anchors = np.array([anchor for anchor, _ in named])
    halo = [patheffects.withStroke(linewidth=1.6, foreground="white")]
    line = {"arrowstyle": "-", "linewidth": 0.6, "color": "0.2", "relpos": (0, 0.5), "shrinkB": 0}
    for row, (anchor, name) in enumerate(named):
        ax.annotate(
            name,
            anchor,
            xytext=(0, 0),
            textcoords=partial(_place, ax, anchors, row),
            va="center",
            fontsize=_FONT,
            arrowprops=line | {"patchA": None, "path_effects": halo},
        )
        ax.plot(*anchor, "o", color="0.1", markersize=3, mec="white", mew=0.5, zorder=4)
