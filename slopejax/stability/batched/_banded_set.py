"""The limit state of a method or a strength that must be iterated, on a fixed set of surfaces.

An explicit guide is swept over every surface. It is tangent to the method, and takes any stresses that
it needs from the solution at mean values. Where the method's F equals
the reduction, the guide's margin is close to zero; a pilot measures how close on each surface. The
method itself is solved only where the guide's margin is below that band, the likeliest surfaces first.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from slopejax._arrays import Array, HostData, map_samples
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import Purpose, draw_samples
from slopejax.fields._synthesis import Detached
from slopejax.reliability._limit_state import FAILED, SAFE, UNSOLVED, Assessment
from slopejax.reliability._offers import sampling_of
from slopejax.reliability._screen import Screen
from slopejax.site._build import SiteSetup
from slopejax.site._padded import padded
from slopejax.site._site import Site
from slopejax.stability.batched._shortcuts import GuidedScreen, SurfaceSampling
from slopejax.stability.batched._surface_set import (
    LEADING_SURFACES,
    SampledSite,
    SurfaceSet,
)
from slopejax.stability.batched._tabulate import compact, surface_set
from slopejax.stability.slices._loaded import load_at
from slopejax.stability.slices._morgenstern_price import MorgensternPrice
from slopejax.stability.slices._settling import settling, under
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.stability.slices._tangent import Tangent
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import all_margins

_BATCH = 64
"""Surfaces solved in one compiled call. A small set wastes little on padding."""
_PILOT = 12
"""Realisations in which every surface is solved, to measure its band. More would cost as much as sampling."""
_PILOT_SCALE = 1.3
"""They are drawn this much wider, since failures lie farther out than usual samples."""
_DEVIATIONS = 5
"""The band's width, in deviations of the guide's error: wide, as twelve values give those only roughly."""
_AFTER_DRAWDOWN = 10
"""The same where a base may change between drained and undrained, which gives the error a long tail."""
_NARROWEST = 0.002
"""Added to every band, for rounding in float32."""
_UNKNOWN = 0.1
"""The band of a surface that the pilot could seldom solve: far more than the guide errs elsewhere."""
_SAMPLES_AT_ONCE = 8
"""The fewest in one round. A round that is not full wastes little."""
_SURFACES_AT_ONCE = 16
"""Of each sample in one round. Most samples have fewer than this within their bands."""
_FIRST_REDUCTION = 1.3
"""A little above a usual F, so that most samples have a failing surface at once."""
_REDUCTION_STEP = 1.5
"""Its growth for those that have none."""
_MOST_REDUCTIONS = 8
"""By then the reduction is over 30, and a sample that still has no F is unsolved."""


class _Search(NamedTuple):
    """A tile, part of the way through its surfaces.

    `margins` holds the guide's for each sample and surface that is still to be solved, and inf for
    the rest. `least` is each sample's lowest F so far, on the surface `critical`. It is `in_doubt`
    if a surface that fails by the guide had no solution.
    """

    margins: Float[Array, "samples surfaces"]
    waiting: Bool[Array, " samples"]
    least: Float[Array, " samples"]
    critical: Int[Array, " samples"]
    in_doubt: Bool[Array, " samples"]


def _solved_in_turn(
    factor: Callable[[Array], Array], surfaces: Array, wanted: Array, enough: Array
) -> Array:
    """F of the first `wanted` surfaces, until one is below `enough`. A CPU solves no more than it must."""

    def undecided(state: tuple[Array, Array]) -> Array:
        factors, done = state
        return (done < wanted) & ~(factors < enough).any()

    def solve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        factors, done = state
        return factors.at[done].set(factor(surfaces[done])), done + 1

    start = jnp.full(len(surfaces), jnp.inf, enough.dtype), jnp.int32(0)
    return jax.lax.while_loop(undecided, solve, start)[0]


def _after_a_round(
    search: _Search, factor: Callable[[Array, Array], Array], enough: Array, side_by_side: bool
) -> _Search:
    """Solve the likeliest surfaces of a few waiting samples. An F below `enough` ends a sample's wait."""
    samples, surfaces = search.margins.shape
    group = min(samples, max(_SAMPLES_AT_ONCE, samples // 32))
    picked = jax.lax.top_k(search.waiting.astype(jnp.float32), group)[1]
    shortfall, chosen = jax.lax.top_k(-search.margins[picked], min(surfaces, _SURFACES_AT_ONCE))
    wanted = (shortfall > -jnp.inf) & search.waiting[picked, None]
    if side_by_side:
        factors = jax.vmap(jax.vmap(factor, (None, 0)))(picked, chosen)
    else:

        def of_sample(asked: tuple[Array, Array, Array]) -> Array:
            sample, own, count = asked
            return _solved_in_turn(partial(factor, sample), own, count, enough[sample])

        factors = jax.lax.map(of_sample, (picked, chosen, wanted.sum(axis=1, dtype=jnp.int32)))

    fails_unsolved = wanted & jnp.isnan(factors) & (shortfall > 0)
    factors = jnp.where(wanted & ~jnp.isnan(factors), factors, jnp.inf)
    lowest = factors.min(axis=1)
    lowest_surface = jnp.take_along_axis(chosen, factors.argmin(axis=1)[:, None], 1)[:, 0]
    critical = jnp.where(lowest < search.least[picked], lowest_surface, search.critical[picked])
    least = search.least.at[picked].min(lowest)
    may_have_more = wanted[:, -1]
    return _Search(
        margins=search.margins.at[picked[:, None], chosen].set(jnp.inf),
        waiting=search.waiting.at[picked].set(may_have_more & (least >= enough)[picked]),
        least=least,
        critical=search.critical.at[picked].set(critical),
        in_doubt=search.in_doubt.at[picked].max(fails_unsolved.any(axis=1)),
    )


class BandedSet(SurfaceSet):
    """A surface with no solution is left out. Its sample is unsolved only if that surface fails by
    the guide and by Kc, and no other surface fails.
    """

    _exact: SliceMethod
    _band: Float[Array, " surfaces"]

    _by_surface: ClassVar[tuple[str, ...]] = (*SurfaceSet._by_surface, "_band")

    @property
    def _solver(self) -> SliceMethod:
        return self._exact

    def _solve_within_band(
        self,
        sampled: SampledSite,
        reduction: Array,
        samples: int,
        plan: TilePlan | None,
        exhaustive: Array,
    ) -> tuple[Array, Array, Array]:
        """Each sample's least F found, its surface, and whether a surface in doubt had no solution.

        Unless `exhaustive`, a sample is left as soon as one F is below its `reduction`.
        """
        block = (plan or TilePlan.for_platform()).surfaces
        margin, surfaces = self._margin_of(sampled, reduction, samples, block)
        margins = all_margins(margin, surfaces, block).T
        within_band = margins < self._band[None]
        start = _Search(
            margins=jnp.where(within_band, margins, jnp.inf),
            waiting=within_band.any(axis=1),
            least=jnp.full(samples, jnp.inf, margins.dtype),
            critical=jnp.zeros(samples, jnp.int32),
            in_doubt=jnp.isnan(margins).any(axis=1),
        )
        enough = jnp.where(exhaustive, -jnp.inf, reduction).astype(margins.dtype)

        def factor(sample: Array, surface: Array) -> Array:
            """inf in place of NaN where Kc holds: the guide may be far off where there is no root."""
            found = self._exact._factor(loaded := self._loaded_in(sampled, sample, surface))

            def second_opinion() -> Array:
                holds = self._exact._guide._margin(loaded, reduction[sample]) > 0
                return jnp.where(holds, jnp.inf, found)

            return jax.lax.cond(jnp.isnan(found), second_opinion, lambda: found)

        found = jax.lax.while_loop(
            lambda search: search.waiting.any(),
            lambda search: _after_a_round(search, factor, enough, block > 1),
            start,
        )
        return found.least, found.critical, found.in_doubt

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        model, sampled = self._in(u)
        reduction = jnp.broadcast_to(1 + threshold, u.shape[1:]).astype(sampled.soil.cohesion.dtype)
        least, _, doubt = model._solve_within_band(sampled, reduction, u.shape[1], plan, False)
        return jnp.where(least < reduction, FAILED, jnp.where(doubt, UNSOLVED, SAFE)).astype("int8")

    def _solved(
        self, sampled: SampledSite, samples: int, plan: TilePlan | None, checks_guard: bool
    ) -> tuple[Assessment, dict[str, Array]]:
        """Raise the reduction until some surface fails, then solve all that might be below its F."""
        model = self
        dtype = sampled.soil.cohesion.dtype

        def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
            trial, least, critical, _, passes = state
            known = jnp.isfinite(least).all() | (passes >= _MOST_REDUCTIONS)
            reduction = jnp.where(jnp.isfinite(least), jnp.maximum(least, 1e-4), trial)
            found, where, _ = model._solve_within_band(sampled, reduction, samples, plan, known)
            critical = jnp.where(found < least, where, critical)
            return _REDUCTION_STEP * trial, jnp.minimum(least, found), critical, known, passes + 1

        start = (
            jnp.asarray(_FIRST_REDUCTION, dtype),
            jnp.full(samples, jnp.inf, dtype),
            jnp.zeros(samples, jnp.int32),
        )
        state = *start, jnp.bool(False), jnp.int32(0)
        _, least, critical, _, _ = jax.lax.while_loop(lambda state: ~state[3], search, state)
        value = jnp.where(jnp.isfinite(least), least - 1, jnp.nan)
        return Assessment(value, critical, model._slices.volume[critical]), {}


@sampling_of.register(BandedSet)
class _BandedSampling(SurfaceSampling):
    chunk: ClassVar[int] = 8192

    slice_cost: ClassVar[int] = 2

    def screen(self) -> Screen | None:
        return (
            GuidedScreen(self._leading_set()._pruned())
            if self.model.mechanisms > 2 * LEADING_SURFACES
            else None
        )


@partial(compiled, large=True)
def _guide_at_limit(model: BandedSet, u: Array, surfaces: Array) -> Array:
    """The guide's margin at the method's own F, shaped (surfaces, samples); NaN without an F."""
    model, sampled = model._in(u)

    def at_limit(surface: Array) -> Array:
        def in_sample(one: SampledSite) -> Array:
            loaded = model._loaded(one, surface)
            return model._method._margin(loaded, model._exact._factor(loaded))

        return jnp.broadcast_to(map_samples(in_sample, sampled), u.shape[1:])

    return jax.lax.map(at_limit, surfaces)


@partial(compiled, large=True)
def _guiding_slices(method: SliceMethod, mean_site: Site, slices: Slices) -> Slices:
    """With what the guide takes from the solution at mean values."""

    def of_surface(one: Slices) -> Slices:
        loaded = load_at(mean_site, one, jnp.zeros(0))
        if loaded.pending is not None:
            stresses = settling(method, loaded)[1]
            loaded = replace(under(loaded, stresses), slices=replace(one, stresses=stresses))
        return method._tangent(loaded) if isinstance(method, MorgensternPrice) else loaded.slices

    return jax.lax.map(of_surface, slices)


def banded_set(
    method: SliceMethod, site: Site, setup: SiteSetup, paths: Path, slices: Slices
) -> BandedSet:
    """Build the tables of a sliced set, and measure its bands. Call it inside `in_float64`."""
    slices = compact(slices, site)
    slices = in_batches(
        partial(_guiding_slices, method, padded(site.at_mean())), slices, _BATCH, True
    )
    guide = Tangent() if isinstance(method, MorgensternPrice) else method
    plain = surface_set(guide, site, setup, paths, slices)
    model = BandedSet(**vars(plain), _exact=method, _band=np.zeros(plain.mechanisms))
    u = _PILOT_SCALE * draw_samples(0, np.arange(_PILOT), site.dimension, Purpose.MEASURING_BANDS)
    u[:, 0] = 0
    numbers = np.arange(model.mechanisms, dtype=np.int32)
    tuned = in_float32(Detached.of)(model._pruned(), np.float32)
    held = tuned.model, in_float32(tuned.inputs)(u)
    gaps = in_batches(partial(in_float32(_guide_at_limit), *held), numbers, _BATCH, True)
    unsolved = int(np.isnan(gaps[:, 0]).sum())
    gaps = np.ma.masked_invalid(gaps.astype(float))
    band = gaps.mean(axis=1) + (
        _AFTER_DRAWDOWN if site.section.is_drawn_down else _DEVIATIONS
    ) * gaps.std(axis=1)
    band = (
        np.where(gaps.count(axis=1) >= _PILOT // 2, np.maximum(band.filled(0), 0), _UNKNOWN)
        + _NARROWEST
    )
    notes = []
    lacking = "solution" if guide is method else "admissible λ"
    if unsolved:
        notes.append(
            f"{unsolved:,} of the {model.mechanisms:,} surfaces have no {lacking} at mean "
            "values. A surface is left out of each realisation in which it has none."
        )
    setup = plain._setup.value.with_notes(*notes, surfaces_without_solution=unsolved)
    return replace(model, _band=band, _setup=HostData(setup))


def tabulated(
    method: SliceMethod, site: Site, setup: SiteSetup, paths: Path, slices: Slices
) -> SurfaceSet:
    """The kind of set that a method needs on a site. Call it inside `in_float64`."""
    is_iterated = isinstance(method, MorgensternPrice) or site.is_settled_by_iteration
    return (banded_set if is_iterated else surface_set)(method, site, setup, paths, slices)
