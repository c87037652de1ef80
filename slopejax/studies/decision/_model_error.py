"""How much the error of the stability method matters beside the scatter of the soil."""

import math
from collections.abc import Iterator

import numpy as np

from slopejax.physics._forces import MODEL_FACTOR
from slopejax.reliability._estimate import (
    ReliabilityResult,
    failure_probability,
    fall_per_beta,
    reliability_index,
)
from slopejax.reliability._offers import parameters_of
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._discretisation import scatter_near_failure
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES

USUAL_ERROR = 0.05
"""A modest coefficient of variation of a stability method. Where F scatters less, it would govern Pf."""


def scatter_of_factor(result: ReliabilityResult, at_mean: float) -> float:
    """The deviation of ln F: in plain samples, or else near failure, or else from beta. inf if unknown."""
    if isinstance(result, SamplingResult):
        if len(values := result.values[np.isfinite(result.values)]) >= FEW_FAILURES:
            return float(values.std() / max(1 + values.mean(), 1e-9))
        is_tail = (result.failures.value < 0).sum() >= FEW_FAILURES and 0 < result.pf < 1
        if is_tail and not hasattr(result, "pf_before"):
            return scatter_near_failure(result.pf, result.failures)
    before = getattr(result, "pf_before", None)
    beta = result.beta if before is None else reliability_index(before)
    if (of_section := getattr(result, "section_pf", None)) is not None:
        # A wide slide averages the soil along the slope too, and may scatter far less than a section.
        beta = max(beta, reliability_index(of_section))
    return math.log(at_mean) / beta if 1 < beta < math.inf and at_mean > 1 else math.inf


def slight_scatter_warnings(scatter: float, beta: float = math.nan) -> Iterator[str]:
    """For a result with no model factor."""
    if scatter >= USUAL_ERROR:
        return
    effect = "may govern Pf"
    if 0 < beta < math.inf:
        pf = failure_probability(beta * scatter / math.hypot(scatter, USUAL_ERROR))
        effect += f": an error of {USUAL_ERROR:.0%} would raise it to about {pf:.2g}"
    yield (
        f"F scatters by only {scatter:.1%}, so the error of the stability method {effect}. Give "
        f"stability.model_factor, such as {{ mean = 1, cov = {USUAL_ERROR:g} }}; 1 accepts the "
        "method as exact."
    )


def importance_of_factor(result: ReliabilityResult) -> float | None:
    """The model factor's alpha squared; None if it is not random, or the result cannot tell.

    In failures the mean of a normal is its alpha times phi(beta) / Pf, if the limit is a plane.
    """
    if isinstance(result, FormResult):
        return result.importance_factors.get(MODEL_FACTOR)
    if not isinstance(result, SamplingResult) or hasattr(result, "pf_before"):
        return None
    names = parameters_of(result.model).variable_names()
    if MODEL_FACTOR not in names or len(result.failures) < FEW_FAILURES or result.pf == 1:
        return None
    mean = float(result.failures.weight @ result.failures.u[names.index(MODEL_FACTOR)])
    sampled = result.discretisation["pf_coarser"] if result.discretisation else result.pf
    return min((mean / fall_per_beta(sampled)) ** 2, 1.0)
