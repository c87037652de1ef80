"""Representative surfaces, added one at a time (Liu et al. 2021, section 3.3)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from slopejax._arrays import Array, take
from slopejax._errors import check_count, check_flag, check_number, check_seed
from slopejax.execution._compile import in_float64
from slopejax.reliability._estimate import failure_probability, reliability_index
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of
from slopejax.reliability.design_point._design_points import all_design_points, unsearched_warnings
from slopejax.reliability.design_point._oracle import Oracle
from slopejax.reliability.design_point._sorm import second_order_beta
from slopejax.reliability.systems._series import (
    checked_correlation,
    fails_alone,
    root_of,
    series_system,
    uniform_points,
)
from slopejax.stability.batched._view import SurfacesOf
from slopejax.studies.systems._equivalent import Equivalent, is_undrained
from slopejax.studies.systems._system import (
    SystemResult,
    discrepancy,
    listed,
    require_surfaces,
    sampled,
)

_ROUGH_POINTS = 512
"""Sobol points for the gain of every candidate. Few, since those gains only pick the finalists."""
_FINALISTS = 8
"""Candidates whose gain is then integrated in full: several, as the rough order may be wrong."""


def _rough_gains(beta: Array, links: Array, chosen: list[int]) -> Array:
    """For every candidate, P(it fails and no chosen mode does), on a few shared points.

    `links` has a row of correlations for each chosen mode.
    """
    root = root_of(
        checked_correlation(links[:, chosen], len(chosen))[0] + 1e-6 * np.eye(len(chosen))
    )
    points = uniform_points(8 * -(-(len(chosen) + 2) // 8))[: len(chosen) + 2, :_ROUGH_POINTS]
    z = special.ndtri(points[1:])
    loadings = np.linalg.solve(root, links).T
    loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1)
    own = (
        loadings @ z[1:]
        + np.sqrt(np.maximum(1 - (loadings**2).sum(axis=1, keepdims=True), 0)) * z[0]
    )
    excess = -special.ndtri_exp(special.log_ndtr(-beta)[:, None] + np.log(points[0])) - own
    alone = np.ones(own.shape, bool)
    for mode, row, link in zip(chosen, root @ z[1:], links, strict=True):
        alone &= row + link[:, None] * excess < beta[mode]
    return special.ndtr(-beta) * alone.mean(axis=1)


def stepwise(
    beta: Array, correlations: Callable[[int], Array], tolerance: float, most: int
) -> tuple[list[int], Array, bool]:
    """The chosen candidates, their correlation matrix, and whether the gain fell below `tolerance`."""
    chosen = [int(beta.argmin())]
    links = correlations(chosen[0])[None]
    pf = failure_probability(beta.min())

    def gain(candidate: int) -> float:
        matrix = np.block([[links[:, chosen], links[:, [candidate]]], [links[:, candidate], 1]])
        return fails_alone(beta[[*chosen, candidate]], checked_correlation(matrix, len(matrix))[0])

    while len(chosen) < min(most, len(beta)):
        finalists = [k for k in np.argsort(-_rough_gains(beta, links, chosen)) if k not in chosen]
        added, best = max((gain(k), int(k)) for k in finalists[:_FINALISTS])
        if added > 1e-3 * tolerance * pf:
            chosen = [*chosen, best]
            links = np.vstack([links, correlations(best)])
            # Each pair has now been worked out both ways, and the two differ in their rounding.
            links[-1, chosen[:-1]] = links[:-1, best]
        if added < tolerance * (pf := pf + added):
            return chosen, links[:, chosen], True
    return chosen, links[:, chosen], len(chosen) == len(beta)


@in_float64
def representative_surfaces(
    model: LimitState,
    *,
    tolerance: float = 0.01,
    max_surfaces: int = 50,
    second_order: bool = True,
    check: bool = False,
    seed: int = 0,
) -> SystemResult:
    """The system's Pf from the few surfaces of the model's set that carry it (Liu et al. 2021).

    Each step adds the surface that raises Pf most. On circles in undrained soil each surface has
    Liu's equivalent parameters. Otherwise it has FORM in the fields' own coordinates, and the
    answer is always checked by sampling all the surfaces.

    Args:
        model: A slope's limit state by a method of slices, from `limit_state`.
        tolerance: The last surface raises Pf by less than this share; between 0 and 1.
        max_surfaces: The most surfaces to choose, up to 200.
        second_order: Whether SORM then corrects each chosen surface's beta.
        check: Whether to sample both the representative surfaces and all of them.
        seed: Of the random numbers in the checks.

    Returns:
        Pf, the chosen surfaces with their correlations, and any checks.
    """
    model = require_surfaces(model, "representative-surfaces")
    seed = check_seed(seed)
    tolerance = check_number("tolerance", tolerance, above=0, below=1)
    most = check_count("max_surfaces", max_surfaces, 1, 200)
    equivalent = Equivalent(model) if is_undrained(model) else None
    oracle = Oracle(equivalent.model if equivalent else model)
    points = all_design_points(oracle, 1e-3 if equivalent else 1e-2, 50)
    alpha = points.alpha
    beta = np.clip(points.beta, -37, 37)

    def correlations(k: int) -> Array:
        """Liu's Eq. 12, or Eq. 11 where the modes share their variables."""
        shared = equivalent.correlations(points.mechanism[k])[points.mechanism] if equivalent else 1
        return np.where(np.arange(len(beta)) == k, 1, np.clip((alpha * shared) @ alpha[k], -1, 1))

    chosen, matrix, settled = stepwise(beta, correlations, tolerance, most)
    numbers = points.mechanism[chosen]
    final = beta[chosen]
    if check_flag("second_order", second_order):
        final = np.clip([second_order_beta(oracle, take(points, k)) for k in chosen], -37, 37)
    series = series_system(final, matrix)
    (surfaces, history) = listed(model, numbers, final, matrix)
    for surface, first_order in zip(surfaces, beta[chosen], strict=True):
        surface["beta_form"] = first_order
    if equivalent:
        for surface, number in zip(surfaces, numbers, strict=True):
            surface["equivalent_parameters"] = equivalent.describe(number)
    checks = (
        {"representative": sampled(SurfacesOf(model).only(numbers), seed)}
        if check_flag("check", check)
        else {}
    )
    if check or not equivalent:
        checks["all"] = sampled(model, seed, None if equivalent else points)
    pf = min(float(history[-1]), 1.0)
    notes = [] if settled else [f"Pf was still rising after {most} surfaces; raise max_surfaces."]
    if not points.converged[chosen].all():
        notes.append("FORM did not converge on some of these surfaces, so their β is rough.")
    return SystemResult(
        method="representative-surfaces",
        pf=pf,
        beta=reliability_index(pf),
        model=model,
        surfaces=surfaces,
        correlation=matrix,
        history=history,
        series=series,
        sampled=checks,
        status="unconverged" if notes else "ok",
        warnings=(
            *notes,
            *discrepancy(pf, checks),
            *series.warnings,
            *unsearched_warnings(oracle.model),
            *description_of(model).warnings(),
        ),
    )
