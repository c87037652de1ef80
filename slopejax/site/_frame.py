"""The local coordinates in which every calculation is made."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax.site._lines import spanning
from slopejax.site._slope import Slope, span_of

_DECIMALS = 7
"""Of local coordinates, in m or ft. It rounds off the noise that subtracting a distant origin leaves."""


@dataclass(frozen=True)
class Frame:
    """local = (sign (x - x0), y - y0), with the section's lower end on the left.

    Survey coordinates keep their precision in it, and a slope and its mirror image are the same.
    """

    x0: float
    y0: float
    sign: int

    @classmethod
    def of(cls, slope: Slope, sign: int | None = None) -> "Frame":
        """With a `sign`, it faces as another state of the same slope does."""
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
        """They decide the frame of symmetric ground, so that its mirror image gets the same mesh."""
        if slope.water is None:
            return []
        lines = [each.along for each in slope.water.boundaries]
        rows = [(*self.points(row[:2]).tolist(), row[2]) for row in slope.water.points or ()]
        return [sorted(self.points(line).tolist()) for line in lines] + sorted(rows)

    def x(self, x: Any) -> Array:
        return np.round(self.sign * (np.asarray(x, float) - self.x0), _DECIMALS) + 0.0

    def points(self, points: Any) -> Array:
        points = np.asarray(points, float)
        return np.stack([self.x(points[..., 0]), np.round(points[..., 1] - self.y0, _DECIMALS)], -1)

    def line(self, points: Any) -> Array:
        """A left-to-right polyline, still from left to right."""
        return self.points(points)[:: self.sign]

    def world(self, x: Array, y: Array) -> Array:
        """Local coordinates as the user's, with (x, y) on a last axis."""
        x = np.asarray(x, float)
        y = np.asarray(y, float)
        return np.stack([self.x0 + self.sign * x, self.y0 + y], axis=-1)
