"""The answers to one state of the problem, from the quickest to the best."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path

import slopejax as sj
from slopejax._result import Json, strict
from slopejax.execution._threads import abandoned_at
from slopejax.files.problem._problem import (
    Problem,
    decision_of,
    estimator_of,
    options_of,
    problem_in,
)
from slopejax.report._section import weighted_sample
from slopejax.site._support_lines import lines_of
from slopejax.stability._analysis import analyse_before_modelling
from slopejax.stability._method import kind_of_method
from slopejax.stability._site_model import SiteLimitState, outlines_of
from slopejax.surfaces._following import FollowingSearch

_EARLY_SAMPLES = (2048, 8192, 32_768)
"""Of the estimates that precede the problem's own run. Each halves the interval of the one before."""
_SHOWN = 48
"""Failing surfaces that are drawn: enough to show where they gather."""


def _stability(result: sj.StabilityResult, is_rough: bool) -> Json:
    return {
        "kind": "stability",
        "rough": is_rough,
        "factor": result.factor_of_safety,
        "method": result.method,
        "surface": {key: result.surface.get(key) for key in ("points", "entry", "exit")},
        "warnings": result.warnings,
    }


def _estimate(result: sj.ReliabilityResult) -> Json:
    numbers = {key: getattr(result, key, None) for key in ("pf", "beta", "pf_interval", "samples")}
    return {"kind": "estimate", **numbers}


def _failures(result: sj.ReliabilityResult) -> Iterator[Json]:
    if isinstance(result, sj.SamplingResult) and len(failures := result.failures):
        assert isinstance(result.model, SiteLimitState)
        drawn = weighted_sample(failures.weight, _SHOWN)[0]
        lines = outlines_of(result.model, failures.u[:, drawn], failures.mechanism[drawn])
        yield {"kind": "failures", "surfaces": list(lines)}


def _following(problem: Problem, ends: Sequence[float] | None) -> FollowingSearch | None:
    """A brief form of the problem's search, if it has one."""
    search = problem.surfaces or sj.CircularSearch()
    uses_slices = kind_of_method(problem.method).uses_slices
    if not (ends and isinstance(search, sj.CircularSearch) and uses_slices):
        return None
    limits = {each.name: getattr(search, each.name) for each in fields(search)}
    return FollowingSearch(**limits, ends=(ends[0], ends[1]))


def _is_sampled_plainly(problem: Problem) -> bool:
    """Whether quick estimates would be of the Pf that the problem asks for."""
    return (
        kind_of_method(problem.method).uses_slices
        and problem.reliability_method is not None
        and estimator_of(problem).is_sampler
        and not decision_of(problem).features()
    )


class Analyst:
    """It works on one state at a time. A newer one ends the work on the last."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._superseded = threading.Event()

    def stop(self) -> None:
        self._superseded.set()

    def _early_answers(self, problem: Problem) -> Iterator[Json]:
        asked = problem.slope, problem.method, problem.surfaces
        at_mean, build = analyse_before_modelling(*asked, problem.resolution)
        yield _stability(at_mean, False)
        model = build()
        given = options_of(problem)
        quickly: Json = {"subsample": _SHOWN, "shortcuts": False, "discretisation": False}
        for samples in (n for n in _EARLY_SAMPLES if n < given.get("samples", n + 1)):
            result = sj.monte_carlo(model, samples, seed=given.get("seed", 0), **quickly)
            yield _estimate(result)
            yield from _failures(result)

    def _answers(
        self, data: Json, ends: Sequence[float] | None, is_dragged: bool
    ) -> Iterator[Json]:
        problem = problem_in(self._folder, data)
        supports = [lines_of(problem.slope, k) for k in range(len(problem.slope.supports))]
        yield {"kind": "valid", "supports": supports}
        search = partial(
            sj.factor_of_safety, problem.slope, problem.method, resolution=problem.resolution
        )
        if brief := _following(problem, ends):
            with suppress(sj.AnalysisError):  # The whole search may yet find a surface.
                yield _stability(search(brief), True)
                if is_dragged:
                    return
        if not is_dragged and _is_sampled_plainly(problem):
            yield from self._early_answers(problem)
        elif is_dragged or problem.reliability_method:
            yield _stability(search(problem.surfaces), False)
        if is_dragged:
            return
        analysis = sj.run(problem)
        yield _stability(analysis.stability, False)
        if analysis.reliability is not None:
            yield _estimate(analysis.reliability)
            yield from _failures(analysis.reliability)
        yield {"kind": "done", "rows": analysis.summary(), "warnings": analysis.warnings}

    def begin(
        self,
        data: Json,
        ends: Sequence[float] | None,
        is_dragged: bool,
        send: Callable[[Json | None], object],
    ) -> threading.Event:
        """`send` gets each answer from another thread, and then None. Set the event to stop.

        `ends` are the x of the last critical surface's toe and crest.
        """
        with self._lock:
            self._superseded.set()
            superseded = self._superseded = threading.Event()

        def work() -> None:
            try:
                with abandoned_at(superseded):
                    for answer in self._answers(data, ends, is_dragged):
                        send(strict(answer))
            except CancelledError:
                send({"kind": "superseded"})
            except (sj.InputError, sj.AnalysisError, MemoryError) as error:
                send(refusal(error))
            finally:
                send(None)

        threading.Thread(target=work).start()
        return superseded


def refusal(error: Exception) -> Json:
    """In the words that the command prints."""
    return {
        "kind": "error",
        "key": getattr(error, "key", ""),
        "message": str(error) or "memory ran out",
    }
