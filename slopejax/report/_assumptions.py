"""State the method of a calculation and its assumptions.

Each sentence belongs to a feature, a method or a result, and is said only of a calculation that has it.
"""

from collections.abc import Iterator

from slopejax.fields._distributions import is_random
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.report._calculation import Calculation
from slopejax.report._document import Block, Text
from slopejax.report._flow_assumptions import flow_sentences, has_history
from slopejax.report._words import capitalised, listed, method_name
from slopejax.runs._analysis import Analysis
from slopejax.runs._sweep import SweepResult
from slopejax.site._features import features_of_slope
from slopejax.site._slope import Slope, distributions_of_actions, units_of
from slopejax.site._soil import DRY, distributions_of
from slopejax.site._support import grips_by_friction, is_passive
from slopejax.stability._method import surfaces_for
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.design._to_code import CodeDesignResult
from slopejax.studies.fitting._fit import FitResult
from slopejax.studies.sensitivity._sensitivity import SensitivityResult
from slopejax.surfaces._surfaces import features_of_surfaces

_METHODS = {
    "bishop": "balances moments, and each slice's vertical forces, with no shear between slices",
    "ordinary": "balances moments, and leaves out the forces between slices",
    "janbu": "balances horizontal and vertical forces, with no shear between slices",
    "uplift-van": "balances each slice's vertical forces, the moments on each of two arcs, and the "
    "horizontal forces on a level bar between them. There is no shear between slices. On the vertical face "
    "between an arc and the bar, the effective force is horizontal and acts at a third of the height. The "
    "water's pressure there acts where it lies, and includes none from loads or from ru",
    "spencer": "balances forces and moments, with parallel forces between slices. λ is the tangent of "
    "their inclination",
    "morgenstern-price": "balances forces and moments. The shear between slices is λ f(x) times the "
    "normal force there",
    "critical-acceleration": "balances the forces and the moment on the whole mass, by correcting an "
    "estimate of the normal stress on the surface (Chen et al. 2025)",
    "upper-bound": "equates the work of the loads on a mechanism of rigid blocks to what it dissipates. "
    "The true F is no higher",
    "infinite-slope": "takes the least F of the planes that are parallel to the ground, with no forces "
    "between neighbouring columns",
    "finite-element": "find the mechanism themselves, in a soil that is perfectly plastic, with an "
    "associated flow rule",
}
_SURFACES = {
    "circular": "The critical surface is the circle of least F that a search found. Other shapes may "
    "have a lower F.",
    "noncircular": "The critical surface is the convex surface of least F that a search found.",
    "critical-slip-field": "The critical surface is traced through a field of greatest thrust, with a dry "
    "crack wherever that thrust would be tensile.",
    "arcs-and-bar-search": "The critical surface is that of least F that a search found among surfaces of "
    "two arcs and a bar, which may have no length. Other shapes were not checked, and may have a lower F.",
    "arcs-and-bar": "Only the given surface of two arcs and a bar was analysed. There was no search, so "
    "another may have a lower F.",
    "circle": "Only the given circle was analysed. There was no search, so another surface may have a "
    "lower F.",
    "polyline": "Only the given surface was analysed. There was no search, so another may have a lower F.",
}
_STRENGTH = {
    "shansep": "SHANSEP gives an undrained strength su = ratio × σ′v × OCR^exponent. Soil with no "
    "effective stress has only its least strength.",
    "undrained-table": "A table of undrained strength gives su = factor × table(σ′v). With an exponent, "
    "su = factor × table(OCR × σ′v) × OCR^(exponent − 1).",
    "shear-table": "A table of shear strength gives τ = factor × table(σ′n).",
    "past-stress": "Where a soil has a past stress, its yield stress is that plus the pre-overburden "
    "pressure.",
    "curved-envelope": "A curved envelope of strength is met at the normal stress on each slice's base, "
    "by iteration.",
    "above-water": "A soil's strength “above water” replaces its other one above its own water.",
    "bedding": "A base that lies within the tolerance of the bedding's dip has the bedding's strength.",
    "impenetrable": "No surface cuts an impenetrable soil.",
}
_WATER = {
    "seepage": "Pore pressure is that of steady seepage between the boundaries. The rest of the outline "
    "is sealed. Water stands on the ground up to a boundary's head, and presses on it.",
    "pressure-points": "Pore pressure is interpolated between the given points.",
    "drawdown": "The drawdown is too quick for a soil with an undrained envelope to drain. F comes from "
    "the three stages of Duncan, Wright and Wong (1990).",
}
_CHANGES_OF_HEAD = {
    "rise-share": "The water table rises by the rise times its share at each x.",
    "intrusion": "Over an aquifer's intrusion length, the head passes linearly from the aquifer's to that "
    "of the soil above. That length stops at the ground, or at that soil's water level.",
    "unconsolidated-fill": "Under a fill that has a degree of consolidation U, 1 − U times the fill's "
    "effective weight on that vertical adds to the pore pressure below the water. A soil for which no "
    "degree is given has consolidated.",
    "unconsolidated-load": "Under a load that has a degree of consolidation U, 1 − U times its vertical "
    "stress adds to the pore pressure below the water. In a soil for which no degree is given, the load "
    "adds to friction at once, and never to an undrained strength.",
}
_ACTIONS = {
    "load-spread": "A load with an angle of spread widens by that angle on both sides, with depth below its "
    "middle. Each slice carries the vertical stress that this gives at its base.",
    "line-load": "A line load is spread over at most 1 m (3.28 ft) of the ground.",
    "record": "The displacement is that of a rigid block (Newmark 1965), which slides downhill only and "
    "keeps its strength. The record is the acceleration of the whole mass, and F is that without it.",
    "tension-crack": "A vertical crack ends each surface at its crest, and any water in it pushes on the "
    "mass.",
    "footing": "The footing is a rigid, rough strip under a central, vertical pressure.",
    "settlement": "Its capacity is the pressure at the allowable settlement.",
    "model-factor": "F is multiplied by the model factor, which stands for the error of the method.",
}
_IN_FINITE_ELEMENTS = {
    "support": "In finite elements a support is a tie with the same limits, and the head of a nail or an "
    "anchor bears on 1 m of the face.",
    "least-depth": "In finite elements the soil above the least depth gets what cohesion it needs to "
    "stand, and that cohesion's share of the resistance is taken off F.",
}
_ESTIMATORS = {
    "monte-carlo": "Monte Carlo sampling",
    "importance": "importance sampling about the design points",
    "latin-hypercube": "Latin hypercube sampling",
    "sobol": "sampling with Sobol sequences",
    "subset": "subset simulation",
    "auto": "a sampler that the program chose",
    "form": "the first-order reliability method (FORM)",
    "sorm": "the second-order reliability method (SORM)",
    "fosm": "the first-order second-moment method (FOSM)",
    "li-lumb": "the method of Li and Lumb (1987), from means and covariances",
    "representative-surfaces": "a system of representative surfaces",
    "rosenblueth": "Rosenblueth's point estimates on representative surfaces",
}
_OF_ONE_SURFACE = "form", "sorm", "fosm", "li-lumb"


def _features(calculation: Calculation) -> set[str]:
    return {feature.name for slope in calculation.slopes for feature in features_of_slope(slope)}


def _sentences(texts: dict[str, str], features: set[str]) -> list[str]:
    return [text for feature, text in texts.items() if feature in features]


def _kinds_of_surfaces(calculation: Calculation) -> set[str]:
    """Return the searches and the given surfaces of the problems that a method of slices solved."""
    return {
        surfaces_for(problem.method, problem.surfaces)._feature
        for problem in calculation.problems
        if problem.method._kind.uses_slices
    }


def _of_the_method(calculation: Calculation, features: set[str]) -> Iterator[str]:
    units = units_of(calculation.slopes[0])
    is_long = any(problem._decision.long_slope for problem in calculation.problems)
    if "infinite" in features:
        yield (
            f"The slope has no ends. Levels, depths and scales of fluctuation are in {units.length} along "
            "its normal, with the ground at 0, and angles are in degrees."
        )
    else:
        yield (
            f"x and the elevation y are in {units.length}, and angles are in degrees. F is that of the "
            "section in plane strain, and nothing slides below the base."
        )
    if "footing" in features:
        yield "The factor of safety F is the bearing capacity over the footing's pressure."
    else:
        yield "The factor of safety F divides the soil's shear strength to bring the slope to its limit."
    names = [problem.method.name for problem in calculation.problems]
    names += [] if calculation.stability is None else [calculation.stability.method]
    for name in dict.fromkeys(names):
        if name in _METHODS:
            yield f"{capitalised(method_name(name))} {_METHODS[name]}."
    yield from _sentences(_SURFACES, _kinds_of_surfaces(calculation))
    surfaces = [problem.surfaces for problem in calculation.problems]
    limits = {feature.name for own in surfaces for feature in features_of_surfaces(own)}
    if limits & {"search-limit", "least-depth", "volume-limit"}:
        yield "Only surfaces within the limits of the stability analysis count, in F and in any Pf."
    is_checked = any(problem._check for problem in calculation.problems)
    if is_checked:
        yield (
            f"Finite elements check the slices. They {_METHODS['finite-element']}. For their Pf they solve "
            "the failures that lie nearest F = 1, and the ratio of the two F there shifts the Pf of the "
            "slices. Any verdict rests on their Pf."
        )
    if is_checked or "finite-element" in names:
        yield from _sentences(_IN_FINITE_ELEMENTS, features | limits)
    if is_long:
        yield (
            "For Pf the slope has a length. Its slides are cylinders with plane ends (Vanmarcke 1977), "
            "and Pf is that of a slide anywhere along it."
        )


def _of_strength(calculation: Calculation, features: set[str]) -> Iterator[str]:
    soils = [soil for slope in calculation.slopes for soil in slope.soils]
    if any(soil.strength is None for soil in soils):
        has_others = any(soil.strength is not None for soil in soils)
        subject = "A soil with a cohesion and a friction angle" if has_others else "The soil"
        yield f"{subject} has the Mohr–Coulomb strength τ = c + σ′ tan φ."
    yield from _sentences(_STRENGTH, features)
    for suction in filter(None, (soil.suction for soil in soils)):
        factor = "Se tan φ" if suction.effective_saturation else "the tangent of its angle"
        yield f"Above the water, suction adds its value times {factor} to the strength."
    if features & {"shear-table", "undrained-table"}:
        yield "A table is straight between its points, and its last segment continues beyond them."
    if not features & {"shansep", "undrained-table"}:
        return
    if "unconsolidated-load" in features:
        yield (
            "In an undrained strength, σ′v is that of the soil and the water, and of the part of a load "
            "under which the soil has consolidated."
        )
    else:
        yield "In an undrained strength, σ′v is that of the soil and the water. Loads add nothing to it."
    if "stage" in features:
        yield (
            "OCR and the pre-overburden pressure describe the first stage in which a soil is present. Its "
            "yield stress is the one that they give, or the greatest σ′v since then if that is more."
        )


def _of_stages(slope: Slope) -> Iterator[str]:
    if slope.stages:
        yield "The earlier stages only leave their stresses in the soil. Their stability was not analysed."
    if any(stage.loads for stage in slope.stages):
        yield "Every soil had consolidated under a stage's load, unless that load gives it a degree."


def _of_uplift(calculation: Calculation) -> Iterator[str]:
    """Yield the sentences about the factor against uplift, its rule and its probability."""
    found = {} if calculation.stability is None else calculation.stability.details.get("uplift", {})
    slopes = [slope for slope in calculation.slopes if slope.uplift is not None]
    if found or slopes:
        yield (
            "The factor against uplift is the total vertical stress at the top of an aquifer over the pore "
            "pressure there, without loads or ru. It counts where the head is above the ground and any "
            "water on it."
        )
    for slope in slopes:
        assert slope.uplift is not None
        limit = slope.uplift.limit
        thickest = slope.uplift.thickest_cover
        unless = (
            f", unless it is over {thickest:g} {units_of(slope).length} thick" if thickest else ""
        )
        yield (
            f"Where that factor is below {limit:g}, the soil above the aquifer has no strength{unless}. Its "
            f"strength returns linearly up to a factor of {limit + 0.02:g}."
        )
        if any(is_random(distributions_of(soil)["unit_weight"]) for soil in slope.soils):
            yield (
                "In a sample, that rule scales the weight of the whole cover as the overburden of the "
                "slice's base is scaled."
            )
    if found and not slopes:
        yield "A lifted cover loses only the strength that depends on its effective stress."
    if "probability" in found:
        yield (
            "The probability of uplift is that of a factor below 1 on any vertical. It has its own subset "
            "simulation if the water or a unit weight is random, and it is not added to Pf."
        )
        if any(problem._decision.observations for problem in calculation.problems):
            yield "The probability of uplift is not updated by the past states."


def _of_water(slope: Slope) -> Iterator[str]:
    """Yield the sentences about a slope's water table and piezometric lines."""
    water = slope.water
    if water is not None and water.table is not None and slope.infinite is None:
        if water.points is not None:
            yield "The water table bounds the saturated soil, and does not give the pore pressure."
        elif water.reference_lines:
            yield (
                "On each vertical the total head is linear between the water table and the reference lines, "
                "and constant below the lowest. Pore pressure is the unit weight of water times the depth "
                "below that head."
            )
        else:
            yield "Pore pressure is the unit weight of water times the depth below the water table."
        yield "Wherever that table is above the ground, water stands there and presses on it."
    if any(soil.piezometric_line not in (None, DRY) for soil in slope.soils):
        yield "A soil that has a piezometric line takes its pore pressure from the depth below that line."
    if water is not None and any(soil.piezometric_line == DRY for soil in slope.soils):
        yield "A soil whose piezometric line is “none” takes no pore pressure from the water."
    if water is not None and is_random(water.rise):
        if water.reference_lines:
            yield "In every sample, heads are interpolated between the depths that the mean rise gives."
        if any(soil.consolidation is not None for soil in slope.soils):
            yield "In every sample, a fill's excess pressure reaches what is wet at the mean rise."
    if water is not None and water.inclination_correction:
        yield "The head under a line of water is multiplied by the squared cosine of the line's slope."


def _of_pore_pressure(calculation: Calculation, features: set[str]) -> Iterator[str]:
    sentences = _sentences(_WATER, features - ({"seepage"} if "transient" in features else set()))
    sentences += [sentence for slope in calculation.slopes for sentence in flow_sentences(slope)]
    sentences += [sentence for slope in calculation.slopes for sentence in _of_water(slope)]
    yield from sentences
    yield from _sentences(_CHANGES_OF_HEAD, features)
    if "ru" in features and sentences:
        yield "A soil's ru times the overburden adds to its pore pressure."
    elif "ru" in features:
        yield "Pore pressure is a soil's ru times the overburden."
    elif not sentences:
        yield "There is no pore pressure."


def _of_actions(slope: Slope) -> Iterator[str]:
    """Yield the sentences about a slope's earthquake and supports."""
    if slope.seismic is not None and slope.seismic.record is None:
        yield (
            "The earthquake is pseudo-static: kh times the soil's weight acts the way that the mass "
            "slides, and kv times it acts upward."
        )
    for support in slope.supports:
        limits = [] if support.capacity is None else ["its capacity"]
        if support.kind == "pile":
            yield "A pile pushes level where the surface crosses it."
            if support.diameter is not None:
                limits.append(
                    "the force of the soil that flows between piles (Ito and Matsui 1975)"
                )
        else:
            yield (
                f"Each {support.kind} pulls along its line where the surface crosses it, unless sliding "
                "would shorten it. It has no strength in shear or in bending."
            )
            if support.bond is not None or support.bond_by_soil or grips_by_friction(support):
                limits.append("the grip behind the surface (“pull-out”)")
                if support.kind != "anchor":
                    limits.append("its plate plus the grip in front of the surface (“head”)")
        least = "the least of " if len(limits) > 1 else ""
        yield f"A {support.kind}'s force is {least}{listed(limits)}.".replace(
            "A anchor", "An anchor"
        )
        if grips_by_friction(support):
            yield "A grip by friction is σ′v tan δ on the element's perimeter."
        if is_passive(support):
            yield "A passive force is divided by the spacing, and by F as the soil's strength is."
        else:
            yield "An active force is divided by the spacing, and not by F."


def _of_random_values(calculation: Calculation, features: set[str]) -> Iterator[str]:
    soils = [soil for slope in calculation.slopes for soil in slope.soils]
    properties = [value for soil in soils for value in distributions_of(soil).values()]
    actions = {
        key
        for slope in calculation.slopes
        for key, value in distributions_of_actions(slope).items()
        if is_random(value)
    }
    without = ", without regard to the measurements" if "measurement" in features else ""
    yield f"The F at mean values has every random value at its mean{without}."
    if sum(map(is_random, properties)) + len(actions) > 1:
        places = ["under Soils"] * any(soil.correlation for soil in soils)
        places += ["between soils"] * ("soil-correlation" in features)
        exception = f", but for the correlations {listed(places)}" if places else ""
        yield f"The random values are independent of each other{exception}."
    if "soil-correlation" in features:
        yield "A correlation between soils is that of the normal variables that underlie two single values."
    spaces = {
        soil.correlation_space for soil in soils if soil.correlation or soil.spatial is not None
    }
    if "normal" in spaces:
        yield (
            "In the space “normal”, any correlation between places or between properties is that of the "
            "underlying normal variables."
        )
    if any(is_random(value) and value.spatial is None for value in properties):
        yield "A property that is one variable has the same value throughout its soil."
    if any(value.spatial is not None for value in properties):
        yield "A property that is a field varies from place to place, by a Karhunen–Loève expansion."
    if any(key.startswith("support.") for key in actions):
        yield "All the lines of one support share each of its random values."
    if "measurement" in features:
        yield "For Pf, the fields are conditioned on the measurements."


def _failure(calculation: Calculation, features: set[str], estimator: str) -> str:
    """Return what must fail for Pf to count it, and how."""
    kinds = _kinds_of_surfaces(calculation)
    if any(slope.seismic and slope.seismic.displacement_limit for slope in calculation.slopes):
        event = "the displacement exceeds its limit"
    else:
        event = "F is below 1" + " at any time" * any(has_history(s) for s in calculation.slopes)
    if kinds and kinds <= {"circle", "polyline", "arcs-and-bar"}:
        return f"{event} on the given surface"
    if estimator in _OF_ONE_SURFACE:
        return f"{event} on the one least reliable mechanism; that of any failure is higher"
    if estimator in ("representative-surfaces", "rosenblueth"):
        return f"{event} on any of those surfaces"
    if not kinds or "footing" in features:
        return event
    shapes = "circle" if kinds == {"circular"} else "surface"
    return f"{event} on any {shapes} that the search allows, of which a set is sampled"


def estimator_name(name: str) -> str:
    """Return the name of an estimator of Pf in words."""
    return _ESTIMATORS.get(name, name)


def estimators_of(calculation: Calculation) -> list[str]:
    """Return the names of the estimators that gave Pf. There is none if nothing is random."""
    problem = calculation.problem
    if isinstance(calculation.result, FragilityResult):
        name = "auto" if problem is None else problem.reliability_method or "auto"
        may_choose = problem is not None and problem._decision.long_slope is not None
        return ["importance" if name == "auto" and not may_choose else name]
    if calculation.reliability is not None:
        results = getattr(calculation.reliability, "results", [calculation.reliability])
        return [result.method for result in results]
    return list(filter(None, (variant.reliability_method for variant in calculation.problems)))


def _of_reliability(calculation: Calculation, features: set[str]) -> Iterator[str]:
    is_curve = isinstance(calculation.result, FragilityResult)
    names = estimators_of(calculation)
    if not names:
        if calculation.problem is not None and any(slope.is_random for slope in calculation.slopes):
            yield "Nothing was sampled. The F at mean values has every random value at its mean."
        return
    yield from _of_random_values(calculation, features)
    for name in names:
        yield (
            f"Pf comes from {estimator_name(name)}. It is the probability that "
            f"{_failure(calculation, features, name)}. The reliability index is β = −Φ⁻¹(Pf)."
        )
    if is_curve or getattr(calculation.reliability, "pf_interval", None):
        yield "Pf's 95% interval covers the errors of the calculation, and not those of its inputs."
    sampled = calculation.reliability
    if isinstance(sampled, SamplingResult) and sampled.sliding_volume is not None:
        yield (
            f"A failure's sliding {'depth is that of' if 'infinite' in features else 'volume is that above'} "
            "its surface of least F. The risk is Pf times their "
            "mean."
        )


def _of_studies(calculation: Calculation) -> Iterator[str]:
    result = calculation.result
    if (problem := calculation.problem) is not None:
        if problem._decision.scenarios:
            yield "Just one scenario is true, and Pf is the sum of theirs, weighted by their probabilities."
        if problem._decision.observations:
            yield (
                "Pf is conditional on what was observed in the past states. The soil is the same now as it "
                "was then, and so is every other random value that a state does not change or draw anew."
            )
    if isinstance(result, FragilityResult):
        yield "Each level has its own surfaces, and all are sampled with the same random numbers."
        if result.thresholds:
            yield (
                "A threshold is the level at which the slope has failed by that time with the given Pf. A "
                "failure after that time, as the water goes deeper, does not count in it."
            )
        if result.yearly_pf is not None:
            yield (
                "The yearly Pf is the curve's mean over the distribution of a year's highest level. Years "
                "are independent, and only the level varies between them: the soil stays as it is. So Pf "
                "over several years is less than their number times the yearly Pf."
            )
            yield (
                "Beyond the levels that were analysed, β is continued in a straight line, and so is any "
                "table of return periods, in their logarithm. The interval allows for the first, and a "
                "warning says if 5% of the yearly Pf lies there. Only sliding counts as failure, and not "
                "overtopping, erosion or piping."
            )
    if calculation.code is not None:
        yield (
            "Only the check against the design code has partial factors, and its own part of this report "
            "states how they are applied. F and any Pf have none."
        )
    elif isinstance(result, SweepResult) and any(run.design_code for run in calculation.problems):
        yield (
            "Only the overdesign factor has the design code's partial factors, and it must be at least 1. "
            "The report of a single run lists those factors."
        )
    elif problem is not None and problem.design_code is not None:
        yield "The design code was not checked in this calculation, and no partial factor was applied."
    if calculation.mechanisms:
        yield "A mechanism is all the slides within some limits on size or place, and has its own search."
    if isinstance(result, Analysis) and result._model_factor_importance() is not None:
        yield "The model factor's importance is its share of the variance that leads to failure."
    if isinstance(result, SweepResult):
        yield "Each row of the sweep is a whole run, with its own surfaces."
    if isinstance(calculation.design, CodeDesignResult):
        yield "The design was sized to the code, and the results are those of that size."
    elif calculation.design is not None:
        yield "FORM steered the design, and sampling checked it. The results are those of that check."
    studies = result.studies if isinstance(result, Analysis) else (result,)
    if any(isinstance(study, SensitivityResult) for study in studies):
        yield (
            "MRSI is the change in β when a property's mean rises by one standard deviation, and SDRSI is "
            "that when its standard deviation does, each for a unit of the section's size."
        )


def _of_fit(result: FitResult) -> Iterator[str]:
    trend = "linear in depth" if "gradient" in result.estimates else "constant"
    yield f"The readings are taken as one {result.distribution} random field, whose mean is {trend}."
    yield "The part of their scatter that is not correlated is an error, and no part of the field."
    yield (
        "The estimates maximise the restricted likelihood. Their 95% intervals come from its spread, under "
        "every correlation model that is plausible."
    )
    if len(result.comparison) > 1:
        yield "The fits are compared by Akaike's criterion (AIC), of which less is better."


def method_and_assumptions(calculation: Calculation) -> list[Block]:
    """Return the list of a calculation's method and assumptions, or nothing if there is none to state."""
    sentences: list[str] = []
    if isinstance(calculation.result, FitResult):
        sentences += _of_fit(calculation.result)
    if calculation.slopes:
        features = _features(calculation)
        sentences += _of_the_method(calculation, features)
        sentences += _of_strength(calculation, features)
        sentences += [sentence for slope in calculation.slopes for sentence in _of_stages(slope)]
        sentences += _of_pore_pressure(calculation, features)
        sentences += _of_uplift(calculation)
        sentences += [sentence for slope in calculation.slopes for sentence in _of_actions(slope)]
        sentences += _sentences(_ACTIONS, features)
        sentences += _of_reliability(calculation, features)
        kinds = {
            frozenset(feature.name for feature in features_of_slope(slope))
            for slope in calculation.slopes
        }
        if len(kinds) > 1:
            sentences.append(
                "Each statement holds in those scenarios or runs that have what it speaks of."
            )
    sentences += _of_studies(calculation)
    return [Text(list(dict.fromkeys(sentences)), "list")] if sentences else []
