"""Which surfaces govern the realisations that are near failure, from a pilot run.

Each margin is taken as linear in the pilot's own directions. Failures can then be drawn directly,
however rare they are, and the surface with the least margin in each is noted. This only chooses
surfaces: no probability from it reaches a result.
"""

import numpy as np
from scipy import special

from slopejax._arrays import Array

_DRAWS, _BATCH = 3000, 500
_CONSIDERED, _COVERED = 6000, 1000
COVERING = 128


def linearise(margins: Array) -> tuple[Array, Array, Array]:
    """The mean, the sensitivities and beta of ln(1 + margin), from antithetic halves of a pilot."""
    logs = np.log1p(np.clip(np.nan_to_num(margins, nan=1e3), -0.99, 1e3), dtype=np.float32)
    first, second = np.split(logs, 2, axis=1)
    mean, slopes = logs.mean(axis=1), (first - second) / np.float32(2 * np.sqrt(first.shape[1]))
    return mean, slopes, mean / np.maximum(np.linalg.norm(slopes, axis=1), 1e-3)


def _tempered(beta: Array) -> Array:
    """Chances that favour unreliable surfaces, yet leave some for a lesser mode of failure."""
    # Far in the tail the linear model errs by more than the differences that it would act on.
    log_pf = special.log_ndtr(-beta * min(1, 4 / max(beta.min(), 1e-9)))
    chance = np.exp(0.5 * (log_pf - log_pf.max()))
    return chance / chance.sum()


def importance(margins: Array, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """How much of the failure probability each surface governs; a broader, tempered chance; and
    the failures drawn, as rows of the pilot's own coordinates.
    """
    mean, slopes, beta = linearise(margins)
    chance = _tempered(beta.astype(float))
    kept = np.argsort(beta)[:_CONSIDERED]
    mean, slopes, odds = mean[kept], slopes[kept], chance[kept] / chance[kept].sum()
    norm = np.maximum(np.linalg.norm(slopes, axis=1), 1e-3)
    log_pf = special.log_ndtr(-beta[kept].astype(float))
    density = (odds * np.exp(np.minimum(log_pf.max() - log_pf, 30))).astype(np.float32)
    governs, failures = np.zeros(len(margins)), []
    for _ in range(_DRAWS // _BATCH):
        chosen = random.choice(len(kept), _BATCH, p=odds)
        direction = slopes[chosen] / norm[chosen, None]
        reach = special.ndtri_exp(log_pf[chosen] + np.log(random.random(_BATCH)))
        z = random.standard_normal(direction.shape)
        z += direction * (reach - (z * direction).sum(axis=1))[:, None]
        drawn = z.astype(np.float32) @ slopes.T + mean
        weight = 1 / np.maximum((drawn < 0) @ density, density[chosen])
        np.add.at(governs, kept[drawn.argmin(axis=1)], np.sqrt(weight))
        failures.append(z.astype(np.float32))
    return governs, chance, np.vstack(failures)


def _covering(margins: Array, candidates: Array, failures: Array) -> list[int]:
    """A few surfaces whose least margin is close to that of all the candidates in every failure.

    Each in turn is the one that most lowers the sum of the squared gaps.
    """
    mean, slopes, _ = linearise(margins[candidates])
    drawn = slopes @ failures[:_COVERED].T + mean[:, None]
    gaps, chosen = (drawn - drawn.min(axis=0)) ** 2, []
    left = gaps.max(axis=0)
    while len(chosen) < COVERING and left.any():
        chosen.append(np.minimum(gaps, left).sum(axis=1).argmin())
        left = np.minimum(left, gaps[chosen[-1]])
    return candidates[chosen].tolist()


def ranked(margins: Array, count: int, random: np.random.Generator) -> Array:
    """The `count` surfaces to keep, by falling importance.

    First come a few that between them cover the failures, then others that govern near failure,
    those that govern the pilot's typical realisations, and a spread of the rest, which covers what
    the linear model gets wrong.
    """
    governs, chance, failures = importance(margins, random)
    leaders = np.argsort(-governs, kind="stable")[: min(np.count_nonzero(governs), 3 * count // 4)]
    covering = _covering(
        margins, np.argsort(-governs, kind="stable")[: np.count_nonzero(governs)], failures
    )[: count // 2]
    typical = np.nan_to_num(margins, nan=np.inf).argmin(axis=0)
    spread = np.argsort(np.log(random.exponential(size=len(chance))) - np.log(chance + 1e-300))
    return np.array(list(dict.fromkeys([*covering, *leaders, *typical, *spread]))[:count])
