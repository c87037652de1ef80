"""What the estimators may use of a finite-element model, beyond its values.

A method of slices screens the samples cheaply and guides the search for design points, and a finer
mesh corrects Pf. Importing this module registers its classes with `slopejax.reliability._offers`.
"""

from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.execution._plan import TilePlan
from slopejax.reliability._finer import FinerModel
from slopejax.reliability._limit_state import Assessment, LimitState
from slopejax.reliability._offers import (
    FailedSamples,
    OneModeEach,
    description_of,
    sampling_of,
    smoothness_of,
)
from slopejax.reliability._screen import LeadingMargins, Screen
from slopejax.site._padded import padded
from slopejax.site._stacked import StackedSite
from slopejax.stability._site_model import SiteDescription, SiteSampling
from slopejax.stability.batched._shortcuts import as_guide
from slopejax.stability.finer._site import FinerCopy
from slopejax.stability.finite_elements._convergence import Stopping
from slopejax.stability.finite_elements._loading import loading
from slopejax.stability.finite_elements._model import FiniteElementModel
from slopejax.stability.finite_elements._skin import SHALLOW

_BYTES_TO_AN_ELEMENT = 1024
"""The memory that one element takes in each sample: its soil, its forces, its solution, and its
share of the solver's working arrays. Supports, a curved envelope, cracks and a skin each take at most as
much again."""
_FOR_MAPS = Stopping(1e-4, 4000)
"""The stopping rule for maps of sensitivity. A map averages the gradients of many samples, so it
needs each less precisely than a design point does."""


class _FinerMesh(FinerCopy):
    """The same model on a finer mesh."""

    left_over: ClassVar[float] = 0.4
    """This is larger than usual because a mesh is always too stiff. The error that is left is
    therefore a bias, of up to half of what the finer mesh removed."""


@sampling_of.register(FiniteElementModel)
class _Sampling(SiteSampling[FiniteElementModel]):
    """The settings and the shortcuts with which samplers run a `FiniteElementModel`."""

    chunk: ClassVar[int] = 512
    subsample: ClassVar[int | None] = 512
    """The usual 2,000 solves would cost more than the Pf of a short run."""
    has_linear_rung: ClassVar[bool] = False
    skips_padding: ClassVar[bool] = True

    @property
    def screened_from(self) -> int:
        """The number of samples from which the screen pays. Setting it up solves about 2,000."""
        return 2**12

    @property
    def pilot_pool(self) -> int:
        """The number of samples that the pilot sorts by slices.

        Slices cost next to nothing, and a large pool lets the pilot look near F = 1 itself.
        """
        return 2**15

    def padded(self) -> LimitState:
        """Return the model with its site padded. Its elements are padded already."""
        if isinstance(self.model._site, StackedSite):
            return self.model
        return replace(self.model, _site=padded(self.model._site))

    def screen(self) -> Screen | None:
        slices = self.guide()
        return None if slices is None else as_guide(slices)

    def guide(self) -> LimitState | None:
        return self.model._origins.value.slices

    def leading(self) -> LeadingMargins | None:
        """Return the leading margins of the slices, so that a seed gives both models the same samples."""
        slices = self.guide()
        return None if slices is None else sampling_of(slices).leading()

    def finer(self) -> FinerModel | None:
        if self.model._origins.value.demand is None:
            return None
        return _FinerMesh(self.model._site, self.model._setup.value, self.model._on_finer_mesh)

    def discretisation(self) -> object:
        """Return a checksum of the mesh, and the number of random variables.

        The model's arrays will not do, since their padding depends on what the machine has run
        before.
        """
        mesh = self.model._origins.value.discretisation.mesh
        return [len(mesh.triangles), f"{np.abs(mesh.corners).sum():.7g}", self.model.dimension]

    def bytes_per_sample(self) -> int:
        arrays = self.model._elements
        elements = arrays.volumes.shape[0] * self.model.mechanisms
        has_more = (
            part is not None
            for part in (arrays.ties, arrays.normal_stresses, arrays.crack_heights, arrays.skin)
        )
        return super().bytes_per_sample() + _BYTES_TO_AN_ELEMENT * elements * (1 + sum(has_more))

    def examine(self, u: Array, plan: TilePlan) -> tuple[Assessment, dict[str, Array]]:
        model, u = self.model._in(u)
        clipped = loading(model._site, model._elements, u).clipped
        assessment = self.model.assess(u, plan)
        flags = {"clipped": jnp.broadcast_to(clipped, u.shape[1:])}
        if (skin := model._elements.skin) is not None:
            flags["skin"] = assessment.depths.max(axis=1) < SHALLOW * skin.least_depth
        return assessment, flags


@smoothness_of.register(FiniteElementModel)
class _Smoothness(OneModeEach[FiniteElementModel]):
    """What a search for design points may assume of a `FiniteElementModel`."""

    twice_differentiable: ClassVar[bool] = False
    least_tolerance: ClassVar[float] = 0.02

    def value_of(self, u: Array, mechanism: Array) -> Array:
        return self.model._factors(u, _FOR_MAPS)[mechanism] - 1


@description_of.register(FiniteElementModel)
class _Description(SiteDescription[FiniteElementModel]):
    """How a result describes the mechanisms of a `FiniteElementModel`."""

    @property
    def stands_for_many(self) -> bool:
        return True

    def describe(self, u: Array, mechanism: int) -> Json:
        model = self.model
        depths = model._depths(u[:, None])[0]
        ground = model._site.section.ground
        return model._verticals.described(depths, ground, model._setup.value.frame)

    def locate(self, failures: FailedSamples) -> Json:
        """Return where the failures lie. No two share a surface, so none is listed as frequent."""
        return {"failure_locations": self._spread(failures), "failure_surfaces": []}

    def explain(self, flag: str) -> str:
        if flag != "skin":
            return super().explain(flag)
        return (
            "the mechanism lay above stability.minimum_depth, although the skin was held. "
            "Such slides count, so Pf may be above that of deeper ones"
        )

    def settings(self) -> Json:
        return {key: value for key, value in super().settings().items() if key != "slices"}
