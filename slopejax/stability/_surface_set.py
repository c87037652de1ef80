"""The limit state of a method of slices on a fixed set of surfaces."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import UInt32

from slopejax._arrays import Array, Aside, in_precision, map_samples, take, to_numpy
from slopejax.execution._compile import as_setup, compiled
from slopejax.execution._plan import TilePlan, power_below
from slopejax.reliability._limit_state import Assessment, LimitState, verdict
from slopejax.reliability._screen import LeadingMargins, Screen
from slopejax.reliability.sampling._linearisation import FEWEST_DIRECTIONS
from slopejax.reliability.sampling._stream import PLAIN_SAMPLES
from slopejax.site._build import Survey
from slopejax.site._resolution import Padding
from slopejax.site._site import Site, SoilState
from slopejax.stability._leaders import Leaders, LeadingSurfaces
from slopejax.stability._model import SiteLimitState
from slopejax.stability._objective import load_at
from slopejax.stability._pruning import pruned
from slopejax.stability._random_forces import UnitEffects, unit_effects
from slopejax.stability._rows import Rows, assign_rows
from slopejax.stability._slice_method import (
    BishopForm,
    Loaded,
    SliceMethod,
    SummedMethod,
    load,
    rough_factor,
)
from slopejax.stability._tile_margins import Sweep, Tile
from slopejax.stability._undrained import UndrainedScreen, UndrainedSet
from slopejax.surfaces._paths import Path
from slopejax.surfaces._ranking import COVERING
from slopejax.surfaces._slicing import Slices, slice_path
from slopejax.surfaces._surfaces import describe, outline
from slopejax_kernels.sweep import least_margin

LEADERS = COVERING // 3
_MOST_PASSES, _SPOTS_PER_SLICE = 40, 32
_SETTLED = 1e-5
_TRIAL_STEP = 1.5
"""The trial F grows by this until some surface has an F; a larger step may pass Kc's only root."""
_WORTH_UNROLLING = 8
"""A sweep over fewer surfaces costs less than their fields do, and would not repay compiling."""
_DESIGN_POINT_ENTRIES = 2**22
"""Surfaces times variables: the search for design points holds about ten arrays of this size."""
_WORTH_A_LADDER = 8e9
"""So many slices are swept in the few seconds that a ladder takes to compile and calibrate."""

Drawn = tuple[SoilState, dict[str, Array]]


class SurfaceSet(SiteLimitState):
    """Mechanism k is surface k. The first is critical at mean values; the rest fall in importance.

    `_fixed` caches the method's coefficients, from float64, when only strength is random.
    Otherwise `_units` does so for a unit of each force, if the method is linear in them.
    """

    _method: SummedMethod
    _paths: Path
    _slices: Slices
    _rows: Rows
    _row_of: UInt32[Array, "surfaces slices"]
    _fixed: Any
    _units: UnitEffects | None

    _by_surface: ClassVar[tuple[str, ...]] = ("_paths", "_slices", "_row_of", "_fixed", "_units")
    _hand_vectorised: ClassVar[bool] = True
    _slice_cost: ClassVar[int] = 1
    """The time that a slice takes in a sweep, in units of Bishop's."""

    @property
    def _searched(self) -> int:
        """The leading surfaces cover the failures, so in a large field the rest can be spared."""
        affordable = self.mechanisms * self.dimension <= _DESIGN_POINT_ENTRIES
        return self.mechanisms if affordable else min(self.mechanisms, LEADERS)

    @property
    def _screened_from(self) -> int:
        sweep = self._row_of.size * self._slice_cost
        return min(max(power_below(_WORTH_A_LADDER / sweep), 4 * PLAIN_SAMPLES), 2**16)

    @property
    def mechanisms(self) -> int:
        return len(self._row_of)

    @property
    def _solver(self) -> SliceMethod:
        """The method whose F counts."""
        return self._method

    def _in(self, u: Array) -> tuple[Self, Drawn]:
        """This model in the precision of u, and the rows' properties and the actions at u."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        model = in_precision(self, u.dtype)
        realisation = model._site.realise(u)
        soil = model._rows.state(model._site, realisation)
        return model, (soil, realisation.actions)

    def _loaded(self, drawn: Drawn, surface: Array) -> Loaded:
        soil = take(drawn[0], self._row_of[surface])
        return load(self._site.section, take(self._slices, surface), soil, drawn[1])

    def _factor_in(self, drawn: Drawn, sample: Array, surface: Array) -> Array:
        """F of one surface in one sample of a tile. It reads the surface's rows alone."""

        def own(table: Array) -> Array:
            return jnp.minimum(sample, table.shape[-1] - 1)

        soil = jax.tree.map(lambda a: a[self._row_of[surface], own(a)], drawn[0])
        actions = jax.tree.map(lambda a: a[own(a)], drawn[1])
        loaded = load(self._site.section, take(self._slices, surface), soil, actions)
        return self._solver._factor(loaded)

    def _reweighed(self, drawn: Drawn, surface: Array) -> Loaded:
        """The same values as `_loaded`, with the derivatives by the mean unit weights as well."""
        slices, soil = take(self._slices, surface), take(drawn[0], self._row_of[surface])
        stress = self._site.column(slices.x, slices.y, slices.y + slices.height)[0]
        held = jax.lax.stop_gradient(stress)
        soil = replace(soil, weight=soil.weight + (stress - held) / jnp.where(held > 0, held, 1))
        return load(self._site.section, slices, soil, drawn[1])

    def _all(self, function: Any, drawn: Drawn) -> Array:
        return jax.vmap(lambda k: function(self._loaded(drawn, k)))(jnp.arange(self.mechanisms))

    def factors_of_safety(self, u: Array) -> Array:
        """F of every surface in one realisation, each by iteration."""
        model, drawn = self._in(u)
        return model._all(model._solver._factor, drawn)

    def _critical(self, u: Array) -> Array:
        factors = self.factors_of_safety(jax.lax.stop_gradient(u))
        return jnp.where(jnp.isnan(factors), jnp.inf, factors).argmin()

    def value(self, u: Array) -> Array:
        model, drawn = self._in(u)
        return model._solver._factor(model._loaded(drawn, self._critical(u))) - 1

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        model, drawn = self._in(u)
        return model._all(lambda loaded: model._solver._margin(loaded, 1 + threshold), drawn)

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        model, drawn = self._in(u)
        return model._solver._margin(model._reweighed(drawn, mechanism), 1 + threshold)

    def _batch_margin(self, u: Array, surface: Array) -> Array:
        """`margin` for a batch, from the fixed coefficients where there are any."""
        model, (soil, actions) = self._in(u)
        if model._fixed is None:
            return map_samples(
                lambda drawn: model._method._margin(model._loaded(drawn, surface), 1.0),
                (soil, actions),
            )
        rows, of_slices, of_surface = take((model._row_of, *model._fixed), surface)
        terms = model._method._terms(
            jax.tree.map(lambda a: a[:, None], of_slices), soil.cohesion[rows], soil.friction[rows]
        )
        return model._method._balance(of_surface, jax.tree.map(lambda a: a.sum(axis=0), terms))

    def _value_of(self, u: Array, mechanism: Array) -> Array:
        model, drawn = self._in(u)
        return model._solver._factor(model._reweighed(drawn, mechanism)) - 1

    def _demand(self, u: Array, mechanism: Array) -> Array:
        model, drawn = self._in(u)
        return rough_factor(model._loaded(drawn, mechanism))[1]

    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        """The surface is turned and scaled so that its ends follow the ground."""
        path = take(self._paths, mechanism)
        points, centre = path.x + 1j * path.y, path.centre[0] + 1j * path.centre[1]
        ends = warp(jnp.stack([path.x, path.y], axis=1)[jnp.array([0, -1])]) @ jnp.array([1, 1j])
        points, centre = (
            ends[0] + (z - points[0]) * (ends[1] - ends[0]) / (points[-1] - points[0])
            for z in (points, centre)
        )
        path = Path(points.real, points.imag, jnp.stack([centre.real, centre.imag]), path.radius)
        return self._solver._margin(load_at(site, slice_path(site, path), u, smooth=True), 1.0)

    def _only(self, surfaces: Array) -> Self:
        """The same model on some of its surfaces."""
        own = {name: take(getattr(self, name), surfaces) for name in self._by_surface}
        return replace(self, **own)

    def _pruned(self) -> Self:
        padding = self._survey.held.resolution._padding
        site, rows, row_of = pruned(self._site, self._rows, self._row_of, padding)
        return replace(self, _site=site, _rows=rows, _row_of=row_of)

    @property
    def _is_frictionless(self) -> bool:
        return not (self._slices.strengths[..., 1] & (self._slices.width > 0)).any()

    def _as_product(self) -> UndrainedScreen | None:
        """The pruned set as one matrix, where its margins are linear and that is quicker."""
        if self._fixed is None or self._solver._rigorous or not self._is_frictionless:
            return None
        model, (of_slices, driving) = self._pruned(), self._fixed
        if model._rows.spot_count > _SPOTS_PER_SLICE * self._row_of.shape[1]:
            return None
        by_slice = np.asarray(as_setup(_unit_terms)(self._method, of_slices))
        # A surface that nothing drives never fails.
        by_slice = by_slice / np.where(driving > 0, driving, 1e-9)[:, None]
        return UndrainedScreen.of(model._site, model._rows, model._row_of, by_slice)

    def _tuned(self) -> LimitState:
        linear = self._as_product()
        return self._pruned() if linear is None else UndrainedSet(linear)

    def _screen(self) -> Screen | None:
        if self.mechanisms <= COVERING:
            return None
        leaders = self._only(np.arange(LEADERS))
        return leaders._as_product() or Leaders(leaders._pruned())

    def _leading(self) -> LeadingMargins | None:
        if self.mechanisms == 1 and self.dimension <= FEWEST_DIRECTIONS:
            return None
        return LeadingSurfaces(self._only(np.arange(min(LEADERS, self.mechanisms)))._pruned())

    def consequence(self, u: Array) -> Array:
        """The volume above the surface of least F."""
        return jnp.asarray(self._slices.volume)[self._critical(u)]

    def _margin_of(
        self, drawn: Drawn, reduction: Array, samples: int, block: int, unguarded: Array = False
    ) -> Sweep:
        """The tuned path: a function for one surface's margin in every sample, and its arguments."""
        unrolled = block == 1 and self.mechanisms >= _WORTH_UNROLLING
        tile = Tile(self._method, self._site, *drawn, samples, unrolled, unguarded).reduced(
            reduction
        )
        if self._fixed is not None:
            return tile.under_fixed_forces(self._row_of, self._slices, self._fixed)
        if self._units is not None:
            return tile.under_scaled_forces(self._row_of, self._slices, self._units)
        return tile.under_any_forces(self._row_of, self._slices)

    def _sweep(
        self,
        drawn: Drawn,
        reduction: Array,
        samples: int,
        plan: TilePlan | None,
        locate: bool = False,
        unguarded: Array = False,
    ) -> tuple[Array, Any]:
        """The least margin in each sample, with strength divided by `reduction`."""
        block = (plan or TilePlan.for_platform()).surfaces
        margin, surfaces = self._margin_of(drawn, reduction, samples, block, unguarded)
        return least_margin(margin, surfaces, samples, block, locate)

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        model, drawn = self._in(u)
        return verdict(model._sweep(drawn, 1 + threshold, u.shape[1], plan)[0])

    def _guard_may_act(self, drawn: Drawn) -> Array:
        """False if no slice is held by the guard even at its row's greatest friction in the tile."""
        cached = self._fixed[0] if self._fixed else self._units and self._units.of_slices
        if not cached or not isinstance(self._method, BishopForm):
            return jnp.bool(True)
        *_, tan, floor = cached
        return (1 + tan * drawn[0].friction.max(axis=1)[self._row_of] < floor).any()

    def _solved(
        self, drawn: Drawn, samples: int, plan: TilePlan | None, checks_guard: bool
    ) -> tuple[Assessment, dict[str, Array]]:
        """Solve F on the surface of least margin, sweep again at that F, and repeat until it holds.

        F falls with each pass (Dinkelbach's iteration), and three or four are usual. The guard is
        checked by a pass without it, numbered -1, so that one sweep is compiled for all of them.
        """

        def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            least, critical, _, guard_decides, passes = state
            untried = jnp.asarray(_TRIAL_STEP, least.dtype) ** passes
            trial = jnp.where(jnp.isposinf(least), untried, least)
            trial = jnp.where(passes <= 0, 1, jnp.clip(trial, 1e-4, 1e4))
            margin, surface = self._sweep(drawn, trial, samples, plan, True, passes < 0)
            factor = jax.vmap(partial(self._factor_in, drawn))(jnp.arange(samples), surface)
            # A surface with no F that holds at this trial decides nothing, so a higher one is tried.
            undecided = jnp.isnan(factor) & (margin >= 0)
            factor = jnp.where(jnp.isnan(margin), jnp.nan, factor)
            factor = jnp.where((passes < 0) | undecided, jnp.inf, factor)
            return (
                jnp.minimum(least, factor),
                jnp.where(factor < least, surface, critical),
                (passes < 0) | (factor < least * (1 - _SETTLED)) | (undecided & jnp.isinf(least)),
                guard_decides ^ ((passes <= 0) & (margin < 0)),
                passes + 1,
            )

        unknown, every = (
            jnp.full(samples, jnp.inf, drawn[0].cohesion.dtype),
            jnp.ones(samples, bool),
        )
        lifts = self._guard_may_act(drawn) if checks_guard else jnp.bool(False)
        least, critical, moving, guard_decides, _ = jax.lax.while_loop(
            lambda state: state[2].any() & (state[4] < _MOST_PASSES),
            improve,
            (unknown, jnp.zeros(samples, jnp.int32), every, ~every, -lifts.astype(jnp.int32)),
        )
        value = jnp.where(moving, jnp.nan, least - 1)
        flags = {"guard": guard_decides & lifts} if checks_guard else {}
        return Assessment(value, critical, self._slices.volume[critical]), flags

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        model, drawn = self._in(u)
        return model._solved(drawn, u.shape[1], plan, checks_guard=False)[0]

    def _examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        model, drawn = self._in(u)
        found, flags = model._solved(drawn, u.shape[1], plan, model._method._guarded)
        return found, {"clipped": jnp.broadcast_to(drawn[0].clipped[0], u.shape[1:])} | flags

    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        frame = self._survey.held.frame
        lines = {k: outline(take(self._slices, k), frame) for k in set(mechanisms.tolist())}
        return [lines[k] for k in mechanisms.tolist()]

    def _describe(self, u: Array, mechanism: int) -> dict[str, Any]:
        path, slices = take((self._paths, self._slices), mechanism)
        return describe(path, slices, self._survey.held.frame)


@compiled
def _unit_terms(method: SummedMethod, of_slices: Any) -> Array:
    return method._terms(of_slices, 1.0, 0.0)


def compact(slices: Slices, padding: Padding) -> Slices:
    """Move each surface's empty slices to its end, and drop those that every surface has."""
    count = slices.width.shape[1] if padding.shared else (slices.width > 0).sum(axis=1).max()
    order = np.argsort(slices.width == 0, axis=1, kind="stable")[:, :count]
    return take(slices, (np.arange(len(order))[:, None], order))


@partial(compiled, brief=True)
def _fixed_coefficients(method: SummedMethod, mean_site: Site, slices: Slices) -> Any:
    def coefficients(one: Slices) -> Any:
        return method._coefficients(one, load_at(mean_site, one, jnp.zeros(0)).forces)

    return jax.vmap(coefficients)(slices)


def surface_set(
    method: SummedMethod, site: Site, survey: Survey, paths: Path, slices: Slices
) -> SurfaceSet:
    """Build the tables of a sliced set. Call it inside `in_float64`."""
    slices = compact(slices, survey.resolution._padding)
    rows, row_of = assign_rows(site, slices, survey.resolution._padding)
    fixed = units = None
    if not site.has_random_forces:
        fixed = to_numpy(_fixed_coefficients(method, site.at_mean(), slices))
    elif isinstance(method, BishopForm):
        units = to_numpy(unit_effects(method, site, slices))
    survey = survey.noting(surfaces=len(row_of))
    return SurfaceSet(site, Aside(survey), method, paths, slices, rows, row_of, fixed, units)
