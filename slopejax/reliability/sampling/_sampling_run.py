"""A run of independent samples, chunk by chunk, with flat memory."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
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
from slopejax._progress import Stage, logger
from slopejax._result import Json
from slopejax.execution._cluster import ask_workers, connected, map_anywhere
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.reliability._estimate import record_estimate, reliability_index
from slopejax.reliability._failures import examine_failures, judge
from slopejax.reliability._limit_state import FAILED, LimitState
from slopejax.reliability._offers import description_of, sampling_of, smoothness_of
from slopejax.reliability.ladder._mixture import Mixture
from slopejax.reliability.ladder._pace import Pace, spans
from slopejax.reliability.ladder._shortcuts import bare_ladder, directions_of, full_ladder
from slopejax.reliability.ladder._stream import Stream
from slopejax.reliability.sampling._checkpoint import Checkpoint
from slopejax.reliability.sampling._counting import Counter
from slopejax.reliability.sampling._sampled import report_flags
from slopejax.reliability.sampling._tally import Tally

MOST_FOR_TARGET = 100_000_000
"""Samples at most under `target_cov`, so that a run ends. They give a cov of 10% at Pf = 1e-6."""
FEW_FAILURES = 30
"""With fewer, Pf is called rough: its cov is over 18%, and its count is not yet near normal."""
_LONG_RUN = 8
"""Times the samples that repay shortcuts. Padding would add a fifth or more to such a run, so it compiles
programs for its own sizes."""
_PROBED = 64
"""Of a checkpoint's failures, tested again if another discretisation wrote it."""
_STILL_FAILING = 0.5
"""Other surfaces or cells save only the failures nearest the limit, far fewer than this share."""
_SAVE_EVERY = 2.0
"""Seconds between checkpoints: a crash loses little, and writing takes little of the run."""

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


@dataclass(eq=False)
class Run:
    """A run as it stands. Its `status` is "ok", "interrupted" or "imprecise"."""

    model: LimitState
    goal: Goal
    running: Running
    stream: Stream
    plan: TilePlan
    checkpoint: Checkpoint | None = None
    tally: Tally = field(default_factory=Tally)
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    directions: int = 0
    """How many coordinates rung 0 read."""


def begin(
    model: LimitState, seed: int, goal: Goal, running: Running, mixture: Mixture | None = None
) -> Run:
    """Check the options and read any checkpoint. It is quick, so bad input is refused at once."""
    stream = Stream(check_seed(seed), model.dimension, mixture=mixture)
    plan = running.plan or TilePlan.fitting(sampling_of(model).bytes_per_sample())
    run = Run(model, goal, running, stream, plan)
    check_flag("shortcuts", running.shortcuts)
    if check_flag("resume", running.resume) and running.checkpoint is None:
        raise InputError("resume", "it needs a checkpoint to resume from")
    if running.checkpoint is None:
        return run
    run.checkpoint = Checkpoint(running.checkpoint, model, stream, plan)
    if not running.resume:
        run.checkpoint.require_absent()
        return run
    run.tally, run.stream = run.checkpoint.load(stream)
    if run.tally.samples > goal.samples:
        run.notes.append(
            f"The checkpoint already held {run.tally.samples:,} samples; all are used."
        )
    if run.checkpoint.mixed:
        run.notes.append(
            "Some of the checkpoint's samples met other surfaces or cells, from another release or "
            "machine. They are valid, but the count differs from that of one unbroken run."
        )
        _forget_if_renumbered(run)
    return run


def _forget_if_renumbered(run: Run) -> None:
    """If the fields now have other terms, a kept sample's number gives another realisation."""
    indices = np.array([index for index, _ in run.tally.kept[:_PROBED]], int)
    if not len(indices):
        return
    verdicts = judge(run.model, run.stream.samples(indices), 0.0, run.plan)
    if np.mean(verdicts == FAILED) < _STILL_FAILING:
        run.tally = replace(run.tally, kept=[])
        run.notes.append(
            "The checkpoint's fields had other terms. Its failures all count in Pf, but only those "
            "drawn since are examined."
        )


def counter_for(run: Run) -> Counter:
    """The run's stream gets its directions here. A resumed run has the ladder of an unbroken one."""
    model = run.model
    stream = run.stream
    samples = run.goal.samples
    if stream.directions is None and stream.mixture is None and samples > stream.plain_until:
        stream = run.stream = replace(stream, directions=directions_of(model))
    judging = model
    if run.goal.target_cov is None and samples >= _LONG_RUN * sampling_of(model).screened_from:
        judging = sampling_of(model).for_a_long_run()
    if run.running.shortcuts and samples >= sampling_of(model).screened_from:
        ladder = full_ladder(model, judging, stream, run.running.plan, samples)
    else:
        ladder = bare_ladder(judging)
    run.directions, left = ladder.directions, samples - run.tally.samples
    pace = Pace(
        left,
        ladder.shares,
        sampling_of(model).chunk,
        sampling_of(model).bytes_per_sample(),
        run.running.plan,
        sampling_of(model).skips_padding,
        sampling_of(model).tests_cheaply,
    )
    return Counter(ladder, stream, pace, smoothness_of(model).differentiable)


def _save(run: Run) -> str | None:
    """Write any checkpoint. A failure does not end the run: it is returned, and tried again later."""
    if run.checkpoint is None or not run.tally.samples:
        return None
    try:
        run.checkpoint.save(run.tally, run.stream)
    except InputError as error:
        logger.warning("The checkpoint was not saved. %s", error)
        return str(error)
    return None


def _draw(run: Run, client: Any) -> None:
    counter = counter_for(run)
    goal = run.goal
    progress = run.running.progress
    chunks = [] if client is None else ask_workers(client, counter.pace.chunk)
    left = spans(run.tally.samples, goal.samples, max(chunks or [counter.pace.chunk()]))
    last_saved = time.monotonic()
    tile = 0
    with (
        Stage("Sampling", goal.samples) as stage,
        closing(map_anywhere(counter, left, client)) as counts,
    ):
        stage.reach(run.tally.samples, goal.expected_total(run.tally))
        for count in counts:
            run.tally = run.tally.plus(count, goal.subsample)
            tile = count.tile or tile
            _, pf, low, high = run.tally.history[-1]
            record_estimate(
                pf, (low, high), run.tally.samples, failure_count=run.tally.failed.count
            )
            if time.monotonic() - last_saved > _SAVE_EVERY:
                _save(run)
                last_saved = time.monotonic()
            stage.reach(run.tally.samples, goal.expected_total(run.tally))
            if progress is not None:
                progress(run.tally.samples, goal.expected_total(run.tally))
            if goal.is_met(run.tally):
                break
    if tile:
        run.notes.append(f"The device ran out of memory, so tiles were cut to {tile:,} samples.")


def count_failures(run: Run) -> None:
    """Draw samples until the goal is met, or until Ctrl-C."""
    try:
        if run.tally.samples < run.goal.samples and not run.goal.is_met(run.tally):
            with connected(run.running.scheduler) as client:
                _draw(run, client)
    except KeyboardInterrupt:
        if run.tally.samples == 0:
            raise
        run.status = "interrupted"
    finally:
        unsaved = _save(run)
    if unsaved:
        run.notes.append(f"The checkpoint lacks the last samples of this result. {unsaved}.")
    if run.tally.missed:
        run.notes.append(
            f"The audit found {run.tally.missed:,} failures that the shortcuts had passed. Pf and "
            "its interval are corrected for them; shortcuts = false avoids this."
        )
    if run.status == "ok" and run.goal.target_cov is not None and not run.goal.is_met(run.tally):
        run.status = "imprecise"


def conclusion(run: Run, flagged: dict[str, float]) -> Json:
    """The fields of a sampling result. `flagged` holds the flags' shares among plain samples."""
    model = run.model
    tally = run.tally
    status = run.status
    if tally.unsolved.count == tally.samples:
        raise AnalysisError(f"none of the {tally.samples:,} samples could be solved")
    indices = np.array([k for k, _ in tally.kept])
    weights = np.array([w for _, w in tally.kept])
    failures, among_failures = examine_failures(
        model, run.stream.samples(indices), run.plan, weights
    )
    diagnostics, rules = report_flags(model, flagged, among_failures)
    pf, low, high = tally.estimate()
    advice = advise(tally.samples, tally.failed.count, tally.unsolved.count, status, low, high)
    shortcuts = {key: getattr(tally, key) for key in ("examined", "audited", "missed", "realised")}
    return {
        "pf": pf,
        "beta": reliability_index(pf),
        "pf_interval": (low, high),
        "samples": tally.samples,
        "unsolved": tally.unsolved.count,
        "seed": run.stream.seed,
        "failures": failures,
        "convergence": np.array(tally.history),
        "diagnostics": diagnostics,
        "model": model,
        "failure_count": tally.failed.count,
        "shortcuts": shortcuts | {"directions": run.directions} if tally.examined else None,
        "status": "bound" if status == "ok" and pf in (0, 1) else status,
        "warnings": (*advice, *run.notes, *description_of(model).warnings(), *rules),
    }


def on_the_run(samples: int, unsolved: int, status: str) -> Iterator[str]:
    """Warnings that a run was cut short, or left samples unsolved."""
    if status == "interrupted":
        yield f"Interrupted: the result is that of the first {samples:,} samples."
    if status == "imprecise":
        yield f"The target precision was not reached in {samples:,} samples."
    if unsolved:
        yield (
            f"{unsolved:,} samples could not be solved. Pf counts them as failures; its interval "
            "allows for all or none of them failing."
        )


def advise(
    samples: int, failures: int, unsolved: int, status: str, low: float, high: float
) -> Iterator[str]:
    rare = (
        "Draw more samples, or use the reliability method 'auto', which reaches a target precision "
        "and turns to 'importance' or 'subset' for a small Pf."
    )
    yield from on_the_run(samples, unsolved, status)
    if failures + unsolved == 0:
        yield f"No sample failed, so Pf is below {high:.3g} and beta has no value. {rare}"
    elif failures + unsolved == samples:
        yield f"Every sample failed, so Pf is above {low:.6g} and beta has no value."
    elif failures < FEW_FAILURES:
        yield f"Only {failures} of the samples failed, so Pf is rough. {rare}"
