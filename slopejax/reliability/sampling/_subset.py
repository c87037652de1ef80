"""Subset simulation (Au & Beck 2001), with the early exits of Sun et al. (2021)."""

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
from slopejax.reliability.sampling._sampling_run import advise

_PILOT = 256
"""Samples of a level that are solved to bound its next threshold: one usual tile."""
_TAIL_POINTS = 12
"""Points of the distribution that a level reports at most: enough to draw a tenfold fall smoothly."""
_FEW_CHAINS = 20
"""With fewer chains in the last level, Pf is called rough: their scatter tells its error poorly."""
_FEW_ANCESTORS = 8
"""Likewise if the failures descend, in effect, from fewer first samples than this. A practical limit."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SubsetResult(SamplingResult):
    """The result of `subset_simulation`. Its `samples` counts those of all the levels.

    Attributes:
        thresholds: Those of the levels, as values of the limit state; for a slope, F less 1. The
            last is 0.
        tail: Rows of (value, probability below it).
        cov: The coefficient of variation of `pf`; infinite if no sample failed.
        tested: How many samples were only compared with a threshold.
        solved: How many had their value found.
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
    sampler: Chains, level: Level, share: float, random: np.random.Generator
) -> float | None:
    """The value below which `share` of the visits lie, and at least 0; None if all values are equal.

    With early exits a pilot bounds it from above, and only samples below that bound are solved.
    """
    visits = level.visits.ravel()
    bound = np.inf
    if sampler.early_exits and len(visits) > 2 * _PILOT:
        pilot = random.choice(visits, _PILOT, replace=False)
        sampler.solve(level, np.unique(pilot))
        ample = min(share + 3 * np.sqrt(share * (1 - share) / _PILOT), 1)
        bound = max(float(np.quantile(level.values[pilot], ample, method="higher")), 0.0)
        below = sampler.below(level, min(bound, 1e4))
        sampler.solve(level, np.flatnonzero(below))
        if (level.values[visits] < bound).mean() <= share:
            bound = np.inf
    if np.isinf(bound):
        sampler.solve(level, np.arange(len(level.u)))
    ordered = np.sort(level.values[visits])
    ordered = ordered[ordered <= bound]
    edge = ordered[max(round(share * len(visits)), 1) - 1]
    if edge < 0:
        return 0.0
    # Ties go in whole; if they fill the rest of the level, out whole.
    above = ordered[ordered > edge]
    under = ordered[ordered < edge]
    if len(above) and np.isfinite(edge):
        return float(edge + min(above[0] - edge, 1) / 2)
    return max(float(under[-1] + min(edge - under[-1], 1) / 2), 0.0) if len(under) else None


def _relative_variance(chosen: Array) -> float:
    """Of a level's share, from the scatter between its chains, which allows for their correlation."""
    shares = chosen.sum(axis=0) / chosen.sum()
    return float(((shares - 1 / len(shares)) ** 2).sum())


class _Reached(NamedTuple):
    """A level, and all that is known once it has been drawn.

    Attributes:
        level: Its samples.
        next_threshold: The threshold of the level after it. It is 0 or None if there is no such level.
        reach: The probability of the region that it samples.
        variance: The relative variance of that probability.
        total: The samples of all the levels so far.
        thresholds: Those of the levels so far, after the first.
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
    """The levels of subset simulation. Each is a round, since it starts from the `last`."""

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
    """The probability that any mechanism fails, as a product of conditional probabilities.

    The method is Au & Beck's (2001). It suits a small Pf, and needs no gradient.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: About how many each level has; at least 10.
        seed: Of the random numbers. The same seed gives the same samples.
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
    sampler = Chains(
        model,
        seed,
        check_flag("early_exits", early_exits),
        plan or plan_for(model),
    )
    random = np.random.default_rng(seed)
    first = np.arange(samples)
    level = Level.of(draw_samples(seed, first, model.dimension).T)
    sampler.solve(level, first[:_PILOT])
    values = np.where(np.isneginf(level.values), np.nan, level.values)[:_PILOT]
    levels = _Levels(sampler, level, share, max_levels, random)
    status = drive(levels, Running(progress=progress)).status
    last = levels.last
    fields = _conclude(
        model, sampler, last.level, last.reach, last.variance, samples, subsample, random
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
        tested=sampler.tested,
        solved=sampler.solved,
        model=model,
        **fields,
    )
    return with_discretisation(result) if discretisation else result


def _tail_points(level: Level, reach: float, threshold: float | None) -> list[tuple[float, float]]:
    """Points of the distribution below the next threshold, where every sample has been solved."""
    found = np.sort(level.values[level.visits], axis=None)
    count = int((found < (threshold or 0)).sum())
    ranks: Array = (
        np.unique(np.geomspace(max(count / 10, 1), count, _TAIL_POINTS).astype(int))
        if count
        else []
    )
    return [
        (float(found[k - 1]), reach * k / len(found)) for k in ranks if np.isfinite(found[k - 1])
    ]


def _conclude(
    model: LimitState,
    sampler: Chains,
    level: Level,
    reach: float,
    variance: float,
    samples: int,
    subsample: int,
    random: np.random.Generator,
) -> Json:
    found = level.values[level.visits]
    failed = found < 0
    unsolved = np.isneginf(found)
    if reach == 1 and unsolved.all():
        raise AnalysisError(f"none of the {found.size:,} samples could be solved")
    pf = float(reach * failed.mean())
    cov = np.inf
    notes = list[str]()
    if failed.any():
        # Failures grouped by their first ancestors also show the correlation between levels.
        lines = np.bincount(level.ancestors, failed.sum(axis=0), samples) / failed.sum()
        cov = float(
            np.sqrt(max(variance + _relative_variance(failed), ((lines - 1 / samples) ** 2).sum()))
        )
    if reach == 1:
        low, high = binomial_interval(
            int((failed & ~unsolved).sum()), int(failed.sum()), found.size
        )
        notes += advise(
            found.size, int((failed & ~unsolved).sum()), int(unsolved.sum()), "ok", low, high
        )
    elif failed.any():
        low, high = lognormal_interval(pf, cov, 1 / (lines**2).sum())
        low *= 1 - unsolved.sum() / failed.sum()
        if unsolved.any():
            notes.append(
                f"{unsolved.sum() / failed.sum():.1%} of Pf is samples that could not be solved."
            )
        if found.shape[1] < _FEW_CHAINS or 1 / (lines**2).sum() < _FEW_ANCESTORS:
            notes.append("The failures come from very few chains, so Pf is rough. Raise samples.")
    else:
        low = 0.0
        high = (
            lognormal_interval(reach, np.sqrt(variance))[1]
            * binomial_interval(0, 0, found.shape[1])[1]
        )
        notes.append(
            f"The levels did not reach failure, so Pf is below {high:.3g} and beta has no value. "
            "Failure may be impossible; otherwise raise max_levels or samples."
        )
    rows = level.visits[failed & ~unsolved]
    rows, counts = np.unique(random.permutation(rows)[:subsample], return_counts=True)
    failures, among = examine_failures(model, level.u[rows].T, sampler.plan, counts)
    diagnostics, rules = report_flags(model, {}, among)
    return {
        "pf": pf,
        "beta": reliability_index(pf),
        "pf_interval": (low, high),
        "cov": cov,
        "unsolved": int(unsolved.sum()),
        "failures": failures,
        "diagnostics": diagnostics,
        "status": "bound" if pf in (0, 1) else "ok",
        "warnings": (*notes, *description_of(model).warnings(), *rules),
    }
