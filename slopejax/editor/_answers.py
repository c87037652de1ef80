"""Analyse the problem that is on the editor's page, and stream answers from the quickest to the best.

Each answer is a JSON object whose "kind" tells the page what to do with it: "valid", "water",
"stability", "estimate", "failures", "done", "superseded" or "error".
"""

import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np

import slopejax as sj
from slopejax._result import Json, strict
from slopejax.execution._threads import abandoned_at
from slopejax.files.problem._problem import (
    Problem,
    problem_in,
)
from slopejax.report._groundwater import solved_water
from slopejax.report._section import weighted_sample
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._support_lines import lines_of
from slopejax.stability._analysis import analyse_before_modelling
from slopejax.stability._method import surfaces_for
from slopejax.stability._site_model import SiteLimitState
from slopejax.surfaces._following import FollowingSearch

_EARLY_SAMPLES = (2048, 8192, 32_768)
"""Quick estimates with these numbers of samples come before the problem's full run. Each halves the
interval of the one before."""
_FINDINGS = (
    "Verdict",
    "Overdesign",
    "Mechanism",
    "Scenario",
    "Displacement",
    "Bearing",
    "Critical time",
    "F through time",
    "Pf through time",
    "Failures begin",
    "Probability of uplift",
    "Pf by",
    "F by",
)
"""The rows of a summary whose labels start so are shown beside F and Pf."""
_SURFACES_SHOWN = 48
"""This many failing surfaces are drawn, which is enough to show where they gather."""


def _stability_answer(result: sj.StabilityResult, is_rough: bool) -> Json:
    """Return the answer with F, the critical surface and any uplift. It `is_rough` after a brief search."""
    surface = {key: result.surface.get(key) for key in ("points", "entry", "exit")}
    surface |= {key: result.surface[key] for key in ("centres", "level") if key in result.surface}
    return {
        "kind": "stability",
        "rough": is_rough,
        "factor": result.factor_of_safety,
        "method": result.method,
        "surface": surface,
        "uplift": result.details.get("uplift"),
        "warnings": result.warnings,
    }


def _estimate_answer(result: sj.ReliabilityResult) -> Json:
    """Return the answer with Pf and beta, and with any interval and number of samples."""
    numbers = {key: getattr(result, key, None) for key in ("pf", "beta", "pf_interval", "samples")}
    return {"kind": "estimate", **numbers}


def _failure_answers(result: sj.ReliabilityResult) -> Iterator[Json]:
    """Yield an answer with the slip surfaces of some failures, if the result has any."""
    if isinstance(result, sj.SamplingResult) and len(failures := result.failures):
        assert isinstance(result.model, SiteLimitState)
        drawn = weighted_sample(failures.weight, _SURFACES_SHOWN)[0]
        lines = result.model._outlines(failures.u[:, drawn], failures.mechanism[drawn])
        yield {"kind": "failures", "surfaces": list(lines)}


def _brief_search(problem: Problem, ends: Sequence[float] | None) -> FollowingSearch | None:
    """Return a brief form of the problem's search, near the `ends` of the last critical surface.

    Return None if there are no such ends, or unless a method of slices searches for circles.
    """
    search = surfaces_for(problem.method, problem.surfaces)
    uses_slices = problem.method._kind.uses_slices
    if not (ends and isinstance(search, sj.CircularSearch) and uses_slices):
        return None
    limits = {field.name: getattr(search, field.name) for field in fields(search)}
    return FollowingSearch(**limits, ends=(ends[0], ends[1]))


def _is_sampled_plainly(problem: Problem) -> bool:
    """Return whether plain Monte Carlo would estimate the same Pf that the problem asks for."""
    return (
        problem.method._kind.uses_slices
        and problem.slope.transient is None
        and not has_random_flow(problem.slope)
        and problem.reliability_method is not None
        and problem._estimator.is_sampler
        and not problem._decision.features()
    )


class _UnknownFolderError(sj.InputError):
    """A problem that was dropped on the page names a file."""


def _final_answer(analysis: sj.Analysis) -> Json:
    """Return the last answer, with the summary, its rows that lead to a decision, and the mechanisms."""
    rows = analysis.summary()
    several = analysis.mechanisms if len(analysis.mechanisms) > 1 and not analysis.scenario else ()
    findings = [row for row in rows if row[0].startswith(_FINDINGS)]
    if analysis.scenario is not None:
        text = f"{analysis.stability.factor_of_safety:.3f}; that scenario adds most to Pf"
        findings.append((f"F in the scenario {analysis.scenario}", text))
    return {
        "kind": "done",
        "rows": rows,
        "findings": findings,
        "mechanisms": [
            {"name": mechanism.name, "points": mechanism.surface["points"]}
            for mechanism in several
            if mechanism.surface is not None
        ],
        "warnings": analysis.warnings,
    }


class Analyst:
    """The runner of the editor's analyses, which works on one version of the problem at a time.

    A newer version cancels the work on the last. Files that the problem names are found from
    `folder`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._superseded = threading.Event()
        self._finished: tuple[Json, sj.Analysis] | None = None

    def _problem(self, data: Json, is_detached: bool) -> Problem:
        """Build a problem. One that `is_detached` came from an unknown folder, so its files are refused."""
        if not is_detached:
            return problem_in(self._folder, data)
        with tempfile.TemporaryDirectory() as empty:
            try:
                return problem_in(Path(empty), data)
            except sj.InputError as error:
                if empty not in str(error):
                    raise
                raise _UnknownFolderError(
                    error.key,
                    "this problem was dropped on the page, so the folder of the file that it names is "
                    "unknown. Run `slopejax edit` on it, or read its files from the editor's folder",
                ) from None

    def fault_in(self, data: Json) -> str | None:
        """Return the first error in a problem's data, or None if it loads."""
        try:
            problem_in(self._folder, data)
        except sj.InputError as error:
            return str(error)
        return None

    def report(self, data: Json, file_name: str) -> bytes:
        """Return the report on a problem whose analysis has just ended, as HTML."""
        analysed, analysis = self._finished or (None, None)
        if analysis is None or analysed != data:
            raise sj.InputError("", "the analysis of this problem has not ended; wait for it")
        named = replace(analysis, problem=replace(analysis.problem, _file_name=file_name))
        with tempfile.TemporaryDirectory() as folder:
            sj.save(named, folder)
            return Path(folder, "report.html").read_bytes()

    def stop(self) -> None:
        """Cancel the analysis that is under way, if there is one."""
        self._superseded.set()

    def _early_answers(self, problem: Problem) -> Iterator[Json]:
        """Yield F at mean values, and then quick Monte Carlo estimates from ever more samples."""
        at_mean, build_model = analyse_before_modelling(
            problem.slope, problem.method, problem.surfaces, problem.resolution
        )
        yield _stability_answer(at_mean, False)
        model = build_model()
        options = problem._options
        quick_options: Json = {
            "subsample": _SURFACES_SHOWN,
            "shortcuts": False,
            "discretisation": False,
        }
        for samples in (n for n in _EARLY_SAMPLES if n < options.get("samples", n + 1)):
            result = sj.monte_carlo(model, samples, seed=options.get("seed", 0), **quick_options)
            yield _estimate_answer(result)
            yield from _failure_answers(result)

    def _answers(
        self, data: Json, ends: Sequence[float] | None, is_dragged: bool, is_detached: bool
    ) -> Iterator[Json]:
        """Yield every answer to a problem's data, the quickest first.

        While the user drags a point of the section, only F is found.
        """
        problem = self._problem(data, is_detached)
        supports = [lines_of(problem.slope, k) for k in range(len(problem.slope.supports))]
        readings = [np.asarray(table.points)[:, :2] for table in problem.slope.measurements]
        yield {"kind": "valid", "supports": supports, "readings": readings}
        if problem.slope.water is not None and problem.slope.water.table is None:
            lines, ponds = solved_water(problem.slope)
            yield {"kind": "water", "lines": lines, "ponds": ponds}
        search = partial(
            sj.factor_of_safety, problem.slope, problem.method, resolution=problem.resolution
        )
        if brief := _brief_search(problem, ends):
            with suppress(sj.AnalysisError):  # The whole search may yet find a surface.
                yield _stability_answer(search(brief), True)
                if is_dragged:
                    return
        if not is_dragged and _is_sampled_plainly(problem):
            yield from self._early_answers(problem)
        elif is_dragged or problem.reliability_method or problem._decision.scenarios:
            yield _stability_answer(search(problem.surfaces), False)
        if is_dragged:
            return
        analysis = sj.run(problem)
        self._finished = data, analysis
        # The page draws the problem as it is given, so a scenario's F and slides stay out of the drawing.
        if analysis.scenario is None:
            yield _stability_answer(analysis.stability, False)
        if analysis.reliability is not None:
            yield _estimate_answer(analysis.reliability)
            yield from _failure_answers(analysis.reliability)
        yield _final_answer(analysis)

    def begin(
        self,
        data: Json,
        ends: Sequence[float] | None,
        is_dragged: bool,
        is_detached: bool,
        send: Callable[[Json | None], object],
    ) -> threading.Event:
        """Cancel any earlier analysis, and start to analyse a problem's `data` in another thread.

        That thread calls `send` with each answer, and at last with None. `ends` are the x of the
        last critical surface's exit and entry. Set the returned event to cancel the analysis.
        """
        with self._lock:
            self._superseded.set()
            superseded = self._superseded = threading.Event()

        def work() -> None:
            try:
                with abandoned_at(superseded):
                    for answer in self._answers(data, ends, is_dragged, is_detached):
                        send(strict(answer))
            except CancelledError:
                send({"kind": "superseded"})
            except (sj.InputError, sj.AnalysisError, MemoryError) as error:
                send(refusal(error))
            except RuntimeError:
                # A process that is ending starts no threads for work that was cancelled anyway.
                if not superseded.is_set():
                    raise
            finally:
                send(None)

        threading.Thread(target=work).start()
        return superseded


def refusal(error: Exception) -> Json:
    """Return the answer that reports an error, in the words that the command line prints."""
    return {
        "kind": "error",
        "key": getattr(error, "key", ""),
        "message": str(error) or "memory ran out",
    } | ({"needs_folder": True} if isinstance(error, _UnknownFolderError) else {})
