"""What a search for free shapes would find, judged from a few realisations of a run on circles.

Free shapes raise Pf in two ways. They lower F in the realisations that fail on circles, which is measured
in some of those. And they find mechanisms that circles miss, along a seam or between supports, which fail
in other realisations. Line sampling (Koutsourelakis et al. 2004) measures that: on parallel lines toward
such a mechanism's design point it finds the distance t to failure, and Pf is the mean of Phi(-t).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from slopejax._arrays import Array, join, pad_to, take
from slopejax.execution._compile import in_float32
from slopejax.fields._synthesis import Detached
from slopejax.reliability._finer import Lines
from slopejax.stability.finer._judge import REALISATIONS, FinerJudge
from slopejax.stability.slices._morgenstern_price import (
    LAMBDA_RANGE,
    MorgensternPrice,
    Spencer,
    with_least_lambda,
)
from slopejax.stability.slices._objective import Factor, SliceObjective
from slopejax.stability.slices._shape_chooser import least_lambda
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._convex import Shape
from slopejax.surfaces._noncircular_search import (
    critical_shapes,
    evolved_shapes,
    freed_from_circles,
    has_narrow_valleys,
    scattered_shapes,
)
from slopejax.surfaces._own_search import CANDIDATES, with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._quick_slicing import quick_segments
from slopejax.surfaces._ranking import linearise

_TOLERANCE = 2e-3
"""A share of F. Free shapes only decide on a warning, which takes a fall about five times as large."""
_NOTABLY_LOWER = 0.25
"""A shape whose beta is this much below that of every circle belongs to another mechanism."""
_FIRST_STEP = 0.5
"""Along a line, in standard deviations, to find how fast F falls there."""
_LONGEST_STEP = 1.5
"""From where the shapes were found. Further on, other shapes would govern."""


@dataclass(frozen=True, eq=False)
class FreeShapes:
    """Free shapes within the limits of a `search` for circles, whose `objective` has the method used."""

    search: CircularSearch
    objective: SliceObjective
    circles: Path
    """The leading ones of the run."""
    _method: MorgensternPrice
    """One that a free search cannot mislead."""

    @classmethod
    def of(cls, search: CircularSearch, objective: SliceObjective, circles: Path) -> "FreeShapes":
        """Its shapes have as many segments as the search's quick circles, and so share their programs."""
        setup = replace(objective.setup, slices=quick_segments(objective.setup.slices))
        sound = objective.method if isinstance(objective.method, MorgensternPrice) else Spencer()
        method = with_least_lambda(sound, least_lambda(objective, search))
        return cls(search, SliceObjective(objective.method, objective.site, setup), circles, method)

    def _in_segments(self, circles: Path) -> Path:
        return with_slices(circles, self.objective.setup.slices, self.objective.site.section.base)

    @cached_property
    def _scattered(self) -> tuple[Shape, Path]:
        return scattered_shapes(self.search, self.objective)

    @property
    def may_find_other_mechanisms(self) -> bool:
        """In one soil with no supports or bedding, free shapes only improve on the critical circles."""
        site = self.objective.site
        return len(site.soils) > 1 or has_narrow_valleys(site.section)

    @cached_property
    def _on_shapes(self) -> SliceObjective:
        """Its search at mean values shares a compiled descent with the realisations."""
        site = self.objective.site
        return SliceObjective(self._method, site, replace(self.objective.setup, random_site=site))

    @property
    def _descent(self) -> Detached[Factor] | None:
        """Only a narrow valley repays compiling one."""
        is_narrow = has_narrow_valleys(self.objective.site.section)
        return self._on_shapes.function() if is_narrow else None

    def _judge(self, u: Array) -> FinerJudge:
        objective = self._on_shapes
        table = in_float32(objective.site32.by_sample)(u)
        return FinerJudge.of(
            objective, objective.site32.model, table, u, _TOLERANCE, objective.setup.slices
        )

    def _least(self, judge: FinerJudge, first: Path, second: Path) -> Array:
        # A shape at the least lambda would lose its root to any change in the points that are read.
        method = with_least_lambda(self._method, LAMBDA_RANGE[0])
        judge = replace(judge, objective=replace(judge.objective, method=method))
        return judge.closely(first, second, is_exact=False).min(axis=1)

    def compile_ahead(self, broods: Path) -> None:
        self._judge(np.zeros((self.objective.site.dimension, REALISATIONS)))(
            self._in_segments(broods), 0.0
        )
        self._scattered  # noqa: B018

    def factors(self, u: Array, starts: Path, random: np.random.Generator) -> Array:
        """The least F in each column of u, from two searches. `starts` has the circles for both."""
        judge = self._judge(np.tile(u, 2))
        circles, shapes = freed_from_circles(
            self.search,
            self.objective,
            judge,
            self._in_segments(starts),
            self._scattered,
            random,
            self._descent,
        )
        return self._least(judge, circles, shapes).reshape(2, -1).min(axis=0)

    def _least_reliable(self) -> tuple[Shape, Array] | None:
        """A brood of shapes, and about where their design point lies; None if circles are as unreliable."""
        objective = self.objective
        if has_narrow_valleys(objective.site.section):
            # No scattered shape lies deep in such a valley, so it takes a whole search to rank them.
            shapes, critical = critical_shapes(self.search, self._on_shapes)
            brood = take(shapes, pad_to(np.arange(len(shapes.floor)), CANDIDATES))
            return brood, objective.design_points(critical)[0]
        shapes, paths = self._scattered
        margins = objective.pilot(join([paths, self._in_segments(self.circles)]))[0]
        of_shapes, of_circles = np.split(linearise(margins)[2], [len(paths.x)])
        if of_shapes.min() > of_circles.min() - _NOTABLY_LOWER:
            return None
        ranked = pad_to(np.argsort(of_shapes), CANDIDATES)
        return take(shapes, ranked), np.median(objective.design_points(take(paths, ranked)), axis=0)

    def lines(self, random: np.random.Generator) -> Lines | None:
        """Line sampling toward the least reliable shapes, if they belong to another mechanism."""
        if (least_reliable := self._least_reliable()) is None:
            return None
        shapes, point = least_reliable
        if not (reach := np.linalg.norm(point)) > 0:
            return None
        direction = point / reach
        across = random.standard_normal((len(direction), REALISATIONS // 2))
        across -= np.outer(direction, direction @ across)
        across = np.hstack([across, -across])

        def judge_at(distance: Array) -> FinerJudge:
            return self._judge(across + direction[:, None] * distance)

        distance = np.full(REALISATIONS, reach)
        judge = judge_at(distance)
        broods = np.tile(np.arange(CANDIDATES), REALISATIONS)
        best = evolved_shapes(
            self.search, self.objective, judge, take(shapes, broods), random, self._descent
        )
        with np.errstate(all="ignore"):
            margin = np.log(self._least(judge, best, best))
            nearer = np.log(self._least(judge_at(distance - _FIRST_STEP), best, best))
            falls = (nearer - margin) / _FIRST_STEP
            # If the slope fails at mean values, its design point lies toward safety, and F rises.
            falls = falls[np.isfinite(falls)]
            if not (len(falls) and (fall := np.median(falls)) > 0):
                return None
            distance += np.clip(np.nan_to_num(margin / fall), -_LONGEST_STEP, _LONGEST_STEP)
            left = np.log(self._least(judge_at(distance), best, best)) / fall
        distance += np.clip(np.where(np.isfinite(left), left, 0), -_FIRST_STEP, np.inf)
        return Lines(direction, scipy.special.ndtr(-distance[np.isfinite(margin)]))
