"""The limit state of finite elements."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, HostData, in_precision, with_zeros
from slopejax.execution._compile import as_setup
from slopejax.execution._plan import TilePlan
from slopejax.execution._sizes import size_for
from slopejax.reliability._failures import examine_again
from slopejax.reliability._limit_state import FAILED, Assessment, verdict
from slopejax.site._build import SiteSetup
from slopejax.site._site import Site
from slopejax.stability._site_model import SiteLimitState
from slopejax.stability.finite_elements._adaptation import Demand
from slopejax.stability.finite_elements._convergence import Stopping
from slopejax.stability.finite_elements._deformation import Deformation
from slopejax.stability.finite_elements._derivatives import answer_of, matrices_of, stress_of
from slopejax.stability.finite_elements._elements import Discretisation, Elements
from slopejax.stability.finite_elements._factorisation import factorised
from slopejax.stability.finite_elements._host import critical, solved, solved_at_mean
from slopejax.stability.finite_elements._lanes import distinct_count, iterated
from slopejax.stability.finite_elements._loading import loading, loading_on_host
from slopejax.stability.finite_elements._mechanism import Verticals
from slopejax.stability.finite_elements._modes import Mode, at_rest, factor_of, governing
from slopejax.stability.finite_elements._splitting import Gravity, Iterate
from slopejax_kernels.dissection import Level

SAMPLED = Stopping(1e-3, 2000)
"""For each sample. F is then within about 0.1%, which is well below the error of the mesh."""
_PRECISE = Stopping(1e-5, 8000)
"""For one point. The gradient comes from the mechanism, which converges more slowly than F."""
_HEADROOM = 0.08
"""Of the elements, so that similar meshes share their programs. Every step pays for the padding."""


class Shaped(Assessment):
    """With the depth of each sample's sliding mass on each vertical."""

    depths: Array


@dataclass(frozen=True, eq=False)
class Origins:
    """What a model was built from: its mesh, the `demand` behind that, and any model by `slices`."""

    discretisation: Discretisation
    demand: Demand | None
    slices: SiteLimitState | None


class FiniteElementModel(SiteLimitState):
    """Its mechanisms are the `_modes`. A slope has one, or two if it may be shaken either way.

    Its arrays are padded beyond the mesh's elements, to one of a few sizes.
    """

    _elements: Elements
    _levels: tuple[Level, ...]
    _modes: tuple[Mode, ...]
    _verticals: Verticals
    _origins: HostData[Origins]

    _hand_vectorised: ClassVar[bool] = True

    @classmethod
    def of(cls, site: Site, setup: SiteSetup, origins: Origins) -> "FiniteElementModel":
        """Every realisation starts from the solution at mean values. Call it inside `as_setup`."""
        own = origins.discretisation
        size = size_for(("elements", own.triangle.order), own.count, 1, _HEADROOM)
        elements = own.elements.padded(size)
        is_free = with_zeros(own.is_free.any(axis=-1), size)
        nodes = np.where(is_free, with_zeros(own.nodes, size), -1)
        return cls(
            site,
            HostData(setup.with_notes(elements=own.count)),
            elements,
            factorised(own.mesh, nodes, with_zeros(own.stiffnesses, size)),
            tuple(mode.as_start.resized(size) for mode in solved_at_mean(own, site.at_mean())),
            Verticals.of(own),
            HostData(origins),
        )

    @property
    def mechanisms(self) -> int:
        return len(self._modes)

    def _solved(
        self, u: Array, stopping: Stopping, threshold: Array | None = None, smooth: bool = False
    ) -> Iterator[tuple[Array, Iterate]]:
        """Each mode's F and iterate in the columns of u.

        With a `threshold`, F is only certain to lie on the right side of it, and there is no mechanism.
        """
        elements = self._elements
        factors = (self._elements.strains, self._levels)
        loaded = loading(self._site, elements, u)
        sizes = (u.shape[1], distinct_count(u))

        def stressed(gravity: Gravity) -> Array:
            found = iterated(
                gravity, at_rest(loaded), matrices_of(*factors), stopping, *sizes, True
            )
            return stress_of(gravity, found, factors)

        for mode in self._modes:
            problem = mode.problem(elements, loaded, stressed)
            rule = stopping
            if threshold is not None:
                is_second = self._modes[0].kind is not mode.kind
                limit = 1 + (jnp.minimum(threshold, 0) if is_second else threshold)
                rule = replace(stopping, limit=limit * mode.unit(loaded) / loaded.model_factor)
            assert mode.start is not None
            found = iterated(
                problem, mode.start, matrices_of(*factors), rule, *sizes, threshold is None
            )
            answer = answer_of(problem, found, factors) if smooth else found.answer
            yield factor_of(mode, loaded, answer) * loaded.model_factor, found

    def _in(self, u: Array) -> tuple["FiniteElementModel", Array]:
        u = jnp.asarray(u, jnp.result_type(u, float))
        return in_precision(self, u.dtype), u

    def _factors(self, u: Array, stopping: Stopping = _PRECISE) -> Array:
        """At one point, with their derivatives."""
        model, u = self._in(u)
        return jnp.concatenate(
            [each for each, _ in model._solved(u[:, None], stopping, None, True)]
        )

    def value(self, u: Array) -> Array:
        return governing(self._modes, self._factors(u)[:, None]).min() - 1

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        return self._factors(u) - 1 - threshold

    def consequence(self, u: Array) -> Array:
        """The volume of the mass that moves."""
        return jnp.asarray(self.assess(jnp.asarray(u)[:, None]).consequence)[0]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        model, u = self._in(u)
        threshold = jnp.asarray(threshold, u.dtype)
        factors = jnp.stack([each for each, _ in model._solved(u, SAMPLED, threshold)])
        margins = governing(self._modes, factors) - 1 - threshold
        return jnp.where((margins < 0).any(axis=0), FAILED, verdict(margins.min(axis=0)))

    def assess(self, u: Array, plan: TilePlan | None = None) -> Shaped:
        model, u = self._in(u)
        factors, iterates = zip(*model._solved(u, SAMPLED), strict=True)
        factors = governing(self._modes, jnp.stack(factors))
        mode = jnp.nan_to_num(factors, nan=jnp.inf).argmin(axis=0).astype(jnp.int32)
        velocity = sum(
            jnp.where(mode[None, None] == k, each.velocity, 0) for k, each in enumerate(iterates)
        )
        depths = model._verticals.depths(model._elements, velocity)
        return Shaped(factors.min(axis=0) - 1, mode, model._verticals.volumes(depths), depths.T)

    def _depths(self, u: Array) -> Array:
        """On the host: a row for each column of u."""
        found = examine_again(self, u, TilePlan.for_platform())
        assert isinstance(found, Shaped)
        return found.depths.astype(float)

    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        frame = self._setup.value.frame
        ground = self._site.section.ground
        return [frame.world(*self._verticals.outline(row, ground).T) for row in self._depths(u)]

    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        raise NotImplementedError("a design refuses finite elements")


@as_setup
def deformation_in(model: FiniteElementModel, u: Array) -> Deformation:
    """The mechanism of one realisation."""
    own = model._origins.value.discretisation
    loaded = loading_on_host(model._site, own.elements, np.asarray(u, float)[:, None])
    return Deformation.of(critical([solved(own, mode, loaded, SAMPLED) for mode in model._modes]))
