"""A method of slices joined to the surfaces that it is tried on."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, floats, join, take, to_numpy
from slopejax._errors import AnalysisError
from slopejax._progress import Stage
from slopejax._result import Caution, Json
from slopejax.execution._compile import compiled
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site._slope import action_laws, mean_model_factor
from slopejax.stability._coverage import coverage_warnings
from slopejax.stability._method import StabilityResult
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability.batched._banded_set import tabulated
from slopejax.stability.slices._critical_acceleration import CriticalAcceleration, LeastAcceleration
from slopejax.stability.slices._loaded import Loaded, load_at
from slopejax.stability.slices._morgenstern_price import (
    REVERSED_LAMBDA,
    MorgensternPrice,
    with_least_lambda,
)
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._settling import settled
from slopejax.stability.slices._shape_chooser import (
    DISAGREEMENT,
    chooser_for,
    is_stand_in,
    is_trusted,
)
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.stability.slices._slice_table import slice_table, table_warnings
from slopejax.stability.slices._slicer import EXACT_BATCH
from slopejax.stability.slices._support_forces import support_forces, support_warnings
from slopejax.surfaces._circular_search import CircularSearch, require_some
from slopejax.surfaces._limits import Search
from slopejax.surfaces._own_search import with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import (
    Critical,
    Surfaces,
    critical_surface,
    describe,
    is_free_form,
    sampling_set,
)

_NOTABLY_NEGATIVE = -0.01
"""A lambda below this gets a warning. On a circle it gets none, since F there hardly depends on it."""


@partial(compiled, brief=True)
def _solved(
    method: SliceMethod, site: Site, slices: Slices, factor: Array
) -> tuple[Loaded, Array, dict[str, Array]]:
    loaded = settled(method, load_at(site, slices, jnp.zeros(0)))
    factor = jnp.maximum(factor, 1e-9)
    return loaded.with_forces_at(factor), *method._solution(loaded, factor)


def _least_without_a_root(objective: SliceObjective) -> float:
    """The guide's least F among the trial circles that have none by the method, even on exact slices."""
    segments = objective.setup.slices
    base = objective.site.section.base
    parts = [take(paths, paths.radius > 0) for paths in objective.unsolved]
    if not (
        parts := [
            with_slices(jax.tree.map(floats, part), segments, base) for part in parts if len(part.x)
        ]
    ):
        return np.inf
    circles = join(parts)
    by_guide = replace(objective, method=objective.method._guide, unsolved=[])
    lowest = take(circles, np.argsort(by_guide.quick_scores(circles)[0])[:EXACT_BATCH])
    has_no_root = np.isnan(replace(objective, unsolved=[]).scores(lowest)[0])
    return float(np.nanmin(by_guide.scores(lowest)[0][has_no_root], initial=np.inf))


def _noting_unsolved(critical: Critical, objective: SliceObjective) -> Critical:
    """Count the trial surfaces that had no F, and warn if a circle among them may be the critical one."""
    if not (count := sum(len(paths.radius) for paths in objective.unsolved)):
        return critical
    critical = replace(critical, details=critical.details | {"unsolved_trial_surfaces": count})
    if objective.method._guide is objective.method:
        return critical
    if (least := _least_without_a_root(objective)) > (1 - DISAGREEMENT / 4) * critical.factor:
        return critical
    note = (
        f"{count:,} trial circles have no admissible λ and were left out. One of them has "
        f"F = {least:.3f} by critical-acceleration; a tension crack may let it be solved."
    )
    doubt = Caution(
        "surface-without-lambda",
        note,
        remedy="a circle with a lower F has no λ, so try critical-acceleration",
    )
    return replace(critical, warnings=(*critical.warnings, doubt))


@dataclass(frozen=True, eq=False)
class _SliceAnalysis:
    result: StabilityResult
    method: SliceMethod
    surfaces: Surfaces
    critical: Critical

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> SiteLimitState:
        method = self.method
        objective = replace(
            chooser_for(method, site, setup, self.surfaces), realisations=realisations
        )
        chosen = sampling_set(self.surfaces, objective, self.critical)
        setup = setup.with_resolution_warnings(*chosen.warnings).with_notes(**chosen.settings)
        paths = chosen.paths
        setup = setup.with_notes(*coverage_warnings(site.section, setup, paths))
        if is_stand_in(objective):
            trusted = is_trusted(SliceObjective(method, site, setup), objective, paths)
            paths = take(paths, trusted)
            if not trusted.all():
                setup = setup.with_notes(
                    f"{(~trusted).sum()} of {len(trusted)} surfaces were left out, because this "
                    "method's F on them falls well below Spencer's."
                )
        with Stage("Tabulating the surfaces"):
            return tabulated(method, site, setup, paths, objective.slices(paths))


def _searched(
    method: SliceMethod, site: Site, setup: SiteSetup, surfaces: Surfaces
) -> _SliceAnalysis:
    objective = SliceObjective(method, site, setup)
    chooser = chooser_for(method, site, setup, surfaces)
    critical = critical_surface(surfaces, chooser)
    if is_stand_in(chooser):
        note = f"Spencer's method chose the surface, and gives F = {critical.factor:.3f} on it."
        require_some(factors := objective.scores(critical.path)[0])
        critical = replace(critical, factor=float(factors[0]), warnings=(note, *critical.warnings))
    if isinstance(surfaces, Search):
        critical = _noting_unsolved(critical, chooser)
    path, slices = objective.first(critical.path)
    solver = method if is_stand_in(chooser) else chooser.method
    loaded, normal, more = to_numpy(
        _solved(solver, objective.mean_site, slices, floats(critical.factor))
    )
    model_factor = mean_model_factor(setup.slope)
    calculated = critical.factor / model_factor
    own = loaded.reduced(model_factor)
    table = slice_table(own, calculated, normal, setup.frame, method._rigorous)
    cautions = method._cautions(loaded, critical.factor, bool(path.radius > 0))
    details: Json = {key: float(value) for key, value in more.items()} | critical.details
    if slices.crossings is not None:
        rows = support_forces(objective.mean_site, setup, slices.crossings, calculated)
        details = details | {"supports": rows}
        cautions = chain(cautions, support_warnings(rows))
    elif details.get("lambda", 0) < _NOTABLY_NEGATIVE and not path.radius > 0:
        note = (
            f"λ is {details['lambda']:.2f}, so the shear between slices is reversed, and no support "
            "explains that. F on such a shape can lie well below the real collapse; check it with "
            "the method finite-element."
        )
        cautions = chain(cautions, [note])
    result = StabilityResult(
        factor_of_safety=critical.factor,
        surface=describe(path, slices, setup.frame),
        method=method.name,
        slope=setup.slope,
        slices=table,
        details=details,
        warnings=(*setup.warnings, *critical.warnings, *cautions, *table_warnings(table)),
    )
    return _SliceAnalysis(result, method, surfaces, critical)


def _noting(found: _SliceAnalysis, note: str) -> _SliceAnalysis:
    return replace(found, result=replace(found.result, warnings=(note, *found.result.warnings)))


def _on_given_surface(
    method: MorgensternPrice, site: Site, setup: SiteSetup, surface: Surfaces
) -> _SliceAnalysis:
    """The guard keeps a search from false minima. A given surface only gets a warning."""
    try:
        found = _searched(method._without_guard(), site, setup, surface)
    except AnalysisError:
        if site.section.supports is None:
            raise
        found = _searched(with_least_lambda(method, REVERSED_LAMBDA), site, setup, surface)
        note = (
            f"The given surface has a root only at λ = {found.result.details['lambda']:.2f}, with the "
            "shear between slices reversed, as strong supports can make it. That was admitted for "
            "this surface, in any samples too; a search would leave it out."
        )
        return _noting(found, note)
    guarded = SliceObjective(method, site, setup).scores(found.critical.path)[0][0]
    if not np.isnan(guarded):
        return replace(found, method=method)
    note = (
        f"Near the toe of the given surface, m = cos(α − θ) + sin(α − θ) tan φ / F is below "
        f"stability.guard, {method.guard:g}. The normal force there is unreliable, and so F may be. "
        "The guard was lifted for this surface, in any samples too; a search would leave it out."
    )
    return _noting(found, note)


def _with_least_acceleration(found: _SliceAnalysis, site: Site, setup: SiteSetup) -> _SliceAnalysis:
    """The surface of least Kc is deeper than that of least F, so it has a search of its own."""
    objective = SliceObjective(LeastAcceleration(), site, setup)
    result = found.result
    surfaces = found.surfaces

    def rescored(critical: Critical) -> Critical:
        return replace(critical, factor=objective.scores(critical.path)[0][0])

    if is_free_form(surfaces):
        first = rescored(found.critical)
        chooser = chooser_for(found.method, site, setup, surfaces, float(np.log(first.factor)))
        critical = min(
            first, rescored(critical_surface(surfaces, chooser)), key=lambda each: each.factor
        )
    else:
        critical = critical_surface(surfaces, objective)
    kh = action_laws(setup.slope).get("seismic.kh")
    details = {
        "critical_acceleration": float(np.log(critical.factor)) + (kh.mean if kh else 0),
        "critical_acceleration_surface": describe(*objective.first(critical.path), setup.frame),
    }
    notes = [
        f"For the least Kc: {text}" for text in critical.warnings if text not in result.warnings
    ]
    result = replace(result, details=result.details | details, warnings=(*result.warnings, *notes))
    return replace(found, result=result)


def analyse(
    method: SliceMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> MeanAnalysis:
    """For a site in which nothing is random. By default it searches circles."""
    surfaces = surfaces or CircularSearch()
    if isinstance(method, MorgensternPrice) and not isinstance(surfaces, Search):
        return _on_given_surface(method, site, setup, surfaces)
    found = _searched(method, site, setup, surfaces)
    if isinstance(method, CriticalAcceleration):
        return _with_least_acceleration(found, site, setup)
    return found


def critical_path(found: MeanAnalysis) -> Path:
    """The critical surface of an analysis by slices, as a set of one."""
    assert isinstance(found, _SliceAnalysis)
    return found.critical.path
