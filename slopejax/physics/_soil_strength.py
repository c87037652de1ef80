"""The whole strength of a soil: its law, and what amends that along bedding, in suction or above water."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from slopejax._arrays import Array, trailing
from slopejax._errors import check_number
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
"""c and tan(phi)."""
LEAST_STRESS = 1e-9
"""Far below any stress that matters, in kPa or in psf. A power has no derivative at exactly zero."""


class BaseState(NamedTuple):
    """All that a soil's strength may read of some bases. The first two are those of `SliceBase`.

    `inclination` is in degrees anticlockwise from the section's +x. `suction` is the water's, and 0
    below it. `wet_share` is the share of each base that lies below the water.
    """

    effective_vertical_stress: Array
    angle: Array
    inclination: Array
    suction: Array
    wet_share: Array


@dataclass(frozen=True)
class Bedding:
    """A direction in which the ground has another strength, as along bedding or a set of joints.

    Args:
        dip: Of the planes in the section, in degrees anticlockwise from +x, from -180 to 180.
        tolerance: A base within so many degrees of `dip` has this strength; above 0 and up to 90.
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
    """Strength that suction adds above the water: min(suction, maximum) tan(phi_b) (Fredlund et al. 1978).

    The suction is the negative pressure that the soil's water gives there. Each argument is a number
    or a distribution.

    Args:
        angle: phi_b, in degrees.
        maximum: The most suction that counts, in kPa or psf. By default there is no limit.
    """

    angle: Any
    maximum: Any = None

    limits: ClassVar[Mapping[str, Limits]] = {"angle": FRICTION_ANGLES}
    frictionless: ClassVar[bool] = True
    _key: ClassVar[str] = "suction"

    def shear_strength(self, base: Any) -> Line:
        held = base.suction if self.maximum is None else jnp.minimum(base.suction, self.maximum)
        return held * tan_of_degrees(self.angle), 0.0


def _tangent(law: LawForm, values: Mapping[str, Array], base: BaseState, normal: Array) -> Line:
    """The law as a line; one that reads the normal stress, as its tangent there."""

    def line(normal: Array) -> Line:
        return law.strength(values, SliceBase(base.effective_vertical_stress, base.angle, normal))

    if not law.kind.reads_normal_stress:
        return line(None)
    if law.kind._is_tangent:
        return line(normal)

    def strength(normal: Array) -> Array:
        cohesion, tan_phi = line(normal)
        return cohesion + normal * tan_phi

    value, slope = jax.jvp(strength, (normal,), (jnp.ones_like(normal),))
    return value - slope * normal, slope


def _blended(share: Array, first: Line, second: Line) -> Line:
    cohesion, tan_phi = (share * a + (1 - share) * b for a, b in zip(first, second, strict=True))
    return cohesion, tan_phi


@dataclass(frozen=True)
class StrengthForm:
    """A soil's laws without the values of their properties. Compiled code depends on this alone.

    `planes` holds the dip and the tolerance of the `bedding`.
    """

    main: LawForm
    above_water: LawForm | None = None
    bedding: LawForm | None = None
    suction: LawForm | None = None
    undrained: LawForm | None = None
    planes: tuple[float, float] = (0.0, 0.0)

    def _parts(self) -> Iterator[LawForm]:
        parts = self.main, self.above_water, self.bedding, self.suction, self.undrained
        return (part for part in parts if part is not None)

    @property
    def properties(self) -> tuple[str, ...]:
        return tuple(name for part in self._parts() for name in part.properties)

    @property
    def reads_base(self) -> bool:
        """Whether it must be worked out for each base, and not once for each place."""
        return self != StrengthForm(self.main) or self.main.kind.reads_base or self.is_curved

    @property
    def is_curved(self) -> bool:
        return any(part.kind.reads_normal_stress for part in self._parts())

    @property
    def is_mohr_coulomb(self) -> bool:
        return self.main.kind is MohrCoulomb and not self.reads_base

    @property
    def frictionless(self) -> bool:
        return all(part.kind.frictionless for part in self._parts())

    def limits_of(self, name: str) -> Limits:
        return next(part for part in self._parts() if name in part.properties).limits_of(name)

    def line(self, values: Mapping[str, Array], base: BaseState, normal: Array) -> Line:
        """c and tan(phi) on bases under the effective `normal` stress."""
        found = _tangent(self.main, values, base, normal)
        if self.above_water is not None:
            dry = _tangent(self.above_water, values, base, normal)
            found = _blended(base.wet_share, found, dry)
        if self.bedding is not None:
            dip, tolerance = self.planes
            is_along = jnp.abs((base.inclination - dip + 90) % 180 - 90) <= tolerance
            found = chosen(is_along, self.bedding.strength(values, None), found)
        if self.suction is not None:
            found = found[0] + self.suction.strength(values, base)[0], found[1]
        return found


def chosen(is_first: Array, first: Line, second: Line) -> Line:
    return jnp.where(is_first, first[0], second[0]), jnp.where(is_first, first[1], second[1])


class BaseLaws(eqx.Module):
    """The strength of some bases, as far as it is known before their stresses are.

    `known` holds the lines of the soils that read nothing. For each of the others, `values` has its
    properties on every base, and `forms` its laws. `soil` is the number of each base's own soil.
    """

    known: Line
    values: dict[int, dict[str, Array]]
    soil: Array
    forms: tuple[StrengthForm, ...] = eqx.field(static=True)

    def _is_in(self, soil: int) -> Array:
        return trailing(self.soil == soil, jnp.ndim(self.known[0]) - jnp.ndim(self.soil))

    def line(self, base: BaseState, normal: Array) -> Line:
        found = self.known
        for soil, values in self.values.items():
            found = chosen(self._is_in(soil), self.forms[soil].line(values, base, normal), found)
        return found

    def undrained_envelope(self) -> tuple[Array, Line]:
        """Which bases have one, and its line there."""
        has_one: Array = False
        found: Line = 0.0, 0.0
        for soil, values in self.values.items():
            if (law := self.forms[soil].undrained) is not None:
                has_one |= self._is_in(soil)
                found = chosen(self._is_in(soil), law.strength(values, None), found)
        return has_one, found
