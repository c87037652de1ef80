"""From a problem to its answer."""

import inspect
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import jax

from slopejax import __version__
from slopejax._errors import AnalysisError, InputError
from slopejax._result import Json, Result, entries_of
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import threads
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._problem import Problem, as_problem, estimator_of, options_of
from slopejax.files.problem._saved import RESULT_FORMAT
from slopejax.reliability._estimate import ReliabilityResult, settings_of
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.sampling._discretisation import is_large
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import Progress
from slopejax.site._resolution import Resolution, automatically_refined
from slopejax.stability._analysis import analyse_and_model, factor_of_safety
from slopejax.stability._displacement import meaning_of_failure, recorded
from slopejax.stability._method import FiniteElement, StabilityResult
from slopejax.stability._site_model import SiteLimitState
from slopejax.studies.displacement._distribution import (
    DEFAULT_SAMPLES,
    DisplacementResult,
    sampled_displacements,
)
from slopejax.surfaces._surfaces import is_free_form

_REFINEMENT = 2.0
"""Of a model whose correction was large. It about halves that correction, and costs several times the run."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Analysis(Result):
    """A problem's stability at mean values, and its reliability if anything is random.

    Attributes:
        problem: The problem that was run.
        stability: The factor of safety and the critical surface at mean values.
        reliability: The reliability method's result, with Pf and β; None if nothing is random.
        seconds: The time that the analysis took by the clock, with any compiling.
        studies: The results of `slopejax sensitivity` or `slopejax design`. `run` leaves it empty.
        displacements: Their distribution, if a slope with a record was sampled; otherwise None.
        limit_equilibrium: Beside finite elements, the same reliability method's result on the slices
            that screened them; otherwise None.
    """

    problem: Problem
    stability: StabilityResult
    reliability: ReliabilityResult | None
    seconds: float
    studies: tuple[Result, ...] = ()
    displacements: DisplacementResult | None = None
    limit_equilibrium: ReliabilityResult | None = None

    _figure: ClassVar[str] = "_section.plot_analysis"

    def _entries(self) -> Json:
        found = entries_of(self.stability) | (
            entries_of(self.reliability) if self.reliability else {}
        )
        for study in filter(None, (self.displacements, *self.studies)):
            found |= entries_of(study)
        if (slices := self.limit_equilibrium) is not None:
            found["limit_equilibrium"] = {
                "stability_method": settings_of(slices)["method"],
                "pf": slices.pf,
                "beta": slices.beta,
                "pf_interval": getattr(slices, "pf_interval", None),
            }
        return found | {"seconds": self.seconds} | provenance(self.problem)

    def summary(self) -> list[tuple[str, str]]:
        """Rows of a label and a formatted value: stability, then any reliability, studies and resolution."""
        if self.reliability is None:
            return [*self.stability.summary(), *self.problem.understood.items()]
        slope, parts = self.problem.slope, (self.reliability, self.displacements, *self.studies)
        rows = [
            *self.stability.summary(),
            *([("Failure means", meaning_of_failure(slope))] if recorded(slope) else []),
            *(row for part in filter(None, parts) for row in part.summary()),
        ]
        if (slices := self.limit_equilibrium) is not None:
            beside = [label for label, _ in rows].index("Probability of failure") + 1
            text = dict(slices.summary())["Probability of failure"]
            rows.insert(beside, (f"Pf by slices ({settings_of(slices)['method']})", text))
        return [
            *dict.fromkeys(rows),
            *resolution_rows(settings_of(self.reliability)),
            *self.problem.understood.items(),
        ]


def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"slopejax": __version__, "python": platform.python_version(), **found}


def provenance(problem: Problem) -> Json:
    """The JSON keys that every saved result has."""
    return {
        "format": RESULT_FORMAT,
        "title": problem.title,
        "units": problem.slope.units,
        "versions": versions(),
        "device": jax.devices()[0].device_kind,
        "input": problem.to_dict(),
    } | ({"understood": problem.understood} if problem.understood else {})


def resolution_rows(settings: Json) -> Iterator[tuple[str, str]]:
    """A model's resolution as rows of a summary."""
    words = {
        "surfaces": "surfaces",
        "slices": "slices",
        "elements": "elements",
        "dimension": "random variables",
    }
    if counts := [f"{word} {settings[key]:,}" for key, word in words.items() if key in settings]:
        yield "Resolution", ", ".join(counts)
    for field in settings.get("fields", ()):
        text = "{property} in {soil}: {cells[0]} × {cells[1]} cells, {terms} terms, ".format(
            **field
        )
        yield "Random field", f"{text}{field['retained_variance']:.1%} of the variance"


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
    if estimator.reports_progress:
        options["progress"] = progress
    with _options_under_reliability(problem):
        if model is None:
            options |= {"surfaces": problem.surfaces, "resolution": problem.resolution}
            return estimator.function(
                problem.slope, problem.method, **options_of(problem) | options
            )
        return estimator.function(model, **options_of(problem) | options)


def _refined_as_needed(
    problem: Problem, progress: Progress | None, options: dict[str, Any]
) -> tuple[StabilityResult, ReliabilityResult]:
    """If a finer model corrects Pf by much, sample again at a finer resolution.

    A checkpoint belongs to one resolution, so a run that has one keeps it, and is only warned. So is
    one on free shapes: its correction comes from their search, which a larger set hardly narrows. So is
    one by finite elements, whose second run could take an hour.
    """

    given = options_of(problem) | options
    takes_it = "discretisation" in keys_of(estimator_of(problem).function)
    is_checked = takes_it and given.get("discretisation", True) and given.get("subsample", True)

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
    is_quick = not isinstance(problem.method, FiniteElement)
    if not (report and report["applied"] and is_large(report) and would_gain and is_quick):
        return stability, first
    try:
        stability, result = at(automatically_refined(problem.resolution, _REFINEMENT))
    except KeyboardInterrupt:
        note, result = "Interrupted while refining.", replace(first, status="interrupted")
    except InputError as error:
        note, result = f"The model could not be refined: {error}.", first
    else:
        note = (
            f"At the default resolution a finer model changed Pf by {report['correction']:+.0%}, to "
            f"{first.pf:.3g}. So this result is from a second run, with refinement {_REFINEMENT:g}."
        )
    return stability, replace(result, warnings=(note, *result.warnings))


def _with_displacements(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """Their distribution in the subsample. Pf stands even if that cannot be had."""
    problem, sampled = analysis.problem, analysis.reliability
    if not (recorded(problem.slope) and isinstance(sampled, SamplingResult)):
        return analysis
    count = int((options_of(problem) | options).get("subsample", DEFAULT_SAMPLES))
    if not count or analysis.status == "interrupted":
        return analysis
    asked = problem.method, problem.surfaces, min(count, sampled.samples), sampled.seed
    try:
        found = sampled_displacements(analysis.stability, *asked, problem.resolution)
    except KeyboardInterrupt:
        note, status = "Interrupted while sampling displacements.", "interrupted"
    except AnalysisError as error:
        note, status = f"The displacement has no distribution: {error}.", "incomplete"
    else:
        notes = tuple(dict.fromkeys(analysis.warnings + found.warnings))
        return replace(analysis, displacements=found, warnings=notes)
    return replace(analysis, status=status, warnings=(note, *analysis.warnings))


def _with_limit_equilibrium(analysis: Analysis, options: dict[str, Any]) -> Analysis:
    """The Pf of the slices that guide a costlier model. That model's stands even if it cannot be had."""
    model = getattr(analysis.reliability, "model", None)
    if model is None or analysis.status == "interrupted":
        return analysis
    if not isinstance(slices := sampling_of(model).guide(), SiteLimitState):
        return analysis
    own = {key: value for key, value in options.items() if key not in ("checkpoint", "resume")}
    try:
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
    analysis = _with_displacements(headline(as_problem(problem), progress, **options), options)
    analysis = _with_limit_equilibrium(analysis, options)
    return replace(analysis, seconds=time.perf_counter() - start)


def headline(problem: Problem, progress: Progress | None = None, **options: Any) -> Analysis:
    """`run` without the distribution of a displacement, which needs a model of its own."""
    start = time.perf_counter()
    slope, method, surfaces = problem.slope, problem.method, problem.surfaces
    reliability = None
    if problem.reliability_method is None:
        if options:
            raise InputError(
                min(options), "nothing is random, so there is no sampling to apply it to"
            )
        stability = factor_of_safety(slope, method, surfaces, resolution=problem.resolution)
    elif estimator_of(problem).takes_slope:
        reliability = estimate(problem, None, progress, **options)
        stability = reliability.stability  # type: ignore[attr-defined]
    else:
        stability, reliability = _refined_as_needed(problem, progress, options)
    parts = [stability] if reliability is None else [stability, reliability]
    return Analysis(
        problem=problem,
        stability=stability,
        reliability=reliability,
        seconds=time.perf_counter() - start,
        status=next((part.status for part in reversed(parts) if part.status != "ok"), "ok"),
        warnings=tuple(dict.fromkeys(text for part in (problem, *parts) for text in part.warnings)),
    )
