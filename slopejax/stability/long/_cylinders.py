"""Circles as cylinders of any width, with resistance on their plane ends (Vanmarcke 1977).

A cylinder of width b, over sections whose resisting moment is (1 + m) times the driving one, has

    F = [ the integral of (1 + m) along b  +  e (1 + m) at each end ] / b.

e is the moment that one end plane resists, over that of a unit width of the arc: a length. It is worked
out at mean values, so an end is as much weaker than usual as the arc is in that section.
"""

import math
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, floats, join, take
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup, compiled, in_batches
from slopejax.execution._plan import TilePlan
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.site._site import Site
from slopejax.site._slope import mean_model_factor
from slopejax.site._stresses import on_level_bases
from slopejax.stability._site_model import setup_of, site_of
from slopejax.stability.batched._surface_set import LEADING_SURFACES, SurfaceSet
from slopejax.stability.batched._tabulate import surface_set
from slopejax.stability.batched._undrained import UndrainedSet
from slopejax.stability.long._draws import scale_along
from slopejax.stability.slices._loaded import load_at
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._slice_method import RatioForm
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._limits import least_depth_of
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import further_surfaces
from slopejax_kernels.sweep import all_margins

_ON_CYLINDERS = "a long slope balances moments on cylinders; use bishop or ordinary"
_WHOLE_CIRCLES = "a long slope takes whole circles: no free shapes, polyline or composite"

_UP_A_SLICE = 16
"""Points at which an end plane is read above each base. They follow its layers to about 1%."""
_BATCH = 256
"""Surfaces in one compiled call."""
_WIDTHS = 8
"""Widths, from a station to the whole length, for each of which the circles of least F lead too."""
_FOR_EACH_WIDTH = 4
"""So many circles lead for each of those widths, since the ends favour smaller ones than a section does."""
_AMPLE_MARGIN = 1e3
"""Stands for that of a surface which nothing drives, so that sums keep their digits."""


class Cylinders(eqx.Module):
    """The `sections` in their tuned form, and each surface's e over the spacing of the stations."""

    sections: LimitState
    ends: Float[Array, " surfaces"]

    @property
    def _hand_vectorised(self) -> bool:
        return getattr(self.sections, "_hand_vectorised", False)

    def _margins(self, u: Array, reduction: Array, plan: TilePlan) -> Array:
        if isinstance(self.sections, UndrainedSet):
            factors, model_factor = self.sections.surfaces.factors(u)
            return factors * jnp.atleast_1d(model_factor / reduction)[None] - 1
        assert isinstance(self.sections, SurfaceSet)
        model, sampled = self.sections._in(u)
        sweep = model._margin_of(sampled, reduction, u.shape[1], plan.surfaces)
        return all_margins(*sweep, plan.surfaces)

    def margins(self, u: Array, threshold: Array, plan: TilePlan) -> tuple[Array, Array]:
        """m and what an end adds, each shaped (stations, surfaces), for u shaped (dimension, stations)."""
        # The tuned form may repeat its last surface.
        found = jnp.minimum(self._margins(u, 1 + threshold, plan)[: len(self.ends)], _AMPLE_MARGIN)
        margins = jnp.broadcast_to(found, (len(self.ends), u.shape[1])).T
        return margins, self.ends[None] * (1 + margins)


@compiled
def _at_mean(method: RatioForm, site: Site, slices: Slices, lateral: Array) -> tuple[Array, ...]:
    """Each surface's F, the moment that drives it, and the moment that one end resists."""

    def of_surface(one: Slices) -> tuple[Array, ...]:
        loaded = load_at(site, one, jnp.zeros(0))
        state = site.realise(jnp.zeros(0))
        rise = (jnp.arange(_UP_A_SLICE)[:, None] + 0.5) / _UP_A_SLICE * one.height[None]
        x, y = jnp.broadcast_arrays(one.x[None], one.y[None] + rise)
        soil, stress = on_level_bases(site, state, x.ravel(), y.ravel())
        at_rest = 1 - jnp.sin(jnp.arctan(soil.tan_phi))
        pressed = jnp.where(jnp.isnan(lateral), at_rest, lateral) * stress
        shear = (soil.cohesion + pressed * soil.tan_phi).reshape(x.shape)
        arm = jnp.hypot(one.arm_x[None], one.arm_y[None] - rise)
        end = ((shear * arm).mean(axis=0) * one.width * one.height).sum()
        return method._factor(loaded), method._coefficients(one, loaded.forces)[1], end

    return jax.lax.map(of_surface, slices)


def refuse_measurements_along(site: Site) -> None:
    """Raise an InputError if readings condition a field that varies along the slope."""
    for _, group, _ in site.groups():
        if group.update is not None and scale_along(group.fields[0].model) < math.inf:
            raise InputError(
                "measurement",
                "readings describe one section, and would be taken to hold all along a long slope. "
                "Give the statistics that `slopejax fit` finds in them, and remove them",
            )


def _require_circles(model: LimitState) -> SurfaceSet:
    if not isinstance(model, SurfaceSet):
        raise InputError("stability.method", _ON_CYLINDERS)
    refuse_measurements_along(site_of(model))
    if (model._paths.radius <= 0).any():
        raise InputError("stability", _WHOLE_CIRCLES)
    return model


def _with_more_circles(model: SurfaceSet) -> SurfaceSet:
    """The set was bred for plane strain, and may lack the smaller circles that short slides take."""
    site = site_of(model)
    setup = setup_of(model)
    search = setup.asked and (setup.asked[1] or CircularSearch())
    if not isinstance(search, CircularSearch):
        return model
    objective = SliceObjective(model._solver, site, setup)
    (more,) = further_surfaces(search, objective)
    factors, depths = objective.scores(more)
    is_sound = np.isfinite(factors) & (depths >= least_depth_of(search, site.section))
    paths = join([model._paths, take(more, is_sound)])
    return surface_set(model._solver, site, setup, paths, objective.slices(paths))


@dataclass(frozen=True, eq=False)
class CylinderSet:
    """The circles of `surfaces`, the model's own first. Each has its `factors` in plane strain at mean
    values, and its `end_lengths` e in m or ft."""

    surfaces: SurfaceSet
    factors: Array
    end_lengths: Array

    @classmethod
    @as_setup
    def of(cls, model: LimitState, end_resistance: float, lateral: float | None) -> "CylinderSet":
        surfaces = _with_more_circles(_require_circles(model))
        method = surfaces._solver
        site = site_of(surfaces).at_mean()
        assert isinstance(method, RatioForm)
        ratio = floats(np.nan if lateral is None else lateral)
        factors, driving, ends = in_batches(
            lambda slices: _at_mean(method, site, slices, ratio), surfaces._slices, _BATCH, True
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            lengths = ends * mean_model_factor(surfaces.slope) / (factors * driving)
        is_driven = np.isfinite(lengths) & (driving > 0)
        return cls(surfaces, factors, end_resistance * np.where(is_driven, lengths, 0))

    def factors_at(self, width: float) -> Array:
        """F at mean values of each cylinder, at one width."""
        factors = self.factors * (1 + 2 * self.end_lengths / width)
        return np.where(np.isnan(factors), np.inf, factors)

    def leading(self, spacing: float, length: float) -> Array:
        """The numbers of the few that nearly every slide follows. They are as many for any like set."""
        by_width = (
            np.argsort(self.factors_at(width), kind="stable")[:_FOR_EACH_WIDTH]
            for width in np.geomspace(spacing, length, _WIDTHS)
        )
        every = np.arange(len(self.factors))
        order = dict.fromkeys(np.concatenate([*by_width, every]).tolist())
        return np.array(list(order)[: LEADING_SURFACES + _WIDTHS * _FOR_EACH_WIDTH])

    def tuned(self, spacing: float, chosen: Array | None = None) -> Cylinders:
        own = self if chosen is None else self.only(chosen)
        return Cylinders(sampling_of(own.surfaces).tuned(), own.end_lengths / spacing)

    def only(self, chosen: Array) -> "CylinderSet":
        numbers = take((self.factors, self.end_lengths), chosen)
        return replace(
            self, surfaces=self.surfaces._only(chosen), factors=numbers[0], end_lengths=numbers[1]
        )

    def outlines(self) -> tuple[Array, Array]:
        """Each circle's x at its toe and its crest, in the user's coordinates; and its mass's area."""
        paths = self.surfaces._paths
        ends = setup_of(self.surfaces).frame.world(paths.x[:, [0, -1]], paths.y[:, [0, -1]])
        return ends[..., 0], np.asarray(self.surfaces._slices.volume)
