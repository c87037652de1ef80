"""Upper-bound limit analysis of a slope or a footing."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from slopejax._arrays import Array, HostData, floats, in_precision, take, to_numpy
from slopejax.execution._compile import in_batches, in_float32
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site._slope import mean_model_factor
from slopejax.stability._method import StabilityResult, UpperBound
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability.limit_analysis._bearing_capacity import (
    analyse_footing,
    require_level_ground,
)
from slopejax.stability.limit_analysis._mechanism_model import (
    MechanismModel,
    optimised,
    start_margins,
)
from slopejax.stability.limit_analysis._mechanisms import NO_MARGIN
from slopejax.stability.limit_analysis._spiral import Spiral
from slopejax.stability.slices._objective import pilot_samples
from slopejax.surfaces._arcs import Arcs
from slopejax.surfaces._circular_search import CircularSearch, distinct_best, require_some
from slopejax.surfaces._limits import least_depth_of, limit_warnings, reach_of
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import importance, ranked

_SCATTERED = 4096
"""Mechanisms tried before descending: as many as the circular search scatters."""
_VALLEYS = 16
"""Starts that descend at mean values: the best in different valleys, then the best overall."""
_MEAN_STEPS = 200
"""In each of two descents at mean values. They are done once, so they can afford to be long."""
_POOL = 512
"""The best scattered mechanisms, from which a pilot chooses the starts. Each meets the whole pilot."""
_STARTS = 24
"""Mechanisms that each realisation tries. Far fewer than a set of circles, since the best then descends."""
_STEPS = 20
"""Of descent in each realisation. More would lower F a little, but every sample pays for them."""


@dataclass(frozen=True, eq=False)
class _SpiralAnalysis:
    """`pool` holds shapes, the best first, and `boundary` the points of the critical one."""

    result: StabilityResult
    family: Spiral
    pool: Array
    random: np.random.Generator
    boundary: Array

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> SiteLimitState:
        """The starts are the mechanisms that govern near failure in a pilot, bred once."""
        family = self.family
        pool = self.pool
        random = self.random
        resolution = setup.resolution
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
        pool = np.vstack([pool, children])
        margins = np.vstack([margins, pilot(children)])
        count = resolution.surfaces or math.ceil(_STARTS * resolution.refinement)
        chosen = list(dict.fromkeys([0, *ranked(margins, count, random)]))[:count]
        steps = math.ceil(_STEPS * resolution.refinement)
        setup = setup.with_notes(surfaces=len(chosen), descent_steps=steps)
        return MechanismModel(
            site, HostData(setup), family, pool[chosen], np.asarray(steps), self.boundary
        )


def refuse_site(site: Site, setup: SiteSetup) -> None:
    """Raise an InputError if the mechanism under a footing does not suit the ground."""
    if setup.slope.footing:
        require_level_ground(site, setup)


def analyse(
    method: UpperBound, site: Site, setup: SiteSetup, surfaces: CircularSearch | None
) -> MeanAnalysis:
    """Find the least upper bound of a site in which nothing is random. A search only limits its place."""
    search = surfaces or CircularSearch()
    section = site.section
    if setup.slope.footing:
        return analyse_footing(site, setup)
    family = Spiral(
        reach_of(search, section, setup), floats(least_depth_of(search, section)), setup.slices
    )
    scatter = Arcs(section, family.reach, setup.slices, search.seed)
    arcs = scatter.scatter(_SCATTERED)
    guess = 1.0
    require_some(np.ones(len(arcs)))
    shapes = np.column_stack([arcs[:, :2], np.log(2 * scatter.half_angles(arcs))])
    for _ in range(4):
        at_guess = partial(start_margins, family, site, u=np.zeros((0, 1)), reduction=floats(guess))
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
    starts = np.resize([*distinct_best(arcs, margins), *np.argsort(margins)[:_VALLEYS]], _VALLEYS)
    found = shapes[starts]
    for _ in range(2):
        found, factors, geometry = to_numpy(
            optimised(family, site, found, floats(guess), np.asarray(_MEAN_STEPS))
        )
    require_some(factors := np.nan_to_num(factors, nan=np.inf))
    best = take(geometry, factors.argmin())
    notes = limit_warnings(
        search,
        section,
        setup.frame,
        Path(best["points"][:, 0], best["points"][:, 1], best["centre"], 0),
        best["depth"],
    )
    result = StabilityResult(
        factor_of_safety=float(factors.min()) * mean_model_factor(setup.slope),
        surface=family.describe(best, setup.frame),
        method=method.name,
        slope=setup.slope,
        warnings=(*setup.warnings, *notes),
    )
    pool = np.vstack([found[np.argsort(factors)], shapes[np.argsort(margins)[:_POOL]]])
    return _SpiralAnalysis(result, family, pool, scatter.random, best["points"])
