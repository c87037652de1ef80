"""A family of collapse mechanisms, and gradient descent within it."""

from abc import abstractmethod
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.site._frame import Frame
from slopejax.site._realisation import Realisation
from slopejax.site._site import Site
from slopejax.surfaces._adam import adam_descent
from slopejax_kernels.roots import secant_factor

NO_MARGIN = 1e3
"""Stands for the margin of a mechanism that is not admissible; no real one comes near it."""
_PENALTY = 20.0
"""On inadmissibility. It outweighs any fall in the margin that leaving the section could bring."""
_DECAY = (0.6, 0.9)
"""Adam's moments forget much sooner than usual, as a realisation gets only about twenty steps."""
_LAST_RATE = 1e-3
"""The share of the first step's size that is left at the last."""
_NEAR_THE_LIMIT = 0.02
"""Within this margin, the reduction times 1 + margin is a good estimate of F."""
_UNSETTLED = 1e6
"""Added to any other estimate, so that it is kept only if there is no good one."""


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
    def describe(self, geometry: dict[str, Array], frame: Frame) -> Json:
        """On the host: the mechanism as JSON data."""

    @abstractmethod
    def finer(self, shapes: Array, slices: int) -> tuple["Family", Array, int]:
        """On the host: a finer family for a site of so many `slices`, `shapes` in it, and its pieces."""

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
        # With few parameters, forward mode stores nothing and is twice as fast.
        derivative = jax.jacfwd if len(shape) <= 3 else jax.grad

        def loss(shape: Array, reduction: Array) -> tuple[Array, Any]:
            margin, excess = self.trial(site, state, shape, reduction)
            return jnp.arcsinh(margin) + _PENALTY * excess, (margin, excess)

        def evaluate(shape: Array, reduction: Array) -> tuple[Array, Array, Array]:
            gradient, (margin, excess) = derivative(loss, has_aux=True)(shape, reduction)
            refused = (excess > 0) | jnp.isnan(margin)
            estimate = jnp.where(refused, jnp.inf, reduction * (1 + margin))
            if follow:
                reduction *= jnp.where(jnp.isfinite(estimate), jnp.clip(1 + margin, 0.5, 2), 1)
                estimate = jnp.where(
                    jnp.abs(margin) < _NEAR_THE_LIMIT, estimate, _UNSETTLED + estimate
                )
            return jnp.nan_to_num(gradient), estimate, reduction

        def advance(
            shape: Array, move: Array, count: Array, reduction: Array
        ) -> tuple[Array, Array]:
            rate = (1 - count / steps) ** 2 + _LAST_RATE
            return self.moved(shape, -rate.astype(shape.dtype) * move), reduction

        best, least, _ = adam_descent(evaluate, advance, (shape, reduction), steps, _DECAY)
        is_unsettled = jnp.isfinite(least) & (least > _UNSETTLED / 2)
        return best, jnp.where(is_unsettled, least - _UNSETTLED, least)

    def factor(self, site: Site, state: Realisation, shape: Array, guess: Array) -> Array:
        """F of one shape, with its implicit first derivatives; NaN if it has none."""
        held = jax.lax.stop_gradient((site, state, shape))
        last, solved, has_no_strength = secant_factor(
            lambda reduction: self.trial(*held, reduction)[0], jax.lax.stop_gradient(guess)
        )
        factor = _root(self, site, state, shape, last)
        return jnp.where(has_no_strength, 0, jnp.where(solved, factor, jnp.nan))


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
