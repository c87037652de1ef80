"""The `Soil` class, with which the user describes a soil, and functions that list its properties."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import shapely

from slopejax._errors import InputError, check_choice, check_flag, check_number, check_pair
from slopejax._keys import Choices, Degrees, Level, Points, Rows
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution, as_distribution, is_random, mean_gradient
from slopejax.fields._variables import correlated_sets
from slopejax.physics._drawdown import UndrainedEnvelope
from slopejax.physics._laws import WITH_PAST_STRESS
from slopejax.physics._pore_pressure import PorePressureRatio
from slopejax.physics._retention import (
    RETENTION_LIMITS,
    EffectiveSaturation,
    Retention,
    parameters_of,
)
from slopejax.physics._soil_strength import Bedding, StrengthForm, Suction
from slopejax.physics._strength import (
    NOT_NEGATIVE,
    LawForm,
    Limits,
    MohrCoulomb,
    StrengthLaw,
    properties_of,
)
from slopejax.site._actions import check_degrees, check_scalar
from slopejax.site._lines import check_level, check_points, check_rows

Property = float | Distribution

STIFFNESS = {"youngs_modulus": NOT_NEGATIVE, "poissons_ratio": (0.0, 0.5)}
"""The elastic properties, with their limits. A ratio of 0.5 keeps the volume, as undrained clay does."""
BULK_LIMITS = {"unit_weight": NOT_NEGATIVE, **PorePressureRatio.properties, **STIFFNESS}
"""The properties of a soil that are no part of its strength, with their limits."""
FLOW_LIMITS = {"permeability": NOT_NEGATIVE, **RETENTION_LIMITS}
"""The properties that the flow of water reads, with their limits."""
_SPACES = Choices(["normal", "physical"])
DRY = "none"
"""The `piezometric_line` of a soil that has no pore pressure from the water."""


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
        spatial: Makes the random strength, weight, stiffness, permeability and retention into fields,
            where they have no model of their own.
            Without it each is one variable. It does not apply to `ru`.
        correlation: Maps pairs of property names to rho, such as
            `{("cohesion", "friction_angle"): -0.5}`. By default the properties are independent.
        correlation_space: With "normal", the default, `correlation` and `spatial` describe the
            underlying normal fields. With "physical" they describe the properties themselves.
        top: An elevation or a polyline of (x, y), in m or ft. The first soil has none.
        polygon: An outline of (x, y) in m or ft, in place of `top`. It must not cross itself.
        strength: `PowerCurve`, `HoekBrown`, `Shansep`, `ShearTable`, `UndrainedTable` or a `StrengthLaw`
            of your own, in place of `cohesion` and the friction angle. Its parameters become properties
            of the soil, such as "shansep.ratio". By default the soil is Mohr-Coulomb.
        above_water: Another law, such as `MohrCoulomb`, for the soil above its water. By default
            one law holds throughout.
        bedding: A direction with a strength of its own. By default there is none.
        suction: Adds strength above the water. By default suction adds none.
        undrained_envelope: Makes the soil undrained in a rapid drawdown. By default it drains freely.
        impenetrable: If True, no surface may cut the soil, as for bedrock or a concrete wall.
        saturated_unit_weight: The unit weight below the soil's water, in kN/m3 or pcf. If
            `unit_weight` varies, the difference between the two stays constant. If `unit_weight` is
            fixed, this may be one random variable itself. By default it equals `unit_weight`.
        piezometric_line: An elevation, a polyline of (x, y) or "none", in place of the slope's water
            for the pore pressure in this soil. It ponds nothing.
        piezometric_rise: Lifts that line, in m or ft. A number, or a distribution for one random
            variable. The table's `rise` leaves the line alone.
        permeability: The saturated permeability, in m/s or ft/s. Steady seepage takes any one unit of
            time. Give a number, a distribution, or the horizontal and the vertical as two numbers.
        youngs_modulus: E, in kPa or psf. Only a `Footing` with a `settlement` needs it.
        poissons_ratio: nu, from 0 to 0.5. It goes with `youngs_modulus`.
        past_stress: Rows of x and y in m or ft, and the greatest sigma'v that the soil has had there,
            in kPa or psf. They must cover the soil, and are interpolated linearly. The yield stress
            of `Shansep` is then this plus `pop`. By default it is today's sigma'v plus `pop`.
        intrusion_length: For an aquifer with a `piezometric_line`, the height above its top over which
            the head passes linearly from its own to that of the soil above, in m or ft. It stops at the
            ground or at that soil's water level. By default the head jumps at the top.
        consolidation: For a fill, the share of its weight that the grains of the soils under it carry,
            from 0 to 1: one number, or one for each of some soils by name. Below the water the rest is
            pore pressure. By default every soil has consolidated.
        permeability_ratio: The vertical permeability over `permeability`, which is then the horizontal one.
            In an infinite slope it is that along the normal. By default it is 1.
        retention: The water that the soil holds under suction. A `Transient` needs it.
        specific_storage: The water that a unit of saturated soil gains as its head rises by 1, per m or per
            ft. It is the compressibility mv times the unit weight of water; 0 by default.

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
    correlation_space: Annotated[str, _SPACES] = "normal"
    top: Level = None
    polygon: Points = None
    strength: StrengthLaw | None = None
    above_water: StrengthLaw | None = None
    bedding: Bedding | None = None
    suction: Suction | None = None
    undrained_envelope: UndrainedEnvelope | None = None
    impenetrable: bool = False
    saturated_unit_weight: Property | None = None
    piezometric_line: Any = None
    piezometric_rise: Property = 0.0
    permeability: Property | tuple[float, float] | None = None
    youngs_modulus: Property | None = None
    poissons_ratio: Property | None = None
    past_stress: Rows = None
    intrusion_length: float | None = None
    consolidation: Degrees = None
    permeability_ratio: float | None = None
    retention: Retention | None = None
    specific_storage: float = 0.0

    def __post_init__(self) -> None:
        if self.friction_angle is not None and self.tan_friction_angle is not None:
            raise InputError("friction_angle", "give it or tan_friction_angle, not both")
        if self.spatial is not None and not isinstance(self.spatial, CorrelationModel):
            raise InputError("spatial", f"got {self.spatial!r}; it must be a correlation model")
        if not isinstance(self.correlation, Mapping):
            raise InputError("correlation", 'it must be like {("cohesion", "ru"): 0.5}')
        check_choice("correlation_space", self.correlation_space, _SPACES)
        self._check_strength()
        self._check_water()
        self._check_flow()
        if self.past_stress is not None:
            if not any(map(_has_pop, (self.strength, self.above_water))):
                raise InputError("past_stress", "it needs shansep with a pop, which may be 0")
            rows = check_rows("past_stress", self.past_stress, "stress value")
            object.__setattr__(self, "past_stress", rows)
        if self.youngs_modulus is not None:
            modulus = as_distribution("youngs_modulus", self.youngs_modulus)
            check_number("youngs_modulus", modulus.mean, above=0)
        distributions = distributions_of(self)
        form = strength_form_of(self)
        for name, value in _given_properties(self).items():
            is_of_custom_law = (
                self.strength is not None and "." not in name and name in form.properties
            )
            key = f"strength.{name}" if is_of_custom_law else name
            _check_gradient(
                f"{key}.gradient", distributions[name], name not in BULK_LIMITS | FLOW_LIMITS
            )
            least, most = limits_of(form, name)
            check_number(
                f"{key}.mean" if isinstance(value, Distribution) else key,
                distributions[name].mean,
                least=least,
                most=most,
            )
        correlated_sets(distributions, correlations_in(self), self.correlation_space == "physical")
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
        kinds = {"bedding": Bedding, "suction": Suction, "undrained_envelope": UndrainedEnvelope}
        for key, kind in {"strength": StrengthLaw, "above_water": StrengthLaw, **kinds}.items():
            value = getattr(self, key)
            is_misplaced = kind is StrengthLaw and isinstance(value, tuple(kinds.values()))
            if is_misplaced or not isinstance(value, kind | None):
                raise InputError(key, f"got {value!r}; it must be a {kind.__name__}")
        check_flag("impenetrable", self.impenetrable)
        if self.strength is None:
            return
        if self.cohesion != 0 or (self.friction_angle, self.tan_friction_angle) != (None, None):
            raise InputError("strength", "give it, or cohesion and friction, not both")
        if self.undrained_envelope is not None:
            raise InputError(
                "undrained_envelope", "it needs the drained cohesion and friction, not another law"
            )
        # A law may name a property like a stiffness, provided that the soil is not given that one.
        unused = {name for name in STIFFNESS if getattr(self, name) is None}
        if clashing := properties_of(self.strength).keys() & (BULK_LIMITS.keys() - unused):
            raise InputError(f"strength.{min(clashing)}", "the soil has this name; choose another")

    def _check_water(self) -> None:
        line = self.piezometric_line
        weight = self.saturated_unit_weight
        if isinstance(line, str):
            check_choice("piezometric_line", line, [DRY])
        elif line is not None:
            object.__setattr__(self, "piezometric_line", check_level("piezometric_line", line))
        check_scalar("piezometric_rise", self.piezometric_rise)
        if self.piezometric_rise != 0 and self.piezometric_line in (None, DRY):
            raise InputError("piezometric_rise", "the soil has no piezometric_line to lift")
        if self.intrusion_length is not None:
            check_number("intrusion_length", self.intrusion_length, above=0)
            if self.piezometric_line in (None, DRY):
                raise InputError("intrusion_length", "the soil has no piezometric_line to intrude")
        check_degrees(self.consolidation)
        if self.consolidation is not None and as_distribution("", self.unit_weight).gradient:
            raise InputError("consolidation", "it needs a unit_weight that has no gradient")
        if weight is not None:
            moist = as_distribution("unit_weight", self.unit_weight)
            check_scalar("saturated_unit_weight", weight, least=moist.mean)
            if is_random(weight) and is_random(moist):
                raise InputError(
                    "saturated_unit_weight",
                    "it follows the scatter of unit_weight, so give its mean alone",
                )

    def _check_flow(self) -> None:
        if self.permeability is not None:
            object.__setattr__(self, "permeability", _checked_permeability(self.permeability))
        if self.permeability_ratio is not None:
            check_number("permeability_ratio", self.permeability_ratio, above=0)
            if self.permeability is None or isinstance(self.permeability, tuple):
                raise InputError("permeability_ratio", "it goes with one permeability")
        check_number("specific_storage", self.specific_storage, least=0, below=1)
        if not isinstance(self.retention, Retention | None):
            raise InputError("retention", f"got {self.retention!r}; it must be a Retention")
        if self.suction is not None and self.suction.effective_saturation and not self.retention:
            raise InputError("retention", "is missing; suction.effective_saturation needs it")


def _has_pop(law: StrengthLaw | None) -> bool:
    """Return whether a law is a built-in one that has a pre-overburden pressure, `pop`."""
    return type(law) in WITH_PAST_STRESS and getattr(law, "pop", None) is not None


def _check_gradient(key: str, distribution: Distribution, is_strength: bool) -> None:
    if not is_random(distribution.gradient):
        return
    if not is_strength:
        raise InputError(key, "only the gradient of a strength may be random")
    if mean_gradient(distribution) == 0:
        raise InputError(key, "a random gradient needs a mean other than 0")


def mean_permeabilities(soil: Soil) -> tuple[float, float]:
    """Return the soil's horizontal and vertical permeability at its mean. They are 1 if it has none."""
    if isinstance(soil.permeability, tuple):
        return soil.permeability
    horizontal = as_distribution("permeability", soil.permeability or 1.0).mean
    return horizontal, horizontal * (soil.permeability_ratio or 1.0)


def _checked_permeability(permeability: Any) -> Property | tuple[float, float]:
    if isinstance(permeability, Distribution):
        check_number("permeability.mean", permeability.mean, above=0)
        return permeability
    is_pair = not isinstance(permeability, str) and hasattr(permeability, "__len__")
    if is_pair and any(isinstance(value, Distribution) for value in permeability):
        raise InputError(
            "permeability", "give one distribution for the horizontal, and a permeability_ratio"
        )
    if not is_pair:
        return check_number("permeability", permeability, above=0)
    horizontal, vertical = (
        check_number("permeability", k, above=0) for k in check_pair("permeability", permeability)
    )
    return horizontal, vertical


def _laws(soil: Soil) -> dict[str, tuple[StrengthLaw, str]]:
    """Return each of the soil's laws of strength, by the name of its field in `StrengthForm`.

    Each law comes with the key under which its properties are named, which may be empty.
    """
    friction = {
        "friction_angle": soil.friction_angle,
        "tan_friction_angle": soil.tan_friction_angle,
    }
    given_friction = {key: value for key, value in friction.items() if value is not None}
    parameters = {"cohesion": soil.cohesion, **(given_friction or {"friction_angle": 0.0})}
    for key, value in parameters.items():
        as_distribution(key, value)
    bedding = soil.bedding
    for key in ("cohesion", "friction_angle") if bedding else ():
        as_distribution(f"bedding.{key}", getattr(bedding, key))
    laws: dict[str, tuple[Any, str]] = {
        "main": (soil.strength or MohrCoulomb(**parameters), ""),
        "above_water": (soil.above_water, "above_water"),
        "bedding": (bedding and MohrCoulomb(bedding.cohesion, bedding.friction_angle), "bedding"),
        "suction": (soil.suction, ""),
        "undrained": (soil.undrained_envelope, ""),
    }
    if soil.suction is not None and soil.suction.effective_saturation and soil.retention:
        laws["saturation"] = EffectiveSaturation(soil.retention.alpha, soil.retention.n), ""
    return {place: (law, prefix) for place, (law, prefix) in laws.items() if law is not None}


def strength_form_of(soil: Soil, sign: int = 1) -> StrengthForm:
    """Return the form of the soil's strength: its laws, without the values of their properties.

    `sign` is that of the local frame, which decides the direction in which bedding dips.
    """
    forms: dict[str, Any] = {place: LawForm.of(*law) for place, law in _laws(soil).items()}
    for place, (law, _) in _laws(soil).items():
        if soil.past_stress is not None and _has_pop(law):
            forms[place] = replace(forms[place], kind=WITH_PAST_STRESS[type(law)])
    if soil.bedding is not None:
        forms["planes"] = float(sign * soil.bedding.dip), float(soil.bedding.tolerance)
    return StrengthForm(**forms)


def limits_of(form: StrengthForm, name: str) -> Limits:
    """Return the limits of any property of a soil whose strength has this form."""
    return form.limits_of(name) if name in form.properties else (BULK_LIMITS | FLOW_LIMITS)[name]


def _given_properties(soil: Soil) -> dict[str, Property]:
    """Return every property of the soil by its full name, as the user gave it."""
    strength = {
        key: parameter
        for law in _laws(soil).values()
        for key, parameter in properties_of(*law).items()
    }
    stiffness = {name: value for name in STIFFNESS if (value := getattr(soil, name)) is not None}
    of_flow = {"permeability": soil.permeability, **parameters_of(soil.retention)}
    of_flow = {name: value for name, value in of_flow.items() if isinstance(value, Distribution)}
    return {"unit_weight": soil.unit_weight, **strength, "ru": soil.ru, **stiffness, **of_flow}


def full_name(soil: Soil, name: str) -> str:
    """Return a property's full name, such as "shansep.ratio" for "ratio".

    A name is returned unchanged if it is already a full name, or does not match exactly one
    property.
    """
    names = _given_properties(soil)
    matches = [candidate for candidate in names if candidate.endswith(f".{name}")]
    return matches[0] if name not in names and len(matches) == 1 else name


def correlations_in(soil: Soil) -> dict[Any, float]:
    """Return the soil's correlation coefficients, by the full names of each pair of properties."""
    pairs = {
        tuple(full_name(soil, name) for name in pair): rho for pair, rho in soil.correlation.items()
    }
    if len(pairs) < len(soil.correlation):
        raise InputError("correlation", "a pair of properties is listed twice")
    return pairs


def correlations_among(soil: Soil, names: Iterable[str]) -> dict[Any, float]:
    """Return the soil's correlation coefficients for the pairs whose properties are both among `names`."""
    among = set(names)
    return {pair: rho for pair, rho in correlations_in(soil).items() if among.issuperset(pair)}


def scalars_of(soil: Soil) -> dict[str, Property]:
    """Return the soil's random variables that cannot vary in space, and so count among the actions."""
    candidates = {
        "saturated_unit_weight": soil.saturated_unit_weight,
        "piezometric_rise": soil.piezometric_rise,
        **{
            f"{name}.gradient": distribution.gradient
            for name, distribution in distributions_of(soil).items()
        },
    }
    return {name: value for name, value in candidates.items() if is_random(value)}  # type: ignore[misc]


def distributions_of(soil: Soil) -> dict[str, Distribution]:
    """Return each property's distribution, in the order of u, with the spatial model that applies."""
    distributions = {
        name: as_distribution(name, value) for name, value in _given_properties(soil).items()
    }
    for name, distribution in distributions.items():
        if (
            is_random(distribution)
            and distribution.spatial is None
            and soil.spatial is not None
            and name != "ru"
        ):
            distributions[name] = replace(distribution, spatial=soil.spatial)
    return distributions
