"""A method of slices on batches of surfaces, as the searches need it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import (
    Array,
    floats,
    in_precision,
    library_of,
    map_samples,
    pad_to,
    take,
    to_numpy,
)
from slopejax._progress import Stage
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._streams import Purpose, draw_samples
from slopejax.site._build import SiteSetup
from slopejax.site._padded import padded
from slopejax.site._site import Site
from slopejax.stability.slices._loaded import load, load_at, load_in, load_tile
from slopejax.stability.slices._morgenstern_price import Spencer
from slopejax.stability.slices._raster import Raster, raster
from slopejax.stability.slices._settling import settled
from slopejax.stability.slices._slice_method import SliceMethod, SummedMethod
from slopejax.stability.slices._thrust_field import thrust_field
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import importance
from slopejax.surfaces._slicing import Slices, slice_path

_BATCH = 512
"""Surfaces in one compiled call: enough to repay the call, with little padding in a small search."""
_IN_CACHE = 8
"""Surfaces sliced in one step of that call, so few that their arrays stay in the cache."""
_PILOT_PAIRS = 64
"""Antithetic pairs in a pilot. It only ranks surfaces, and every trial surface meets all of them."""
_MOST_BETA = 6.0
"""The furthest move toward failure, in standard deviations. Beyond it Pf is below 1e-9."""
_SOLVED_AT_ONCE = 16
"""Realisations in a call that solves for F. Far fewer than for margins, as each one iterates."""


def pilot_samples(dimension: int) -> Array:
    """Realisations in antithetic halves, from a stream of their own."""
    half = draw_samples(0, np.arange(_PILOT_PAIRS), dimension, Purpose.CHOOSING_SURFACES)
    return np.hstack([half, -half])


class Factor(eqx.Module):
    """For a realisation u, F as a differentiable function of a path."""

    method: SliceMethod
    site: Site

    def __call__(self, u: Array) -> Callable[[Path], Array]:
        site, state = self.site, self.site.realise(u)
        # Without these barriers XLA copies each stage into every use of it, and compiles for longer.
        apart = jax.lax.optimization_barrier

        def factor(path: Path) -> Array:
            slices = apart(slice_path(site, apart(path)))
            return self.method._factor(apart(load_in(site, slices, state, smooth=True)))

        return factor


@compiled
def _slice_batch(site: Site, paths: Path) -> Slices:
    """By hand, because `lax.map` cannot batch an array that is empty, as the loads may be."""
    steps = jax.tree.map(lambda a: a.reshape(-1, _IN_CACHE, *a.shape[1:]), paths)
    slices = jax.lax.map(jax.vmap(lambda path: slice_path(site, path)), steps)
    return jax.tree.map(lambda a: a.reshape(len(paths.x), *a.shape[2:]), slices)


def _solve_each(method: SliceMethod, site: Site, slices: Slices) -> Array:
    """One surface at a time, so that none waits for the slowest iteration of the batch."""
    state = site.realise(jnp.zeros(0))
    return jax.lax.map(lambda one: method._factor(load_in(site, one, state, smooth=False)), slices)


_solve_batch = compiled(_solve_each)


@compiled
def _score_batch(method: SliceMethod, site: Site, paths: Path) -> tuple[Array, Array]:
    """Both steps in one program, for a padded site, whose many slices would not stay in the cache."""

    def scores(few: Path) -> tuple[Array, Array]:
        slices = jax.lax.optimization_barrier(jax.vmap(partial(slice_path, site))(few))
        return _solve_each(method, site, slices), depths_of(slices)

    steps = jax.tree.map(lambda a: a.reshape(-1, _IN_CACHE, *a.shape[1:]), paths)
    return jax.tree.map(jnp.ravel, jax.lax.map(scores, steps))


@partial(compiled, brief=True)
def _slice_one(site: Site, path: Path) -> Slices:
    return slice_path(site, path)


@compiled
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
def _onto_limit(method: SliceMethod, site: Site, slices: Slices, noise: Array) -> Array:
    """Move each row of `noise` along the gradient of its surface's margin, to where that is zero."""

    def move(one: Slices, noise: Array) -> Array:
        def step(_: int, u: Array) -> Array:
            value, gradient = jax.value_and_grad(
                lambda u: method._margin(load_at(site, one, u), 1.0)
            )(u)
            size = jnp.maximum(jnp.linalg.norm(gradient), 1e-9)
            return u - jnp.nan_to_num(
                jnp.clip(value / size, -_MOST_BETA / 4, _MOST_BETA / 4) * gradient / size
            )

        return jax.lax.fori_loop(0, 4, step, noise)

    return jax.vmap(move)(slices, noise)


@partial(compiled, brief=True)
def _spencer(site: Site, slices: Slices) -> tuple[Array, Array]:
    return Spencer()._solve(settled(Spencer(), load_at(site, slices, jnp.zeros(0))))


def depths_of(slices: Slices) -> Array:
    return library_of(slices.width).where(slices.width > 0, slices.height, 0).max(axis=1)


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
    def mean_site(self) -> Site:
        site = self.site.at_mean()
        return in_precision(padded(site) if self.setup.is_padded else site, np.float64)

    @property
    def _batch(self) -> int:
        """A padded site takes longer over each surface, so two cores share each round of a search."""
        return _BATCH // 2 if self.setup.is_padded else _BATCH

    @property
    def no_solution(self) -> str:
        return self.method._no_solution

    def function(self) -> Factor:
        return Factor(self.method, self.site)

    def function_at_mean(self) -> tuple[Factor, Array]:
        """A random site with no scatter shares its compiled descent with the sampling set's."""
        site = self.mean_site if (to_come := self.setup.random_site) is None else to_come.calmed()
        return Factor(self.method, site), np.zeros(site.dimension)

    def slices(self, paths: Path) -> Slices:
        return in_batches(partial(_slice_batch, self.mean_site), paths, self._batch, parallel=True)

    def first(self, paths: Path) -> tuple[Path, Slices]:
        if self.setup.is_padded:
            return take(paths, 0), to_numpy(_slice_one(self.mean_site, take(paths, 0)))
        return take((paths, self.slices(take(paths, [0]))), 0)

    def scores(self, paths: Path) -> tuple[Array, Array]:
        def solve(batch: Path) -> tuple[Array, Array]:
            if self.setup.is_padded:
                factors, depths = to_numpy(_score_batch(self.method, self.mean_site, batch))
            else:
                slices = _slice_batch(self.mean_site, batch)
                factors = _solve_batch(self.method, self.mean_site, slices)
                depths = depths_of(to_numpy(slices))
            return np.where(depths > 0, factors, np.inf), depths

        factors, depths = in_batches(solve, paths, self._batch, parallel=True)
        self.unsolved.append(take(paths, np.isnan(factors)))
        return factors, depths

    @cached_property
    def _pilot_soil(self) -> Raster:
        return raster(self.site, self.setup, pilot_samples(self.site.dimension))

    @in_float32
    def _judged(self, slices: Slices, soil: Raster, solve: bool) -> Array:
        """The guide's margins or the method's F, shaped (surfaces, samples or 1)."""
        method = self.method if solve else self.method._guide
        held = in_precision((method, self.mean_site, soil, slices), np.float32)
        return np.asarray(_pilot_batch(*held, solve))

    def _in_realisations(self, paths: Path, u: Array, solve: bool) -> Array:
        slices = self.slices(paths)

        def some(rows: Array) -> Array:
            # The raster always has the pilot's width, so it compiles once.
            soil = raster(self.site, self.setup, pad_to(rows, 2 * _PILOT_PAIRS).T)
            soil, size = (soil.first(len(rows)), _BATCH // 8) if solve else (soil, _BATCH)
            found = in_batches(lambda batch: self._judged(batch, soil, solve), slices, size, True)
            return np.broadcast_to(found.T[: len(rows)], (len(rows), len(found)))

        return in_batches(some, u.T, _SOLVED_AT_ONCE if solve else 2 * _PILOT_PAIRS).T

    def factors(self, paths: Path, u: Array) -> Array:
        with Stage("Solving trial surfaces in realisations"):
            return self._in_realisations(paths, u, solve=True)

    def margins(self, paths: Path, u: Array) -> Array:
        return self._in_realisations(paths, u, solve=False)

    def pilot(self, paths: Path) -> tuple[Array, Array]:
        def run(batch: Path) -> tuple[Array, Array]:
            slices = _slice_batch(self.mean_site, batch)
            margins = self._judged(slices, soil, solve=False)
            return np.broadcast_to(margins, (_BATCH, 2 * _PILOT_PAIRS)), depths_of(to_numpy(slices))

        soil = self._pilot_soil
        return in_batches(run, paths, _BATCH, parallel=True)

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
        return in_batches(
            lambda part: _onto_limit(self.method._guide, self.site, *part),
            (self.slices(paths), starts),
            16,
        )
