"""Derivatives of a whole system's beta, from its failure samples."""

from typing import Any

import jax
import numpy as np

from slopejax._arrays import Array, in_precision, join, take, to_numpy
from slopejax._errors import AnalysisError
from slopejax._progress import staged
from slopejax.execution._compile import compiled
from slopejax.execution._threads import map_in_order
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import smoothness_of
from slopejax.reliability.design_point._parameters import Patches, no_patches, patched
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax_kernels.kronecker import product

_FEWEST = 100
"""Failures that a map needs: five to each group of the jackknife."""
_GROUPS = 20
"""Of the jackknife. More would steady its error, but each holds a copy of every map."""
_BATCH = 16
"""Failures differentiated at once. Few, since each has a gradient by every cell."""


@compiled
def _gradients(
    model: LimitState, patches: Patches, u: Array, mechanisms: Array, near: Array
) -> tuple[tuple[Patches, Array], tuple[Array, Array]]:
    """Sums of the value's gradients by the patches and by u, with each column of `near` as weights.

    Also, for each sample, its gradient by u times itself and times u.
    """

    def value(patches: Patches, u: Array, mechanism: Array) -> Array:
        return smoothness_of(patched(model, patches)).value_of(u, mechanism)

    by_patch, by_u = jax.vmap(jax.grad(value, (0, 1)), (None, 0, 0))(patches, u, mechanisms)
    sums = jax.tree.map(lambda each: product(near.T, each), (by_patch, by_u))
    return sums, ((by_u**2).sum(axis=1), (by_u * u).sum(axis=1))


def _summed(model: LimitState, u: Array, mechanisms: Array, near: Array) -> tuple[Any, Any]:
    """`_gradients` of all the samples, a batch at a time, so that none has to be kept."""
    patches = no_patches(model)

    def batch(start: int) -> Any:
        rows = np.arange(start, start + _BATCH)
        real = rows < len(u)
        rows = np.minimum(rows, len(u) - 1)
        own = u[rows].astype(float), mechanisms[rows], near[rows] * real[:, None]
        sums, products = to_numpy(_gradients(model, patches, *own))
        return sums, take(products, real)

    starts = range(0, len(u), _BATCH)
    total = None
    products = []
    for sums, own in staged(
        "Differentiating the failures", map_in_order(batch, starts), len(starts)
    ):
        total = sums if total is None else jax.tree.map(np.add, total, sums)
        products.append(own)
    return total, join(products)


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
    failures = result.failures
    model = in_precision(result.model, np.float64)
    usable = np.flatnonzero(np.isfinite(failures.value) & (failures.value > -0.999))
    if len(usable) < _FEWEST:
        raise AnalysisError(
            f"a map needs {_FEWEST} failures and there are {len(usable)}; use the method "
            "'importance'"
        )
    u = failures.u.T[usable]
    value = failures.value[usable].astype(float)
    # Row k of the weights leaves group k out, and the last row leaves none out.
    weights = failures.weight[usable] * (
        np.arange(len(u)) % _GROUPS != np.arange(_GROUPS + 1)[:, None]
    )
    near = np.array([_at_boundary(value, weight) for weight in weights])
    mechanisms = failures.mechanism[usable].astype(np.int32)
    (by_patch, by_u), (square, along_u) = _summed(model, u, mechanisms, near.T)
    # Leaving each sample's own gradient out of the direction keeps its noise from the products.
    shift = (weights * (by_u @ u.T - near * along_u)).sum(axis=1) / weights.sum(axis=1)
    size = (by_u**2).sum(axis=1) - near**2 @ square
    scale = -result.pf / (np.exp(-(result.beta**2) / 2) / np.sqrt(2 * np.pi)) * shift / size
    slopes = {key: scale[:, None, None] * each for key, each in by_patch.items()}
    errors = {key: np.sqrt(_GROUPS - 1) * each[:-1].std(axis=0) for key, each in slopes.items()}
    return take(slopes, -1), errors
