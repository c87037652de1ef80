"""From a problem to its answer."""

import inspect
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from slopejax._errors import (
    AnalysisError,
    InputError,
    check_count,
    check_seed,
    under_key,
)
from slopejax._progress import record_finished, recording
from slopejax._result import Caution, merged_warnings, worst_status
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import threads
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._problem import (
    Problem,
    as_problem,
    decision_of,
    estimator_of,
    named_estimator,
    options_of,
    scenario_problems,
)
from slopejax.reliability._estimate import ReliabilityResult, record_estimate
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.sampling._checkpoint import opened
from slopejax.reliability.sampling._discretisation import is_large
from slopejax.reliability.sampling._driver import Progress, Running
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES
from slopejax.runs._analysis import Analysis, assembled
from slopejax.runs._check import refuse_unmodelled_parts, require_runnable
from slopejax.runs._scenarios import Scenario, in_each_scenario
from slopejax.site._resolution import Resolution, automatically_refined
from slopejax.stability._analysis import analyse_and_model, factor_of_safety
from slopejax.stability._displacement import recorded
from slopejax.stability._method import StabilityResult, kind_of_method
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.decision._scenarios import combined, ruled_out_warning
from slopejax.studies.displacement._distribution import (
    DEFAULT_SAMPLES,
    sampled_displacements,
)
from slopejax.surfaces._surfaces import is_free_form

_REFINEMENT = 2.0
"""Of a model whose correction was large. It about halves that correction, and costs several times the run."""
_RUNNING_OPTIONS = "shortcuts", "checkpoint", "resume", "scheduler"
_STATE_OPTIONS = "samples", "seed", "target_cov", "subsample", "discretisation"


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


def _running_of(
    options: dict[str, Any], progress: Progress | None
) -> tuple[Running, dict[str, Any]]:
    """Split a sampler's options into those that say how it is run, and those that a state's sampler takes."""
    if unused := options.keys() - {*_RUNNING_OPTIONS, *_STATE_OPTIONS}:
        raise InputError(
            min(unused), "these states have a sampler of their own, which does not take it"
        )
    running = {key: options[key] for key in _RUNNING_OPTIONS if key in options}
    sampling = {key: options[key] for key in _STATE_OPTIONS if key in options}
    return Running(progress=progress, **running), sampling


def _updated_by_named_sampler(
    problem: Problem,
    model: SiteLimitState,
    observations: list[Any],
    progress: Progress | None,
    options: dict[str, Any],
) -> ReliabilityResult:
    """Run the sampler that the file names, and test its failures against the observations."""
    from slopejax.reliability.states._any_sampler import failures_to_keep, updated_by

    given = options_of(problem) | options
    seed = check_seed(given.get("seed", 0))
    subsample = max(check_count("subsample", given.get("subsample", 0), 0), failures_to_keep(model))
    checkpoint = opened(options.get("checkpoint"), options.get("resume", False))
    if checkpoint is not None:
        checkpoint.claim([past.key for past in observations], "observations", seed)

    def sample(state: Any, name: str) -> Any:
        part = {} if checkpoint is None else {"checkpoint": checkpoint.part(name)}
        with recording(None):
            return estimate(problem, state, progress, **options | {"subsample": subsample} | part)

    return updated_by(sample, model, observations, seed)


def _in_states(
    problem: Problem, progress: Progress | None, options: dict[str, Any]
) -> tuple[StabilityResult, ReliabilityResult]:
    """Analyse a problem that has observations or a long slope."""
    # A plain section should not wait for these imports.
    from slopejax.reliability.states._updating import updated
    from slopejax.runs._states import History
    from slopejax.studies.decision._long_slope import along_slope

    long_slope = decision_of(problem).long_slope
    history = History.of(problem)
    named = named_estimator(problem)
    is_free_to_choose = named in (None, "auto", "importance")
    if is_free_to_choose or long_slope is not None:
        running, sampling = _running_of(options_of(problem) | options, progress)
    if long_slope is not None:
        refuse_unmodelled_parts(problem)
    resolution = history.resolution(problem.resolution)
    stability, model = analyse_and_model(
        problem.slope, problem.method, problem.surfaces, resolution
    )
    observations = history.observations()
    notes = list(history.warnings())
    result: ReliabilityResult
    if long_slope is not None:
        result = along_slope(model, long_slope, observations, running, **sampling)
        if named not in (None, "auto", result.method):
            text = (
                f"A long slope chooses its own sampler, and took {result.method} in place of {named}. "
                "Both estimate the same Pf."
            )
            notes.append(Caution("sampler-replaced", text, key="reliability.method"))
    elif is_free_to_choose:
        result = updated(model, observations, running, **sampling)
    else:
        result = _updated_by_named_sampler(problem, model, observations, progress, options)
    return stability, replace(result, warnings=(*notes, *result.warnings))


def analyse_scenarios(
    problem: Problem, versions: list[Problem], progress: Progress | None, options: dict[str, Any]
) -> Analysis:
    """Return the analysis of a problem that has scenarios. `versions` has the problem as it is in each."""
    start = time.perf_counter()
    probabilities = decision_of(problem).probabilities
    is_seeded = "seed" in keys_of(estimator_of(problem).function)

    def analysis_of(scenario: Scenario) -> Analysis:
        changes: dict[str, Any] = {"seed": scenario.seed} if is_seeded else {}
        if scenario.checkpoint is not None:
            changes["checkpoint"] = scenario.checkpoint
        with recording(None):
            analysis = analyse(scenario.problem, progress, **options | changes)
        text = dict(analysis.summary())["Probability of failure"]
        record_finished(f"Pf of the scenario {scenario.name}", text)
        return analysis

    seed = check_seed((options_of(problem) | options).get("seed", 0))
    checkpoint = opened(options.get("checkpoint"), options.get("resume", False))
    parts, ruled_out = in_each_scenario(problem, versions, analysis_of, seed, checkpoint)
    for number, error in ruled_out.items():
        parts[number] = replace(parts[number], warnings=(ruled_out_warning(error),))
    result = combined(
        probabilities, [part.reliability for part in parts if part.reliability], ruled_out
    )
    leading = max(range(len(parts)), key=lambda number: result.scenarios[number]["share"])
    labels = (f"Scenario {name}" for name in probabilities)
    return Analysis(
        problem=problem,
        stability=parts[leading].stability,
        reliability=result,
        seconds=time.perf_counter() - start,
        scenario=list(probabilities)[leading],
        status=worst_status(
            part
            for number, part in enumerate(parts)
            if number not in ruled_out and (part.status != "bound" or result.pf in (0, 1))
        ),
        warnings=merged_warnings(dict(zip(labels, (part.warnings for part in parts), strict=True))),
    )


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
    if versions := scenario_problems(problem):
        for number, version in enumerate(versions):
            with under_key(f"scenario.{number}"):
                require_runnable(version)
        return analyse_scenarios(problem, versions, progress, options)
    require_runnable(problem)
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
    return assembled(problem, stability, reliability, start)
