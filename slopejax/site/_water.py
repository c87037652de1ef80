"""The classes with which the user describes groundwater and standing water."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import product
from typing import Annotated, Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_flag, check_number
from slopejax._keys import Choices, Head, Hydrograph, Level, Points
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.site._actions import check_scalar
from slopejax.site._lines import (
    ROUNDING,
    check_level,
    check_points,
    check_rows,
    elevation,
    is_list,
    on_common_points,
    spanning,
)
from slopejax.site._transient import check_series

_INTERPOLATIONS = Choices(["spline", "linear"])
TABLE = "table"
"""The head of a reference line on which the water table decides."""
PRESSURE_FACTOR = "water.pressure_factor"
"""The key of the action that multiplies the pressures at scattered points."""


@dataclass(frozen=True)
class SeepageBoundary:
    """A stretch of the section's outline through which water may pass. The rest is sealed.

    Args:
        along: A polyline of (x, y) in m or ft that follows the ground, the base or an end.
        head: The total head there, as an elevation in m or ft. A number, or a distribution for one
            random variable; or, under a `Transient`, rows of an hour and a head, with straight lines between
            them. Water ponds up to it on the ground, and may seep out above it.
        seepage_face: Set this to True, in place of `head`, where water may leave at atmospheric
            pressure and none enters. It also describes a drain.

    Examples:
        >>> import slopejax as sj
        >>> reservoir = sj.SeepageBoundary([(0, 0), (100, 40)], head=40)
        >>> downstream = sj.SeepageBoundary([(135, 48), (255, 0)], seepage_face=True)
        >>> water = sj.Water(boundaries=[reservoir, downstream])
    """

    along: Points
    head: Hydrograph = None
    seepage_face: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "along", check_points("along", self.along))
        if check_flag("seepage_face", self.seepage_face) == (self.head is not None):
            raise InputError("head", "give one of head and seepage_face = true")
        if is_list(self.head):
            object.__setattr__(self, "head", check_series("head", self.head))
        elif self.head is not None:
            object.__setattr__(self, "head", _checked_scalar("head", self.head))


@dataclass(frozen=True)
class ReferenceLine:
    """A line in the ground along which the head is known, such as the top of an aquifer.

    On each vertical the head is linear between the water table and these lines. Below the lowest line it
    stays at that line's head. A line counts only between its own ends.

    Args:
        along: The line, as an elevation or a polyline of (x, y), in m or ft.
        head: The total head on it, as an elevation or a polyline of (x, y) in m or ft; or "table" for that
            of the water table.
        head_below: The head just below the line, in the same forms, if it jumps there.
        rise_share: The share of the water's `rise` by which these heads rise too: a number, or a
            polyline of (x, share). By default they stay. A head that is "table" follows the table.

    Examples:
        >>> import slopejax as sj
        >>> aquifer = sj.ReferenceLine(along=-8, head=[(0, 5), (80, 0.7)], rise_share=0.6)
        >>> limit_of_intrusion = sj.ReferenceLine(along=-7, head="table")
        >>> water = sj.Water([(0, 6), (30, -1), (80, -1)], reference_lines=[aquifer, limit_of_intrusion])
    """

    along: Level
    head: Head
    head_below: Head = None
    rise_share: Level = 0.0

    def __post_init__(self) -> None:
        for name in "along", "head", "head_below", "rise_share":
            value = getattr(self, name)
            if isinstance(value, str) and name.startswith("head"):
                check_choice(name, value, [TABLE])
            elif value is not None or name != "head_below":
                object.__setattr__(self, name, check_level(name, value))


@dataclass(frozen=True)
class Water:
    """Groundwater: a water table, pressures at scattered points, or steady seepage.

    Under a table the pore pressure is its vertical head, and water above the ground ponds on it.

    Args:
        table: An elevation, or a polyline of (x, y), in m or ft. One that stops short of the
            ground's ends is continued level, with a warning. With `points`, it only ponds water
            and bounds the saturated soil.
        rise: Lifts the whole table, in m or ft. A number, or a distribution for one random
            variable. By default the table stays where it is given.
        unit_weight: The unit weight of water, in kN/m3 or pcf; 9.81 kN/m3 or 62.4 pcf by default.
        inclination_correction: Multiplies the table's head by the squared cosine of its slope, as
            for flow parallel to it. By default the head is vertical.
        points: Rows of x and y in m or ft, and the pore pressure there in kPa or psf. Between them it
            follows a thin-plate spline that overshoots none. A negative one is suction.
        pressure_factor: Multiplies the pressures of `points`; 1 by default. A number, or a
            distribution for one random variable.
        boundaries: A list of `SeepageBoundary`, in place of `table` and `points`. The pore pressures
            are those of steady seepage between them, so every soil needs a `permeability`.
        before_drawdown: The table before it fell quickly to `table`, as an elevation or a polyline
            in m or ft. By default there is no drawdown.
        interpolation: How pressures vary between `points`: "spline", the default; or "linear", on
            their Delaunay triangles, for pressures that were computed and have kinks or steps.
        reference_lines: A list of `ReferenceLine`, between which the head changes with depth. By default
            it is the table's at every depth.
        rise_share: The share of `rise` by which the table rises at each x, as a polyline of (x, share).
            A flood may lift it fully in the river, and not at all in the polder. By default it is 1.
    """

    table: Level = None
    rise: float | Distribution = 0.0
    unit_weight: float | None = None
    _: KW_ONLY
    inclination_correction: bool = False
    points: Any = None
    pressure_factor: float | Distribution = 1.0
    boundaries: Sequence[SeepageBoundary] = ()
    before_drawdown: Level = None
    interpolation: Annotated[str, _INTERPOLATIONS] = "spline"
    reference_lines: Sequence[ReferenceLine] = ()
    rise_share: Level = None

    def __post_init__(self) -> None:
        for name in ("table", "before_drawdown", "rise_share"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check_level(name, getattr(self, name)))
        check_scalar("rise", self.rise)
        if self.unit_weight is not None:
            check_number("unit_weight", self.unit_weight, above=0)
        check_flag("inclination_correction", self.inclination_correction)
        check_choice("interpolation", self.interpolation, _INTERPOLATIONS)
        if self.points is not None:
            object.__setattr__(self, "points", check_rows("points", self.points, "pressure"))
        factor = _checked_scalar("pressure_factor", self.pressure_factor, above=0)
        object.__setattr__(self, "pressure_factor", factor)
        object.__setattr__(self, "boundaries", _checked_boundaries(self.boundaries))
        lines = self.reference_lines
        if not is_list(lines) or not all(isinstance(line, ReferenceLine) for line in lines):
            raise InputError("reference_lines", "it must be a list of ReferenceLine")
        object.__setattr__(self, "reference_lines", tuple(lines))
        self._check_combination()
        if self.before_drawdown is not None:
            _check_drawdown(self.before_drawdown, self.table)

    def _check_combination(self) -> None:
        """Check that the arguments that were given can be used together."""
        table_options = {
            "rise": self.rise != 0,
            "inclination_correction": self.inclination_correction,
            "before_drawdown": self.before_drawdown is not None,
            "reference_lines": bool(self.reference_lines),
            "rise_share": self.rise_share is not None,
        }
        for name, other in product(
            ("reference_lines", "rise_share"), ("inclination_correction", "before_drawdown")
        ):
            if table_options[name] and table_options[other]:
                raise InputError(name, f"it cannot go with {other}; remove one of them")
        sources = {"table": self.table is not None, "points": self.points is not None}
        for name in (name for name, is_given in (sources | table_options).items() if is_given):
            if self.boundaries:
                raise InputError(name, "it cannot go with boundaries, which decide the water")
            if name in table_options and self.table is None:
                raise InputError(name, "it needs a table")
            if name in table_options and name != "rise" and self.points is not None:
                raise InputError(name, "it cannot go with points, which give the pressures")
        if not (self.boundaries or any(sources.values())):
            raise InputError("table", "is missing; give a table, points or boundaries")
        if self.interpolation != "spline" and self.points is None:
            raise InputError("interpolation", "it is that between points; give them")
        if self.pressure_factor != 1 and self.points is None:
            raise InputError("pressure_factor", "it multiplies the pressures of points; give them")


def _checked_scalar(key: str, value: float | Distribution, **limits: float) -> float | Distribution:
    check_scalar(key, value, **limits)
    return value if isinstance(value, Distribution) else float(value)


def _checked_boundaries(boundaries: Any) -> tuple[SeepageBoundary, ...]:
    if not is_list(boundaries) or not all(isinstance(item, SeepageBoundary) for item in boundaries):
        raise InputError("boundaries", "it must be a list of SeepageBoundary")
    if len(boundaries) and all(boundary.head is None for boundary in boundaries):
        raise InputError("boundaries", "none has a fixed head, so no water enters; give one a head")
    return tuple(boundaries)


def _check_drawdown(before: Any, after: Any) -> None:
    """Check that the table before a drawdown is nowhere below the table after it."""
    bends = [x for line in (before, after) if isinstance(line, tuple) for x, _ in line]
    x = np.array(bends or [0.0])
    earlier, later = (spanning(line, x.min() - 1, x.max() + 1) for line in (before, after))
    fall = np.minimum(
        *(elevation(earlier, x, side, np) - elevation(later, x, side, np) for side in (-1, 1))
    )
    if fall.min() < -ROUNDING:
        where = f" at x = {x[fall.argmin()]:.10g}" if bends else ""
        raise InputError(
            "before_drawdown",
            f"it lies {-fall.min():.4g} below the table{where}; it is the earlier, higher level",
        )


def table_at_mean(water: Water, left: float, right: float) -> Array:
    """Return the water table from `left` to `right`, lifted by the mean of its rise."""
    table = spanning(water.table, left, right)
    rise = as_distribution("rise", water.rise).mean
    if water.rise_share is None:
        return table + np.array([0, rise])
    x, (level, share) = on_common_points([table, spanning(water.rise_share, left, right)])
    return np.column_stack([x, level + rise * share])


def head_key(index: int) -> str:
    """Return the key of the action that is the head of the seepage boundary with this index."""
    return f"water.boundaries.{index}.head"


def water_actions(water: Water) -> dict[str, float | Distribution]:
    """Return the water's scalar actions, by their keys in the problem file."""
    others: dict[str, Any] = {PRESSURE_FACTOR: water.pressure_factor}
    others |= {head_key(k): boundary.head for k, boundary in enumerate(water.boundaries)}
    rise = {} if water.table is None else {"water.rise": water.rise}
    return rise | {key: value for key, value in others.items() if is_random(value)}
