"""Find the fragility curve of a problem, or of any family of limit states.

This module reads the options and builds the limit state of each level, such as a water level.
`studies/decision/_levels.py` samples them.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import (
    InputError,
    check_flag,
    check_number,
    check_seed,
    under_key,
)
from slopejax._progress import record_finished, recording
from slopejax._result import Caution, Json
from slopejax.execution._hardware import available_cores
from slopejax.execution._threads import threads
from slopejax.files.problem._decision_tables import FragilityTable
from slopejax.files.problem._problem import (
    Problem,
    as_problem,
    features_of_problem,
    named_estimator,
    require_section,
    scenario_problems,
    state_of,
)
from slopejax.reliability._estimate import require_dimension
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.sampling._checkpoint import opened
from slopejax.reliability.sampling._driver import Progress, Running
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.states._conditional import Precision
from slopejax.reliability.states._sections import SectionEnsemble
from slopejax.reliability.states._updating import observations_of, precision_of
from slopejax.runs._analysis import provenance
from slopejax.runs._scenarios import Scenario, in_each_scenario
from slopejax.runs._states import (
    History,
    by_chosen_sampler,
    has_chosen_sampler,
    sampler_of_long_slope,
)
from slopejax.site._doubts import moved_table_warnings
from slopejax.stability._analysis import analyse_and_model
from slopejax.stability._method import StabilityResult
from slopejax.studies._capabilities import FRAGILITY
from slopejax.studies.decision._fragility import FragilityResult, as_ruled_out, combined_fragility
from slopejax.studies.decision._hazard import Hazard, check_hazard, levels_between, usual_levels
from slopejax.studies.decision._levels import Curve, sampled_curve
from slopejax.studies.decision._long_slope import long_ensemble, long_slope_warnings
from slopejax.studies.decision._thresholds import Threshold
from slopejax.studies.decision._verdict import check_target

DEFAULT_COV = 0.1
"""The default coefficient of variation of each level's Pf, which is 0.03 in beta at beta = 3. The
levels' errors partly cancel in the yearly Pf."""
_MOST_LEVELS = 200
"""The most levels in a curve. Each holds a model in memory, and far fewer are enough to draw any curve."""


def _checked_levels(levels: Any, hazard: Hazard | None) -> Array:
    """Return the user's levels, sorted and distinct, or else the usual levels of the hazard."""
    if levels is None and hazard is None:
        raise InputError(
            "levels", "is missing; give the levels, or a hazard from which to choose them"
        )
    if levels is None and hazard is not None:
        return np.array(usual_levels(hazard))
    if isinstance(levels, str) or np.ndim(levels) != 1:
        raise InputError("levels", f"got {levels!r}; it must be a list of numbers")
    distinct = np.unique([check_number("levels", level) for level in levels])
    if not 2 <= len(distinct) <= _MOST_LEVELS:
        raise InputError(
            "levels", f"got {len(distinct)} distinct ones; give from 2 to {_MOST_LEVELS}"
        )
    return distinct


def _precision(samples: int | None, target_cov: float | None) -> Precision:
    """Return when to stop sampling a level, with this module's default if neither option is given."""
    return precision_of(
        samples, DEFAULT_COV if samples is None and target_cov is None else target_cov
    )


def _with_observed_levels(levels: Array, problem: Problem, table: FragilityTable) -> Array:
    """Add the levels of any observed states within the range, since the curve has a kink at a
    survived one.
    """
    states = problem._decision.observations.values()
    observed = [state.changes().settings.get(key) for state in states for key in table.keys[:1]]
    inside = [
        level
        for level in observed
        if isinstance(level, int | float) and levels[0] < level < levels[-1]
    ]
    return np.unique([*levels, *inside])


def _with_chosen_sampler(curve: Curve, problem: Problem, seed: int, amount: Json) -> Curve:
    """Return the curve with the sampler that the problem names, and with any `amount` of sampling."""

    def sampler(model: LimitState, running: Running) -> SamplingResult:
        options = amount | {"seed": seed, "discretisation": curve.is_corrected}
        if running.checkpoint is not None:
            options |= {"checkpoint": running.checkpoint, "resume": running.resume}
        if running.scheduler is not None:
            options["scheduler"] = running.scheduler
        return by_chosen_sampler(problem, model, curve.observations, None, options)

    return replace(curve, sampler=sampler)


def _of_scenario(
    problem: Problem, table: FragilityTable, request: Curve, seed: int, running: Running
) -> FragilityResult:
    """Return the fragility curve of a problem without scenarios, or of one scenario.

    `request` describes the whole curve except its models and observations, which are built here.
    """

    @functools.cache
    def state_at(level: float) -> Problem:
        with under_key("fragility"):
            changes = table.changes_at(level)
        try:
            state = state_of(problem, changes)
        except InputError as error:
            raise InputError(error.key, f"at the level {level:g}: {error.reason}") from None
        require_dimension(int(state.slope.is_random))
        return state

    history = History.of(problem, [state_at(level) for level in request.levels.tolist()])
    analyses: dict[float, StabilityResult] = {}

    def model_at(level: float) -> tuple[LimitState, Json]:
        state = state_at(level)
        compiles_finer = (
            request.is_corrected and level == request.levels[0] and available_cores() > 1
        )
        submit_ahead = submit if compiles_finer else None
        with recording(None):
            at_mean, model = analyse_and_model(
                state.slope,
                state.method,
                state.surfaces,
                state.resolution,
                submit_ahead,
                history.layout,
            )
        analyses[float(level)] = at_mean
        record_finished(f"F at {level:g}", f"{at_mean.factor_of_safety:.3f}")
        return model, {"factor_of_safety": at_mean.factor_of_safety}

    curve = replace(request, model_at=model_at, observations=history.observations())
    with threads(1) as submit:
        if (shape := problem._decision.long_slope) is None:
            if has_chosen_sampler(problem):
                amount = {"samples": table.samples, "target_cov": table.target_cov}
                amount = {key: value for key, value in amount.items() if value is not None}
                curve = _with_chosen_sampler(curve, problem, seed, amount)
            result = sampled_curve(curve, SectionEnsemble(seed), running)
            notes = list[str]()
        else:
            is_shifted, notes = sampler_of_long_slope(problem)
            ensemble = long_ensemble(
                seed, shape, curve.observations, curve.is_corrected, is_shifted
            )
            result = sampled_curve(replace(curve, is_corrected=True), ensemble, running)
            notes += long_slope_warnings(ensemble)
    notes += moved_table_warnings([state_at(height).slope for height in request.levels.tolist()])
    warnings = (*result.warnings, *history.warnings(), *notes)
    return replace(result, warnings=warnings, _at_mean=analyses)


def _of_problem(
    problem: Problem, table: FragilityTable, request: Curve, seed: int, running: Running
) -> FragilityResult:
    """Return the fragility curve of a problem, combined over any scenarios."""
    FRAGILITY.require(features_of_problem(problem))
    request = replace(request, levels=_with_observed_levels(request.levels, problem, table))

    def curve_in(scenario: Scenario) -> FragilityResult:
        in_scenario = replace(running, checkpoint=scenario.checkpoint)
        return _of_scenario(scenario.problem, table, request, scenario.seed, in_scenario)

    if versions := scenario_problems(problem):
        checkpoint = opened(running.checkpoint, running.resume)
        curves, ruled_out = in_each_scenario(problem, versions, curve_in, seed, checkpoint)
        for number, error in ruled_out.items():
            curves[number] = as_ruled_out(curves[number], error)
        result = combined_fragility(problem._decision.probabilities, curves, ruled_out)
    else:
        result = _of_scenario(problem, table, request, seed, running)
    is_chosen = has_chosen_sampler(problem) and problem._decision.long_slope is None
    sampler = named_estimator(problem) if is_chosen else "auto"
    return replace(
        result,
        details=result.details | {"reliability_method": sampler} | provenance(problem),
        warnings=(*problem.warnings, *_unused_code_warnings(problem), *result.warnings),
    )


def _table(problem: Problem, vary: str | Sequence[str] | None) -> FragilityTable:
    """Return the problem's `[fragility]` table, with `vary` in place of its keys or states if it is given."""
    table = problem._decision.fragility or FragilityTable()
    if vary is not None:
        keys = [vary] if isinstance(vary, str) else vary
        if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
            raise InputError("vary", f"got {vary!r}; it must be a dotted key, such as 'water.rise'")
        table = table.model_copy(update={"vary": list(keys), "state": None})
    if not table.keys and table.state is None:
        raise InputError(
            "fragility.vary", "is missing; name what the level is, such as water.rise or seismic.kh"
        )
    return table


def _threshold(problem: Any, pf: float | None) -> Threshold | None:
    """Return the threshold that is asked for, whose durations are the times that the problem reports."""
    if pf is None:
        return None
    check_number("threshold_pf", pf, above=0, below=1)
    if callable(problem) or not (problem.slope.transient and problem.slope.transient.times):
        raise InputError("threshold_pf", "it needs a problem with transient.times")
    if problem._decision.scenarios:
        raise InputError("threshold_pf", "it does not take scenarios; find it for each of them")
    return Threshold(pf, [hour for hour in problem.slope.transient.times if hour > 0])


def fragility(
    problem: Problem | str | Path | Callable[[float], LimitState],
    vary: str | Sequence[str] | None = None,
    levels: Sequence[float] | None = None,
    *,
    hazard: Hazard | None = None,
    service_life: float | None = None,
    target_beta: float | None = None,
    survived: Sequence[LimitState] = (),
    independent: Collection[str] = (),
    samples: int | None = None,
    target_cov: float | None = None,
    seed: int | None = None,
    discretisation: bool | None = None,
    progress: Progress | None = None,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    scheduler: Any = None,
    threshold_pf: float | None = None,
) -> FragilityResult:
    """Find Pf against a level, such as the water's, kh or a load, and the yearly Pf under a hazard.

    Each level has surfaces of its own, and is sampled about their design points with the same random
    numbers. The yearly Pf is the integral of P(fails | h) over the distribution G of a year's highest h.
    That of n years takes G^n, since the soil stays the same. For a problem, what is not given here comes
    from its `[fragility]`, `[hazard]` and `[reliability]` tables, and its `[[survived]]`, `[[failed]]`,
    `[[scenario]]` and `[long_slope]` apply. If it names another sampler than "auto" or "importance",
    that sampler runs at each level, with its own defaults.

    Args:
        problem: A problem, or the path of its file; or a function from a level to a limit state.
        vary: For a problem, the dotted key that the level is, such as "water.rise", "seismic.kh" or
            "load.0.pressure"; or several keys that all take it.
        levels: Two or more levels, in the unit of that key. By default there are ten, over the
            range of the hazard. Under a hazard, more are added between them where the yearly Pf
            needs them.
        hazard: A `HazardCurve`, or the distribution of a year's highest level, such as a `Gumbel`.
        service_life: The service life in years, at least 1. It needs a hazard.
        target_beta: The yearly reliability index that must be reached. It needs a hazard.
        survived: For a function, the limit states of past states in which the structure stood.
        independent: For a function, names of variables that each of those draws anew.
        samples: How many samples to draw at each level. With `target_cov` it is the most to draw,
            and 262,144 by default.
        target_cov: The coefficient of variation of each level's Pf, between 0 and 1. By default 0.1,
            unless `samples` is given.
        seed: The seed of the random numbers; 0 by default.
        discretisation: Whether a finer model corrects F, as measured at the lowest and the highest
            levels. By default it does.
        progress: Called as `progress(done, total)` after each level.
        checkpoint: A file to which progress is saved. It must not exist, unless `resume` is set. By
            default nothing is saved.
        resume: Whether to continue or extend the run in `checkpoint`.
        scheduler: A Dask client, or its scheduler's address. By default the run is on this machine.
        threshold_pf: For a problem with a `Transient`, also find the level at which the slope has failed
            with this probability by each of its times. With "transient.intensity" as the level, that is a
            threshold of intensity against duration.

    Returns:
        The curve with its 95% band and, with a hazard, the yearly and lifetime Pf and any verdict.

    Examples:
        >>> import slopejax as sj
        >>> def under(load):
        ...     return sj.function_limit_state(lambda r: r - load, {"r": sj.Normal(10, sd=0.8)})
        >>> found = sj.fragility(under, levels=[6, 8, 10, 12], hazard=sj.Normal(8, sd=0.6))
        >>> round(found.yearly_beta, 1)  # exactly 2
        2.0
    """
    arguments: Json = {
        "levels": levels,
        "service_life": service_life,
        "samples": samples,
        "target_cov": target_cov,
        "seed": seed,
        "discretisation": discretisation,
        "hazard": hazard,
        "target_beta": target_beta,
        "threshold_pf": threshold_pf,
    }
    options: Json = {"seed": 0, "discretisation": True}
    if not callable(problem):
        problem = require_section(as_problem(problem), "fragility")
        table = _table(problem, vary)
        decision = problem._decision
        if survived or independent:
            raise InputError(
                "survived", "a problem has its own; give them as its [[survived]] tables"
            )
        options |= {key: value for key, value in problem._options.items() if key in options}
        options |= table.given("vary", "state") | {"hazard": decision.hazard}
        if hazard or decision.hazard:
            options["target_beta"] = decision.target_beta
        if table.state and not options.get("levels"):
            ends = table.state[0].level, table.state[-1].level
            options["levels"] = np.union1d(
                levels_between(*ends), [state.level for state in table.state]
            )
    elif vary is not None:
        raise InputError("vary", "a function takes the level itself; give levels= alone")
    options |= {key: value for key, value in arguments.items() if value is not None}
    if (hazard := options.get("hazard")) is not None:
        check_hazard(hazard)
    for key in ("service_life", "target_beta"):
        if options.get(key) is not None and hazard is None:
            raise InputError(key, "it needs a hazard: how often each level is exceeded")
    if (life := options.get("service_life")) is not None:
        check_number("service_life", life, least=1)
    target = check_target("target_beta", options.get("target_beta"))
    seed = check_seed(options["seed"])
    request = Curve(
        "level",
        _checked_levels(options.get("levels"), hazard),
        lambda level: (problem(level), {}),  # type: ignore[operator]
        observations_of(survived, (), independent),
        _precision(options.get("samples"), options.get("target_cov")),
        hazard,
        life,
        check_flag("discretisation", options["discretisation"]),
        threshold=_threshold(problem, options.get("threshold_pf")),
    )
    running = Running(True, opened(checkpoint, resume), resume, scheduler, progress)
    if callable(problem):
        return replace(sampled_curve(request, SectionEnsemble(seed), running), target_beta=target)
    table = table.model_copy(update={key: options.get(key) for key in ("samples", "target_cov")})
    request = replace(request, varied=table.keys[0] if len(table.keys) == 1 else "level")
    result = _of_problem(problem, table, request, seed, running)
    used = table.model_copy(
        update={
            "levels": request.levels.tolist(),
            "service_life": life,
            "threshold_pf": options.get("threshold_pf"),
        }
    )
    decision = replace(decision, fragility=used, hazard=hazard, target_beta=target)
    sampling = problem._options | {"seed": seed, "discretisation": request.is_corrected}
    as_run = replace(problem, _decision=decision, _options=sampling)
    return replace(result, target_beta=target, _problem=as_run)


def _unused_code_warnings(problem: Problem) -> tuple[str, ...]:
    """Return a warning if the problem has a design code, which has no part in a fragility curve."""
    text = "A fragility curve takes no partial factors. `slopejax run` checks the design code."
    return (Caution("code-not-applied", text, key="design_code"),) if problem.design_code else ()
