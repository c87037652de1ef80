"""The finer model of a method of slices: finer fields, more slices, and a search in each realisation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from slopejax._arrays import Array, join, pad_to, take
from slopejax.execution._compile import as_setup
from slopejax.execution._threads import map_in_order, side_by_side
from slopejax.reliability._finer import Comparison, Freed
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.stability.finer._judge import REALISATIONS, FinerJudge, realised
from slopejax.stability.finer._site import FinerSiteModel
from slopejax.stability.slices._morgenstern_price import (
    LAMBDA_RANGE,
    MorgensternPrice,
    Spencer,
    with_least_lambda,
)
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._shape_chooser import (
    chooser_for,
    is_stand_in,
    is_trusted,
    least_lambda,
)
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._circular_search import CircularSearch, arcs_of
from slopejax.surfaces._noncircular_search import freed_from_circles, scattered_shapes
from slopejax.surfaces._own_search import BROOD, first_of_each, with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._surfaces import Surfaces, further_surfaces, searched_again

_FREEING_TOLERANCE = 2e-3
"""A share of F. Free shapes only decide on a warning, which takes a fall about five times as large."""
_TOWARD_THE_MEAN = 0.8
"""The normals are scaled by this to see how fast F rises. Free shapes often fail about that much sooner."""
_STEEPNESS = 0.4, 2.0
"""The limits of `Freed.steepness`. Beyond them, realisations that fail on circles say little of it."""


@dataclass(frozen=True, eq=False)
class FinerSurfaces(FinerSiteModel):
    """Of the model that solves `method` on `paths`, which `surfaces` chose."""

    method: SliceMethod
    surfaces: Surfaces
    paths: Path

    @cached_property
    def _chooser(self) -> SliceObjective:
        return chooser_for(self.method, self.site, self.setup, self.surfaces)

    @cached_property
    def _pool(self) -> Path:
        return join([self.paths, *further_surfaces(self.surfaces, self._chooser)])

    def _starts(self, u: Array, mechanisms: Array) -> Path:
        """A brood for each realisation: its critical surface, then those of least margin in it."""
        if len(self._pool.radius) == 1:
            return take(self._pool, np.zeros(len(mechanisms) * BROOD, int))
        likely = pad_to(np.argsort(self._chooser.margins(self._pool, u), axis=0), BROOD - 1)
        return take(self._pool, np.vstack([mechanisms, likely]).T.ravel())

    def _judge(self, u: Array, finer_u: Array, tolerance: float) -> FinerJudge:
        """`finer_u` has two columns for each of u."""
        objective = SliceObjective(self.method, self.site, self._finer.setup)
        states = realised(self._finer.site, finer_u)
        return FinerJudge(objective, self._finer.site, states, np.tile(u, 2), tolerance)

    def _least_factors(self, judge: FinerJudge, starts: Path, random: np.random.Generator) -> Array:
        misleads = is_stand_in(self._chooser)
        seeker = replace(judge, objective=replace(judge.objective, method=self._chooser.method))
        found = searched_again(self.surfaces, self._chooser, seeker, starts, random)
        critical = with_slices(first_of_each(starts), judge.slices, self.site.section.base)
        factors = judge.closely(critical, found)
        if misleads:
            usual = with_slices(take(self.paths, [0]), judge.slices, self.site.section.base)
            trusted = is_trusted(judge.objective, seeker.objective, join([usual, found]))[1:]
            factors[~trusted, 1] = np.inf
        return factors.min(axis=1)

    @cached_property
    def _shape_method(self) -> MorgensternPrice:
        """A method that a free search cannot mislead."""
        assert isinstance(self.surfaces, CircularSearch)
        sound = self.method if isinstance(self.method, MorgensternPrice) else Spencer()
        return with_least_lambda(sound, least_lambda(self._chooser, self.surfaces))

    def _on_free_shapes(self, judge: FinerJudge, method: MorgensternPrice) -> FinerJudge:
        """The judge with such a method, and the usual slices."""
        return replace(judge, objective=SliceObjective(method, self.site, self.setup))

    def _freed(
        self, u: Array, finer_u: Array, starts: Path, random: np.random.Generator
    ) -> tuple[Array, float]:
        """The least F on free shapes in each realisation, and their `Freed.steepness`.

        `finer_u` holds each realisation twice, for two searches from different starts.
        """
        assert isinstance(self.surfaces, CircularSearch)
        judge = self._judge(u, finer_u, _FREEING_TOLERANCE)
        seeker = self._on_free_shapes(judge, self._shape_method)
        circles, shapes = freed_from_circles(self.surfaces, self._chooser, seeker, starts, random)
        # A shape at the least lambda would lose its root to any change in the points that are read.
        method = with_least_lambda(self._shape_method, LAMBDA_RANGE[0])
        critical = with_slices(first_of_each(starts), judge.slices, self.site.section.base)

        def factors(judge: FinerJudge) -> tuple[Array, Array]:
            on_shapes = self._on_free_shapes(judge, method).closely(circles, shapes).min(axis=1)
            on_circles = judge.closely(critical, critical)[:, 0]
            return on_shapes.reshape(2, -1).min(axis=0), on_circles[: u.shape[1]]

        here = np.array(factors(judge))
        nearer = np.array(factors(self._judge(u, _TOWARD_THE_MEAN * finer_u, 0.0)))
        with np.errstate(invalid="ignore", divide="ignore"):
            rises = np.log(nearer / here)
            of_shapes, of_circles = rises[:, np.isfinite(rises).all(axis=0)].sum(axis=1)
        steepness = np.clip(of_shapes / of_circles, *_STEEPNESS) if of_circles > 0 else 1.0
        return here[0], float(steepness)

    def compile_ahead(self) -> None:
        """Make each compiled call of `compare` once, on the first of `paths`."""
        pairs, finer = REALISATIONS // 2, self._finer
        u, broods = (
            np.zeros((self.site.dimension, pairs)),
            take(self.paths, [0] * REALISATIONS * BROOD),
        )
        judge = self._judge(u, finer.normals(u, np.random.default_rng(0)), 0.0)
        judge(with_slices(broods, judge.slices, self.site.section.base), 0.0)
        if isinstance(self.surfaces, CircularSearch):
            self._on_free_shapes(judge, self._shape_method)(broods, 0.0)
            scattered_shapes(self.surfaces, self._chooser)

    @as_setup
    def compare(
        self,
        u: Array,
        mechanisms: Array,
        random: np.random.Generator,
        tolerance: float,
        frees: bool,
    ) -> Comparison:
        count, pairs = len(mechanisms), REALISATIONS // 2
        groups = np.arange(count + -count % pairs).reshape(-1, pairs)
        u, mechanisms = pad_to(u.astype(float), groups.size, 1), pad_to(mechanisms, groups.size)
        starts, finer = side_by_side(lambda: self._starts(u, mechanisms), lambda: self._finer)
        frees = frees and isinstance(self.surfaces, CircularSearch)
        # The first group meets free shapes in the same finer fields as circles.
        tasks = [(0, True)] * frees + [(k, False) for k in range(len(groups))]
        seeds = random.integers(2**63, size=len(groups))

        def carried_out(task: tuple[int, bool]) -> Any:
            number, is_freeing = task
            group, stream = groups[number], np.random.default_rng(seeds[number])
            twice = np.tile(group, 2)
            broods = take(starts, (twice[:, None] * BROOD + np.arange(BROOD)).ravel())
            finer_u = finer.normals(u[:, group], stream)
            if is_freeing:
                return self._freed(u[:, group], np.tile(finer_u[:, :pairs], 2), broods, stream)
            judge = self._judge(u[:, group], finer_u, tolerance)
            return self._least_factors(judge, broods, stream).reshape(2, -1)

        factors = list(map_in_order(carried_out, tasks))
        freed = None
        if frees:
            on_shapes, steepness = factors.pop(0)
            with np.errstate(invalid="ignore", divide="ignore"):
                freed = Freed((on_shapes / factors[0][0])[:count], steepness)
        return Comparison(np.hstack(factors)[:, :count] - 1, freed)


@as_setup
def compile_finer_model(
    method: SliceMethod, surfaces: Surfaces, site: Site, setup: SiteSetup
) -> None:
    """Its programs depend on the site alone, so another core can compile them during the search."""
    arcs = arcs_of(CircularSearch(), SliceObjective(method, site, setup))
    FinerSurfaces(site, setup, method, surfaces, arcs.paths(arcs.scatter(BROOD))).compile_ahead()
