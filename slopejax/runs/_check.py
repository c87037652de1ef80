"""Everything that can be said about a problem without analysing it."""

from dataclasses import dataclass
from typing import Any

from slopejax._result import Result
from slopejax.execution._compile import as_setup
from slopejax.files._problem import Problem
from slopejax.runs._run import resolution_rows
from slopejax.site._build import build_site
from slopejax.surfaces._limits import Search


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inspection(Result):
    problem: Problem
    settings: dict[str, Any]

    def _entries(self) -> dict[str, Any]:
        return {
            "resolution": self.settings,
            "input": self.problem.to_dict(),
            "understood": self.problem.understood,
        }

    def summary(self) -> list[tuple[str, str]]:
        slope = self.problem.slope
        (left, right), levels = slope._span, [y for _, y in slope.ground]
        extent = f"{right - left:.6g} wide, {max(levels) - min(levels):.6g} of relief"
        return [
            ("Section", f"{extent} ({slope._units.length})"),
            ("Soils", ", ".join(slope._soil_name(k) for k in range(len(slope.soils)))),
            ("Stability method", self.problem.method.name),
            ("Reliability method", self.problem.reliability_method or "none: nothing is random"),
            *resolution_rows(self.settings),
            *self.problem.understood.items(),
        ]


@as_setup
def inspect_problem(problem: Problem) -> Inspection:
    """Build the site and its fields, and analyse a given surface; no search and no sampling."""
    site, survey = build_site(problem.slope, problem.resolution)
    warnings = survey.warnings
    if isinstance(problem.surfaces, Search):
        problem.surfaces._reach(site.section, survey)
    elif problem.surfaces is not None:
        warnings = problem.method._analyse(site.at_mean(), survey, problem.surfaces).warnings
    return Inspection(
        problem=problem, settings=survey.settings, warnings=(*problem.warnings, *warnings)
    )
