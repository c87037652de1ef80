"""Sampling a state at each of several levels, on common random numbers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax._progress import Stage
from slopejax._result import Json, merged_warnings
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import map_in_order, side_by_side
from slopejax.reliability._estimate import reliability_index
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.sampling._sampling_run import Progress
from slopejax.reliability.states._conditional import Precision, Sampled, sample_state
from slopejax.reliability.states._ensemble import Correction, Ensemble, State
from slopejax.reliability.states._updating import Observation, model_warnings, past_of
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.decision._hazard import Hazard
from slopejax.studies.decision._model_error import slight_scatter_warnings
from slopejax.studies.decision._yearly import Risk

_FLOOR = 0.25
"""Where survivals cut a level's Pf below this share, it is found to the precision that this share needs."""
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


def _corrections(
    ensemble: Ensemble, levels: Array, states: list[State]
) -> tuple[list[Correction], dict[float, Correction]]:
    """For each level; and those that were measured, at the lowest and the highest levels that have one.

    Between those the shift is taken as linear, and a quarter of their difference as its error.
    """
    # Free shapes only decide on a warning, for which one level is enough.
    first, last = side_by_side(
        partial(ensemble.correction, states[0], frees=False),
        partial(ensemble.correction, states[-1]),
    )
    tried = {0: first, len(states) - 1: last}
    for order in (range(len(states)), reversed(range(len(states)))):
        for k in order:
            tried[k] = tried.get(k) or ensemble.correction(states[k])
            if tried[k].is_measured or not ensemble.has_finer(states[k]):
                break
    measured = {float(levels[k]): tried[k] for k in sorted(tried) if tried[k].is_measured}
    if not measured:
        return [tried[0]] * len(states), {}
    known, ends = list(measured), list(measured.values())
    shifts: Array = np.interp(levels, known, [each.shift for each in ends])
    errors: Array = np.interp(levels, known, [each.beta_error for each in ends])
    spread = np.ptp(shifts) / 4 / min(each.scatter for each in ends)
    errors = np.where(np.isin(levels, known), errors, np.hypot(errors, spread))
    pairs = zip(shifts.tolist(), errors.tolist(), strict=True)
    return [replace(ends[0], shift=shift, beta_error=error) for shift, error in pairs], measured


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


def _with_hazard(result: FragilityResult, curve: Curve, samples: list[Sampled]) -> FragilityResult:
    if curve.hazard is None or len(samples) < len(curve.levels):
        return result
    risk = Risk(curve.hazard, curve.levels, samples)
    columns = zip(result.table, risk.return_periods().tolist(), risk.shares().tolist(), strict=True)
    yearly, interval = risk.over(1)
    lifetime, its_interval = risk.over(curve.service_life) if curve.service_life else (None, None)
    return replace(
        result,
        table=[row | {"return_period": period, "share": share} for row, period, share in columns],
        yearly_pf=yearly,
        yearly_pf_interval=interval,
        yearly_pf_before=replace(risk, is_updated=False).over(1)[0] if samples[0].past else None,
        service_life=curve.service_life,
        lifetime_pf=lifetime,
        lifetime_pf_interval=its_interval,
        warnings=(*risk.advice(), *result.warnings),
        _contributions=risk.contributing(),
    )


def _level_warnings(state: State, sampled: Sampled, measured: Correction | None) -> Iterator[str]:
    yield from sampled.advice()
    if sampled.before.pf == 0:
        yield "No sample failed, though they were drawn toward failure. Pf is taken as 0."
    yield from measured.warnings if measured else ()
    past = sampled.past
    yield from model_warnings([state, *past.stood, *past.failed], sampled.correction)


def sampled_curve(curve: Curve, ensemble: Ensemble, progress: Progress | None) -> FragilityResult:
    levels, states, columns = curve.levels.tolist(), list[State](), list[Json]()
    with Stage("Building each level's model", len(levels)) as stage:
        # The first level compiles what the others share.
        later = map_in_order(curve.model_at, levels[1:], min(_AT_ONCE, available_cores()))
        for model, own in chain([curve.model_at(levels[0])], later):
            states.append(ensemble.state(model))
            columns.append(own)
            stage.advance()
    past = past_of(ensemble, curve.observations)
    corrections, measured = [Correction()] * len(levels), dict[float, Correction]()
    if curve.is_corrected:
        corrections, measured = _corrections(ensemble, curve.levels, states)
    past = past.weighed(ensemble, float(np.median([each.threshold for each in corrections])))
    samples, precision = list[Sampled](), replace(curve.precision, floor=_FLOOR)
    with suppress(KeyboardInterrupt), Stage("Sampling the levels", len(levels)) as stage:
        for state, correction in zip(states, corrections, strict=True):
            if (
                sampled := sample_state(ensemble, state, precision, past, correction)
            ).status == "interrupted":
                break
            samples.append(replace(sampled, proposal=None))
            stage.advance()
            if progress is not None:
                progress(len(samples), len(levels))
    if not samples:
        raise AnalysisError("it was interrupted before any level was done")
    done = list(zip(levels, states, samples, columns, strict=False))
    notes = merged_warnings(
        {
            f"At {level:g}": tuple(_level_warnings(state, sampled, measured.get(level)))
            for level, state, sampled, _ in done
        }
    )
    if isinstance(model := states[0].model, SiteLimitState) and model.slope.model_factor is None:
        scatter = min((each.scatter for each in measured.values()), default=np.inf)
        notes = (*slight_scatter_warnings(scatter), *notes)
    status = next((each.status for each in samples if each.status != "ok"), "ok")
    if len(samples) < len(levels):
        status, notes = (
            "interrupted",
            (f"Interrupted after {len(samples)} of {len(levels)} levels.", *notes),
        )
    evidence = [each.evidence.pf for each in samples if each.evidence]
    reports = [{"level": level} | each.report for level, each in measured.items() if each.report]
    result = FragilityResult(
        varied=curve.varied,
        table=[_row(level, sampled) | own for level, _, sampled, own in done],
        seed=ensemble.seed,
        evidence_probability=float(np.mean(evidence)) if evidence else None,
        details={"discretisation": reports},
        status=status,
        warnings=notes,
    )
    return _with_hazard(result, curve, samples)
