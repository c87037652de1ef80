"""Upper-bound limit analysis of a slope or a footing."""

import math
from functools import partial
from typing import ClassVar

import numpy as np

from slopejax._arrays import Array, Aside, floats, in_precision, take, to_numpy
from slopejax._errors import InputError
from slopejax.execution._compile import in_batches, in_float32
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._bearing_capacity import analyse_footing, footing_model
from slopejax.stability._mechanism_model import MechanismModel, optimised, start_margins
from slopejax.stability._mechanisms import NO_MARGIN
from slopejax.stability._model import SiteLimitState, StabilityMethod, StabilityResult
from slopejax.stability._objective import pilot_samples
from slopejax.stability._spiral import Spiral
from slopejax.surfaces._arcs import Arcs
from slopejax.surfaces._circular_search import CircularSearch, distinct_best, require_some
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import importance, ranked
from slopejax.surfaces._surfaces import Surfaces

_SCATTERED, _VALLEYS, _MEAN_STEPS, _POOL = 4096, 16, 200, 512
_STARTS, _STEPS = 24, 20


class UpperBound(StabilityMethod):
    """The upper-bound theorem, with no assumption about forces between slices.

    On a slope a rigid block rotates, and its velocity makes the local friction angle with its
    boundary (Sun et al. 2021); F is the reduction of strength at which dissipation equals work.
    A `CircularSearch` may limit where it lies. Under a footing, fans of blocks slide, and F is
    the bearing capacity over the pressure.
    """

    name: ClassVar[str] = "upper-bound"
    _takes_footings: ClassVar[bool] = True

    def _search(self, survey: Survey, surfaces: Surfaces | None) -> CircularSearch:
        if survey.slope.tension_crack is not None and survey.slope.tension_crack.depth:
            raise InputError(
                "tension_crack", "upper-bound does not model it; use a method of slices"
            )
        if surfaces is None:
            return CircularSearch()
        if survey.slope.footing or not isinstance(surfaces, CircularSearch) or surfaces.composite:
            raise InputError(
                "stability",
                "upper-bound builds its own mechanism, and takes no search, circle, polyline or "
                "composite; on a slope it takes entry, exit and minimum_depth",
            )
        return surfaces

    def _analyse(self, site: Site, survey: Survey, surfaces: Surfaces | None) -> StabilityResult:
        search, section = self._search(survey, surfaces), site.section
        if survey.slope.footing:
            return analyse_footing(site, survey)
        family = Spiral(
            search._reach(section, survey), floats(search._least_depth(section)), survey.slices
        )
        scatter = Arcs(section, family.reach, survey.slices, search.seed)
        arcs, guess = scatter.scatter(_SCATTERED), 1.0
        require_some(np.ones(len(arcs)))
        shapes = np.column_stack([arcs[:, :2], np.log(2 * scatter.half_angles(arcs))])
        for _ in range(4):
            at_guess = partial(
                start_margins, family, site, u=np.zeros((0, 1)), reduction=floats(guess)
            )
            margins = in_batches(
                at_guess,
                shapes,
                512,
                True,
            )[:, 0]
            require_some(margins := np.where(margins < NO_MARGIN / 2, margins, np.inf))
            guess *= float(np.clip(1 + margins.min(), 0.2, 20))
            if abs(margins.min()) < 0.1:
                break
        starts = np.resize(
            [*distinct_best(arcs, margins), *np.argsort(margins)[:_VALLEYS]], _VALLEYS
        )
        found = shapes[starts]
        for _ in range(2):
            found, factors, geometry = to_numpy(
                optimised(family, site, found, floats(guess), np.asarray(_MEAN_STEPS))
            )
        require_some(factors := np.nan_to_num(factors, nan=np.inf))
        best = take(geometry, factors.argmin())
        notes = search._limit_warnings(
            section,
            survey.frame,
            Path(best["points"][:, 0], best["points"][:, 1], best["centre"], 0),
            best["depth"],
        )
        return StabilityResult(
            factor_of_safety=float(factors.min()),
            surface=family.describe(best, survey.frame),
            method=self.name,
            slope=survey.slope,
            warnings=(*survey.warnings, *notes),
            _memo=(
                family,
                np.vstack([found[np.argsort(factors)], shapes[np.argsort(margins)[:_POOL]]]),
                scatter.random,
                best["points"],
            ),
        )

    def _limit_state(
        self,
        site: Site,
        survey: Survey,
        surfaces: Surfaces | None,
        at_mean: StabilityResult,
        realisations: Array | None = None,
    ) -> SiteLimitState:
        """The starts are the mechanisms that govern near failure in a pilot, bred once."""
        if survey.slope.footing:
            return footing_model(site, survey, at_mean)
        (family, pool, random, usual), resolution = at_mean._memo, survey.resolution
        held = in_precision((family, site), np.float32)
        fixed = pilot_samples(site.dimension), np.float32(1)

        @in_float32
        def pilot(shapes: Array) -> Array:
            return np.minimum(
                in_batches(
                    lambda part: start_margins(*held, part, *fixed),
                    shapes.astype(np.float32),
                    16,
                    True,
                ),
                3,
            )

        odds = np.sqrt(importance(margins := pilot(pool), random)[0])
        parents = pool[random.choice(len(pool), _POOL // 2, p=odds / odds.sum())]
        span = np.abs(parents[:, 1:2] - parents[:, :1])
        # Most exits stay where they are: F has a crease at the toe.
        children = parents + random.normal(size=parents.shape) * np.hstack(
            [0.03 * span * (random.random(span.shape) < 0.3), 0.04 * span, 0.1 + 0 * span]
        )
        children[:, :2] = np.clip(children[:, :2], *family.reach.T)
        pool, margins = np.vstack([pool, children]), np.vstack([margins, pilot(children)])
        count = resolution.surfaces or math.ceil(_STARTS * resolution.refinement)
        chosen = list(dict.fromkeys([0, *ranked(margins, count, random)]))[:count]
        steps = math.ceil(_STEPS * resolution.refinement)
        survey = survey.noting(surfaces=len(chosen), descent_steps=steps)
        return MechanismModel(site, Aside(survey), family, pool[chosen], np.asarray(steps), usual)
