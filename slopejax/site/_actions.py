"""Loads, earthquake, tension crack and footing, as the user describes them."""

from dataclasses import dataclass
from typing import Any

from slopejax._errors import InputError, check_number, check_pair
from slopejax.fields._distributions import Distribution, as_distribution


def check_scalar(key: str, value: float | Distribution, **limits: float) -> None:
    """A number, or one random variable, whose mean is within the limits."""
    law = as_distribution(key, value)
    if law.spatial is not None or law.gradient:
        raise InputError(key, "it is one variable, so it takes neither spatial nor gradient")
    check_number(key, law.mean, **limits)


@dataclass(frozen=True)
class Load:
    """A pressure normal to a stretch of the ground.

    Args:
        x: The stretch, as (from, to) in m or ft.
        pressure: In kPa or psf, and at least 0. A number, a distribution for one random variable,
            or two numbers between which it varies linearly.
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
    """A force on the ground at one point of the section.

    Args:
        x: Where it acts, in m or ft.
        force: Per unit length of slope, in kN/m or lb/ft, and at least 0. A number, or a
            distribution for one random variable.
        angle: In degrees from straight down toward +x, from -180 to 180. By default it acts
            straight down.
    """

    x: float
    force: float | Distribution
    angle: float = 0.0

    def __post_init__(self) -> None:
        check_number("x", self.x)
        check_scalar("force", self.force, least=0)
        check_number("angle", self.angle, least=-180, most=180)


@dataclass(frozen=True)
class Seismic:
    """A pseudo-static earthquake, which acts on the soil's weight W.

    Each coefficient is a number, or a distribution for one random variable.

    Args:
        kh: The horizontal acceleration in g, from 0 to 5; none by default. kh W acts in the
            direction that the mass slides.
        kv: The vertical acceleration in g, between -1 and 1; none by default. kv W acts upward.
    """

    kh: float | Distribution = 0.0
    kv: float | Distribution = 0.0

    def __post_init__(self) -> None:
        check_scalar("kh", self.kh, least=0, most=5)
        check_scalar("kv", self.kv, above=-1, below=1)


@dataclass(frozen=True)
class TensionCrack:
    """A vertical crack that ends each surface at its crest.

    Args:
        depth: Below the ground, in m or ft.
        water_depth: Of the water that stands in it, in m or ft, up to `depth`. By default it is
            dry. A crack under ponded water is full.
    """

    depth: float
    water_depth: float = 0.0

    def __post_init__(self) -> None:
        depth = check_number("depth", self.depth, least=0)
        check_number("water_depth", self.water_depth, least=0, most=depth)


@dataclass(frozen=True)
class Footing:
    """A rough strip footing on level ground, under a central, vertical pressure.

    Args:
        centre: The x of its middle, in m or ft.
        width: In m or ft.
        pressure: The gross pressure at its underside, in kPa or psf. A number, or a distribution
            for one random variable.
        depth: Of its underside below the ground, in m or ft. By default it is on the surface. Soil
            above that level acts only as weight.
    """

    centre: float
    width: float
    pressure: float | Distribution
    depth: float = 0.0

    def __post_init__(self) -> None:
        check_number("centre", self.centre)
        check_number("width", self.width, above=0)
        check_scalar("pressure", self.pressure, above=0)
        check_number("depth", self.depth, least=0)


def footing_span(footing: Footing) -> tuple[float, float]:
    return footing.centre - footing.width / 2, footing.centre + footing.width / 2
