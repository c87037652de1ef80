"""Laws of shear strength."""

import dataclasses
import math
import numbers
from abc import abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any, ClassVar, NamedTuple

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
FRICTION_ANGLES = (0.0, _STEEPEST_FRICTION)
"""The limits of any angle of friction, in degrees."""


def tan_of_degrees(angle: Array) -> Array:
    return tangent(angle * (math.pi / 180))


class SliceBase(NamedTuple):
    """The base of a slice, as a `StrengthLaw` sees it. Each is an array.

    Attributes:
        effective_vertical_stress: The soil's weight and any ponded water, less the pore pressure,
            in kPa or psf, and at least 0. Loads, earthquakes and a drawdown come too fast to count.
        angle: In degrees from the horizontal, positive where the base rises toward the crest.
        effective_normal_stress: sigma'n on the base at the solution, in kPa or psf, and above 0. It
            is None unless the law `reads_normal_stress`.
    """

    effective_vertical_stress: Array
    angle: Array
    effective_normal_stress: Array = None


class StrengthLaw(eqx.Module):
    """A law of shear strength. Subclass it, and give it to a `Soil` as `strength`.

    Declare its parameters as fields. Each that holds a number or a `Distribution` is a property of
    the soil, which may be a random field, correlated with others, and measured.

    Attributes:
        limits: The (least, most) of each property, by name; (0, inf) for one that is left out. A
            sampled value outside them is set to the nearer one, and the result says so.
        reads_base: Set it to False if `shear_strength` does not use its argument. The law is then
            worked out once for all the surfaces, which is faster, and limit analysis can use it.
        reads_normal_stress: Set it to True for a curved envelope. Return any line through the
            curve at `base.effective_normal_stress`, such as (tau, 0); its tangent is found by
            autodiff, and the stress by iteration.
        frictionless: Set it to True if tan(phi) is always 0.
    """

    limits: ClassVar[Mapping[str, Limits]] = {}
    reads_base: ClassVar[bool] = True
    reads_normal_stress: ClassVar[bool] = False
    frictionless: ClassVar[bool] = False
    _is_tangent: ClassVar[bool] = False
    """Whether the line that a curved law returns is its tangent already."""
    _key: ClassVar[str] = ""
    """Its table in the problem file, which also starts the names of its properties."""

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
    """tau = c + sigma' tan(phi). A `Soil` takes the same arguments itself; this is for `above_water`.

    Each argument is a number or a distribution.

    Args:
        cohesion: c, in kPa or psf; 0 by default.
        friction_angle: phi in degrees, from 0 to 89. With neither this nor its tangent, phi is 0.
        tan_friction_angle: tan(phi), in place of `friction_angle`.
    """

    cohesion: Array = 0.0
    friction_angle: Array = None
    tan_friction_angle: Array = None

    limits: ClassVar[Mapping[str, Limits]] = {
        "friction_angle": FRICTION_ANGLES,
        "tan_friction_angle": (0.0, math.tan(math.radians(_STEEPEST_FRICTION))),
    }
    reads_base: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if self.friction_angle is not None and self.tan_friction_angle is not None:
            raise InputError("friction_angle", "give it or tan_friction_angle, not both")

    def shear_strength(self, base: SliceBase) -> tuple[Array, Array]:
        if self.tan_friction_angle is not None:
            return self.cohesion, self.tan_friction_angle
        if self.friction_angle is None:
            return self.cohesion, 0.0
        return self.cohesion, tan_of_degrees(self.friction_angle)


def _fields(law: StrengthLaw) -> dict[str, object]:
    return {field.name: getattr(law, field.name) for field in dataclasses.fields(law)}


def _own_properties(law: StrengthLaw) -> dict[str, float | Distribution]:
    def is_property(value: object) -> bool:
        is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
        return isinstance(value, Distribution) or (is_number and not isinstance(value, bool))

    return {name: value for name, value in _fields(law).items() if is_property(value)}  # type: ignore[misc]


def _prefix(law: StrengthLaw, within: str) -> str:
    return "".join(f"{part}." for part in (within, law._key) if part)


def properties_of(law: StrengthLaw, within: str = "") -> dict[str, float | Distribution]:
    """Its fields that hold a number or a distribution, in their order, by their keys in a soil.

    `within` is the soil's key that holds the law, unless that is its main one.
    """
    return {_prefix(law, within) + name: value for name, value in _own_properties(law).items()}


@dataclasses.dataclass(frozen=True)
class LawForm:
    """A law without the values of its properties, whose names all start with `prefix`."""

    kind: type[StrengthLaw]
    properties: tuple[str, ...]
    constants: tuple[tuple[str, Hashable], ...]
    prefix: str

    @classmethod
    def of(cls, law: StrengthLaw, within: str = "") -> "LawForm":
        own = _own_properties(law)
        prefix = _prefix(law, within)
        constants = {name: value for name, value in _fields(law).items() if name not in own}
        for name, value in constants.items():
            # Ours have no constants but None, so anything else is a mistaken number.
            if not isinstance(value, Hashable) or (law._key and value is not None):
                others = "" if law._key else ", or a constant such as text or a tuple"
                raise InputError(
                    (prefix or "strength.") + name,
                    f"got a {type(value).__name__}; a law's field must be a number, a "
                    f"distribution{others}",
                )
        return cls(type(law), tuple(properties_of(law, within)), tuple(constants.items()), prefix)

    def limits_of(self, name: str) -> Limits:
        return self.kind.limits.get(name.removeprefix(self.prefix), NOT_NEGATIVE)

    def strength(self, values: Mapping[str, Array], base: Any) -> tuple[Array, Array]:
        """c and tan(phi) for the `values` of the properties. A law that needs no `base` gets None."""
        # The user's own checks ran on the law that they gave, and could not run on traced arrays.
        law = object.__new__(self.kind)
        own = ((name.removeprefix(self.prefix), values[name]) for name in self.properties)
        for name, value in (*self.constants, *own):
            object.__setattr__(law, name, value)
        cohesion, tan_phi = law.shear_strength(base or _NO_BASE)
        return jnp.asarray(cohesion), jnp.asarray(tan_phi)


class _NoBase:
    def __getattr__(self, name: str) -> Array:
        raise InputError("strength", f"the law reads base.{name}, so its reads_base must be True")


_NO_BASE: SliceBase = _NoBase()  # type: ignore[assignment]
