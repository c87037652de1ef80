"""Derivatives of beta at a design point: d(beta) = d(margin) / |grad margin|."""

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

Named = dict[str, Array]


@compiled
def _slopes(
    model: LimitState,
    moments: Named,
    patches: Patches,
    correlations: Named,
    u: Array,
    mechanism: Array,
) -> tuple[Named, Patches, Named]:
    def margin(moments: Named, patches: Patches) -> Array:
        return patched(with_moments(model, moments), patches).margin(u, mechanism)

    by_moment, by_patch = jax.grad(margin, (0, 1))(moments, patches)
    return (
        by_moment,
        by_patch,
        jax.grad(lambda c: margin_variance(model, by_patch, c))(correlations),
    )


def parameter_values(model: LimitState) -> dict[str, float]:
    if not parameters_of(model).parts() or not smoothness_of(model).differentiable:
        raise InputError(
            "model", "derivatives need a slope, a footing or a JAX function of named variables"
        )
    return {
        key: float(value) for key, value in (moments_of(model) | correlations_of(model)).items()
    }


@as_setup
def beta_derivatives(
    model: LimitState, u: Array, mechanism: int, beta: float, slope: float
) -> tuple[dict[str, float], Patches]:
    """By each parameter, and by each field's mean and deviation in each cell.

    A change in covariance scales the margin's variance, and beta with its root.
    """
    parameter_values(model)
    moments, correlations = (
        jax.tree.map(floats, named(model)) for named in (moments_of, correlations_of)
    )
    by_moment, by_patch, by_correlation = to_numpy(
        _slopes(model, moments, no_patches(model), correlations, u, np.int32(mechanism))
    )
    found = {key: float(value) / slope for key, value in by_moment.items()}
    found |= {key: -beta * float(value) / (2 * slope**2) for key, value in by_correlation.items()}
    return found, {key: value / slope for key, value in by_patch.items()}
