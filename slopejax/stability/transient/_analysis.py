"""Find F through time at mean values, and build the limit state of failing at any time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from slopejax._arrays import Array, join
from slopejax._errors import AnalysisError
from slopejax._progress import Stage, recording
from slopejax._result import Caution, Json
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site.flow._schedule import Forcing
from slopejax.site.flow._solution import Solution
from slopejax.stability import _limit_equilibrium
from slopejax.stability._method import FiniteElement, Origin, StabilityMethod, StabilityResult
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._simplified import Bishop
from slopejax.stability.transient._building import Sources, flow_limit_state
from slopejax.stability.transient._timing import first_crossing
from slopejax.surfaces._surfaces import Surfaces, is_free_form

Analyse = Callable[[Any, Site, SiteSetup, Surfaces | None], MeanAnalysis]

_SEARCHED = 8
"""The surfaces are searched at this many times spread over the history, at as many of those to report, and
at the critical one. At the others F is the least on the surfaces that those searches found."""
_SEARCHED_FREELY = 3
"""The same number for free shapes and finite elements, each of whose searches takes far longer."""
_NOTABLE_CHANGE = 0.02
"""If the coarser flow changes F by this share, even the finer one may be in error by 1%."""
_NOTABLE_LOSS = 1e-3
"""An error of this share in the balance of water gets a warning."""
_STILL_FALLING = 1e-4
"""F counts as still falling at the end if it fell by this share since the time before."""


def _spread(indices: Array, count: int) -> list[int]:
    """Return up to `count` of some indices, evenly spread and with the last."""
    return [
        int(indices[k])
        for k in np.unique(np.linspace(len(indices) - 1, 0, count).round().astype(int))
    ]


@dataclass(frozen=True, eq=False)
class _Times:
    """A method on the water of each time of a `solution`, which is frozen there."""

    analyse: Analyse
    method: StabilityMethod
    site: Site
    setup: SiteSetup
    surfaces: Surfaces | None
    solution: Solution

    def state(self, index: int) -> tuple[Site, SiteSetup]:
        """Return the site and the set-up that have the water of one time, and no flow."""
        water = self.solution.frozen_at(index)
        site = self.setup.with_water(self.site, water)
        random_site = self.setup.random_site
        random_site = random_site and replace(
            random_site, section=site.section, of_the_flow=site.of_the_flow
        )
        return site, replace(self.setup, flow=None, random_site=random_site)

    def searched(self, index: int) -> MeanAnalysis:
        with recording(None):
            return self.analyse(self.method, *self.state(index), self.surfaces)

    def on_surfaces_of(self, analyses: list[MeanAnalysis], index: int) -> float:
        """Return the least F at one time on the critical surfaces of some analyses by slices."""
        paths = join([_limit_equilibrium.critical_path(analysis) for analysis in analyses])
        method: Any = analyses[0].method  # type: ignore[attr-defined]
        factors = SliceObjective(method, *self.state(index)).scores(paths)[0]
        return float(np.nanmin(factors, initial=np.inf))

    def followed(self, reported: Array, count: int) -> tuple[Array, dict[int, MeanAnalysis]]:
        """Return F at every time, and the analyses of the times that were searched."""
        every = np.arange(len(self.solution.times))
        chosen = sorted({*_spread(every, count), *_spread(reported, count)})
        chosen = chosen if self.method._kind.uses_slices else every.tolist()
        analyses: dict[int, MeanAnalysis] = {}
        with Stage("Searching at each time", len(chosen)) as stage:
            for index in chosen:
                analyses[index] = self.searched(index)
                stage.advance()
            while True:
                found = list(analyses.values())
                factors = np.array(
                    [
                        analyses[k].result.factor_of_safety
                        if k in analyses
                        else self.on_surfaces_of(found, k)
                        for k in map(int, every)
                    ]
                )
                if (least := int(factors.argmin())) in analyses:
                    return factors, analyses
                analyses[least] = self.searched(least)


def _by_finite_elements(
    times: _Times, reported: Array
) -> tuple[Array, dict[int, MeanAnalysis], _Times, dict[int, MeanAnalysis]]:
    """Return F at every time and the analyses by finite elements; and the same by the slices beside them.

    Finite elements solve a few times, among them the critical one. Between those, F follows the slices.
    """
    by_slices = replace(
        times, analyse=_limit_equilibrium.analyse, method=Bishop(), surfaces=times.surfaces
    )
    of_slices, slice_analyses = by_slices.followed(reported, _SEARCHED)
    solve = cache(times.searched)
    chosen = {int(of_slices.argmin()), *_spread(np.union1d(0, reported), _SEARCHED_FREELY)}
    with Stage("Solving by finite elements at several times", len(chosen)) as stage:
        while True:
            known = sorted(chosen)
            ratios = [solve(k).result.factor_of_safety / of_slices[k] for k in known]
            stage.reach(len(known), len(known))
            factors = of_slices * np.interp(
                times.solution.times, times.solution.times[known], ratios
            )
            if (least := int(factors.argmin())) in chosen:
                return factors, {k: solve(k) for k in known}, by_slices, slice_analyses
            chosen.add(least)


def _change_if_coarser(
    times: _Times, analyses: dict[int, MeanAnalysis], coarser: Solution
) -> float:
    """Return the share by which the least F changes on the flow that is sampled."""
    least = min(analysis.result.factor_of_safety for analysis in analyses.values())
    on_coarser = replace(times, solution=coarser)
    found = list(analyses.values())
    factors = [
        on_coarser.on_surfaces_of(found, k)
        if times.method._kind.uses_slices
        else on_coarser.searched(k).result.factor_of_safety
        for k in range(len(coarser.times))
    ]
    return min(factors) / least - 1 if 0 < least < np.inf else 0.0


def _history(solution: Solution, factors: Array) -> Json:
    """Return the JSON keys of F through time."""
    inputs = solution.inputs
    assert inputs.transient is not None
    hours = solution.times
    # Each row has the rain that led up to its time.
    before = np.append(-1, hours[1:] * (1 - 1e-9))
    rain = Forcing(inputs.transient, inputs.hydrographs, inputs.rain_depth).rain_from(before)
    rows = [
        {
            "time": float(hour),
            "factor_of_safety": float(factors[k]),
            **({"rain": float(rain[k])} if inputs.transient._has_rain else {}),
            "is_reported": bool(hour in inputs.transient.times),
        }
        for k, hour in enumerate(hours)
    ]
    first = float(first_crossing(hours, factors[None] - 1)[0])
    return {
        "history": rows,
        "critical_time": float(hours[factors.argmin()]),
        "time_of_failure": first if np.isfinite(first) else None,
    }


def _warnings(solution: Solution, factors: Array, details: Json) -> Iterator[str]:
    """Warn of a history that ends too soon, and of a flow that is not accurate."""
    if (
        len(factors) > 1
        and factors.argmin() == len(factors) - 1
        and factors[-1] < factors[-2] * (1 - _STILL_FALLING)
    ):
        text = (
            f"F is still falling at {solution.times[-1]:g} h, where the analysis ends. F and Pf hold up "
            "to then; add a later time to follow the water further."
        )
        yield Caution("still-falling", text, key="transient.times", time=solution.times[-1])
    if abs(change := details["flow"]["factor_change"]) > _NOTABLE_CHANGE:
        text = (
            f"A coarser mesh and longer steps change F by {change:+.1%}, so it may still be in error by "
            "about half of that. Raise resolution.refinement."
        )
        yield Caution("coarse-flow", text, key="resolution.refinement", factor_change=change)
    if (error := details["water_balance"]["error"]) > _NOTABLE_LOSS:
        text = (
            f"The flow loses {error:.2%} of the water that it moves. Raise resolution.refinement."
        )
        yield Caution("water-not-conserved", text, key="resolution.refinement", error=error)


@dataclass(frozen=True, eq=False)
class _FlowAnalysis:
    """A finished analysis at mean values. It implements `MeanAnalysis`."""

    result: StabilityResult
    sources: Sources

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> SiteLimitState:
        return flow_limit_state(self.sources, site, setup)


def analyse_in_time(
    analyse: Analyse,
    method: StabilityMethod,
    site: Site,
    setup: SiteSetup,
    surfaces: Surfaces | None,
) -> MeanAnalysis:
    """Analyse a site with a flow, in which nothing is random. `analyse` is the method's own function."""
    assert setup.flow is not None
    if (transient := setup.slope.transient) is None:
        steady = analyse(method, site, without_flow := replace(setup, flow=None), surfaces)
        origin = steady.result._origin or Origin(method, site, without_flow, surfaces, None, None)
        return _FlowAnalysis(replace(steady.result, _origin=origin), Sources(steady, 0.0, {}))
    solution = setup.flow.solution(True)
    times = _Times(analyse, method, site, setup, surfaces, solution)
    reported = np.searchsorted(solution.times, transient.times or [0])
    if isinstance(method, FiniteElement):
        try:
            factors, analyses, guiding, guides = _by_finite_elements(times, reported)
        except AnalysisError as error:
            raise AnalysisError(
                f"{error} Finite elements need slices to find the critical time."
            ) from None
    else:
        count = _SEARCHED_FREELY if is_free_form(surfaces) else _SEARCHED
        factors, analyses = times.followed(reported, count)
        guiding, guides = times, analyses
    critical = int(factors.argmin())
    change = _change_if_coarser(guiding, guides, setup.flow.solution(False))
    details = _history(solution, factors) if transient.times else {}
    details["water_balance"] = solution.water_balance()
    details["flow"] = solution.settings() | {"factor_change": change}
    result = analyses[critical].result
    result = replace(
        result,
        details=result.details | details,
        warnings=(*result.warnings, *_warnings(solution, factors, details)),
        _origin=result._origin or Origin(method, *times.state(critical), surfaces, None, None),
        _flow=solution,
    )
    by_hour = {float(solution.times[k]): analysis for k, analysis in guides.items()}
    return _FlowAnalysis(result, Sources(analyses[critical], solution.times[critical], by_hour))
