"""A family of collapse mechanisms, and gradient descent within it."""

from abc import abstractmethod
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

from slopejax._arrays import Array
from slopejax.site._frame import Frame
from slopejax.site._site import Realisation, Site

NO_MARGIN = 1e3
_PENALTY = 20.0


class Family(eqx.Module):
    """A mechanism is a vector of parameters, its `shape`. All methods act on one realisation."""

    @abstractmethod
    def trial(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, Array]:
        """The margin, close to F / reduction - 1, and how far the mechanism is from admissible."""

    @abstractmethod
    def moved(self, shape: Array, step: Array) -> Array:
        """The shape after a step of about unit size in each parameter."""

    @abstractmethod
    def geometry(
        self, site: Site, state: Realisation, shape: Array, factor: Array
    ) -> dict[str, Array]:
        """The `volume`, the `points` of the outer boundary, and whatever `describe` needs."""

    @abstractmethod
    def describe(self, geometry: dict[str, Array], frame: Frame) -> dict[str, Any]:
        """On the host: the mechanism as JSON data."""

    def margin(self, site: Site, state: Realisation, shape: Array, reduction: Array) -> Array:
        """Large where the mechanism is not admissible, and least where it is nearest to being so."""
        margin, excess = self.trial(site, state, shape, reduction)
        return jnp.where(excess > 0, NO_MARGIN * (1 + excess), jnp.minimum(margin, NO_MARGIN / 2))

    def descend(
        self,
        site: Site,
        state: Realisation,
        shape: Array,
        reduction: Array,
        steps: Array,
        follow: bool,
    ) -> tuple[Array, Array]:
        """Adam with a falling rate. Returns the best admissible shape met, and its estimate of F.

        With `follow` the reduction follows that estimate, so that F itself is minimised. The
        estimate is inf if no shape was admissible. No derivative passes through.
        """
        site, state, shape, reduction = jax.lax.stop_gradient((site, state, shape, reduction))
        adam = optax.scale_by_adam(b1=0.6, b2=0.9)
        # With few parameters, forward mode stores nothing and is twice as fast.
        derivative = jax.jacfwd if len(shape) <= 3 else jax.grad

        def loss(shape: Array, reduction: Array) -> tuple[Array, Any]:
            margin, excess = self.trial(site, state, shape, reduction)
            return jnp.arcsinh(margin) + _PENALTY * excess, (margin, excess)

        def step(count: Array, carried: Any) -> Any:
            shape, reduction, moments, best, least = carried
            gradient, (margin, excess) = derivative(loss, has_aux=True)(shape, reduction)
            estimate = jnp.where(
                (excess > 0) | jnp.isnan(margin), jnp.inf, reduction * (1 + margin)
            )
            if follow:
                # An estimate made far from its own reduction is not yet one to keep.
                settled = jnp.abs(margin) < 0.02
                reduction *= jnp.where(jnp.isfinite(estimate), jnp.clip(1 + margin, 0.5, 2), 1)
                estimate = jnp.where(settled, estimate, 1e6 + estimate)
            move, moments = adam.update(jnp.nan_to_num(gradient), moments)
            rate = (1 - count / steps) ** 2 + 1e-3
            best, least = jnp.where(estimate < least, shape, best), jnp.minimum(estimate, least)
            return (
                self.moved(shape, -rate.astype(shape.dtype) * move),
                reduction,
                moments,
                best,
                least,
            )

        start = shape, reduction, adam.init(shape), shape, jnp.full_like(reduction, jnp.inf)
        *_, best, least = jax.lax.fori_loop(0, steps, step, start)
        return best, jnp.where(jnp.isfinite(least) & (least > 5e5), least - 1e6, least)

    def factor(self, site: Site, state: Realisation, shape: Array, guess: Array) -> Array:
        """F of one shape by the secant method, with its implicit first derivatives; NaN if none."""
        held = jax.lax.stop_gradient((site, state, shape))

        def improve(carried: tuple[Array, ...]) -> tuple[Array, ...]:
            x, last, before, slope, count = carried
            margin = self.trial(*held, 1 / x)[0]
            secant = (margin - before) / jnp.where(x == last, 1, x - last)
            slope = jnp.where(
                (count > 0) & (secant > 0) & (jnp.abs(x - last) > 1e-4 * x), secant, slope
            )
            return jnp.clip(x - margin / slope, x / 2, 2 * x), x, margin, slope, count + 1

        def unsettled(carried: tuple[Array, ...]) -> Array:
            return (jnp.abs(carried[2]) > tolerance) & (carried[4] < 25) & (carried[0] < 1e6)

        guess = jnp.clip(jnp.nan_to_num(jax.lax.stop_gradient(guess), nan=1), 1e-3, 1e3)
        tolerance = jnp.finfo(guess.dtype).eps ** 0.6
        start: tuple[Array, ...] = 1 / guess, 1 / guess, jnp.ones_like(guess), guess, jnp.int32(0)
        x, _, before, _, _ = jax.lax.while_loop(unsettled, improve, start)
        factor = _root(self, site, state, shape, 1 / x)
        return jnp.where(x >= 1e6, 0, jnp.where(jnp.abs(before) <= tolerance, factor, jnp.nan))


@jax.custom_jvp
def _root(family: Family, site: Site, state: Realisation, shape: Array, factor: Array) -> Array:
    """A solved F. Its derivative costs two more trials, which are compiled only where it is wanted."""
    return factor


@_root.defjvp
def _root_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    *given, factor = primals

    def margin(family: Family, *arguments: Any) -> Array:
        return family.trial(*arguments)[0]

    slope = jax.jvp(partial(margin, *given), (factor,), (jnp.ones_like(factor),))[1]
    change = jax.jvp(lambda *given: margin(*given, factor), tuple(given), tangents[:-1])[1]
    return factor, -change / jnp.minimum(slope, -1e-9)
