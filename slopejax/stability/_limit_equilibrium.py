"""A method of slices joined to the surfaces that it is tried on."""

from dataclasses import replace

import jax.numpy as jnp

from slopejax._arrays import Array, floats, to_numpy
from slopejax.execution._compile import compiled
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._model import SiteLimitState, StabilityMethod, StabilityResult
from slopejax.stability._objective import SliceObjective, load_at
from slopejax.stability._slice_method import Loaded, SliceMethod, SummedMethod
from slopejax.stability._slice_table import slice_table, table_warnings
from slopejax.stability._surface_set import surface_set
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import Surfaces, describe


@compiled
def _solved(
    method: SliceMethod, site: Site, slices: Slices, factor: Array
) -> tuple[Loaded, Array, dict[str, Array]]:
    loaded = load_at(site, slices, jnp.zeros(0))
    return loaded, *method._solution(loaded, jnp.maximum(factor, 1e-9))


class LimitEquilibrium(StabilityMethod, SliceMethod):
    """By default it searches circles."""

    def _surfaces(self, surfaces: Surfaces | None) -> Surfaces:
        return surfaces or CircularSearch()

    def _analyse(self, site: Site, survey: Survey, surfaces: Surfaces | None) -> StabilityResult:
        objective = SliceObjective(self, site, survey)
        critical = self._surfaces(surfaces)._critical(objective)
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
        objective = replace(SliceObjective(self, site, survey), realisations=realisations)
        chosen = self._surfaces(surfaces)._sampling_set(objective, at_mean._memo)
        survey = survey.noting(*chosen.warnings, **chosen.settings)
        return self._model_on(site, survey, chosen.paths, objective.slices(chosen.paths))

    def _model_on(self, site: Site, survey: Survey, paths: Path, slices: Slices) -> SiteLimitState:
        assert isinstance(self, SummedMethod)
        return surface_set(self, site, survey, paths, slices)
