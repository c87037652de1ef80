"""The search for the critical surface of any convex shape, and the set of them for sampling."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from slopejax._arrays import Array, join, take
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_batches
from slopejax.surfaces._arcs import Arcs
from slopejax.surfaces._circular_search import distinct_best, require_some
from slopejax.surfaces._convex import Convex, Shape
from slopejax.surfaces._limits import Search
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import ranked
from slopejax.surfaces._surfaces import Critical, Objective, SamplingSet

DEFAULT_SURFACES = 1000
_SCATTERED, _GROUP, _KEPT = 3072, 8, 768
_STEPS, _PILOT_STEPS = 150, 60
_PILOTS, _FRESH = 96, 16
_TRIED = 6
_NOTABLE_DROP = 0.005


@compiled
def _trace(family: Convex, shapes: Shape) -> tuple[Path, Array]:
    return jax.vmap(family.path)(shapes)


def _paths(family: Convex, shapes: Shape) -> tuple[Path, Array]:
    """The surfaces, and whether each is admissible."""
    paths, excess = in_batches(lambda batch: _trace(family, batch), shapes, 512)
    return paths, excess == 0


def _lowered(
    factor: Any, family: Convex, shapes: Shape, u: Array, steps: int, stage: Stage | None = None
) -> tuple[Shape, Array, Array]:
    from slopejax.surfaces._descent import descend

    def group(part: tuple[Shape, Array]) -> tuple[Shape, Array, Array]:
        return descend(factor, family, *part, np.asarray(steps))

    return in_batches(group, (shapes, u), _GROUP, True, stage)


def drop_report(before: Array, after: Array) -> tuple[dict[str, Any], tuple[str, ...]]:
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
    return {"search_gain": report}, (text,) if drops.mean() > _NOTABLE_DROP else ()


@dataclass(frozen=True, kw_only=True)
class NoncircularSearch(Search):
    """Convex surfaces of any shape. See `Search` for the limits.

    Arcs are scattered over the section, each cut off by the base or by a boundary between soils,
    which is how a thin seam is found. The best in different valleys then descend by gradient.
    """

    _free_form: ClassVar[bool] = True

    def _family(self, objective: Objective) -> Convex:
        section = objective.site.section
        return Convex.of(
            section, self._reach(section, objective.survey), self._least_depth(section)
        )

    def _scatter(self, objective: Objective, family: Convex) -> tuple[Shape, Array, Array]:
        """Admissible shapes, the arcs that they came from, and their F."""
        section = objective.site.section
        scatter = Arcs(section, family.reach, objective.survey.slices, self.seed, composite=True)
        arcs = scatter.scatter(_SCATTERED)
        require_some(np.ones(len(arcs)))
        floor = scatter.random.integers(len(family.floors), size=len(arcs))
        shapes = family.like(arcs[:, :2], scatter.whole(arcs), floor)
        paths, admissible = _paths(family, shapes)
        require_some(np.ones(admissible.sum()))
        factors = np.nan_to_num(
            objective.scores(take(paths, admissible))[0], nan=np.inf, posinf=np.inf
        )
        require_some(factors)
        return take(shapes, admissible), arcs[admissible], factors

    def _critical(self, objective: Objective) -> Critical:
        family, (factor, u) = self._family(objective), objective.function_at_mean()
        with Stage("Scattering shapes"):
            shapes, arcs, factors = self._scatter(objective, family)
        # Half the starts are the best overall, and half the best on each floor in turn.
        each = [
            distinct_best(arcs, np.where(shapes.floor == k, factors, np.inf))
            for k in range(len(family.floors))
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
            leaders = take(valleys, np.argsort(found)[:_GROUP])
            leaders, found, _ = _lowered(factor, family, leaders, means[:_GROUP], _STEPS, stage)
        best = take(leaders, [found.argmin()])
        path = _paths(family, best)[0]
        (least,), (depth,) = objective.scores(path)
        warnings = tuple(
            self._limit_warnings(
                objective.site.section, objective.survey.frame, take(path, 0), depth
            )
        )
        pool = join([best, valleys, take(shapes, np.argsort(factors)[:_KEPT])])
        return Critical(path, float(least), warnings, pool)

    def _sampling_set(self, objective: Objective, critical: Critical) -> SamplingSet:
        """Add the critical surfaces of realisations near failure, twice; then try fresh ones."""
        family, factor, pool = (
            self._family(objective),
            objective.function(),
            critical.memo,
        )
        resolution, random = objective.survey.resolution, np.random.default_rng(self.seed)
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
            critical.memo,
            ranked(objective.pilot(_paths(family, critical.memo)[0])[0], count, random),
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
