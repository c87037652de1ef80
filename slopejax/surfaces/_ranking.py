"""Rank surfaces by how often they govern failure, in order to choose a set for sampling.

The input is a pilot run: the margin of every surface in a few antithetic pairs of realisations.
Each margin is taken as linear in the directions of those pairs. Failures can then be drawn
directly, however rare they are, and the surface with the least margin in each is noted. This only
chooses surfaces, and no probability from it reaches a result.
"""

import numpy as np
import scipy

from slopejax._arrays import Array, join
from slopejax.execution._threads import map_in_order

_DRAWS = 3000
"""The number of failures drawn from the linear model. More would find rarer governing surfaces, but
take longer.
"""
_BATCH = 125
"""The number of failures evaluated at once. It keeps their table of margins to 3 MB, and so in the
cache.
"""
_CONSIDERED = 6000
"""Only this many of the least reliable surfaces may govern, which bounds the time and the memory."""
_COVERED = 1000
"""The number of failures of each kind, likely and rare, that the first surfaces must cover. Each
adds to the cost of every choice.
"""
_RECONSIDERED = 96
"""The number of gains that are worked out again for each choice. Gains only fall, so the best is
likely to be among the largest few.
"""
_RARE = 2.5
"""Rare failures are drawn from surfaces whose beta is within this of the least. Other surfaces add
next to nothing to Pf.
"""
COVERING = 384
"""The limit on the surfaces that are chosen to cover the failures. Each costs a greedy choice.
Sampling screens a set with its first surfaces only if the set is larger than this.
"""


def linearise(margins: Array) -> tuple[Array, Array, Array]:
    """Fit a linear model to ln(1 + margin) of each surface. Return its median, sensitivities and beta.

    `margins` is shaped (surfaces, samples), and the second half of the samples is antithetic to the
    first. The scatter is limited to that of the values below the median. This is because the
    critical acceleration Kc of a deep surface has a long tail toward safety, which says nothing
    about failure.
    """
    logs = np.log1p(np.maximum(np.fmin(margins, 1e3), -0.99), dtype=np.float32)
    first, second = np.split(logs, 2, axis=1)
    # A whole sort is vectorised, and so is quicker than `np.median`.
    median = np.sort(logs, axis=1)[:, first.shape[1] - 1 : first.shape[1] + 1].mean(axis=1)
    slopes = (first - second) / np.float32(2 * first.shape[1] ** 0.5)
    full_scatter = np.maximum(np.linalg.norm(slopes, axis=1), 1e-3)
    lower_scatter = np.sqrt(2 * (np.minimum(logs - median[:, None], 0) ** 2).mean(axis=1))
    scatter = np.clip(lower_scatter, 1e-3, full_scatter)
    return median, slopes * (scatter / full_scatter)[:, None], median / scatter


def _tempered_chances(beta: Array) -> Array:
    """Return chances that favour unreliable surfaces, yet leave some for a lesser mode of failure."""
    # Far in the tail the linear model errs by more than the differences that it would act on.
    log_pf = scipy.special.log_ndtr(-beta * min(1, 4 / max(beta.min(), 1e-9)))
    chance = np.exp(0.5 * (log_pf - log_pf.max()))
    return chance / chance.sum()


def _draw_failures(slopes: Array, beta: Array, random: np.random.Generator) -> Array:
    """Draw a realisation for each row of `slopes`, in which the linear model of that surface fails."""
    direction = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-3)
    log_pf = scipy.special.log_ndtr(-beta.astype(float))
    reach = scipy.special.ndtri_exp(log_pf + np.log(random.random(len(beta))))
    z = random.standard_normal(direction.shape)
    return (z + direction * (reach - (z * direction).sum(axis=1))[:, None]).astype(np.float32)


def importance(margins: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """Estimate how much each surface matters to failure, from its `margins` in the pilot run.

    Returns three arrays. The first weighs each surface by the failures that it governs. The second
    is a broader, tempered chance for each surface. The third holds the failures that were drawn, as
    rows in the coordinates of the pilot run.
    """
    mean, slopes, beta = linearise(margins)
    chance = _tempered_chances(beta.astype(float))
    considered = np.argsort(beta)[:_CONSIDERED]
    mean = mean[considered]
    slopes = slopes[considered]
    odds = chance[considered] / chance[considered].sum()
    log_pf = scipy.special.log_ndtr(-beta[considered].astype(float))
    density = (odds * np.exp(np.minimum(log_pf.max() - log_pf, 30))).astype(np.float32)
    chosen = random.choice(len(considered), _DRAWS, p=odds)
    failures = _draw_failures(slopes[chosen], beta[considered][chosen], random)
    # With a coordinate of 1 for the medians, the product is the only pass that makes the margins.
    planes = np.column_stack([slopes, mean]).T
    points = np.pad(failures, ((0, 0), (0, 1)), constant_values=1)

    def governing(start: int) -> tuple[Array, Array]:
        """Return the governing surface in each failure of a batch, and the density of drawing it."""
        drawn = points[start : start + _BATCH] @ planes
        return drawn.argmin(axis=1), np.less(drawn, 0, out=drawn) @ density

    governors, densities = join(list(map_in_order(governing, range(0, _DRAWS, _BATCH))))
    weights = np.sqrt(1 / np.maximum(densities, density[chosen]))
    return np.bincount(considered[governors], weights, len(margins)), chance, failures


def _covering(margins: Array, failures: Array, count: int) -> list[int]:
    """Choose up to `count` surfaces whose least margin is close to the least of all, in every failure.

    Each choice is the surface that most lowers the sum of the squared gaps. Gains only fall, so
    only those that were largest are worked out again.
    """
    mean, slopes, _ = linearise(margins)
    drawn = slopes @ failures.T + mean[:, None]
    gaps = (drawn - drawn.min(axis=0)) ** 2
    chosen = list[int]()
    uncovered = gaps.max(axis=0)
    gains = np.full(len(gaps), np.inf)
    ones = np.ones_like(uncovered)
    while len(chosen) < count and uncovered.any():
        reconsidered = np.argsort(-gains)[: _RECONSIDERED if len(chosen) > 8 else None]
        shortfalls = gaps[reconsidered]
        gains[reconsidered] = (
            uncovered.sum() - np.minimum(shortfalls, uncovered, out=shortfalls) @ ones
        )
        best = int(reconsidered[gains[reconsidered].argmax()])
        chosen = [*chosen, best]
        uncovered = np.minimum(uncovered, gaps[best])
        gains[best] = -1
    return chosen


def ranked(margins: Array, count: int, random: np.random.Generator) -> Array:
    """Return the indices of the `count` surfaces to keep, the most important first.

    They are the surfaces that govern near failure, those that govern the pilot run's typical
    realisations, and a random spread of the rest, which covers what the linear model gets wrong.
    The list starts with a few that between them cover the failures, including the rare failures of
    that spread.
    """
    governs, chance, failures = importance(margins, random)
    leading = np.argsort(-governs, kind="stable")[: min(np.count_nonzero(governs), 3 * count // 4)]
    typical = np.nan_to_num(margins, nan=np.inf).argmin(axis=0)
    spread = np.argsort(np.log(random.exponential(size=len(chance))) - np.log(chance + 1e-300))
    order = np.array(list(dict.fromkeys([*leading, *typical, *spread])))
    pool = order[: max(count, _DRAWS // 3)]
    _, slopes, beta = linearise(margins[pool])
    rare = random.choice(np.flatnonzero(beta < beta.min() + _RARE), _COVERED)
    failures = np.vstack([failures[:_COVERED], _draw_failures(slopes[rare], beta[rare], random)])
    covering = pool[_covering(margins[pool], failures, min(COVERING, count // 2))]
    return np.array(list(dict.fromkeys([*covering, *order]))[:count])
