"""How much water a soil holds under suction, and how freely it then conducts.

`Retention` is the user's description. `Curve` evaluates it on arrays, for the flow and for the strength
that suction adds.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_number
from slopejax._keys import Choices, Parameter
from slopejax.fields._distributions import Distribution, as_distribution
from slopejax.physics._strength import Limits, StrengthLaw

VAN_GENUCHTEN = "van-genuchten"
EXPONENTIAL = "exponential"
_MODELS = Choices([VAN_GENUCHTEN, EXPONENTIAL])
RETENTION_LIMITS: dict[str, Limits] = {
    "retention.alpha": (1e-4, math.inf),
    "retention.n": (1.01, 15.0),
    "retention.saturated": (0.0, 1.0),
    "retention.residual": (0.0, 1.0),
}
"""The limits of the parameters. Those of alpha and n lie beyond any soil, and keep the curve finite."""
NEAR_SATURATION = 0.01
"""Van Genuchten's curves are straight lines from this alpha times suction head up to saturation. With n
below 2, Mualem's permeability would otherwise rise there with an infinite slope, which no iteration follows.
No head moves by more than this over alpha."""
_DRY = 30.0
"""Beyond this (alpha psi)^n, Mualem's formula loses its digits, and its asymptote is within 0.02%."""
_LARGEST_EXPONENT = 60.0
"""Exponents are held to this, so that single precision does not overflow."""


@dataclass(frozen=True, kw_only=True)
class Retention:
    """A soil's retention curve, and its permeability under suction.

    With the pressure head psi below 0, the effective saturation is Se = (theta - residual) / (saturated -
    residual). By van Genuchten (1980), Se = (1 + |alpha psi|^n)^-m with m = 1 - 1/n, and Mualem's share of
    the saturated permeability is sqrt(Se) (1 - (1 - Se^(1/m))^m)^2. By the exponential law (Gardner 1958),
    both are exp(alpha psi). Each parameter is a number or a distribution.

    Args:
        model: "van-genuchten", the default, or "exponential".
        alpha: Alpha, per m or per ft of head. One per kPa is 9.81 per m, and one per cm is 100 per m.
        n: Van Genuchten's n, above 1. The exponential law has none.
        saturated: The volumetric water content at saturation, up to 1.
        residual: The residual volumetric water content; 0 by default.

    Examples:
        >>> import slopejax as sj
        >>> loam = sj.Retention(alpha=3.6, n=1.56, saturated=0.43, residual=0.078)
    """

    model: Annotated[str, _MODELS] = VAN_GENUCHTEN
    alpha: float | Distribution
    n: float | Distribution | None = None
    saturated: float | Distribution
    residual: float | Distribution = 0.0

    def __post_init__(self) -> None:
        check_choice("model", self.model, _MODELS)
        if self.model == EXPONENTIAL and self.n is not None:
            raise InputError("n", "the exponential law has none; remove it")
        if self.model == VAN_GENUCHTEN and self.n is None:
            raise InputError("n", "is missing; van Genuchten's law needs it")
        means = {}
        for key, value in parameters_of(self).items():
            name = key.removeprefix("retention.")
            means[name] = as_distribution(name, value).mean
            if name in ("saturated", "residual") and 1 < means[name] <= 100:
                raise InputError(name, f"got {means[name]:g}; it is a share, not a percentage")
            check_number(
                name, means[name], least=RETENTION_LIMITS[key][0], most=RETENTION_LIMITS[key][1]
            )
        if means["residual"] >= means["saturated"]:
            raise InputError(
                "residual",
                f"got {means['residual']:g}; it must be below the saturated water content, "
                f"{means['saturated']:g}",
            )


def parameters_of(retention: Retention | None) -> dict[str, Any]:
    """Return the parameters of any retention curve, by their keys in a soil."""
    values = {key: getattr(retention, key.partition(".")[2], None) for key in RETENTION_LIMITS}
    return {key: value for key, value in values.items() if value is not None}


class Wetness(NamedTuple):
    """The effective `saturation` Se, its logarithm, and the share `permeability` of the saturated one."""

    saturation: Array
    log_saturation: Array
    permeability: Array


class Curve(NamedTuple):
    """The shape of a retention curve, as arrays.

    `n` is None for the exponential law. Where soils of both laws meet, `is_exponential` says which holds.
    """

    alpha: Array
    n: Array = None
    is_exponential: Array = None

    def _chosen(self, exponential: Any, van_genuchten: Any) -> Any:
        """Evaluate the function of whichever law holds, or of both."""
        if self.n is None:
            return exponential()
        if self.is_exponential is None:
            return van_genuchten()
        pairs = zip(exponential(), van_genuchten(), strict=True)
        return [jnp.where(self.is_exponential, first, second) for first, second in pairs]

    def at(self, head: Array) -> Wetness:
        """Return the state of the soil at a pressure head."""
        suction = jnp.where(
            head <= 0, -self.alpha * head, 0
        )  # At 0 the slope is that under suction.

        def exponential() -> tuple[Array, ...]:
            exponent = -jnp.minimum(suction, _LARGEST_EXPONENT)
            return jnp.exp(exponent), exponent, jnp.exp(exponent)

        def van_genuchten() -> tuple[Array, ...]:
            m = 1 - 1 / self.n
            x = jnp.maximum(suction, NEAR_SATURATION)
            power = jnp.exp(jnp.minimum(self.n * jnp.log(x), _LARGEST_EXPONENT))
            log_saturation = -m * jnp.log(1 + power)
            saturation = jnp.exp(log_saturation)
            open_share = jnp.where(
                power > _DRY, m / (power + (m + 1) / 2), 1 - power / x * saturation
            )
            permeability = jnp.sqrt(saturation) * open_share**2
            is_near = suction < NEAR_SATURATION
            share = suction * (1 / NEAR_SATURATION)
            return (
                jnp.where(is_near, 1 - share * (1 - saturation), saturation),
                jnp.where(is_near, share * log_saturation, log_saturation),
                jnp.where(is_near, 1 - share * (1 - permeability), permeability),
            )

        return Wetness(*self._chosen(exponential, van_genuchten))

    def head_for(self, saturation: Array) -> Array:
        """Return the pressure head at an effective saturation, which must lie between 0 and 1."""
        log = jnp.log(saturation)

        def van_genuchten() -> tuple[Array]:
            power = jnp.exp(jnp.minimum(-log / (1 - 1 / self.n), _LARGEST_EXPONENT)) - 1
            return (jnp.exp(jnp.log(power) / self.n),)

        return -self._chosen(lambda: (-log,), van_genuchten)[0] / self.alpha

    def power_and_steepness(self) -> tuple[Array, Array]:
        """Return the power of Se that the permeability follows in dry soil, and about the greatest slope
        of the logarithm of that power against the head.
        """
        ones = jnp.ones_like(self.alpha)

        def van_genuchten() -> tuple[Array, Array]:
            m = 1 - 1 / self.n
            return (0.5 + 2 / m) * ones, 0.6 * (2 + m / 2) * self.n * self.alpha

        power, steepness = self._chosen(lambda: (ones, self.alpha), van_genuchten)
        return power, steepness


class EffectiveSaturation(StrengthLaw):
    """Gives Se in the place of a cohesion, for the strength that suction adds.

    As a law, it lets every path of sampling carry the parameters of the soil's `Retention` to the bases.
    """

    alpha: Parameter
    n: Parameter = None

    limits: ClassVar[Mapping[str, Limits]] = {
        name: RETENTION_LIMITS[f"retention.{name}"] for name in ("alpha", "n")
    }
    frictionless: ClassVar[bool] = True
    _key: ClassVar[str] = "retention"

    def shear_strength(self, base: Any) -> tuple[Array, Array]:
        return Curve(self.alpha, self.n).at(base.pressure_head).saturation, 0.0
