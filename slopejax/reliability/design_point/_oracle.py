"""A limit state's margins and their derivatives in float64, for iterations that run on the host."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from slopejax._arrays import Array, in_precision
from slopejax.execution._compile import compiled, in_batches
from slopejax.execution._plan import power_below
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import smoothness_of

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
    return jax.vmap(lambda *one: function(model, *one))(u, mechanisms)


@compiled
def _gradients(function: Margin, model: LimitState, u: Array, mechanisms: Array) -> Array:
    return jax.vmap(jax.value_and_grad(lambda *one: function(model, *one)))(u, mechanisms)


@compiled
def _hessian_products(model: LimitState, u: Array, mechanism: Array, directions: Array) -> Array:
    gradient = jax.grad(lambda u: model.margin(u, mechanism))
    return jax.vmap(lambda direction: jax.jvp(gradient, (u,), (direction,))[1])(directions)


class Oracle:
    """Rows of `u` are points. Use it inside `in_float64`.

    With `steps`, gradients are forward differences of those sizes; otherwise they come from
    autodiff. `evaluations` counts points, and a gradient by autodiff as one.
    """

    def __init__(
        self, model: LimitState, steps: Array | None = None, function: Margin = _margin
    ) -> None:
        self.model, self.steps, self.function = in_precision(model, np.float64), steps, function
        self.batch = min(
            max(power_below(_ENTRIES / model.dimension), _SMALLEST_BATCH), _LARGEST_BATCH
        )
        self.size, self.evaluations = min(model.mechanisms, self.batch), 0

    def values(self, u: Array, mechanisms: Array) -> Array:
        self.evaluations += len(u)
        if not smoothness_of(self.model).differentiable:
            return smoothness_of(self.model).values_on_host(u)
        return in_batches(
            lambda rows: _values(self.function, self.model, *rows), (u, mechanisms), self.size, True
        )

    def gradients(
        self, u: Array, mechanisms: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        """Values and gradients. `known` values save finite differences an evaluation."""
        if self.steps is None:
            self.evaluations += len(u)
            return in_batches(
                lambda rows: _gradients(self.function, self.model, *rows),
                (u, mechanisms),
                self.size,
                True,
            )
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
            size = min(len(u), self.batch)
            return in_batches(
                lambda rows: _hessian_products(self.model, u, np.int32(mechanism), rows),
                directions,
                size,
                True,
            )
        step, same = 0.2, np.full(len(directions), mechanism, np.int32)
        ahead, behind = (self.gradients(u + sign * step * directions, same)[1] for sign in (1, -1))
        return (ahead - behind) / (2 * step)
