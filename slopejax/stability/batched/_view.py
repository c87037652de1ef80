"""Access to a set of surfaces for the studies, which may not read its private attributes."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.execution._compile import as_setup
from slopejax.reliability._offers import description_of
from slopejax.stability._site_model import setup_of, site_of
from slopejax.stability.batched._banded_set import tabulated
from slopejax.stability.batched._surface_set import SurfaceSet
from slopejax.stability.batched._tabulate import surface_set
from slopejax.stability.slices._objective import SliceObjective
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices


@dataclass(frozen=True)
class SurfaceSetView:
    """A view of a `SurfaceSet` that exposes its surfaces and derives other sets from it."""

    model: SurfaceSet

    @property
    def paths(self) -> Path:
        """The path of each surface, in the local frame."""
        return self.model._paths

    @property
    def slices(self) -> Slices:
        """The slices of each surface, with the surfaces on the first axis."""
        return self.model._slices

    @property
    def method(self) -> SliceMethod:
        """The method that gives F, as opposed to any approximation that chooses the surfaces to solve."""
        return self.model._solver

    @property
    def is_frictionless(self) -> bool:
        """Whether no slice of any surface has friction."""
        return self.model._is_frictionless

    def only(self, surfaces: Array) -> SurfaceSet:
        """Return the model on the surfaces that have these numbers."""
        return self.model._only(surfaces)

    @as_setup
    def with_method(self, method: SliceMethod) -> SurfaceSet:
        """Return a model of the same surfaces that uses another method of slices."""
        site = site_of(self.model)
        setup = setup_of(self.model)
        tabulate = tabulated if site.is_settled_by_iteration else surface_set
        return tabulate(method, site, setup, self.paths, self.slices)

    @as_setup
    def factors_at_mean(self) -> Array:
        """Return the factor of safety of each surface at mean values."""
        objective = SliceObjective(self.method, site_of(self.model), setup_of(self.model))
        return objective.scores(self.paths)[0]

    def described(self, surface: int) -> Json:
        """Return one surface as JSON data, in the user's coordinates."""
        return description_of(self.model).describe(np.empty(0), surface) or {}

    def margin_in_batch(self, u: Array, surface: Array) -> Array:
        """Return one surface's margin in each column of u. This runs in traced code."""
        return self.model._batch_margin(u, surface)
