"""Plain Monte Carlo."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax.execution._plan import TilePlan
from slopejax.execution._threads import threads
from slopejax.reliability._estimate import require_random
from slopejax.reliability._failures import examine_subsample
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._sampled import SamplingResult
from slopejax.reliability._sampling_run import (
    Goal,
    Progress,
    Run,
    Running,
    begin,
    conclusion,
    count_failures,
)

DEFAULT_SAMPLES = 100_000


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MonteCarloResult(SamplingResult):
    """A sampling result with the number of samples that failed, `failure_count`.

    Under shortcuts, `shortcuts` counts the samples that were `realised` as fields, those `examined`
    by the whole model, those of them `audited` though they looked safe, and the failures that the
    shortcuts had `missed`. `directions` is the number of coordinates that dismissed the rest.
    """

    failure_count: int
    shortcuts: dict[str, int] | None = None

    def summary(self) -> list[tuple[str, str]]:
        if (counts := self.shortcuts) is None:
            return super().summary()
        text = (
            f"{counts['realised']:,} samples made fields, and {counts['examined']:,} met the whole "
            f"model; its audit of {counts['audited']:,} found {counts['missed']:,} missed failures"
        )
        return [*super().summary(), ("Shortcuts", text)]

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {
            "failure_count": self.failure_count,
            "shortcuts": self.shortcuts,
        }


def _subsample(run: Run, count: int) -> tuple[Array, dict[str, float]]:
    return examine_subsample(run.model, run.stream.samples(np.arange(count)), run.plan)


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

    With `shortcuts`, a long run dismisses most samples by cheaper judges, and audits that. Progress
    is saved to the file `checkpoint`, and `resume` continues or extends it. `scheduler` is a Dask
    client or address. None of these changes which random numbers a sample has.
    """
    require_random(model)
    goal = Goal.checked(model, samples, DEFAULT_SAMPLES, target_cov, subsample)
    running = Running(shortcuts, checkpoint, resume, scheduler, progress, plan)
    run = begin(model, seed, goal, running)
    with threads(1) as submit:
        # Plain samples need no directions, so they are solved while the ladder compiles.
        early = model._differentiable and 0 < goal.subsample <= run.stream.plain_until
        started = submit(_subsample, run, goal.subsample) if early else None
        count_failures(run)
        count = min(goal.subsample, run.tally.samples)
        whole = started is not None and count == goal.subsample
        values, flagged = started.result() if started and whole else _subsample(run, count)
    return MonteCarloResult(method="monte-carlo", values=values, **conclusion(run, flagged))
