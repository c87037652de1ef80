"""Build the whole lines of a drawing from its pieces, and compare their positions."""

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
"""Two lines' heights are compared at this many points: about every 0.5% of the span that they share."""


@dataclass(frozen=True, eq=False)
class Line:
    """A whole line or a closed shape, with `points` shaped (points, 2).

    An open line runs from left to right. `role` and `certainty` are those of its layer.
    """

    layer: str
    points: Array
    role: str
    certainty: int

    @property
    def is_closed(self) -> bool:
        return is_ring(self.points)

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest x of the line."""
        return float(self.points[:, 0].min()), float(self.points[:, 0].max())

    @property
    def width(self) -> float:
        return self.span[1] - self.span[0]

    @property
    def shape(self) -> shapely.Geometry:
        """The area that a closed line encloses."""
        return shapely.make_valid(shapely.Polygon(self.points))

    def overlap(self, other: "Line") -> float:
        """Return the width of the range of x that two lines share. It is negative if they lie apart."""
        return min(self.span[1], other.span[1]) - max(self.span[0], other.span[0])

    def above(self, other: "Line") -> Array:
        """Return this line's heights above the other, at points across the range of x that they share.

        If they share none, each is continued level and they are compared across the space between
        them.
        """
        ends = max(self.span[0], other.span[0]), min(self.span[1], other.span[1])
        x = np.linspace(*ends, _STATIONS + 2)[1:-1]
        return elevation(self.points, x, 1, np) - elevation(other.points, x, 1, np)

    def lies_over(self, other: "Line", tolerance: float) -> bool:
        """Return whether this line is somewhere above the other, and nowhere below it."""
        heights = self.above(other)
        return bool(
            self.overlap(other) > 0 and heights.min() >= -tolerance and heights.max() > tolerance
        )


def checked(path: Path, line: Line) -> Line:
    """Return an open line with its points from left to right. Raise an `InputError` if it doubles back."""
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
    """Join the pieces on each layer into whole lines, closing gaps of up to `gap`.

    Vertical lines are left out. Lines on different layers may also be joined end to end, if the
    layers certainly have the same role, as "GROUND 1" and "GROUND 2" do. Those of soils are not.
    """

    def joined(layer: str, pieces: list[Array]) -> list[Line]:
        layer_chains, widest_gap = chains(pieces, gap)
        if widest_gap > 1e-6 * gap:
            account.warn(f"Gaps of up to {widest_gap:.3g} were closed on layer {layer!r}.")
        if roles(layer).role == "soil":
            layer_chains = through_junctions(layer_chains)
        ordered = (chain if chain[0, 0] <= chain[-1, 0] else chain[::-1] for chain in layer_chains)
        return [Line(layer, points, *roles(layer)) for points in ordered]

    lines = [line for layer, pieces in layers.items() for line in joined(layer, pieces)]
    if upright := [line for line in lines if line.width <= 1e-6 * gap]:
        for layer in dict.fromkeys(line.layer for line in upright):
            account.say("Left out", f"upright lines on {layer!r}")
        lines = [line for line in lines if line not in upright]
    for kind in dict.fromkeys((line.role, line.certainty) for line in lines):
        role, certainty = kind
        same_role = [
            line for line in lines if (line.role, line.certainty) == kind and not line.is_closed
        ]
        names = list(dict.fromkeys(line.layer for line in same_role))
        if role == "soil" or certainty == VAGUE or len(names) < 2:
            continue
        abut = all(a.overlap(b) <= gap for a, b in itertools.combinations(same_role, 2))
        if abut and len(together := joined(names[0], [line.points for line in same_role])) < len(
            same_role
        ):
            account.say("Joined", " and ".join(map(repr, names)))
            lines = [line for line in lines if line not in same_role] + together
    return lines
