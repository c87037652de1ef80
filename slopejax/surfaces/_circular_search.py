"""The search for the critical circle, and the set of circles for sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError, check_flag
from slopejax._progress import Stage
from slopejax._result import Caution
from slopejax.execution._memory import require_memory
from slopejax.site._frame import Frame
from slopejax.surfaces._arcs import Arcs
from slopejax.surfaces._limits import (
    Search,
    least_depth_of,
    limit_warnings,
    reach_of,
    within_limits_of,
)
from slopejax.surfaces._own_search import Judge, evolved
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import importance, ranked
from slopejax.surfaces._surfaces import Critical, Objective, SamplingSet

DEFAULT_CIRCLES = 2000
"""In the set for sampling. Fewer miss failures, so Pf is low; more cost time in every sample."""
_SCATTERED = 4096
"""Circles tried before refining. A practical balance of time against missing a narrow valley of F."""
_STARTS = 8
"""Valleys that are refined, since the best scattered circle need not lie in the deepest."""
_OFFSPRING = 64
"""Trials about each start in a round. With all the starts they fill one compiled batch of 512."""
_FIRST_STEP = 0.1
"""As a share of the arc's span: less than the quarter of it that parts two starts."""
_SHRINK = 0.55
"""The step about halves after a round that gains little, so ten such rounds reach the last step."""
_LAST_STEP = 3e-4
"""As a share of the span. An arc has settled at this: about 1 cm on a slide 30 m long."""
_HANDOVER_STEP = 1.5e-3
"""The step at which exact scores take over from quick ones, whose errors then exceed what a step gains."""
_OF_THE_QUICK_DEPTH = 0.98
"""The share of a mass's depth on quick slices that it is sure to have on exact ones."""
_RIVAL = 0.01
"""A valley whose score is within this share of the least is refined exactly too."""
_MISLEADING = 0.02
"""A quick score that errs by more than this share has missed something, such as a very thin, strong layer."""
_MOST_ROUNDS = 80
"""Eight times what shrinking alone needs. A search that is still moving then gets a warning."""
_SET_STEPS = (0.08, 0.04, 0.02)
"""Shares of the span by which each brood for sampling strays from its parents: wide, then closer."""
_FURTHER = 1024
"""Fresh circles from which a realisation's own search may start, in case the set lacks a valley."""
_OWN_STEP = 0.015
"""The first step of that search, as a share of the span: about the gap between circles of the set."""
_ALONG_A_LEVEL = 5.0
"""Times that step, for a move that keeps the level of the circle's lowest point."""


def distinct_best(arcs: Array, scores: Array) -> Array:
    """The best arcs that are not near a better one: starts in different valleys."""
    left = np.argsort(scores)[: np.isfinite(scores).sum()]
    chosen: list[int] = []
    while len(left) and len(chosen) < _STARTS:
        best = arcs[left[0]]
        chosen.append(left[0])
        scale = np.array([abs(best[1] - best[0])] * 2 + [1.0])
        left = left[np.abs((arcs[left] - best) / scale).max(axis=1) > 0.25]
    return np.array(chosen, int)


def require_some(factors: Array) -> None:
    if not np.isfinite(factors).any():
        raise AnalysisError(
            "no surface has a factor of safety: nothing drives the ground, the method has no "
            "solution, or the limits of the search and the crack leave no mass that can slide"
        )


Score = Callable[[Array], Array]
"""From arcs to what is minimised; inf or NaN where an arc has none."""


def _admitted(family: Arcs, score: Score, arcs: Array) -> Array:
    scores = np.full(len(arcs), np.inf)
    allowed = family.admissible(arcs)
    if allowed.any():
        scores[allowed] = score(arcs[allowed])
    return np.where(np.isnan(scores), np.inf, scores)


class _Valleys(NamedTuple):
    """The best arc so far in each of some valleys, its score, and the step of its next trials."""

    arcs: Array
    scores: Array
    steps: Array


def _descended(
    family: Arcs, score: Score, start: _Valleys, last_step: float, trials: int, stage: Stage
) -> _Valleys:
    """An evolution strategy in each valley. Those that are still moving share the `trials` of a round."""
    arcs, scores, steps = map(np.array, start)
    for _ in range(_MOST_ROUNDS):
        if not len(active := np.flatnonzero(steps > last_step)):
            break
        left = math.ceil(math.log(last_step / steps.max(), _SHRINK))
        stage.reach(stage.done + 1, stage.done + left)
        parents = np.repeat(active, trials // len(active))
        children = family.moved(arcs[parents], steps[parents]).reshape(len(active), -1, 3)
        tried = _admitted(family, score, children.reshape(-1, 3)).reshape(len(active), -1)
        best = children[np.arange(len(active)), tried.argmin(axis=1)]
        gain = scores[active] - tried.min(axis=1)
        arcs[active[gain > 0]] = best[gain > 0]
        scores[active] = np.minimum(scores[active], tried.min(axis=1))
        gained = gain > 0.02 * steps[active] * np.abs(scores[active])
        steps[active] *= np.where(gained, 1, _SHRINK)
    return _Valleys(arcs, scores, steps)


def _finalists(family: Arcs, score: Score, valleys: _Valleys) -> _Valleys | None:
    """The valleys that could hold the least exact score; None if quick scores misled the search."""
    exact = _admitted(family, score, valleys.arcs)
    could_win = np.minimum(exact, valleys.scores) <= exact.min() * (1 + _RIVAL)
    with np.errstate(invalid="ignore"):
        agrees = np.abs(exact - valleys.scores) <= _MISLEADING * valleys.scores
    if not agrees[could_win].all():
        return None
    # Several starts often end in one valley.
    kept = distinct_best(valleys.arcs, np.where(could_win, exact, np.inf))
    return _Valleys(
        valleys.arcs[kept], exact[kept], np.maximum(valleys.steps[kept], 2 * _HANDOVER_STEP)
    )


def least_arc(
    family: Arcs,
    score: Score,
    scattered: int = _SCATTERED,
    stage_name: str = "Searching circles",
    last_step: float = _LAST_STEP,
    quick_score: Score | None = None,
) -> tuple[Array, float, bool]:
    """Minimise `score` over arcs: a scatter, then evolution strategies from its best valleys.

    A `quick_score` stands for it until the last few steps. If the two disagree on the arcs that the
    quick one ends with, the whole search is made again without it.

    Returns the arc, its score, and whether its steps had shrunk to `last_step`.
    """
    with Stage(stage_name) as stage:
        arcs = family.scatter(scattered)

        def searched(score: Score, last_step: float) -> _Valleys:
            scores = _admitted(family, score, arcs)
            starts = distinct_best(arcs, scores)
            start = _Valleys(arcs[starts], scores[starts], np.full(len(starts), _FIRST_STEP))
            return _descended(family, score, start, last_step, _OFFSPRING * _STARTS, stage)

        rough = (
            None if quick_score is None else searched(quick_score, max(last_step, _HANDOVER_STEP))
        )
        finalists = _finalists(family, score, rough) if rough and len(rough.arcs) else None
        if finalists is None:
            valleys = searched(score, last_step)
        else:
            valleys = _descended(family, score, finalists, last_step, 2 * _OFFSPRING, stage)
    require_some(valleys.scores)
    best = int(valleys.scores.argmin())
    return valleys.arcs[best], float(valleys.scores[best]), bool(valleys.steps[best] <= last_step)


@dataclass(frozen=True, kw_only=True, eq=False)
class _CriticalArc(Critical):
    arc: Array


@dataclass(frozen=True, kw_only=True)
class CircularSearch(Search):
    """A search for the critical circle over the whole section, on every face.

    Args:
        entry: Limits x at a surface's crest end, as (from, to) in m or ft. By default it may lie
            anywhere on the ground.
        exit: The same for its toe end.
        minimum_depth: The vertical thickness that a mass must reach somewhere, in m or ft. By
            default 1% of the slope's height, or half the thickness of a soil at the surface if that
            is less. With the default, a result warns of any shallower slide that has a lower F.
        seed: Sets the search's own random numbers; 0 by default.
        composite: If True, circles may also pass below the base, which cuts them off. By default
            they stay above it.
    """

    composite: bool = False

    _feature: ClassVar[str] = "circular"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("composite", self.composite)

    def _family(self, objective: Objective) -> Arcs:
        section = objective.site.section
        return Arcs(
            section,
            reach_of(self, section, objective.setup),
            objective.setup.slices,
            self.seed,
            self.composite,
        )

    def _least(
        self, family: Arcs, score: Score, quick_score: Score, frame: Frame
    ) -> tuple[Array, float, bool]:
        return least_arc(family, score, quick_score=quick_score)

    def _critical(self, objective: Objective) -> Critical:
        family = self._family(objective)
        least_depth = least_depth_of(self, objective.site.section)

        def score(arcs: Array, is_quick: bool = False) -> Array:
            if is_quick:
                factors, depths = objective.quick_scores(family.quick_paths(arcs))
                # Quick slices are narrower and find a little more depth, which exact ones must confirm.
                depths = depths * _OF_THE_QUICK_DEPTH
            else:
                factors, depths = objective.scores(family.paths(arcs))
            return np.where(depths >= least_depth, factors, np.inf)

        quick_score = partial(score, is_quick=True)
        arc, factor, settled = self._least(family, score, quick_score, objective.setup.frame)
        path = family.paths(arc[None])
        warnings = list(
            limit_warnings(
                self,
                objective.site.section,
                objective.setup.frame,
                take(path, 0),
                objective.scores(path)[1][0],
            )
        )
        if not settled:
            text = "The search was still lowering F when it stopped; narrow its limits."
            warnings.append(
                Caution(
                    "unsettled-search",
                    text,
                    remedy="the search did not settle, so narrow its limits",
                )
            )
        return _CriticalArc(path, factor, tuple(warnings), arc=arc)

    def _sampling_set(self, objective: Objective, critical: Critical) -> SamplingSet:
        """Scatter circles, then breed new ones from those that govern near failure."""
        assert isinstance(critical, _CriticalArc)
        family = self._family(objective)
        least_depth = least_depth_of(self, objective.site.section)
        resolution = objective.setup.resolution
        count = resolution.surfaces or max(round(DEFAULT_CIRCLES * resolution.refinement), 1)
        size = 1e3 * count * (objective.setup.slices + len(objective.site.section.interfaces) + 20)
        require_memory("resolution.surfaces", size, f"{count:,} circles")
        brood = max(count, 512)

        def tried(arcs: Array) -> tuple[Array, Array]:
            arcs = np.unique(arcs[family.admissible(arcs)], axis=0)
            margins, depths = objective.pilot(family.quick_paths(arcs))
            return arcs[depths >= least_depth], margins[depths >= least_depth]

        with Stage("Choosing circles for sampling", len(_SET_STEPS) + 2) as stage:
            around = family.moved(np.tile(critical.arc, (brood // 4, 1)), np.array(_FIRST_STEP))
            arcs, margins = tried(np.vstack([critical.arc, family.scatter(2 * brood), around]))
            for step in _SET_STEPS:
                stage.advance()
                governs = importance(margins, family.random)[0]
                odds = np.sqrt(governs) / np.sqrt(governs).sum()
                parents = arcs[family.random.choice(len(arcs), brood, p=odds)]
                children = family.moved(parents, np.array(step))
                more = tried(np.vstack([parents[:1], children]))
                arcs, first = np.unique(np.vstack([arcs, more[0]]), axis=0, return_index=True)
                margins = np.vstack([margins, more[1]])[first]
            stage.advance()
            chosen = arcs[ranked(margins, count, family.random)]
        chosen = chosen[(chosen != critical.arc).any(axis=1)][: count - 1]
        return SamplingSet(family.paths(np.vstack([critical.arc, chosen])))

    def _further(self, objective: Objective) -> list[Path]:
        family = replace(self, seed=self.seed + 1)._family(objective)
        return [family.paths(family.scatter(_FURTHER))]

    def _searched_again(
        self, objective: Objective, judge: Judge, starts: Path, random: np.random.Generator
    ) -> Path:
        family = self._family(objective)
        least_depth = least_depth_of(self, objective.site.section)
        family.slices = judge.slices
        family.random = random

        def moved(arcs: Array, steps: Array) -> Array:
            # In layered ground F has a narrow valley at each weak level. So half the children keep
            # their parent's level, and can move further along it.
            keeps_level = np.arange(len(arcs)) % 2 == 0
            children = family.moved(arcs, np.where(keeps_level, _ALONG_A_LEVEL, 1) * steps)
            children[keeps_level] = family.levelled(children[keeps_level], arcs[keeps_level])
            return np.where(family.admissible(children)[:, None], children, arcs)

        def score(arcs: Array) -> Array:
            return judge(family.quick_paths(arcs, judge.slices), least_depth)

        best, _ = evolved(family.like(starts), moved, score, _OWN_STEP, judge.tolerance)
        return family.paths(best)


def arcs_of(search: CircularSearch, objective: Objective) -> Arcs:
    """The circles within the search's limits."""
    return search._family(objective)


def scattered_circles(search: Search, objective: Objective, count: int) -> Path:
    """Return up to `count` random circles within the limits of any search."""
    arcs = arcs_of(within_limits_of(search, CircularSearch), objective)
    return arcs.paths(arcs.scatter(count))
