"""Add the mechanisms, the check against a design code and the probability of uplift to an analysis.

They cost further searches or samples, so they are added only to an answer that the user sees, and not to each
scenario or each trial of a design.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from slopejax._errors import under_key
from slopejax._result import Caution
from slopejax.files.problem._problem import Problem
from slopejax.runs._analysis import Analysis
from slopejax.site._slope import Slope
from slopejax.stability._analysis import factor_of_safety
from slopejax.stability._method import StabilityResult
from slopejax.studies._uplift import with_uplift_probability
from slopejax.studies.codes._check import DesignCodeResult, code_check
from slopejax.studies.design._to_code import CodeDesignResult
from slopejax.studies.mechanisms._mechanisms import find_mechanisms, mechanism_warnings

_NOISE = 0.995
"""Two searches of the same surfaces give F within about this ratio."""


def at_mean_values(problem: Problem, slope: Slope | None = None) -> StabilityResult:
    """Return the least F of the problem's slope, or of another in its place, at mean values."""
    return factor_of_safety(
        slope or problem.slope, problem.method, problem.surfaces, resolution=problem.resolution
    )


def checked_against_code(
    problem: Problem, versions: Sequence[Problem], at_mean: StabilityResult | None = None
) -> DesignCodeResult | None:
    """Return the check of a problem against its design code, or None if it has none.

    `versions` has the problem as it is in each scenario, if there are any. The worst of them governs,
    however unlikely it is. Without scenarios, `at_mean` may give the analysis at mean values.
    """
    if problem.design_code is None:
        return None
    if not versions:
        analyse = partial(at_mean_values, problem)
        at_mean = at_mean or analyse()
        return code_check(problem.design_code, at_mean, analyse, problem.resolution)
    checks = []
    for number, name in enumerate(problem._decision.probabilities):
        with under_key(f"scenario.{number}"):
            if (check := checked_against_code(versions[number], ())) is not None:
                checks.append(replace(check, scenario=name))
    worst = min(checks, key=lambda check: check.overdesign_factor)
    is_in_doubt = worst.verdict == "met" and any(check.verdict != "met" for check in checks)
    convention = "Every scenario is checked, and the worst governs, however unlikely it is."
    return replace(
        worst,
        verdict="undecided" if is_in_doubt else worst.verdict,
        conventions=(*worst.conventions, convention),
    )


def _warned(analysis: Analysis, warnings: Iterable[str]) -> Analysis:
    return replace(analysis, warnings=tuple(dict.fromkeys([*analysis.warnings, *warnings])))


def _lower_factors(analysis: Analysis) -> Iterator[tuple[float, str]]:
    """Yield each ratio by which the run found that F may be lower, with the words for what found it.

    Finite elements overrule free shapes, as they do in the verdict on Pf.
    """
    factor = analysis.stability.factor_of_safety
    for mechanism in analysis.mechanisms:
        if mechanism.factor_of_safety is not None and factor > 0:
            yield mechanism.factor_of_safety / factor, f"the search of mechanism {mechanism.name}"
    sampled = analysis._of_the_section
    finer = sampled._correction.check if sampled is not None else None
    if analysis.finite_element_check is not None:
        yield analysis.finite_element_check.ratio_at_mean, "finite elements"
    elif finer is not None and finer.free_shapes is not None:
        yield 1 + finer.free_shapes.factor_change, "free shapes"


def _with_doubts(check: DesignCodeResult, analysis: Analysis) -> DesignCodeResult:
    """Return the check as undecided, if it is met by less than the run's other findings would take."""
    ratio, source = min(_lower_factors(analysis), default=(1.0, ""))
    if check.verdict != "met" or (lower := ratio * check.overdesign_factor) >= 1 or ratio > _NOISE:
        return check
    text = (
        f"By {source}, F is {1 - ratio:.1%} lower than by the search that the design code was checked "
        f"with. That would leave an overdesign factor of about {lower:.3f}. Check the code with search = "
        "'noncircular' and 'spencer', with the method finite-element, or within that mechanism's limits."
    )
    warning = Caution("code-in-doubt", text, key="design_code", overdesign_factor=lower)
    return replace(check, verdict="undecided", warnings=(warning, *check.warnings))


def with_code_check(analysis: Analysis, versions: Sequence[Problem]) -> Analysis:
    """Return the analysis with its check against any design code. `versions` are any scenarios."""
    check = analysis.design_code or checked_against_code(
        analysis.problem, versions, analysis.stability
    )
    if check is None:
        return analysis
    check = _with_doubts(check, analysis)
    studies = tuple(
        replace(study, check=check) if isinstance(study, CodeDesignResult) else study
        for study in analysis.studies
    )
    return _warned(replace(analysis, design_code=check, studies=studies), check.warnings)


def _with_pf_through_time(analysis: Analysis) -> Analysis:
    """Return the analysis with Pf in the rows of its history, if it has one."""
    if "history" not in (details := analysis.stability.details):
        return analysis
    # Most slopes have no history, and should not wait for this import.
    from slopejax.stability.transient._timing import with_pf_through_time

    details = with_pf_through_time(details, analysis._of_the_section)
    return replace(analysis, stability=replace(analysis.stability, details=details))


def completed(analysis: Analysis, versions: Sequence[Problem]) -> Analysis:
    """Return the analysis with its mechanisms, any check against a code and any probability of uplift.

    `versions` has the problem as it is in each scenario, if there are any.
    """
    if analysis.status == "interrupted":
        return analysis
    start = time.perf_counter()
    parts = analysis.stability, analysis._of_the_section
    try:
        mechanisms = find_mechanisms(*parts)
        analysis = replace(analysis, mechanisms=mechanisms)
        analysis = _warned(analysis, mechanism_warnings(mechanisms, *parts))
        analysis = with_code_check(analysis, versions)
        if analysis.reliability is not None:
            seed = (analysis.problem._options | analysis._options).get("seed", 0)
            analysis = replace(
                analysis, stability=with_uplift_probability(analysis.stability, seed)
            )
            analysis = _with_pf_through_time(analysis)
    except KeyboardInterrupt:
        text = "Interrupted while analysing the mechanisms, the design code or uplift. Pf is not affected."
        warnings = Caution("interrupted", text), *analysis.warnings
        return replace(analysis, status="interrupted", warnings=warnings)
    return replace(analysis, seconds=analysis.seconds + time.perf_counter() - start)
