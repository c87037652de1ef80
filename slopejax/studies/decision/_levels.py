"""Sampling a state at each of several levels, on common random numbers."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._progress import Stage, record_finished
from slopejax._result import Json, merged_warnings
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import in_parallel, map_in_order
from slopejax.reliability._estimate import pf_text, reliability_index
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.sampling._checkpoint import opened, part_of
from slopejax.reliability.sampling._driver import Running
from slopejax.reliability.states._conditional import Precision, Sampled
from slopejax.reliability.states._ensemble import Correction, Ensemble, State
from slopejax.reliability.states._state_sampler import (
    identity_of_states,
    sample_state,
    with_standing,
)
from slopejax.reliability.states._updating import Observation, model_warnings, past_of
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.decision._hazard import Hazard
from slopejax.studies.decision._model_error import slight_scatter_warnings
from slopejax.studies.decision._verdict import falls_in_beta
from slopejax.studies.decision._yearly import Risk, shares_by_level

_FLOOR = 0.25
"""Where survivals cut a level's Pf below this share, it is found to the precision that this share needs."""
_MOST_ADDED = 12
"""Levels that are added at most. Each halves the step that leaves the yearly Pf most uncertain."""
_OF_THE_PRECISION = 0.25
"""A step is halved if the error that it leaves exceeds this share of a level's own target."""
_FINEST_COV = 0.04
"""A target below this counts as this, since no hazard curve is known well enough to repay more levels."""
_AT_ONCE = 2
"""Levels that are built together. Much of that work keeps only one core busy."""


@dataclass(frozen=True, eq=False)
class Curve:
    """What is asked for. `model_at` gives a level's limit state, and further columns of its row."""

    varied: str
    levels: Array
    model_at: Callable[[float], tuple[LimitState, Json]]
    observations: Sequence[Observation]
    precision: Precision
    hazard: Hazard | None
    service_life: float | None
    is_corrected: bool


@dataclass(frozen=True, eq=False)
class _Corrections:
    """Those that were `measured`, by their levels; and the one to use if there are none."""

    measured: dict[float, Correction] = field(default_factory=dict)
    otherwise: Correction = field(default_factory=Correction)

    @classmethod
    def of(cls, ensemble: Ensemble, levels: list[float], states: list[State]) -> "_Corrections":
        """Measure them at the lowest and the highest levels that have one."""
        first, last = in_parallel(
            partial(ensemble.correction, states[0], frees=False),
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
        """Between those measured the shift is linear, with a quarter of their difference as its error."""
        if not self.measured:
            return self.otherwise
        known = list(self.measured)
        ends = list(self.measured.values())
        shifts = [end.shift for end in ends]
        error = float(np.interp(level, known, [end.beta_error for end in ends]))
        if level not in known:
            error = math.hypot(error, np.ptp(shifts) / 4 / min(end.scatter for end in ends))
        return replace(ends[0], shift=float(np.interp(level, known, shifts)), beta_error=error)

    def falls_in_beta(self) -> dict[str, float]:
        """The most by which each check that was not applied would lower beta at any level."""
        falls: dict[str, float] = {}
        for correction in self.measured.values():
            for clause, fall in falls_in_beta(correction.report).items():
                falls[clause] = max(fall, falls.get(clause, 0.0))
        return falls


class _Level(NamedTuple):
    """A level that has been sampled, and the further `columns` of its row."""

    level: float
    state: State
    sampled: Sampled
    columns: Json


def _risk(hazard: Hazard, done: list[_Level]) -> Risk:
    return Risk(hazard, np.array([one.level for one in done]), [one.sampled for one in done])


def _row(level: float, sampled: Sampled) -> Json:
    found = sampled.after
    return {
        "level": level,
        "pf": found.pf,
        "pf_low": found.low,
        "pf_high": found.high,
        "beta": reliability_index(found.pf),
        "samples": len(sampled.outcomes),
        **({"pf_before": sampled.before.pf} if sampled.past else {}),
    }


def _with_hazard(
    result: FragilityResult, curve: Curve, risk: Risk, corrections: _Corrections
) -> FragilityResult:
    shares = shares_by_level(risk.levels, *risk.contributing())
    columns = zip(result.table, risk.return_periods().tolist(), shares.tolist(), strict=True)
    others = {
        clause: risk.yearly_with_lower_beta(fall)
        for clause, fall in corrections.falls_in_beta().items()
    }
    yearly, interval = risk.over(1)
    lifetime, its_interval = risk.over(curve.service_life) if curve.service_life else (None, None)
    return replace(
        result,
        table=[row | {"return_period": period, "share": share} for row, period, share in columns],
        yearly_pf=yearly,
        yearly_pf_interval=interval,
        yearly_pf_before=replace(risk, is_updated=False).over(1)[0]
        if risk.samples[0].past
        else None,
        service_life=curve.service_life,
        lifetime_pf=lifetime,
        lifetime_pf_interval=its_interval,
        warnings=(*risk.advice(), *result.warnings),
        _contributions=risk.contributing(),
        _other_estimates=others,
    )


def _level_warnings(state: State, sampled: Sampled, measured: Correction | None) -> Iterator[str]:
    yield from sampled.advice()
    if sampled.before.pf == 0:
        yield "No sample failed, though they were drawn toward failure. Pf is taken as 0."
    yield from measured.warnings if measured else ()
    past = sampled.past
    yield from model_warnings([state, *past.stood, *past.failed], sampled.correction)


def _built(curve: Curve, ensemble: Ensemble) -> tuple[list[State], list[Json]]:
    """The state of each level that was asked for, and the further columns of its row."""
    levels = curve.levels.tolist()
    states = list[State]()
    columns = list[Json]()
    with Stage("Building each level's model", len(levels)) as stage:
        # The first level compiles what the others share.
        later = map_in_order(curve.model_at, levels[1:], min(_AT_ONCE, available_cores()))
        for model, more in chain([curve.model_at(levels[0])], later):
            states.append(ensemble.state(model))
            columns.append(more)
            stage.advance()
    return states, columns


def _added_levels(
    curve: Curve, ensemble: Ensemble, done: list[_Level]
) -> Iterator[tuple[float, State, Json]]:
    """Further levels where the yearly Pf needs them. The caller adds each to `done` before the next."""
    tolerance = _OF_THE_PRECISION * max(curve.precision.target_cov or 0, _FINEST_COV)
    for _ in range(_MOST_ADDED):
        if curve.hazard is None:
            return
        if (level := _risk(curve.hazard, done).level_to_add(tolerance)) is None:
            return
        try:
            model, columns = curve.model_at(level)
        except (
            InputError
        ):  # Such as a count, which takes no value in between. The interval stays wide.
            return
        yield level, ensemble.state(model), columns


def _curve_of(
    curve: Curve, done: list[_Level], corrections: _Corrections, seed: int
) -> FragilityResult:
    measured = corrections.measured
    notes = merged_warnings(
        {
            f"At {level:g}": tuple(_level_warnings(state, sampled, measured.get(level)))
            for level, state, sampled, _ in done
        }
    )
    model = done[0].state.model
    if isinstance(model, SiteLimitState) and model.slope.model_factor is None:
        scatter = min((correction.scatter for correction in measured.values()), default=np.inf)
        notes = (*slight_scatter_warnings(scatter), *notes)
    samples = [one.sampled for one in done]
    evidence = [sampled.evidence.pf for sampled in samples if sampled.evidence]
    reports = [{"level": level} | one.report for level, one in measured.items() if one.report]
    return FragilityResult(
        varied=curve.varied,
        table=[_row(level, sampled) | columns for level, _, sampled, columns in done],
        seed=seed,
        evidence_probability=float(np.mean(evidence)) if evidence else None,
        details={"discretisation": reports},
        status=next((sampled.status for sampled in samples if sampled.status != "ok"), "ok"),
        warnings=notes,
    )


def sampled_curve(curve: Curve, ensemble: Ensemble, running: Running) -> FragilityResult:
    """Sample each level that was asked for, and then any more that a yearly Pf needs."""
    levels = curve.levels.tolist()
    states, columns = _built(curve, ensemble)
    past = past_of(ensemble, curve.observations)
    checkpoint = opened(running.checkpoint, running.resume)
    if checkpoint is not None:
        # The lowest level stands for the problem. Each level's own part then checks the rest.
        checkpoint.claim(identity_of_states(states[:1], ensemble.seed), "fragility", ensemble.seed)
    corrections = (
        _Corrections.of(ensemble, levels, states) if curve.is_corrected else _Corrections()
    )
    usual_threshold = float(np.median([corrections.at(level).threshold for level in levels]))
    past = with_standing(past, ensemble, usual_threshold)
    precision = replace(curve.precision, floor=_FLOOR)
    done: list[_Level] = []
    is_whole = False
    with suppress(KeyboardInterrupt), Stage("Sampling the levels", len(levels)) as stage:
        asked = zip(levels, states, columns, strict=True)
        for level, state, more in chain(asked, _added_levels(curve, ensemble, done)):
            part = part_of(checkpoint, f"level {float(level)!r}")
            at_level = replace(running, checkpoint=part, progress=None)
            sampled = sample_state(
                ensemble, state, precision, past, corrections.at(level), at_level
            )
            if sampled.status == "interrupted":
                raise KeyboardInterrupt
            done.append(_Level(level, state, replace(sampled, proposal=None), more))
            record_finished(f"Pf at {level:g}", pf_text(sampled.after.pf, sampled.after.interval))
            done.sort(key=lambda one: one.level)
            stage.reach(len(done), total := max(len(levels), len(done)))
            if running.progress is not None:
                running.progress(len(done), total)
        is_whole = True
    if not done:
        raise KeyboardInterrupt
    result = _curve_of(curve, done, corrections, ensemble.seed)
    if not is_whole:
        note = f"Interrupted after {min(len(done), len(levels))} of {len(levels)} levels."
        result = replace(result, status="interrupted", warnings=(note, *result.warnings))
    if curve.hazard is None or len(done) < len(levels):
        return result
    return _with_hazard(result, curve, _risk(curve.hazard, done), corrections)
