"""The slip surfaces of a terrain: a sphere, an ellipsoid, and the search for either."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from slopejax._errors import InputError, check_choice, check_number, check_seed

SHAPES = "spheres", "ellipsoids"


def _check_centre(surface: Any) -> None:
    centre = surface.centre
    if isinstance(centre, str) or not hasattr(centre, "__len__") or len(centre) != 3:
        raise InputError("centre", f"got {centre!r}; it must be [x, y, elevation]")
    object.__setattr__(surface, "centre", tuple(check_number("centre", value) for value in centre))
    check_number("radius", surface.radius, above=0)


@dataclass(frozen=True)
class Sphere:
    """One spherical slip surface in a terrain. It slides in the direction of least F.

    Args:
        centre: Its x, y and elevation, in m or ft.
        radius: Its radius, in m or ft.
    """

    centre: tuple[float, float, float]
    radius: float

    def __post_init__(self) -> None:
        _check_centre(self)


@dataclass(frozen=True)
class Ellipsoid:
    """One slip surface in a terrain that is round about a level axis, across the direction of sliding.

    Args:
        centre: Its x, y and elevation, in m or ft.
        radius: The radius of its middle section, in m or ft.
        across: Half of its length along the axis, in m or ft. It may be `inf`, for a cylinder.
        azimuth: The bearing toward which it slides, in degrees clockwise from north, which is +y.
    """

    centre: tuple[float, float, float]
    radius: float
    across: float
    azimuth: float

    def __post_init__(self) -> None:
        _check_centre(self)
        if self.across != float("inf"):
            check_number("across", self.across, above=0)
        check_number("azimuth", self.azimuth, least=-360, most=360)


@dataclass(frozen=True)
class TerrainSearch:
    """A search of a whole terrain, for slides of every size between two limits.

    Args:
        shape: "spheres", the default, or "ellipsoids", which may be from half to four times as wide.
        minimum_volume: The least volume of a slide, in m3 or ft3. By default it is that of a slide some
            six cells across, or more in a large terrain; the result gives it.
        maximum_volume: The greatest volume. By default it is that of a slide as wide as the terrain.
        minimum_depth: The thickness that a slide must reach somewhere, in m or ft; 0 by default.
        weak_layer: The name of a soil whose bottom cuts every slide off, so that slides run along it.
        seed: The seed of the search's random trials.
    """

    shape: str = "spheres"
    _: KW_ONLY
    minimum_volume: float | None = None
    maximum_volume: float | None = None
    minimum_depth: float = 0.0
    weak_layer: str | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("shape", self.shape, SHAPES)
        if self.minimum_volume is not None:
            check_number("minimum_volume", self.minimum_volume, above=0)
        if self.maximum_volume is not None:
            check_number(
                "maximum_volume", self.maximum_volume, above=1.05 * (self.minimum_volume or 0)
            )
        check_number("minimum_depth", self.minimum_depth, least=0)
        object.__setattr__(self, "seed", check_seed(self.seed))


TerrainSurfaces = Sphere | Ellipsoid | TerrainSearch
