"""A field's parameters drawn in proportion to their likelihood, for the intervals of a fit.

A point here is (ln horizontal scale, ln vertical scale, ln noise). `best` is the point of greatest
likelihood, and `limits` has a row of bounds for each of the three.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax.studies.fitting._likelihood import Evaluation

INTERVAL_DROP = 1.92
"""The fall in log-likelihood at the end of a 95% interval."""

_ADAPTATIONS = 2
"""The number of normal densities that are fitted in turn after the box is sampled. The second
corrects the first, and each costs a round of likelihoods."""
_WIDENING = 1.3
"""The factor on each normal's deviations, so that it covers the tails and no weight is huge."""

Evaluate = Callable[[Array], Evaluation]
"""A function that evaluates the likelihood at a point."""


def _box(evaluate: Evaluate, best: Array, limits: Array) -> Array:
    """Return each parameter's range about the peak, out to where the likelihood has fallen well away."""
    floor = evaluate(best).restricted - 3 * INTERVAL_DROP
    box = np.zeros((3, 2))
    for axis, side in np.ndindex(3, 2):
        room = abs(limits[axis, side] - best[axis])
        step = 0.1
        direction = 2 * side - 1
        while (
            step < room and evaluate(best + direction * step * np.eye(3)[axis]).restricted > floor
        ):
            step *= 1.6
        box[axis, side] = best[axis] + direction * min(1.2 * step, room)
    return box


def _weighted_points(
    evaluate: Evaluate, best: Array, limits: Array, count: int, random: np.random.Generator
) -> tuple[Array, list[Evaluation], Array]:
    """Return points, their evaluations, and weights that sum to 1, by importance sampling.

    The method is adaptive multiple importance sampling (Cornuet et al. 2012). `count` points fill
    the box, and as many again come from each normal fitted to the points so far. The parameters are
    correlated, so the box alone would hold few points that matter.
    """
    from scipy import stats

    is_free = np.ptp(limits, axis=1) > 0
    low, high = _box(evaluate, best, limits)[is_free].T
    least, most = limits[is_free].T
    drawn = stats.qmc.scale(stats.qmc.Halton(len(low), rng=random).random(count), low, high)
    points = np.empty((0, 3))
    evaluations = list[Evaluation]()
    normals = list[Any]()
    while True:
        new_points = np.tile(best, (len(drawn), 1))
        new_points[:, is_free] = drawn
        points = np.vstack([points, new_points])
        evaluations = evaluations + [evaluate(point) for point in new_points]
        free_values = points[:, is_free]
        log_likelihoods = np.array([evaluation.restricted for evaluation in evaluations])
        box_density = ((free_values >= low) & (free_values <= high)).all(axis=1) / np.prod(
            high - low
        )
        weights = np.exp(log_likelihoods - log_likelihoods.max()) / sum(
            (normal.pdf(free_values) for normal in normals), box_density
        )
        weights /= weights.sum()
        if len(normals) == _ADAPTATIONS:
            return points, evaluations, weights
        # The added diagonal stands for the spread that a few heavily weighted points cannot show.
        covariance = np.cov(free_values.T, aweights=weights, bias=True) * _WIDENING**2
        covariance += np.diag(((high - low) / 6) ** 2) * (weights**2).sum()
        normals.append(stats.multivariate_normal(weights @ free_values, covariance))
        drawn = normals[-1].rvs(count, random_state=random)
        drawn = drawn[((drawn >= least) & (drawn <= most)).all(axis=1)]


def posterior_draws(
    evaluate: Evaluate, best: Array, limits: Array, freedom: int, points: int, draws: int
) -> tuple[Array, Array, Array]:
    """Return `draws` random points, with a variance and a trend drawn for each.

    The points are resampled from three rounds of up to `points` evaluations of the likelihood.
    `freedom` is the degrees of freedom of the residuals.
    """
    random = np.random.default_rng(0)
    tried, evaluations, weights = _weighted_points(evaluate, best, limits, points, random)
    chosen = random.choice(len(tried), draws, p=weights)
    inflation = freedom / random.chisquare(freedom, draws)
    trend = np.array([evaluation.trend for evaluation in evaluations])[chosen]
    root = np.linalg.cholesky([evaluation.covariance for evaluation in evaluations])[chosen]
    trend_errors = np.einsum("nij,nj->ni", root, random.standard_normal(trend.shape))
    trend += np.sqrt(inflation)[:, None] * trend_errors
    variances = np.array([evaluation.variance for evaluation in evaluations])[chosen] * inflation
    return tried[chosen], variances, trend
