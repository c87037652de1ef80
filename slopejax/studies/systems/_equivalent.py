"""Undrained strength averaged along each surface in each soil (Liu et al. 2021, sections 2 and 3)."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, in_precision, take
from slopejax.execution._compile import as_setup, compiled, in_batches, in_float32
from slopejax.execution._hardware import on_cpu
from slopejax.fields._averages import between
from slopejax.fields._shapes import Shape
from slopejax.physics._forces import MODEL_FACTOR
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import OneModeEach, smoothness_of
from slopejax.site._site import Site
from slopejax.stability._site_model import site_of
from slopejax.stability.batched._surface_set import SurfaceSet
from slopejax.stability.batched._view import SurfacesOf
from slopejax.stability.slices._loaded import load_at
from slopejax.stability.slices._simplified import Bishop, Janbu
from slopejax.stability.slices._slice_method import margin_at_full_strength
from slopejax.surfaces._slicing import Slices

_NODES = 2
"""Points on each slice's base. Few, since a covariance costs their square and slices are short."""
_BATCH = 256
"""Surfaces in one call. One size is compiled once; this one balances padding against calls."""


class Arcs(eqx.Module):
    """Quadrature along surfaces. In each random soil, F gains `means` + sum(`spreads` z(`points`))."""

    points: Float[Array, "*surfaces nodes 2"]
    spreads: Float[Array, "*surfaces soils nodes"]
    means: Float[Array, "*surfaces soils"]
    strengths: Float[Array, "*surfaces soils"]
    """The mean of the equivalent parameter."""
    fixed: Float[Array, "*surfaces"]


class ResponseSurfaces(LimitState):
    """g = sum(a c) - 1 on each surface, for one equivalent parameter c in each random soil."""

    shapes: tuple[Shape, ...]
    means: Float[Array, "surfaces soils"]
    deviations: Float[Array, "surfaces soils"]
    fixed: Float[Array, " surfaces"]

    @property
    def dimension(self) -> int:
        return len(self.shapes)

    @property
    def mechanisms(self) -> int:
        return len(self.fixed)

    def margin(self, u: Array, mechanism: Array, threshold: Array = 0.0) -> Array:
        parts = zip(self.shapes, u, self.means[mechanism], self.deviations[mechanism], strict=True)
        total = sum(jnp.maximum(shape.from_normal(*own), 0) for shape, *own in parts)
        return self.fixed[mechanism] + total - 1 - threshold

    def value(self, u: Array) -> Array:
        return jax.vmap(lambda k: self.margin(u, k))(jnp.arange(self.mechanisms)).min()


smoothness_of.register(ResponseSurfaces, OneModeEach)


def random_soils(site: Site) -> list[int]:
    return [k for k, soil in enumerate(site.soils) if soil.dimension]


def is_undrained(model: SurfaceSet) -> bool:
    """Whether F is linear in cohesion, the only random property, on circles."""
    site = site_of(model)
    only_cohesion = (
        all(set(soil.fields()) <= {"cohesion"} for soil in site.soils)
        and not site.has_random_forces
        and site.is_mohr_coulomb
        and site.section.supports is None
    )
    only_cohesion &= not (site.is_conditioned or site.actions.dimension)
    only_cohesion &= MODEL_FACTOR not in site.actions.marginals
    return (
        only_cohesion
        and SurfacesOf(model).is_frictionless
        and bool((SurfacesOf(model).paths.radius > 0).all())
        and not isinstance(SurfacesOf(model).method, Janbu)
    )


@compiled
def _arcs(site: Site, slices: Slices) -> Arcs:
    def along(one: Slices) -> Arcs:
        loaded = load_at(site.at_mean(), one, jnp.zeros(0))
        # With no friction, the margin is F - 1, and its gradient the weight of each slice's cohesion.
        weights = jax.grad(
            lambda c: margin_at_full_strength(Bishop(), replace(loaded, cohesion=c))
        )(loaded.cohesion)
        offsets = (jnp.arange(_NODES)[None] + 0.5) / _NODES - 0.5
        x, y = (
            (a[:, None] + b[:, None] * offsets).ravel()
            for a, b in ((one.x, one.direction * one.width), (one.y, one.rise))
        )
        soil = jnp.repeat(one.soil, _NODES)
        share = jnp.repeat(weights / _NODES, _NODES)
        own = jnp.array([jnp.where(soil == k, share, 0) for k in random_soils(site)])
        moments = jnp.array(
            [
                site.soils[k].marginals["cohesion"].moments(site.depth(x, y), y)
                for k in random_soils(site)
            ]
        )
        means = (own * moments[:, 0]).sum(axis=1)
        strengths = means / jnp.maximum(own.sum(axis=1), 1e-300)
        return Arcs(
            jnp.stack([x, y], 1),
            own * moments[:, 1],
            means,
            strengths,
            weights @ loaded.cohesion - means.sum(),
        )

    return jax.vmap(along)(slices)


def _covariance(site: Site, first: Arcs, second: Arcs) -> Array:
    """Of two surfaces' parts of F in each soil, with the sampling error of the mean."""
    found = []
    for place, k in enumerate(random_soils(site)):
        (group,) = site.soils[k].groups
        marginal = site.soils[k].marginals["cohesion"]
        assert marginal.shape is not None
        rho = (
            between(group.fields[0].model, first.points, second.points)
            + (group.mean_errors**2).sum()
        )
        rho = marginal.shape.correlation(
            rho, marginal.cov + marginal.sd / jnp.maximum(marginal.mean, 1e-6)
        )
        # One axis at a time: a single sum over both is long enough to lose digits in float32.
        by_node = jax.lax.optimization_barrier((first.spreads[place][:, None] * rho).sum(axis=0))
        found.append((by_node * second.spreads[place]).sum())
    return jnp.array(found)


@compiled
def _covariances(site: Site, arcs: Arcs, other: Arcs | None) -> Array:
    return jax.lax.map(lambda one: _covariance(site, one, other or one), arcs)


class Equivalent:
    """The response surfaces of a set of circles."""

    @as_setup
    def __init__(self, model: SurfaceSet) -> None:
        self.site = site_of(model)
        self.soils = random_soils(site_of(model))
        self.arcs = in_batches(
            lambda slices: _arcs(self.site, slices), SurfacesOf(model).slices, _BATCH
        )
        self.deviations = np.sqrt(self._against(None))
        shapes = [site_of(model).soils[k].marginals["cohesion"].shape for k in self.soils]
        self.model = ResponseSurfaces(
            tuple(filter(None, shapes)), self.arcs.means, self.deviations, self.arcs.fixed
        )

    @on_cpu
    @in_float32
    def _against(self, other: Arcs | None) -> Array:
        site, other = in_precision((self.site, other), np.float32)
        return in_batches(lambda arcs: _covariances(site, arcs, other), self.arcs, _BATCH, True)

    def correlations(self, surface: int) -> Array:
        """Between one surface's equivalent parameters and every surface's (Eq. 7)."""
        scale = self.deviations * self.deviations[surface]
        return self._against(take(self.arcs, surface)) / np.where(scale > 0, scale, 1)

    def describe(self, surface: int) -> list[dict[str, float]]:
        """For each soil that the surface meets: a in g = sum(a c) - 1, and the variance reduction."""
        arcs = take(self.arcs, surface)
        found = []
        for place, soil in enumerate(self.soils):
            if (spread := arcs.spreads[place].sum()) > 0:
                reduction = (self.deviations[surface, place] / spread) ** 2
                found.append(
                    {
                        "soil": soil,
                        "coefficient": arcs.means[place] / arcs.strengths[place],
                        "variance_reduction": reduction,
                    }
                )
        return found
