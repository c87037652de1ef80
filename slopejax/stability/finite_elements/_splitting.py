"""Collapse as a convex problem, solved by splitting (Douglas & Rachford 1956; Lions & Mercier 1979).

A stress field is sought that lies within the yield cone at every point, and is in equilibrium. Each
step projects on the cones, point by point, and then on equilibrium, by one solve with a matrix that
depends on the mesh alone. The `trial` stress z tends to the stress plus the plastic flow e:

    e = z - (z projected on the cones)
    v = K^-1 (f + B^T (2 e - z)),    K = B^T B
    z <- z + 1.7 (B v - e)

Here f holds the nodal forces, and B turns nodal velocities into strain. At the end e = B v, so v is
the mechanism. A mechanism has no natural size, so a number called the `pull` fixes one. It changes
only how soon the iteration converges. The same formulas run in NumPy on the host, and in JAX.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx

from slopejax._arrays import Array, library_of
from slopejax.stability.finite_elements._elements import times

_RELAXATION = 1.7
"""The factor on each step. The iteration converges for any below 2, and about this many times as
fast as with 1."""
_DAMPING = 0.6
"""The fraction of Newton's step in 1 / F that is taken. With a whole step and the relaxation
together, the iteration can oscillate without end."""
_LARGEST_STEP = 0.1
"""The largest relative change of 1 / F in one step. Newton's step sees only the points that are
yielding, so it may overshoot."""
LARGEST_FACTOR = 100.0
"""F is sought between the inverse of this and this. Beyond those limits, nothing holds the ground
or nothing drives it."""
_TINY = 1e-18
"""This keeps a division or a root finite. Its square is still above 0 in single precision."""


class Matrices(NamedTuple):
    """The matrices B (`Elements.strains`), their transposes, and a function that applies K^-1."""

    strains: Array
    transposed: Array
    solve: Callable[[Array], Array]

    def strain(self, velocity: Array) -> Array:
        """Return the scaled strain B v of some nodal velocities."""
        return times(self.strains, velocity).reshape(len(velocity), 3, -1, velocity.shape[-1])

    def force(self, stress: Array) -> Array:
        """Return the nodal forces B^T s that balance a scaled stress."""
        return times(self.transposed, stress.reshape(len(stress), -1, stress.shape[-1]))


class Iterate(NamedTuple):
    """The state of the iteration, with samples on the last axis.

    Attributes:
        trial: The trial stress z.
        share: The share of the strength that is mobilised, 1 / F.
        velocity: The nodal velocities v.
        answer: The estimate of F, or of the footing's pressure. It is corrected by the work of the
            residual, so its error is of the second order.
    """

    trial: Array
    share: Array
    velocity: Array
    answer: Array


def total(values: Array) -> Array:
    """Sum over every axis but the last, which holds the samples.

    It uses a matrix product, by which a CPU sums three times as fast.
    """
    rows = values.reshape(-1, values.shape[-1])
    return times(library_of(rows).ones((1, len(rows)), rows.dtype), rows)[0]


def _work(stress: Array, strain: Array) -> Array:
    """Return the work of a stress on a strain in each sample.

    The three components are added first, which leaves a third as much to store.
    """
    first, second, third = (stress[:, k] * strain[:, k] for k in range(3))
    return total(first + second + third)


def shear_of(stress: Array) -> Array:
    """Return the radius of Mohr's circle at each Gauss point."""
    return library_of(stress).sqrt(stress[:, 1] ** 2 + stress[:, 2] ** 2 + _TINY)


class _Cone(NamedTuple):
    """Mohr-Coulomb's criterion in plane strain: shear + p sin(phi) <= c cos(phi)."""

    sine: Array
    cosine: Array
    radius: Array

    @classmethod
    def of(cls, cohesion: Array, tan_phi: Array) -> "_Cone":
        cosine = 1 / library_of(tan_phi).sqrt(1 + tan_phi**2)
        return cls(tan_phi * cosine, cosine, cohesion * cosine)

    def flow(self, trial: Array, bulk: Array = 1.0) -> tuple[Array, Array]:
        """Return a trial stress less the nearest stress within the cone, and the shear part of that.

        `bulk` is the stiffness to the mean stress divided by the stiffness to shear.
        """
        xp = library_of(trial)
        mean = trial[:, 0]
        shear = shear_of(trial)
        slip = xp.maximum(shear + self.sine * mean - self.radius, 0) / (1 + bulk * self.sine**2)
        past_apex = slip > shear
        apex = self.radius / xp.where(past_apex, self.sine, 1)
        dilation = xp.where(past_apex, mean - apex, bulk * self.sine * slip)
        slip = xp.minimum(slip, shear)
        # Unlike a stack, a choice is fused into whatever reads it, and is never written to memory.
        is_mean = xp.arange(3)[None, :, None, None] == 0
        return xp.where(is_mean, dilation[:, None], (slip / shear)[:, None] * trial), slip


class Problem(eqx.Module):
    """A problem for the iteration in some realisations, with its arrays scaled as in `Loading`."""

    cohesion: Array
    tan_phi: Array
    forces: Array
    pull: Array

    bears_a_footing: ClassVar[bool] = False
    """Whether the answer is a pressure."""

    @abstractmethod
    def strain(self, iterate: Iterate) -> Array:
        """Return the scaled strain e, which is the trial stress less the stress."""

    @abstractmethod
    def step(self, iterate: Iterate, matrices: Matrices) -> Iterate:
        """Return the iterate after one step of the splitting."""

    def excess_work(self, iterate: Iterate) -> Array:
        """Return the work of the loads less the dissipation, up to a constant, in a fixed mechanism.

        At the solution, its derivative by the soil or the loads does not need the derivative of the
        mechanism. This is the envelope theorem.
        """
        return total(self.forces * iterate.velocity) + total(self.strain(iterate) ** 2) / 2


class StrengthReduction(Problem):
    """The problem whose answer is F, the factor by which c and tan(phi) are divided at collapse."""

    def _cone(self, share: Array) -> _Cone:
        return _Cone.of(share[None, None] * self.cohesion, share[None, None] * self.tan_phi)

    def strain(self, iterate: Iterate) -> Array:
        return self._cone(iterate.share).flow(iterate.trial)[0]

    def _share_after(self, iterate: Iterate) -> Array:
        """Return the mobilised share of the strength after one damped step of Newton's method.

        The step aims at the share at which the dissipation's derivative by the share equals the
        pull.
        """
        xp = library_of(iterate.trial)
        cone = self._cone(iterate.share)
        flow, slip = cone.flow(iterate.trial)
        # This is the rate at which each yielding cone widens with the logarithm of the share.
        widening = cone.cosine**2 * (cone.radius - cone.sine * (iterate.trial[:, 0] - flow[:, 0]))
        widening = xp.where(slip > 0, widening, 0)
        change = (total(slip * widening) - iterate.share * self.pull) / (total(widening**2) + _TINY)
        share = iterate.share * (1 + xp.clip(_DAMPING * change, -_LARGEST_STEP, _LARGEST_STEP))
        return xp.clip(share, 1 / LARGEST_FACTOR, LARGEST_FACTOR)

    def step(self, iterate: Iterate, matrices: Matrices) -> Iterate:
        share = self._share_after(iterate)
        flow = self.strain(iterate._replace(share=share))
        velocity = matrices.solve(self.forces + matrices.force(2 * flow - iterate.trial))
        residual = matrices.strain(velocity) - flow
        correction = library_of(flow).clip(_work(residual, flow) / (share * self.pull), -0.5, 0.5)
        trial = iterate.trial + _RELAXATION * residual
        return Iterate(trial, share, velocity, 1 / (share * (1 + correction)))


class Bearing(Problem):
    """The problem whose answer is the pressure on the footing at collapse.

    `footing` holds the nodal forces of a unit pressure, and `response` the velocities that K^-1
    gives for those forces.
    """

    footing: Array
    response: Array

    bears_a_footing: ClassVar[bool] = True

    def strain(self, iterate: Iterate) -> Array:
        return _Cone.of(self.cohesion, self.tan_phi).flow(iterate.trial)[0]

    def _pressure(self, velocity: Array) -> Array:
        """Return the pressure to add so that the footing's settlement times its width equals the pull."""
        return (self.pull - total(self.footing * velocity)) / total(self.footing * self.response)

    def _answer(self, pressure: Array, residual: Array, strain: Array) -> Array:
        """Return the pressure, corrected by the work of the residual."""
        return pressure - _work(residual, strain) / self.pull

    def step(self, iterate: Iterate, matrices: Matrices) -> Iterate:
        strain = self.strain(iterate)
        velocity = matrices.solve(self.forces + matrices.force(2 * strain - iterate.trial))
        pressure = self._pressure(velocity)
        velocity = velocity + pressure[None, None] * self.response
        residual = matrices.strain(velocity) - strain
        trial = iterate.trial + _RELAXATION * residual
        return Iterate(trial, iterate.share, velocity, self._answer(pressure, residual, strain))


class Settlement(Bearing):
    """The problem whose answer is the footing's pressure at a given settlement.

    It takes one implicit elastoplastic step from the `initial` stress. `compliances` are those of
    `Loading`, divided by the product of the settlement and the footing's width.
    """

    compliances: tuple[Array, Array]
    initial: Array

    def strain(self, iterate: Iterate) -> Array:
        """Return the elastic strain plus the plastic flow.

        The elastic part draws the trial stress toward the initial stress, and the cone does the
        rest.
        """
        xp = library_of(iterate.trial)
        bulk, shear = (1 + self.pull[None, None] * compliance for compliance in self.compliances)
        elastic = (iterate.trial - self.initial) * (1 - 1 / xp.stack([bulk, shear, shear], axis=1))
        cone = _Cone.of(self.cohesion, self.tan_phi)
        return elastic + cone.flow(iterate.trial - elastic, shear / bulk)[0]

    def _answer(self, pressure: Array, residual: Array, strain: Array) -> Array:
        return pressure


class Gravity(Settlement):
    """The problem of the stress under the ground's weight, before the footing sinks.

    Only its stress is used. Its answer is always 1.
    """

    def _pressure(self, velocity: Array) -> Array:
        return 0 * total(velocity)

    def _answer(self, pressure: Array, residual: Array, strain: Array) -> Array:
        return pressure + 1
