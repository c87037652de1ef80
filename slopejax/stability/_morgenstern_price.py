"""Morgenstern and Price's method in the form of Li and White, and Spencer's as its constant case."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats
from slopejax._errors import InputError, check_choice, check_number
from slopejax.site._build import Survey
from slopejax.site._lines import check_points
from slopejax.site._site import Site
from slopejax.stability._banded_set import banded_set
from slopejax.stability._critical_acceleration import CriticalAcceleration
from slopejax.stability._limit_equilibrium import LimitEquilibrium
from slopejax.stability._model import SiteLimitState, StabilityResult
from slopejax.stability._objective import SliceObjective
from slopejax.stability._slice_method import Loaded, SliceMethod, effective_normal, rough_factor
from slopejax.stability._tangent import TangentSlices, tangent_slices
from slopejax.surfaces._limits import Search
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import Surfaces
from slopejax_kernels.newton import root_of_pair

LAMBDA_RANGE = (-0.3, 6.0)
_LEAST_M = 0.01
"""Where the normal force on a base is all but singular. No iteration goes beyond it."""
_DEGENERATE = 1e-6
"""On a plane without cohesion the interslice forces vanish, and with them the effect of lambda."""
_ALONG = np.linspace(0, 1, 257)
_FUNCTIONS = {
    "half-sine": np.sin(np.pi * _ALONG),
    "constant": np.ones_like(_ALONG),
    "trapezoidal": np.minimum(4 * np.minimum(_ALONG, 1 - _ALONG), 1),
}


def _tabulated(function: Any) -> Array:
    key = "interslice_function"
    if isinstance(function, str):
        check_choice(key, function, _FUNCTIONS)
        return _FUNCTIONS[function]
    if callable(function):
        values = floats([function(share) for share in _ALONG])
    else:
        along, given = floats(check_points(key, function)).T
        if along[0] != 0 or along[-1] != 1 or (np.diff(along) <= 0).any():
            raise InputError(key, "its positions must rise from 0 at the toe to 1 at the crest")
        values = np.interp(_ALONG, along, given)
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise InputError(key, "its values must be finite, at least 0, and not all 0")
    return values / values.max()


class _Sides(NamedTuple):
    """f at each slice's `toe` side and `crest` side, and the rise in f times `side_water` across it."""

    toe: Array
    crest: Array
    water: Array


class MorgensternPrice(LimitEquilibrium):
    """Force and moment equilibrium, with interslice shear T = lambda f(x) E.

    `interslice_function` f is "half-sine", "constant", "trapezoidal", a list of (position, f) with
    positions from 0 at the toe to 1 at the crest, or a callable of the position; it is scaled to a
    peak of 1. A root is admissible if lambda lies from -0.3 to 6 and, for interslice inclination
    theta, m = cos(alpha - theta) + sin(alpha - theta) tan(phi) / F is positive on every slice, and
    at least `guard` where alpha < theta; a given surface that breaks only that rule gets its F and
    a warning. The equations are Li & Lumb's (1987) 3 to 5.
    """

    _function: Float[Array, " positions"]
    guard: Float[Array, ""]

    name: ClassVar[str] = "morgenstern-price"
    _judges_shapes: ClassVar[bool] = True
    _rigorous: ClassVar[bool] = True
    _no_solution: ClassVar[str] = (
        "no admissible λ satisfies both force and moment equilibrium. Steep ends and tension at "
        "the crest cause this; try a tension crack, or the method critical-acceleration"
    )

    def __init__(self, interslice_function: Any = "half-sine", *, guard: float = 0.2) -> None:
        self._function = _tabulated(interslice_function)
        self.guard = floats(check_number("guard", guard, above=0, most=1))

    @property
    def _guide(self) -> SliceMethod:
        return CriticalAcceleration()

    def _shape(self, slices: Slices) -> Array:
        """f at the crest side of each slice; 0 at the surface's end, which carries no shear."""
        passed = jnp.cumsum(slices.width)
        place = passed / jnp.where(passed[-1] > 0, passed[-1], 1) * (len(_ALONG) - 1)
        index = jnp.minimum(place.astype(jnp.int32), len(_ALONG) - 2)
        function, share = (
            jnp.asarray(self._function, place.dtype),
            place - index.astype(place.dtype),
        )
        shape = function[index] * (1 - share) + function[index + 1] * share
        return jnp.where(_before_the_end(slices), shape, 0)

    def _sides(self, loaded: Loaded) -> _Sides:
        crest = self._shape(loaded.slices)
        water = crest * loaded.forces.side_water
        sides = _Sides(_previous(crest), crest, water - _previous(water))
        # A loop that shifts an array does not vectorise, so keep the iteration's arithmetic out of it.
        return jax.lax.optimization_barrier(sides)

    def _thrust_before(self, sides: _Sides, growth: Array, added: Array) -> Array:
        """E at each toe side, where E rises across a slice by `growth` E + `added`."""

        def pass_on(thrust: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            return thrust + step[0] * thrust + step[1], thrust

        return jax.lax.scan(pass_on, jnp.zeros_like(added[0]), (growth, added))[1]

    def _steps(
        self, loaded: Loaded, sides: _Sides, reduction: Array, lam: Array
    ) -> tuple[Array, Array]:
        """The rise in E and in T across each slice, where T = lambda f (E - side_water).

        Slice equilibrium gives dE = A + B dT, with B = tan(phi - alpha) at reduced strength.
        """
        slices, forces = loaded.slices, loaded.forces
        tan, friction = slices.sin / slices.cos, loaded.friction / reduction
        strength = loaded.cohesion * slices.width / reduction + forces.effective * friction
        spread = 1 + friction * tan
        # Multiplied through by 1 + tan(phi) tan(alpha), which may be zero where nothing is singular.
        a = strength / slices.cos**2 - spread * (forces.horizontal + forces.vertical * tan)
        b = jnp.where(slices.width > 0, friction - tan, 0)
        ratio, change, water = lam * sides.crest, lam * (sides.crest - sides.toe), lam * sides.water
        inverse = 1 / (spread - b * ratio)
        growth, added = b * change * inverse, (a - b * water) * inverse
        before = self._thrust_before(sides, growth, added)
        thrust = growth * before + added
        return thrust, ratio * thrust + change * before - water

    def _equilibrium(
        self, loaded: Loaded, reduction: Array, lam: Array, sides: _Sides | None = None
    ) -> Array:
        """The explicit moment and force margins (G_m, G_f): resisting less driving."""
        normal, shear = self._steps(loaded, sides or self._sides(loaded), reduction, lam)
        moment = normal * loaded.slices.arm_y + shear * loaded.slices.arm_x - loaded.forces.moment
        return jnp.stack([moment.sum(), normal.sum()])

    def _admissible(
        self, loaded: Loaded, sides: _Sides, reduction: Array, lam: Array, guard: Array
    ) -> Array:
        # The last slice's own ratio is 0 by decree, so it is judged by the one before it.
        slices, ratio = loaded.slices, lam * jnp.where(sides.crest == 0, sides.toe, sides.crest)
        sin, cos = slices.sin - slices.cos * ratio, slices.cos + slices.sin * ratio
        m = (cos + sin * loaded.friction / reduction) / jnp.sqrt(1 + ratio**2)
        holds = (m > jnp.where(sin < 0, guard, 0)) | (slices.width == 0)
        return holds.all() & (lam >= LAMBDA_RANGE[0]) & (lam <= LAMBDA_RANGE[1])

    def _solve(self, loaded: Loaded) -> tuple[Array, Array]:
        """F and lambda. F is inf if nothing drives the mass, and NaN if no root is admissible."""
        slices, sides, (rough, driving) = loaded.slices, self._sides(loaded), rough_factor(loaded)
        width, wanted = slices.width.sum(), (rough > 0) & jnp.isfinite(rough)
        width, scale = (
            jnp.where(wanted, width, 1),
            jax.lax.stop_gradient(jnp.where(wanted, driving, 1)),
        )
        arm = jax.lax.stop_gradient((slices.arm_y * slices.width).sum() / width)

        def residual(x: Array) -> Array:
            moment, force = self._equilibrium(loaded, jnp.exp(x[0]), x[1], sides)
            return jnp.stack([(moment - arm * force) / width, force]) / scale

        def inside(x: Array) -> Array:
            return self._admissible(loaded, sides, jnp.exp(x[0]), x[1], _LEAST_M)

        inclination = jnp.clip(
            driving / jnp.where(wanted, loaded.forces.effective.sum() + 1e-9, 1), 0, 1
        )
        start = jax.lax.stop_gradient(
            jnp.stack([jnp.log(1.08 * jnp.where(wanted, rough, 1)), inclination])
        )
        start = start.at[1].multiply(jnp.where(inside(start), 1, 0.3))
        (log_factor, lam), found = root_of_pair(residual, inside, start, wanted)
        found &= self._admissible(loaded, sides, jnp.exp(log_factor), lam, self.guard)
        # On a plane in uniform soil without cohesion, E vanishes and every lambda is a root.
        plain = jnp.abs(self._steps(loaded, sides, jnp.where(wanted, rough, 1), 0.0)[0]).sum()
        factor = jnp.where(found, jnp.exp(log_factor), jnp.nan)
        return jnp.where(wanted & (found | (plain > 1e-5 * scale)), factor, rough), lam

    def _factor(self, loaded: Loaded) -> Array:
        return self._solve(loaded)[0]

    def _margin(self, loaded: Loaded, reduction: Array) -> Array:
        factor = self._factor(loaded)
        return jnp.where(factor > 1e6, 1e6, factor) / reduction - 1

    def _solution(self, loaded: Loaded, factor: Array) -> tuple[Array, dict[str, Array]]:
        lam = self._solve(loaded)[1]
        steps = self._steps(loaded, self._sides(loaded), factor, lam)
        return effective_normal(loaded, *steps), {"lambda": lam}

    def _tangent(self, loaded: Loaded) -> TangentSlices:
        """The slices of the guide, which touches ln F at this solution.

        Where there is none, it follows moment equilibrium at the last trial's lambda.
        """
        factor, lam = self._solve(loaded)
        rough, solved = rough_factor(loaded)[0], jnp.isfinite(factor) & (factor > 0)
        factor = jnp.where(solved, factor, jnp.where(jnp.isfinite(rough) & (rough > 0), rough, 1))
        reduced = replace(
            loaded, cohesion=loaded.cohesion / factor, friction=loaded.friction / factor
        )
        one, sides = jnp.ones_like(lam), self._sides(loaded)
        by_factor, by_lam = jax.jacfwd(partial(self._equilibrium, reduced, sides=sides), (0, 1))(
            one, lam
        )
        # The blend of the two equations that lambda does not change, unless it changes neither.
        blend = jnp.stack([by_lam[1], -by_lam[0]])
        distinct = jnp.abs(blend @ by_factor) > _DEGENERATE * jnp.abs(by_factor.prod())
        blend = jnp.where(solved & distinct, blend, jnp.stack([one, 0 * one]))
        rate = -blend @ by_factor
        blend = blend / jnp.where(rate != 0, rate, 1)
        return tangent_slices(
            reduced,
            lam * sides.crest,
            lambda changed: blend @ self._equilibrium(changed, one, lam),
        )

    def _needs_lifting(self, site: Site, survey: Survey, result: StabilityResult) -> bool:
        """Whether the guard refuses the surface of a result."""
        return bool(np.isnan(SliceObjective(self, site, survey).scores(result._memo.path)[0][0]))

    def _lifted(self) -> Self:
        return eqx.tree_at(lambda method: method.guard, self, floats(min(self.guard, _LEAST_M)))

    def _analyse(self, site: Site, survey: Survey, surfaces: Surfaces | None) -> StabilityResult:
        """The guard keeps a search from false minima. A given surface only gets a warning."""
        if isinstance(self._surfaces(surfaces), Search):
            return super()._analyse(site, survey, surfaces)
        result = LimitEquilibrium._analyse(self._lifted(), site, survey, surfaces)
        if not self._needs_lifting(site, survey, result):
            return result
        note = (
            f"Near the toe of the given surface, m = cos(α − θ) + sin(α − θ) tan φ / F is below "
            f"stability.guard, {self.guard:g}. The normal force there is unreliable, and so F may be. "
            "The guard was lifted for this surface, in any samples too; a search would leave it out."
        )
        return replace(result, warnings=(note, *result.warnings))

    def _limit_state(
        self,
        site: Site,
        survey: Survey,
        surfaces: Surfaces | None,
        at_mean: StabilityResult,
        realisations: Array | None = None,
    ) -> SiteLimitState:
        given = not isinstance(self._surfaces(surfaces), Search)
        method = self._lifted() if given and self._needs_lifting(site, survey, at_mean) else self
        return LimitEquilibrium._limit_state(method, site, survey, surfaces, at_mean, realisations)

    def _model_on(self, site: Site, survey: Survey, paths: Path, slices: Slices) -> SiteLimitState:
        return banded_set(self, site, survey, paths, slices)


class Spencer(MorgensternPrice):
    """Force and moment equilibrium with parallel interslice forces (Spencer 1967): lambda = tan(theta)."""

    name: ClassVar[str] = "spencer"

    def __init__(self, *, guard: float = 0.2) -> None:
        super().__init__("constant", guard=guard)

    def _shape(self, slices: Slices) -> Array:
        return _before_the_end(slices).astype(slices.width.dtype)

    def _thrust_before(self, sides: _Sides, growth: Array, added: Array) -> Array:
        """Only the last slice's matters, as f changes nowhere else. So a sum does for the recurrence."""
        return jnp.where(sides.crest < sides.toe, (sides.crest * added).sum(), 0)


def _before_the_end(slices: Slices) -> Array:
    """Which slices come before the last one that has any width."""
    numbers = jnp.arange(len(slices.width), dtype=jnp.int32)
    return numbers < jnp.where(slices.width > 0, numbers, 0).max()


def _previous(values: Array) -> Array:
    """Each slice's value at its toe side, from those at crest sides."""
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])
