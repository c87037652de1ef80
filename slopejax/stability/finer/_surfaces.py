"""The finer model of a method of slices: finer fields, more slices, and a search in each realisation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from slopejax._arrays import Array, join, pad_to, take
from slopejax.execution._compile import as_setup
from slopejax.execution._threads import map_in_order, side_by_side
from slopejax.reliability._finer import Comparison
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.stability.finer._judge import REALISATIONS, FinerJudge, realised
from slopejax.stability.finer._site import FinerSiteModel
from slopejax.stability.slices._morgenstern_price import MorgensternPrice, Spencer
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._shape_chooser import chooser_for, is_trusted
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._circular_search import CircularSearch, arcs_of
from slopejax.surfaces._noncircular_search import freed_from_circles, scattered_shapes
from slopejax.surfaces._own_search import BROOD, first_of_each, with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._surfaces import Surfaces, further_surfaces, searched_again

_FREEING_TOLERANCE = 2e-3
"""A share of F. Free shapes only decide on a warning, which takes a fall about five times as large."""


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
        misleads = self._chooser.method is not self.method
        seeker = replace(judge, objective=replace(judge.objective, method=self._chooser.method))
        found = searched_again(self.surfaces, self._chooser, seeker, starts, random)
        critical = with_slices(first_of_each(starts), judge.slices, self.site.section.base)
        factors = judge.closely(critical, found)
        if misleads:
            usual = with_slices(take(self.paths, [0]), judge.slices, self.site.section.base)
            trusted = is_trusted(judge.objective, seeker.objective, join([usual, found]))[1:]
            factors[~trusted, 1] = np.inf
        return factors.min(axis=1)

    def _on_free_shapes(self, judge: FinerJudge) -> FinerJudge:
        """With a method that a free search cannot mislead, and the usual slices."""
        sound = self.method if isinstance(self.method, MorgensternPrice) else Spencer()
        return replace(judge, objective=SliceObjective(sound, self.site, self.setup))

    def _freed(self, judge: FinerJudge, starts: Path, random: np.random.Generator) -> Array:
        """F on a free shape over F on a circle, both by the same method."""
        assert isinstance(self.surfaces, CircularSearch)
        judge = self._on_free_shapes(judge)
        circles, shapes = freed_from_circles(self.surfaces, self._chooser, judge, starts, random)
        on_circle, on_shape = judge.closely(circles, shapes).T
        with np.errstate(invalid="ignore"):
            ratios = np.minimum(on_shape, on_circle) / on_circle
        # Each realisation was searched twice, from different starts.
        return np.fmin(*ratios.reshape(2, -1))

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
            self._on_free_shapes(judge)(broods, 0.0)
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
        tasks = [(groups[0], True)] * frees + [(group, False) for group in groups]

        def carried_out(task: tuple[tuple[Array, bool], np.random.Generator]) -> Array:
            (group, is_freeing), own = task
            twice = np.tile(group, 2)
            broods = take(starts, (twice[:, None] * BROOD + np.arange(BROOD)).ravel())
            finer_u = finer.normals(u[:, group], own)
            if is_freeing:
                judge = self._judge(u[:, group], np.tile(finer_u[:, :pairs], 2), _FREEING_TOLERANCE)
                return self._freed(judge, broods, own)
            judge = self._judge(u[:, group], finer_u, tolerance)
            return self._least_factors(judge, broods, own).reshape(2, -1)

        found = list(map_in_order(carried_out, zip(tasks, random.spawn(len(tasks)), strict=True)))
        freed = found.pop(0)[:count] if frees else None
        return Comparison(np.hstack(found)[:, :count] - 1, freed)


@as_setup
def compile_finer_model(
    method: SliceMethod, surfaces: Surfaces, site: Site, setup: SiteSetup
) -> None:
    """Its programs depend on the site alone, so another core can compile them during the search."""
    arcs = arcs_of(CircularSearch(), SliceObjective(method, site, setup))
    FinerSurfaces(site, setup, method, surfaces, arcs.paths(arcs.scatter(BROOD))).compile_ahead()
