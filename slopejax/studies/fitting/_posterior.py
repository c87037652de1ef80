"""A field's parameters drawn in proportion to their likelihood, for the intervals of a fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax.studies.fitting._likelihood import Evaluation

DROP = 1.92
"""The fall in log-likelihood at the end of a 95% interval."""

_ADAPTATIONS = 2
"""Normals fitted in turn after the box. The second mends the first; each costs a round of likelihoods."""
_WIDENING = 1.3
"""The factor on each normal's deviations, so that it covers the tails and no weight is huge."""

Evaluate = Callable[[Array], Evaluation]


def _box(evaluate: Evaluate, best: Array, limits: Array) -> Array:
    """Each parameter's range about the peak, out to where the likelihood has fallen well away."""
    floor = evaluate(best).restricted - 3 * DROP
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
    """Adaptive multiple importance sampling (Cornuet et al. 2012).

    `count` points fill the box, and as many again come from each normal fitted to those so far.
    The parameters are correlated, so the box alone would hold few points that matter.
    """
    from scipy import stats

    free = np.ptp(limits, axis=1) > 0
    (low, high) = _box(evaluate, best, limits)[free].T
    (least, most) = limits[free].T
    drawn = stats.qmc.scale(stats.qmc.Halton(len(low), rng=random).random(count), low, high)
    points = np.empty((0, 3))
    found = list[Evaluation]()
    normals = list[Any]()
    while True:
        more = np.tile(best, (len(drawn), 1))
        more[:, free] = drawn
        points = np.vstack([points, more])
        found = found + [evaluate(point) for point in more]
        at = points[:, free]
        logs = np.array([each.restricted for each in found])
        density = ((at >= low) & (at <= high)).all(axis=1) / np.prod(high - low)
        odds = np.exp(logs - logs.max()) / sum((normal.pdf(at) for normal in normals), density)
        odds /= odds.sum()
        if len(normals) == _ADAPTATIONS:
            return points, found, odds
        # The floor stands for what a few weighty points cannot show.
        scatter = np.cov(at.T, aweights=odds, bias=True) * _WIDENING**2
        scatter += np.diag(((high - low) / 6) ** 2) * (odds**2).sum()
        normals.append(stats.multivariate_normal(odds @ at, scatter))
        drawn = normals[-1].rvs(count, random_state=random)
        drawn = drawn[((drawn >= least) & (drawn <= most)).all(axis=1)]


def posterior_draws(
    evaluate: Evaluate, best: Array, limits: Array, freedom: int, points: int, draws: int
) -> tuple[Array, Array, Array]:
    """The three parameters of `best`, the variance and the trend, from 3 `points` evaluations."""
    random = np.random.default_rng(0)
    tried, found, odds = _weighted_points(evaluate, best, limits, points, random)
    chosen = random.choice(len(tried), draws, p=odds)
    inflation = freedom / random.chisquare(freedom, draws)
    trend = np.array([each.trend for each in found])[chosen]
    root = np.linalg.cholesky([each.covariance for each in found])[chosen]
    trend += np.sqrt(inflation)[:, None] * np.einsum(
        "nij,nj->ni", root, random.standard_normal(trend.shape)
    )
    return tried[chosen], np.array([each.variance for each in found])[chosen] * inflation, trend
