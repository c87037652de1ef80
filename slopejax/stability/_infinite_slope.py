"""The infinite slope: F on planes that are parallel to the ground, in layers and in fields.

On a plane under the weight W of soil on a unit of its area, at the angle beta,

    shear = W ((1 - kv) sin(beta) + kh cos(beta)),   normal = W ((1 - kv) cos(beta) - kh sin(beta)) - u,

and F is the strength under that normal stress over the shear (Duncan, Wright & Brandon 2014). The site is a
section that has been turned to lie level, so its depths and heads are measured along the normal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, HostData, floats, in_precision, to_numpy, trailing
from slopejax._errors import AnalysisError
from slopejax._result import Caution, Json
from slopejax.execution._compile import compiled
from slopejax.execution._plan import TilePlan
from slopejax.physics._forces import KH, KV, MODEL_FACTOR
from slopejax.physics._pore_pressure import RISE
from slopejax.physics._soil_strength import LEAST_STRESS, BaseState
from slopejax.reliability._failures import weighted_quantiles
from slopejax.reliability._finer import FinerModel
from slopejax.reliability._limit_state import Assessment, LimitState, verdict
from slopejax.reliability._offers import (
    ConsequenceName,
    FailedSamples,
    OneModeEach,
    description_of,
    sampling_of,
    smoothness_of,
)
from slopejax.site._build import SiteSetup
from slopejax.site._realisation import SoilState
from slopejax.site._site import Site
from slopejax.site._slope import units_of
from slopejax.site._stresses import column_at
from slopejax.site.flow._building import layers_of
from slopejax.stability._method import InfiniteSlopeMethod, Origin, StabilityResult
from slopejax.stability._site_model import SiteDescription, SiteLimitState, SiteSampling
from slopejax.stability.finer._site import FinerCopy
from slopejax.surfaces._surfaces import describe_points
from slopejax_kernels.sweep import least_row

_PLANES = 64
"""The fewest planes by default. A field gets one for each of its cells."""
_AT_MEAN = 400
"""The planes at mean values, where they cost nothing."""
_WITHIN = 1e-5
"""The planes at the top and the bottom of a layer lie this share of the thickness inside it."""
_NO_SHEAR = 1e-9
"""A shear stress is raised to this, since it is a divisor."""


class _Sampled(NamedTuple):
    """The `soil` on each plane and the `actions`, in a batch of realisations."""

    soil: SoilState
    actions: dict[str, Array]


def on_a_plane(
    weight: Array, sin: Array, cos: Array, actions: dict[str, Array]
) -> tuple[Array, Array]:
    """Return the shear and the total normal stress on a plane, under a `weight` on a unit of its area."""
    down = 1 - actions.get(KV, 0.0)
    out = actions.get(KH, 0.0)
    return weight * (down * sin + out * cos), weight * (down * cos - out * sin)


def plane_levels(setup: SiteSetup, method: InfiniteSlopeMethod, count: int) -> Array:
    """Return the local levels of about `count` planes, from the deepest up, and of each layer's ends."""
    assert setup.slope.infinite is not None
    thickness = setup.slope.infinite.thickness
    highest = thickness - max(method.minimum_depth or 0, thickness / count / 2)
    levels = []
    for bottom, top, soil in layers_of(setup.regions):
        if not setup.slope.soils[soil].impenetrable and bottom <= highest:
            ends = bottom + _WITHIN * thickness, min(top - _WITHIN * thickness, highest)
            levels.append(np.linspace(*ends, math.ceil(count * (top - bottom) / thickness) + 1))
    if not levels:
        raise AnalysisError(
            "No plane can slide: all the soil is impenetrable, or above minimum_depth."
        )
    return np.concatenate(levels)


class Planes(SiteLimitState):
    """The least F over the planes of an infinite slope, as a limit state. Mechanism k is plane k."""

    _levels: Float[Array, " planes"]
    _angle: Float[Array, ""]

    _hand_vectorised: ClassVar[bool] = True

    @classmethod
    def of(cls, site: Site, setup: SiteSetup, method: InfiniteSlopeMethod, count: int) -> "Planes":
        """Return the model of a site on about `count` planes."""
        infinite = setup.slope.infinite
        assert infinite is not None
        levels = plane_levels(setup, method, count)
        setup = replace(setup, settings=setup.settings | {"surfaces": len(levels)})
        setup.settings.pop("slices", None)
        return cls(site, HostData(setup), levels, floats(math.radians(infinite.angle)))

    @property
    def mechanisms(self) -> int:
        return len(self._levels)

    @property
    def _points(self) -> tuple[Array, Array]:
        return jnp.full_like(self._levels, 0.5) * self._site.section.ground[-1, 0], self._levels

    @property
    def _depths(self) -> Array:
        return self._site.section.ground[0, 1] - self._levels

    def _in(self, u: Array) -> tuple[Self, _Sampled]:
        """Return this model in the precision of u, and the soil and the actions in each column of u."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        model = in_precision(self, u.dtype)
        state = model._site.realise(u)
        soil = model._site.state_at(state, *model._points)
        soil = replace(soil, clipped=(soil.clipped | state.clipped[None]).any(axis=0))
        return model, _Sampled(jax.lax.optimization_barrier(soil), state.actions)

    def _highest_rise(self) -> Array:
        """Return the rise that brings the table to the ground. Any more water runs off."""
        section = self._site.section
        assert section.table is not None
        return section.ground[0, 1] - section.table[0, 1]

    def _stresses(self, sampled: _Sampled) -> dict[str, Array]:
        """Return the pressure head, the stresses and F on each plane, shaped (planes, samples or 1)."""
        site = self._site
        soil, actions = sampled
        x, y = self._points
        if RISE in actions:
            actions = actions | {RISE: jnp.minimum(actions[RISE], self._highest_rise())}
        column = column_at(site, actions, 1, soil, x, y)
        actions = {key: value[None] for key, value in actions.items()}
        sin = jnp.sin(self._angle)
        cos = jnp.cos(self._angle)
        head = column.pressure_head
        if head is None:
            head = column.head + actions.get(RISE, 0.0)
        head = head * cos
        water = site.section.water_unit_weight
        pore = water * jnp.maximum(head, 0) + soil.ru * column.weight / cos
        shear, normal = on_a_plane(column.weight, sin, cos, actions)
        normal = jnp.maximum(normal - pore, LEAST_STRESS)
        cohesion, tan_phi = soil.cohesion, soil.tan_phi
        if soil.deferred:
            angles = jnp.zeros_like(normal) + jnp.degrees(self._angle)
            base = BaseState(
                jnp.maximum(column.weight / cos - pore, LEAST_STRESS),
                angles,
                angles,
                water * jnp.maximum(-head, 0),
                (head > 0).astype(normal.dtype),
                pressure_head=head,
            )
            numbers = trailing(site.section.strata.soil_at(x, y), 1)
            cohesion, tan_phi = site.base_laws(soil, numbers).line(base, normal)
        strength = cohesion + normal * tan_phi
        return {
            "pressure_head": head,
            "pore_pressure": pore,
            "effective_normal_stress": normal,
            "shear_stress": shear,
            "shear_strength": strength,
            "factor_of_safety": actions.get(MODEL_FACTOR, 1.0)
            * strength
            / jnp.maximum(shear, _NO_SHEAR),
        }

    def _factors(self, u: Array) -> Array:
        """Return F of each plane in each column of u."""
        model, sampled = self._in(u)
        factors = model._stresses(sampled)["factor_of_safety"]
        return jnp.broadcast_to(factors, (self.mechanisms, u.shape[1]))

    def _sweep(self, sampled: _Sampled, reduction: Array, samples: int, plan: Any) -> Array:
        """Return the least margin in each sample, with strength divided by `reduction`."""
        least = least_row(self._stresses(sampled)["factor_of_safety"])
        return jnp.broadcast_to(least / reduction - 1, (samples,))

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        return self._factors(jnp.asarray(u)[:, None])[:, 0] - 1 - threshold

    def value(self, u: Array) -> Array:
        return self.margins(u).min()

    def consequence(self, u: Array) -> Array:
        """Return the depth of the plane of least F, which is the volume that slides on a unit of area."""
        return jnp.asarray(self._depths)[self.margins(u).argmin()]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        return verdict(least_row(self._factors(u)) - 1 - threshold)

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        factors = self._factors(u)
        plane = factors.argmin(axis=0).astype(jnp.int32)
        return Assessment(factors.min(axis=0) - 1, plane, jnp.asarray(self._depths)[plane])

    def _described(self, plane: int) -> Json:
        depth = float(self._depths[plane])
        points = np.array([(x, -depth) for x, _ in self.slope.ground])
        return describe_points(points, depth, type="plane", depth=depth)

    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        return [np.array(self._described(plane)["points"]) for plane in mechanisms]

    def _ends(self, assessment: Assessment) -> Array:
        return np.tile([x for x, _ in self.slope.ground], (len(assessment.value), 1))

    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        raise NotImplementedError("a design refuses an infinite slope")


def plane_count(site: Site, setup: SiteSetup) -> int:
    """Return the number of planes that the resolution asks for, or else one for each cell of the fields."""
    cells = [field._grid.size for soil in site.soils for field in soil.fields().values()]
    return setup.resolution.surfaces or max(
        [round(_PLANES * setup.resolution.refinement), 1, *cells]
    )


class _FinerPlanes(FinerCopy):
    """The same model on finer fields, and twice as many planes."""

    tile: ClassVar[int] = 64


@sampling_of.register(Planes)
class _Sampling(SiteSampling[Planes]):
    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        model, sampled = self.model._in(u)
        clipped = sampled.soil.clipped
        if RISE in sampled.actions and not model._site.of_the_flow:
            clipped = clipped | (sampled.actions[RISE] > model._highest_rise())
        return self.model.assess(u, plan), {"clipped": jnp.broadcast_to(clipped, u.shape[1:])}

    def finer(self) -> FinerModel | None:
        setup = self.model._setup.value

        def rebuilt(site: Site, finer_setup: SiteSetup) -> LimitState:
            count = max(2 * self.model.mechanisms, plane_count(site, finer_setup))
            return Planes.of(site, finer_setup, setup.asked[0], count)

        return _FinerPlanes(self.model._site, setup, rebuilt) if setup.asked else None


smoothness_of.register(Planes)(OneModeEach)


@description_of.register(Planes)
class _Description(SiteDescription[Planes]):
    def consequence_name(self) -> ConsequenceName:
        return ConsequenceName("sliding_depth", units_of(self.model.slope).length)

    def describe(self, u: Array, mechanism: int) -> Json:
        return self.model._described(mechanism)

    def realised(self, u: Array, mechanism: int) -> Json:
        """Return each single variable by its key, and under "profile" the soil on every plane."""
        return self._realised_at(u, np.column_stack(to_numpy(self.model._points)))

    def _spread(self, failures: FailedSamples) -> Json:
        depths = np.asarray(self.model._depths)[failures.mechanism]
        return {"depth": weighted_quantiles(depths, failures.weight)}

    def explain(self, flag: str) -> str:
        table = ". A water table that rises above the ground is held at the ground"
        return super().explain(flag) + table * (
            flag == "clipped" and RISE in self.model._site.actions.fields()
        )


@partial(compiled, brief=True)
def _at_mean(model: Planes) -> dict[str, Array]:
    model, sampled = model._in(jnp.zeros((0, 1)))
    return {name: values[:, 0] for name, values in model._stresses(sampled).items()}


@dataclass(frozen=True, eq=False)
class _PlaneAnalysis:
    """A finished analysis at mean values. It implements `MeanAnalysis`."""

    result: StabilityResult
    method: InfiniteSlopeMethod

    def limit_state(
        self, site: Site, setup: SiteSetup, realisations: Array | None = None
    ) -> SiteLimitState:
        return Planes.of(site, setup, self.method, plane_count(site, setup))


def analyse(
    method: InfiniteSlopeMethod, site: Site, setup: SiteSetup, surfaces: None
) -> _PlaneAnalysis:
    """Find the plane of least F, in a site in which nothing is random."""
    model = Planes.of(site, setup, method, setup.resolution.surfaces or _AT_MEAN)
    stresses = to_numpy(_at_mean(model))
    factors = stresses["factor_of_safety"]
    # Without cohesion F is the same at every depth, and the deepest plane stands for them all.
    plane = int(np.argmax(factors <= factors.min() * (1 + 1e-9)))
    warnings = list(setup.warnings)
    if stresses["effective_normal_stress"][plane] <= LEAST_STRESS:
        text = (
            "Pore pressure lifts the soil off the critical plane; friction there is taken as zero."
        )
        warnings.append(Caution("pore-pressure-exceeds-overburden", text))
    profile = {"depth": model._depths, **stresses}
    result = StabilityResult(
        factor_of_safety=float(factors[plane]),
        surface=model._described(plane),
        method=method.name,
        slope=setup.slope,
        details={"planes": {name: values[::-1] for name, values in profile.items()}},
        warnings=tuple(warnings),
        _origin=Origin(method, site, setup, None, None, None),
    )
    return _PlaneAnalysis(result, method)
