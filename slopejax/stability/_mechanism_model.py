"""The limit state of a mechanism that is optimised anew in each realisation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, in_precision, take
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.reliability._limit_state import Assessment, verdict
from slopejax.reliability._screen import Screen
from slopejax.site._site import Realisation, Site
from slopejax.stability._mechanisms import NO_MARGIN, Family
from slopejax.stability._model import SiteLimitState

_THOROUGH, _AT_ONCE, _SCREENED = 4, 16, 12


class MechanismModel(SiteLimitState):
    """Each realisation meets the `_starts`, and the best of them descends for `_steps` steps.

    Mechanism k is the one that start k descends to, in four times as many steps.
    """

    _family: Family
    _starts: Float[Array, "starts parameters"]
    _steps: Int[Array, ""]

    _twice_differentiable: ClassVar[bool] = False
    _hand_vectorised: ClassVar[bool] = True
    _chunk: ClassVar[int] = 2048
    _screened_from: ClassVar[int] = 2**14

    @property
    def mechanisms(self) -> int:
        return len(self._starts)

    @property
    def _stands_for_many(self) -> bool:
        return True

    def _in(self, u: Array) -> tuple[Self, Realisation, Array]:
        u = jnp.asarray(u, jnp.result_type(u, float))
        model = in_precision(self, u.dtype)
        return model, model._site.realise(u), jnp.ones((), u.dtype)

    def _coarse(self, state: Realisation, reduction: Array) -> Array:
        return jax.vmap(lambda shape: self._family.margin(self._site, state, shape, reduction))(
            self._starts
        )

    def _solved(self, state: Realisation, start: Array, steps: Array) -> tuple[Array, Array]:
        """The shape that a start descends to, and its F."""
        one = jnp.ones((), self._starts.dtype)
        shape, guess = self._family.descend(
            self._site, state, self._starts[start], one, steps, True
        )
        return shape, jnp.where(
            jnp.isfinite(guess), self._family.factor(self._site, state, shape, guess), jnp.nan
        )

    def _assess_one(self, u: Array, start: Array = None) -> tuple[Assessment, dict[str, Array]]:
        model, state, one = self._in(u)
        if start is None:
            start = model._coarse(jax.lax.stop_gradient(state), one).argmin().astype(jnp.int32)
        shape, factor = model._solved(state, start, model._steps)
        geometry = model._family.geometry(
            model._site, state, shape, jnp.maximum(jnp.nan_to_num(factor), 1e-3)
        )
        return Assessment(factor - 1, start, geometry["volume"]), geometry

    def value(self, u: Array) -> Array:
        return self._assess_one(u)[0].value

    def consequence(self, u: Array) -> Array:
        """The volume of the mechanism of least F."""
        return self._assess_one(u)[0].consequence

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        model, state, one = self._in(u)
        reduction, steps = one + threshold, _THOROUGH * model._steps
        shape, least = model._family.descend(
            model._site, state, model._starts[mechanism], reduction, steps, False
        )
        return jnp.where(
            jnp.isfinite(least),
            model._family.trial(model._site, state, shape, reduction)[0],
            jnp.nan,
        )

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        return jax.vmap(lambda k: self.margin(u, k, threshold))(jnp.arange(self.mechanisms))

    def _value_of(self, u: Array, mechanism: Array) -> Array:
        model, state, _ = self._in(u)
        return model._solved(state, mechanism, model._steps)[1] - 1

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        def margin(u: Array) -> Array:
            model, state, one = self._in(u)
            start = model._starts[model._coarse(state, one + threshold).argmin()]
            least = model._family.descend(
                model._site, state, start, one + threshold, model._steps, False
            )[1]
            return jnp.where(jnp.isfinite(least), least - (one + threshold), jnp.nan)

        return verdict(jax.vmap(margin, 1)(u))

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        return jax.vmap(lambda one: self._assess_one(one)[0], 1)(u)

    def _screen(self) -> Screen:
        return Starts(replace(self, _starts=self._starts[:_SCREENED]))

    def _bytes_per_sample(self) -> int:
        return super()._bytes_per_sample() + 512 * self._survey.held.slices * max(
            self.mechanisms, 32
        )

    def _diagnose(self, u: Array, plan: TilePlan) -> dict[str, Array]:
        def clipped(u: Array) -> Array:
            model, state, one = self._in(u)
            x, y = model._family.geometry(model._site, state, model._starts[0], one)["points"].T
            return model._site.state_at(state, x, y).clipped.any() | state.clipped

        return {"clipped": jax.vmap(clipped, 1)(u)}

    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        return replace(self, _site=site).margin(u, mechanism)

    @in_float32
    def _described(self, u: Array, mechanisms: Array, steps: Array) -> list[dict[str, Any]]:
        model, rows = (
            in_precision(replace(self, _steps=np.asarray(steps)), np.float32),
            (np.asarray(u.T, np.float32), np.asarray(mechanisms, np.int32)),
        )
        found = in_batches(lambda part: _geometries(model, *part), rows, _AT_ONCE, True)
        return [
            self._family.describe(take(found, k), self._survey.held.frame)
            for k in range(len(mechanisms))
        ]

    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        return [np.array(each["points"]) for each in self._described(u, mechanisms, self._steps)]

    def _describe(self, u: Array, mechanism: int) -> dict[str, Any]:
        return self._described(u[:, None], np.array([mechanism]), _THOROUGH * self._steps)[0]


class Starts(Screen):
    """The leading starts as they are, with no descent."""

    model: MechanismModel

    _hand_vectorised: ClassVar[bool] = True
    doubtful_share: ClassVar[float] = 0.06

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        def least(u: Array) -> Array:
            model, state, one = self.model._in(u)
            margin = model._coarse(state, one + threshold).min()
            # With no admissible start nothing is known, which NaN sends to the whole model.
            return jnp.where(margin < NO_MARGIN, margin, jnp.nan)

        return jax.vmap(least, 1)(u)


@compiled
def _geometries(model: MechanismModel, u: Array, starts: Array) -> dict[str, Array]:
    return jax.vmap(lambda *one: model._assess_one(*one)[1])(u, starts)


@compiled
def start_margins(family: Family, site: Site, shapes: Array, u: Array, reduction: Array) -> Array:
    """Of each shape in each column of u, shaped (shapes, samples)."""

    def margins(one: Array) -> Array:
        state = site.realise(one)
        return jax.vmap(lambda shape: family.margin(site, state, shape, reduction))(shapes)

    return jax.vmap(margins, 1, 1)(u)


@compiled
def optimised(
    family: Family, site: Site, shapes: Array, guess: Array, steps: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """At mean values: the shape that each of `shapes` descends to, its F and its geometry."""
    state = site.realise(jnp.zeros(0))

    def one(start: Array) -> tuple[Array, Array, dict[str, Array]]:
        shape, estimate = family.descend(site, state, start, guess, steps, True)
        factor = jnp.where(
            jnp.isfinite(estimate), family.factor(site, state, shape, estimate), jnp.nan
        )
        return shape, factor, family.geometry(site, state, shape, jnp.maximum(factor, 1e-3))

    return jax.vmap(one)(shapes)
