"""A brief search for circles, fast enough to keep up while a section is dragged in the editor."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax.site._frame import Frame
from slopejax.site._lines import stations
from slopejax.surfaces._arcs import Arcs
from slopejax.surfaces._circular_search import (
    CircularSearch,
    Score,
    distinct_best,
    require_finite_factor,
)

_TRIALS = 512
"""The number of circles tried in each round, which fill one compiled batch."""
_STEPS = (0.03, 0.012)
"""The step of each round, as a share of an arc's span. With these, F is within about 0.5% of the
full search's.
"""
_CONFIRMED = 64
"""The number of the best trials that are scored exactly. They fill one compiled batch."""
_VALLEYS = 2
"""The number of valleys that are refined: that of the last surface, and one that may take over from it."""


@dataclass(frozen=True, kw_only=True)
class FollowingSearch(CircularSearch):
    """A circular search that starts near the last critical surface, and from a thin random scatter.

    `ends` holds the x of that surface's toe and crest.
    """

    ends: tuple[float, float]

    def _least(
        self, family: Arcs, score: Score, quick_score: Score, frame: Frame
    ) -> tuple[Array, float, bool]:
        ground = family.section.ground
        half = _TRIALS // 2
        places = np.interp(frame.x(self.ends), ground[:, 0], stations(ground))
        like_last = np.column_stack([np.tile(places, (half, 1)), np.linspace(0, 1, half)])
        arcs = np.empty((0, 3))
        scores = np.empty(0)
        for step in _STEPS:
            if len(arcs):
                best = arcs[distinct_best(arcs, scores)[:_VALLEYS]]
                trials = family.moved(np.repeat(best, _TRIALS // len(best), axis=0), np.array(step))
            else:
                trials = np.vstack([family.moved(like_last, np.array(step)), family.scatter(half)])
            trials = trials[family.admissible(trials)][:_TRIALS]
            trial_scores = quick_score(trials) if len(trials) else np.empty(0)
            arcs = np.vstack([arcs, trials])
            scores = np.append(scores, np.nan_to_num(trial_scores, nan=np.inf, posinf=np.inf))
            require_finite_factor(scores)
        finalists = arcs[np.argsort(scores)[: min(_CONFIRMED, np.isfinite(scores).sum())]]
        require_finite_factor(exact := np.nan_to_num(score(finalists), nan=np.inf, posinf=np.inf))
        return finalists[exact.argmin()], float(exact.min()), True
