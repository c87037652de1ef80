"""The limit state of a method that must be iterated, on a fixed set of surfaces.

An explicit guide, tangent to the method, is swept over every surface. Where the method's F equals
the reduction, the guide's margin is close to zero; a pilot measures how close on each surface. The
method itself is solved only where the guide's margin is below that band, the likeliest surfaces first.
"""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, Aside, map_samples, to_numpy
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import draw_samples
from slopejax.reliability._limit_state import FAILED, SAFE, UNSOLVED, Assessment
from slopejax.reliability._screen import Screen
from slopejax.site._build import Survey
from slopejax.site._site import Site
from slopejax.stability._leaders import GuidedLeaders
from slopejax.stability._objective import load_at
from slopejax.stability._slice_method import SliceMethod
from slopejax.stability._surface_set import (
    LEADERS,
    Drawn,
    SurfaceSet,
    compact,
    surface_set,
)
from slopejax.stability._tangent import Tangent, TangentSlices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import all_margins

_PILOT, _PILOT_STREAM, _PILOT_SCALE = 12, 2, 1.3
_DEVIATIONS, _NARROWEST, _UNKNOWN = 5, 0.002, 0.1
_SAMPLES_AT_ONCE, _SURFACES_AT_ONCE = 8, 16


class BandedSet(SurfaceSet):
    """A surface with no solution is left out. Its sample is unsolved only if that surface fails by
    the guide and no other surface fails.
    """

    _exact: SliceMethod
    _band: Float[Array, " surfaces"]

    _by_surface: ClassVar[tuple[str, ...]] = (*SurfaceSet._by_surface, "_band")
    _chunk: ClassVar[int] = 8192
    _slice_cost: ClassVar[int] = 2

    @property
    def _solver(self) -> SliceMethod:
        return self._exact

    def _screen(self) -> Screen | None:
        leaders = np.arange(min(LEADERS, self.mechanisms))
        return (
            GuidedLeaders(self._only(leaders)._pruned()) if self.mechanisms > 2 * LEADERS else None
        )

    def _solve_within_band(
        self, drawn: Drawn, reduction: Array, samples: int, plan: TilePlan | None, exhaustive: Array
    ) -> tuple[Array, Array, Array]:
        """Each sample's least F found, its surface, and whether a surface in doubt had no solution.

        Unless `exhaustive`, a sample is left as soon as one F is below its `reduction`.
        """
        block = (plan or TilePlan.for_platform()).surfaces
        margin, surfaces = self._margin_of(drawn, reduction, samples, block)
        margins = all_margins(margin, surfaces, block).T
        unknown = jnp.isnan(margins).any(axis=1)
        margins = jnp.where(margins < self._band[None], margins, jnp.inf)
        group = min(samples, max(_SAMPLES_AT_ONCE, samples // 32))
        depth = min(self.mechanisms, _SURFACES_AT_ONCE)

        factor = partial(self._factor_in, drawn)

        def side_by_side(sample: Array, chosen: Array, _: Array) -> Array:
            return jax.vmap(lambda k: factor(sample, k))(chosen)

        def in_turn(sample: Array, chosen: Array, wanted: Array) -> Array:
            """A CPU solves no more of them than it must."""

            def undecided(state: tuple[Array, Array]) -> Array:
                return (state[1] < wanted) & (exhaustive | ~(state[0] < reduction[sample]).any())

            def solve(state: tuple[Array, Array]) -> tuple[Array, Array]:
                factors, done = state
                return factors.at[done].set(factor(sample, chosen[done])), done + 1

            start = jnp.full(depth, jnp.inf, margins.dtype), jnp.int32(0)
            return jax.lax.while_loop(undecided, solve, start)[0]

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            margins, waiting, least, critical, doubt = state
            picked = jax.lax.top_k(waiting.astype(jnp.float32), group)[1]
            shortfall, chosen = jax.lax.top_k(-margins[picked], depth)
            counted = (shortfall > -jnp.inf) & waiting[picked, None]
            asked = picked, chosen, counted.sum(axis=1, dtype=jnp.int32)
            if block > 1:
                factors = jax.vmap(side_by_side)(*asked)
            else:
                factors = jax.lax.map(lambda one: in_turn(*one), asked)
            lost = counted & jnp.isnan(factors) & (shortfall > 0)
            factors = jnp.where(counted & ~jnp.isnan(factors), factors, jnp.inf)
            best = jnp.take_along_axis(chosen, factors.argmin(axis=1)[:, None], 1)[:, 0]
            lower = factors.min(axis=1) < least[picked]
            least = least.at[picked].min(factors.min(axis=1))
            more = counted[:, -1] & (exhaustive | (least >= reduction)[picked])
            return (
                margins.at[picked[:, None], chosen].set(jnp.inf),
                waiting.at[picked].set(more),
                least,
                critical.at[picked].set(jnp.where(lower, best, critical[picked])),
                doubt.at[picked].max(lost.any(axis=1)),
            )

        start = margins, (margins < jnp.inf).any(axis=1), jnp.full(samples, jnp.inf, margins.dtype)
        state = *start, jnp.zeros(samples, jnp.int32), unknown
        return jax.lax.while_loop(lambda state: state[1].any(), advance, state)[2:]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        model, drawn = self._in(u)
        reduction = jnp.broadcast_to(1 + threshold, u.shape[1:]).astype(drawn[0].cohesion.dtype)
        least, _, doubt = model._solve_within_band(drawn, reduction, u.shape[1], plan, False)
        return jnp.where(least < reduction, FAILED, jnp.where(doubt, UNSOLVED, SAFE)).astype("int8")

    def _solved(
        self, drawn: Drawn, samples: int, plan: TilePlan | None, checks_guard: bool
    ) -> tuple[Assessment, dict[str, Array]]:
        """Raise the reduction until some surface fails, then solve all that might be below its F."""
        model, dtype = self, drawn[0].cohesion.dtype

        def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
            trial, least, critical, _, passes = state
            known = jnp.isfinite(least).all() | (passes >= 8)
            reduction = jnp.where(jnp.isfinite(least), jnp.maximum(least, 1e-4), trial)
            found, where, _ = model._solve_within_band(drawn, reduction, samples, plan, known)
            critical = jnp.where(found < least, where, critical)
            return 1.5 * trial, jnp.minimum(least, found), critical, known, passes + 1

        start = (
            jnp.asarray(1.3, dtype),
            jnp.full(samples, jnp.inf, dtype),
            jnp.zeros(samples, jnp.int32),
        )
        state = *start, jnp.bool(False), jnp.int32(0)
        _, least, critical, _, _ = jax.lax.while_loop(lambda state: ~state[3], search, state)
        value = jnp.where(jnp.isfinite(least), least - 1, jnp.nan)
        return Assessment(value, critical, model._slices.volume[critical]), {}


@partial(compiled, large=True)
def _guide_at_limit(model: BandedSet, u: Array, surfaces: Array) -> Array:
    """The guide's margin at the method's own F, shaped (surfaces, samples); NaN without an F."""
    model, drawn = model._in(u)

    def at_limit(surface: Array) -> Array:
        def in_sample(one: Drawn) -> Array:
            loaded = model._loaded(one, surface)
            return model._method._margin(loaded, model._exact._factor(loaded))

        return jnp.broadcast_to(map_samples(in_sample, drawn), u.shape[1:])

    return jax.lax.map(at_limit, surfaces)


@partial(compiled, large=True)
def _tangents(method: Any, mean_site: Site, slices: Slices) -> TangentSlices:
    return jax.lax.map(lambda one: method._tangent(load_at(mean_site, one, jnp.zeros(0))), slices)


def banded_set(
    method: SliceMethod, site: Site, survey: Survey, paths: Path, slices: Slices
) -> BandedSet:
    """Build the tables of a sliced set, and measure its bands. Call it inside `in_float64`."""
    slices = compact(slices, survey.resolution._padding)
    slices = to_numpy(_tangents(method, site.at_mean(), slices))
    plain = surface_set(Tangent(), site, survey, paths, slices)
    model = BandedSet(**vars(plain), _exact=method, _band=np.zeros(plain.mechanisms))
    u = _PILOT_SCALE * draw_samples(0, np.arange(_PILOT), site.dimension, _PILOT_STREAM)
    u[:, 0] = 0
    numbers = np.arange(model.mechanisms, dtype=np.int32)
    gaps = in_batches(
        lambda k: in_float32(_guide_at_limit)(model, u, k), numbers, min(len(numbers), 256), True
    )
    unsolved = int(np.isnan(gaps[:, 0]).sum())
    gaps = np.ma.masked_invalid(gaps.astype(float))
    band = gaps.mean(axis=1) + _DEVIATIONS * gaps.std(axis=1)
    band = (
        np.where(gaps.count(axis=1) >= _PILOT // 2, np.maximum(band.filled(0), 0), _UNKNOWN)
        + _NARROWEST
    )
    notes = []
    if unsolved:
        notes.append(
            f"{unsolved:,} of the {model.mechanisms:,} surfaces have no admissible λ at mean "
            "values. A surface is left out of each realisation in which it has none."
        )
    survey = plain._survey.held.noting(*notes, surfaces_without_solution=unsolved)
    return replace(model, _band=band, _survey=Aside(survey))
