"""Check a problem, and report all that can be known about it without a search or any sampling."""

from dataclasses import dataclass

from slopejax._errors import under_key
from slopejax._result import Json, Result
from slopejax.execution._compile import as_setup
from slopejax.files.problem._problem import (
    Problem,
    features_of_problem,
    scenario_problems,
)
from slopejax.runs._analysis import resolution_rows
from slopejax.site._build import SiteSetup, build_site
from slopejax.site._site import Site
from slopejax.site._slope import soil_name, span_of, units_of
from slopejax.stability._analysis import refuse_site, search_at_mean
from slopejax.surfaces._limits import Search, reach_of


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inspection(Result):
    """The result of `inspect_problem`: the `problem`, and the `settings` of its resolution."""

    problem: Problem
    settings: Json

    def _entries(self) -> Json:
        return {
            "resolution": self.settings,
            "input": self.problem.to_dict(),
            "understood": self.problem.understood,
        }

    def summary(self) -> list[tuple[str, str]]:
        if (terrain := self.problem.terrain) is not None:
            names = (stratum.soil.name or f"soil {k}" for k, stratum in enumerate(terrain.soils, 1))
            return [
                ("Terrain", repr(terrain.ground)),
                ("Soils", ", ".join(names)),
                ("Stability method", self.problem.method.name),
                (
                    "Reliability method",
                    self.problem.reliability_method or "none: nothing is random",
                ),
                *self.problem.understood.items(),
            ]
        slope = self.problem.slope
        left, right = span_of(slope)
        levels = [y for _, y in slope.ground]
        extent = f"{right - left:.6g} wide, {max(levels) - min(levels):.6g} of relief"
        if slope.infinite is not None:
            extent = f"infinite, at {slope.infinite.angle:g}°, {slope.infinite.thickness:g} thick"
        flow = []
        if slope.transient is not None:
            times = slope.transient.times
            flow = [("Flow", f"transient, until {times[-1]:g} h" if times else "steady")]
        return [
            ("Section", f"{extent} ({units_of(slope).length})"),
            *flow,
            ("Soils", ", ".join(soil_name(slope, k) for k in range(len(slope.soils)))),
            ("Stability method", self.problem.method.name),
            ("Reliability method", self.problem.reliability_method or "none: nothing is random"),
            *([("Design code", code._title)] if (code := self.problem.design_code) else []),
            *self.problem._decision.summary(),
            *resolution_rows(self.settings),
            *self.problem.understood.items(),
        ]


def require_runnable(problem: Problem) -> None:
    """Raise an InputError for any feature of the problem that its reliability method does not take.

    The features that the stability method does not take were refused on loading. This check waits
    until a run or a check is asked for, since a fragility curve and a design use no reliability
    method.
    """
    if problem.reliability_method is not None and not problem._decision.scenarios:
        problem._estimator.capabilities.require(features_of_problem(problem))


@as_setup
def refuse_unmodelled_parts(problem: Problem) -> tuple[Site, SiteSetup]:
    """Build and return the problem's site, raising what a run would for any part that its methods refuse."""
    require_runnable(problem)
    site, setup = build_site(problem.slope, problem.resolution)
    refuse_site(problem.method, site, setup)
    if problem._decision.long_slope is not None:
        from slopejax.stability.long._cylinders import refuse_measurements_along

        refuse_measurements_along(site)
    if problem.reliability_method == "rosenblueth":
        from slopejax.studies.systems._rosenblueth import corners_of

        corners_of(site, problem.surfaces)
    return site, setup


@as_setup
def inspect_problem(problem: Problem) -> Inspection:
    """Build the site and its fields, and analyse any given surface, without searching or sampling."""
    if problem.terrain is not None:
        from slopejax.runs._terrain import inspect_terrain

        remarks = (*problem.warnings, *inspect_terrain(problem).warnings)
        return Inspection(problem=problem, settings={}, warnings=remarks)
    for k, scenario in enumerate(scenario_problems(problem)):
        with under_key(f"scenario.{k}"):
            refuse_unmodelled_parts(scenario)
    site, setup = refuse_unmodelled_parts(problem)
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
