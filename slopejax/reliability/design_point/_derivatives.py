"""Derivatives of FORM's beta by a model's statistical parameters.

At a design point, d(beta) = d(margin) / |grad margin|, so they need no further search.
`FormResult.derivatives` and the sensitivity study report them.
"""

import jax
import numpy as np

from slopejax._arrays import Array, floats, to_numpy
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup, compiled
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import parameters_of, smoothness_of
from slopejax.reliability.design_point._parameters import (
    Patches,
    correlations_of,
    margin_variance,
    moments_of,
    no_patches,
    patched,
    with_moments,
)

ArraysByKey = dict[str, Array]


@compiled
def _margin_derivatives(
    model: LimitState,
    moments: ArraysByKey,
    patches: Patches,
    correlations: ArraysByKey,
    u: Array,
    mechanism: Array,
) -> tuple[ArraysByKey, Patches, ArraysByKey]:
    """Differentiate the margin by the moments and the patches, and its variance by the correlations."""

    def margin(moments: ArraysByKey, patches: Patches) -> Array:
        return patched(with_moments(model, moments), patches).margin(u, mechanism)

    by_moment, by_patch = jax.grad(margin, (0, 1))(moments, patches)
    by_correlation = jax.grad(lambda c: margin_variance(model, by_patch, c))(correlations)
    return by_moment, by_patch, by_correlation


def parameter_values(model: LimitState) -> dict[str, float]:
    """Return every mean, deviation, scale of fluctuation and cross-correlation, by its dotted key."""
    if not parameters_of(model).parts() or not smoothness_of(model).differentiable:
        raise InputError(
            "model", "derivatives need a slope, a footing or a JAX function of named variables"
        )
    return {
        key: float(value) for key, value in (moments_of(model) | correlations_of(model)).items()
    }


@as_setup
def beta_derivatives(
    model: LimitState, u: Array, mechanism: int, beta: float, gradient_norm: float
) -> tuple[dict[str, float], Patches]:
    """Return the derivatives of beta by each parameter, and by the patch of each field.

    A patch changes a field's mean, deviation and normal in each cell. `gradient_norm` is the length
    of the margin's gradient at the design point `u`. A change in covariance scales the margin's
    variance, and beta varies inversely with the square root of that variance.
    """
    parameter_values(model)  # This raises an InputError if the model has no such derivatives.
    moments = jax.tree.map(floats, moments_of(model))
    correlations = jax.tree.map(floats, correlations_of(model))
    by_moment, by_patch, by_correlation = to_numpy(
        _margin_derivatives(model, moments, no_patches(model), correlations, u, np.int32(mechanism))
    )
    derivatives = {key: float(value) / gradient_norm for key, value in by_moment.items()}
    derivatives |= {
        key: -beta * float(value) / (2 * gradient_norm**2) for key, value in by_correlation.items()
    }
    return derivatives, {key: value / gradient_norm for key, value in by_patch.items()}
