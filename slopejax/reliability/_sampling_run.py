"""A run of independent samples, chunk by chunk, with flat memory."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from slopejax._errors import AnalysisError, check_count, check_number
from slopejax.execution._memory import require_memory
from slopejax.execution._threads import map_in_order
from slopejax.reliability._counting import CHUNK, Counter
from slopejax.reliability._estimate import reliability_index
from slopejax.reliability._failures import examine_failures
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._sampled import report_flags
from slopejax.reliability._tally import Tally

MOST_FOR_TARGET = 100_000_000
FEW_FAILURES = 30

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Goal:
    """At most `samples`, stopping early at `target_cov`, and keeping `subsample` failures."""

    samples: int
    target_cov: float | None
    subsample: int

    @classmethod
    def checked(
        cls,
        model: LimitState,
        samples: int | None,
        usual: int,
        target_cov: float | None,
        subsample: int,
    ) -> "Goal":
        if target_cov is not None:
            check_number("target_cov", target_cov, above=0, below=1)
        if samples is None:
            samples = usual if target_cov is None else MOST_FOR_TARGET
        samples = check_count("samples", samples)
        subsample = min(check_count("subsample", subsample, 0), samples)
        require_memory(
            "subsample", 12.0 * subsample * model.dimension, f"{subsample:,} kept samples"
        )
        return cls(samples, target_cov, subsample)

    def is_met(self, tally: Tally) -> bool:
        return self.target_cov is not None and tally.samples > 0 and tally.cov <= self.target_cov

    def expected_total(self, tally: Tally) -> int:
        if self.target_cov is None or tally.failed.count == 0:
            return self.samples
        return min(
            self.samples,
            max(tally.samples, round(tally.samples * (tally.cov / self.target_cov) ** 2)),
        )


def spans(start: int, stop: int, chunk: int = CHUNK) -> Iterator[tuple[int, int]]:
    """Pieces that end at multiples of `chunk`."""
    while start < stop:
        yield start, (start := min(start + chunk - start % chunk, stop))


def count_failures(counter: Counter, goal: Goal, progress: Progress | None) -> tuple[Tally, str]:
    """The tally, and the status: "ok", "interrupted" or "imprecise"."""
    tally = Tally()
    try:
        with closing(map_in_order(counter, spans(0, goal.samples))) as counts:
            for count in counts:
                tally = tally.plus(count, goal.subsample)
                if progress is not None:
                    progress(tally.samples, goal.expected_total(tally))
                if goal.is_met(tally):
                    break
    except KeyboardInterrupt:
        if tally.samples == 0:
            raise
        return tally, "interrupted"
    return tally, "ok" if goal.target_cov is None or goal.is_met(tally) else "imprecise"


def conclusion(
    model: LimitState,
    counter: Counter,
    tally: Tally,
    status: str,
    flagged: dict[str, float],
    *notes: str,
) -> dict[str, Any]:
    """The fields of a sampling result. `flagged` holds the flags' shares among plain samples."""
    if tally.unsolved.count == tally.samples:
        raise AnalysisError(f"none of the {tally.samples:,} samples could be solved")
    indices, weights = np.array([k for k, _ in tally.kept]), np.array([w for _, w in tally.kept])
    failures, among_failures = examine_failures(
        model, counter.samples(indices), counter.plan, weights
    )
    diagnostics, rules = report_flags(model, flagged, among_failures)
    pf, low, high = tally.estimate()
    advice = advise(tally.samples, tally.failed.count, tally.unsolved.count, status, low, high)
    return {
        "pf": pf,
        "beta": reliability_index(pf),
        "pf_interval": (low, high),
        "samples": tally.samples,
        "unsolved": tally.unsolved.count,
        "seed": counter.seed,
        "failures": failures,
        "convergence": np.array(tally.history),
        "diagnostics": diagnostics,
        "model": model,
        "status": "bound" if status == "ok" and pf in (0, 1) else status,
        "warnings": (*advice, *notes, *model._warnings(), *rules),
    }


def advise(
    samples: int, failures: int, unsolved: int, status: str, low: float, high: float
) -> Iterator[str]:
    rare = "Draw more samples, or use the reliability method 'subset' or 'importance'."
    if status == "interrupted":
        yield f"Interrupted: the result is that of the first {samples:,} samples."
    if status == "imprecise":
        yield f"The target precision was not reached in {samples:,} samples."
    if unsolved:
        yield (
            f"{unsolved:,} samples could not be solved. Pf counts them as failures; its interval "
            "allows for all or none of them failing."
        )
    if failures + unsolved == 0:
        yield f"No sample failed, so Pf is below {high:.3g} and beta has no value. {rare}"
    elif failures + unsolved == samples:
        yield f"Every sample failed, so Pf is above {low:.6g} and beta has no value."
    elif failures < FEW_FAILURES:
        yield f"Only {failures} samples failed, so Pf is rough. {rare}"
