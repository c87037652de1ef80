"""Laws of shear strength."""

import dataclasses
import math
import numbers
from abc import abstractmethod
from collections.abc import Hashable, Mapping
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.fields._distributions import Distribution
from slopejax_kernels.trigonometry import tangent

Limits = tuple[float, float]
NOT_NEGATIVE = (0.0, math.inf)
"""The limits of a property that declares none: a strength or a weight below zero has no meaning."""
_STEEPEST_FRICTION = 89.0
"""Degrees. No soil comes near it; it keeps tan(phi) finite in the tail of a distribution."""


class SliceBase(NamedTuple):
    """The base of a slice, as a `StrengthLaw` sees it. Both are arrays.

    Attributes:
        effective_vertical_stress: The soil's weight and any ponded water, less the pore pressure,
            in kPa or psf, and at least 0. Loads and earthquakes come too fast to count.
        angle: In degrees from the horizontal, positive where the base rises toward the crest.
    """

    effective_vertical_stress: Array
    angle: Array


class StrengthLaw(eqx.Module):
    """A law of shear strength. Subclass it, and give it to a `Soil` as `strength`.

    Declare its parameters as fields. Each that holds a number or a `Distribution` is a property of
    the soil, which may be a random field, correlated with others, and measured.

    Attributes:
        limits: The (least, most) of each property, by name; (0, inf) for one that is left out. A
            sampled value outside them is set to the nearer one, and the result says so.
        reads_base: Set it to False if `shear_strength` does not use its argument. The law is then
            worked out once for all the surfaces, which is faster, and limit analysis can use it.
        frictionless: Set it to True if tan(phi) is always 0.
    """

    limits: ClassVar[Mapping[str, Limits]] = {}
    reads_base: ClassVar[bool] = True
    frictionless: ClassVar[bool] = False

    @abstractmethod
    def shear_strength(self, base: SliceBase) -> tuple[Array, Array]:
        """c and tan(phi) of the line tau = c + sigma' tan(phi), element by element, in `jax.numpy`.

        Args:
            base: Where the strength is wanted. Each property of `self` is an array of its values
                there.

        Returns:
            The cohesion in kPa or psf, and tan(phi). Either may be a plain number.
        """


class MohrCoulomb(StrengthLaw):
    """tau = c + sigma' tan(phi), with phi given in degrees or as its tangent."""

    cohesion: Array
    friction_angle: Array = None
    tan_friction_angle: Array = None

    limits: ClassVar[Mapping[str, Limits]] = {
        "friction_angle": (0.0, _STEEPEST_FRICTION),
        "tan_friction_angle": (0.0, math.tan(math.radians(_STEEPEST_FRICTION))),
    }
    reads_base: ClassVar[bool] = False

    def shear_strength(self, base: SliceBase) -> tuple[Array, Array]:
        if self.tan_friction_angle is not None:
            return self.cohesion, self.tan_friction_angle
        return self.cohesion, tangent(self.friction_angle * (math.pi / 180))


def _fields(law: StrengthLaw) -> dict[str, object]:
    return {field.name: getattr(law, field.name) for field in dataclasses.fields(law)}


def properties_of(law: StrengthLaw) -> dict[str, float | Distribution]:
    """Its fields that hold a number or a distribution, in their order."""

    def is_property(value: object) -> bool:
        is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
        return isinstance(value, Distribution) or (is_number and not isinstance(value, bool))

    return {name: value for name, value in _fields(law).items() if is_property(value)}  # type: ignore[misc]


@dataclasses.dataclass(frozen=True)
class LawForm:
    """A law without the values of its properties. Compiled code depends on this alone."""

    kind: type[StrengthLaw]
    properties: tuple[str, ...]
    constants: tuple[tuple[str, Hashable], ...]

    @classmethod
    def of(cls, law: StrengthLaw) -> "LawForm":
        properties = properties_of(law)
        constants = {name: value for name, value in _fields(law).items() if name not in properties}
        for name, value in constants.items():
            if not isinstance(value, Hashable):
                raise InputError(
                    f"strength.{name}",
                    f"got a {type(value).__name__}; a law's field must be a number, a "
                    "distribution, or a constant such as text or a tuple",
                )
        return cls(type(law), tuple(properties), tuple(constants.items()))

    def limits_of(self, name: str) -> Limits:
        return self.kind.limits.get(name, NOT_NEGATIVE)

    def strength(self, values: Mapping[str, Array], base: SliceBase | None) -> tuple[Array, Array]:
        """c and tan(phi) for the `values` of the properties. A law that needs no `base` gets none."""
        # The user's own checks ran on the law that they gave, and could not run on traced arrays.
        law = object.__new__(self.kind)
        for name, value in (*self.constants, *((name, values[name]) for name in self.properties)):
            object.__setattr__(law, name, value)
        cohesion, tan_phi = law.shear_strength(base or _NO_BASE)
        return jnp.asarray(cohesion), jnp.asarray(tan_phi)


class _NoBase:
    def __getattr__(self, name: str) -> Array:
        raise InputError("strength", f"the law reads base.{name}, so its reads_base must be True")


_NO_BASE: SliceBase = _NoBase()  # type: ignore[assignment]
