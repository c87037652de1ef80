"""A problem's analysis, with a study of it."""

import time
from dataclasses import replace

from slopejax._errors import InputError
from slopejax.files.problem._problem import Problem, decision_of, options_of
from slopejax.reliability._estimate import ModelResult, require_dimension
from slopejax.runs._analysis import Analysis
from slopejax.runs._run import run
from slopejax.studies.design._design import design
from slopejax.studies.sensitivity._next_sounding import has_places, next_sounding
from slopejax.studies.sensitivity._sensitivity import sensitivity


def _require_one_section(problem: Problem, study: str) -> None:
    for _, key in decision_of(problem).features():
        raise InputError(key, f"{study} is of one section in one state; remove this table for it")


def with_sensitivity(problem: Problem, formula: str) -> Analysis:
    _require_one_section(problem, "sensitivity")
    require_dimension(int(problem.slope.is_random))
    analysis = run(problem)
    result: ModelResult = analysis.reliability  # type: ignore[assignment]
    studies = (
        sensitivity(result, formula=formula),
        *([next_sounding(result)] if has_places(result.model) else []),
    )
    notes = (text for study in studies for text in study.warnings)
    return replace(analysis, studies=studies, warnings=(*analysis.warnings, *notes))


def designed(
    problem: Problem,
    variable: str | None,
    target: float,
    limits: tuple[float, float] | None,
    support: int | None = None,
) -> Analysis:
    """The analysis is that of the design; its input remains the problem as it was given."""
    _require_one_section(problem, "a design")
    start = time.perf_counter()
    variable = variable or ("width" if problem.slope.footing else "angle")
    found = design(
        problem.slope,
        problem.method,
        problem.surfaces,
        variable=variable,
        target_beta=target,
        limits=limits,
        support=support,
        seed=options_of(problem).get("seed", 0),
        resolution=problem.resolution,
    )
    return Analysis(
        problem=problem,
        stability=found.stability,
        reliability=found.check,
        studies=(found,),
        seconds=time.perf_counter() - start,
        status=found.status,
        warnings=tuple(dict.fromkeys([*problem.warnings, *found.warnings])),
        _design_target=target,
    )
