"""Take a problem to its answer, as `slopejax run` does.

`analyse` chooses the route: scenarios, observations or a long slope, or else a single section,
which is sampled again at a finer resolution if it needs to be. `run` then adds any distribution of
the displacement, and any Pf by slices beside that of finite elements.
"""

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
from slopejax.reliability._estimate import ReliabilityResult, record_estimate, with_pilot_check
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
"""The refinement of a second run, after a large correction. It about halves that correction, and
costs several times the first run."""
_RUNNING_OPTIONS = "shortcuts", "checkpoint", "resume", "scheduler"
"""The options that say how a run is carried out, which go into `Running`."""
_STATE_OPTIONS = "samples", "seed", "target_cov", "subsample", "discretisation"
"""The other options that the samplers of observations and of long slopes take."""


@contextmanager
def _options_under_reliability(problem: Problem) -> Iterator[None]:
    """Put "reliability." before the key of any InputError about an argument of the reliability method."""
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
    """Return whether a finer model is to check Pf."""
    all_options = options_of(problem) | options
    takes_discretisation = "discretisation" in keys_of(estimator_of(problem).function)
    return bool(
        takes_discretisation
        and all_options.get("discretisation", True)
        and all_options.get("subsample", True)
    )


def _refined_as_needed(
    problem: Problem, progress: Progress | None, options: dict[str, Any]
) -> tuple[StabilityResult, ReliabilityResult]:
    """Estimate Pf, and sample again at a finer resolution if a finer model corrects it by much.

    Three kinds of run get only a warning instead. A run with a checkpoint keeps its resolution,
    since the checkpoint belongs to it. On free shapes the correction comes from their search, which
    a larger set hardly narrows. With finite elements a second run could take an hour.
    """
    is_checked = _is_checked(problem, options)

    def analyse_at(resolution: Resolution) -> tuple[StabilityResult, ReliabilityResult]:
        with threads(1) as submit:
            submit_ahead = submit if is_checked and available_cores() > 1 else None
            stability, model = analyse_and_model(
                problem.slope, problem.method, problem.surfaces, resolution, submit_ahead
            )
            return stability, estimate(problem, model, progress, **options)

    stability, first = analyse_at(problem.resolution)
    report = first.discretisation if isinstance(first, SamplingResult) else None
    would_gain = not options.get("checkpoint") and not is_free_form(problem.surfaces)
    is_quick = not kind_of_method(problem.method).is_costly
    if not (report and report["applied"] and is_large(report) and would_gain and is_quick):
        return stability, first
    try:
        stability, result = analyse_at(automatically_refined(problem.resolution, _REFINEMENT))
    except KeyboardInterrupt:
        text = "Interrupted while refining. Pf is that of the first run, with its large correction."
        note = Caution("interrupted", text)
        result = replace(first, status="interrupted")
    except InputError as error:
        text = (
            f"The model could not be refined: {error}. Pf is that of the first run, with its large "
            "correction."
        )
        note = Caution("refinement-failed", text, key="resolution.refinement")
        result = first
    else:
        text = (
            f"At the default resolution a finer model changed Pf by {report['correction']:+.0%}, to "
            f"{first.pf:.3g}. So this result is from a second run, with refinement {_REFINEMENT:g}."
        )
        note = Caution(
            "refined-automatically",
            text,
            key="resolution.refinement",
            correction=report["correction"],
            first_pf=first.pf,
            refinement=_REFINEMENT,
        )
    return stability, replace(result, warnings=(note, *result.warnings))


def _checked_for_a_verdict(
    problem: Problem, result: ReliabilityResult, options: dict[str, Any]
) -> ReliabilityResult:
    """Return the result with the finer model's check, if a verdict needs one and too few samples failed.

    The check is then made on a pilot that samples near failure. It informs the verdict, and does
    not change Pf.
    """
    needs_check = decision_of(problem).target_beta is not None and _is_checked(problem, options)
    if not (needs_check and isinstance(result, SamplingResult) and result.status != "interrupted"):
        return result
    if len(result.failures) >= FEW_FAILURES or kind_of_method(problem.method).is_costly:
        return result
    from slopejax.reliability.states._sections import SectionEnsemble

    ensemble = SectionEnsemble(result.seed)
    try:
        pilot = ensemble.pilot(ensemble.state(result.model))
    except KeyboardInterrupt:
        note = Caution("interrupted", "Interrupted: Pf was not checked on a finer model.")
        return replace(result, status="interrupted", warnings=(note, *result.warnings))
    if pilot.discretisation is None:
        return result
    return with_pilot_check(result, pilot.discretisation | {"applied": False})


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

    all_options = options_of(problem) | options
    seed = check_seed(all_options.get("seed", 0))
    subsample = max(
        check_count("subsample", all_options.get("subsample", 0), 0), failures_to_keep(model)
    )
    checkpoint = opened(options.get("checkpoint"), options.get("resume", False))
    if checkpoint is not None:
        checkpoint.claim([past.key for past in observations], "observations", seed)

    def sample(state: Any, name: str) -> Any:
        checkpoint_option = {} if checkpoint is None else {"checkpoint": checkpoint.part(name)}
        with recording(None):
            return estimate(
                problem, state, progress, **options | {"subsample": subsample} | checkpoint_option
            )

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
    analyses, ruled_out = in_each_scenario(problem, versions, analysis_of, seed, checkpoint)
    for number, error in ruled_out.items():
        analyses[number] = replace(analyses[number], warnings=(ruled_out_warning(error),))
    result = combined(
        probabilities,
        [
            scenario_analysis.reliability
            for scenario_analysis in analyses
            if scenario_analysis.reliability
        ],
        ruled_out,
    )
    leading = max(range(len(analyses)), key=lambda number: result.scenarios[number]["share"])
    labels = (f"Scenario {name}" for name in probabilities)
    return Analysis(
        problem=problem,
        stability=analyses[leading].stability,
        reliability=result,
        seconds=time.perf_counter() - start,
        scenario=list(probabilities)[leading],
        status=worst_status(
            scenario_analysis
            for number, scenario_analysis in enumerate(analyses)
            if number not in ruled_out
            and (scenario_analysis.status != "bound" or result.pf in (0, 1))
        ),
        warnings=merged_warnings(
            dict(
                zip(
                    labels,
                    (scenario_analysis.warnings for scenario_analysis in analyses),
                    strict=True,
                )
            )
        ),
    )


def _with_displacements(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """Add the distribution of the displacement in the subsample, if the slope has a record.

    Pf stands even if that distribution cannot be found.
    """
    problem = analysis.problem
    sampled = analysis.reliability
    if not (recorded(problem.slope) and isinstance(sampled, SamplingResult)):
        return analysis
    count = int((options_of(problem) | options).get("subsample", DEFAULT_SAMPLES))
    if not count or analysis.status == "interrupted" or decision_of(problem).observations:
        return analysis
    arguments = problem.method, problem.surfaces, min(count, sampled.samples), sampled.seed
    try:
        with recording(None):
            displacements = sampled_displacements(
                analysis.stability, *arguments, problem.resolution
            )
    except KeyboardInterrupt:
        text = "Interrupted while sampling displacements. Pf is not affected."
        note = Caution("interrupted", text)
        status = "interrupted"
    except AnalysisError as error:
        text = f"The displacement has no distribution: {error}. Pf is not affected."
        note = Caution("no-displacement-distribution", text)
        status = "incomplete"
    else:
        notes = tuple(dict.fromkeys(analysis.warnings + displacements.warnings))
        return replace(analysis, displacements=displacements, warnings=notes)
    return replace(analysis, status=status, warnings=(note, *analysis.warnings))


def _with_limit_equilibrium(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """Add the Pf of the slices that guide a costlier model, such as finite elements.

    The costlier model's Pf stands even if that of the slices cannot be found.
    """
    model = getattr(analysis.reliability, "model", None)
    if (
        model is None
        or analysis.status == "interrupted"
        or decision_of(analysis.problem).observations
    ):
        return analysis
    if not isinstance(slices := sampling_of(model).guide(), SiteLimitState):
        return analysis
    slice_options = {
        key: value for key, value in options.items() if key not in ("checkpoint", "resume")
    }
    try:
        with recording(None):
            by_slices = estimate(analysis.problem, slices, **slice_options)
    except AnalysisError as error:
        text = f"The slices gave no Pf: {error}. The Pf of this result is not affected."
        return replace(analysis, warnings=(*analysis.warnings, Caution("no-pf-by-slices", text)))
    except KeyboardInterrupt:
        by_slices = None
    if by_slices is None or by_slices.status == "interrupted":
        text = "Interrupted while finding the Pf of the slices."
        notes = Caution("interrupted", text), *analysis.warnings
        return replace(analysis, status="interrupted", warnings=notes)
    return replace(analysis, limit_equilibrium=by_slices)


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
    """Do what `run` does, without the distribution of a displacement or the Pf of guiding slices.

    Each of those needs a further model or run.
    """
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
