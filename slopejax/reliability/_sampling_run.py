"""A run of independent samples, chunk by chunk, with flat memory."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._errors import (
    AnalysisError,
    InputError,
    check_count,
    check_flag,
    check_number,
    check_seed,
)
from slopejax.execution._cluster import map_anywhere
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.reliability._checkpoint import Checkpoint
from slopejax.reliability._counting import Counter
from slopejax.reliability._estimate import reliability_index
from slopejax.reliability._failures import examine_failures
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._mixture import Mixture
from slopejax.reliability._sampled import report_flags
from slopejax.reliability._tally import Tally

MOST_FOR_TARGET = 100_000_000
FEW_FAILURES = 30
_SAVE_EVERY = 2.0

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


@dataclass(frozen=True)
class Running:
    """How a run is carried out; see `monte_carlo`."""

    shortcuts: bool = True
    checkpoint: str | Path | None = None
    resume: bool = False
    scheduler: Any = None
    progress: Progress | None = None
    plan: TilePlan | None = None


def spans(start: int, stop: int, chunk: int) -> Iterator[tuple[int, int]]:
    """Pieces that end at multiples of `chunk`, a power of 2, so that none spans two epochs."""
    while start < stop:
        yield start, (start := min(start + chunk - start % chunk, stop))


def _prepared(counter: Counter, goal: Goal, running: Running) -> tuple[Tally, Checkpoint | None]:
    """The tally so far. The counter gets its screen, which a resumed run keeps as it was."""
    tally, audit, model = Tally(), None, counter.model
    if check_flag("resume", running.resume) and running.checkpoint is None:
        raise InputError("resume", "it needs a checkpoint to resume from")
    saved = None if running.checkpoint is None else Checkpoint(running.checkpoint, counter)
    if saved is not None and running.resume:
        tally, audit = saved.load()
    elif saved is not None:
        saved.require_absent()
    if check_flag("shortcuts", running.shortcuts) and (
        audit or goal.samples - tally.samples >= model._screened_from
    ):
        counter.screen = model._screen()
        counter.audit = None if counter.screen is None else audit or counter.calibrate()
    return tally, saved


def count_failures(
    model: LimitState, seed: int, goal: Goal, running: Running, mixture: Mixture | None = None
) -> tuple[Counter, Tally, str, list[str]]:
    """The counter, the tally, the status ("ok", "interrupted" or "imprecise") and any warnings."""
    counter = Counter(
        model,
        check_seed(seed),
        running.plan or TilePlan.fitting(model._bytes_per_sample()),
        mixture,
    )
    (tally, saved), status, tile = _prepared(counter, goal, running), "ok", 0
    notes = (
        [f"The checkpoint already held {tally.samples:,} samples; all are used."]
        if tally.samples > goal.samples
        else []
    )
    if saved is not None and saved.mixed:
        notes.append(
            "Some of the checkpoint's samples met other surfaces or cells, from another release or "
            "machine. They are valid, but the count differs from that of one unbroken run."
        )
    left = spans(
        tally.samples,
        0 if goal.is_met(tally) else goal.samples,
        counter.plan.chunk_for(model._chunk),
    )
    last_saved = time.monotonic()
    try:
        with closing(map_anywhere(counter, left, running.scheduler)) as counts:
            for count in counts:
                tally, tile = tally.plus(count, goal.subsample), count.tile or tile
                if saved is not None and time.monotonic() - last_saved > _SAVE_EVERY:
                    saved.save(tally, counter.audit)
                    last_saved = time.monotonic()
                if running.progress is not None:
                    running.progress(tally.samples, goal.expected_total(tally))
                if goal.is_met(tally):
                    break
    except KeyboardInterrupt:
        if tally.samples == 0:
            raise
        status = "interrupted"
    finally:
        if saved is not None and tally.samples:
            saved.save(tally, counter.audit)
    if tile:
        notes.append(f"The device ran out of memory, so tiles were cut to {tile:,} samples.")
    if tally.missed:
        notes.append(
            f"The audit found {tally.missed:,} failures that the shortcuts had passed. Pf and its "
            "interval are corrected for them; shortcuts = false avoids this."
        )
    if status == "ok" and goal.target_cov is not None and not goal.is_met(tally):
        status = "imprecise"
    return counter, tally, status, notes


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
        "failure_count": tally.failed.count,
        "shortcuts": {key: getattr(tally, key) for key in ("examined", "audited", "missed")}
        if tally.examined
        else None,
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
        yield f"Only {failures} of the samples failed, so Pf is rough. {rare}"
