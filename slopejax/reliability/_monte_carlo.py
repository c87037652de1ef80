"""Plain Monte Carlo, in chunks, with flat memory."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from slopejax._errors import AnalysisError, check_count, check_number
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import draw_samples
from slopejax.execution._threads import map_in_order
from slopejax.reliability._counting import CHUNK, Count, Counter
from slopejax.reliability._estimate import binomial_interval, reliability_index, require_random
from slopejax.reliability._failures import examine, examine_failures
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._sampled import SamplingResult, report_flags

DEFAULT_SAMPLES = 100_000
MOST_FOR_TARGET = 100_000_000
_FEW_FAILURES = 30

Progress = Callable[[int, int], None]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MonteCarloResult(SamplingResult):
    """A sampling result with the number of samples that failed, `failure_count`."""

    failure_count: int

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {"failure_count": self.failure_count}


@dataclass(frozen=True)
class Tally:
    """Running totals in Python integers, which neither stall nor overflow."""

    samples: int = 0
    failures: int = 0
    unsolved: int = 0
    first_failures: list[int] = field(default_factory=list)
    history: list[tuple[int, int, int]] = field(default_factory=list)

    def plus(self, count: Count, keep: int) -> "Tally":
        """A new tally, so that an interrupt never finds one half updated."""
        totals = count.stop, self.failures + len(count.failed), self.unsolved + count.unsolved
        kept = self.first_failures + count.failed[: keep - len(self.first_failures)].tolist()
        # The last row is always the current one; earlier rows are at least 20% apart.
        crowded = len(self.history) > 1 and self.history[-1][0] < 1.2 * self.history[-2][0]
        return Tally(*totals, kept, [*self.history[: -1 if crowded else None], totals])

    @property
    def cov(self) -> float:
        """The coefficient of variation of the estimate, sqrt((1 - Pf) / failures)."""
        if self.failures == 0:
            return math.inf
        return math.sqrt(max(self.samples - self.failures, 1) / self.samples / self.failures)


def _estimate(samples: int, failures: int, unsolved: int) -> tuple[float, float, float]:
    """Pf and its interval. An unsolved sample is a failure in Pf, and either in the interval."""
    return (failures + unsolved) / samples, *binomial_interval(
        failures, failures + unsolved, samples
    )


def _spans(samples: int) -> Iterator[tuple[int, int]]:
    for start in range(0, samples, CHUNK):
        yield start, min(start + CHUNK, samples)


def monte_carlo(
    model: LimitState,
    samples: int | None = None,
    *,
    seed: int = 0,
    target_cov: float | None = None,
    subsample: int = 2000,
    progress: Progress | None = None,
    plan: TilePlan | None = None,
) -> MonteCarloResult:
    """The probability that any mechanism of `model` fails, by counting failures.

    It draws `samples` realisations (100,000 by default). With `target_cov` it stops at the first
    chunk of 16,384 after which the estimate's coefficient of variation is that small, and
    `samples` is the most to draw (10^8 by default). The values of the first `subsample` samples and
    of the first `subsample` failures are solved for. `progress(done, total)` is called after each
    chunk. Ctrl-C returns what was done, with the status "interrupted".
    """
    require_random(model)
    if target_cov is not None:
        check_number("target_cov", target_cov, above=0, below=1)
    if samples is None:
        samples = DEFAULT_SAMPLES if target_cov is None else MOST_FOR_TARGET
    samples, seed = check_count("samples", samples), check_count("seed", seed, 0, 2**64)
    subsample = min(check_count("subsample", subsample, 0), samples)
    require_memory("subsample", 12.0 * subsample * model.dimension, f"{subsample:,} kept samples")
    plan = plan or TilePlan.for_platform()

    tally, status = Tally(), "ok"
    try:
        with closing(map_in_order(Counter(model, seed, plan), _spans(samples))) as counts:
            for count in counts:
                tally = tally.plus(count, subsample)
                if progress is not None:
                    progress(tally.samples, _expected_total(tally, samples, target_cov))
                if target_cov is not None and tally.cov <= target_cov:
                    break
    except KeyboardInterrupt:
        if tally.samples == 0:
            raise
        status = "interrupted"
    if status == "ok" and target_cov is not None and tally.cov > target_cov:
        status = "imprecise"
    return _conclude(model, tally, status, seed, subsample, plan)


def _expected_total(tally: Tally, samples: int, target_cov: float | None) -> int:
    if target_cov is None or tally.failures == 0:
        return samples
    return min(samples, max(tally.samples, round(tally.samples * (tally.cov / target_cov) ** 2)))


def _conclude(
    model: LimitState, tally: Tally, status: str, seed: int, subsample: int, plan: TilePlan
) -> MonteCarloResult:
    if tally.unsolved == tally.samples:
        raise AnalysisError(f"none of the {tally.samples:,} samples could be solved")
    values, flagged = np.empty(0), {}
    if subsample:
        u = draw_samples(seed, np.arange(min(subsample, tally.samples)), model.dimension)
        found, flags = examine(model, u, plan)
        values, flagged = found.value, {name: float(flag.mean()) for name, flag in flags.items()}
    failed = draw_samples(seed, np.array(tally.first_failures), model.dimension)
    failures, flagged_failures = examine_failures(model, failed, plan)
    diagnostics, notes = report_flags(model, flagged, flagged_failures)
    pf, low, high = _estimate(tally.samples, tally.failures, tally.unsolved)
    return MonteCarloResult(
        method="monte-carlo",
        pf=pf,
        beta=reliability_index(pf),
        pf_interval=(low, high),
        samples=tally.samples,
        failure_count=tally.failures,
        unsolved=tally.unsolved,
        seed=seed,
        failures=failures,
        values=values,
        convergence=np.array([(row[0], *_estimate(*row)) for row in tally.history]),
        diagnostics=diagnostics,
        model=model,
        status="bound" if status == "ok" and pf in (0, 1) else status,
        warnings=(*_advice(tally, status, low, high), *model._warnings(), *notes),
    )


def _advice(tally: Tally, status: str, low: float, high: float) -> Iterator[str]:
    rare = "Draw more samples, or use the reliability method 'subset' or 'importance'."
    if status == "interrupted":
        yield f"Interrupted: the result is that of the first {tally.samples:,} samples."
    if status == "imprecise":
        yield f"The target precision was not reached in {tally.samples:,} samples."
    if tally.unsolved:
        yield (
            f"{tally.unsolved:,} samples could not be solved. Pf counts them as failures; its "
            "interval allows for all or none of them failing."
        )
    if tally.failures + tally.unsolved == 0:
        yield f"No sample failed, so Pf is below {high:.3g} and beta has no value. {rare}"
    elif tally.failures + tally.unsolved == tally.samples:
        yield f"Every sample failed, so Pf is above {low:.6g} and beta has no value."
    elif tally.failures < _FEW_FAILURES:
        yield f"Only {tally.failures} samples failed, so Pf is rough. {rare}"
