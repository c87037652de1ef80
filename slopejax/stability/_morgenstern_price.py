"""Morgenstern and Price's method in the form of Li and White, and Spencer's as its constant case."""

from typing import Any, ClassVar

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
from slopejax.stability._model import SiteLimitState
from slopejax.stability._slice_method import Loaded, SliceMethod, effective_normal, rough_factor
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.newton import root_of_pair

LAMBDA_RANGE = (-0.3, 6.0)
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


class MorgensternPrice(LimitEquilibrium):
    """Force and moment equilibrium, with interslice shear T = lambda f(x) E.

    `interslice_function` f is "half-sine", "constant", "trapezoidal", a list of (position, f) with
    positions from 0 at the toe to 1 at the crest, or a callable of the position; it is scaled to a
    peak of 1. A root is admissible if lambda lies from -0.3 to 6 and, for interslice inclination
    theta, m = cos(alpha - theta) + sin(alpha - theta) tan(phi) / F is positive on every slice, and
    at least `guard` where alpha < theta. The equations are Li & Lumb's (1987) 3 to 5.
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
        passed, filled = jnp.cumsum(slices.width), jnp.cumsum(slices.width > 0)
        place = passed / jnp.where(passed[-1] > 0, passed[-1], 1) * (len(_ALONG) - 1)
        index = jnp.minimum(place.astype(jnp.int32), len(_ALONG) - 2)
        function, share = (
            jnp.asarray(self._function, place.dtype),
            place - index.astype(place.dtype),
        )
        shape = function[index] * (1 - share) + function[index + 1] * share
        return jnp.where(filled < filled[-1], shape, 0)

    def _steps(self, loaded: Loaded, reduction: Array, ratio: Array) -> tuple[Array, Array]:
        """The rise in E and in T across each slice, where T = ratio (E - side_water).

        Slice equilibrium gives dE = A + B dT, with B = tan(phi - alpha) at reduced strength.
        """
        slices, forces = loaded.slices, loaded.forces
        tan, friction = slices.sin / slices.cos, loaded.friction / reduction
        strength = loaded.cohesion * slices.width / reduction + forces.effective * friction
        spread = 1 + friction * tan
        # Multiplied through by 1 + tan(phi) tan(alpha), which may be zero where nothing is singular.
        a = strength / slices.cos**2 - spread * (forces.horizontal + forces.vertical * tan)
        b = jnp.where(slices.width > 0, friction - tan, 0)
        before, water = _previous(ratio), ratio * forces.side_water
        divisor = spread - b * ratio
        carried, added = (
            (spread - b * before) / divisor,
            (a - b * (water - _previous(water))) / divisor,
        )

        def pass_on(thrust: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
            return (step[0] * thrust + step[1],) * 2

        thrust = jax.lax.scan(pass_on, jnp.zeros_like(added[0]), (carried, added))[1]
        shear = ratio * thrust - water
        return thrust - _previous(thrust), shear - _previous(shear)

    def _equilibrium(self, loaded: Loaded, reduction: Array, lam: Array) -> Array:
        """The explicit moment and force margins (G_m, G_f): resisting less driving."""
        normal, shear = self._steps(loaded, reduction, lam * self._shape(loaded.slices))
        moment = normal * loaded.slices.arm_y + shear * loaded.slices.arm_x - loaded.forces.moment
        return jnp.stack([moment.sum(), normal.sum()])

    def _admissible(self, loaded: Loaded, reduction: Array, lam: Array, guard: Array) -> Array:
        slices, ratio = loaded.slices, lam * self._shape(loaded.slices)
        # The last slice's own ratio is 0 by decree, so it is judged by the one before it.
        ratio = jnp.where(ratio == 0, _previous(ratio), ratio)
        sin, cos = slices.sin - slices.cos * ratio, slices.cos + slices.sin * ratio
        m = (cos + sin * loaded.friction / reduction) / jnp.sqrt(1 + ratio**2)
        holds = (m > jnp.where(sin < 0, guard, 0)) | (slices.width == 0)
        return holds.all() & (lam >= LAMBDA_RANGE[0]) & (lam <= LAMBDA_RANGE[1])

    def _solve(self, loaded: Loaded) -> tuple[Array, Array]:
        """F and lambda. F is inf if nothing drives the mass, and NaN if no root is admissible."""
        slices, (rough, driving) = loaded.slices, rough_factor(loaded)
        width, wanted = slices.width.sum(), (rough > 0) & jnp.isfinite(rough)
        width, scale = (
            jnp.where(wanted, width, 1),
            jax.lax.stop_gradient(jnp.where(wanted, driving, 1)),
        )
        arm = jax.lax.stop_gradient((slices.arm_y * slices.width).sum() / width)

        def residual(x: Array) -> Array:
            moment, force = self._equilibrium(loaded, jnp.exp(x[0]), x[1])
            return jnp.stack([(moment - arm * force) / width, force]) / scale

        def inside(x: Array) -> Array:
            return self._admissible(loaded, jnp.exp(x[0]), x[1], 0.01)

        inclination = jnp.clip(
            driving / jnp.where(wanted, loaded.forces.effective.sum() + 1e-9, 1), 0, 1
        )
        start = jax.lax.stop_gradient(
            jnp.stack([jnp.log(1.08 * jnp.where(wanted, rough, 1)), inclination])
        )
        start = start.at[1].multiply(jnp.where(inside(start), 1, 0.3))
        (log_factor, lam), found = root_of_pair(residual, inside, start, wanted)
        found &= self._admissible(loaded, jnp.exp(log_factor), lam, self.guard)
        # On a plane in uniform soil without cohesion, E vanishes and every lambda is a root.
        plain = jnp.abs(self._steps(loaded, jnp.where(wanted, rough, 1), 0 * slices.width)[0]).sum()
        factor = jnp.where(found, jnp.exp(log_factor), jnp.nan)
        return jnp.where(wanted & (found | (plain > 1e-5 * scale)), factor, rough), lam

    def _factor(self, loaded: Loaded) -> Array:
        return self._solve(loaded)[0]

    def _margin(self, loaded: Loaded, reduction: Array) -> Array:
        factor = self._factor(loaded)
        return jnp.where(factor > 1e6, 1e6, factor) / reduction - 1

    def _solution(self, loaded: Loaded, factor: Array) -> tuple[Array, dict[str, Array]]:
        lam = self._solve(loaded)[1]
        steps = self._steps(loaded, factor, lam * self._shape(loaded.slices))
        return effective_normal(loaded, *steps), {"lambda": lam}

    def _model_on(self, site: Site, survey: Survey, paths: Path, slices: Slices) -> SiteLimitState:
        return banded_set(self, site, survey, paths, slices)


class Spencer(MorgensternPrice):
    """Force and moment equilibrium with parallel interslice forces (Spencer 1967): lambda = tan(theta)."""

    name: ClassVar[str] = "spencer"

    def __init__(self, *, guard: float = 0.2) -> None:
        super().__init__("constant", guard=guard)


def _previous(values: Array) -> Array:
    """Each slice's value at its toe side, from those at crest sides."""
    return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])
