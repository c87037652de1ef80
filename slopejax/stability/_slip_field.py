"""The global critical slip field: the critical surface for every exit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, floats, join, take, to_numpy
from slopejax._progress import staged
from slopejax.execution._compile import compiled, in_float64
from slopejax.execution._threads import map_in_order
from slopejax.site._lines import elevation, stations
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._strata import Strata
from slopejax.stability._morgenstern_price import Spencer
from slopejax.stability._objective import load_at
from slopejax.stability._thrust_field import thrust_field
from slopejax.surfaces._circular_search import require_some
from slopejax.surfaces._limits import Search
from slopejax.surfaces._noncircular_search import drop_report
from slopejax.surfaces._paths import Path, polyline_path
from slopejax.surfaces._polyline import subdivided
from slopejax.surfaces._ranking import COVERING, ranked
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import Critical, Objective, SamplingSet, describe

_LINES, _POINTS, _TRIALS = 48, 56, 16
_FIRST_RATIO, _PASSES = 0.3, 3
_PILOTS, _FRESH, _DEFAULT_SURFACES = 24, 8, 500

_column = compiled(Strata.column)


@partial(compiled, brief=True)
def _inclination(site: Site, slices: Slices) -> tuple[Array, Array]:
    return Spencer()._solve(load_at(site, slices, jnp.zeros(0)))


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
    way, hull = np.sign(points[-1, 0] - points[0, 0]), [points[0]]
    for point in points[1:]:
        while len(hull) > 1:
            (ax, ay), (bx, by) = hull[-1] - hull[-2], point - hull[-1]
            if way * (ax * by - ay * bx) > 0:
                break
            hull.pop()
        hull.append(point)
    level = np.interp(way * points[:, 0], way * np.array(hull)[:, 0], np.array(hull)[:, 1])
    floor = elevation(base, points[:, 0], 1, np)
    return (
        np.array(hull)
        if (level >= floor - 1e-9).all()
        else np.stack([points[:, 0], np.maximum(level, floor)], 1)
    )


@dataclass(frozen=True, kw_only=True)
class CriticalSlipField(Search):
    """The surface of greatest thrust to every exit (Zhu 2001; Chen et al. 2025). See `Search`.

    A dry crack opens wherever the thrust would be tensile, so in cohesive soil F is lower than that
    of the other searches. Each traced surface is made convex and solved by the chosen method.
    """

    _free_form: ClassVar[bool] = True

    def _traced(
        self, objective: Objective, site: Site, u: Array, ratio: float, low: float, high: float
    ) -> Iterator[Array]:
        """For each exit, the surface at the least trial F, from `low` to `high`, that leaves thrust."""
        section, factors = site.section, low * (high / low) ** np.linspace(0, 1, _TRIALS) ** 1.5
        x, levels = _state_points(section, objective.survey.resolution.refinement)
        reach = np.interp(
            self._reach(section, objective.survey), stations(section.ground), section.ground[:, 0]
        )
        may_exit, may_start = ((x >= a - 1e-9) & (x <= b + 1e-9) for a, b in reach)
        loaded = len(section.loads) + len(section.line_loads) > 0
        for way in (1, -1):
            if not loaded and (way * np.diff(section.ground[:, 1]) <= 0).all():
                continue
            along, points = x[::-way], levels[::-way]
            left, source = to_numpy(
                thrust_field(site, u, along, points, may_start[::-way], factors, floats(ratio))
            )
            for line in map(int, np.flatnonzero((left > 0).any(axis=1) & may_exit[::-way][1:])):
                trial, state = (left[line] > 0).argmax(), len(points[0]) - 1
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
            objective.survey.slices,
            round(_LINES * objective.survey.resolution.refinement),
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
            (depths >= self._least_depth(objective.site.section)) & ~np.isnan(factors),
            factors,
            np.inf,
        )

    def _critical(self, objective: Objective) -> Critical:
        """Each pass narrows the trial F, and takes the inclination that balances the moments."""
        site, ratio, limits = objective.site.at_mean(), _FIRST_RATIO, (0.1, 30.0)
        fields: list[Path] = []
        for _ in range(_PASSES):
            if (field := self._field(objective, site, np.zeros(0), ratio, *limits)) is None:
                break
            fields.append(field)
            require_some(factors := self._scored(objective, paths := join(fields)))
            factor, lam = _inclination(site, objective.first(take(paths, [factors.argmin()]))[1])
            ratio = float(lam) if np.isfinite(factor) else ratio
            limits = 0.9 * factors.min() + 1e-6, 2 * factors.min() + 2e-6
        require_some(np.ones(len(fields)))
        paths = join(fields)
        require_some(factors := self._scored(objective, paths))
        order = np.argsort(factors)[: np.isfinite(factors).sum()]
        exits = order[np.sort(np.unique(paths.x[order, 0], return_index=True)[1])]
        paths, frame = take(paths, exits), objective.survey.frame
        sliced = objective.slices(paths)
        listed = [
            {"factor_of_safety": float(factors[k]), **describe(*take((paths, sliced), n), frame)}
            for n, k in enumerate(exits)
        ]
        warnings = list(
            self._limit_warnings(
                objective.site.section,
                objective.survey.frame,
                take(paths, 0),
                sliced.height[0].max(),
            )
        )
        if (
            crack := elevation(site.section.ground, paths.x[0, -1], 1, np) - paths.y[0, -1]
        ) > 0.02 * site.section.height:
            warnings.append(f"The slip field opened a tension crack {crack:.3g} deep at the entry.")
        least = float(factors[exits[0]])
        return Critical(
            take(paths, [0]), least, tuple(warnings), (paths, ratio), {"slip_field": listed}
        )

    def _sampling_set(self, objective: Objective, critical: Critical) -> SamplingSet:
        """The fields of the mean and of realisations near failure; then fresh ones as a check."""
        (at_mean, ratio), resolution = critical.memo, objective.survey.resolution
        random = np.random.default_rng(self.seed)
        count = resolution.surfaces or max(round(_DEFAULT_SURFACES * resolution.refinement), 1)

        def fields(u: Array) -> Path:
            guesses = np.clip(
                np.nanmin(objective.factors(at_mean, u), axis=0, initial=30), 0.05, None
            )

            @in_float64
            def field(k: int) -> Path | None:
                return self._field(
                    objective, objective.site, u[:, k], ratio, 0.8 * guesses[k], 1.5 * guesses[k]
                )

            found = staged(
                "Tracing slip fields", map_in_order(field, range(u.shape[1])), u.shape[1]
            )
            paths = join([at_mean, *filter(None, found)])
            paths = take(
                paths,
                np.sort(np.unique(np.hstack([paths.x, paths.y]), axis=0, return_index=True)[1]),
            )
            return take(paths, np.isfinite(self._scored(objective, paths)))

        u = objective.near_failure(at_mean, _PILOTS, random)
        pool = fields(u)
        leaders = np.nan_to_num(objective.factors(pool, u), nan=np.inf).argmin(axis=0)
        rest = np.arange(len(pool.radius))
        # The order matters only where some are cut, or screened.
        if len(rest) > min(count, COVERING // 2):
            rest = ranked(objective.pilot(pool)[0], count, random)
        chosen = dict.fromkeys([0, *leaders, *rest])
        paths = take(pool, list(chosen)[:count])
        if objective.realisations is not None:
            return SamplingSet(paths)
        u = objective.near_failure(paths, _FRESH, random)
        before, after = (
            np.nanmin(objective.factors(each, u), axis=0, initial=np.inf)
            for each in (paths, fields(u))
        )
        return SamplingSet(paths, *drop_report(before, after))
