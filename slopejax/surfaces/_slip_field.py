"""The global critical slip field: the critical surface for every exit."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from slopejax._arrays import Array, join, pad_to, take
from slopejax._capabilities import Capabilities, listed
from slopejax._progress import staged
from slopejax.execution._compile import compiled, in_float64
from slopejax.execution._threads import map_in_order
from slopejax.site._lines import elevation, stations
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._strata import Strata
from slopejax.surfaces._circular_search import require_some
from slopejax.surfaces._limits import Search, least_depth_of, limit_warnings, reach_of
from slopejax.surfaces._noncircular_search import drop_report
from slopejax.surfaces._own_search import CANDIDATES, Judge, best_of, first_of_each, with_slices
from slopejax.surfaces._paths import Path, polyline_path
from slopejax.surfaces._polyline import subdivided
from slopejax.surfaces._ranking import COVERING, ranked
from slopejax.surfaces._surfaces import Critical, Objective, SamplingSet, describe

_LINES = 48
"""Strips between the vertical lines of the field, about as many as a surface has slices."""
_POINTS = 56
"""State points on a line. More give finer base angles, but the cost grows as their square."""
_TRIALS = 16
"""Values of F in one sweep. They only choose surfaces, which are then solved, so few will do."""
_FIRST_RATIO = 0.3
"""Interslice shear over thrust in the first pass: about 17 degrees, a guess that Spencer's then replaces."""
_PASSES = 3
"""One finds F roughly, and two narrow the trial values and correct the interslice ratio."""
_PILOTS = 24
"""Realisations whose fields join the set. Few, as each costs a sweep and gives a surface for every exit."""
_FRESH = 8
"""Realisations that check the set. Each costs a sweep, and a rough mean of what it misses will do."""
_DEFAULT_SURFACES = 500
"""The most in the set for sampling. Fewer miss failures; more cost time in every sample."""

_column = compiled(Strata.column)

SLIP_FIELD = Capabilities(
    "critical-slip-field",
    listed(
        "water-table pressure-points seepage ru load line-load earthquake record tension-crack",
        "impenetrable saturated-weight shansep past-stress curved-envelope custom-law",
        "custom-law-of-base above-water bedding suction undrained-envelope",
        "random-gradient measurement model-factor",
    ),
    advice="use noncircular",
    key_for=dict.fromkeys(("support", "drawdown"), "stability.search"),
)
"""The thrust at a point must not depend on where the rest of a surface lies, as it does with supports."""


def _state_points(section: Section, refinement: float) -> tuple[Array, Array]:
    """Vertical lines through the ground's corners, and on each the points from base to ground.

    The points include every boundary between soils, so that a surface can follow a thin seam.
    """
    fixed = np.concatenate([[0], section.corners, [section.width]])
    x = subdivided(np.stack([fixed, 0 * fixed], axis=1), round(_LINES * refinement))[:, 0]
    bottom = np.maximum(*(elevation(section.base, x, side, np) for side in (-1, 1)))
    top = np.maximum(
        np.minimum(*(elevation(section.ground, x, side, np) for side in (-1, 1))), bottom
    )
    even = np.linspace(bottom, top, round(_POINTS * refinement), axis=1)
    bounds = np.asarray(_column(section.strata, x)[0])[1:-1].T + 1e-5 * section.height
    return x, np.sort(np.hstack([even, np.clip(bounds, bottom[:, None], top[:, None])]), axis=1)


def _convex(points: Array, base: Array) -> Array:
    """The lower hull of points from toe to crest, which irons out the steps of the grid."""
    direction = np.sign(points[-1, 0] - points[0, 0])
    hull = [points[0]]
    for point in points[1:]:
        while len(hull) > 1:
            (ax, ay) = hull[-1] - hull[-2]
            (bx, by) = point - hull[-1]
            if direction * (ax * by - ay * bx) > 0:
                break
            hull.pop()
        hull.append(point)
    level = np.interp(
        direction * points[:, 0], direction * np.array(hull)[:, 0], np.array(hull)[:, 1]
    )
    floor = elevation(base, points[:, 0], 1, np)
    return (
        np.array(hull)
        if (level >= floor - 1e-9).all()
        else np.stack([points[:, 0], np.maximum(level, floor)], 1)
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class _CriticalField(Critical):
    field: Path
    """The critical surface to each exit."""
    interslice_ratio: float


@dataclass(frozen=True, kw_only=True)
class CriticalSlipField(Search):
    """A search for the surface of greatest thrust to every exit (Zhu 2001; Chen et al. 2025).

    A dry crack opens wherever the thrust would be tensile, so in cohesive soil F is lower than that
    of the other searches. Each traced surface is made convex and solved by the chosen method.

    Args:
        entry: Limits x at a surface's crest end, as (from, to) in m or ft. By default it may lie
            anywhere on the ground.
        exit: The same for its toe end.
        minimum_depth: The vertical thickness that a mass must reach somewhere, in m or ft. By
            default 1% of the slope's height, or half the thickness of a soil at the surface if that
            is less. With the default, a result warns of any shallower slide that has a lower F.
        seed: Sets the search's own random numbers; 0 by default.
    """

    _feature: ClassVar[str] = "critical-slip-field"
    _capabilities: ClassVar[Capabilities] = SLIP_FIELD

    def _traced(
        self, objective: Objective, site: Site, u: Array, ratio: float, low: float, high: float
    ) -> Iterator[Array]:
        """For each exit, the surface at the least trial F, from `low` to `high`, that leaves thrust."""
        section = site.section
        factors = low * (high / low) ** np.linspace(0, 1, _TRIALS) ** 1.5
        x, levels = _state_points(section, objective.setup.resolution.refinement)
        reach = np.interp(
            reach_of(self, section, objective.setup), stations(section.ground), section.ground[:, 0]
        )
        may_exit, may_start = ((x >= a - 1e-9) & (x <= b + 1e-9) for a, b in reach)
        loaded = len(section.loads) + len(section.line_loads) > 0
        for direction in (1, -1):
            if not loaded and (direction * np.diff(section.ground[:, 1]) <= 0).all():
                continue
            along = x[::-direction]
            points = levels[::-direction]
            left, source = objective.thrust_field(
                site, u, along, points, may_start[::-direction], factors, ratio
            )
            for line in map(
                int, np.flatnonzero((left > 0).any(axis=1) & may_exit[::-direction][1:])
            ):
                trial = (left[line] > 0).argmax()
                state = len(points[0]) - 1
                found = [(along[line + 1], points[line + 1, state])]
                while line >= 0 and source[line, state, trial] >= 0:
                    state = source[line, state, trial]
                    found.append((along[line], points[line, state]))
                    line = -1 if state == len(points[0]) - 1 else line - 1
                yield _convex(np.array(found), section.base)

    def _field(
        self, objective: Objective, site: Site, u: Array, ratio: float, low: float, high: float
    ) -> Path | None:
        slices = max(
            objective.setup.slices,
            round(_LINES * objective.setup.resolution.refinement),
            len(site.section.corners) + 1,
        )
        lines = [
            subdivided(line, slices) for line in self._traced(objective, site, u, ratio, low, high)
        ]
        return (
            polyline_path(np.array(lines)[..., 0], np.array(lines)[..., 1], np) if lines else None
        )

    def _scored(self, objective: Objective, paths: Path) -> Array:
        factors, depths = objective.scores(paths)
        return np.where(
            (depths >= least_depth_of(self, objective.site.section)) & ~np.isnan(factors),
            factors,
            np.inf,
        )

    def _critical(self, objective: Objective) -> Critical:
        """Each pass narrows the trial F, and takes the inclination that balances the moments."""
        site = objective.site.at_mean()
        ratio = _FIRST_RATIO
        limits = (0.1, 30.0)
        fields: list[Path] = []
        for _ in range(_PASSES):
            if (field := self._field(objective, site, np.zeros(0), ratio, *limits)) is None:
                break
            fields.append(field)
            require_some(factors := self._scored(objective, paths := join(fields)))
            balancing = objective.interslice_ratio(take(paths, [factors.argmin()]))
            ratio = ratio if balancing is None else balancing
            limits = 0.9 * factors.min() + 1e-6, 2 * factors.min() + 2e-6
        require_some(np.ones(len(fields)))
        paths = join(fields)
        require_some(factors := self._scored(objective, paths))
        order = np.argsort(factors)[: np.isfinite(factors).sum()]
        exits = order[np.sort(np.unique(paths.x[order, 0], return_index=True)[1])]
        paths = take(paths, exits)
        frame = objective.setup.frame
        sliced = objective.slices(paths)
        listed = [
            {"factor_of_safety": float(factors[k]), **describe(*take((paths, sliced), n), frame)}
            for n, k in enumerate(exits)
        ]
        warnings = list(
            limit_warnings(
                self,
                objective.site.section,
                objective.setup.frame,
                take(paths, 0),
                sliced.height[0].max(),
            )
        )
        if (
            crack := elevation(site.section.ground, paths.x[0, -1], 1, np) - paths.y[0, -1]
        ) > 0.02 * site.section.height:
            warnings.append(f"The slip field opened a tension crack {crack:.3g} deep at the entry.")
        least = float(factors[exits[0]])
        return _CriticalField(
            take(paths, [0]),
            least,
            tuple(warnings),
            {"slip_field": listed},
            field=paths,
            interslice_ratio=ratio,
        )

    def _fields_in(
        self, objective: Objective, u: Array, known: Path, ratio: float
    ) -> list[Path | None]:
        """The field of each column of u, at trial values of F about its least on the `known` surfaces."""
        guesses = np.clip(np.nanmin(objective.factors(known, u), axis=0, initial=30), 0.05, None)

        @in_float64
        def field(k: int) -> Path | None:
            return self._field(
                objective, objective.site, u[:, k], ratio, 0.8 * guesses[k], 1.5 * guesses[k]
            )

        count = u.shape[1]
        return list(staged("Tracing slip fields", map_in_order(field, range(count)), count))

    def _sampling_set(self, objective: Objective, critical: Critical) -> SamplingSet:
        """The fields of the mean and of realisations near failure; then fresh ones as a check."""
        assert isinstance(critical, _CriticalField)
        at_mean = critical.field
        ratio = critical.interslice_ratio
        resolution = objective.setup.resolution
        random = np.random.default_rng(self.seed)
        count = resolution.surfaces or max(round(_DEFAULT_SURFACES * resolution.refinement), 1)

        def fields(u: Array) -> Path:
            found = self._fields_in(objective, u, at_mean, ratio)
            paths = join([at_mean, *filter(None, found)])
            paths = take(
                paths,
                np.sort(np.unique(np.hstack([paths.x, paths.y]), axis=0, return_index=True)[1]),
            )
            return take(paths, np.isfinite(self._scored(objective, paths)))

        u = objective.near_failure(at_mean, _PILOTS, random)
        pool = fields(u)
        leading = np.nan_to_num(objective.factors(pool, u), nan=np.inf).argmin(axis=0)
        rest = np.arange(len(pool.radius))
        # The order matters only where some are cut, or screened.
        if len(rest) > min(count, COVERING // 2):
            rest = ranked(objective.pilot(pool)[0], count, random)
        chosen = dict.fromkeys([0, *leading, *rest])
        paths = take(pool, list(chosen)[:count])
        if objective.realisations is not None:
            return SamplingSet(paths)
        u = objective.near_failure(paths, _FRESH, random)
        before, after = (
            np.nanmin(objective.factors(each, u), axis=0, initial=np.inf)
            for each in (paths, fields(u))
        )
        return SamplingSet(paths, *drop_report(before, after))

    def _searched_again(
        self, objective: Objective, judge: Judge, starts: Path, random: np.random.Generator
    ) -> Path:
        """Each realisation's own field is traced in the coarser model, and its surfaces join the starts."""
        critical = first_of_each(starts)
        ratio = objective.interslice_ratio(take(critical, [0]))
        traced = self._fields_in(
            objective, judge.u, critical, _FIRST_RATIO if ratio is None else ratio
        )
        pool = join([starts, *filter(None, traced)])
        pool = take(pool, np.isfinite(self._scored(objective, pool)))
        likely = pad_to(np.argsort(objective.margins(pool, judge.u), axis=0), CANDIDATES)
        broods = with_slices(
            take(pool, likely.T.ravel()), judge.slices, objective.site.section.base
        )
        return best_of(broods, judge(broods, 0.0))
