"""A sampled Pf, corrected by what a finer model finds in the failures that lie nearest the limit.

In one realisation the finer F over the coarser, exp(d), scatters little. Near F = 1, ln F is close
to normal, with Phi^-1(P(ln F < t)) = -beta + t / sigma. So the finer model has

    Pf = the mean over those realisations of Phi(-beta - d / sigma).

A few hundred values of d fix the correction better than a whole second run would.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._progress import Stage
from slopejax._result import Caution, Json
from slopejax.execution._streams import Purpose, stream_key
from slopejax.reliability._estimate import (
    Z_95,
    fall_per_beta,
    record_estimate,
    reliability_index,
    widened,
)
from slopejax.reliability._failures import Failures, weighted_quantiles
from slopejax.reliability._finer import FinerModel, Freed, Lines
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES

R = TypeVar("R", bound=SamplingResult)

LARGE_CORRECTION = 1.5
"""A factor on Pf, either way. Beyond it the tail is extrapolated too far, and the model should be refined."""
_FEWEST = 16
"""Realisations that meet the finer model: enough to tell the scatter of d, and so how many more to take."""
_MOST = 256, 2048
"""Realisations at most, in a short run and in the longest. A short run would wait longer for more of them
than for its samples."""
_MOST_GROWTH = 3
"""The factor by which their number may grow in one step. A few values often overstate the scatter."""
_SAMPLES_FOR_EACH = 4096
"""Between those limits, a run may take one realisation for so many of its samples."""
_OF_LEFT_OVER = 0.3
"""More realisations gain nothing once the error of their mean is this share of the finer model's own."""
_OF_CORRECTION = 0.1
"""Nor once it is this share of the correction, which extrapolating the tail gives no more closely."""
_FINEST = 0.004
"""A share of Pf. No search aims at less, since the finer model's own error is seldom smaller."""
_SEARCH_MARGIN = 5.0
"""A search stops when its last gains are this many times smaller than the error that is allowed."""
_MOST_UNSOLVED = 0.25
"""If more than this share has no F, in either model, the rest may not be a fair sample."""
_NOTABLE_SHAPES = 1.25
"""Free shapes that raise Pf by this factor get a warning."""
_NOTABLE_ERROR = 0.05
"""An uncorrected error of Pf gets a warning if it is this share or more, and twice its own uncertainty."""
_UNCHECKED = "no finer model could check it, so compare it with another stability method"
"""What settles a verdict that the finer model could not confirm."""
_LEAST_FACTOR = 1e-6
"""Stands for an F of 0, which has no logarithm."""


def _logs(values: Array) -> Array:
    return np.log(np.maximum(1 + np.asarray(values, float), _LEAST_FACTOR))


class _Mean(NamedTuple):
    """A weighted mean, and its standard error as a share of it, enlarged as Student's is for few values."""

    value: float
    error: float

    @classmethod
    def of(cls, values: Array, weight: Array) -> "_Mean":
        weight = weight / weight.sum()
        mean = float(weight @ values)
        square = float(weight @ weight)
        variance = float(weight**2 @ (values - mean) ** 2) / max(1 - square, square)
        student = scipy.special.stdtrit(max(1 / square - 1, 1), 0.975) / Z_95
        return cls(mean, float(student * math.sqrt(variance) / mean) if mean else 0.0)


@dataclass(frozen=True)
class _Tail:
    """ln F near the limit as a normal variable of deviation `sigma`, whose relative error is `error`."""

    pf: float
    sigma: float
    error: float

    @classmethod
    def of(cls, pf: float, failures: Failures) -> "_Tail":
        """Through Pf at F = 1, and Pf / 2 at the median failure."""
        solved = ~np.isnan(failures.value)
        weight = failures.weight[solved] / failures.weight[solved].sum()
        median = weighted_quantiles(_logs(failures.value[solved]), weight)["p50"]
        sigma = -median / (scipy.special.ndtri(pf) - scipy.special.ndtri(pf / 2))
        # The median of n values from an exponential tail has a relative error of 1 / (ln 2 sqrt n).
        return cls(pf, float(sigma), math.sqrt(weight @ weight) / math.log(2))

    @property
    def steepness(self) -> float:
        """-d ln Pf / d ln F."""
        return fall_per_beta(self.pf) / self.sigma

    def shifted(self, shifts: Array, weight: Array, pf: float | None = None) -> _Mean:
        """Pf if ln F changes by `shifts`, a column for each realisation; or what `pf` would become."""
        probit = scipy.special.ndtri(self.pf if pf is None else pf)
        return _Mean.of(scipy.special.ndtr(probit - shifts / self.sigma).mean(axis=0), weight)


def scatter_near_failure(pf: float, failures: Failures) -> float:
    """The deviation of a normal ln F that has this Pf, and the same median failure."""
    return _Tail.of(pf, failures).sigma


@dataclass(frozen=True, eq=False)
class _Measured:
    """The `shifts` d and their weights, in the realisations that the finer model solved."""

    tail: _Tail
    shifts: Array
    weight: Array
    unsolved: int
    freed: Freed | None
    left_over_share: float

    @property
    def pf(self) -> _Mean:
        return self.tail.shifted(self.shifts, self.weight)

    @property
    def left_over(self) -> float:
        """The finer model's own error, as a share of Pf. Errors of opposite sign do not cancel in it."""
        distance = math.sqrt(np.average(self.shifts.mean(axis=0) ** 2, weights=self.weight))
        return self.left_over_share * distance * self.tail.steepness

    @property
    def size(self) -> float:
        """Of the correction, in ln Pf."""
        return abs(math.log(max(self.pf.value, 1e-300) / self.tail.pf))

    @property
    def worthwhile(self) -> float:
        """The least error of the mean that is worth more realisations, as a share of Pf."""
        return max(_OF_LEFT_OVER * self.left_over, _OF_CORRECTION * self.size)

    @property
    def error(self) -> float:
        """Of the corrected Pf, as a share of it: from the scatter of d, sigma, and the finer model."""
        return math.hypot(self.pf.error, self.size * self.tail.error, self.left_over)

    def corrected(self, pf: float, low: float, high: float) -> tuple[float, float, float]:
        """An estimate and its interval, which is widened by the correction's error."""
        pf, low, high = (
            self.tail.shifted(self.shifts, self.weight, each).value for each in (pf, low, high)
        )
        return pf, *widened(pf, low, high, self.error)


def _sampling_error(result: SamplingResult) -> float:
    """The coefficient of variation that the interval stands for."""
    return math.log(result.pf_interval[1] / result.pf) / Z_95


def _nearest_first(failures: Failures) -> Array:
    """The numbers of the failures that were solved, from the limit downward."""
    return np.argsort(-failures.value, kind="stable")[: np.isfinite(failures.value).sum()]


def _measured(result: SamplingResult, finer: FinerModel, frees: bool) -> _Measured:
    """Take the failures from the limit downward, until the correction is as precise as the sampling."""
    failures = result.failures
    tail = _Tail.of(result.pf, result.failures)
    order = _nearest_first(failures)[: np.clip(result.samples // _SAMPLES_FOR_EACH, *_MOST)]
    random = np.random.default_rng(stream_key(result.seed, purpose=Purpose.REFINING))
    shifts = np.empty((2, 0))
    freed = None
    done = 0
    wanted = _FEWEST
    precision = _sampling_error(result)
    tolerance = max(precision, _FINEST) / (tail.steepness * _SEARCH_MARGIN)
    with Stage("Checking on a finer model", wanted) as stage:
        while len(chosen := order[done:wanted]):
            u = failures.u[:, chosen]
            mechanisms = failures.mechanism[chosen]
            found = finer.compare(u, mechanisms, random, tolerance, frees=frees and not done)
            freed = found.freed if freed is None else freed
            done = done + len(chosen)
            shifts = np.hstack([shifts, _logs(found.values) - _logs(failures.value[chosen])])
            solved = np.isfinite(shifts).all(axis=0)
            weight = failures.weight[order[:done]]
            measured = _Measured(
                tail, shifts[:, solved], weight[solved], done - solved.sum(), freed, finer.left_over
            )
            if solved.sum() > 1:
                excess = measured.pf.error / max(precision, measured.worthwhile)
                wanted = _FEWEST * math.ceil(done * min(excess**2, _MOST_GROWTH) / _FEWEST)
                wanted = min(wanted, len(order))
            stage.reach(done, max(wanted, done))
    return measured


def _with_other_mechanism(pf: float, circles_pf: float, failures: Failures, lines: Lines) -> float:
    """The probability that the mechanisms of `pf` fail, or that which the `lines` lead to.

    Each is taken as a plane. Their correlation is how far the failures on circles lie along the lines,
    over how far they lie along their own direction.
    """
    other = float(lines.probabilities.mean()) if len(lines.probabilities) else 0.0
    if not (0 < other < 1 and 0 < pf < 1):
        return max(pf, other)
    along = failures.weight @ (lines.direction @ failures.u)
    rho = float(np.clip(along / fall_per_beta(circles_pf), -0.999, 0.999))
    limits = scipy.special.ndtri([pf, other])
    # The chance of the second, where the first has failed by its usual depth.
    depth = fall_per_beta(min(pf, other))
    both = min(pf, other) * scipy.special.ndtr((limits.max() + rho * depth) / math.sqrt(1 - rho**2))
    return pf + other - float(both)


def _with_free_shapes(measured: _Measured, failures: Failures) -> Json | None:
    if measured.freed is None:
        return None
    values, lines = measured.freed
    shifts = _logs(values) - _logs(failures.value[_nearest_first(failures)[: len(values)]])
    if not len(shifts := shifts[np.isfinite(shifts)]):
        return None
    implied = measured.tail.shifted(shifts[None], np.ones(len(shifts))).value
    if lines is not None:
        implied = _with_other_mechanism(implied, measured.tail.pf, failures, lines)
    change = float(np.expm1(shifts).mean())
    return {"realisations": len(shifts), "factor_change": change, "pf": implied}


def _advice(report: Json, pf: float) -> Iterator[str]:
    change = report["correction"]
    error = report["error"]
    if report["unsolved"]:
        yield (
            f"The finer model had no F in {report['unsolved']} of its "
            f"{report['realisations'] + report['unsolved']} realisations; they were left out."
        )
    if report["applied"] and is_large(report):
        yield (
            f"The finer model changed Pf by {change:+.0%}, so the correction is itself uncertain. "
            "Raise resolution.refinement until it is small."
        )
    if not report["applied"] and abs(change) >= max(_NOTABLE_ERROR, 2 * error):
        yield (
            f"A finer model than the resolution that was given has Pf = {report['pf_finer']:.3g}, "
            f"{change:+.0%} from this result. Leave the resolution unset to have Pf corrected."
        )
    if (shapes := report["free_shapes"]) and shapes["pf"] >= _NOTABLE_SHAPES * pf:
        yield (
            f"Only circles were searched. Free shapes lowered F by {-shapes['factor_change']:.1%} "
            f"in {shapes['realisations']} realisations near failure, and would raise Pf to about "
            f"{shapes['pf']:.2g}. To include them, use search = 'noncircular' with 'spencer'."
        )


def is_large(report: Json) -> bool:
    """Whether the `discretisation` of a result shows that its model should be refined."""
    return not 1 / LARGE_CORRECTION <= 1 + report["correction"] <= LARGE_CORRECTION


def _noting(result: R, text: str, **changes: str) -> R:
    return replace(result, warnings=(text, *result.warnings), **changes)  # type: ignore[arg-type]


def with_discretisation(result: R, frees: bool = True) -> R:
    """The result after rung 3; unchanged if the model has no finer form, or few failures were examined.

    Without `frees`, circles are not compared with free shapes.
    """
    values = result.failures.value
    record_estimate(result.pf, result.pf_interval, result.samples)
    if result.status == "interrupted" or result.pf == 1 or (values < 0).sum() < FEW_FAILURES:
        return result
    if (finer := sampling_of(result.model).finer()) is None:
        return result
    if result.unsolved > _MOST_UNSOLVED * getattr(result, "failure_count", len(values)):
        text = "So much of Pf is unsolved that no finer model checked it."
        return _noting(result, Caution("unchecked-resolution", text, remedy=_UNCHECKED))
    try:
        measured = _measured(result, finer, frees)
    except KeyboardInterrupt:
        text = "Interrupted: Pf was not checked on a finer model."
        return _noting(result, text, status="interrupted")
    if measured.unsolved > _MOST_UNSOLVED * (tried := len(measured.weight) + measured.unsolved):
        text = (
            f"The finer model had no F in {measured.unsolved} of {tried} realisations, so Pf was not "
            "corrected, and its interval covers sampling error alone."
        )
        return _noting(result, Caution("unchecked-resolution", text, remedy=_UNCHECKED))
    pf, low, high = measured.corrected(result.pf, *result.pf_interval)
    stated = pf if finer.corrects else result.pf
    report = {
        "applied": finer.corrects,
        "pf_coarser": result.pf,
        "pf_finer": pf,
        "correction": pf / result.pf - 1,
        "error": measured.error,
        "factor_change": float(
            np.expm1(np.average(measured.shifts.mean(axis=0), weights=measured.weight))
        ),
        "realisations": len(measured.weight),
        "unsolved": int(measured.unsolved),
        "resolution": finer.settings(),
        "free_shapes": _with_free_shapes(measured, result.failures),
    }
    untrue = finer.superseded_warnings if finer.corrects else ()
    warnings = (*(text for text in result.warnings if text not in untrue), *_advice(report, stated))
    result = replace(result, discretisation=report, warnings=warnings)
    if not finer.corrects:
        return result
    rows = [(samples, *measured.corrected(*row)) for samples, *row in result.convergence]
    return replace(
        result,
        pf=pf,
        beta=reliability_index(pf),
        pf_interval=(low, high),
        convergence=np.reshape(rows, (-1, 4)),
    )
