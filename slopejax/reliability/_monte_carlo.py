"""Plain Monte Carlo."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slopejax.execution._plan import TilePlan
from slopejax.reliability._estimate import require_random
from slopejax.reliability._failures import examine_subsample
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._sampled import SamplingResult
from slopejax.reliability._sampling_run import Goal, Progress, Running, conclusion, count_failures

DEFAULT_SAMPLES = 100_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MonteCarloResult(SamplingResult):
    """A sampling result with the number of samples that failed, `failure_count`.

    If samples were screened, `shortcuts` counts those `examined` by the whole model, those of them
    `audited` though they looked safe, and those that the screen had `missed`.
    """

    failure_count: int
    shortcuts: dict[str, int] | None = None

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {
            "failure_count": self.failure_count,
            "shortcuts": self.shortcuts,
        }


def monte_carlo(
    model: LimitState,
    samples: int | None = None,
    *,
    seed: int = 0,
    target_cov: float | None = None,
    subsample: int = 2000,
    shortcuts: bool = True,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: Progress | None = None,
    plan: TilePlan | None = None,
) -> MonteCarloResult:
    """The probability that any mechanism of `model` fails, by counting failures.

    It draws `samples` realisations (100,000 by default). With `target_cov` it stops at the first
    chunk after which the estimate's coefficient of variation is that small, and
    `samples` is the most to draw (10^8 by default). The values of the first `subsample` samples and
    of the first `subsample` failures are solved for. `progress(done, total)` is called after each
    chunk. Ctrl-C returns what was done, with the status "interrupted".

    With `shortcuts`, a long run screens each sample on a few mechanisms, and audits that. Progress
    is saved to the file `checkpoint`, and `resume` continues or extends it. `scheduler` is a Dask
    client or address. None of these changes which random numbers a sample has.
    """
    require_random(model)
    goal = Goal.checked(model, samples, DEFAULT_SAMPLES, target_cov, subsample)
    running = Running(shortcuts, checkpoint, resume, scheduler, progress, plan)
    counter, tally, status, notes = count_failures(model, seed, goal, running)
    u = counter.samples(np.arange(min(goal.subsample, tally.samples)))
    values, flagged = examine_subsample(model, u, counter.plan)
    fields = conclusion(model, counter, tally, status, flagged, *notes)
    return MonteCarloResult(method="monte-carlo", values=values, **fields)
