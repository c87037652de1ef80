"""Read the values that a calculation used from its objects, and lay them out as in a problem file.

Every argument of every class is read, so that a default is there as well as what the file gave, and so
is any key that a class gains.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from slopejax._result import Json
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution, is_random
from slopejax.files.problem._choices import keys_of
from slopejax.files.problem._decision_tables import StateTable
from slopejax.files.problem._problem import Problem, named_estimator
from slopejax.files.problem._problem_table import SINGULARS, ProblemTable
from slopejax.files.problem._table import Table, validated
from slopejax.physics._strength import MohrCoulomb, StrengthLaw
from slopejax.report._calculation import Calculation
from slopejax.runs._fragility import DEFAULT_COV
from slopejax.runs._states import has_chosen_sampler
from slopejax.site._build import build_site
from slopejax.site._slope import Slope, units_of
from slopejax.site._soil import DRY, Soil, distributions_of
from slopejax.site._stages import Stage
from slopejax.site._support import KINDS, Support, is_passive, support_actions
from slopejax.site._water import Water
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.design._design import DesignResult
from slopejax.surfaces._arcs_and_bar import ArcsAndBarSearch
from slopejax.surfaces._limits import Search, least_depth_of
from slopejax.surfaces._polyline import Polyline

_NO_VALUES = "format", "title", "units", "unresolved", "accepted", "project"
"""These keys of a problem file describe the calculation, and are told elsewhere in the report."""
AUTOMATIC = "automatic"


def _arguments(thing: Any) -> Json:
    """Return the public arguments of a dataclass that are not None."""
    names = [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
    return {name: _value(value) for name in names if (value := getattr(thing, name)) is not None}


def _value(thing: Any) -> Any:
    """Return an object as plain data. Distributions and correlation models stay as they are."""
    if isinstance(thing, Distribution | CorrelationModel):
        return thing
    if isinstance(thing, Table):
        return _of_table(thing)
    if dataclasses.is_dataclass(thing):
        return _arguments(thing)
    if isinstance(thing, Mapping):
        return {key: _value(item) for key, item in thing.items()}
    if isinstance(thing, list | tuple):
        return [_value(item) for item in thing]
    return np.asarray(thing).tolist() if hasattr(thing, "__array__") else thing


def _of_table(table: Table) -> Any:
    """Return a table of the file with its defaults. The changes of a state go by their dotted keys."""
    if hasattr(table, "build"):
        return _value(table.build())
    values = {name: _value(value) for name, value in table if value not in (None, [], "")}
    if isinstance(table, StateTable):
        changes = {key: values.pop(key) for key in ("set", "remove") if key in values}
        values |= changes | {"set": table.changes(fixed=()).settings}
    return values


def _without(values: Json, **is_idle: bool) -> Json:
    """Return the values without those whose keys are marked as having no effect."""
    return {key: value for key, value in values.items() if not is_idle.get(key)}


def _of_law(law: StrengthLaw) -> Json:
    """Return a law of strength under its key in the file. Mohr–Coulomb's has no table of its own."""
    values = _arguments(law)
    if isinstance(law, MohrCoulomb):
        return (
            values
            if "tan_friction_angle" in values
            else values | {"friction_angle": values.get("friction_angle", 0)}
        )
    if "pop" not in values and "ratio" in values and law._key == "shansep":
        values.setdefault("ocr", 1)
    if "pop" not in values and "exponent" in values and law._key == "undrained_table":
        values.setdefault("ocr", 1)
    return {law._key: values} if law._key else {"strength": {"law": type(law).__name__} | values}


def _of_soil(soil: Soil, slope: Slope) -> Json:
    values = _arguments(soil)
    law = soil.strength or MohrCoulomb(soil.cohesion, soil.friction_angle, soil.tan_friction_angle)
    weights = {"unit_weight": values["unit_weight"]}
    if slope.water is not None or soil.piezometric_line not in (None, DRY):
        weights["saturated_unit_weight"] = "the same"
    strength = _of_law(law)
    if soil.suction is not None and not soil.suction.effective_saturation:
        del values["suction"]["effective_saturation"]
    if soil.above_water is not None:
        strength["above_water"] = _of_law(soil.above_water)
    values["correlation"] = "; ".join(
        f"{first} and {second}: {rho:.12g}".replace("_", " ")
        for (first, second), rho in soil.correlation.items()
    )
    distributions = distributions_of(soil).values()
    has_fields = any(distribution.spatial is not None for distribution in distributions)
    if sum(map(is_random, distributions)) > 1:
        values["correlation"] = values["correlation"] or "none"
    values = _without(
        values,
        strength=True,
        specific_storage=slope.transient is None,
        cohesion=True,
        correlation=not values["correlation"],
        correlation_space=not (soil.correlation or has_fields),
        piezometric_rise=soil.piezometric_line in (None, DRY),
        impenetrable=not any(other.impenetrable for other in slope.soils),
    )
    return weights | strength | values | strength


def _has_lines_of_water(slope: Slope) -> bool:
    return any(soil.piezometric_line not in (None, DRY) for soil in slope.soils)


def _of_water(water: Water, slope: Slope) -> Json:
    values = _arguments(water) | {"unit_weight": water.unit_weight or units_of(slope).water}
    values["reference_lines"] = [
        {"along": line["along"], "head": line["head"], "head_below": "the same"} | line
        for line in map(_arguments, water.reference_lines)
    ]
    if water.rise != 0:
        values.setdefault("rise_share", 1)
    return _without(
        values,
        reference_lines=not water.reference_lines,
        rise=water.table is None,
        inclination_correction=water.table is None and not _has_lines_of_water(slope),
        pressure_factor=water.points is None,
        interpolation=water.points is None,
        boundaries=not water.boundaries,
    )


def _of_stage(stage: Stage, slope: Slope) -> Json:
    values = {key: value for key, value in _arguments(stage).items() if value not in ([], {})}
    unchanged = {"ground": "as now", "water": "as now"}
    if stage.water is not None:
        unit_weight = stage.water.unit_weight or (slope.water.unit_weight if slope.water else None)
        values["water"] = _of_water(
            dataclasses.replace(stage.water, unit_weight=unit_weight), slope
        )
    has_other_water = slope.water is None or stage.rise is not None
    return values | _without(
        unchanged,
        ground=stage.ground is not None,
        water=stage.water is not None or has_other_water,
    )


def _of_support(support: Support) -> Json:
    values = _arguments(support)
    values["application"] = "passive" if is_passive(support) else "active"
    values.setdefault("capacity", "no limit")
    if support_actions(support).keys() - {"capacity"}:
        values.setdefault("bonded_length", "the whole line")
        if "plate" in KINDS[support.kind]:
            values.setdefault("plate", 0)
    return {"kind": support.kind} | values


def values_of_slope(slope: Slope) -> Json:
    """Return a slope's values by the keys of a problem file."""
    values = {SINGULARS.get(key, key): value for key, value in _arguments(slope).items() if value}
    values["geometry"] = {key: _value(getattr(slope, key)) for key in ("ground", "base")}
    if slope.infinite is not None:
        values["geometry"] = {"infinite": values.pop("infinite")}
    if slope.transient is not None:
        values["transient"] = _without(
            values["transient"],
            times=not slope.transient.times,
            base=slope.infinite is None or not slope.transient.times,
            rain_factor=not slope.transient._has_rain,
        )
    values["soil"] = [_of_soil(soil, slope) for soil in slope.soils]
    values["stability"] = {"model_factor": slope.model_factor or 1}
    if slope.supports:
        values["support"] = [_of_support(support) for support in slope.supports]
    if slope.stages:
        values["stage"] = [_of_stage(stage, slope) for stage in slope.stages]
    if slope.uplift is not None:
        values["uplift"].setdefault("thickest_cover", "no limit")
    if slope.correlation:
        values["correlation"] = [
            {"between": list(pair), "rho": rho} for pair, rho in slope.correlation.items()
        ]
    if slope.measurements:
        values["measurement"] = values["measurements"]
    if slope.water is not None:
        values["water"] = _of_water(slope.water, slope)
    elif _has_lines_of_water(slope):
        values["water"] = {"unit_weight": units_of(slope).water}
    if slope.seismic is not None:
        has_record = slope.seismic.record is not None
        values["seismic"] = _without(values["seismic"], kh=has_record, scale=not has_record)
    moved = dict.fromkeys(("ground", "base", "units", "model_factor", "measurements"), True)
    return _without(values, **moved)


def _of_search(search: Search, slope: Slope) -> Json:
    values = {"search": search._feature, "entry": "anywhere", "exit": "anywhere"}
    values |= dict.fromkeys(("minimum_depth", "minimum_volume", "maximum_volume"), "no limit")
    if isinstance(search, ArcsAndBarSearch):
        values |= {"search": "arcs-and-bar", "bar_level": "anywhere"}
    values |= _arguments(search)
    if search.minimum_depth is None:
        depth = least_depth_of(search, build_site(slope, random=False)[0].section)
        values["minimum_depth"] = f"{float(depth):.3g}"
    return values


def _options(function: Any, given: Mapping[str, Any]) -> Json:
    """Return each option of a method: the value that was `given`, or else its default."""
    options = {key: given.get(key, option.default) for key, option in keys_of(function).items()}
    return {key: AUTOMATIC if value is None else _value(value) for key, value in options.items()}


def _of_stability(problem: Problem) -> Json:
    method = problem.method
    surfaces = problem.surfaces
    values = {"method": method.name} | _options(type(method), problem._data.get("stability", {}))
    if surfaces is None:
        has_search = problem.slope.footing is None and method.name != "finite-element"
        surfaces = method._kind.search() if has_search else None
    if isinstance(surfaces, Search):
        values |= _of_search(surfaces, problem.slope)
        if method.name == "upper-bound":
            return _without(values, search=True, composite=True)
    elif isinstance(surfaces, Polyline):
        values["polyline"] = _value(surfaces.points)
    elif surfaces is not None:
        values[surfaces._feature.replace("-", "_")] = _value(surfaces)
    return values


def _of_reliability(calculation: Calculation, problem: Problem) -> Json:
    """Return the estimator and its options.

    Past states, a long slope and a fragility curve have samplers of their own, which take the options
    that are given and not the defaults of the method that is named.
    """
    name = problem._estimator.capabilities.name
    options = _options(problem._estimator.function, problem._options)
    if options.get("target_cov") == AUTOMATIC:
        options["target_cov"] = "none"
    if "subsample" in options.keys() - problem._options and problem.method._kind.is_costly:
        options["subsample"] = AUTOMATIC
    decision = problem._decision
    is_curve = isinstance(calculation.result, FragilityResult)
    has_states = is_curve or any(variant._decision.observations for variant in calculation.problems)
    if decision.long_slope is not None or (has_states and not has_chosen_sampler(problem)):
        name = (
            name
            if named_estimator(problem) or isinstance(calculation.design, DesignResult)
            else "auto"
        )
        options = {key: options[key] for key in ("seed", "discretisation") if key in options}
        options |= {} if is_curve else dict.fromkeys(("samples", "target_cov"), AUTOMATIC)
        options |= problem._options
    if is_curve and (table := decision.fragility) and (table.samples or table.target_cov):
        options = _without(options, samples=True, target_cov=True)
    target = {} if decision.target_beta is None else {"target_beta": decision.target_beta}
    return {"method": name} | options | target


def _of_resolution(problem: Problem, is_random: bool) -> Json:
    """Return the resolution that was given, and the defaults that have an effect on this problem."""
    has_fields = any(
        distribution.spatial is not None
        for soil in problem.slope.soils
        for distribution in distributions_of(soil).values()
    )
    chosen = ["elements" if problem.method.name == "finite-element" else "slices"]
    if is_random and isinstance(problem.surfaces, Search | None):
        chosen.append("surfaces")
    values = dict.fromkeys(chosen, AUTOMATIC) | _arguments(problem.resolution)
    return _without(values, solver=not has_fields)


def _of_fragility(calculation: Calculation, problem: Problem) -> Json:
    table = problem._decision.fragility
    assert table is not None
    values = _of_table(table)
    is_run = isinstance(calculation.result, FragilityResult)
    if is_run and table.samples is None and not has_chosen_sampler(problem):
        values.setdefault("target_cov", DEFAULT_COV)
    return values


def values_used(calculation: Calculation) -> Json:
    """Return every value that a calculation used, by the keys of a problem file.

    A value is plain data, a distribution or a correlation model. Where a default is no number, it is a
    few words, such as "anywhere".
    """
    if calculation.slope is None:
        return {}
    values = values_of_slope(calculation.slope)
    if (problem := calculation.problem) is None:
        return values
    stability = values["stability"] = _of_stability(problem) | values["stability"]
    stability |= {
        key: value
        for key, value in problem._data.get("stability", {}).items()
        if key not in stability
    }
    is_sampled = any(variant.reliability_method for variant in [problem, *calculation.variants])
    if is_sampled:
        values["reliability"] = _of_reliability(calculation, problem)
    values["resolution"] = _of_resolution(problem, is_sampled)
    for warning in calculation.result.warning_details:
        if warning["code"] == "refined-automatically":
            values["resolution"]["refinement"] = f"1, and then {warning['numbers']['refinement']:g}"
    for used, given in zip(
        values.get("measurement", ()), problem._data.get("measurement", ()), strict=True
    ):
        used |= {key: value for key, value in given.items() if key not in used}
    if problem._decision.fragility is not None:
        values["fragility"] = _of_fragility(calculation, problem)
    if (hazard := problem._decision.hazard) is not None:
        is_variable = isinstance(hazard, Distribution)
        values["hazard"] = {"highest_level_in_a_year": hazard} if is_variable else _value(hazard)
    tables = validated(ProblemTable, problem._data).given(*_NO_VALUES, *values, "reliability")
    return values | {key: _value(table) for key, table in tables.items() if table}
