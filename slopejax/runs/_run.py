"""From a problem to its answer."""

import inspect
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar

import jax

from slopejax import __version__
from slopejax._errors import InputError
from slopejax._result import Result
from slopejax.files._choices import keys_of
from slopejax.files._problem import Problem, as_problem
from slopejax.files._saved import RESULT_FORMAT
from slopejax.reliability._estimate import ReliabilityResult
from slopejax.reliability._sampling_run import Progress
from slopejax.stability._analysis import analyse_and_model, factor_of_safety
from slopejax.stability._model import SiteLimitState, StabilityResult


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Analysis(Result):
    """A `problem`, its `stability` at mean values, and its `reliability` if anything is random."""

    problem: Problem
    stability: StabilityResult
    reliability: ReliabilityResult | None
    seconds: float
    studies: tuple[Result, ...] = ()

    _figure: ClassVar[str] = "_section.plot_analysis"

    def _entries(self) -> dict[str, Any]:
        found = self.stability._entries() | (
            self.reliability._entries() if self.reliability else {}
        )
        for study in self.studies:
            found |= study._entries()
        return found | {"seconds": self.seconds} | provenance(self.problem)

    def summary(self) -> list[tuple[str, str]]:
        if self.reliability is None:
            return self.stability.summary()
        parts = (self.stability, self.reliability, *self.studies)
        rows = dict.fromkeys(row for part in parts for row in part.summary())
        return [
            *rows,
            *resolution_rows(self.reliability._settings()),
            *self.problem.understood.items(),
        ]


def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"slopejax": __version__, "python": platform.python_version(), **found}


def provenance(problem: Problem) -> dict[str, Any]:
    """The JSON keys that every saved result has."""
    return {
        "format": RESULT_FORMAT,
        "title": problem.title,
        "units": problem.slope.units,
        "versions": versions(),
        "device": jax.devices()[0].device_kind,
        "input": problem.to_dict(),
    } | ({"understood": problem.understood} if problem.understood else {})


def resolution_rows(settings: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """A model's resolution as rows of a summary."""
    words = {"surfaces": "surfaces", "slices": "slices", "dimension": "random variables"}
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
        if error.key in keys_of(problem._estimator):
            raise InputError(f"reliability.{error.key}", error.reason) from None
        raise


def estimate(
    problem: Problem, model: SiteLimitState | None, progress: Progress | None = None, **options: Any
) -> ReliabilityResult:
    """Apply the problem's reliability method to a model of it, or to its slope if that is None."""
    parameters = inspect.signature(problem._estimator).parameters
    if unused := options.keys() - parameters.keys():
        raise InputError(min(unused), f"the method {problem.reliability_method} does not take it")
    if "progress" in parameters:
        options["progress"] = progress
    with _options_under_reliability(problem):
        if model is None:
            options |= {"surfaces": problem.surfaces, "resolution": problem.resolution}
            return problem._estimator(problem.slope, problem.method, **problem._options | options)
        return problem._estimator(model, **problem._options | options)


def run(
    problem: Problem | str | Path, *, progress: Progress | None = None, **options: Any
) -> Analysis:
    """Analyse a problem or a problem file, as `slopejax run` does.

    `progress(done, total)` is called as samples finish. `options` go to the reliability method.
    """
    start = time.perf_counter()
    problem = as_problem(problem)
    slope, method, surfaces = problem.slope, problem.method, problem.surfaces
    reliability = None
    if problem.reliability_method is None:
        if options:
            raise InputError(
                min(options), "nothing is random, so there is no sampling to apply it to"
            )
        stability = factor_of_safety(slope, method, surfaces, resolution=problem.resolution)
    elif "slope" in inspect.signature(problem._estimator).parameters:
        reliability = estimate(problem, None, progress, **options)
        stability = reliability.stability  # type: ignore[attr-defined]
    else:
        stability, model = analyse_and_model(slope, method, surfaces, problem.resolution)
        reliability = estimate(problem, model, progress, **options)
    parts = [stability] if reliability is None else [stability, reliability]
    return Analysis(
        problem=problem,
        stability=stability,
        reliability=reliability,
        seconds=time.perf_counter() - start,
        status=next((part.status for part in reversed(parts) if part.status != "ok"), "ok"),
        warnings=tuple(dict.fromkeys(text for part in (problem, *parts) for text in part.warnings)),
    )
