"""The limit state of finite elements, which solves every realisation on one fixed mesh."""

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
"""The stopping rule for each sample. F is then within about 0.1%, well below the error of the mesh."""
_PRECISE = Stopping(1e-5, 8000)
"""The stopping rule for a single point of u. It is tighter because the gradient comes from the
mechanism, which converges more slowly than F."""
_FINER = 4
"""The finer model has this many times the elements. That removes about two thirds of the mesh's error."""
_HEADROOM = 0.08
"""The share of spare elements, which lets similar meshes share their compiled programs. It is small
because every step pays for the padding."""


class Shaped(Assessment):
    """An `Assessment` that also has the depth of each sample's sliding mass on each vertical line."""

    depths: Array


@dataclass(frozen=True, eq=False)
class Origins:
    """What a model was built from, kept on the host.

    Attributes:
        discretisation: The mesh and its matrices.
        demand: The density of elements that the mesh follows, or None for a given grid.
        slices: A model of the same site by a method of slices, if there is one.
    """

    discretisation: Discretisation
    demand: Demand | None
    slices: SiteLimitState | None


class FiniteElementModel(SiteLimitState):
    """The factor of safety by finite elements, as a limit state.

    Its mechanisms are the `_modes`. A slope has one, or two if it may be shaken either way. Its
    arrays are padded beyond the mesh's elements, to one of a few sizes.
    """

    _elements: Elements
    _levels: tuple[Level, ...]
    _modes: tuple[Mode, ...]
    _verticals: Verticals
    _origins: HostData[Origins]

    _hand_vectorised: ClassVar[bool] = True

    @classmethod
    def of(cls, site: Site, setup: SiteSetup, origins: Origins) -> "FiniteElementModel":
        """Build the model on the mesh of `origins`. Call it inside `as_setup`.

        It solves each mode at mean values, and every realisation starts from that solution.
        """
        discretisation = origins.discretisation
        size = size_for(
            ("elements", discretisation.triangle.order), discretisation.count, 1, _HEADROOM
        )
        elements = discretisation.elements.padded(size)
        if elements.ties is not None:
            blocks = size_for(("ties", size), len(elements.ties.element))
            elements = replace(elements, ties=elements.ties.padded(blocks))
        is_free = with_zeros(discretisation.is_free.any(axis=-1), size)
        nodes = np.where(is_free, with_zeros(discretisation.nodes, size), -1)
        levels = factorised(
            discretisation.mesh, nodes, with_zeros(discretisation.stiffnesses, size)
        )
        at_mean = solved_at_mean(discretisation, site.at_mean())
        return cls(
            site,
            HostData(setup.with_notes(elements=discretisation.count)),
            elements,
            levels,
            tuple(solution.as_start.resized(elements) for solution in at_mean),
            Verticals.of(discretisation),
            HostData(origins),
        )

    def _on_finer_mesh(self, site: Site, setup: SiteSetup) -> "FiniteElementModel":
        """Return the model of a finer site on a finer mesh, or on the same one if that was given."""
        origins = self._origins.value
        if (demand := origins.demand) is not None:
            coarse = origins.discretisation
            origins = replace(
                origins, discretisation=demand.discretise(coarse.body, _FINER * coarse.count)
            )
        return FiniteElementModel.of(site, setup, origins)

    @property
    def mechanisms(self) -> int:
        return len(self._modes)

    def _solved(
        self, u: Array, stopping: Stopping, threshold: Array | None = None, smooth: bool = False
    ) -> Iterator[tuple[Array, Iterate]]:
        """Yield each mode's F and last iterate in the columns of u.

        With a `threshold`, F is only certain to lie on the correct side of 1 + threshold, and the
        iterate holds no mechanism. With `smooth`, F carries its derivatives.
        """
        elements = self._elements
        factorisation = (elements.strains, self._levels, elements.ties)
        loaded = loading(self._site, elements, u)
        sizes = (u.shape[1], distinct_count(u))

        def initial_stress(gravity: Gravity) -> Array:
            iterate = iterated(
                gravity, at_rest(loaded), matrices_of(*factorisation), stopping, *sizes, True
            )
            return stress_of(gravity, iterate, factorisation)

        for mode in self._modes:
            problem = mode.problem(elements, loaded, initial_stress)
            rule = stopping
            if threshold is not None:
                is_secondary = self._modes[0].kind is not mode.kind
                limit = 1 + (jnp.minimum(threshold, 0) if is_secondary else threshold)
                rule = replace(stopping, limit=limit * mode.unit(loaded) / loaded.model_factor)
            assert mode.start is not None
            iterate = iterated(
                problem, mode.start, matrices_of(*factorisation), rule, *sizes, threshold is None
            )
            answer = answer_of(problem, iterate, factorisation) if smooth else iterate.answer
            yield factor_of(mode, loaded, answer) * loaded.model_factor, iterate

    def _in(self, u: Array) -> tuple["FiniteElementModel", Array]:
        """Return this model in the precision of u, and u as a JAX array."""
        u = jnp.asarray(u, jnp.result_type(u, float))
        return in_precision(self, u.dtype), u

    def _factors(self, u: Array, stopping: Stopping = _PRECISE) -> Array:
        """Return each mode's F at one point u, with its derivatives."""
        model, u = self._in(u)
        return jnp.concatenate(
            [factor for factor, _ in model._solved(u[:, None], stopping, None, True)]
        )

    def value(self, u: Array) -> Array:
        return governing(self._modes, self._factors(u)[:, None]).min() - 1

    def margins(self, u: Array, threshold: Array = 0.0) -> Array:
        return self._factors(u) - 1 - threshold

    def consequence(self, u: Array) -> Array:
        """Return the volume of the mass that moves."""
        return jnp.asarray(self.assess(jnp.asarray(u)[:, None]).consequence)[0]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        model, u = self._in(u)
        threshold = jnp.asarray(threshold, u.dtype)
        factors = jnp.stack([factor for factor, _ in model._solved(u, SAMPLED, threshold)])
        margins = governing(self._modes, factors) - 1 - threshold
        return jnp.where((margins < 0).any(axis=0), FAILED, verdict(margins.min(axis=0)))

    def assess(self, u: Array, plan: TilePlan | None = None) -> Shaped:
        model, u = self._in(u)
        factors, iterates = zip(*model._solved(u, SAMPLED), strict=True)
        factors = governing(self._modes, jnp.stack(factors))
        mode = jnp.nan_to_num(factors, nan=jnp.inf).argmin(axis=0).astype(jnp.int32)
        velocity = sum(
            jnp.where(mode[None, None] == k, iterate.velocity, 0)
            for k, iterate in enumerate(iterates)
        )
        depths = model._verticals.depths(model._elements, velocity)
        return Shaped(factors.min(axis=0) - 1, mode, model._verticals.volumes(depths), depths.T)

    def _depths(self, u: Array) -> Array:
        """Return the depths of the sliding mass on the host, with a row for each column of u."""
        assessment = examine_again(self, u, TilePlan.for_platform())
        assert isinstance(assessment, Shaped)
        return assessment.depths.astype(float)

    def _outline(self, depths: Array) -> Array:
        """Return the outline of one sample's sliding mass, in the user's coordinates."""
        points = self._verticals.outline(depths, self._site.section.ground)
        return self._setup.value.frame.world(*points.T)

    def _outlines(self, u: Array, mechanisms: Array) -> list[Array]:
        return [self._outline(row) for row in self._depths(u)]

    def _ends(self, assessment: Assessment) -> Array:
        assert isinstance(assessment, Shaped)
        return np.array([self._outline(row)[[0, -1], 0] for row in assessment.depths.astype(float)])

    def _reshaped_margin(
        self, u: Array, mechanism: Array, site: Site, warp: Callable[[Array], Array]
    ) -> Array:
        raise NotImplementedError("a design refuses finite elements")


@as_setup
def deformation_in(model: FiniteElementModel, u: Array) -> Deformation:
    """Return the governing mechanism of the realisation u, for a figure."""
    discretisation = model._origins.value.discretisation
    loaded = loading_on_host(model._site, discretisation.elements, np.asarray(u, float)[:, None])
    solutions = [solved(discretisation, mode, loaded, SAMPLED) for mode in model._modes]
    return Deformation.of(critical(solutions))
