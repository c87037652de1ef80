"""A method of slices on batches of surfaces, as the searches need it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision, map_samples, take
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._streams import draw_samples
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._slice_method import Loaded, SliceMethod, load
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import importance
from slopejax.surfaces._slicing import Slices, slice_path

_BATCH = 512
_PILOT_PAIRS, _PILOT_STREAM = 64, 1
_MOST_BETA = 6.0


def load_at(site: Site, slices: Slices, u: Array, smooth: bool = False) -> Loaded:
    """One sliced surface in one realisation, with properties read at the middle of each base."""
    state = site.realise(u)
    soil = site.state_at(state, slices.x, slices.y, slices.soil, smooth)
    return load(site.section, slices, soil, state.actions)


def pilot_samples(dimension: int) -> Array:
    """Realisations in antithetic halves, from a stream of their own."""
    half = draw_samples(0, np.arange(_PILOT_PAIRS), dimension, _PILOT_STREAM)
    return np.hstack([half, -half])


class Factor(eqx.Module):
    """F as a differentiable function of a path and a realisation."""

    method: SliceMethod
    site: Site

    def __call__(self, path: Path, u: Array) -> Array:
        return self.method._factor(load_at(self.site, slice_path(self.site, path), u, smooth=True))


@compiled
def _slice_batch(site: Site, paths: Path) -> Slices:
    return jax.vmap(lambda path: slice_path(site, path))(paths)


@compiled
def _solve_batch(method: SliceMethod, site: Site, slices: Slices) -> Array:
    return jax.vmap(lambda one: method._factor(load_at(site, one, jnp.zeros(0))))(slices)


@compiled
def _pilot_batch(method: SliceMethod, site: Site, slices: Slices, u: Array, solve: bool) -> Array:
    state = site.realise(u)

    def judge(loaded: Loaded) -> Array:
        return method._factor(loaded) if solve else method._margin(loaded, 1.0)

    def margins(one: Slices) -> Array:
        soil = site.state_at(state, one.x, one.y, one.soil)
        found = map_samples(
            lambda soil, actions: judge(load(site.section, one, soil, actions)), soil, state.actions
        )
        return jnp.broadcast_to(found, u.shape[1:])

    return jax.lax.map(margins, slices, batch_size=4)


@compiled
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


def _depths(slices: Slices) -> Array:
    return np.where(np.asarray(slices.width) > 0, slices.height, 0).max(axis=1)


@dataclass(frozen=True, eq=False)
class SliceObjective:
    """Slices and solves in float64, so call it inside `in_float64`.

    `realisations`, if given, are those whose critical surfaces a sampling set should hold.
    `unsolved` collects the surfaces that `scores` found no F for.
    """

    method: SliceMethod
    site: Site
    survey: Survey
    realisations: Array | None = None
    unsolved: list[Path] = field(default_factory=list)

    @cached_property
    def mean_site(self) -> Site:
        return in_precision(self.site.at_mean(), np.float64)

    @property
    def no_solution(self) -> str:
        return self.method._no_solution

    def function(self, at_mean: bool) -> Callable[[Path, Array], Array]:
        return Factor(self.method, self.mean_site if at_mean else self.site)

    def slices(self, paths: Path) -> Slices:
        return in_batches(lambda batch: _slice_batch(self.mean_site, batch), paths, _BATCH)

    def first(self, paths: Path) -> tuple[Path, Slices]:
        return take((paths, self.slices(take(paths, [0]))), 0)

    def scores(self, paths: Path) -> tuple[Array, Array]:
        def solve(batch: Path) -> tuple[Array, Array]:
            slices = _slice_batch(self.mean_site, batch)
            factors, depths = _solve_batch(self.method, self.mean_site, slices), _depths(slices)
            return np.where(depths > 0, factors, np.inf), depths

        factors, depths = in_batches(solve, paths, _BATCH, parallel=True)
        self.unsolved.append(take(paths, np.isnan(factors)))
        return factors, depths

    def _judged(self, paths: Path, u: Array, solve: bool) -> tuple[Array, Array]:
        """In float32: the guide's margins or the method's F, shaped (surfaces, samples), and depths."""
        size = 8 if solve else 2 * _PILOT_PAIRS
        method, site = in_precision(
            (self.method if solve else self.method._guide, self.site), np.float32
        )

        def run(batch: Path) -> tuple[Array, Array]:
            slices = _slice_batch(self.mean_site, batch)
            single = in_precision(slices, np.float32)

            def some(rows: Array) -> Array:
                return np.asarray(in_float32(_pilot_batch)(method, site, single, rows.T, solve)).T

            return in_batches(some, np.asarray(u.T, np.float32), size).T, _depths(slices)

        return in_batches(run, paths, _BATCH, parallel=True)

    def factors(self, paths: Path, u: Array) -> Array:
        return self._judged(paths, u, solve=True)[0]

    def pilot(self, paths: Path) -> tuple[Array, Array]:
        return self._judged(paths, pilot_samples(self.site.dimension), solve=False)

    def near_failure(self, paths: Path, count: int, random: np.random.Generator) -> Array:
        if self.realisations is not None:
            return self.realisations
        odds = np.sqrt(importance(self.pilot(paths)[0], random)[0])
        slices = self.slices(take(paths, random.choice(len(odds), count, p=odds / odds.sum())))
        noise = random.standard_normal((count, self.site.dimension))
        return in_batches(
            lambda part: _onto_limit(self.method._guide, self.site, *part), (slices, noise), 16
        ).T
