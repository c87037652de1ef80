"""Sample a fragility curve: Pf at each of several levels, on common random numbers.

`sampled_curve` builds a model for each level, measures the correction for the resolution at the two
ends of the range, and samples the levels in turn. If there is a hazard, it adds levels where the
yearly Pf needs them, and integrates the curve with `_yearly.Risk`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._progress import Stage, record_finished
from slopejax._result import Caution, Json, merged_warnings
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import in_parallel, map_in_order
from slopejax.reliability._correction import Correction
from slopejax.reliability._estimate import pf_text, reliability_index
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.sampling._checkpoint import opened, part_of
from slopejax.reliability.sampling._driver import Running
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.states._any_sampler import SamplersEstimate
from slopejax.reliability.states._conditional import Past, Precision, StateEstimate
from slopejax.reliability.states._ensemble import Ensemble, State
from slopejax.reliability.states._state_sampler import (
    identity_of_states,
    sample_state,
    with_survival_probability,
)
from slopejax.reliability.states._updating import Observation, model_warnings, past_of
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.decision._hazard import Hazard
from slopejax.studies.decision._model_error import slight_scatter_warnings
from slopejax.studies.decision._thresholds import Chance, Threshold, threshold_rows
from slopejax.studies.decision._verdict import falls_in_beta
from slopejax.studies.decision._yearly import Risk, shares_by_level

_PRECISION_FLOOR = 0.25
"""If survived states cut a level's Pf to less than this share of what it was, that Pf is only found
to the precision that this share would need."""
_MOST_ADDED_LEVELS = 12
"""At most this many levels are added. Each halves the step between levels that leaves the yearly Pf
most uncertain."""
_STEP_ERROR_SHARE = 0.25
"""A step between levels is halved if the error that it leaves in the yearly Pf exceeds this share
of the target coefficient of variation of one level."""
_FINEST_COV = 0.04
"""When levels are added, a smaller target coefficient of variation counts as this one. No hazard
curve is known well enough to repay more levels."""
_BUILT_AT_ONCE = 2
"""The models of this many levels are built in parallel, since much of that work keeps only one core
busy."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The specification of a fragility curve that is to be sampled.

    Attributes:
        varied: The name of what the level is, such as a key of the problem.
        levels: The levels to sample, in rising order.
        model_at: Returns the limit state at a level, and further columns for that level's row.
        observations: The past states that were survived, or that failed.
        precision: How precisely each level is sampled.
        hazard: The distribution of a year's highest level, or None.
        service_life: The years over which a lifetime Pf is wanted, or None.
        is_corrected: Whether a finer model corrects F for the resolution.
        sampler: Runs a sampler of the user's choice on a level's model, given any observations. By
            default the levels share the samples of an ensemble.
        threshold: The Pf whose level is sought for some durations of a history, if any.
    """

    varied: str
    levels: Array
    model_at: Callable[[float], tuple[LimitState, Json]]
    observations: Sequence[Observation]
    precision: Precision
    hazard: Hazard | None
    service_life: float | None
    is_corrected: bool
    sampler: Callable[[LimitState, Running], SamplingResult] | None = None
    threshold: Threshold | None = None


@dataclass(frozen=True, eq=False)
class _Corrections:
    """The corrections of F for the resolution, along the curve.

    Attributes:
        measured: The corrections that were measured, by their levels.
        otherwise: The correction to use if none could be measured.
    """

    measured: dict[float, Correction] = field(default_factory=dict)
    otherwise: Correction = field(default_factory=Correction)

    @classmethod
    def of(cls, ensemble: Ensemble, levels: list[float], states: list[State]) -> "_Corrections":
        """Measure the correction at the lowest and the highest level at which that is possible."""
        first, last = in_parallel(
            partial(ensemble.correction, states[0], tries_free_shapes=False),
            partial(ensemble.correction, states[-1]),
        )
        tried = {0: first, len(states) - 1: last}
        for order in (range(len(states)), reversed(range(len(states)))):
            for k in order:
                tried[k] = tried.get(k) or ensemble.correction(states[k])
                if tried[k].is_measured or not ensemble.has_finer(states[k]):
                    break
        return cls({levels[k]: tried[k] for k in sorted(tried) if tried[k].is_measured}, first)

    def at(self, level: float) -> Correction:
        """Return the correction at a level.

        The shift of ln F is interpolated linearly between the measured levels. A quarter of the
        difference between their shifts is taken as the error of doing so.
        """
        if not self.measured:
            return self.otherwise
        measured_levels = list(self.measured)
        ends = list(self.measured.values())
        shifts = [end.shift for end in ends]
        error = float(np.interp(level, measured_levels, [end.beta_error for end in ends]))
        if level not in measured_levels:
            error = math.hypot(error, np.ptp(shifts) / 4 / min(end.scatter for end in ends))
        return replace(
            ends[0], shift=float(np.interp(level, measured_levels, shifts)), beta_error=error
        )

    def falls_in_beta(self) -> dict[str, float]:
        """Return the most by which each check that was not applied would lower beta at any level."""
        falls: dict[str, float] = {}
        for correction in self.measured.values():
            for clause, fall in falls_in_beta(correction.check).items():
                falls[clause] = max(fall, falls.get(clause, 0.0))
        return falls


class _Level(NamedTuple):
    """A level that has been sampled, with the further `columns` of its row in the table."""

    level: float
    state: State
    sampled: StateEstimate
    columns: Json


def _risk(hazard: Hazard, sampled_levels: list[_Level]) -> Risk:
    return Risk(
        hazard,
        np.array([entry.level for entry in sampled_levels]),
        [entry.sampled for entry in sampled_levels],
    )


def _row(level: float, sampled: StateEstimate) -> Json:
    """Return the row of the result's table for one level."""
    estimate = sampled.after
    return {
        "level": level,
        "pf": estimate.pf,
        "pf_low": estimate.low,
        "pf_high": estimate.high,
        "beta": reliability_index(estimate.pf),
        "samples": sampled.count,
        **({"pf_before": sampled.before.pf} if sampled.past else {}),
    }


def _with_hazard(
    result: FragilityResult, curve: Curve, risk: Risk, corrections: _Corrections
) -> FragilityResult:
    """Add to a result the yearly and the lifetime Pf, and each level's return period and share."""
    shares = shares_by_level(risk.levels, *risk.contributing())
    columns = zip(result.table, risk.return_periods().tolist(), shares.tolist(), strict=True)
    other_estimates = {
        clause: risk.yearly_with_lower_beta(fall)
        for clause, fall in corrections.falls_in_beta().items()
    }
    yearly, interval = risk.over(1)
    lifetime, lifetime_interval = (
        risk.over(curve.service_life) if curve.service_life else (None, None)
    )
    has_observations = bool(risk.samples[0].past)
    yearly_before = replace(risk, is_updated=False).over(1)[0] if has_observations else None
    return replace(
        result,
        table=[row | {"return_period": period, "share": share} for row, period, share in columns],
        yearly_pf=yearly,
        yearly_pf_interval=interval,
        yearly_pf_before=yearly_before,
        service_life=curve.service_life,
        lifetime_pf=lifetime,
        lifetime_pf_interval=lifetime_interval,
        warnings=(*risk.advice(), *result.warnings),
        _contributions=risk.contributing(),
        _other_estimates=other_estimates,
    )


def _level_warnings(
    state: State, sampled: StateEstimate, measured: Correction | None
) -> Iterator[str]:
    """Yield the warnings about one level's samples, its measured correction and its models."""
    yield from sampled.advice()
    if sampled.before.pf == 0 and not isinstance(sampled, SamplersEstimate):
        text = "No sample failed, though they were drawn toward failure. Pf is taken as 0."
        yield Caution("no-failures", text)
    yield from measured.warnings if measured else ()
    past = sampled.past
    yield from model_warnings([state, *past.stood, *past.failed], sampled.correction)


def _build_levels(curve: Curve, ensemble: Ensemble) -> tuple[list[State], list[Json]]:
    """Return the state at each of the curve's levels, and the further columns of each row."""
    levels = curve.levels.tolist()
    states = list[State]()
    columns = list[Json]()
    with Stage("Building each level's model", len(levels)) as stage:
        # The first level compiles what the others share.
        later_models = map_in_order(
            curve.model_at, levels[1:], min(_BUILT_AT_ONCE, available_cores())
        )
        for model, level_columns in chain([curve.model_at(levels[0])], later_models):
            states.append(ensemble.state(model))
            columns.append(level_columns)
            stage.advance()
    return states, columns


def _added_levels(
    curve: Curve, ensemble: Ensemble, sampled_levels: list[_Level]
) -> Iterator[tuple[float, State, Json]]:
    """Yield further levels where the yearly Pf needs them, each with its state and columns.

    The caller must sample each one, and add it to `sampled_levels`, before it asks for the next.
    """
    tolerance = _STEP_ERROR_SHARE * max(curve.precision.target_cov or 0, _FINEST_COV)
    for _ in range(_MOST_ADDED_LEVELS):
        if curve.hazard is None:
            return
        if (level := _risk(curve.hazard, sampled_levels).level_to_add(tolerance)) is None:
            return
        try:
            model, columns = curve.model_at(level)
        except InputError:
            # The level may be a count, which takes no value in between. The interval stays wide.
            return
        yield level, ensemble.state(model), columns


def _result_of_levels(
    curve: Curve, sampled_levels: list[_Level], corrections: _Corrections, seed: int
) -> FragilityResult:
    """Gather the sampled levels into a result, which has no yearly Pf yet."""
    measured = corrections.measured
    warnings = merged_warnings(
        {
            f"At {level:g}": tuple(_level_warnings(state, sampled, measured.get(level)))
            for level, state, sampled, _ in sampled_levels
        }
    )
    model = sampled_levels[0].state.model
    if isinstance(model, SiteLimitState) and model.slope.model_factor is None:
        scatter = min((correction.scatter for correction in measured.values()), default=np.inf)
        warnings = (*slight_scatter_warnings(scatter), *warnings)
    samples = [entry.sampled for entry in sampled_levels]
    evidence = [sampled.evidence.pf for sampled in samples if sampled.evidence]
    reports = [
        {"level": level} | correction.report
        for level, correction in measured.items()
        if correction.report
    ]
    return FragilityResult(
        varied=curve.varied,
        table=[_row(level, sampled) | columns for level, _, sampled, columns in sampled_levels],
        seed=seed,
        evidence_probability=float(np.mean(evidence)) if evidence else None,
        details={"discretisation": reports},
        status=next((sampled.status for sampled in samples if sampled.status != "ok"), "ok"),
        warnings=warnings,
    )


def _sampled_level(
    curve: Curve,
    ensemble: Ensemble,
    state: State,
    past: Past,
    correction: Correction,
    running: Running,
) -> StateEstimate:
    """Sample one level, and return its estimate without the realisations, which take much memory."""
    if curve.sampler is not None:
        return SamplersEstimate.of(curve.sampler(state.model, running), past)
    precision = replace(curve.precision, floor=_PRECISION_FLOOR)
    return replace(
        sample_state(ensemble, state, precision, past, correction, running), proposal=None
    )


def sampled_curve(curve: Curve, ensemble: Ensemble, running: Running) -> FragilityResult:
    """Sample each of the curve's levels, and then any more that a yearly Pf needs.

    After an interruption the result holds the levels that were finished. If none was, the
    KeyboardInterrupt is raised again.
    """
    levels = curve.levels.tolist()
    states, columns = _build_levels(curve, ensemble)
    past = past_of(ensemble, curve.observations)
    checkpoint = opened(running.checkpoint, running.resume)
    if checkpoint is not None:
        # The lowest level identifies the problem. Each level's part of the file checks its own state.
        checkpoint.claim(identity_of_states(states[:1], ensemble.seed), "fragility", ensemble.seed)
    # A sampler of the user's choice corrects each level itself.
    has_pilots = curve.is_corrected and curve.sampler is None
    corrections = _Corrections.of(ensemble, levels, states) if has_pilots else _Corrections()
    median_threshold = float(np.median([corrections.at(level).threshold for level in levels]))
    past = with_survival_probability(past, ensemble, median_threshold)
    sampled_levels: list[_Level] = []
    thresholds: tuple[list[Json], list[str]] = [], []

    @cache
    def model_at(level: float) -> Any:
        known = (entry.state.model for entry in sampled_levels if entry.level == level)
        return next(known, None) or curve.model_at(level)[0]

    def chance_by(duration: float, level: float) -> Chance:
        state = ensemble.state(model_at(level)._until(duration))
        part = part_of(checkpoint, f"level {level!r} by {duration!r}")
        at_level = replace(running, checkpoint=part, progress=None)
        sampled = _sampled_level(curve, ensemble, state, past, corrections.at(level), at_level)
        if sampled.status == "interrupted":
            raise KeyboardInterrupt
        return sampled.after.pf, *sampled.after.interval

    is_complete = False
    with suppress(KeyboardInterrupt), Stage("Sampling the levels", len(levels)) as stage:
        requested = zip(levels, states, columns, strict=True)
        for level, state, level_columns in chain(
            requested, _added_levels(curve, ensemble, sampled_levels)
        ):
            level_checkpoint = part_of(checkpoint, f"level {float(level)!r}")
            at_level = replace(running, checkpoint=level_checkpoint, progress=None)
            sampled = _sampled_level(curve, ensemble, state, past, corrections.at(level), at_level)
            if sampled.status == "interrupted":
                raise KeyboardInterrupt
            sampled_levels.append(_Level(level, state, sampled, level_columns))
            record_finished(f"Pf at {level:g}", pf_text(sampled.after.pf, sampled.after.interval))
            sampled_levels.sort(key=lambda entry: entry.level)
            stage.reach(len(sampled_levels), total := max(len(levels), len(sampled_levels)))
            if running.progress is not None:
                running.progress(len(sampled_levels), total)
        if curve.threshold is not None:
            sampled_at = [entry.level for entry in sampled_levels]
            thresholds = threshold_rows(curve.threshold, sampled_at, chance_by)
        is_complete = True
    if not sampled_levels:
        raise KeyboardInterrupt
    if curve.sampler is not None:
        by_level = {entry.level: entry.sampled.correction for entry in sampled_levels}
        corrections = _Corrections({level: c for level, c in by_level.items() if c.is_measured})
    result = _result_of_levels(curve, sampled_levels, corrections, ensemble.seed)
    if curve.threshold is not None:
        result = replace(
            result,
            threshold_pf=curve.threshold.pf,
            thresholds=thresholds[0],
            warnings=(*thresholds[1], *result.warnings),
        )
    if not is_complete:
        finished = min(len(sampled_levels), len(levels))
        text = f"Interrupted after {finished} of {len(levels)} levels."
        warning = Caution("interrupted", text, levels=finished, total_levels=len(levels))
        result = replace(result, status="interrupted", warnings=(warning, *result.warnings))
    if curve.hazard is None or len(sampled_levels) < len(levels):
        return result
    return _with_hazard(result, curve, _risk(curve.hazard, sampled_levels), corrections)
