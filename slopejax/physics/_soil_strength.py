"""The whole strength of a soil: its main law, and the changes from bedding, suction and dryness.

Whatever the laws, the result on the base of a slice is a straight `Line`, tau = c + sigma'
tan(phi). `StrengthForm` finds that line for one soil, and `BaseLaws` for bases that lie in several
soils.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from slopejax._arrays import Array, trailing
from slopejax._errors import InputError, check_flag, check_number
from slopejax._keys import Parameter
from slopejax.fields._distributions import Distribution
from slopejax.physics._strength import (
    FRICTION_ANGLES,
    LawForm,
    Limits,
    MohrCoulomb,
    SliceBase,
    StrengthLaw,
    tan_of_degrees,
)

Line = tuple[Array, Array]
"""A straight envelope of strength, as c and tan(phi)."""
LEAST_STRESS = 1e-9
"""The floor on an effective stress, because a power has no derivative at exactly zero. It is far
below any stress that matters, in kPa or in psf."""


class History(NamedTuple):
    """The effective vertical stresses that some points have had.

    `initial` is that in the first stage in which their soil was present, without any loads. `greatest` is
    the greatest in any earlier stage, with its loads.
    """

    initial: Array
    greatest: Array


class BaseState(NamedTuple):
    """Everything that a soil's strength may read about some bases, except their normal stress.

    Attributes:
        effective_vertical_stress: The stress of the same name in `SliceBase`.
        angle: The angle of the same name in `SliceBase`.
        inclination: The base's direction, in degrees anticlockwise from the section's +x.
        suction: The negative pore pressure above the water, as a positive number. It is 0 below it.
        wet_share: The share of each base that lies below the water.
        history: The earlier stresses, if the slope has stages or loads that consolidate.
        intact_share: The share of its strength that each base keeps, if uplift may take it.
        pressure_head: The pressure head, which is negative above the water.
    """

    effective_vertical_stress: Array
    angle: Array
    inclination: Array
    suction: Array
    wet_share: Array
    history: History | None = None
    intact_share: Array = None
    pressure_head: Array = None


@dataclass(frozen=True)
class Bedding:
    """A direction in which the ground has another strength, as along bedding or a set of joints.

    Args:
        dip: The planes' angle in the section, in degrees anticlockwise from +x, from -180 to 180.
        tolerance: A base within this many degrees of `dip` has this strength. It is above 0 and
            at most 90.
        cohesion: c along the planes, in kPa or psf; 0 by default. A number or a distribution.
        friction_angle: phi along them, in degrees; 0 by default. A number or a distribution.
    """

    dip: float
    tolerance: float
    cohesion: float | Distribution = 0.0
    friction_angle: float | Distribution = 0.0

    def __post_init__(self) -> None:
        check_number("dip", self.dip, least=-180, most=180)
        check_number("tolerance", self.tolerance, above=0, most=90)


class Suction(StrengthLaw):
    """The strength that suction adds above the water.

    With an `angle` it is min(suction, maximum) tan(phi_b) (Fredlund et al. 1978). With
    `effective_saturation` it is min(suction, maximum) Se tan(phi) (Vanapalli et al. 1996). The suction is
    the negative pressure that the soil's water gives there.

    Args:
        angle: phi_b, in degrees. A number or a distribution.
        maximum: The most suction that counts, in kPa or psf. A number or a distribution. By default there
            is no limit.
        effective_saturation: Set this to True, in place of `angle`, to take Se from the soil's `retention`.
    """

    angle: Parameter = None
    maximum: Parameter = None
    effective_saturation: bool = eqx.field(default=False, static=True, kw_only=True)

    limits: ClassVar[Mapping[str, Limits]] = {"angle": FRICTION_ANGLES}
    frictionless: ClassVar[bool] = True
    _key: ClassVar[str] = "suction"

    def __check_init__(self) -> None:
        if check_flag("effective_saturation", self.effective_saturation) == (
            self.angle is not None
        ):
            raise InputError("angle", "give one of angle and effective_saturation = true")

    def shear_strength(self, base: Any) -> Line:
        """Return the cohesion that suction adds or, without an `angle`, the suction that counts.

        Args:
            base: The state of some bases, of which their suction is read.
        """
        suction = base.suction if self.maximum is None else jnp.minimum(base.suction, self.maximum)
        return suction if self.angle is None else suction * tan_of_degrees(self.angle), 0.0


def _tangent(law: LawForm, values: Mapping[str, Array], base: BaseState, normal: Array) -> Line:
    """Return a law's line on some bases. That of a curved law is its tangent at the `normal` stress."""

    def line(normal: Array) -> Line:
        return law.strength(values, SliceBase(base.effective_vertical_stress, base.angle, normal))

    if not law.kind.reads_normal_stress:
        return law.strength(values, base) if law.kind._reads_history else line(None)
    if law.kind._is_tangent:
        return line(normal)

    def strength(normal: Array) -> Array:
        cohesion, tan_phi = line(normal)
        return cohesion + normal * tan_phi

    value, slope = jax.jvp(strength, (normal,), (jnp.ones_like(normal),))
    return value - slope * normal, slope


def _blended(share: Array, first: Line, second: Line) -> Line:
    """Return the weighted mean of two lines, in which the `first` has the weight `share`."""
    cohesion, tan_phi = (share * a + (1 - share) * b for a, b in zip(first, second, strict=True))
    return cohesion, tan_phi


@dataclass(frozen=True)
class StrengthForm:
    """A soil's laws without the values of their properties. Compiled code depends on this alone.

    Attributes:
        main: The soil's main law.
        above_water: The law that replaces it above the water, if any.
        bedding: The law along the bedding, if any.
        suction: The law of the strength that suction adds, if any.
        saturation: The law that gives Se, if that strength depends on it.
        undrained: The undrained envelope for a rapid drawdown, if any.
        planes: The dip and the tolerance of the bedding, in degrees.
        can_be_lifted: Whether uplift may take the soil's strength.
    """

    main: LawForm
    above_water: LawForm | None = None
    bedding: LawForm | None = None
    suction: LawForm | None = None
    undrained: LawForm | None = None
    planes: tuple[float, float] = (0.0, 0.0)
    can_be_lifted: bool = False
    saturation: LawForm | None = None

    def _parts(self) -> Iterator[LawForm]:
        """Return the laws that the soil has, the main one first."""
        laws = (
            self.main,
            self.above_water,
            self.bedding,
            self.suction,
            self.undrained,
            self.saturation,
        )
        return (law for law in laws if law is not None)

    @property
    def properties(self) -> tuple[str, ...]:
        """The names of the properties of all the laws."""
        return tuple(name for law in self._parts() for name in law.properties)

    @property
    def reads_base(self) -> bool:
        """Whether the strength must be worked out for each base, rather than once for each place."""
        return self != StrengthForm(self.main) or self.main.kind.reads_base or self.is_curved

    @property
    def is_curved(self) -> bool:
        """Whether any of the laws depends on the normal stress."""
        return any(law.kind.reads_normal_stress for law in self._parts())

    @property
    def is_mohr_coulomb(self) -> bool:
        """Whether the soil has the Mohr-Coulomb law and no other."""
        return self.main.kind is MohrCoulomb and not self.reads_base

    @property
    def frictionless(self) -> bool:
        """Whether every law declares that its tan(phi) is always 0."""
        return all(law.kind.frictionless for law in self._parts())

    def limits_of(self, name: str) -> Limits:
        """Return the least and the greatest value that a property may take."""
        return next(law for law in self._parts() if name in law.properties).limits_of(name)

    def line(self, values: Mapping[str, Array], base: BaseState, normal: Array) -> Line:
        """Return c and tan(phi) on bases under the effective `normal` stress.

        `values` has the soil's properties on those bases, by name.
        """
        strength = _tangent(self.main, values, base, normal)
        if self.above_water is not None:
            dry = _tangent(self.above_water, values, base, normal)
            strength = _blended(base.wet_share, strength, dry)
        if self.bedding is not None:
            dip, tolerance = self.planes
            is_along = jnp.abs((base.inclination - dip + 90) % 180 - 90) <= tolerance
            strength = chosen(is_along, self.bedding.strength(values, None), strength)
        if self.suction is not None:
            added = self.suction.strength(values, base)[0]
            if self.saturation is not None:
                added = added * self.saturation.strength(values, base)[0] * strength[1]
            strength = strength[0] + added, strength[1]
        if self.can_be_lifted:
            strength = base.intact_share * strength[0], base.intact_share * strength[1]
        return strength


def chosen(is_first: Array, first: Line, second: Line) -> Line:
    """Return the `first` line where `is_first` is true, and the `second` elsewhere."""
    return jnp.where(is_first, first[0], second[0]), jnp.where(is_first, first[1], second[1])


class BaseLaws(eqx.Module):
    """The strength of some bases, as far as it is known before their stresses are.

    Attributes:
        known: The line of each base whose soil has a strength that does not depend on the base.
        values: For each other soil, by its index, the values of its properties on every base.
        soil: The index of the soil in which each base lies.
        forms: The laws of each soil.
    """

    known: Line
    values: dict[int, dict[str, Array]]
    soil: Array
    forms: tuple[StrengthForm, ...] = eqx.field(static=True)

    def _is_in(self, soil: int) -> Array:
        """Return which bases lie in a soil, shaped to broadcast against the samples."""
        return trailing(self.soil == soil, jnp.ndim(self.known[0]) - jnp.ndim(self.soil))

    def line(self, base: BaseState, normal: Array) -> Line:
        """Return c and tan(phi) on each base under the effective `normal` stress."""
        strength = self.known
        for soil, values in self.values.items():
            strength = chosen(
                self._is_in(soil), self.forms[soil].line(values, base, normal), strength
            )
        return strength

    def undrained_envelope(self) -> tuple[Array, Line]:
        """Return which bases have an undrained envelope for a drawdown, and its line on those bases."""
        has_envelope: Array = False
        envelope: Line = 0.0, 0.0
        for soil, values in self.values.items():
            if (law := self.forms[soil].undrained) is not None:
                has_envelope |= self._is_in(soil)
                envelope = chosen(self._is_in(soil), law.strength(values, None), envelope)
        return has_envelope, envelope
