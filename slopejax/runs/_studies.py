"""Analyse a problem together with a study of it, for `slopejax sensitivity` and `slopejax design`."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from slopejax._errors import InputError, under_key
from slopejax._result import Caution, Result
from slopejax.files.problem._problem import (
    Problem,
    features_of_problem,
    require_section,
    scenario_problems,
)
from slopejax.reliability._estimate import require_dimension
from slopejax.reliability.states._updating import UpdatedResult
from slopejax.runs._analysis import Analysis, assembled
from slopejax.runs._completing import checked_against_code, completed
from slopejax.runs._run import analyse, run
from slopejax.runs._scenarios import analyse_scenarios
from slopejax.studies._capabilities import DESIGN, SENSITIVITY
from slopejax.studies.decision._scenarios import ScenariosResult
from slopejax.studies.design._design import (
    CHECK_OPTIONS,
    DesignResult,
    DesignVariable,
    checked_limits,
    design_variable,
    find_design,
    sampled_check,
    sense_of,
)
from slopejax.studies.design._reinforcing import SUPPORT_VARIABLES
from slopejax.studies.design._to_code import CodeDesignResult, find_code_design
from slopejax.studies.sensitivity._next_sounding import has_places, next_sounding
from slopejax.studies.sensitivity._scenarios import sensitivity_of_scenarios
from slopejax.studies.sensitivity._sensitivity import sensitivity


def with_sensitivity(problem: Problem, formula: str) -> Analysis:
    """Run a problem, and add its maps of sensitivity and the best place for the next sounding."""
    if problem.terrain is not None:
        require_dimension(int(problem.terrain.is_random))
        if problem.surfaces is None or formula != "exact":
            raise InputError(
                "terrain", "its maps of sensitivity need a method of columns, and the exact formula"
            )
        return run(problem)
    versions = scenario_problems(problem)
    for version in problem, *versions:
        SENSITIVITY.require(features_of_problem(version))
    if not versions:
        require_dimension(int(problem.slope.is_random))
    analysis = run(problem)
    result: Any = analysis.reliability
    if isinstance(result, ScenariosResult):
        maps = sensitivity_of_scenarios(result, formula)
    else:
        maps = sensitivity(result, formula=formula)
    studies: list[Result] = [maps]
    is_updated = isinstance(maps.reliability, UpdatedResult)
    if has_places(maps.reliability.model) and not is_updated:
        studies.append(next_sounding(maps.reliability))
    notes = [warning for study in studies for warning in study.warnings]
    if has_places(maps.reliability.model) and is_updated:
        text = (
            "No place is proposed for the next sounding, since that would ignore the observations."
        )
        notes.append(
            Caution("no-next-sounding", text, key=min(problem._decision.observations, default=""))
        )
    if versions and len(studies) > 1:
        text = "The place of the next sounding is chosen for the scenario that counts most."
        notes.append(Caution("one-scenario-only", text, key="scenario"))
    return replace(analysis, studies=tuple(studies), warnings=(*analysis.warnings, *notes))


def _variable_of(problem: Problem, name: str, support: int | None) -> tuple[DesignVariable, Any]:
    """Return the problem's design variable called `name`, and any warnings about it."""
    return design_variable(
        problem.slope, problem.method, problem.surfaces, problem.resolution, name, support
    )


def _scenarios_at(
    problem: Problem, variable: DesignVariable, support: int | None
) -> Callable[[float], list[Problem]]:
    """Return a function that gives the problem in each of its scenarios, at a value of the variable.

    Each scenario's variable changes by the same ratio, and a scenario without supports stays as it is.
    """
    versions = scenario_problems(problem)
    variables: list[DesignVariable | None] = []
    for number, version in enumerate(versions):
        is_fixed = variable.variable in SUPPORT_VARIABLES and not version.slope.supports
        with under_key(f"scenario.{number}"):
            DESIGN.require(features_of_problem(version))
            variables.append(
                None if is_fixed else _variable_of(version, variable.variable, support)[0]
            )

    def at(value: float) -> list[Problem]:
        ratio = value / variable.present
        return [
            version if varied is None else replace(version, slope=varied.at(ratio * varied.present))
            for version, varied in zip(versions, variables, strict=True)
        ]

    return at


def _check_of_the_whole(
    problem: Problem, variable: DesignVariable, support: int | None, seed: int
) -> Callable[[float, Any], Any]:
    """Return the check of a design over the problem's scenarios, and given its observations.

    The past states keep the slope as it was.
    """
    sampled = problem.with_settings({"reliability": {"method": "importance", "seed": seed}})
    sampled = replace(sampled, warnings=())
    scenarios_at = _scenarios_at(sampled, variable, support)

    def check_at(value: float, _: Any) -> Any:
        if changed := scenarios_at(value):
            analysis = analyse_scenarios(sampled, changed, analyse, CHECK_OPTIONS)
        else:
            analysis = analyse(replace(sampled, slope=variable.at(value)), **CHECK_OPTIONS)
        assert analysis.reliability is not None
        return replace(analysis.reliability, status=analysis.status, warnings=analysis.warnings)

    return check_at


def _designed_to_beta(
    problem: Problem,
    steering_problem: Problem,
    varied: DesignVariable,
    target: float,
    limits: tuple[float, float] | None,
    support: int | None,
    start: float | None,
) -> DesignResult:
    """Return the design that meets a target beta. FORM steers the search on the `steering_problem`."""
    seed = problem._options.get("seed", 0)
    if problem._decision.features():
        check_at = _check_of_the_whole(problem, varied, support, seed)
    else:
        check_at = sampled_check(seed)
    return find_design(
        varied,
        steering_problem.method,
        steering_problem.surfaces,
        steering_problem.resolution,
        check_at,
        target,
        limits,
        start=start,
    )


def _run_of_a_design(
    problem: Problem, design: CodeDesignResult, versions: list[Problem]
) -> Analysis:
    """Run the design that meets a code, to show what beta it has. `versions` are its scenarios."""
    if versions:
        analysis = analyse_scenarios(problem, versions, analyse, {})
    else:
        analysis = analyse(replace(problem, slope=design.slope))
    return replace(
        analysis,
        problem=problem,
        studies=(design,),
        design_code=design.check,
        warnings=(*design.warnings, *analysis.warnings),
    )


def designed(
    problem: Problem,
    variable: str | None,
    target: float | None,
    limits: tuple[float, float] | None,
    support: int | None = None,
    to_code: bool = False,
) -> Analysis:
    """Return the analysis of the design that meets a target beta, the problem's design code, or both.

    Its input remains the problem as it was given. The variable is that of the problem's own slope, or of
    its first scenario if only those are random.
    """
    require_section(problem, "design")
    if target is None and not to_code:
        raise InputError("--target-beta", "is missing; give it, or --to-code, or both")
    if to_code and problem.design_code is None:
        raise InputError("design_code", "is missing; --to-code needs this table, with a name")
    DESIGN.require(features_of_problem(problem))
    start = time.perf_counter()
    name = variable or ("width" if problem.slope.footing else "angle")
    steering_problem = (
        problem if problem.slope.is_random else (*scenario_problems(problem), problem)[0]
    )
    varied, notes = _variable_of(steering_problem, name, support)
    scenarios_at = _scenarios_at(problem, varied, support)

    def check_at(value: float) -> Any:
        return checked_against_code(replace(problem, slope=varied.at(value)), scenarios_at(value))

    to_the_code = find_code_design(varied, check_at, limits) if to_code else None
    if to_the_code is not None and target is None:
        analysis = _run_of_a_design(problem, to_the_code, scenarios_at(to_the_code.value))
        analysis = replace(analysis, warnings=tuple(dict.fromkeys([*notes, *analysis.warnings])))
        analysis = replace(analysis, seconds=time.perf_counter() - start)
        return completed(analysis, scenarios_at(to_the_code.value))
    assert target is not None
    by_code = None if to_the_code is None else to_the_code.value
    if by_code is not None:
        low, high = checked_limits(varied, limits)
        limits = (by_code, high) if sense_of(varied) > 0 else (low, by_code)
    design = _designed_to_beta(problem, steering_problem, varied, target, limits, support, by_code)
    warnings = design.warnings
    if design.value == by_code:
        text = f"The design code governs the {name}, and the target β is met with it."
        others = (note for note in warnings if getattr(note, "code", "") != "design-at-limit")
        warnings = Caution("code-governs", text, key="design_code"), *others
    design = replace(design, warnings=(*notes, *warnings))
    analysis = assembled(problem, design.stability, design.check, start, studies=(design,))
    return completed(replace(analysis, _design_target=target), scenarios_at(design.value))
