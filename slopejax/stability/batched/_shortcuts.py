"""What a set of surfaces offers the ladder: its tuned form, and its leading few surfaces."""

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision, take
from slopejax.execution._compile import as_setup, compiled
from slopejax.execution._plan import TilePlan, power_below
from slopejax.reliability._finer import FinerModel
from slopejax.reliability._limit_state import Assessment, LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability._remembered import once
from slopejax.reliability._screen import LeadingMargins, Screen
from slopejax.reliability.ladder._linearisation import FEWEST_DIRECTIONS
from slopejax.reliability.ladder._stream import PLAIN_SAMPLES
from slopejax.site._padded import padded
from slopejax.site._stacked import StackedSite
from slopejax.stability._site_model import SiteSampling, checksums
from slopejax.stability.batched._surface_set import (
    LEADING_SURFACES,
    SurfaceSet,
    by_surface,
    most_slices,
)
from slopejax.stability.batched._undrained import (
    UndrainedScreen,
    UndrainedSet,
    is_linear_in_strength,
    strength_per_unit,
)
from slopejax.stability.finer._surfaces import FinerSurfaces
from slopejax.stability.slices._loaded import load
from slopejax.stability.slices._slice_method import (
    SliceMethod,
    SummedMethod,
)
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._ranking import COVERING

_LOCATIONS_PER_SLICE = 32
"""A matrix product over up to this many locations for each slice is quicker than the sweep."""
_WORTH_A_LADDER = 8e9
"""So many slices are swept in the few seconds that a ladder takes to compile and calibrate."""


class LeadingScreen(Screen):
    """The surfaces that most often govern near failure."""

    model: SurfaceSet

    _hand_vectorised: ClassVar[bool] = True

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        model, sampled = self.model._in(u)
        return model._sweep(sampled, 1 + threshold, u.shape[1], plan)


class LeadingSurfaces(LeadingMargins):
    """The same surfaces, each in a realisation of its own."""

    model: SurfaceSet

    @property
    def count(self) -> int:
        return self.model.mechanisms

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def __call__(self, u: Array) -> Array:
        model = in_precision(self.model, u.dtype)
        site = model._site
        assert isinstance(site, StackedSite)
        table = (u if site.synthesis is None else site.synthesis(u)).ravel()

        def margin(surface: Array) -> Array:
            sampled = model._along(site.realise_within(table, surface, self.count), surface)
            loaded = load(site, take(model._slices, surface), *sampled)
            return model._method._margin(loaded, 1.0)

        return jax.vmap(margin)(jnp.arange(self.count, dtype=jnp.int32))


class GuidedScreen(LeadingScreen):
    """The guide of a method that must be iterated can only suspect a failure."""

    conclusive: ClassVar[bool] = False


class _Guide(GuidedScreen):
    """For another kind of model, whose failures may follow no surface of the set."""

    doubtful_share: ClassVar[float] = 0.04


def as_guide(model: LimitState) -> Screen:
    """All the surfaces of a model by slices, as the screen of a costlier one."""
    assert isinstance(model, SurfaceSet)
    return _Guide(model._pruned())


@compiled
def _unit_terms(method: SliceMethod, of_slices: Any) -> Array:
    assert isinstance(method, SummedMethod)
    return method._terms(of_slices, 1.0, 0.0)


def _as_product(surfaces: SurfaceSet) -> UndrainedScreen | None:
    """The pruned set as one matrix, where its margins are linear and that is quicker."""
    if surfaces._fixed is None or surfaces._supports is not None or surfaces._solver._rigorous:
        return None
    if not (surfaces._is_frictionless and is_linear_in_strength(surfaces._site)):
        return None
    model = surfaces._pruned()
    of_slices, driving = model._fixed
    if model._rows.location_count > _LOCATIONS_PER_SLICE * surfaces._row_of.shape[1]:
        return None
    by_slice = np.asarray(as_setup(_unit_terms)(surfaces._method, of_slices))
    if surfaces._site.deferred_laws:
        mean_site = padded(surfaces._site.at_mean())
        per_unit = as_setup(by_surface)(partial(strength_per_unit, mean_site), model._slices)
        by_slice = by_slice * np.asarray(per_unit)
    # A surface that nothing drives never fails.
    by_slice = by_slice / np.where(driving > 0, driving, 1e-9)[:, None]
    return UndrainedScreen.of(model._site, model._rows, model._row_of, by_slice)


@sampling_of.register(SurfaceSet)
class SurfaceSampling(SiteSampling[SurfaceSet]):
    has_tuned_form: ClassVar[bool] = True
    slice_cost: ClassVar[int] = 1
    """The time that a slice takes in a sweep, in units of Bishop's."""

    @property
    def screened_from(self) -> int:
        sweep = self.model.mechanisms * most_slices(self.model._slices) * self.slice_cost
        return min(max(power_below(_WORTH_A_LADDER / sweep), 4 * PLAIN_SAMPLES), 2**16)

    def padded(self) -> LimitState:
        return self.model._pruned()

    def for_a_long_run(self) -> LimitState:
        return once(self.model, "for a long run", lambda: replace(self.model, _pads=False))

    def discretisation(self) -> Any:
        """The other tables follow from these, and their sizes depend on what the machine ran before."""
        return checksums((self.model._site, self.model._solver, self.model._paths))

    def _leading_set(self) -> SurfaceSet:
        numbers = np.arange(min(LEADING_SURFACES, self.model.mechanisms))
        return once(self.model, "leading set", lambda: self.model._only(numbers))

    def tuned(self) -> LimitState:
        linear = _as_product(self.model)
        return self.model._pruned() if linear is None else UndrainedSet(linear)

    def screen(self) -> Screen | None:
        if self.model.mechanisms <= COVERING:
            return None
        leading = self._leading_set()
        return _as_product(leading) or LeadingScreen(leading._pruned())

    def leading(self) -> LeadingMargins | None:
        if self.model.mechanisms == 1 and self.model.dimension <= FEWEST_DIRECTIONS:
            return None
        return LeadingSurfaces(self._leading_set()._pruned())

    def finer(self) -> FinerModel | None:
        model = self.model
        setup = self.model._setup.value
        if not setup.asked:  # A study chose these surfaces, and no search stands behind them.
            return None
        surfaces = setup.asked[1] or CircularSearch()
        return FinerSurfaces(model._site, setup, model._solver, surfaces, model._paths)

    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        model, sampled = self.model._in(u)
        found, flags = model._solved(sampled, u.shape[1], plan, model._method._guarded)
        return found, {"clipped": jnp.broadcast_to(sampled.soil.clipped[0], u.shape[1:])} | flags
