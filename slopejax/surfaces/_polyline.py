"""A single slip surface that the user gives as a polyline."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.site._lines import check_polyline, elevation, stations
from slopejax.site._section import Section, crossings
from slopejax.surfaces._circle import least_safe_direction
from slopejax.surfaces._paths import Path, polyline_path
from slopejax.surfaces._surfaces import Critical, Objective, Surfaces

_KEY = "stability.polyline"


def subdivided(points: Array, slices: int) -> Array:
    """Return `slices + 1` points along a polyline that include its corners and are spread by length.

    If the polyline already has more points than that, it is returned as it is.
    """
    marks = stations(points)
    counts = np.ones(len(points) - 1, int)
    for _ in range(slices - len(counts)):
        counts[(np.diff(marks) / counts).argmax()] += 1
    pieces = [
        np.linspace(a, b, n, endpoint=False)
        for a, b, n in zip(points, points[1:], counts, strict=False)
    ]
    return np.vstack([*pieces, points[-1:]])


def _underground(section: Section, points: Array) -> Array:
    """Return the part of a left-to-right line that is under the ground, without any vertical end segment.

    Raise an InputError unless the line cuts off exactly one mass within the section.
    """
    ground = shapely.LineString(section.ground)
    near = 2e-3 * section.height
    gaps = shapely.distance(ground, shapely.points(points[[0, -1]]))
    is_buried = points[[0, -1], 1] < elevation(section.ground, points[[0, -1], 0], 1, np)
    if ((gaps > near) & is_buried).any():
        raise InputError(_KEY, "an end is below the ground; extend it, straight up for a crack")
    starts_vertical = points[0, 0] == points[1, 0]
    ends_vertical = points[-1, 0] == points[-2, 0]
    points = points[int(starts_vertical) : len(points) - int(ends_vertical)]
    if len(points) < 2 or (np.diff(points[:, 0]) == 0).any():
        raise InputError(_KEY, "only a segment at its end may be vertical, as a crack")
    x = np.unique(
        np.concatenate([points[:, 0], crossings(shapely.LineString(points), ground)[:, 0]]).round(9)
    )
    middle = (x[:-1] + x[1:]) / 2
    depth = elevation(section.ground, middle, 1, np) - elevation(points, middle, 1, np)
    (under,) = np.nonzero(depth > 0)
    if not len(under):
        raise InputError(_KEY, "it misses the slope; it must pass under the ground")
    if depth[under[0] : under[-1]].min(initial=0) < -near:
        raise InputError(_KEY, "it comes out of the ground between its ends; give one mass")
    x = x[under[0] : under[-1] + 2]
    if x[0] < -1e-9 or x[-1] > section.width + 1e-9:
        raise InputError(_KEY, "it runs past the end of the ground; extend geometry.ground")
    return np.stack([x, elevation(points, x, 1, np)], axis=1)


@dataclass(frozen=True)
class Polyline(Surfaces):
    """One slip surface of any shape.

    Parts above the ground are cut off. A vertical segment at the crest end is a crack.

    Args:
        points: The (x, y) points in m or ft, from either end. Both ends must reach the ground, and
            the surface must not pass below the base.
    """

    points: Any

    _feature: ClassVar[str] = "polyline"

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", check_polyline("", self.points))

    def _path(self, objective: Objective) -> Path:
        """Check the polyline against the section, and return its underground part as a path."""
        section = objective.site.section
        setup = objective.setup
        points = _underground(section, setup.frame.line(self.points))
        x = np.clip(np.concatenate([points[:, 0], section.base[:, 0]]), points[0, 0], points[-1, 0])
        below = (elevation(section.base, x, 1, np) - elevation(points, x, 1, np)).max()
        if below > 1e-4 * section.height:
            raise InputError(
                _KEY, f"it passes {below:.3g} below the base; raise it or lower the base"
            )
        x, y = subdivided(points, setup.slices).T
        return polyline_path(x, y, np)

    def _critical(self, objective: Objective) -> Critical:
        return least_safe_direction(objective, self._path(objective), ())
