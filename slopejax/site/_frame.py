"""The local coordinates in which every calculation is made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax.site._lines import spanning
from slopejax.site._slope import Slope, span_of

_DECIMALS = 7
"""Local coordinates, in m or ft, are rounded to this many decimals. That removes the noise left by
subtracting a distant origin."""


@dataclass(frozen=True)
class Frame:
    """The map from the user's coordinates to local ones: (sign (x - x0), y - y0).

    The section's lower end is on the left, at x = 0, and the lowest point of its base is at y = 0.
    Survey coordinates therefore keep their precision, and a slope and its mirror image are the
    same.
    """

    x0: float
    y0: float
    sign: int

    @classmethod
    def of(cls, slope: Slope, sign: int | None = None) -> "Frame":
        """Return the frame of a slope. Give `sign` to make it face as another state of the slope does."""
        (left, right) = span_of(slope)
        ground = np.array(slope.ground)
        bottom = float(spanning(slope.base, left, right)[:, 1].min())
        frames = cls(left, bottom, 1), cls(right, bottom, -1)
        if sign is not None:
            return frames[sign < 0]
        return min(
            frames,
            key=lambda frame: (frame.line(ground)[:, ::-1].tolist(), frame._water_marks(slope)),
        )

    def _water_marks(self, slope: Slope) -> list[Any]:
        """Return the local points of the seepage boundaries and of the pore pressures, sorted.

        They decide which way symmetric ground faces, so that its mirror image gets the same mesh.
        """
        if slope.water is None:
            return []
        lines = [boundary.along for boundary in slope.water.boundaries]
        rows = [(*self.points(row[:2]).tolist(), row[2]) for row in slope.water.points or ()]
        return [sorted(self.points(line).tolist()) for line in lines] + sorted(rows)

    def x(self, x: Any) -> Array:
        """Convert the user's x to local x."""
        return np.round(self.sign * (np.asarray(x, float) - self.x0), _DECIMALS) + 0.0

    def points(self, points: Any) -> Array:
        """Convert the user's points, with (x, y) on the last axis, to local coordinates."""
        points = np.asarray(points, float)
        return np.stack([self.x(points[..., 0]), np.round(points[..., 1] - self.y0, _DECIMALS)], -1)

    def line(self, points: Any) -> Array:
        """Convert a polyline that runs from left to right to a local one that does so too."""
        return self.points(points)[:: self.sign]

    def world(self, x: Array, y: Array) -> Array:
        """Convert local coordinates to the user's, with (x, y) on a new last axis."""
        x = np.asarray(x, float)
        y = np.asarray(y, float)
        return np.stack([self.x0 + self.sign * x, self.y0 + y], axis=-1)
