"""A soil, as the user describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import shapely

from slopejax._errors import InputError, check_choice, check_number
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution, as_distribution, is_random
from slopejax.fields._variables import correlated_sets
from slopejax.physics._pore_pressure import PorePressureRatio
from slopejax.physics._strength import (
    NOT_NEGATIVE,
    LawForm,
    MohrCoulomb,
    StrengthLaw,
    properties_of,
)
from slopejax.site._lines import check_level, check_points

Property = float | Distribution

BULK_LIMITS = {"unit_weight": NOT_NEGATIVE, **PorePressureRatio.properties}
"""The properties of a soil that are no part of its strength, with their limits."""


@dataclass(frozen=True, kw_only=True)
class Soil:
    """A soil: its weight, its strength and its place in the section.

    Each property is a number or a distribution. The strength is Mohr-Coulomb's, unless `strength`
    gives another law. The first soil of a slope fills the section. Each later one replaces what
    lies below its `top` or inside its `polygon`.

    Args:
        unit_weight: The total unit weight, in kN/m3 or pcf.
        cohesion: c, or the undrained strength, in kPa or psf; 0 by default.
        friction_angle: phi in degrees, from 0 to 89. With neither this nor its tangent, phi is 0.
        tan_friction_angle: tan(phi), in place of `friction_angle`.
        ru: Adds this share of the soil's overburden to the pore pressure; 0 by default, 1 at most.
        name: What results call the soil. By default "soil 1", "soil 2" and so on.
        spatial: Makes the random strength and weight into fields, where their distributions have no
            model of their own. Without it each is one variable. It does not apply to `ru`.
        correlation: Maps pairs of property names to rho, such as
            `{("cohesion", "friction_angle"): -0.5}`. By default the properties are independent.
        correlation_space: With "normal", the default, `correlation` and `spatial` describe the
            underlying normal fields. With "physical" they describe the properties themselves.
        top: An elevation or a polyline of (x, y), in m or ft. The first soil has none.
        polygon: An outline of (x, y) in m or ft, in place of `top`. It must not cross itself.
        strength: A `StrengthLaw` of your own, in place of `cohesion` and the friction angle. Its
            parameters become properties of the soil. By default the soil is Mohr-Coulomb.

    Examples:
        >>> import slopejax as sj
        >>> fill = sj.Soil(unit_weight=19, cohesion=5, friction_angle=32)
        >>> clay = sj.Soil(
        ...     unit_weight=18,
        ...     cohesion=sj.LogNormal(mean=30, cov=0.3),
        ...     spatial=sj.Exponential(scale_of_fluctuation=(40, 4)),
        ...     top=5,
        ... )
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
    strength: StrengthLaw | None = None

    def __post_init__(self) -> None:
        if self.friction_angle is not None and self.tan_friction_angle is not None:
            raise InputError("friction_angle", "give it or tan_friction_angle, not both")
        if self.spatial is not None and not isinstance(self.spatial, CorrelationModel):
            raise InputError("spatial", f"got {self.spatial!r}; it must be a correlation model")
        if not isinstance(self.correlation, Mapping):
            raise InputError("correlation", 'it must be like {("cohesion", "ru"): 0.5}')
        check_choice("correlation_space", self.correlation_space, ("normal", "physical"))
        self._check_strength()
        laws, form = distributions_of(self), LawForm.of(strength_of(self))
        for name, law in laws.items():
            is_own = self.strength is None or name in BULK_LIMITS
            given = getattr(self if is_own else self.strength, name)
            key = name if is_own else f"strength.{name}"
            least, most = BULK_LIMITS.get(name) or form.limits_of(name)
            check_number(
                f"{key}.mean" if isinstance(given, Distribution) else key,
                law.mean,
                least=least,
                most=most,
            )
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

    def _check_strength(self) -> None:
        if self.strength is None:
            return
        if not isinstance(self.strength, StrengthLaw):
            raise InputError("strength", f"got {self.strength!r}; it must be a StrengthLaw")
        if self.cohesion != 0 or (self.friction_angle, self.tan_friction_angle) != (None, None):
            raise InputError("strength", "give it, or cohesion and friction, not both")
        if taken := properties_of(self.strength).keys() & BULK_LIMITS:
            raise InputError(f"strength.{min(taken)}", "the soil has this name; choose another")


def strength_of(soil: Soil) -> StrengthLaw:
    if soil.strength is not None:
        return soil.strength
    given = {"friction_angle": soil.friction_angle, "tan_friction_angle": soil.tan_friction_angle}
    friction = {key: value for key, value in given.items() if value is not None} or {
        "friction_angle": 0.0
    }
    named = {"cohesion": soil.cohesion, **friction}
    return MohrCoulomb(**{key: as_distribution(key, value) for key, value in named.items()})


def distributions_of(soil: Soil) -> dict[str, Distribution]:
    """Every property, in the order of u, with the spatial model that is in force for it."""
    given = {"unit_weight": soil.unit_weight, **properties_of(strength_of(soil)), "ru": soil.ru}
    laws = {name: as_distribution(name, value) for name, value in given.items()}
    for name, law in laws.items():
        if is_random(law) and law.spatial is None and soil.spatial is not None and name != "ru":
            laws[name] = replace(law, spatial=soil.spatial)
    return laws
