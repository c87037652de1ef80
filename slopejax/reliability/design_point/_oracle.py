"""A limit state's margins and their derivatives in float64, for iterations that run on the host.

The searches for design points are NumPy loops. `MarginEvaluator` lets them ask for any number of points,
which it evaluates in compiled batches of one size.
"""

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
"""The most points in a batch, so that a small model's last few searches carry little padding."""
_SMALLEST_BATCH = 4
"""The fewest points in a batch, so that even a large field's points share the cost of a call."""
_ENTRIES = 2**16
"""A batch holds about this many variables in all, since the last few searches each pay for a whole
batch."""

Margin = Callable[[Any, Array, Array], Array]
"""A function of a model, one point u and the number of a mechanism."""


def _margin(model: LimitState, u: Array, mechanism: Array) -> Array:
    return model.margin(u, mechanism)


@compiled
def _values(function: Margin, model: LimitState, u: Array, mechanisms: Array) -> Array:
    return jax.vmap(lambda *point: function(model, *point), (1, 0))(u, mechanisms)


@compiled
def _gradients(function: Margin, model: LimitState, u: Array, mechanisms: Array) -> Array:
    value_and_gradient = jax.value_and_grad(lambda *point: function(model, *point))
    return jax.vmap(value_and_gradient, (1, 0), (0, 1))(u, mechanisms)


@compiled
def _hessian_products(model: LimitState, u: Array, mechanism: Array, directions: Array) -> Array:
    gradient = jax.grad(lambda u: model.margin(u, mechanism))
    return jax.vmap(lambda direction: jax.jvp(gradient, (u,), (direction,))[1], 1, 1)(directions)


class MarginEvaluator:
    """Evaluates a model's margins, gradients and Hessian products. Use it inside `in_float64`.

    In its methods each row of `u` is a point, and `mechanisms` has the mechanism of each row.

    Attributes:
        model: The limit state.
        steps: The size of the forward difference in each variable, or None for autodiff.
        function: The quantity to evaluate, which is the margin by default.
        evaluations: The number of points evaluated so far. A gradient by autodiff counts as one.
    """

    def __init__(
        self, model: LimitState, steps: Array | None = None, function: Margin = _margin
    ) -> None:
        self.model = model
        self.steps = steps
        self.function = function
        self._detached = Detached.of(sampling_of(model).padded(), np.float64)
        points_that_fit = power_below(_ENTRIES / self._detached.model.dimension)
        self.batch = min(max(points_that_fit, _SMALLEST_BATCH), _LARGEST_BATCH)
        self.size = min(model.mechanisms, self.batch)
        self.evaluations = 0

    def _run_batch(self, program: Callable[..., Any], rows: tuple[Array, Array]) -> Any:
        """Run a compiled `program` on one batch of points and their mechanisms."""
        u, mechanisms = rows
        return program(self.function, self._detached.model, self._detached.inputs(u.T), mechanisms)

    def _with_gradients(self, rows: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return the values of one batch of points, and their gradients by u."""
        values, gradients = self._run_batch(_gradients, rows)
        return values, self._detached.pulled_back(gradients).T

    def values(self, u: Array, mechanisms: Array) -> Array:
        """Return the value at each point."""
        self.evaluations += len(u)
        if not smoothness_of(self.model).differentiable:
            return smoothness_of(self.model).values_on_host(u)
        return in_batches(partial(self._run_batch, _values), (u, mechanisms), self.size, True)

    def gradients(
        self, u: Array, mechanisms: Array, known: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the value and the gradient at each point.

        Passing the `known` values saves finite differences one evaluation of each point.
        """
        if self.steps is None:
            self.evaluations += len(u)
            return in_batches(self._with_gradients, (u, mechanisms), self.size, True)
        values = self.values(u, mechanisms) if known is None else known
        shifted_values = [
            self.values(point + np.diag(self.steps), np.full(len(point), mechanism))
            for point, mechanism in zip(u, mechanisms, strict=True)
        ]
        return values, (np.array(shifted_values) - values[:, None]) / self.steps

    def hessian_products(self, u: Array, mechanism: int, directions: Array) -> Array:
        """Return the Hessian at the one point `u` times each row of `directions`.

        The products come from autodiff if possible, and otherwise from central differences of
        gradients.
        """
        if self.steps is None and smoothness_of(self.model).twice_differentiable:
            self.evaluations += len(directions)
            detached = self._detached
            at_point = (
                detached.model,
                np.asarray(detached.inputs(u[:, None]))[:, 0],
                np.int32(mechanism),
            )

            def products(rows: Array) -> Array:
                return detached.pulled_back(_hessian_products(*at_point, detached.along(rows.T))).T

            return in_batches(products, directions, min(detached.model.dimension, self.batch), True)
        step = 0.2
        mechanisms = np.full(len(directions), mechanism, np.int32)
        ahead, behind = (
            self.gradients(u + sign * step * directions, mechanisms)[1] for sign in (1, -1)
        )
        return (ahead - behind) / (2 * step)
