"""The slope, footing or supports that meet a target reliability."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from slopejax._errors import (
    AnalysisError,
    InputError,
    check_choice,
    check_number,
    check_pair,
    check_seed,
)
from slopejax._progress import Stage, record_finished, recording
from slopejax._result import Caution, Json, Result, entries_of, worst_status
from slopejax.execution._compile import in_float64
from slopejax.reliability._estimate import beta_text, reliability_index
from slopejax.reliability.design_point._form import FormResult, form
from slopejax.reliability.sampling._importance import importance_sampling
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.site._resolution import Resolution, with_pinned_fields
from slopejax.site._slope import Slope, span_of, units_of
from slopejax.stability._analysis import analyse_and_model, chosen_method, factor_of_safety
from slopejax.stability._method import FiniteElement, StabilityMethod, StabilityResult
from slopejax.studies.design._reinforcing import SUPPORT_VARIABLES, Reinforcing
from slopejax.studies.design._reshaping import VARIABLES, Reshaping
from slopejax.surfaces._limits import Search
from slopejax.surfaces._surfaces import Surfaces

_MOST_TRIALS = 25
"""Of FORM for one aim: room for bisection alone to close a usual bracket, should Newton's steps fail."""
_MOST_CHECKS = 6
"""By sampling. If so many corrections of the aim miss, the tolerance is probably within the noise."""


def unit_of(variable: str, slope: Slope) -> str:
    units = units_of(slope)
    return {"angle": "°", "capacity": units.force.partition("/")[0]}.get(variable, units.length)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class DesignResult(Result):
    """A design that meets a target reliability, and its check by sampling.

    Attributes:
        variable: "angle", "height", "width", "capacity", "length" or "spacing".
        value: The variable's design value: degrees for an angle, kN or lb for a capacity, and
            otherwise m or ft.
        target_beta: The reliability index that was asked for.
        slope: The slope or footing that has that value.
        stability: Its analysis at mean values.
        check: Its reliability by importance sampling.
        history: Each trial: its "value", FORM's beta ("beta_form"), the "derivative" of that by the
            variable, and any sampled beta ("beta_sampled"). For a support the derivative is the
            secant from the trial before, and the first has none.
    """

    variable: str
    value: float
    target_beta: float
    slope: Slope
    stability: StabilityResult
    check: SamplingResult
    history: list[dict[str, float]]

    _figure: ClassVar[str] = "_design.plot_design"

    def _entries(self) -> Json:
        design = {
            "variable": self.variable,
            "value": self.value,
            "target_beta": self.target_beta,
            "ground": self.slope.ground,
            "history": self.history,
        }
        return {"design": design} | entries_of(self.stability) | entries_of(self.check)

    def summary(self) -> list[tuple[str, str]]:
        unit = unit_of(self.variable, self.slope)
        unit = unit if self.variable == "angle" else f" {unit}"
        text = f"{self.value:.4g}{unit}, for a target β of {self.target_beta:g}"
        return [(f"Design {self.variable}", text), *self.stability.summary(), *self.check.summary()]


def _secant(history: list[dict[str, float]], value: float, beta: float) -> float:
    """F steps as a surface passes the end of a support, so one surface's derivative would mislead."""
    if not history:
        return np.nan
    return (beta - history[-1]["beta_form"]) / (value - history[-1]["value"])


def _usual_limits(shape: Reshaping | Reinforcing) -> tuple[float, float]:
    low = shape.present / 3
    high = 3 * shape.present
    if isinstance(shape, Reinforcing):
        return shape.within_reach(low, high)
    left, right = span_of(shape.slope)
    return low, min(high, {"angle": 89.0, "width": (right - left) / 3}.get(shape.variable, np.inf))


@in_float64
def design(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    variable: str,
    target_beta: float,
    limits: tuple[float, float] | None = None,
    tolerance: float = 0.05,
    seed: int = 0,
    resolution: Resolution | None = None,
    support: int | None = None,
) -> DesignResult:
    """The size of a slope, a footing or its supports at which the system's beta just meets the target.

    Newton's method on FORM's beta, kept within a bracket, gives a design. Importance sampling
    checks it, and FORM's target is corrected until the sampled beta lies between `target_beta` and
    `tolerance` above it.

    Args:
        slope: The slope or footing as it stands. Soils and water stay where they are, and loads,
            supports and boundaries of seepage move with the ground.
        method: The method of stability. By default Bishop's, or the upper bound for a footing.
        surfaces: A search; a given surface is refused if the ground moves. By default the
            method's own search.
        variable: The "angle" or "height" of a slope, or the "width" of a footing. A slope keeps its
            angle as its height changes, and a footing keeps its load, pressure times width.
            Or the "capacity", "length" or "spacing" (along the slope) of supports, which keep
            their heads.
        target_beta: The reliability index to reach, from -3 to 10.
        limits: The least and greatest value to try, in the units of `DesignResult.value`. By
            default a third to three times the present value, up to 89 degrees or a third of the
            section's width, and as far as supports stay in the ground.
        tolerance: How far above the target the sampled beta may lie; at least 0.01.
        seed: Of the random numbers in the checks.
        resolution: How finely the problem is discretised. By default `Resolution()`.
        support: The number, from 0, of the one support to change. By default all change in
            proportion, and the value is that of the first.

    Returns:
        The design value, the slope that has it, and its check.
    """
    check_choice("variable", variable, (*VARIABLES, *SUPPORT_VARIABLES))
    if isinstance(chosen_method(slope, method, surfaces), FiniteElement):
        raise InputError("stability.method", "finite-element cannot design; use another method")
    seed = check_seed(seed)
    target = check_number("target_beta", target_beta, least=-3, most=10)
    tolerance = check_number("tolerance", tolerance, least=0.01)
    shape: Reshaping | Reinforcing
    if variable in SUPPORT_VARIABLES:
        shape, said = Reinforcing.of(slope, variable, support)
    elif support is not None:
        raise InputError("support", f"the {variable} is not a support's; leave this out")
    elif not isinstance(surfaces, Search | None):
        raise InputError(
            "stability", "a design moves the ground, so it needs a search, not a given surface"
        )
    else:
        shape, said = Reshaping.of(
            slope,
            variable,
            lambda: factor_of_safety(slope, method, surfaces, resolution=resolution),
        )
    low, high = check_pair("limits", limits or _usual_limits(shape), rising=True)
    check_number("limits", low, above=0)
    check_number("limits", high, below=90 if variable == "angle" else np.inf)
    # One resolution for all trials, so that beta does not step where a field would gain a cell or a term.
    resolution = with_pinned_fields(resolution or Resolution())
    rises = 1 if variable in ("width", "capacity", "length") else -1
    history: list[dict[str, float]] = []
    trials: dict[float, tuple[StabilityResult, FormResult]] = {}

    def trial(value: float) -> dict[str, float]:
        if value not in trials:
            with Stage(f"Trial {len(trials) + 1}, {variable} {value:.4g}"), recording(None):
                stability, model = analyse_and_model(shape.at(value), method, surfaces, resolution)
                trials[value] = stability, (first := form(model, tolerance=1e-2))
            record_finished(f"FORM's β at the {variable} {value:.4g}", f"{first.beta:.3f}")
            if isinstance(shape, Reshaping):
                derivative = shape.derivative(first, value)
            else:
                derivative = _secant(history, value, first.beta)
            history.append({"value": value, "beta_form": first.beta, "derivative": derivative})
        return next(row for row in history if row["value"] == value)

    def solve(value: float, aim: float) -> dict[str, float]:
        """The trial at which FORM's beta is `aim`, or else the limit that comes nearest."""
        bracket = [low, high]
        for _ in range(_MOST_TRIALS):
            row = trial(value)
            miss = row["beta_form"] - aim
            bracket[int(rises * miss > 0)] = value
            if abs(miss) < tolerance / 4 or bracket[1] - bracket[0] < 1e-4 * value:
                return row
            rate = row["derivative"] * value
            value = (
                float(np.clip(value * np.exp(np.clip(-miss / rate, -0.7, 0.7)), low, high))
                if rises * rate > 0
                else np.nan
            )
            if not bracket[0] <= value <= bracket[1] or (value in trials and value in bracket):
                # More support gains nothing once another mechanism governs, which its limit shows.
                limit = high if rises * miss < 0 else low
                is_open = (
                    isinstance(shape, Reinforcing) and limit not in trials and rises * rate <= 0
                )
                value = limit if is_open else sum(bracket) / 2
        raise AnalysisError(
            f"the search for the {variable} did not settle in {_MOST_TRIALS} trials"
        )

    value = float(np.clip(shape.present, low, high))
    aim = target + tolerance / 2
    for _ in range(_MOST_CHECKS):
        value = (row := solve(value, aim))["value"]
        stability, first = trials[value]
        with recording(None):
            check = importance_sampling(
                first.model, 131_072, seed=seed, target_cov=0.02, subsample=512
            )
        record_finished(
            f"Sampled β at the {variable} {value:.4g}", beta_text(check.pf, check.pf_interval)
        )
        row["beta_sampled"], safest = check.beta, high if rises > 0 else low
        notes: list[str] = []
        if check.status not in ("ok", "bound"):
            text = (
                f"The check by sampling was {check.status}, so this {variable} is the latest trial, "
                "and not a confirmed design."
            )
            remedy = "the check by sampling fell short, so run this design with more samples"
            notes.append(Caution("unconfirmed-design", text, remedy=remedy))
        if check.status != "interrupted" and check.beta < target and value == safest:
            raise AnalysisError(
                f"β = {target:g} cannot be reached with the {variable} from {low:.4g} to "
                f"{high:.4g}: "
                f"at {value:.4g} the sampled β is {check.beta:.2f}"
            )
        is_exceeded = check.beta > target + tolerance and value == low + high - safest
        if is_exceeded:
            notes.append(
                f"The target is exceeded even at the limit of the {variable}, {value:.4g}."
            )
        is_within = target <= check.beta <= target + tolerance
        if is_exceeded or is_within or check.status == "interrupted":
            if (least := reliability_index(check.pf_interval[1])) < target:
                notes.append(f"The 95% interval of the sampled β reaches down to {least:.3f}.")
            return DesignResult(
                variable=variable,
                value=value,
                target_beta=target,
                slope=stability.slope,
                stability=stability,
                check=check,
                history=history,
                status=worst_status([stability, check]),
                warnings=tuple(dict.fromkeys([*said, *notes, *check.warnings])),
            )
        aim = row["beta_form"] + target + tolerance / 2 - check.beta
    raise AnalysisError(
        f"{_MOST_CHECKS} checks by sampling did not bring β within {tolerance:g} of the target; "
        "raise tolerance"
    )
