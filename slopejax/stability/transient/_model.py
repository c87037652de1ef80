"""The limit state of failing at any time, in which each realisation may have its own flow.

A realisation's flow gives the heads at each of the times that are checked. A sweep of the surfaces at each
time, by a margin that needs no iteration, finds the time at which that margin is least. The stability
method then solves the realisation at that time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from slopejax._arrays import Array, HostData, in_precision, trailing
from slopejax.execution._plan import TilePlan
from slopejax.physics._pore_pressure import HEADS
from slopejax.reliability._failures import examine_again, plan_for
from slopejax.reliability._limit_state import UNSOLVED, Assessment, LimitState, verdict
from slopejax.reliability._offers import sampling_of
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.site.flow._model import FlowModel
from slopejax.site.flow._solution import Solution
from slopejax.stability._infinite_slope import Planes
from slopejax.stability._site_model import SiteLimitState
from slopejax.stability.batched._banded_set import BandedSet

Waters = dict[str, Array]
"""What a site takes as `of_the_flow`, with the times on a first axis."""


class Timed(Assessment):
    """An `Assessment` that also has the method's own, at the critical time, and the margins through time.

    `margins` is shaped (samples, times), and is negative where the slope fails.
    """

    inner: Assessment
    margins: Array


@dataclass(frozen=True, eq=False)
class Origins:
    """What a model was built from, kept on the host.

    Attributes:
        solution: The flow at mean values.
        frozen: The method's model under the water of the critical time at mean values.
        finer: A function that builds the finer model on a finer site.
    """

    solution: Solution
    frozen: SiteLimitState
    finer: Callable[[Site, SiteSetup], LimitState]


def _finer_until(finer: Any, hour: float, site: Site, setup: SiteSetup) -> LimitState:
    return finer(site, setup)._until(hour)


class FlowLimitState(SiteLimitState):
    """The least factor of safety at any time, as a limit state.

    Attributes:
        _inner: The model of the stability method, without its site.
        _clock: For finite elements, the slices that find the critical time. They too have no site.
        _flow: The model of the flow, or None if that is the same in every realisation.
        _waters: The heads at mean values, and the levels of the ponds, at each time.
        _last: The number of the last time that counts.
        _is_change: Whether the inner model takes the heads as changes from their mean.
        _extra: 1 if mechanism 0 stands for whichever surface is critical, and the surfaces follow it. A
            search for design points then solves one flow for them all. Otherwise it is 0.
    """

    _inner: Any
    _clock: Any
    _flow: FlowModel | None
    _waters: Waters
    _last: Int[Array, ""]
    _origins: HostData[Origins]
    _is_change: bool = eqx.field(static=True)
    _extra: int = eqx.field(static=True)

    _hand_vectorised: ClassVar[bool] = True

    @classmethod
    def of(
        cls, site: Site, setup: HostData[SiteSetup], inner: Any, clock: Any, origins: Origins
    ) -> "FlowLimitState":
        """Wrap the `inner` model of a site whose water each realisation may replace."""
        solution = origins.solution
        flow = solution.model if solution.model.is_random else None
        waters = {key: levels[:, None] for key, levels in solution.levels().items()}
        extra = flow is not None and clock is None and not isinstance(inner, Planes)
        return cls(
            site,
            setup,
            replace(inner, _site=None),
            clock and replace(clock, _site=None),
            flow,
            waters | {HEADS: solution.history.heads},
            np.array(len(solution.times) - 1, np.int32),
            HostData(origins),
            solution.inputs.transient is None,
            int(extra),
        )

    @property
    def mechanisms(self) -> int:
        return self._inner.mechanisms + self._extra

    @property
    def times(self) -> Array:
        """The hours at which stability is checked."""
        return self._origins.value.solution.times

    def _until(self, hour: float) -> Self:
        """Return the model of failing by one of the hours that are checked."""
        last = np.array(np.abs(self.times - hour).argmin(), np.int32)
        flow = self._flow
        if flow is not None:
            count = np.array((flow.schedule.slots <= last).sum(), np.int32)
            flow = replace(flow, schedule=replace(flow.schedule, count=count))
        origins = self._origins.value
        origins = replace(origins, finer=partial(_finer_until, origins.finer, hour))
        return replace(self, _last=last, _flow=flow, _origins=HostData(origins))

    def _with_site(self, model: Any, water: dict[str, Array] | None = None) -> Any:
        """Return the inner model or the clock on this model's site, with the water of one time."""
        site = self._site if water is None else replace(self._site, of_the_flow=water)
        return replace(model, _site=site)

    def _in(self, u: Array) -> tuple[Self, Waters, Array, Array]:
        """Return this model in the precision of u, and for each column of u the water at every time,
        whether its flow has no solution, and whether a property of the flow was set to a limit.
        """
        model = in_precision(self, jnp.result_type(u, float))
        if model._flow is None:
            return model, model._waters, jnp.zeros(1, bool), jnp.zeros(1, bool)
        conditions, clipped = model._flow.conditions(model._site, model._site.realise(u))
        heads = model._flow.heads(conditions)
        usual = model._waters[HEADS]
        is_lost = jnp.isnan(heads[0, 0])
        heads = jnp.where(is_lost[None, None], usual, heads)
        heads = heads - usual if self._is_change else heads
        return model, model._waters | {HEADS: heads}, is_lost, clipped

    def _in_time(self, function: Callable[[dict[str, Array]], Array], waters: Waters) -> Array:
        """Apply a function to the water of each time. Times after the last that counts get infinity."""
        values = jax.lax.map(function, waters)
        counts = trailing(jnp.arange(len(values)) <= self._last, values.ndim - 1)
        return jnp.where(counts, values, jnp.inf)

    def _by_time(self, u: Array, waters: Waters, threshold: Array, plan: TilePlan | None) -> Array:
        """Return the least margin of the swept surfaces, shaped (times, samples)."""
        clock, sampled = self._with_site(self._clock or self._inner)._in(u)
        sampled = jax.lax.optimization_barrier(sampled)

        def at(water: dict[str, Array]) -> Array:
            actions = replace(clock._site, of_the_flow=water).realise(u).actions
            return clock._sweep(sampled._replace(actions=actions), 1 + threshold, u.shape[1], plan)

        return self._in_time(at, waters)

    def _at(self, waters: Waters, times: Array) -> dict[str, Array]:
        """Return the water of each sample at its own time."""

        def picked(table: Array) -> Array:
            table = jnp.broadcast_to(table, (*table.shape[:-1], len(times)))
            places = times[(None,) * (table.ndim - 1)]
            return jnp.take_along_axis(table, places, axis=0, mode="clip")[0]

        return jax.lax.optimization_barrier(jax.tree.map(picked, waters))

    def _worst(
        self, u: Array, waters: Waters, threshold: Array, plan: TilePlan | None
    ) -> tuple[Any, Array]:
        """Return the inner model at each sample's critical time, and the swept margins at all times."""
        if len(waters[HEADS]) == 1:
            water = jax.tree.map(lambda table: table[0], waters)
            return self._with_site(self._inner, water), jnp.zeros((1, u.shape[1]), u.dtype)
        fixed = jax.lax.stop_gradient((self, u, waters))
        margins = fixed[0]._by_time(*fixed[1:], threshold, plan)
        times = jnp.where(jnp.isnan(margins), -jnp.inf, margins).argmin(axis=0)
        return self._with_site(self._inner, self._at(waters, times)), margins

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        u = jnp.asarray(u, jnp.result_type(u, float))
        model, waters, is_lost, _ = self._in(u)
        if self._clock is None and not isinstance(self._inner, BandedSet):
            verdicts = verdict(model._by_time(u, waters, threshold, plan).min(axis=0))
        else:
            verdicts = model._worst(u, waters, threshold, plan)[0].test(u, threshold, plan)
        return jnp.where(is_lost, UNSOLVED, verdicts).astype("int8")

    def _examined(self, u: Array, plan: TilePlan | None) -> tuple[Timed, dict[str, Array]]:
        """Solve each column of u at its critical time, and return the flags of any special rules too."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        model, waters, is_lost, clipped = self._in(u)
        inner, margins = model._worst(u, waters, 0.0, plan)
        solved, flags = sampling_of(inner).examine(u, plan or TilePlan.for_platform())
        value = jnp.where(is_lost, jnp.nan, solved.value)
        # The swept margins are moved to meet the method's own at the critical time.
        is_exact = (
            self._clock is None and not isinstance(self._inner, BandedSet) and len(margins) > 1
        )
        margins = margins + jnp.where(is_exact & ~is_lost, 0, value - margins.min(axis=0))[None]
        timed = Timed(value, solved.mechanism + self._extra, solved.consequence, solved, margins.T)
        return timed, flags | {"clipped": flags["clipped"] | clipped}

    def assess(self, u: Array, plan: TilePlan | None = None) -> Timed:
        return self._examined(u, plan)[0]

    def _at_worst(self, u: Array, function: Callable[[Any, Array], Array]) -> Array:
        """Return `function(inner model, u)` at the critical time of one point u."""
        model, waters, is_lost, _ = self._in(u[:, None])
        inner = model._worst(u[:, None], waters, 0.0, None)[0]
        return jnp.where(is_lost[0], jnp.nan, function(inner, u))

    def _of_mechanism(
        self, u: Array, mechanism: Array, function: Callable[[Any, Array, Array], Array]
    ) -> Array:
        """Return `function(inner model, u, its mechanism)` at the time at which that mechanism is weakest."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        if self._clock is not None:
            return self._at_worst(u, lambda inner, u: function(inner, u, mechanism))
        model, waters, is_lost, _ = self._in(u[:, None])
        fixed, fixed_u, fixed_waters = jax.lax.stop_gradient((model, u, waters))
        if self._extra:
            critical = fixed._worst(fixed_u[:, None], fixed_waters, 0.0, None)[0]._critical(fixed_u)
            mechanism = jnp.where(mechanism == 0, critical, mechanism - 1)

        def at(water: dict[str, Array]) -> Array:
            return function(fixed._with_site(fixed._inner, water), fixed_u, mechanism)

        time = jnp.nan_to_num(fixed._in_time(at, fixed_waters), nan=jnp.inf).argmin()
        inner = model._with_site(model._inner, model._at(waters, time[None]))
        return jnp.where(is_lost[0], jnp.nan, function(inner, u, mechanism))

    def value(self, u: Array) -> Array:
        u = jnp.asarray(u, jnp.result_type(u, float))
        return self._at_worst(u, lambda inner, u: inner.value(u))

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        return self._of_mechanism(u, mechanism, lambda inner, u, k: inner.margin(u, k, threshold))

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        u = jnp.asarray(u, jnp.result_type(u, float))
        if self._clock is not None:
            return self._at_worst(u, lambda inner, u: inner.margins(u, threshold))
        model, waters, is_lost, _ = self._in(u[:, None])
        margins = model._in_time(
            lambda water: model._with_site(model._inner, water).margins(u, threshold), waters
        ).min(axis=0)
        margins = jnp.concatenate([jnp.nanmin(margins)[None][: self._extra], margins])
        return jnp.where(is_lost[0], jnp.nan, margins)

    def consequence(self, u: Array) -> Array:
        """Return the size of the slide at the critical time."""
        return jnp.asarray(self.assess(jnp.asarray(u)[:, None]).consequence)[0]

    def _timed(self, u: Array) -> Timed:
        """Return the assessment of the columns of u, on the host."""
        timed = examine_again(self, u, plan_for(self))
        assert isinstance(timed, Timed)
        return timed

    def _inner_mechanisms(self, u: Array, mechanisms: Array) -> Array:
        """Return the inner model's numbers for some mechanisms in the columns of u."""
        if self._extra and not mechanisms.all():
            mechanisms = np.where(mechanisms == 0, self._timed(u).mechanism, mechanisms)
        return mechanisms - self._extra

    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        inner = self._with_site(self._inner)
        if self._clock is not None:
            return [inner._outline(row) for row in self._timed(u).inner.depths.astype(float)]  # type: ignore[attr-defined]
        return inner._outlines(u, self._inner_mechanisms(u, mechanisms))

    def _ends(self, assessment: Assessment) -> Array:
        assert isinstance(assessment, Timed)
        inner = assessment.inner
        numbers = np.minimum(inner.mechanism, self._inner.mechanisms - 1)
        return self._with_site(self._inner)._ends(replace(inner, mechanism=numbers))

    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        raise NotImplementedError("a design refuses a flow that is transient or random")
