"""A drawing's whole lines, and how they lie to one another."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files.drawings._chains import chains, is_ring, through_junctions
from slopejax.files.drawings._layer_names import VAGUE, LayerRoles, option
from slopejax.site._lines import check_polyline, elevation

_STATIONS = 201
"""Places at which two lines' heights are compared: about every 0.5% of the span that they share."""


@dataclass(frozen=True, eq=False)
class Line:
    """An open line runs from left to right. `role` and `certainty` are those of its layer."""

    layer: str
    points: Array
    role: str
    certainty: int

    @property
    def is_closed(self) -> bool:
        return is_ring(self.points)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.points[:, 0].min()), float(self.points[:, 0].max())

    @property
    def width(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def shape(self) -> shapely.Geometry:
        return shapely.make_valid(shapely.Polygon(self.points))

    def overlap(self, other: "Line") -> float:
        return min(self.span[1], other.span[1]) - max(self.span[0], other.span[0])

    def above(self, other: "Line") -> Array:
        """Its heights over the other line, where both are; where they part, each is continued level."""
        ends = max(self.span[0], other.span[0]), min(self.span[1], other.span[1])
        x = np.linspace(*ends, _STATIONS + 2)[1:-1]
        return elevation(self.points, x, 1, np) - elevation(other.points, x, 1, np)

    def lies_over(self, other: "Line", tolerance: float) -> bool:
        """Whether it is somewhere above the other, and nowhere below."""
        heights = self.above(other)
        return bool(
            self.overlap(other) > 0 and heights.min() >= -tolerance and heights.max() > tolerance
        )


def checked(path: Path, line: Line) -> Line:
    """An open line with x running one way."""
    try:
        points = np.array(check_polyline("", line.points.tolist()))
    except InputError as error:
        raise InputError(
            str(path),
            f"the line on layer {line.layer!r}: {error.reason}. Close it if it is an outline, or "
            f"leave it out with {option(line.layer, 'ignore')}",
        ) from None
    return Line(line.layer, points, line.role, line.certainty)


def whole_lines(
    layers: dict[str, list[Array]], roles: LayerRoles, gap: float, account: Account
) -> list[Line]:
    """Layers that surely have one role, as "GROUND 1" and "GROUND 2" do, may join up end to end."""

    def joined(layer: str, pieces: list[Array]) -> list[Line]:
        found, closed = chains(pieces, gap)
        if closed > 1e-6 * gap:
            account.warn(f"Gaps of up to {closed:.3g} were closed on layer {layer!r}.")
        if roles(layer).role == "soil":
            found = through_junctions(found)
        ordered = (each if each[0, 0] <= each[-1, 0] else each[::-1] for each in found)
        return [Line(layer, points, *roles(layer)) for points in ordered]

    lines = [line for layer, pieces in layers.items() for line in joined(layer, pieces)]
    if upright := [line for line in lines if line.width <= 1e-6 * gap]:
        for layer in dict.fromkeys(line.layer for line in upright):
            account.say("Left out", f"upright lines on {layer!r}")
        lines = [line for line in lines if line not in upright]
    for kind in dict.fromkeys((line.role, line.certainty) for line in lines):
        own = [line for line in lines if (line.role, line.certainty) == kind and not line.is_closed]
        names = list(dict.fromkeys(line.layer for line in own))
        if kind[0] == "soil" or kind[1] == VAGUE or len(names) < 2:
            continue
        abut = all(a.overlap(b) <= gap for a, b in itertools.combinations(own, 2))
        if abut and len(together := joined(names[0], [line.points for line in own])) < len(own):
            account.say("Joined", " and ".join(map(repr, names)))
            lines = [line for line in lines if line not in own] + together
    return lines
