"""What a method of slices must give, and what follows from that."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax.physics._forces import Forces
from slopejax.stability._method import SLICES, MethodKind, StabilityMethod
from slopejax.stability.slices._effects import MATERIAL, held_m, worded
from slopejax.stability.slices._loaded import Loaded, along_bases
from slopejax.stability.slices._settling import settled, settling
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.roots import reduction_factor
from slopejax_kernels.sweep import at_least, over_slices

_UNDRIVEN = 1e-9
"""A driving sum below this is nothing, and must not be divided by."""
_USUAL_GUARD = 0.2
"""The limit on m when a warning is sized, as Bishop's by default, so that no steep toe rules it."""


def surplus(resisting: Array, driving: Array) -> Array:
    """resisting / driving - 1; large and positive if nothing drives the mass."""
    return (resisting - driving) / jnp.maximum(jnp.abs(driving), _UNDRIVEN)


def effective_normal(loaded: Loaded, thrust: Array, shear: Array) -> Array:
    """The force on each base, given the rise in interslice thrust and shear across its slice."""
    slices = loaded.slices
    forces = loaded.forces
    total = (forces.vertical + shear) * slices.cos - (forces.horizontal + thrust) * slices.sin
    return total - (forces.vertical - forces.effective) / slices.cos


def rough_factor(loaded: Loaded) -> tuple[Array, Array]:
    """F from forces along each base, to start an iteration, and the driving force."""
    forces = loaded.forces
    length, normal, driving = along_bases(loaded.slices, forces)
    resisting = (loaded.cohesion * length + normal * loaded.tan_phi).sum()
    if loaded.passive is not None:
        resisting += driving - along_bases(loaded.slices, loaded.forces_at(1.0))[2]
    driven = driving > 1e-6 * forces.weight.sum()
    return jnp.where(driven, resisting / jnp.where(driven, driving, 1), jnp.inf), driving


class SliceMethod(StabilityMethod):
    """Equilibrium of the slices of one surface. A `_rigorous` method satisfies all of it."""

    _kind: ClassVar[MethodKind] = SLICES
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

        So its sign says whether F < reduction, with no iteration on F. It takes the surface's
        lines of strength as they are, though any that are pending are only estimates.
        """

    def _exact_margin(self, loaded: Loaded, reduction: Array) -> Array:
        return self._margin(settled(self, loaded), reduction)

    def _factor(self, loaded: Loaded) -> Array:
        """F: inf if nothing drives the mass, NaN if the method has no solution."""
        return self._root(loaded) if loaded.pending is None else settling(self, loaded)[0]

    def _root(self, loaded: Loaded) -> Array:
        """F on the surface's lines of strength as they are."""
        start = jnp.ones((), loaded.slices.width.dtype)
        return reduction_factor(lambda reduction: self._margin(loaded, reduction), start)

    def _cautions(self, loaded: Loaded, factor: float, is_circle: bool) -> Iterator[str]:
        """Warnings about the critical surface that could move F by 1% or more, from NumPy arrays."""
        slices = loaded.slices
        forces = loaded.forces
        tan_phi = loaded.tan_phi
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

    def _sums(self, loaded: Loaded, reduction: Array, guard_off: Array = None) -> tuple[Any, Any]:
        of_slices, of_surface = self._coefficients(loaded.slices, loaded.forces_at(reduction))
        of_slices = of_slices if guard_off is None else self._unguarded(of_slices, guard_off)
        terms = self._terms(of_slices, loaded.cohesion / reduction, loaded.tan_phi / reduction)
        return of_surface, jax.tree.map(over_slices, terms)

    def _margin(self, loaded: Loaded, reduction: Array, guard_off: Array = None) -> Array:
        return self._balance(*self._sums(loaded, reduction, guard_off))


class RatioForm(SummedMethod):
    """Resistance over driving, in which passive supports count as resistance."""

    def _balance(self, of_surface: Array, sums: Array) -> Array:
        return surplus(sums, of_surface)

    def _margin(self, loaded: Loaded, reduction: Array, guard_off: Array = None) -> Array:
        held_back, resisting = self._sums(loaded, reduction, guard_off)
        if loaded.passive is None:
            return surplus(resisting, held_back)
        driving = self._coefficients(loaded.slices, loaded.forces)[1]
        return surplus(resisting + driving - held_back, driving)


class BishopForm(RatioForm):
    """Resistance over driving, where a slice resists by (a c + b tan(phi)) / max(1 + t tan(phi), floor).

    Of a slice's coefficients (a, b, t, floor), b alone changes with the forces: by a / width times
    the change in the effective force. The driving sum is linear in the forces.
    """

    def _terms(self, of_slice: Any, cohesion: Array, tan_phi: Array) -> Array:
        width, effective, tan, floor = of_slice
        return (width * cohesion + effective * tan_phi) / at_least(1 + tan * tan_phi, floor)
