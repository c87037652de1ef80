"""When a slope fails: at mean values, in the failures that a sampler kept, and about a design point."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.reliability._failures import weighted_quantiles
from slopejax.reliability._remembered import once
from slopejax.reliability.design_point._form import FormResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.site._lines import elevation
from slopejax.stability._site_model import traced_failures
from slopejax.stability.transient._model import FlowLimitState

_BEYOND = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4, 5, 7])
"""Each time's margin is found at these distances beyond the design point, in standard deviations."""


def first_crossing(hours: Array, margins: Array) -> Array:
    """Return the hour at which each row of `margins` first falls below 0, or infinity if it never does.

    The margins are taken as linear between the `hours`.
    """
    later = (margins < 0).argmax(axis=1)
    earlier = np.maximum(later - 1, 0)
    before, after = (margins[np.arange(len(margins)), k] for k in (earlier, later))
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.nan_to_num(np.where(later > 0, before / (before - after), 0), nan=1)
    crossing = hours[earlier] + share * (hours[later] - hours[earlier])
    return np.where((margins < 0).any(axis=1), crossing, np.inf)


class FailureTimes(NamedTuple):
    """The failures of a run through time: whether each `fails` at each of the `hours`, the hour at which it
    `begins`, and its `weight`.
    """

    hours: Array
    fails: Array
    begins: Array
    weight: Array


def failure_times(result: Any) -> FailureTimes | None:
    """Return when a result's failures happen, or None unless it sampled a history and solved failures."""
    model = getattr(result, "model", None)
    if not isinstance(result, SamplingResult) or not isinstance(model, FlowLimitState):
        return None
    failures = result.failures
    if len(model.times) == 1 or not (is_solved := np.isfinite(failures.value)).any():
        return None

    def solved_again() -> FailureTimes:
        margins = model._timed(failures.u[:, is_solved]).margins.astype(float)
        # Each of them failed, though rounding or a correction may leave its least margin just above 0.
        margins -= np.maximum(margins.min(axis=1, keepdims=True) + 1e-9, 0)
        weight = failures.weight[is_solved] / failures.weight[is_solved].sum()
        return FailureTimes(model.times, margins < 0, first_crossing(model.times, margins), weight)

    return once(failures, "times", solved_again)


def _depths(result: SamplingResult, model: FlowLimitState) -> Json:
    """Return quantiles of the greatest depth of each failure's surface, at its critical time."""
    ground = np.array(model.slope.ground)
    lines = traced_failures(model, result.failures)
    depths = [(elevation(ground, x, 1, np) - y).max() for x, y in (line.T for line in lines)]
    return weighted_quantiles(np.array(depths), result.failures.weight[: len(lines)])


def _about_design_point(result: FormResult, model: FlowLimitState) -> Array:
    """Return the Pf at each time, from how far beyond the design point, on its ray, that time fails."""
    points = result.u[:, None] + result.alpha[:, None] * _BEYOND
    margins = model._timed(points).margins.astype(float)
    distances = first_crossing(_BEYOND, (margins - margins[0].min() - 1e-9).T)
    return scipy.special.ndtr(-result.beta - distances)


def with_pf_through_time(details: Json, result: Any) -> Json:
    """Return the details of a result at mean values, with what a result of Pf says of each time.

    Pf at a time is the whole Pf times the share of the failures that fail then.
    """
    model = getattr(result, "model", None)
    if "history" not in details or not isinstance(model, FlowLimitState):
        return details
    hours = np.array([row["time"] for row in details["history"]])
    further = {}
    if isinstance(result, FormResult) and result.method != "fosm":
        at_time = np.interp(hours, model.times, _about_design_point(result, model))
        at_time *= result.pf / max(at_time.max(), 1e-300)
        by_then = np.maximum.accumulate(at_time)
    elif (times := failure_times(result)) is not None:
        by_then = result.pf * (times.weight @ (times.begins[:, None] <= hours))
        at_time = np.minimum(
            result.pf * np.interp(hours, times.hours, times.weight @ times.fails), by_then
        )
        further = {
            "failure_times": weighted_quantiles(times.begins, times.weight),
            "failure_depths": _depths(result, model),
        }
    else:
        return details
    rows = [
        row | {"pf": float(pf), "cumulative_pf": float(cumulative)}
        for row, pf, cumulative in zip(details["history"], at_time, by_then, strict=True)
    ]
    return details | further | {"history": rows}
