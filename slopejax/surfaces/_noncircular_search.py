"""The search for the critical surface of any convex shape, and the set of them for sampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax
import numpy as np

from slopejax._arrays import Array, join, pad_to, take
from slopejax._progress import Stage
from slopejax._result import Caution, Json
from slopejax.execution._compile import compiled, in_batches
from slopejax.fields._synthesis import Detached
from slopejax.site._section import Section
from slopejax.surfaces._arcs import Arcs, end_stations
from slopejax.surfaces._circular_search import distinct_best, require_some
from slopejax.surfaces._convex import Convex, Shape, positions
from slopejax.surfaces._limits import (
    Search,
    least_depth_of,
    limit_warnings,
    reach_of,
    within_limits_of,
)
from slopejax.surfaces._own_search import (
    CANDIDATES,
    Judge,
    beside,
    best_of,
    evolved,
    first_of_each,
    with_slices,
)
from slopejax.surfaces._paths import Path, polyline_path
from slopejax.surfaces._ranking import ranked
from slopejax.surfaces._surfaces import Critical, Objective, SamplingSet
from slopejax.surfaces._wedges import along_bedding, behind_supports, sound

DEFAULT_SURFACES = 1000
"""The most in the set for sampling. Fewer miss failures; more cost time in the pilot and every sample."""
_SCATTERED = 3072
"""Shapes tried before descending. A practical balance of time against missing a seam or a valley."""
_GROUP = 8
"""Shapes that descend in one compiled call. It is small, so that little of a call is padding."""
_KEPT = 768
"""The best quarter of the scattered shapes, which stay as candidates for the set for sampling."""
_STEPS = 150
"""Of descent for the leading shapes at mean values. It is done once, so it can afford to be long."""
_PILOT_STEPS = 60
"""Of descent in a realisation. Fewer, as there are many and each starts from the best shape so far."""
_PILOTS = 96
"""Realisations searched in each of two rounds, for the default set. Each adds a surface and costs a
descent."""
_FRESH = 16
"""Realisations that check the set: two groups, which give a rough mean of what it misses."""
_TRIED = 6
"""Shapes solved in a realisation to choose its start, since the margin ranks them only roughly."""
_NOTABLE_DROP = 0.005
"""A mean fall in F of more than this share gets a warning, as Pf is sensitive to even a small one."""
_ADAPTING_STEP = 0.01
"""As a share of the span: the first step with which a descended shape adapts to the finer model."""
_FREEING_STEP = 0.04
"""The same for a shape that starts as a circle, and has much further to go."""
_BORROWED = 4
"""Of a realisation's 16 trials in a round, those that start from another realisation's best shape."""
_OTHER_SHAPES = 512
"""Scattered over the floors, in case a seam holds a mechanism far from any critical circle."""
_WEDGES = 4
"""Wedges that are tried along bedding, for each scattered arc. Most of them never enter the ground."""
_STRAIGHT = 1.3e-4
"""The bend of a wedge's straight side: the least that a descent allows."""
_POLISHED = 2e-5
"""A fall in F over a few rounds, as a share of it, at which evolving at mean values ends."""


@partial(compiled, large=True)
def _trace(family: Convex, shapes: Shape) -> tuple[Path, Array]:
    return jax.vmap(family.path)(shapes)


def _paths(family: Convex, shapes: Shape) -> tuple[Path, Array]:
    """The surfaces, and whether each is admissible."""
    paths, excess = in_batches(lambda batch: _trace(family, batch), shapes, 512)
    return paths, excess == 0


def _lowered(
    factor: Detached[Any],
    family: Convex,
    shapes: Shape,
    u: Array,
    steps: int,
    stage: Stage | None = None,
) -> tuple[Shape, Array, Array]:
    from slopejax.surfaces._descent import descend

    def group(part: tuple[Shape, Array]) -> tuple[Shape, Array, Array]:
        return descend(factor.model, family, part[0], factor.inputs(part[1].T), np.asarray(steps))

    return in_batches(group, (shapes, u), _GROUP, True, stage)


def _scorer(family: Convex, judge: Judge) -> Callable[[Shape], Array]:
    def score(shapes: Shape) -> Array:
        paths, admissible = _paths(family, shapes)
        factors = judge(with_slices(paths, judge.slices, family.floors[0]), 0.0)
        return np.where(admissible.reshape(factors.shape), factors, np.inf)

    return score


def _evolved(
    family: Convex,
    judge: Judge,
    broods: Shape,
    step: float,
    random: np.random.Generator,
    otherwise: Path,
    factor: Detached[Any] | None = None,
) -> Path:
    """The best shape that each realisation finds, or its path `otherwise` if none is admissible.

    Realisations near failure have much in common, so some of each one's trials start from the best shape
    of another. With a differentiable `factor` they then descend, and evolve again by short steps, as a
    narrow valley needs.
    """

    def moved(parents: Shape, steps: Array) -> Shape:
        rows = np.arange(len(steps))
        parents = take(
            parents, np.where(rows % CANDIDATES < _BORROWED, random.permutation(rows), rows)
        )
        return family.moved(parents, steps, random)

    best, least = evolved(broods, moved, _scorer(family, judge), step, judge.tolerance)
    if factor is not None:
        lowered = _lowered(factor, family, best, judge.u.T, _PILOT_STEPS)[0]
        again = beside(lowered, best), moved, _scorer(family, judge), _ADAPTING_STEP
        best, least = evolved(*again, judge.tolerance / 4)
    paths = with_slices(_paths(family, best)[0], judge.slices, family.floors[0])
    own = np.arange(len(least))
    return take(join([paths, otherwise]), np.where(np.isfinite(least), own, len(own) + own))


def has_narrow_valleys(section: Section) -> bool:
    """Whether F steps as a surface turns onto bedding, or passes the end of a support."""
    return section.bedding is not None or section.supports is not None


def _wedges(scatter: Arcs, family: Convex, count: int) -> tuple[Shape, Array]:
    """Shapes along any bedding and behind any supports; and their ends and depths, as arcs have them."""
    section = scatter.section
    random = scatter.random
    found = []
    if section.bedding is not None:
        found.append(along_bedding(section, scatter.places(_WEDGES * count), random, whole=False))
    if section.supports is not None:
        found.append(behind_supports(section, scatter.places(count), random))
    wedges = sound(np.concatenate(found))
    along = positions(scatter.slices)
    run = wedges[..., 0] - wedges[:, :1, 0]
    y = [np.interp(along, own / own[-1], at[:, 1]) for own, at in zip(run, wedges, strict=True)]
    paths = polyline_path(
        wedges[:, :1, 0] + along * run[:, -1:], np.reshape(y, (-1, len(along))), np
    )
    ends = end_stations(section, paths)
    shapes = family.like(ends, paths, np.zeros(len(ends)), _STRAIGHT)
    sag = (paths.y[:, :1] + along * (paths.y[:, -1:] - paths.y[:, :1]) - paths.y).max(axis=1)
    is_within = ((ends >= family.reach[:, 0]) & (ends <= family.reach[:, 1])).all(axis=1)
    return take((shapes, np.column_stack([ends, 2 * sag / np.abs(run[:, -1])])), is_within)


def _polished(
    objective: Objective, family: Convex, shapes: Shape, seed: int
) -> tuple[Shape, Array]:
    """A gradient does not see a step in F, so the shapes evolve further without one."""

    def score(broods: Shape) -> Array:
        paths, admissible = _paths(family, broods)
        factors = np.where(admissible, objective.scores(paths)[0], np.inf)
        return np.where(np.isnan(factors), np.inf, factors).reshape(-1, CANDIDATES)

    moved = partial(family.moved, random=np.random.default_rng(seed))
    return evolved(beside(shapes), moved, score, _ADAPTING_STEP, _POLISHED)


def drop_report(before: Array, after: Array) -> tuple[Json, tuple[str, ...]]:
    """The settings and warnings for F on the set, and after a search, in fresh realisations."""
    known = np.isfinite(before) & (before > 0)
    drops = 1 - np.minimum(after[known] / before[known], 1)
    if not len(drops):
        return {}, ("The set of surfaces could not be checked on fresh realisations.",)
    report = {
        "realisations": len(drops),
        "mean": float(drops.mean()),
        "largest": float(drops.max()),
    }
    text = (
        f"In {len(drops)} fresh realisations near failure, a search of their own lowered F by a "
        f"further {drops.mean():.1%} on average and {drops.max():.1%} at most, so Pf is too low. "
        "Raising resolution.refinement narrows the gap."
    )
    doubt = Caution(
        "sparse-surface-set",
        text,
        remedy="the set of surfaces misses failures, so let the finer model correct Pf",
    )
    return {"search_gain": report}, (doubt,) if drops.mean() > _NOTABLE_DROP else ()


@dataclass(frozen=True, kw_only=True, eq=False)
class _CriticalShape(Critical):
    pool: Shape
    """The critical shape, then the other valleys and the best of those that were scattered."""


@dataclass(frozen=True, kw_only=True)
class NoncircularSearch(Search):
    """A search for the critical convex surface of any shape.

    Arcs are scattered over the section, each cut off by the base or by a boundary between soils,
    which is how a thin seam is found. The best in different valleys then descend by gradient.

    Args:
        entry: Limits x at a surface's crest end, as (from, to) in m or ft. By default it may lie
            anywhere on the ground.
        exit: The same for its toe end.
        minimum_depth: The vertical thickness that a mass must reach somewhere, in m or ft. By
            default 1% of the slope's height, or half the thickness of a soil at the surface if that
            is less. With the default, a result warns of any shallower slide that has a lower F.
        seed: Sets the search's own random numbers; 0 by default.
    """

    _feature: ClassVar[str] = "noncircular"

    def _family(self, objective: Objective) -> Convex:
        section = objective.site.section
        reach = reach_of(self, section, objective.setup)
        return Convex.of(section, reach, least_depth_of(self, section)).padded()

    def _scattered(
        self, objective: Objective, family: Convex, count: int
    ) -> tuple[Shape, Array, Path]:
        """Admissible shapes, the arcs that they came from, and their paths."""
        section = objective.site.section
        scatter = Arcs(section, family.reach, objective.setup.slices, self.seed, composite=True)
        arcs = scatter.scatter(count)
        require_some(np.ones(len(arcs)))
        floor = scatter.random.integers(family.floor_count, size=len(arcs))
        shapes = family.like(arcs[:, :2], scatter.whole(arcs), floor)
        if has_narrow_valleys(section):
            wedges, keys = _wedges(scatter, family, count)
            shapes, arcs = join([(shapes, arcs), (wedges, keys)])
        paths, admissible = _paths(family, shapes)
        require_some(np.ones(admissible.sum()))
        return take((shapes, arcs, paths), admissible)

    def _critical(self, objective: Objective) -> Critical:
        family = self._family(objective)
        (factor, u) = objective.function_at_mean()
        with Stage("Scattering shapes"):
            shapes, arcs, paths = self._scattered(objective, family, _SCATTERED)
            factors = np.nan_to_num(objective.quick_scores(paths)[0], nan=np.inf, posinf=np.inf)
            require_some(factors)
        # Half the starts are the best overall, and half the best on each floor in turn.
        each = [
            distinct_best(arcs, np.where(shapes.floor == k, factors, np.inf))
            for k in range(family.floor_count)
        ]
        turns = sorted((rank, factors[k], k) for own in each for rank, k in enumerate(own))
        starts = list(dict.fromkeys([*distinct_best(arcs, factors), *(k for *_, k in turns)]))[
            : 2 * _GROUP
        ]
        means = np.tile(u, (len(starts), 1))
        with Stage("Searching shapes", len(starts) + min(len(starts), _GROUP)) as stage:
            valleys, found, _ = _lowered(
                factor, family, take(shapes, starts), means, _STEPS // 2, stage
            )
            leading = take(valleys, np.argsort(found)[:_GROUP])
            leading, found, _ = _lowered(factor, family, leading, means[:_GROUP], _STEPS, stage)
        if has_narrow_valleys(objective.site.section):
            leading, found = _polished(objective, family, leading, self.seed)
        best = take(leading, [found.argmin()])
        path = _paths(family, best)[0]
        (least,), (depth,) = objective.scores(path)
        warnings = tuple(
            limit_warnings(
                self, objective.site.section, objective.setup.frame, take(path, 0), depth
            )
        )
        pool = join([best, valleys, take(shapes, np.argsort(factors)[:_KEPT])])
        return _CriticalShape(path, float(least), warnings, pool=pool)

    def _sampling_set(self, objective: Objective, critical: Critical) -> SamplingSet:
        """Add the critical surfaces of realisations near failure, twice; then try fresh ones."""
        assert isinstance(critical, _CriticalShape)
        family = self._family(objective)
        factor = objective.function()
        pool = critical.pool
        resolution = objective.setup.resolution
        random = np.random.default_rng(self.seed)
        count = resolution.surfaces or max(round(DEFAULT_SURFACES * resolution.refinement), 1)

        def searched(pool: Shape, u: Array, tried: int) -> tuple[Shape, Array, Array]:
            """Each realisation from the best of the pool. Near failure, only its `tried` are solved."""
            paths = _paths(family, pool)[0]
            if objective.realisations is not None:
                starts = np.nan_to_num(objective.factors(paths, u), nan=np.inf).argmin(axis=0)
            else:
                likely = np.argsort(objective.margins(paths, u), axis=0)[:tried]
                factors = [_lowered(factor, family, take(pool, k), u.T, 1)[2] for k in likely]
                starts = likely[np.argmin(factors, axis=0), np.arange(u.shape[1])]
            with Stage("Searching shapes near failure", len(starts)) as stage:
                return _lowered(factor, family, take(pool, starts), u.T, _PILOT_STEPS, stage)

        own: list[Shape] = []
        for _ in range(2):
            u = objective.near_failure(
                _paths(family, pool)[0], max(_PILOTS * count // DEFAULT_SURFACES, _GROUP), random
            )
            shapes, found, _ = searched(pool, u, _TRIED)
            own.insert(0, take(shapes, np.isfinite(found)))
            pool = join([pool, own[0]])
        rest = take(
            critical.pool,
            ranked(objective.pilot(_paths(family, critical.pool)[0])[0], count, random),
        )
        pool = join([take(pool, [0]), *own, rest])
        # A descent that finds nothing lower returns its start, which is in the pool already.
        distinct = np.unique(np.column_stack(jax.tree.leaves(pool)), axis=0, return_index=True)[1]
        pool = take(pool, np.sort(distinct)[:count])
        paths = _paths(family, pool)[0]
        if objective.realisations is not None:
            return SamplingSet(paths)
        _, after, before = searched(pool, objective.near_failure(paths, _FRESH, random), 4 * _TRIED)
        return SamplingSet(paths, *drop_report(before, after))

    def _searched_again(
        self, objective: Objective, judge: Judge, starts: Path, random: np.random.Generator
    ) -> Path:
        """The best start descends in the coarser model, and then adapts to the finer."""
        family = self._family(objective)
        section = objective.site.section
        finer = with_slices(starts, judge.slices, section.base)
        start, best = best_of((starts, finer), judge(finer, 0.0))
        shapes = family.like(end_stations(section, start), start, family.floor_under(start))
        # The judge meets each coarser realisation twice, and one descent serves both.
        half = slice(len(shapes.floor) // 2)
        lowered = _lowered(
            objective.function(), family, take(shapes, half), judge.u.T[half], _PILOT_STEPS
        )[0]
        lowered = join([lowered, lowered])
        found = _evolved(family, judge, beside(lowered, shapes), _ADAPTING_STEP, random, best)
        both = beside(found, best)
        return best_of(both, judge(both, 0.0))


def scattered_shapes(circular: Search, objective: Objective) -> tuple[Shape, Path]:
    """Shapes that rest on the boundaries between soils, within the limits of a search for circles."""
    search = within_limits_of(circular, NoncircularSearch)
    shapes, _, paths = search._scattered(objective, search._family(objective), _OTHER_SHAPES)
    return shapes, paths


def critical_shapes(circular: Search, objective: Objective) -> tuple[Shape, Path]:
    """Search at mean values, within the limits of a search for circles.

    Returns the critical shape followed by those of other valleys, and the critical surface.
    """
    critical = within_limits_of(circular, NoncircularSearch)._critical(objective)
    assert isinstance(critical, _CriticalShape)
    return critical.pool, critical.path


def evolved_shapes(
    circular: Search,
    objective: Objective,
    judge: Judge,
    broods: Shape,
    random: np.random.Generator,
    factor: Detached[Any] | None,
) -> Path:
    """The best shape that each realisation finds from its brood, within the limits of a search."""
    family = within_limits_of(circular, NoncircularSearch)._family(objective)
    firsts = _paths(family, first_of_each(broods))[0]
    return _evolved(family, judge, broods, _FREEING_STEP, random, firsts, factor)


def freed_from_circles(
    circular: Search,
    objective: Objective,
    judge: Judge,
    starts: Path,
    scattered: tuple[Shape, Path],
    random: np.random.Generator,
    factor: Detached[Any] | None,
) -> tuple[Path, Path]:
    """For each realisation: the best of its brood of circles, and a free shape of lower F.

    The judge holds each realisation twice. The first starts from its circles, and the second from
    the `scattered` shapes.
    """
    search = within_limits_of(circular, NoncircularSearch)
    family = search._family(objective)
    section = objective.site.section
    circles = best_of(starts, judge(starts, least_depth_of(search, section)))
    near = take(starts, slice(half := len(starts.radius) // 2))
    floors = np.where(
        np.arange(half) % CANDIDATES == 0, 0, random.integers(family.floor_count, size=half)
    )
    like_circles = family.like(end_stations(section, near), near, floors)
    others, paths = scattered
    likely = np.argsort(objective.margins(paths, judge.u[:, : half // CANDIDATES]), axis=0)
    broods = join([like_circles, take(others, pad_to(likely, CANDIDATES).T.ravel())])
    return circles, _evolved(family, judge, broods, _FREEING_STEP, random, circles, factor)
