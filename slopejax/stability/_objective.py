"""A method of slices on batches of surfaces, as the searches need it."""

from dataclasses import dataclass
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision, map_samples
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._streams import draw_samples
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._slice_method import Loaded, SliceMethod, load
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices, slice_path

_BATCH = 512
_PILOT_PAIRS, _PILOT_STREAM = 64, 1


def load_at(site: Site, slices: Slices, u: Array, smooth: bool = False) -> Loaded:
    """One sliced surface in one realisation, with properties read at the middle of each base."""
    state = site.realise(u)
    soil = site.state_at(state, slices.x, slices.y, slices.soil, smooth)
    return load(site.section, slices, soil, state.actions)


@compiled
def _slice_batch(site: Site, paths: Path) -> Slices:
    return jax.vmap(lambda path: slice_path(site, path))(paths)


@compiled
def _solve_batch(method: SliceMethod, site: Site, slices: Slices) -> Array:
    return jax.vmap(lambda one: method._factor(load_at(site, one, jnp.zeros(0))))(slices)


@compiled
def _pilot_batch(method: SliceMethod, site: Site, slices: Slices, u: Array) -> Array:
    state = site.realise(u)

    def margins(one: Slices) -> Array:
        soil = site.state_at(state, one.x, one.y, one.soil)
        found = map_samples(
            lambda soil, actions: method._margin(load(site.section, one, soil, actions), 1.0),
            soil,
            state.actions,
        )
        return jnp.broadcast_to(found, u.shape[1:])

    return jax.lax.map(margins, slices, batch_size=4)


def _depths(slices: Slices) -> Array:
    return np.where(np.asarray(slices.width) > 0, slices.height, 0).max(axis=1)


@dataclass(frozen=True, eq=False)
class SliceObjective:
    """Slices and solves in float64, so call it inside `in_float64`."""

    method: SliceMethod
    site: Site
    survey: Survey

    @cached_property
    def mean_site(self) -> Site:
        return in_precision(self.site.at_mean(), np.float64)

    def slices(self, paths: Path) -> Slices:
        return in_batches(lambda batch: _slice_batch(self.mean_site, batch), paths, _BATCH)

    def scores(self, paths: Path) -> tuple[Array, Array]:
        def solve(batch: Path) -> tuple[Array, Array]:
            slices = _slice_batch(self.mean_site, batch)
            factors, depths = _solve_batch(self.method, self.mean_site, slices), _depths(slices)
            return np.where(depths > 0, factors, np.inf), depths

        return in_batches(solve, paths, _BATCH)

    def pilot(self, paths: Path) -> tuple[Array, Array]:
        half = draw_samples(0, np.arange(_PILOT_PAIRS), self.site.dimension, _PILOT_STREAM)
        method, site, u = in_precision(
            (self.method, self.site, np.hstack([half, -half])), np.float32
        )

        def run(batch: Path) -> tuple[Array, Array]:
            slices = _slice_batch(self.mean_site, batch)
            single = in_precision(slices, np.float32)
            return in_float32(_pilot_batch)(method, site, single, u), _depths(slices)

        return in_batches(run, paths, _BATCH)
