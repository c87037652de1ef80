"""Plain Monte Carlo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from slopejax._errors import check_seed
from slopejax.execution._plan import TilePlan
from slopejax.reliability._counting import Counter
from slopejax.reliability._estimate import require_random
from slopejax.reliability._failures import examine_subsample
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._sampled import SamplingResult
from slopejax.reliability._sampling_run import Goal, Progress, conclusion, count_failures

DEFAULT_SAMPLES = 100_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MonteCarloResult(SamplingResult):
    """A sampling result with the number of samples that failed, `failure_count`."""

    failure_count: int

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {"failure_count": self.failure_count}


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
    goal = Goal.checked(model, samples, DEFAULT_SAMPLES, target_cov, subsample)
    counter = Counter(model, check_seed(seed), plan or TilePlan.for_platform())
    tally, status = count_failures(counter, goal, progress)
    u = counter.samples(np.arange(min(goal.subsample, tally.samples)))
    values, flagged = examine_subsample(model, u, counter.plan)
    fields = conclusion(model, counter, tally, status, flagged)
    return MonteCarloResult(
        method="monte-carlo", failure_count=tally.failed.count, values=values, **fields
    )
