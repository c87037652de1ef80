"""One given polyline."""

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
    """`slices + 1` points that include the given ones, spread by length; more if those are more."""
    marks = stations(points)
    counts = np.ones(len(points) - 1, int)
    for _ in range(slices - len(counts)):
        counts[(np.diff(marks) / counts).argmax()] += 1
    parts = [
        np.linspace(a, b, n, endpoint=False)
        for a, b, n in zip(points, points[1:], counts, strict=False)
    ]
    return np.vstack([*parts, points[-1:]])


def _underground(section: Section, points: Array) -> Array:
    """The part of a left-to-right line that is under the ground, less a vertical crack at its top."""
    ground = shapely.LineString(section.ground)
    near = 2e-3 * section.height
    gaps = shapely.distance(ground, shapely.points(points[[0, -1]]))
    if (
        (gaps > near) & (points[[0, -1], 1] < elevation(section.ground, points[[0, -1], 0], 1, np))
    ).any():
        raise InputError(_KEY, "an end is below the ground; extend it, straight up for a crack")
    points = points[
        int(points[0, 0] == points[1, 0]) : len(points) - int(points[-1, 0] == points[-2, 0])
    ]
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
        points: Its (x, y) in m or ft, in either order. Both ends must reach the ground, and it must
            not pass below the base.
    """

    points: Any

    _feature: ClassVar[str] = "polyline"

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", check_polyline("", self.points))

    def _path(self, objective: Objective) -> Path:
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
