"""A limit state's margins and their derivatives in float64, for iterations that run on the host."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from slopejax._arrays import Array
from slopejax.execution._compile import compiled, in_batches
from slopejax.execution._plan import power_below
from slopejax.fields._synthesis import Detached
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of, smoothness_of

_LARGEST_BATCH = 64
"""Points in a batch at most, so that a small model's last few searches carry little padding."""
_SMALLEST_BATCH = 4
"""Points in a batch at least, so that even a large field's points share the cost of a call."""
_ENTRIES = 2**16
"""A batch holds about so many variables, since the last few searches each pay for a whole one."""

Margin = Callable[[Any, Array, Array], Array]


def _margin(model: LimitState, u: Array, mechanism: Array) -> Array:
    return model.margin(u, mechanism)


@compiled
def _values(function: Margin, model: LimitState, u: Array, mechanisms: Array) -> Array:
    return jax.vmap(lambda *one: function(model, *one), (1, 0))(u, mechanisms)


@compiled
def _gradients(function: Margin, model: LimitState, u: Array, mechanisms: Array) -> Array:
    of_point = jax.value_and_grad(lambda *one: function(model, *one))
    return jax.vmap(of_point, (1, 0), (0, 1))(u, mechanisms)


@compiled
def _hessian_products(model: LimitState, u: Array, mechanism: Array, directions: Array) -> Array:
    gradient = jax.grad(lambda u: model.margin(u, mechanism))
    return jax.vmap(lambda direction: jax.jvp(gradient, (u,), (direction,))[1], 1, 1)(directions)


class Oracle:
    """Rows of `u` are points. Use it inside `in_float64`.

    With `steps`, gradients are forward differences of those sizes; otherwise they come from
    autodiff. `evaluations` counts points, and a gradient by autodiff as one.
    """

    def __init__(
        self, model: LimitState, steps: Array | None = None, function: Margin = _margin
    ) -> None:
        self.model = model
        self.steps = steps
        self.function = function
        self._held = Detached.of(sampling_of(model).padded(), np.float64)
        fitting = power_below(_ENTRIES / self._held.model.dimension)
        self.batch = min(max(fitting, _SMALLEST_BATCH), _LARGEST_BATCH)
        self.size = min(model.mechanisms, self.batch)
        self.evaluations = 0

    def _called(self, program: Callable[..., Any], rows: tuple[Array, Array]) -> Any:
        u, mechanisms = rows
        return program(self.function, self._held.model, self._held.inputs(u.T), mechanisms)

    def _with_gradients(self, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        values, gradients = self._called(_gradients, rows)
        return values, self._held.pulled_back(gradients).T

    def values(self, u: Array, mechanisms: Array) -> Array:
        self.evaluations += len(u)
        if not smoothness_of(self.model).differentiable:
            return smoothness_of(self.model).values_on_host(u)
        return in_batches(partial(self._called, _values), (u, mechanisms), self.size, True)

    def gradients(
        self, u: Array, mechanisms: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        """Values and gradients. `known` values save finite differences an evaluation."""
        if self.steps is None:
            self.evaluations += len(u)
            return in_batches(self._with_gradients, (u, mechanisms), self.size, True)
        values = self.values(u, mechanisms) if known is None else known
        moved = [
            self.values(point + np.diag(self.steps), np.full(len(point), k))
            for point, k in zip(u, mechanisms, strict=True)
        ]
        return values, (np.array(moved) - values[:, None]) / self.steps

    def hessian_products(self, u: Array, mechanism: int, directions: Array) -> Array:
        """H times each row of `directions`, by autodiff or else by central differences of gradients."""
        if self.steps is None and smoothness_of(self.model).twice_differentiable:
            self.evaluations += len(directions)
            held = self._held
            at_point = held.model, np.asarray(held.inputs(u[:, None]))[:, 0], np.int32(mechanism)

            def products(rows: Array) -> Array:
                return held.pulled_back(_hessian_products(*at_point, held.along(rows.T))).T

            return in_batches(products, directions, min(held.model.dimension, self.batch), True)
        step = 0.2
        same = np.full(len(directions), mechanism, np.int32)
        ahead, behind = (self.gradients(u + sign * step * directions, same)[1] for sign in (1, -1))
        return (ahead - behind) / (2 * step)
