"""Everything that can be said about a problem without analysing it."""

from dataclasses import dataclass

from slopejax._result import Json, Result
from slopejax.execution._compile import as_setup
from slopejax.files.problem._problem import Problem, decision_of
from slopejax.runs._analysis import resolution_rows
from slopejax.site._build import build_site
from slopejax.site._slope import soil_name, span_of, units_of
from slopejax.stability._analysis import search_at_mean
from slopejax.surfaces._limits import Search, reach_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inspection(Result):
    problem: Problem
    settings: Json

    def _entries(self) -> Json:
        return {
            "resolution": self.settings,
            "input": self.problem.to_dict(),
            "understood": self.problem.understood,
        }

    def summary(self) -> list[tuple[str, str]]:
        slope = self.problem.slope
        (left, right), levels = span_of(slope), [y for _, y in slope.ground]
        extent = f"{right - left:.6g} wide, {max(levels) - min(levels):.6g} of relief"
        return [
            ("Section", f"{extent} ({units_of(slope).length})"),
            ("Soils", ", ".join(soil_name(slope, k) for k in range(len(slope.soils)))),
            ("Stability method", self.problem.method.name),
            ("Reliability method", self.problem.reliability_method or "none: nothing is random"),
            *decision_of(self.problem).summary(),
            *resolution_rows(self.settings),
            *self.problem.understood.items(),
        ]


@as_setup
def inspect_problem(problem: Problem) -> Inspection:
    """Build the site and its fields, and analyse a given surface; no search and no sampling."""
    site, setup = build_site(problem.slope, problem.resolution)
    warnings = setup.warnings
    if isinstance(problem.surfaces, Search):
        reach_of(problem.surfaces, site.section, setup)
    elif problem.surfaces is not None:
        warnings = search_at_mean(
            problem.method, site.at_mean(), setup, problem.surfaces
        ).result.warnings
    return Inspection(
        problem=problem, settings=setup.settings, warnings=(*problem.warnings, *warnings)
    )
