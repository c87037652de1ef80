"""What a method of slices must give, and what follows from that."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, take
from slopejax.physics._forces import Forces
from slopejax.physics._pore_pressure import SoilColumn, total_uplift
from slopejax.physics._strength import SliceBase
from slopejax.site._section import Section
from slopejax.site._site import Realisation, Site, SoilState
from slopejax.stability._method import StabilityMethod
from slopejax.stability.slices._effects import MATERIAL, held_m, worded
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.roots import reduction_factor
from slopejax_kernels.sweep import at_least, over_slices

_UNDRIVEN = 1e-9
"""A driving sum below this is nothing, and must not be divided by."""
_LEAST_STRESS = 1e-9
"""Far below any stress that matters, in kPa or in psf."""
_USUAL_GUARD = 0.2
"""The limit on m when a warning is sized, as Bishop's by default, so that no steep toe rules it."""


class Loaded(eqx.Module):
    """One surface in one realisation: its slices, their forces, and their strength."""

    slices: Slices
    forces: Forces
    cohesion: Array
    tan_phi: Array

    def shaken(self, kh: Array) -> "Loaded":
        """Under a further horizontal acceleration."""
        push = kh * self.forces.weight
        return replace(
            self, forces=self.forces.plus(horizontal=push, moment=-push * self.slices.weight_height)
        )


def slice_forces(
    section: Section, slices: Slices, overburden_ratio: Array, ru: Array, actions: dict[str, Array]
) -> Forces:
    """From every source, in one realisation or in a tile."""
    column = SoilColumn(slices.width, slices.weight * overburden_ratio, slices.head, {"ru": ru})
    forces = Forces.of_soil(column.weight, total_uplift(section.pore_pressures, column, actions))
    for source in section.force_sources:
        forces = source.added_to(forces, slices, column, actions)
    return forces


def _base_of(slices: Slices, forces: Forces) -> SliceBase:
    filled = slices.width > 0
    stress = (forces.weight + forces.ponded - forces.uplift) / jnp.where(filled, slices.width, 1)
    # A law such as a power has no derivative at a stress of exactly zero.
    stress = jnp.maximum(stress, _LEAST_STRESS)
    return SliceBase(stress, jnp.degrees(jnp.arctan2(slices.sin, slices.cos)))


def load(site: Site, slices: Slices, soil: SoilState, actions: dict[str, Array]) -> Loaded:
    forces = slice_forces(site.section, slices, soil.overburden_ratio, soil.ru, actions)
    if not site.deferred_laws:
        return Loaded(slices, forces, soil.cohesion, soil.tan_phi)
    return Loaded(slices, forces, *site.strength(soil, slices.soil, _base_of(slices, forces)))


def load_in(site: Site, slices: Slices, state: Realisation, smooth: bool) -> Loaded:
    soil = site.state_at(state, slices.x, slices.y, slices.soil, smooth)
    return load(site, slices, soil, state.actions)


def load_at(site: Site, slices: Slices, u: Array, smooth: bool = False) -> Loaded:
    """One sliced surface in one realisation, with properties read at the middle of each base."""
    return load_in(site, slices, site.realise(u), smooth)


def load_tile(site: Site, slices: Slices, soil: SoilState, actions: dict[str, Array]) -> Loaded:
    """One surface in a tile of realisations, for a `SummedMethod`: arrays are (slices, samples)."""
    return load(site, take(slices, (..., None)), soil, take(actions, None))


def surplus(resisting: Array, driving: Array) -> Array:
    """resisting / driving - 1; large and positive if nothing drives the mass."""
    return (resisting - driving) / jnp.maximum(jnp.abs(driving), _UNDRIVEN)


def effective_normal(loaded: Loaded, thrust: Array, shear: Array) -> Array:
    """The force on each base, given the rise in interslice thrust and shear across its slice."""
    slices, forces = loaded.slices, loaded.forces
    total = (forces.vertical + shear) * slices.cos - (forces.horizontal + thrust) * slices.sin
    return total - (forces.vertical - forces.effective) / slices.cos


def along_bases(slices: Slices, forces: Forces) -> tuple[Array, Array, Array]:
    """What a unit of c and of tan(phi) resist along each base, and the force that drives them all."""
    driving = forces.vertical * slices.sin + (forces.horizontal + forces.buoyancy) * slices.cos
    return slices.length, forces.effective * slices.cos, over_slices(driving)


def rough_factor(loaded: Loaded) -> tuple[Array, Array]:
    """F from forces along each base, to start an iteration, and the driving force."""
    forces = loaded.forces
    length, normal, driving = along_bases(loaded.slices, forces)
    resisting = (loaded.cohesion * length + normal * loaded.tan_phi).sum()
    driven = driving > 1e-6 * forces.weight.sum()
    return jnp.where(driven, resisting / jnp.where(driven, driving, 1), jnp.inf), driving


class SliceMethod(StabilityMethod):
    """Equilibrium of the slices of one surface. A `_rigorous` method satisfies all of it."""

    _rigorous: ClassVar[bool] = False
    _moments_only: ClassVar[bool] = False
    _guarded: ClassVar[bool] = False
    """Whether it holds m at a lower limit, whose effect a result should report."""
    _judges_shapes: ClassVar[bool] = False
    """Whether its F stays sound on whatever shape a free search finds."""
    _no_solution: ClassVar[str] = "the method has no solution"

    @property
    def _guide(self) -> "SliceMethod":
        """A method with an explicit margin that ranks surfaces as this one does."""
        return self

    def _solution(self, loaded: Loaded, factor: Array) -> tuple[Array, dict[str, Array]]:
        """The effective normal force on each base at F, and the method's further JSON keys."""
        raise NotImplementedError

    @abstractmethod
    def _margin(self, loaded: Loaded, reduction: Array) -> Array:
        """Negative if the surface fails with c and tan(phi) divided by `reduction`.

        So its sign says whether F < reduction, with no iteration on F.
        """

    def _factor(self, loaded: Loaded) -> Array:
        """F: inf if nothing drives the mass, NaN if the method has no solution."""
        start = jnp.ones((), loaded.slices.width.dtype)
        return reduction_factor(lambda reduction: self._margin(loaded, reduction), start)

    def _cautions(self, loaded: Loaded, factor: float, is_circle: bool) -> Iterator[str]:
        """Warnings about the critical surface that could move F by 1% or more, from NumPy arrays."""
        slices, forces, tan_phi = loaded.slices, loaded.forces, loaded.tan_phi
        net = forces.vertical - forces.uplift
        if not (0 < factor < np.inf and (net * tan_phi < 0).any()):
            return

        def resisting(effective: Array) -> float:
            """Bishop's sum stands for any method's, as only its relative change is wanted."""
            m = held_m(slices.sin, slices.cos, tan_phi / factor, _USUAL_GUARD)
            return ((loaded.cohesion * slices.width + effective * tan_phi) / m).sum()

        kept = resisting(np.maximum(net, 0))
        change = max(resisting(net) / kept - 1, -1) if kept > 0 else -1
        if change <= -MATERIAL:
            yield (
                "Pore pressure exceeds the overburden on part of the critical surface; friction "
                f"there is taken as zero. F would be {worded(change)} if the excess took "
                "strength away."
            )


def margin_at_full_strength(method: SliceMethod, loaded: Loaded) -> Array:
    return method._margin(loaded, 1.0)


class SummedMethod(SliceMethod):
    """A method whose margin comes from sums over slices, which the tuned path can unroll.

    The plain path and the tuned path call the same three functions. Slices lie on the first axis
    of their arguments, and a tile's samples on the second, if there is one.
    """

    @abstractmethod
    def _coefficients(self, slices: Slices, forces: Forces) -> tuple[Any, Any]:
        """All that does not depend on strength: arrays for each slice, and for the surface."""

    @abstractmethod
    def _terms(self, of_slice: Any, cohesion: Array, tan_phi: Array) -> Any:
        """A slice's part of each sum, element by element, at reduced strength."""

    @abstractmethod
    def _balance(self, of_surface: Any, sums: Any) -> Array:
        """The margin."""

    def _unguarded(self, of_slices: Any, guard_off: Array) -> Any:
        """The coefficients of a `_guarded` method, without its guard if `guard_off`."""
        return of_slices

    def _sums(self, loaded: Loaded, reduction: Array) -> tuple[Any, Any]:
        of_slices, of_surface = self._coefficients(loaded.slices, loaded.forces)
        terms = self._terms(of_slices, loaded.cohesion / reduction, loaded.tan_phi / reduction)
        return of_surface, jax.tree.map(over_slices, terms)

    def _margin(self, loaded: Loaded, reduction: Array) -> Array:
        return self._balance(*self._sums(loaded, reduction))


class BishopForm(SummedMethod):
    """Resistance over driving, where a slice resists by (a c + b tan(phi)) / max(1 + t tan(phi), floor).

    Of a slice's coefficients (a, b, t, floor), b alone changes with the forces: by a / width times
    the change in the effective force. The driving sum is linear in the forces.
    """

    def _terms(self, of_slice: Any, cohesion: Array, tan_phi: Array) -> Array:
        width, effective, tan, floor = of_slice
        return (width * cohesion + effective * tan_phi) / at_least(1 + tan * tan_phi, floor)

    def _balance(self, of_surface: Array, sums: Array) -> Array:
        return surplus(sums, of_surface)
