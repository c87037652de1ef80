"""How a line load bears on the ground. A force on one point would punch through any soil."""

from collections.abc import Iterator

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, span_of, units_of

_WIDTH = 1.0
"""In m, over which a line load is spread: about that of a wall's footing or a track."""
_LEAST_VOLUME = 0.25
"""Over the square of that width. Whatever delivers the load is stiff, and bridges a smaller mass in part.
A bearing failure under the whole width is about four times as large."""
_LOCAL_VOLUME = 4.0
"""Over the square of that width. The F of a smaller mass under the load depends on the true width."""


def _width_of(slope: Slope) -> float:
    """In the slope's unit. It is less on a section too small for it, such as a laboratory model."""
    top = max(y for _, y in slope.ground)
    thickness = top - spanning(slope.base, *span_of(slope))[:, 1].min()
    return min(_WIDTH / units_of(slope).metres, thickness / 2)


def _reach(ground: Array, x: float, width: float) -> tuple[float, float]:
    """From where to where a load at x is spread, measured from x.

    It stays off the face below an edge. Near one it is narrowed to keep its centre, down to half the width.
    """
    level = max(elevation(ground, np.array(x), side, np) for side in (-1, 1))
    window = shapely.box(x - width / 2, level - width / 2, x + width / 2, level + width / 2)
    stretches = shapely.get_parts(shapely.line_merge(shapely.LineString(ground) & window))
    nearest = stretches[shapely.distance(stretches, shapely.Point(x, level)).argmin()]
    before = x - nearest.bounds[0]
    after = nearest.bounds[2] - x
    spread = max(2 * min(before, after), width / 2)
    start = max(-before, min(after, spread / 2) - spread)
    return start, min(after, start + spread)


def line_load_rows(slope: Slope, frame: Frame) -> Array:
    """The `line_loads` of a `Section`."""
    ground = frame.line(slope.ground)
    width = _width_of(slope)
    rows = []
    for load in slope.line_loads:
        x = float(frame.x(load.x))
        turn = np.radians(load.angle)
        shares = np.cos(turn), frame.sign * np.sin(turn)
        rows.append((x, *shares, *_reach(ground, x, width), _LEAST_VOLUME * width**2))
    return np.array(rows, float).reshape(-1, 6)


def line_load_spans(rows: Array) -> Array:
    """The x from and to which each of a section's `line_loads` is spread."""
    return rows[:, :1] + rows[:, 3:5]


def width_text(slope: Slope) -> str:
    return f"{_width_of(slope):.3g} {units_of(slope).length}"


def line_load_warnings(slope: Slope, surface: Json) -> Iterator[str]:
    """For a critical surface that is only a bearing failure under a line load."""
    if not slope.line_loads or surface["volume"] > _LOCAL_VOLUME * _width_of(slope) ** 2:
        return
    x = np.array(surface["points"])[:, 0]
    half = _width_of(slope) / 2
    for number, load in enumerate(slope.line_loads):
        if x.min() - half < load.x < x.max() + half:
            yield (
                f"This F is that of only {surface['volume']:.2g} {units_of(slope).volume} of soil under "
                f"line_load.{number}, which was spread over at most {width_text(slope)}. It depends on "
                "that width, so give a load with the true one. For the F of the whole slope, set "
                "stability.minimum_depth in a method of slices."
            )
