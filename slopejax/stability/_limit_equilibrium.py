"""A method of slices joined to the surfaces that it is tried on."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, floats, join, take, to_numpy
from slopejax._progress import Stage
from slopejax.execution._compile import compiled
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._model import SiteLimitState, StabilityMethod, StabilityResult
from slopejax.stability._objective import SliceObjective, load_at
from slopejax.stability._slice_method import Loaded, SliceMethod, SummedMethod
from slopejax.stability._slice_table import slice_table, table_warnings
from slopejax.stability._surface_set import surface_set
from slopejax.surfaces._circular_search import CircularSearch, require_some
from slopejax.surfaces._limits import Search
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import Critical, Surfaces, describe

_DISAGREEMENT = 0.02


@partial(compiled, brief=True)
def _solved(
    method: SliceMethod, site: Site, slices: Slices, factor: Array
) -> tuple[Loaded, Array, dict[str, Array]]:
    loaded = load_at(site, slices, jnp.zeros(0))
    return loaded, *method._solution(loaded, jnp.maximum(factor, 1e-9))


def _noting_unsolved(critical: Critical, objective: SliceObjective) -> Critical:
    """Count the trial surfaces that had no F, and warn if a circle among them may be the critical one."""
    if not (count := sum(len(paths.radius) for paths in objective.unsolved)):
        return critical
    critical = replace(critical, details=critical.details | {"unsolved_trial_surfaces": count})
    paths, guide = join(objective.unsolved), objective.method._guide
    if guide is objective.method or not (paths.radius > 0).any():
        return critical
    factors = replace(objective, method=guide, unsolved=[]).scores(take(paths, paths.radius > 0))[0]
    if (least := np.nanmin(factors, initial=np.inf)) > (1 - _DISAGREEMENT / 4) * critical.factor:
        return critical
    note = (
        f"{count:,} trial circles have no admissible λ and were left out. One of them has "
        f"F = {least:.3f} by critical-acceleration; a tension crack may let it be solved."
    )
    return replace(critical, warnings=(*critical.warnings, note))


class LimitEquilibrium(StabilityMethod, SliceMethod):
    """By default it searches circles."""

    _judges_shapes: ClassVar[bool] = False

    def _surfaces(self, surfaces: Surfaces | None) -> Surfaces:
        return surfaces or CircularSearch()

    def _chooser(
        self, site: Site, survey: Survey, surfaces: Surfaces | None, kh: float = 0.0
    ) -> SliceObjective:
        """The objective of the search: this method's own, unless a free search would mislead it."""
        if self._judges_shapes or not self._surfaces(surfaces)._free_form:
            return SliceObjective(self, site, survey)
        from slopejax.stability._shape_chooser import ShapeChooser

        return SliceObjective(ShapeChooser(floats(kh)), site, survey)

    def _analyse(self, site: Site, survey: Survey, surfaces: Surfaces | None) -> StabilityResult:
        objective, chooser = (
            SliceObjective(self, site, survey),
            self._chooser(site, survey, surfaces),
        )
        critical = self._surfaces(surfaces)._critical(chooser)
        if chooser.method is not self:
            note = f"Spencer's method chose the surface, and gives F = {critical.factor:.3f} on it."
            require_some(factors := objective.scores(critical.path)[0])
            critical = replace(
                critical, factor=float(factors[0]), warnings=(note, *critical.warnings)
            )
        critical = (
            _noting_unsolved(critical, chooser)
            if isinstance(self._surfaces(surfaces), Search)
            else critical
        )
        path, slices = objective.first(critical.path)
        loaded, normal, more = to_numpy(_solved(self, site, slices, floats(critical.factor)))
        table = slice_table(loaded, critical.factor, normal, survey.frame, self._rigorous)
        cautions = self._cautions(loaded, critical.factor, bool(path.radius > 0))
        return StabilityResult(
            factor_of_safety=critical.factor,
            surface=describe(path, slices, survey.frame),
            method=self.name,
            slope=survey.slope,
            slices=table,
            details={key: float(value) for key, value in more.items()} | critical.details,
            warnings=(*survey.warnings, *critical.warnings, *cautions, *table_warnings(table)),
            _memo=critical,
        )

    def _limit_state(
        self,
        site: Site,
        survey: Survey,
        surfaces: Surfaces | None,
        at_mean: StabilityResult,
        realisations: Array | None = None,
    ) -> SiteLimitState:
        objective = replace(self._chooser(site, survey, surfaces), realisations=realisations)
        chosen = self._surfaces(surfaces)._sampling_set(objective, at_mean._memo)
        survey = survey.noting(*chosen.warnings, **chosen.settings)
        paths = chosen.paths
        if objective.method is not self:
            ratio = SliceObjective(self, site, survey).scores(paths)[0] / objective.scores(paths)[0]
            paths = take(paths, trusted := ratio > min(ratio[0], 1) - _DISAGREEMENT)
            if not trusted.all():
                survey = survey.noting(
                    f"{(~trusted).sum()} of {len(trusted)} surfaces were left out, because this "
                    "method's F on them falls well below Spencer's."
                )
        with Stage("Tabulating the surfaces"):
            return self._model_on(site, survey, paths, objective.slices(paths))

    def _model_on(self, site: Site, survey: Survey, paths: Path, slices: Slices) -> SiteLimitState:
        assert isinstance(self, SummedMethod)
        return surface_set(self, site, survey, paths, slices)
