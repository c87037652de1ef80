"""Which surfaces govern the realisations that are near failure, from a pilot run.

Each margin is taken as linear in the pilot's own directions. Failures can then be drawn directly,
however rare they are, and the surface with the least margin in each is noted. This only chooses
surfaces: no probability from it reaches a result.
"""

import numpy as np
import scipy

from slopejax._arrays import Array, join
from slopejax.execution._threads import map_in_order

_DRAWS = 3000
"""Failures drawn from the linear model. More would find rarer governing surfaces, and take longer."""
_BATCH = 125
"""Failures judged at once, which keeps their table of margins to 3 MB, and so in the cache."""
_CONSIDERED = 6000
"""Only so many of the least reliable surfaces may govern, which bounds the time and the memory."""
_COVERED = 1000
"""Failures of each kind, likely and rare, that the first surfaces must cover. Each adds to every choice."""
_RECONSIDERED = 96
"""Gains worked out again for each choice. Gains only fall, so the best is likely among the largest few."""
_RARE = 2.5
"""Rare failures come from surfaces within this of the least beta. Beyond it they add next to
nothing to Pf."""
COVERING = 384
"""The most surfaces chosen to cover the failures. Each costs a greedy choice; only a larger set is
screened."""


def linearise(margins: Array) -> tuple[Array, Array, Array]:
    """The median, the sensitivities and beta of ln(1 + margin), from antithetic halves of a pilot.

    The scatter is at most that of the weaker half: Kc of a deep surface has a long tail toward
    safety, which says nothing of failure.
    """
    logs = np.log1p(np.maximum(np.fmin(margins, 1e3), -0.99), dtype=np.float32)
    first, second = np.split(logs, 2, axis=1)
    # A whole sort is vectorised, and so is quicker than `np.median`.
    median = np.sort(logs, axis=1)[:, first.shape[1] - 1 : first.shape[1] + 1].mean(axis=1)
    slopes = (first - second) / np.float32(2 * first.shape[1] ** 0.5)
    whole = np.maximum(np.linalg.norm(slopes, axis=1), 1e-3)
    weaker = np.sqrt(2 * (np.minimum(logs - median[:, None], 0) ** 2).mean(axis=1))
    scatter = np.clip(weaker, 1e-3, whole)
    return median, slopes * (scatter / whole)[:, None], median / scatter


def _tempered(beta: Array) -> Array:
    """Chances that favour unreliable surfaces, yet leave some for a lesser mode of failure."""
    # Far in the tail the linear model errs by more than the differences that it would act on.
    log_pf = scipy.special.log_ndtr(-beta * min(1, 4 / max(beta.min(), 1e-9)))
    chance = np.exp(0.5 * (log_pf - log_pf.max()))
    return chance / chance.sum()


def _failing(slopes: Array, beta: Array, random: np.random.Generator) -> Array:
    """For each row, a realisation in which that surface fails."""
    direction = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-3)
    log_pf = scipy.special.log_ndtr(-beta.astype(float))
    reach = scipy.special.ndtri_exp(log_pf + np.log(random.random(len(beta))))
    z = random.standard_normal(direction.shape)
    return (z + direction * (reach - (z * direction).sum(axis=1))[:, None]).astype(np.float32)


def importance(margins: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """How much of the failure probability each surface governs; a broader, tempered chance; and
    the failures drawn, as rows of the pilot's own coordinates.
    """
    mean, slopes, beta = linearise(margins)
    chance = _tempered(beta.astype(float))
    kept = np.argsort(beta)[:_CONSIDERED]
    mean = mean[kept]
    slopes = slopes[kept]
    odds = chance[kept] / chance[kept].sum()
    log_pf = scipy.special.log_ndtr(-beta[kept].astype(float))
    density = (odds * np.exp(np.minimum(log_pf.max() - log_pf, 30))).astype(np.float32)
    chosen = random.choice(len(kept), _DRAWS, p=odds)
    failures = _failing(slopes[chosen], beta[kept][chosen], random)
    # With a coordinate of 1 for the medians, the product is the only pass that makes the margins.
    planes = np.column_stack([slopes, mean]).T
    points = np.pad(failures, ((0, 0), (0, 1)), constant_values=1)

    def judged(start: int) -> tuple[Array, Array]:
        drawn = points[start : start + _BATCH] @ planes
        return drawn.argmin(axis=1), np.less(drawn, 0, out=drawn) @ density

    least, densities = join(list(map_in_order(judged, range(0, _DRAWS, _BATCH))))
    weights = np.sqrt(1 / np.maximum(densities, density[chosen]))
    return np.bincount(kept[least], weights, len(margins)), chance, failures


def _covering(margins: Array, failures: Array, count: int) -> list[int]:
    """Surfaces whose least margin is close to that of all of them, in every one of the failures.

    Each in turn is the one that most lowers the sum of the squared gaps. Gains only fall, so just
    those that were largest are worked out again.
    """
    mean, slopes, _ = linearise(margins)
    drawn = slopes @ failures.T + mean[:, None]
    gaps = (drawn - drawn.min(axis=0)) ** 2
    chosen = list[int]()
    left = gaps.max(axis=0)
    gains = np.full(len(gaps), np.inf)
    ones = np.ones_like(left)
    while len(chosen) < count and left.any():
        fresh = np.argsort(-gains)[: _RECONSIDERED if len(chosen) > 8 else None]
        shortfalls = gaps[fresh]
        gains[fresh] = left.sum() - np.minimum(shortfalls, left, out=shortfalls) @ ones
        best = int(fresh[gains[fresh].argmax()])
        chosen, left, gains[best] = [*chosen, best], np.minimum(left, gaps[best]), -1
    return chosen


def ranked(margins: Array, count: int, random: np.random.Generator) -> Array:
    """The `count` surfaces to keep, by falling importance.

    They are those that govern near failure, those that govern the pilot's typical realisations,
    and a spread of the rest, which covers what the linear model gets wrong. First come a few that
    between them cover the failures, the rare failures of that spread included.
    """
    governs, chance, failures = importance(margins, random)
    leading = np.argsort(-governs, kind="stable")[: min(np.count_nonzero(governs), 3 * count // 4)]
    typical = np.nan_to_num(margins, nan=np.inf).argmin(axis=0)
    spread = np.argsort(np.log(random.exponential(size=len(chance))) - np.log(chance + 1e-300))
    order = np.array(list(dict.fromkeys([*leading, *typical, *spread])))
    pool = order[: max(count, _DRAWS // 3)]
    _, slopes, beta = linearise(margins[pool])
    rare = random.choice(np.flatnonzero(beta < beta.min() + _RARE), _COVERED)
    failures = np.vstack([failures[:_COVERED], _failing(slopes[rare], beta[rare], random)])
    covering = pool[_covering(margins[pool], failures, min(COVERING, count // 2))]
    return np.array(list(dict.fromkeys([*covering, *order]))[:count])
