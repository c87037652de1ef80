"""Take a problem to its answer, as `slopejax run` does.

`analyse` chooses the route: scenarios, observations or a long slope, or else a single section,
which is sampled again at a finer resolution if it needs to be. `run` then adds any distribution of
the displacement, and any Pf by slices beside that of finite elements.
"""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from slopejax._errors import (
    AnalysisError,
    InputError,
    check_flag,
    under_key,
)
from slopejax._progress import recording
from slopejax._result import Caution
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import threads
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._problem import (
    Problem,
    as_problem,
    scenario_problems,
)
from slopejax.reliability._correction import Correction
from slopejax.reliability._estimate import ReliabilityResult, record_estimate
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.sampling._driver import Progress
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES
from slopejax.runs._analysis import Analysis, assembled
from slopejax.runs._check import require_runnable
from slopejax.runs._completing import at_mean_values, completed
from slopejax.runs._estimating import estimate
from slopejax.runs._scenarios import analyse_scenarios
from slopejax.site._flow_checks import has_random_flow
from slopejax.stability._analysis import analyse_and_model
from slopejax.stability._displacement import recorded
from slopejax.stability._method import StabilityResult
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.displacement._distribution import (
    DEFAULT_SAMPLES,
    sampled_displacements,
)
from slopejax.surfaces._surfaces import is_free_form

_REFINEMENT = 2.0
"""The refinement of a second run, after a large correction. It about halves that correction, and
costs several times the first run."""


def _is_checked(problem: Problem, options: dict[str, Any]) -> bool:
    """Return whether a finer model is to check Pf."""
    all_options = problem._options | options
    takes_discretisation = "discretisation" in keys_of(problem._estimator.function)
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

    def analyse_at(refinement: float | None) -> tuple[StabilityResult, ReliabilityResult]:
        resolution = problem.resolution
        if refinement is not None:
            resolution = replace(resolution, refinement=refinement)
        with threads(1) as submit:
            submit_ahead = submit if is_checked and available_cores() > 1 else None
            stability, model = analyse_and_model(
                problem.slope,
                problem.method,
                problem.surfaces,
                resolution,
                submit_ahead,
                is_refined_by_the_run=refinement is not None,
            )
            return stability, estimate(problem, model, progress, **options)

    stability, first = analyse_at(None)
    check = first._correction.check
    would_gain = not options.get("checkpoint") and not is_free_form(problem.surfaces)
    is_quick = not problem.method._kind.is_costly
    if not (check and check.calls_for_refinement and would_gain and is_quick):
        return stability, first
    try:
        stability, result = analyse_at(_REFINEMENT)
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
            f"At the default resolution a finer model changed Pf by {check.change:+.0%}, to "
            f"{first.pf:.3g}. So this result is from a second run, with refinement {_REFINEMENT:g}."
        )
        note = Caution(
            "refined-automatically",
            text,
            key="resolution.refinement",
            correction=check.change,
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
    needs_check = problem._decision.target_beta is not None and _is_checked(problem, options)
    if not (needs_check and isinstance(result, SamplingResult) and result.status != "interrupted"):
        return result
    if len(result.failures) >= FEW_FAILURES or problem.method._kind.is_costly:
        return result
    from slopejax.reliability.states._sections import SectionEnsemble

    ensemble = SectionEnsemble(result.seed)
    try:
        pilot = ensemble.pilot(ensemble.state(result.model))
    except KeyboardInterrupt:
        note = Caution("interrupted", "Interrupted: Pf was not checked on a finer model.")
        return replace(result, status="interrupted", warnings=(note, *result.warnings))
    if (check := pilot._correction.check) is None:
        return result
    return replace(result, _correction=Correction(check=replace(check, applied=False)))


def _with_displacements(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """Add the distribution of the displacement in the subsample, if the slope has a record.

    Pf stands even if that distribution cannot be found.
    """
    problem = analysis.problem
    sampled = analysis.reliability
    if not (recorded(problem.slope) and isinstance(sampled, SamplingResult)):
        return analysis
    count = int((problem._options | options).get("subsample", DEFAULT_SAMPLES))
    if not count or analysis.status == "interrupted" or problem._decision.observations:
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
    if model is None or analysis.status == "interrupted" or analysis.problem._decision.observations:
        return analysis
    if has_random_flow(analysis.problem.slope) or analysis.problem.slope.transient:
        return analysis  # Under a flow, the guide has the water of one time only.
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


def _without_sampling(problem: Problem) -> Analysis:
    """Return F at mean values, of the problem or else of the scenario in which it is least."""
    start = time.perf_counter()
    versions = dict(zip(problem._decision.probabilities, scenario_problems(problem), strict=True))
    if not versions:
        analysis = assembled(problem, at_mean_values(problem), None, start)
    else:
        results = {name: at_mean_values(version) for name, version in versions.items()}
        least = min(results, key=lambda name: results[name].factor_of_safety)
        analysis = replace(assembled(problem, results[least], None, start), scenario=least)
    if not (problem.slope.measurements or problem._decision.features()):
        return analysis
    text = (
        "F is that of the plane section at the mean values as they are given. Measurements, past states, "
        "a slope's length and the scenarios' probabilities bear only on Pf, which was not found."
    )
    return replace(analysis, warnings=(Caution("deterministic-run", text), *analysis.warnings))


def run(
    problem: Problem | str | Path,
    *,
    progress: Progress | None = None,
    deterministic: bool = False,
    **options: Any,
) -> Analysis:
    """Analyse a problem or a problem file, as `slopejax run` does.

    Args:
        problem: A problem, or the path of its file.
        progress: Called as `progress(done, total)` as samples finish. By default nothing is called.
        deterministic: If True, nothing is sampled, and the result has F at mean values and the check
            against any design code. With scenarios, F is the least of any of them.
        **options: Arguments of the reliability method, such as `samples` or `seed`. They override
            the file's `[reliability]` table, and are refused if nothing is random.

    Returns:
        The stability at mean values, the mechanisms, the check against any design code and, if anything
        is random, the reliability. Sampling under a record adds the distribution of the displacement,
        and finite elements the Pf of slices. `stability.check` adds a check by finite elements. For a
        terrain it is a `TerrainAnalysis`, which has maps.
    """
    start = time.perf_counter()
    problem = as_problem(problem)
    if problem.terrain is not None:
        from slopejax.runs._terrain import run_terrain

        return run_terrain(problem, progress, check_flag("deterministic", deterministic), options)
    if check_flag("deterministic", deterministic):
        if options:
            raise InputError(min(options), "a deterministic run has no sampling to apply it to")
        analysis = _without_sampling(problem)
    else:
        analysis = _with_displacements(analyse(problem, progress, **options), options)
        analysis = _with_limit_equilibrium(analysis, options)
    if analysis.problem._check is not None:
        # A run without the check should not wait for the import of finite elements.
        from slopejax.runs._finite_element_check import with_finite_element_check

        analysis = with_finite_element_check(analysis)
    analysis = completed(analysis, scenario_problems(problem))
    keys = options.keys() & keys_of(problem._estimator.function).keys()
    given = {key: options[key] for key in keys}
    return replace(analysis, seconds=time.perf_counter() - start, _options=given)


def analyse(problem: Problem, progress: Progress | None = None, **options: Any) -> Analysis:
    """Do what `run` does, without the distribution of a displacement or the Pf of guiding slices.

    Each of those needs a further model or run.
    """
    if versions := scenario_problems(problem):
        for number, version in enumerate(versions):
            with under_key(f"scenario.{number}"):
                require_runnable(version)
        return analyse_scenarios(problem, versions, partial(analyse, progress=progress), options)
    require_runnable(problem)
    start = time.perf_counter()
    reliability = None
    if problem.reliability_method is None:
        if options:
            raise InputError(
                min(options), "nothing is random, so there is no sampling to apply it to"
            )
        stability = at_mean_values(problem)
    elif problem._decision.features():
        # A plain section should not wait for this import.
        from slopejax.runs._states import analyse_in_states

        stability, reliability = analyse_in_states(problem, progress, options)
    elif problem._estimator.takes_slope:
        reliability = estimate(problem, None, progress, **options)
        stability = reliability.stability  # type: ignore[attr-defined]
    else:
        stability, reliability = _refined_as_needed(problem, progress, options)
        reliability = _checked_for_a_verdict(problem, reliability, options)
    if isinstance(reliability, SamplingResult):
        record_estimate(reliability.pf, reliability.pf_interval, reliability.samples)
    return assembled(problem, stability, reliability, start)
