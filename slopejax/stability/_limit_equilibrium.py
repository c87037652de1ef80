"""A method of slices joined to the surfaces that it is tried on."""

import jax.numpy as jnp

from slopejax._arrays import take, to_numpy
from slopejax.execution._compile import compiled
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._model import SiteLimitState, StabilityMethod, StabilityResult
from slopejax.stability._objective import SliceObjective, load_at
from slopejax.stability._slice_method import SummedMethod
from slopejax.stability._surface_set import surface_set
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._surfaces import Surfaces, describe

_load_at = compiled(load_at)


class LimitEquilibrium(StabilityMethod, SummedMethod):
    """By default it searches circles."""

    def _analyse(self, site: Site, survey: Survey, surfaces: Surfaces | None) -> StabilityResult:
        objective = SliceObjective(self, site, survey)
        critical = (surfaces or CircularSearch())._critical(objective)
        path, slices = take((critical.path, objective.slices(critical.path)), 0)
        loaded = to_numpy(_load_at(site, slices, jnp.zeros(0)))
        cautions = self._cautions(loaded, critical.factor, bool(path.radius > 0))
        return StabilityResult(
            factor_of_safety=critical.factor,
            surface=describe(path, slices, survey.frame),
            method=self.name,
            slope=survey.slope,
            warnings=(*survey.warnings, *critical.warnings, *cautions),
            _memo=critical,
        )

    def _limit_state(
        self, site: Site, survey: Survey, surfaces: Surfaces | None, at_mean: StabilityResult
    ) -> SiteLimitState:
        objective = SliceObjective(self, site, survey)
        paths = (surfaces or CircularSearch())._sampling_set(objective, at_mean._memo)
        return surface_set(self, site, survey, paths, objective.slices(paths))
