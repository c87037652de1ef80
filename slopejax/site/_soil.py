"""A soil, as the user describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import shapely

from slopejax._errors import InputError, check_choice, check_number
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.fields._variables import correlated_sets
from slopejax.site._lines import check_level, check_points

Property = float | Distribution

# What a mean must satisfy.
_LIMITS: dict[str, dict[str, float]] = {
    "unit_weight": {"least": 0},
    "cohesion": {"least": 0},
    "friction_angle": {"least": 0, "most": 89},
    "tan_friction_angle": {"least": 0, "most": 57},
    "ru": {"least": 0, "most": 1},
}
PROPERTIES = tuple(_LIMITS)


@dataclass(frozen=True, kw_only=True)
class Soil:
    """A Mohr-Coulomb soil. Each property is a number or a distribution; angles are in degrees.

    The first soil of a slope fills the section. Each later one replaces what lies below its `top`
    (an elevation or a polyline) or inside its `polygon`.

    `spatial` makes the random strength and weight into fields; without it each is one variable.
    `ru` adds that share of the soil's overburden to the pore pressure. `correlation` maps pairs of
    property names to rho. It and `spatial` describe the underlying normal fields, unless
    `correlation_space` is "physical".
    """

    unit_weight: Property
    cohesion: Property = 0.0
    friction_angle: Property | None = None
    tan_friction_angle: Property | None = None
    ru: Property = 0.0
    name: str | None = None
    spatial: CorrelationModel | None = None
    correlation: Mapping[tuple[str, str], float] = field(default_factory=dict)
    correlation_space: str = "normal"
    top: Any = None
    polygon: Any = None

    def __post_init__(self) -> None:
        if self.friction_angle is not None and self.tan_friction_angle is not None:
            raise InputError("friction_angle", "give it or tan_friction_angle, not both")
        if self.spatial is not None and not isinstance(self.spatial, CorrelationModel):
            raise InputError("spatial", f"got {self.spatial!r}; it must be a correlation model")
        if not isinstance(self.correlation, Mapping):
            raise InputError("correlation", 'it must be like {("cohesion", "ru"): 0.5}')
        check_choice("correlation_space", self.correlation_space, ("normal", "physical"))
        laws = self._laws()
        for name, law in laws.items():
            key = f"{name}.mean" if isinstance(getattr(self, name), Distribution) else name
            check_number(key, law.mean, **_LIMITS[name])
        correlated_sets(laws, self.correlation, self.correlation_space == "physical")
        if self.top is not None and self.polygon is not None:
            raise InputError("top", "give top or polygon, not both")
        if self.top is not None:
            object.__setattr__(self, "top", check_level("top", self.top))
        if self.polygon is not None:
            object.__setattr__(self, "polygon", check_points("polygon", self.polygon, 3))
            if not (shape := shapely.Polygon(self.polygon)).is_valid:
                reason = shapely.is_valid_reason(shape)
                raise InputError("polygon", f"its outline must not cross itself ({reason})")

    def _laws(self) -> dict[str, Distribution]:
        """Every property as a distribution that carries the spatial model in force for it."""
        given = {name: getattr(self, name) for name in PROPERTIES}
        if given["tan_friction_angle"] is None and given["friction_angle"] is None:
            given["friction_angle"] = 0.0
        laws = {k: as_distribution(k, value) for k, value in given.items() if value is not None}
        for name, law in laws.items():
            if is_random(law) and law.spatial is None and self.spatial is not None and name != "ru":
                laws[name] = replace(law, spatial=self.spatial)
        return laws
