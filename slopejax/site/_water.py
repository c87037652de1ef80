"""Groundwater and standing water, as the user describes them."""

from dataclasses import dataclass
from typing import Any

from slopejax._errors import check_number
from slopejax.fields._distributions import Distribution
from slopejax.site._actions import check_scalar
from slopejax.site._lines import check_level


@dataclass(frozen=True)
class Water:
    """A water table. Pore pressure is its vertical head, and water above the ground ponds on it.

    Args:
        table: An elevation, or a polyline of (x, y), in m or ft. One that stops short of the
            ground's ends is continued level, with a warning.
        rise: Lifts the whole table, in m or ft. A number, or a distribution for one random
            variable. By default the table stays where it is given.
        unit_weight: Of water, in kN/m3 or pcf. By default 9.81 kN/m3 or 62.4 pcf.
    """

    table: Any
    rise: float | Distribution = 0.0
    unit_weight: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", check_level("table", self.table))
        check_scalar("rise", self.rise)
        if self.unit_weight is not None:
            check_number("unit_weight", self.unit_weight, above=0)
