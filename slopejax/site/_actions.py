"""Water, loads, earthquake and tension crack, as the user describes them."""

from dataclasses import dataclass
from typing import Any

from slopejax._errors import InputError, check_number, check_pair
from slopejax.fields._distributions import Distribution, as_distribution
from slopejax.site._lines import check_level


def check_scalar(key: str, value: float | Distribution, **limits: float) -> None:
    """A number, or one random variable, whose mean is within the limits."""
    law = as_distribution(key, value)
    if law.spatial is not None or law.gradient:
        raise InputError(key, "it is one variable, so it takes neither spatial nor gradient")
    check_number(key, law.mean, **limits)


@dataclass(frozen=True)
class Water:
    """A water `table`, as an elevation or a polyline. Pore pressure is its vertical head.

    Water above the ground ponds on it. `rise` lifts the whole table, and may be random.
    `unit_weight` is 9.81 kN/m3 or 62.4 pcf by default.
    """

    table: Any
    rise: float | Distribution = 0.0
    unit_weight: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", check_level("table", self.table))
        check_scalar("rise", self.rise)
        if self.unit_weight is not None:
            check_number("unit_weight", self.unit_weight, above=0)


@dataclass(frozen=True)
class Load:
    """A pressure normal to the ground over `x` = (from, to).

    `pressure` is a number, a distribution, or two numbers between which it varies linearly.
    """

    x: tuple[float, float]
    pressure: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "x", check_pair("x", self.x))
        if self.x[0] == self.x[1]:
            raise InputError("x", "the load has no width; use a line load")
        if isinstance(self.pressure, list | tuple):
            object.__setattr__(self, "pressure", check_pair("pressure", self.pressure))
        for pressure in self.pressure if isinstance(self.pressure, tuple) else [self.pressure]:
            check_scalar("pressure", pressure, least=0)


@dataclass(frozen=True)
class LineLoad:
    """A `force` per unit length on the ground at `x`, `angle` degrees from down toward +x."""

    x: float
    force: float | Distribution
    angle: float = 0.0

    def __post_init__(self) -> None:
        check_number("x", self.x)
        check_scalar("force", self.force, least=0)
        check_number("angle", self.angle, least=-180, most=180)


@dataclass(frozen=True)
class Seismic:
    """Pseudo-static coefficients: kh W acts the way that the mass slides, and kv W upward."""

    kh: float | Distribution = 0.0
    kv: float | Distribution = 0.0

    def __post_init__(self) -> None:
        check_scalar("kh", self.kh, least=0, most=5)
        check_scalar("kv", self.kv, above=-1, below=1)


@dataclass(frozen=True)
class TensionCrack:
    """A vertical crack that ends each surface `depth` below the ground; it holds `water_depth`."""

    depth: float
    water_depth: float = 0.0

    def __post_init__(self) -> None:
        depth = check_number("depth", self.depth, least=0)
        check_number("water_depth", self.water_depth, least=0, most=depth)


@dataclass(frozen=True)
class Footing:
    """A rough strip footing under a central, vertical `pressure` at its underside, `depth` down."""

    centre: float
    width: float
    pressure: float | Distribution
    depth: float = 0.0

    def __post_init__(self) -> None:
        check_number("centre", self.centre)
        check_number("width", self.width, above=0)
        check_scalar("pressure", self.pressure, above=0)
        check_number("depth", self.depth, least=0)

    @property
    def _span(self) -> tuple[float, float]:
        return self.centre - self.width / 2, self.centre + self.width / 2
