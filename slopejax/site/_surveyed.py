"""Thin out surveyed lines that have very many points.

A few hundred points hold all the shape that matters to a slide.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Caution
from slopejax.site._slope import Slope, units_of

MOST_POINTS = 200_000
"""The most points in one line or polygon. A longer one is refused, since even reading it takes
seconds."""
MOST_SOILS = 100
"""The most soils in a section. Each adds to the work in every slice, and to the time of compiling."""
_KEPT_WHOLE = 1000
"""A line of up to this many points is used as it is given."""
_THINNED_TO = 400
"""The most points that a longer line keeps."""
_EXACT = 1e-6
"""A line that moves by less than this, in m or ft, has lost only points that lay along it."""


def _corners(points: Array) -> Array:
    """Return the points that shape a line most, by the method of Douglas and Peucker (1973)."""
    line = shapely.LineString(points)
    corners = shapely.get_coordinates(line.simplify(_EXACT, preserve_topology=False))
    tolerance = 1e-5 * np.ptp(points, axis=0).max()
    while len(corners) > _THINNED_TO:
        corners = shapely.get_coordinates(line.simplify(tolerance, preserve_topology=False))
        tolerance *= 1.3
    return corners


def _fitted(points: Array, corners: Array) -> Array:
    """Return the corners moved to the levels that fit all the points best, by least squares.

    The corners of a noisy survey are its extremes, so unmoved they would make a line of spikes.
    """
    x, y = points.T
    left = np.clip(np.searchsorted(corners[:, 0], x, "right") - 1, 0, len(corners) - 2)
    run = np.diff(corners[:, 0])[left]
    is_inside = (x > corners[left, 0]) & (x < corners[left + 1, 0])
    share = (x - corners[left, 0])[is_inside] / run[is_inside]
    left = left[is_inside]
    rows = np.tile(np.arange(len(left)), 2)
    blend = scipy.sparse.csr_array(
        (np.append(1 - share, share), (rows, np.append(left, left + 1))), (len(left), len(corners))
    )
    # Each corner also counts as a point of its own, which keeps the two levels of a vertical step.
    normal_matrix = blend.T @ blend + scipy.sparse.eye_array(len(corners))
    levels = scipy.sparse.linalg.spsolve(
        normal_matrix.tocsc(), blend.T @ y[is_inside] + corners[:, 1]
    )
    return np.column_stack([corners[:, 0], levels])


def thinned(slope: Slope) -> tuple[Slope, list[str]]:
    """Return the slope with fewer points in its very long lines, and a warning for each that moved."""
    if len(slope.soils) > MOST_SOILS:
        raise InputError(
            "soil", f"got {len(slope.soils)} soils; a section takes at most {MOST_SOILS}"
        )
    warnings: list[str] = []

    def with_fewer_points(owner: Any, prefix: str, *names: str) -> Any:
        """Return `owner` with its lines of these names thinned. `prefix` is its key in the file."""
        changes = {}
        for name in names:
            line = getattr(owner, name)
            if not isinstance(line, tuple) or len(line) <= _KEPT_WHOLE:
                continue
            if len(line) > MOST_POINTS:
                reason = f"got {len(line):,} points; it takes at most {MOST_POINTS:,}"
                raise InputError(f"{prefix}.{name}", reason)
            points = np.array(line)
            kept_points = (
                _corners(points) if name == "polygon" else _fitted(points, _corners(points))
            )
            distance = shapely.distance(
                shapely.LineString(kept_points), shapely.points(points)
            ).max()
            changes[name] = kept_points.tolist()
            if distance > _EXACT:
                warnings.append(
                    Caution(
                        "line-thinned",
                        f"{prefix}.{name} has {len(points):,} points. A line through "
                        f"{len(kept_points)} stands for them, and none lies more than "
                        f"{distance:.2g} {units_of(slope).length} from it.",
                        key=f"{prefix}.{name}",
                        points=len(points),
                        kept=len(kept_points),
                        distance=distance,
                    )
                )
        return replace(owner, **changes) if changes else owner

    soils = tuple(
        with_fewer_points(soil, f"soil.{k}", "top", "polygon", "piezometric_line")
        for k, soil in enumerate(slope.soils)
    )
    water = slope.water and with_fewer_points(slope.water, "water", "table", "before_drawdown")
    if water is not slope.water or any(
        new is not old for new, old in zip(soils, slope.soils, strict=True)
    ):
        slope = replace(slope, soils=soils, water=water)
    return with_fewer_points(slope, "geometry", "ground", "base"), warnings
