"""Subset simulation (Au & Beck 2001), with the early exits of Sun et al. (2021).

A small Pf is found as a product of larger conditional probabilities. The first level is plain Monte
Carlo. Each later level is sampled by Markov chains (see `_chains`), which start from the lowest
values of the level before and stay below a threshold. The thresholds fall until they reach 0.

An early exit only tests a sample against a threshold, which can cost far less than solving for its
value.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import AnalysisError, check_count, check_flag, check_number, check_seed
from slopejax._result import Caution, Json
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import draw_samples
from slopejax.reliability._estimate import (
    binomial_interval,
    lognormal_interval,
    reliability_index,
    require_random,
)
from slopejax.reliability._failures import examine_failures, plan_for
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of
from slopejax.reliability.sampling._chains import Chains, Level
from slopejax.reliability.sampling._discretisation import with_discretisation
from slopejax.reliability.sampling._driver import Progress, Round, Running, Sampler, drive
from slopejax.reliability.sampling._sampled import SamplingResult, report_flags
from slopejax.reliability.sampling._sampling_run import counting_warnings

_PILOT = 256
"""The number of a level's samples that are solved to bound its next threshold. They fill one usual tile."""
_TAIL_POINTS = 12
"""The most points of the distribution that a level reports. They are enough to draw a tenfold fall
smoothly."""
_FEW_CHAINS = 20
"""With fewer chains in the last level, Pf is called rough, since their scatter tells its error poorly."""
_FEW_ANCESTORS = 8
"""Pf is also called rough if the failures descend, in effect, from fewer samples of the first level
than this. It is a practical limit."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SubsetResult(SamplingResult):
    """The result of `subset_simulation`. Its `samples` counts those of all the levels.

    Attributes:
        thresholds: The thresholds of the levels, as values of the limit state; for a slope, F less
            1. The last is 0.
        tail: Rows of (value, probability below it).
        cov: The coefficient of variation of `pf`; infinite if no sample failed.
        tested: How many samples were only compared with a threshold.
        solved: How many samples had their value found.
    """

    thresholds: tuple[float, ...]
    tail: Array
    cov: float
    tested: int
    solved: int

    def _entries(self) -> Json:
        name, offset = description_of(self.model).value_name()
        return super()._entries() | {
            "thresholds": np.add(self.thresholds, offset),
            f"{name}_tail": self.tail + np.array([offset, 0]),
            "pf_cov": self.cov,
            "tested": self.tested,
            "solved": self.solved,
        }


def _next_threshold(
    chains: Chains, level: Level, share: float, random: np.random.Generator
) -> float | None:
    """Return the value below which `share` of the level's visits lie, or 0 if that is negative.

    The result is None if all the values are equal. With early exits, a pilot bounds the threshold
    from above, and only the samples below that bound are solved.
    """
    visits = level.visits.ravel()
    bound = np.inf
    if chains.early_exits and len(visits) > 2 * _PILOT:
        pilot = random.choice(visits, _PILOT, replace=False)
        chains.solve(level, np.unique(pilot))
        ample_share = min(share + 3 * np.sqrt(share * (1 - share) / _PILOT), 1)
        bound = max(float(np.quantile(level.values[pilot], ample_share, method="higher")), 0.0)
        below = chains.below(level, min(bound, 1e4))
        chains.solve(level, np.flatnonzero(below))
        if (level.values[visits] < bound).mean() <= share:
            bound = np.inf
    if np.isinf(bound):
        chains.solve(level, np.arange(len(level.u)))
    ordered = np.sort(level.values[visits])
    ordered = ordered[ordered <= bound]
    quantile = ordered[max(round(share * len(visits)), 1) - 1]
    if quantile < 0:
        return 0.0
    # Values that tie with the quantile all lie below the threshold, unless no value is above them.
    # In that case they all lie above it.
    above = ordered[ordered > quantile]
    under = ordered[ordered < quantile]
    if len(above) and np.isfinite(quantile):
        return float(quantile + min(above[0] - quantile, 1) / 2)
    return max(float(under[-1] + min(quantile - under[-1], 1) / 2), 0.0) if len(under) else None


def _relative_variance(chosen: Array) -> float:
    """Return the relative variance of the share of a level's visits that is `chosen`.

    `chosen` is shaped (steps, chains). The variance comes from the scatter between the chains,
    which allows for the correlation within each.
    """
    shares = chosen.sum(axis=0) / chosen.sum()
    return float(((shares - 1 / len(shares)) ** 2).sum())


class _Reached(NamedTuple):
    """A level, and all that is known once it has been drawn.

    Attributes:
        level: The level's samples.
        next_threshold: The threshold of the level after it. It is 0 or None if there is no such level.
        reach: The probability of the region that the level samples.
        variance: The relative variance of that probability.
        total: The number of samples in all the levels so far.
        thresholds: The thresholds of the levels so far, after the first.
        tail: Points of the value's distribution so far, as (value, probability below it).
    """

    level: Level
    next_threshold: float | None
    reach: float
    variance: float
    total: int
    thresholds: tuple[float, ...]
    tail: tuple[tuple[float, float], ...]


class _Levels(Sampler):
    """The sampler that draws up to `most` levels of subset simulation.

    Each level is a round by itself, since it starts from the `last`. `share` is the probability of
    a level, given the one before.
    """

    def __init__(
        self, chains: Chains, first: Level, share: float, most: int, random: np.random.Generator
    ) -> None:
        self.chains = chains
        self.size = len(first.u)
        self.share = share
        self.most = most
        self.random = random
        threshold = _next_threshold(chains, first, share, random)
        tail = tuple(_tail_points(first, 1.0, threshold))
        self.last = _Reached(first, threshold, 1.0, 0.0, self.size, (), tail)

    @property
    def drawn(self) -> int:
        return self.last.total

    @property
    def expected(self) -> int:
        return self.drawn + (0 if self.is_finished else self.size)

    @property
    def is_finished(self) -> bool:
        return not self.last.next_threshold or len(self.last.thresholds) + 1 >= self.most

    def _following(self, last: _Reached) -> _Reached:
        """Draw the level after `last`, and find the threshold of the one after that."""
        threshold = last.next_threshold
        assert threshold is not None
        chosen = last.level.values[last.level.visits] < threshold
        level = self.chains.grow(last.level, chosen, threshold, self.size)
        next_threshold = _next_threshold(self.chains, level, self.share, self.random)
        reach = last.reach * chosen.mean()
        return _Reached(
            level,
            next_threshold,
            reach,
            last.variance + _relative_variance(chosen),
            last.total + level.visits.size - level.visits.shape[1],
            (*last.thresholds, threshold),
            (*last.tail, *_tail_points(level, reach, next_threshold)),
        )

    def next_round(self, client: Any) -> Round:
        return Round(self._following, [self.last], fills_the_cores=True)

    def add(self, outcome: _Reached) -> None:
        self.last = outcome


def subset_simulation(
    model: LimitState,
    samples: int = 5000,
    *,
    seed: int = 0,
    level_probability: float = 0.1,
    max_levels: int = 20,
    early_exits: bool = True,
    subsample: int = 2000,
    progress: Progress | None = None,
    plan: TilePlan | None = None,
    discretisation: bool = True,
) -> SubsetResult:
    """Estimate the probability that any mechanism fails, as a product of conditional probabilities.

    The method is Au & Beck's (2001). It suits a small Pf, and needs no gradient.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: The approximate number of samples in each level; at least 10.
        seed: The seed of the random numbers. The same seed gives the same samples.
        level_probability: The share of a level's samples that is kept to start the next, from 0.01
            to 0.5.
        max_levels: The most levels. If they do not reach failure, the result is a bound.
        early_exits: Whether a candidate is only tested against its level's threshold, and values
            are solved only near the next threshold (Sun et al. 2021). It applies where a test is
            the cheaper.
        subsample: The most failures that are examined.
        progress: Called as `progress(done, total)`, in samples, after each level but the first.
            The total reaches only to the end of the next level.
        plan: How the work is cut into tiles. By default it is fitted to the model and the device.
        discretisation: Whether a finer model checks the failures nearest the limit, and corrects Pf
            and its interval. It needs 30 examined failures, and a slope or a footing.

    Returns:
        Pf with its 95% interval, the levels' thresholds, and the lower tail of the value.

    Examples:
        >>> import slopejax as sj
        >>> variables = {"r": sj.Normal(mean=12, sd=0.8), "s": sj.Normal(mean=8, sd=0.6)}
        >>> model = sj.function_limit_state(lambda r, s: r - s, variables)
        >>> result = sj.subset_simulation(model)
        >>> round(result.beta, 1)  # exactly 4, or Pf = 3.2e-5
        4.0
    """
    require_random(model)
    check_flag("discretisation", discretisation)
    samples = check_count("samples", samples, 10)
    seed = check_seed(seed)
    share = check_number("level_probability", level_probability, least=0.01, most=0.5)
    max_levels = check_count("max_levels", max_levels)
    subsample = check_count("subsample", subsample, 0)
    require_memory("samples", 16.0 * samples * model.dimension, f"{samples:,} samples a level")
    chains = Chains(
        model,
        seed,
        check_flag("early_exits", early_exits),
        plan or plan_for(model),
    )
    random = np.random.default_rng(seed)
    indices = np.arange(samples)
    level = Level.of(draw_samples(seed, indices, model.dimension).T)
    chains.solve(level, indices[:_PILOT])
    values = np.where(np.isneginf(level.values), np.nan, level.values)[:_PILOT]
    levels = _Levels(chains, level, share, max_levels, random)
    status = drive(levels, Running(progress=progress)).status
    last = levels.last
    fields = _conclude(
        model, chains, last.level, last.reach, last.variance, samples, subsample, random
    )
    if status == "interrupted":
        count = len(last.thresholds) + 1
        note = Caution("interrupted", f"Interrupted after {count} levels.", levels=count)
        fields |= {"status": status, "warnings": (note, *fields["warnings"])}
    result = SubsetResult(
        method="subset",
        samples=last.total,
        seed=seed,
        values=values,
        thresholds=(*last.thresholds, 0.0),
        tail=np.array(sorted(last.tail)).reshape(-1, 2),
        tested=chains.tested,
        solved=chains.solved,
        model=model,
        **fields,
    )
    return with_discretisation(result) if discretisation else result


def _tail_points(level: Level, reach: float, threshold: float | None) -> list[tuple[float, float]]:
    """Return points (value, probability below it) of the distribution, from one level.

    They lie below the next `threshold`, where every sample has been solved. `reach` is the
    probability of the region that the level samples.
    """
    values = np.sort(level.values[level.visits], axis=None)
    count = int((values < (threshold or 0)).sum())
    ranks: Array = (
        np.unique(np.geomspace(max(count / 10, 1), count, _TAIL_POINTS).astype(int))
        if count
        else []
    )
    return [
        (float(values[k - 1]), reach * k / len(values)) for k in ranks if np.isfinite(values[k - 1])
    ]


def _conclude(
    model: LimitState,
    chains: Chains,
    level: Level,
    reach: float,
    variance: float,
    samples: int,
    subsample: int,
    random: np.random.Generator,
) -> Json:
    """Examine the failures of the last level, and return Pf with the other fields of the result.

    `reach` is the probability of the region that this level samples, which is 1 for the first
    level. `variance` is the relative variance of that probability.
    """
    values = level.values[level.visits]
    failed = values < 0
    unsolved = np.isneginf(values)
    if reach == 1 and unsolved.all():
        raise AnalysisError(f"none of the {values.size:,} samples could be solved")
    pf = float(reach * failed.mean())
    cov = np.inf
    notes = list[str]()
    if failed.any():
        # Failures grouped by their first ancestors also show the correlation between levels.
        ancestor_shares = np.bincount(level.ancestors, failed.sum(axis=0), samples) / failed.sum()
        variance_by_chain = variance + _relative_variance(failed)
        variance_by_ancestor = ((ancestor_shares - 1 / samples) ** 2).sum()
        cov = float(np.sqrt(max(variance_by_chain, variance_by_ancestor)))
    if reach == 1:
        sure_failures = int((failed & ~unsolved).sum())
        low, high = binomial_interval(sure_failures, int(failed.sum()), values.size)
        notes += counting_warnings(values.size, sure_failures, int(unsolved.sum()), "ok", low, high)
    elif failed.any():
        effective_ancestors = 1 / (ancestor_shares**2).sum()
        unsolved_share = unsolved.sum() / failed.sum()
        low, high = lognormal_interval(pf, cov, effective_ancestors)
        low *= 1 - unsolved_share
        if unsolved.any():
            text = (
                f"{unsolved_share:.1%} of Pf is samples that could not be solved. They count as "
                "failures, so Pf may be too high."
            )
            notes.append(Caution("unsolved-samples", text, share=unsolved_share))
        if values.shape[1] < _FEW_CHAINS or effective_ancestors < _FEW_ANCESTORS:
            text = "The failures come from very few chains, so Pf is rough. Raise samples."
            notes.append(Caution("few-chains", text, key="reliability.samples"))
    else:
        low = 0.0
        high = (
            lognormal_interval(reach, np.sqrt(variance))[1]
            * binomial_interval(0, 0, values.shape[1])[1]
        )
        text = (
            f"The levels did not reach failure, so Pf is below {high:.3g} and beta has no value. "
            "Failure may be impossible; otherwise raise max_levels or samples."
        )
        notes.append(Caution("no-failures", text, key="reliability.max_levels", pf_high=high))
    rows = level.visits[failed & ~unsolved]
    rows, counts = np.unique(random.permutation(rows)[:subsample], return_counts=True)
    failures, among_failures = examine_failures(model, level.u[rows].T, chains.plan, counts)
    diagnostics, flag_warnings = report_flags(model, {}, among_failures)
    return {
        "pf": pf,
        "beta": reliability_index(pf),
        "pf_interval": (low, high),
        "cov": cov,
        "unsolved": int(unsolved.sum()),
        "failures": failures,
        "diagnostics": diagnostics,
        "status": "bound" if pf in (0, 1) else "ok",
        "warnings": (*notes, *description_of(model).warnings(), *flag_warnings),
    }
