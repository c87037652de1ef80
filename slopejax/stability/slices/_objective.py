"""A method of slices on batches of surfaces, as the searches need it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import (
    Array,
    floats,
    in_precision,
    map_samples,
    pad_to,
    take,
    to_numpy,
)
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._hardware import hardware
from slopejax.execution._streams import Purpose, draw_samples
from slopejax.fields._synthesis import Detached
from slopejax.site._build import SiteSetup
from slopejax.site._padded import padded
from slopejax.site._site import Site
from slopejax.site._stacked import StackedSite
from slopejax.stability.slices._loaded import load, load_at, load_in, load_tile
from slopejax.stability.slices._morgenstern_price import Spencer
from slopejax.stability.slices._raster import Raster, Rasteriser
from slopejax.stability.slices._settling import settled
from slopejax.stability.slices._slice_method import SliceMethod, SummedMethod
from slopejax.stability.slices._slicer import (
    EXACT_BATCH,
    QUICK_BATCH,
    Slicer,
    depths_of,
    in_steps,
    slicer_of,
)
from slopejax.stability.slices._thrust_field import thrust_field
from slopejax.surfaces._own_search import with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._quick_slicing import quick_segments
from slopejax.surfaces._ranking import importance
from slopejax.surfaces._slicing import Slices, slice_path

_SOLVED_TOGETHER = 16
"""Surfaces whose iterations run in step. More would vectorise no better, and wait longer for the slowest."""
_PILOT_PAIRS = 64
"""Antithetic pairs in a pilot. It only ranks surfaces, and every trial surface meets all of them."""
_MOST_BETA = 6.0
"""The furthest move toward failure, in standard deviations. Beyond it Pf is below 1e-9."""
_STEPS_TO_THE_LIMIT = 4
"""Along the gradient of a margin, toward where it is zero."""
_FEW = 32
"""Realisations in a call for the margins of fewer than a pilot has."""
_SOLVED_AT_ONCE = 16
"""Realisations in a call that solves for F. Far fewer than for margins, as each one iterates."""


def pilot_samples(dimension: int) -> Array:
    """Realisations in antithetic halves, from a stream of their own."""
    half = draw_samples(0, np.arange(_PILOT_PAIRS), dimension, Purpose.CHOOSING_SURFACES)
    return np.hstack([half, -half])


class Factor(eqx.Module):
    """For the inputs of a realisation, F as a differentiable function of a path."""

    method: SliceMethod
    site: Site

    def __call__(self, u: Array) -> Callable[[Path], Array]:
        site = self.site
        state = self.site.realise(u)
        # Without these barriers XLA copies each stage into every use of it, and compiles for longer.
        apart = jax.lax.optimization_barrier

        def factor(path: Path) -> Array:
            slices = apart(slice_path(site, apart(path)))
            return self.method._factor(apart(load_in(site, slices, state, smooth=True)))

        return factor


def solved_together(method: SliceMethod, factor: Callable[[Any], Array], surfaces: Any) -> Array:
    """Traced: `factor` of each of the `surfaces`, in the way that is quickest for the method.

    A rigorous method takes many steps on a surface that has no root, and the others would wait for it.
    """
    if isinstance(method, SummedMethod) or hardware().platform != "cpu":
        return in_steps(factor, surfaces, _SOLVED_TOGETHER)
    return jax.lax.map(factor, surfaces)


def _solve_each(method: SliceMethod, site: Site, slices: Slices) -> Array:
    state = site.realise(jnp.zeros(0))

    def factor(one: Slices) -> Array:
        return method._factor(jax.lax.optimization_barrier(load_in(site, one, state, smooth=False)))

    return solved_together(method, factor, slices)


_solve_exactly = compiled(_solve_each, brief=True)
_solve_quickly = compiled(_solve_each, large=True, on_device=True)


@partial(compiled, on_device=True)
def _pilot_batch(
    method: SliceMethod, site: Site, soil: Raster, slices: Slices, solve: bool
) -> Array:
    """The method's F or its margin, shaped (surfaces, samples or 1)."""

    def factors(one: Slices) -> Array:
        return map_samples(
            lambda own, actions: method._factor(load(site, one, own, actions)),
            soil.under(one),
            soil.actions,
        )

    def margins(one: Slices) -> Array:
        if isinstance(method, SummedMethod):
            return method._margin(load_tile(site, one, soil.under(one), soil.actions), 1.0)
        return map_samples(
            lambda own, actions: method._margin(load(site, one, own, actions), 1.0),
            soil.under(one),
            soil.actions,
        )

    return jax.lax.map(factors if solve else margins, slices)


@partial(compiled, large=True)
def _margin_gradients(
    method: SliceMethod, site: Site, slices: Slices, inputs: Array
) -> tuple[Array, Array]:
    """Each surface's margin in its own column of `inputs`, and the derivatives by that column."""

    def margin(own: Array, one: Slices) -> Array:
        return method._margin(load_at(site, one, own), 1.0)

    return jax.vmap(jax.value_and_grad(margin), (1, 0), (0, 1))(inputs, slices)


@partial(compiled, brief=True)
def _spencer(site: Site, slices: Slices) -> tuple[Array, Array]:
    return Spencer()._solve(settled(Spencer(), load_at(site, slices, jnp.zeros(0))))


@dataclass(frozen=True, eq=False)
class SliceObjective:
    """Slices and solves in float64, so call it inside `in_float64`.

    `realisations`, if given, are those whose critical surfaces a sampling set should hold.
    `unsolved` collects the surfaces that `scores` found no F for.
    """

    method: SliceMethod
    site: Site
    setup: SiteSetup
    realisations: Array | None = None
    unsolved: list[Path] = field(default_factory=list)

    @cached_property
    def slicer(self) -> Slicer:
        return slicer_of(self.site, self.setup)

    @cached_property
    def _site64(self) -> Detached[StackedSite]:
        return Detached.of(padded(self.site), np.float64)

    @cached_property
    def site32(self) -> Detached[StackedSite]:
        return in_float32(Detached.of)(padded(self.site), np.float32)

    @property
    def mean_site(self) -> Site:
        return self.slicer.site64

    @property
    def no_solution(self) -> str:
        return self.method._no_solution

    def _function_on(self, site: Detached[StackedSite]) -> Detached[Factor]:
        return Detached(site.synthesis, Factor(self.method, site.model), site.dtype)

    def function(self) -> Detached[Factor]:
        return self._function_on(self._site64)

    def function_at_mean(self) -> tuple[Detached[Factor], Array]:
        """A random site with no scatter shares its compiled descent with the sampling set's."""
        if (to_come := self.setup.random_site) is None:
            return Detached(None, Factor(self.method, self.mean_site), np.float64), np.zeros(0)
        calm = Detached.of(padded(to_come.without_scatter()), np.float64)
        return self._function_on(calm), np.zeros(to_come.dimension)

    def slices(self, paths: Path) -> Slices:
        return self.slicer.exactly(paths)

    def first(self, paths: Path) -> tuple[Path, Slices]:
        return take((paths, self.slices(take(paths, [0]))), 0)

    def _noting_unsolved(self, paths: Path, factors: Array, depths: Array) -> tuple[Array, Array]:
        factors = np.where(depths > 0, factors, np.inf)
        self.unsolved.append(take(paths, np.isnan(factors)))
        return factors, depths

    def scores(self, paths: Path) -> tuple[Array, Array]:
        def solve(batch: Path) -> tuple[Array, Array]:
            slices = self.slicer.exact_batch(batch)
            factors = _solve_exactly(self.method, self.mean_site, slices)
            return factors, depths_of(to_numpy(slices))

        return self._noting_unsolved(paths, *in_batches(solve, paths, EXACT_BATCH, parallel=True))

    @cached_property
    def _method_in_float32(self) -> SliceMethod:
        return in_float32(in_precision)(self.method, np.float32)

    def _quickly_sliced(self, batch: Path) -> tuple[Slices, Array]:
        segments = quick_segments(self.setup.slices)
        if batch.x.shape[1] - 1 != segments and (batch.radius != 0).all():
            batch = with_slices(batch, segments, self.site.section.base)
        return self.slicer.quick_batch(batch)

    @in_float32
    def quick_scores(self, paths: Path) -> tuple[Array, Array]:
        def solve(batch: Path) -> tuple[Array, Array]:
            slices, depths = self._quickly_sliced(batch)
            return _solve_quickly(self._method_in_float32, self.slicer.site32, slices), depths

        factors, depths = in_batches(solve, paths, QUICK_BATCH, parallel=True)
        return self._noting_unsolved(paths, factors.astype(float), depths)

    @cached_property
    def _raster(self) -> Rasteriser:
        return Rasteriser.of(self.site, self.setup, self.site32)

    @cached_property
    def _pilot_soil(self) -> Raster:
        return self._raster(pilot_samples(self.site.dimension))

    @in_float32
    def _judged(self, paths: Path, soil: Raster, solve: bool) -> tuple[Array, Array]:
        """The guide's margins or the method's F, shaped (surfaces, samples or 1); and the depths."""
        method = in_precision(self.method if solve else self.method._guide, np.float32)
        site = self.slicer.site32

        def judge(batch: Path) -> tuple[Array, Array]:
            slices, depths = self._quickly_sliced(batch)
            if not solve:
                return _pilot_batch(method, site, soil, slices, solve), depths
            # Solving costs far more than slicing, so the padding is not solved.
            distinct = take(to_numpy(slices), slice(min(len(paths.x), QUICK_BATCH)))
            factors = in_batches(
                lambda few: _pilot_batch(method, site, soil, few, solve),
                distinct,
                EXACT_BATCH,
                True,
            )
            return pad_to(factors, QUICK_BATCH), depths

        return in_batches(judge, paths, QUICK_BATCH, parallel=not solve)

    def _in_realisations(self, paths: Path, u: Array, solve: bool) -> Array:
        def some(rows: Array) -> Array:
            values = self._judged(paths, self._raster(rows.T), solve)[0]
            return np.broadcast_to(values.T, (len(rows), len(values)))

        size = _SOLVED_AT_ONCE if solve else _FEW if u.shape[1] <= 2 * _FEW else 2 * _PILOT_PAIRS
        return in_batches(some, u.T, size).T

    def factors(self, paths: Path, u: Array) -> Array:
        with Stage("Solving trial surfaces in realisations"):
            return self._in_realisations(paths, u, solve=True)

    def margins(self, paths: Path, u: Array) -> Array:
        return self._in_realisations(paths, u, solve=False)

    def pilot(self, paths: Path) -> tuple[Array, Array]:
        margins, depths = self._judged(paths, self._pilot_soil, solve=False)
        return np.broadcast_to(margins, (len(depths), 2 * _PILOT_PAIRS)), depths

    def interslice_ratio(self, path: Path) -> float | None:
        factor, lam = _spencer(self.mean_site, self.first(path)[1])
        return float(lam) if np.isfinite(factor) else None

    def thrust_field(
        self,
        site: Site,
        u: Array,
        x: Array,
        levels: Array,
        starts: Array,
        factors: Array,
        ratio: float,
    ) -> tuple[Array, Array]:
        return to_numpy(thrust_field(site, u, x, levels, starts, factors, floats(ratio)))

    def near_failure(self, paths: Path, count: int, random: np.random.Generator) -> Array:
        if self.realisations is not None:
            return self.realisations
        odds = np.sqrt(importance(self.pilot(paths)[0], random)[0])
        chosen = take(paths, random.choice(len(odds), count, p=odds / odds.sum()))
        return self.design_points(chosen, random.standard_normal((count, self.site.dimension))).T

    def design_points(self, paths: Path, starts: Array | None = None) -> Array:
        """A row of u for each surface, at which its guide's margin is about 0; from the origin by default."""
        starts = np.zeros((len(paths.x), self.site.dimension)) if starts is None else starts
        held = self._site64
        guide = self.method._guide

        def moved(part: tuple[Slices, Array]) -> Array:
            slices = part[0]
            u = part[1].T
            for _ in range(_STEPS_TO_THE_LIMIT):
                margins, by_input = _margin_gradients(guide, held.model, slices, held.inputs(u))
                gradients = held.pulled_back(by_input)
                size = np.maximum(np.linalg.norm(gradients, axis=0), 1e-9)
                longest = _MOST_BETA / _STEPS_TO_THE_LIMIT
                step = np.clip(np.asarray(margins) / size, -longest, longest)
                u = u - np.nan_to_num(step * gradients / size)
            return u.T

        return in_batches(moved, (self.slices(paths), starts), 16, parallel=True)
