"""From a problem to its answer."""

import inspect
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from slopejax._errors import AnalysisError, ContradictionError, InputError, check_seed
from slopejax._progress import record_finished, recording
from slopejax._result import merged_warnings, worst_status
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import threads
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._problem import (
    Problem,
    as_problem,
    decision_of,
    estimator_of,
    options_of,
    scenario_problems,
    without_observations,
)
from slopejax.reliability._estimate import ReliabilityResult, record_estimate
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.sampling._discretisation import is_large
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES, Progress
from slopejax.runs._analysis import Analysis
from slopejax.site._resolution import Resolution, automatically_refined
from slopejax.stability._analysis import analyse_and_model, factor_of_safety
from slopejax.stability._displacement import recorded
from slopejax.stability._method import StabilityResult, kind_of_method
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.decision._model_error import (
    scatter_of_factor,
    slight_scatter_warnings,
)
from slopejax.studies.decision._scenarios import combined, ruled_out_warning
from slopejax.studies.displacement._distribution import (
    DEFAULT_SAMPLES,
    sampled_displacements,
)
from slopejax.surfaces._surfaces import is_free_form

_REFINEMENT = 2.0
"""Of a model whose correction was large. It about halves that correction, and costs several times the run."""


@contextmanager
def _options_under_reliability(problem: Problem) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.key in keys_of(estimator_of(problem).function):
            raise InputError(f"reliability.{error.key}", error.reason) from None
        raise


def estimate(
    problem: Problem, model: SiteLimitState | None, progress: Progress | None = None, **options: Any
) -> ReliabilityResult:
    """Apply the problem's reliability method to a model of it, or to its slope if that is None."""
    estimator = estimator_of(problem)
    parameters = inspect.signature(estimator.function).parameters
    if unused := options.keys() - parameters.keys():
        raise InputError(min(unused), f"the method {problem.reliability_method} does not take it")
    if estimator.is_sampler:
        options["progress"] = progress
    with _options_under_reliability(problem):
        if model is None:
            options |= {"surfaces": problem.surfaces, "resolution": problem.resolution}
            return estimator.function(
                problem.slope, problem.method, **options_of(problem) | options
            )
        options = options_of(problem) | options
        if "subsample" in parameters and (subsample := sampling_of(model).subsample) is not None:
            options.setdefault("subsample", subsample)
        return estimator.function(model, **options)


def _is_checked(problem: Problem, options: dict[str, Any]) -> bool:
    """Whether a finer model is to check Pf."""
    given = options_of(problem) | options
    takes_it = "discretisation" in keys_of(estimator_of(problem).function)
    return bool(takes_it and given.get("discretisation", True) and given.get("subsample", True))


def _refined_as_needed(
    problem: Problem, progress: Progress | None, options: dict[str, Any]
) -> tuple[StabilityResult, ReliabilityResult]:
    """If a finer model corrects Pf by much, sample again at a finer resolution.

    A checkpoint belongs to one resolution, so a run that has one keeps it, and is only warned. So is
    one on free shapes: its correction comes from their search, which a larger set hardly narrows. So is
    one by finite elements, whose second run could take an hour.
    """
    is_checked = _is_checked(problem, options)

    def at(resolution: Resolution) -> tuple[StabilityResult, ReliabilityResult]:
        with threads(1) as submit:
            ahead = submit if is_checked and available_cores() > 1 else None
            stability, model = analyse_and_model(
                problem.slope, problem.method, problem.surfaces, resolution, ahead
            )
            return stability, estimate(problem, model, progress, **options)

    stability, first = at(problem.resolution)
    report = first.discretisation if isinstance(first, SamplingResult) else None
    would_gain = not options.get("checkpoint") and not is_free_form(problem.surfaces)
    is_quick = not kind_of_method(problem.method).is_costly
    if not (report and report["applied"] and is_large(report) and would_gain and is_quick):
        return stability, first
    try:
        stability, result = at(automatically_refined(problem.resolution, _REFINEMENT))
    except KeyboardInterrupt:
        note = "Interrupted while refining."
        result = replace(first, status="interrupted")
    except InputError as error:
        note = f"The model could not be refined: {error}."
        result = first
    else:
        note = (
            f"At the default resolution a finer model changed Pf by {report['correction']:+.0%}, to "
            f"{first.pf:.3g}. So this result is from a second run, with refinement {_REFINEMENT:g}."
        )
    return stability, replace(result, warnings=(note, *result.warnings))


def _checked_for_a_verdict(
    problem: Problem, result: ReliabilityResult, options: dict[str, Any]
) -> ReliabilityResult:
    """With too few failures for the finer model, a pilot near failure makes the checks of a verdict."""
    is_asked = decision_of(problem).target_beta is not None and _is_checked(problem, options)
    if not (is_asked and isinstance(result, SamplingResult) and result.status != "interrupted"):
        return result
    if len(result.failures) >= FEW_FAILURES or kind_of_method(problem.method).is_costly:
        return result
    from slopejax.reliability.states._sections import SectionEnsemble

    ensemble = SectionEnsemble(result.seed)
    try:
        pilot = ensemble.pilot(ensemble.state(result.model))
    except KeyboardInterrupt:
        return replace(result, status="interrupted")
    if pilot.discretisation is None:
        return result
    return replace(result, _pilot_check=pilot.discretisation | {"applied": False})


def _in_states(
    problem: Problem, progress: Progress | None, options: dict[str, Any]
) -> tuple[StabilityResult, ReliabilityResult]:
    """With observations, or along a long slope. A plain section should not wait for these imports."""
    from slopejax.reliability.states._updating import updated
    from slopejax.runs._check import refuse_unmodelled_parts
    from slopejax.runs._states import History, sampling_options
    from slopejax.studies.decision._long_slope import along_slope

    decision = decision_of(problem)
    history = History.of(problem)
    given = sampling_options(problem, options, decision.features()[0].key)
    given["progress"] = progress
    if decision.long_slope is not None:
        refuse_unmodelled_parts(problem)
    resolution = history.resolution(problem.resolution)
    stability, model = analyse_and_model(
        problem.slope, problem.method, problem.surfaces, resolution
    )
    result: ReliabilityResult
    if decision.long_slope is None:
        result = updated(model, history.observations(), **given)
    else:
        result = along_slope(model, decision.long_slope, history.observations(), **given)
    return stability, replace(result, warnings=(*history.warnings(), *result.warnings))


def _of_scenarios(problem: Problem, progress: Progress | None, options: dict[str, Any]) -> Analysis:
    """Each has a seed of its own, so that their errors are independent."""
    if "checkpoint" in options:
        raise InputError("checkpoint", "it holds one run, and each scenario has its own")
    start = time.perf_counter()
    named = decision_of(problem).probabilities
    parts = list[Analysis]()
    is_seeded = "seed" in keys_of(estimator_of(problem).function)
    ruled_out = dict[int, ContradictionError]()
    for k, scenario in enumerate(scenario_problems(problem)):
        seed = (check_seed((options_of(problem) | options).get("seed", 0)) + k) % 2**64
        seeded = options | ({"seed": seed} if is_seeded else {})
        try:
            with recording(None):
                parts.append(analyse(scenario, progress, **seeded))
            text = dict(parts[-1].summary())["Probability of failure"]
            record_finished(f"Pf of the scenario {list(named)[k]}", text)
        except ContradictionError as error:
            ruled_out[k] = error
            if len(ruled_out) == len(named):
                raise
            with recording(None):
                unobserved = analyse(without_observations(scenario), progress, **seeded)
            parts.append(replace(unobserved, warnings=(ruled_out_warning(error),)))
        if parts[-1].status == "interrupted":
            raise KeyboardInterrupt
    result = combined(named, [part.reliability for part in parts if part.reliability], ruled_out)
    leading = max(range(len(parts)), key=lambda k: result.scenarios[k]["share"])
    labels = (f"Scenario {name}" for name in named)
    return Analysis(
        problem=problem,
        stability=parts[leading].stability,
        reliability=result,
        seconds=time.perf_counter() - start,
        scenario=list(named)[leading],
        status=worst_status(
            part
            for k, part in enumerate(parts)
            if k not in ruled_out and (part.status != "bound" or result.pf in (0, 1))
        ),
        warnings=merged_warnings(dict(zip(labels, (part.warnings for part in parts), strict=True))),
    )


def _further_warnings(
    problem: Problem, stability: StabilityResult, result: ReliabilityResult
) -> Iterator[str]:
    if problem.slope.model_factor is None:
        scatter = scatter_of_factor(result, stability.factor_of_safety)
        is_plain = not decision_of(problem).features()
        yield from slight_scatter_warnings(scatter, result.beta if is_plain else math.nan)
    if decision_of(problem).hazard is not None:
        yield "This is the Pf of the state as it is given. `slopejax fragility` applies the hazard."


def _with_displacements(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """Their distribution in the subsample. Pf stands even if that cannot be had."""
    problem = analysis.problem
    sampled = analysis.reliability
    if not (recorded(problem.slope) and isinstance(sampled, SamplingResult)):
        return analysis
    count = int((options_of(problem) | options).get("subsample", DEFAULT_SAMPLES))
    if not count or analysis.status == "interrupted" or decision_of(problem).observations:
        return analysis
    asked = problem.method, problem.surfaces, min(count, sampled.samples), sampled.seed
    try:
        with recording(None):
            found = sampled_displacements(analysis.stability, *asked, problem.resolution)
    except KeyboardInterrupt:
        note = "Interrupted while sampling displacements."
        status = "interrupted"
    except AnalysisError as error:
        note = f"The displacement has no distribution: {error}."
        status = "incomplete"
    else:
        notes = tuple(dict.fromkeys(analysis.warnings + found.warnings))
        return replace(analysis, displacements=found, warnings=notes)
    return replace(analysis, status=status, warnings=(note, *analysis.warnings))


def _with_limit_equilibrium(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """The Pf of the slices that guide a costlier model. That model's stands even if it cannot be had."""
    model = getattr(analysis.reliability, "model", None)
    if (
        model is None
        or analysis.status == "interrupted"
        or decision_of(analysis.problem).observations
    ):
        return analysis
    if not isinstance(slices := sampling_of(model).guide(), SiteLimitState):
        return analysis
    own = {key: value for key, value in options.items() if key not in ("checkpoint", "resume")}
    try:
        with recording(None):
            found = estimate(analysis.problem, slices, **own)
    except AnalysisError as error:
        return replace(analysis, warnings=(*analysis.warnings, f"The slices gave no Pf: {error}."))
    except KeyboardInterrupt:
        found = None
    if found is None or found.status == "interrupted":
        notes = "Interrupted while finding the Pf of the slices.", *analysis.warnings
        return replace(analysis, status="interrupted", warnings=notes)
    return replace(analysis, limit_equilibrium=found)


def run(
    problem: Problem | str | Path, *, progress: Progress | None = None, **options: Any
) -> Analysis:
    """Analyse a problem or a problem file, as `slopejax run` does.

    Args:
        problem: A problem, or the path of its file.
        progress: Called as `progress(done, total)` as samples finish. By default nothing is called.
        **options: Arguments of the reliability method, such as `samples` or `seed`. They override
            the file's `[reliability]` table, and are refused if nothing is random.

    Returns:
        The stability at mean values and, if anything is random, the reliability. Sampling under a
        record adds the distribution of the displacement, and finite elements the Pf of slices.
    """
    start = time.perf_counter()
    analysis = _with_displacements(analyse(as_problem(problem), progress, **options), options)
    analysis = _with_limit_equilibrium(analysis, options)
    return replace(analysis, seconds=time.perf_counter() - start)


def analyse(problem: Problem, progress: Progress | None = None, **options: Any) -> Analysis:
    """`run` without the distribution of a displacement, which needs a model of its own."""
    if decision_of(problem).scenarios:
        return _of_scenarios(problem, progress, options)
    start = time.perf_counter()
    slope = problem.slope
    method = problem.method
    surfaces = problem.surfaces
    reliability = None
    if problem.reliability_method is None:
        if options:
            raise InputError(
                min(options), "nothing is random, so there is no sampling to apply it to"
            )
        stability = factor_of_safety(slope, method, surfaces, resolution=problem.resolution)
    elif decision_of(problem).features():
        stability, reliability = _in_states(problem, progress, options)
    elif estimator_of(problem).takes_slope:
        reliability = estimate(problem, None, progress, **options)
        stability = reliability.stability  # type: ignore[attr-defined]
    else:
        stability, reliability = _refined_as_needed(problem, progress, options)
        reliability = _checked_for_a_verdict(problem, reliability, options)
    if isinstance(reliability, SamplingResult):
        record_estimate(reliability.pf, reliability.pf_interval, reliability.samples)
    parts = [stability] if reliability is None else [stability, reliability]
    notes = [text for part in (problem, *parts) for text in part.warnings]
    notes += _further_warnings(problem, stability, reliability) if reliability else ()
    return Analysis(
        problem=problem,
        stability=stability,
        reliability=reliability,
        seconds=time.perf_counter() - start,
        status=worst_status(parts),
        warnings=tuple(dict.fromkeys(notes)),
    )
