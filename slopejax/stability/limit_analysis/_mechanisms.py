"""The interface of a family of collapse mechanisms, and gradient descent to the weakest one in it."""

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
"""The margin that stands for a mechanism that is not admissible. No real margin comes near it."""
_PENALTY = 20.0
"""The weight of inadmissibility in the descent. It outweighs any fall in the margin that leaving
the section could bring."""
_DECAY = (0.6, 0.9)
"""The decay rates of Adam's two moments. They forget much sooner than usual, because a realisation
gets only about twenty steps."""
_LAST_RATE = 1e-3
"""The size of the last step of a descent, as a share of the first."""
_NEAR_THE_LIMIT = 0.02
"""Within this margin, the reduction times 1 + margin is a good estimate of F."""
_UNSETTLED = 1e6
"""This is added to an estimate from outside that margin, so that it is kept only if there is no
good one."""


class Family(eqx.Module):
    """A family of mechanisms, each of which is a vector of parameters called its `shape`.

    All methods act on one realisation.
    """

    @abstractmethod
    def trial(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, Array]:
        """Return a mechanism's margin, and how far it is from being admissible (0 if it is).

        The margin is close to F / reduction - 1.
        """

    @abstractmethod
    def moved(self, shape: Array, step: Array) -> Array:
        """Return the shape after a `step`, whose entries are of about unit size and are scaled here."""

    @abstractmethod
    def geometry(
        self, site: Site, state: Realisation, shape: Array, factor: Array
    ) -> dict[str, Array]:
        """Return the `volume`, the `points` of the outer boundary, and whatever else `describe` needs."""

    @abstractmethod
    def describe(self, geometry: dict[str, Array], frame: Frame) -> Json:
        """Return a mechanism's geometry as JSON data in the user's coordinates. This runs on the host."""

    @abstractmethod
    def finer(self, shapes: Array, slices: int) -> tuple["Family", Array, int]:
        """Return a finer family, the `shapes` converted to it, and its number of turns or blocks.

        `slices` is the number of slices of the finer site. This runs on the host.
        """

    def margin(self, site: Site, state: Realisation, shape: Array, reduction: Array) -> Array:
        """Return the margin, or a large value if the mechanism is not admissible.

        That value is least for the mechanisms that are nearest to being admissible.
        """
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
        """Descend by Adam with a falling rate. Return the best admissible shape and its estimate of
        F.

        With `follow`, the reduction follows that estimate, so that F itself is minimised. The
        estimate is inf if no shape was admissible. No derivative passes through the descent.
        """
        site, state, shape, reduction = jax.lax.stop_gradient((site, state, shape, reduction))
        # With few parameters, forward mode stores nothing and is twice as fast.
        derivative = jax.jacfwd if len(shape) <= 3 else jax.grad

        def loss(shape: Array, reduction: Array) -> tuple[Array, Any]:
            margin, excess = self.trial(site, state, shape, reduction)
            return jnp.arcsinh(margin) + _PENALTY * excess, (margin, excess)

        def evaluate(shape: Array, reduction: Array) -> tuple[Array, Array, Array]:
            gradient, (margin, excess) = derivative(loss, has_aux=True)(shape, reduction)
            is_invalid = (excess > 0) | jnp.isnan(margin)
            estimate = jnp.where(is_invalid, jnp.inf, reduction * (1 + margin))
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
        """Solve for F of one shape from a `guess`, with implicit first derivatives. Return NaN if
        it has none."""
        constants = jax.lax.stop_gradient((site, state, shape))
        root, solved, has_no_strength = secant_factor(
            lambda reduction: self.trial(*constants, reduction)[0], jax.lax.stop_gradient(guess)
        )
        factor = _root(self, site, state, shape, root)
        return jnp.where(has_no_strength, 0, jnp.where(solved, factor, jnp.nan))


@jax.custom_jvp
def _root(family: Family, site: Site, state: Realisation, shape: Array, factor: Array) -> Array:
    """Return a solved F unchanged, and give it an implicit derivative.

    The derivative costs two more trials, which are compiled only where it is wanted.
    """
    return factor


@_root.defjvp
def _root_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Differentiate F by the implicit function theorem, since the margin stays 0 at F."""
    *inputs, factor = primals

    def margin(family: Family, *arguments: Any) -> Array:
        return family.trial(*arguments)[0]

    slope = jax.jvp(partial(margin, *inputs), (factor,), (jnp.ones_like(factor),))[1]
    change = jax.jvp(lambda *inputs: margin(*inputs, factor), tuple(inputs), tangents[:-1])[1]
    return factor, -change / jnp.minimum(slope, -1e-9)
