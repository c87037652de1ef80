"""What the estimators may use of a `FlowLimitState`. Importing this module registers its classes.

The method's model under the water of the critical time, at mean values, guides the search for design points
and screens the samples. It never proves a failure, and the audit decides how far it can be trusted.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.execution._plan import TilePlan
from slopejax.reliability._failures import Failures
from slopejax.reliability._finer import FinerModel
from slopejax.reliability._limit_state import Assessment, LimitState
from slopejax.reliability._offers import (
    ConsequenceName,
    Description,
    FailedSamples,
    OneModeEach,
    description_of,
    sampling_of,
    smoothness_of,
)
from slopejax.reliability._remembered import once
from slopejax.reliability._screen import LeadingMargins, Screen
from slopejax.site._stacked import StackedSite
from slopejax.site.flow._derivatives import LANES
from slopejax.stability._infinite_slope import Planes
from slopejax.stability._site_model import SiteDescription, SiteSampling, checksums
from slopejax.stability.batched._shortcuts import as_guide
from slopejax.stability.batched._surface_set import LEADING_SURFACES, SurfaceSet
from slopejax.stability.finer._site import FinerCopy
from slopejax.stability.transient._model import FlowLimitState

_BYTES_TO_A_NODE = 400
"""The memory that a node of the flow takes in each sample, beside its band and its saved heads."""


class _FinerFlow(FinerCopy):
    """The same model with finer fields, mesh and steps, more times and more surfaces."""

    tile: ClassVar[int] = LANES
    left_over: ClassVar[float] = 0.4
    """This is larger than usual because the error of the steps is a bias, of which about half is left."""


@sampling_of.register(FlowLimitState)
class _Sampling(SiteSampling[FlowLimitState]):
    has_tuned_form: ClassVar[bool] = True
    has_costly_shortcuts: ClassVar[bool] = True

    @property
    def _is_column(self) -> bool:
        return isinstance(self.model._inner, Planes)

    @property
    def _is_costly(self) -> bool:
        """Whether each sample takes milliseconds or more."""
        return not self._is_column

    @property
    def chunk(self) -> int:  # type: ignore[override]
        return 256 if self._is_costly else 2048

    @property
    def subsample(self) -> int | None:  # type: ignore[override]
        return 256 if self._is_costly else None

    @property
    def has_linear_rung(self) -> bool:  # type: ignore[override]
        return self.model._flow is None and self.model._clock is None

    @property
    def screened_from(self) -> int:
        """The number of samples from which the screen pays. Setting it up solves about 3,000, and where the
        flow is random it saves only about half of the rest.
        """
        return 2**12 if self.model._flow is None else 2**13

    @property
    def pilot_samples(self) -> int:
        return 512 if self._is_costly else 4096

    @property
    def pilot_pool(self) -> int:
        return 2**13

    def padded(self) -> LimitState:
        model = self.model
        if self._is_column or isinstance(model._site, StackedSite):
            return model

        def padded_anew() -> LimitState:
            inner: Any = sampling_of(model._with_site(model._inner)).padded()
            clock = model._clock and replace(model._with_site(model._clock)._pruned(), _site=None)
            return replace(
                model, _site=inner._site, _inner=replace(inner, _site=None), _clock=clock
            )

        return once(model, "padded", padded_anew)

    def _slices(self) -> SurfaceSet | None:
        """Return the model by slices under the water of the critical time, or None in a column."""
        frozen = self.model._origins.value.frozen
        slices = frozen if self.model._clock is None else sampling_of(frozen).guide()
        return slices if isinstance(slices, SurfaceSet) else None

    def guide(self) -> LimitState | None:
        slices = self._slices()
        if slices is None or self.model._flow is None:
            return slices if self.model._clock is not None else None
        leading = np.arange(min(LEADING_SURFACES, slices.mechanisms))
        return once(self.model, "guide", lambda: slices._only(leading))

    def screen(self) -> Screen | None:
        return None if (slices := self._slices()) is None else as_guide(slices)

    def leading(self) -> LeadingMargins | None:
        slices = self._slices()
        return sampling_of(slices).leading() if slices and self.has_linear_rung else None

    def finer(self) -> FinerModel | None:
        model = self.model
        return _FinerFlow(model._site, model._setup.value, model._origins.value.finer)

    def discretisation(self) -> object:
        inner = sampling_of(self.model._with_site(self.model._inner)).discretisation()
        return [
            inner,
            checksums(self.model._origins.value.solution.model.layout),
            int(self.model._last),
        ]

    def bytes_per_sample(self) -> int:
        solution = self.model._origins.value.solution
        nodes, band = solution.model.layout.network.band.shape
        of_inner = sampling_of(self.model._with_site(self.model._inner)).bytes_per_sample()
        return of_inner + nodes * (_BYTES_TO_A_NODE + 16 * band + 12 * len(solution.times))

    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        return self.model._examined(u, plan)


@smoothness_of.register(FlowLimitState)
class _Smoothness(OneModeEach[FlowLimitState]):
    twice_differentiable: ClassVar[bool] = False
    has_kinks: ClassVar[bool] = True
    least_tolerance: ClassVar[float] = 0.02

    @property
    def searched(self) -> int:
        if self.model._extra:
            return 1
        is_column = isinstance(self.model._inner, Planes)
        return self.model.mechanisms if is_column else min(self.model.mechanisms, LEADING_SURFACES)

    def value_of(self, u: Array, mechanism: Array) -> Array:
        return self.model._of_mechanism(
            u, mechanism, lambda inner, u, k: smoothness_of(inner).value_of(u, k)
        )


@description_of.register(FlowLimitState)
class _Description(SiteDescription[FlowLimitState]):
    @property
    def _of_inner(self) -> Description[LimitState]:
        return description_of(self.model._with_site(self.model._inner))

    @property
    def stands_for_many(self) -> bool:
        return self._of_inner.stands_for_many

    def consequence_name(self) -> ConsequenceName:
        return self._of_inner.consequence_name()

    def describe(self, u: Array, mechanism: int) -> Json | None:
        model = self.model
        if model._clock is not None:
            depths = model._timed(u[:, None]).inner.depths[0].astype(float)  # type: ignore[attr-defined]
            ground = model._site.section.ground
            return model._inner._verticals.described(depths, ground, model._setup.value.frame)
        return self._of_inner.describe(
            u, model._inner_mechanisms(u[:, None], np.array([mechanism]))[0]
        )

    def realised(self, u: Array, mechanism: int) -> Json:
        is_column = isinstance(self.model._inner, Planes)
        return (
            self._of_inner.realised(u, mechanism) if is_column else super().realised(u, mechanism)
        )

    def locate(self, failures: FailedSamples) -> Json:
        if self.model._clock is not None:
            return {"failure_locations": self._spread(failures), "failure_surfaces": []}
        assert isinstance(failures, Failures)
        return self._of_inner.locate(
            replace(failures, mechanism=failures.mechanism - self.model._extra)
        )

    def explain(self, flag: str) -> str:
        return self._of_inner.explain(flag)

    def settings(self) -> Json:
        is_by_elements = self.model._clock is not None
        return {
            key: value
            for key, value in super().settings().items()
            if key != "slices" or not is_by_elements
        }
