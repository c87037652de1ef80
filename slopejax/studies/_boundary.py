"""Derivatives of a whole system's beta, from its failure samples."""

import jax
import numpy as np

from slopejax._arrays import Array, in_precision, join, to_numpy
from slopejax._errors import AnalysisError
from slopejax.execution._compile import compiled, in_batches
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._parameters import Patches, no_patches, patched
from slopejax.reliability._sampled import SamplingResult

_FEWEST, _GROUPS, _BATCH = 100, 20, 32


@compiled
def _gradients(
    model: LimitState, patches: Patches, u: Array, mechanisms: Array
) -> tuple[Patches, Array]:
    def value(patches: Patches, u: Array, mechanism: Array) -> Array:
        return patched(model, patches)._value_of(u, mechanism)

    return jax.vmap(jax.grad(value, (0, 1)), (None, 0, 0))(patches, u, mechanisms)


def _at_boundary(value: Array, weight: Array) -> Array:
    """Weights that extrapolate a mean over failures to a value of zero, by a local straight line."""
    weight = weight * np.exp(value * weight.sum() / max(weight @ -value, 1e-12))
    centre = weight @ value / weight.sum()
    return weight / weight.sum() - centre * weight * (value - centre) / (
        weight @ (value - centre) ** 2
    )


def system_slopes(result: SamplingResult) -> tuple[Patches, Patches]:
    """d(beta) by each cell's mean and deviation, and its standard error. Use it inside `in_float64`.

    dPf = -f E[dg | g = 0], where f is the density of the value g at zero. A shift of u along a
    changes Pf by Pf E[u . a | failure], and also by -f E[grad g | g = 0] . a, which gives f. The
    error is a jackknife's over 20 groups of failures.
    """
    failures, model = result.failures, in_precision(result.model, np.float64)
    usable = np.flatnonzero(np.isfinite(failures.value) & (failures.value > -0.999))
    if len(usable) < _FEWEST:
        raise AnalysisError(
            f"a map needs {_FEWEST} failures and there are {len(usable)}; use the method "
            "'importance'"
        )
    u, value, weight = (
        np.asarray(a[usable], float) for a in (failures.u.T, failures.value, failures.weight)
    )
    patches, rows = no_patches(model), (u, failures.mechanism[usable].astype(np.int32))
    by_patch, by_u = in_batches(lambda part: _gradients(model, patches, *part), rows, _BATCH, True)
    density = np.exp(-(result.beta**2) / 2) / np.sqrt(2 * np.pi)

    def estimate(weight: Array) -> Patches:
        near = _at_boundary(value, weight)
        # Leaving each sample's own gradient out of the direction keeps its noise from the products.
        own = near[:, None] * by_u
        others = own.sum(axis=0) - own
        scale = (
            -result.pf
            / density
            * (weight @ (u * others).sum(axis=1))
            / weight.sum()
            / (own * others).sum()
        )
        return {key: scale * np.tensordot(near, each, 1)[None] for key, each in by_patch.items()}

    partial = join([estimate(weight * (np.arange(len(u)) % _GROUPS != k)) for k in range(_GROUPS)])
    errors = {key: np.sqrt(_GROUPS - 1) * each.std(axis=0) for key, each in partial.items()}
    return {key: each[0] for key, each in to_numpy(estimate(weight)).items()}, errors
