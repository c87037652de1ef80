"""The interface of a law of shear strength, and the Mohr-Coulomb law.

A user's `StrengthLaw` holds numbers and distributions. `LawForm` is the same law without them, so
that compiled code can evaluate it on arrays of sampled values. `_laws` has the other built-in laws.
"""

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
from slopejax._keys import Parameter
from slopejax.fields._distributions import Distribution
from slopejax_kernels.trigonometry import tangent

Limits = tuple[float, float]
"""The least and the greatest value that a property may take."""
NOT_NEGATIVE = (0.0, math.inf)
"""The limits of a property that declares none: a strength or a weight below zero has no meaning."""
_STEEPEST_FRICTION = 89.0
"""The greatest angle of friction, in degrees. No soil comes near it, but it keeps tan(phi) finite
in the tail of a distribution."""
FRICTION_ANGLES = (0.0, _STEEPEST_FRICTION)
"""The limits of any angle of friction, in degrees."""


def tan_of_degrees(angle: Array) -> Array:
    """Return the tangent of an angle in degrees, which must lie between -90 and 90."""
    return tangent(angle * (math.pi / 180))


class SliceBase(NamedTuple):
    """The base of a slice, as a `StrengthLaw` sees it. Each attribute is an array.

    Attributes:
        effective_vertical_stress: The soil's weight and any ponded water, less the pore pressure,
            in kPa or psf, and at least 0. Earthquakes and a drawdown come too fast to count, and so
            do loads that have no degree of consolidation.
        angle: The base's angle in degrees from the horizontal, positive where it rises toward the
            crest.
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
    _reads_history: ClassVar[bool] = False
    """Whether the law is given all that is known of a base, with its earlier stresses."""
    _key: ClassVar[str] = ""
    """The name of the law's table in the problem file, which also starts the names of its
    properties."""

    @abstractmethod
    def shear_strength(self, base: SliceBase) -> tuple[Array, Array]:
        """Return c and tan(phi) of the line tau = c + sigma' tan(phi).

        Write it with `jax.numpy`, so that it works element by element.

        Args:
            base: Where the strength is wanted. Each property of `self` is an array of its values
                there.

        Returns:
            The cohesion in kPa or psf, and tan(phi). Either may be a plain number.
        """


class MohrCoulomb(StrengthLaw):
    """The Mohr-Coulomb law, tau = c + sigma' tan(phi).

    A `Soil` takes the same arguments itself, so this class is needed only for `above_water`. Each
    argument is a number or a distribution.

    Args:
        cohesion: c, in kPa or psf; 0 by default.
        friction_angle: phi in degrees, from 0 to 89. With neither this nor its tangent, phi is 0.
        tan_friction_angle: tan(phi), in place of `friction_angle`.
    """

    cohesion: Parameter = 0.0
    friction_angle: Parameter = None
    tan_friction_angle: Parameter = None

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
    """Return the law's fields that hold a number or a distribution, by their names in the law."""

    def is_property(value: object) -> bool:
        is_number = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
        return isinstance(value, Distribution) or (is_number and not isinstance(value, bool))

    return {name: value for name, value in _fields(law).items() if is_property(value)}  # type: ignore[misc]


def _prefix(law: StrengthLaw, within: str) -> str:
    """Return the start of the keys of a law's properties in a soil, such as "above_water.shansep."."""
    return "".join(f"{part}." for part in (within, law._key) if part)


def properties_of(law: StrengthLaw, within: str = "") -> dict[str, float | Distribution]:
    """Return the law's fields that hold a number or a distribution, in order, by their keys in a soil.

    `within` is the soil's key that holds the law. It is empty for the soil's main law.
    """
    return {_prefix(law, within) + name: value for name, value in _own_properties(law).items()}


@dataclasses.dataclass(frozen=True)
class LawForm:
    """A law without the values of its properties.

    Attributes:
        kind: The law's class.
        properties: The keys of its properties in a soil.
        constants: The name and the value of each of its other fields.
        prefix: The text with which all the keys of its properties start.
    """

    kind: type[StrengthLaw]
    properties: tuple[str, ...]
    constants: tuple[tuple[str, Hashable], ...]
    prefix: str

    @classmethod
    def of(cls, law: StrengthLaw, within: str = "") -> "LawForm":
        """Return the form of a law that a soil holds under the key `within`, as in `properties_of`."""
        properties = _own_properties(law)
        prefix = _prefix(law, within)
        constants = {name: value for name, value in _fields(law).items() if name not in properties}
        for name, value in constants.items():
            # A built-in law has few constants but None, so any other was meant to be a number.
            is_misplaced = (
                law._key and value is not None and name not in ("points", "effective_saturation")
            )
            if not isinstance(value, Hashable) or is_misplaced:
                others = "" if law._key else ", or a constant such as text or a tuple"
                raise InputError(
                    (prefix or "strength.") + name,
                    f"got a {type(value).__name__}; a law's field must be a number, a "
                    f"distribution{others}",
                )
        return cls(type(law), tuple(properties_of(law, within)), tuple(constants.items()), prefix)

    def limits_of(self, name: str) -> Limits:
        """Return the least and the greatest value of the property with the key `name`."""
        return self.kind.limits.get(name.removeprefix(self.prefix), NOT_NEGATIVE)

    def strength(self, values: Mapping[str, Array], base: Any) -> tuple[Array, Array]:
        """Return c and tan(phi) for the `values` of the properties.

        Pass None as the `base` of a law that does not read it.
        """
        # Skip `__init__`. Its checks ran on the law that the user gave, and cannot take traced arrays.
        law = object.__new__(self.kind)
        properties = ((name.removeprefix(self.prefix), values[name]) for name in self.properties)
        for name, value in (*self.constants, *properties):
            object.__setattr__(law, name, value)
        cohesion, tan_phi = law.shear_strength(base or _NO_BASE)
        return jnp.asarray(cohesion), jnp.asarray(tan_phi)


class _NoBase:
    """A stand-in for the base, which raises an InputError if a law reads it without declaring so."""

    def __getattr__(self, name: str) -> Array:
        raise InputError("strength", f"the law reads base.{name}, so its reads_base must be True")


_NO_BASE: SliceBase = _NoBase()  # type: ignore[assignment]
