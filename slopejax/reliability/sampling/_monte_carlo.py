"""Plain Monte Carlo, which estimates Pf as the share of independent samples that fail.

This module has the public function and its result. `_sampling_run` does the counting.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import check_flag
from slopejax._result import Json
from slopejax.execution._plan import TilePlan
from slopejax.execution._threads import threads
from slopejax.reliability._estimate import require_random
from slopejax.reliability._failures import examine_subsample
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import smoothness_of
from slopejax.reliability.sampling._discretisation import with_discretisation
from slopejax.reliability.sampling._driver import Progress, Running
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import (
    Goal,
    Run,
    begin,
    count_failures,
    result_fields,
)

DEFAULT_SAMPLES = 100_000
"""The default number of samples, which gives a coefficient of variation of 10% at Pf = 0.001."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class MonteCarloResult(SamplingResult):
    """A sampling result with the number of samples that failed.

    Attributes:
        failure_count: How many samples failed, without their weights and without the unsolved.
        shortcuts: None unless shortcuts were used. It counts the samples that were "realised" as
            fields, those "examined" by the whole model, those of them "audited" though they looked
            safe, and the failures that the shortcuts had "missed". "directions" is the number of
            coordinates that dismissed the rest.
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

    def _entries(self) -> Json:
        return super()._entries() | {
            "failure_count": self.failure_count,
            "shortcuts": self.shortcuts,
        }


def _subsample(run: Run, count: int) -> tuple[Array, dict[str, float]]:
    """Return the values of the run's first `count` samples, and the share of them that has each flag."""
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
    discretisation: bool = True,
) -> MonteCarloResult:
    """Estimate the probability that any mechanism of `model` fails, by counting failures.

    Ctrl-C returns what was done, with the status "interrupted". Shortcuts, checkpoints and a
    cluster do not change which random numbers a sample has.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: How many realisations to draw; 100,000 by default. With `target_cov` it is the most
            to draw, and 10^8 by default.
        seed: The seed of the random numbers. The same seed gives the same samples.
        target_cov: Stop at the first chunk after which the coefficient of variation of Pf is this
            small; between 0 and 1. By default all the samples are drawn.
        subsample: How many of the first samples, and of the first failures, have their values
            solved for.
        shortcuts: Whether a long run screens out most samples by cheap approximations, and
            audits a share of those on the whole model.
        checkpoint: A file to which progress is saved. It must not exist, unless `resume` is set. By
            default nothing is saved.
        resume: Whether to continue or extend the run in `checkpoint`.
        scheduler: A Dask client, or its scheduler's address. By default the run is on this machine.
        progress: Called as `progress(done, total)`, in samples, after each chunk.
        plan: How the work is cut into tiles. By default it is fitted to the model and the device.
        discretisation: Whether a finer model checks the failures nearest the limit, and corrects Pf
            and its interval. It needs 30 examined failures, and a slope or a footing.

    Returns:
        Pf with its 95% interval, and the failures that were examined.

    Examples:
        >>> import slopejax as sj
        >>> variables = {"r": sj.Normal(mean=10, sd=0.8), "s": sj.Normal(mean=8, sd=0.6)}
        >>> model = sj.function_limit_state(lambda r, s: r - s, variables)
        >>> result = sj.monte_carlo(model, 100_000)
        >>> round(result.pf, 2), round(result.beta, 1)  # exactly 0.0228 and 2
        (0.02, 2.0)
    """
    require_random(model)
    check_flag("discretisation", discretisation)
    goal = Goal.checked(model, samples, DEFAULT_SAMPLES, target_cov, subsample)
    running = Running(shortcuts, checkpoint, resume, scheduler, progress, plan)
    run = begin(model, seed, goal, running)
    with threads(1) as submit:
        # Plain samples need no directions, so they are solved while the ladder compiles.
        starts_early = (
            smoothness_of(model).differentiable and 0 < goal.subsample <= run.stream.plain_until
        )
        early_subsample = submit(_subsample, run, goal.subsample) if starts_early else None
        count_failures(run)
        count = min(goal.subsample, run.tally.samples)
        is_usable = early_subsample is not None and count == goal.subsample
        values, flag_shares = (
            early_subsample.result() if early_subsample and is_usable else _subsample(run, count)
        )
    result = MonteCarloResult(
        method="monte-carlo", values=values, **result_fields(run, flag_shares)
    )
    return with_discretisation(result) if discretisation else result
