"""A set of surfaces, as a study may use it."""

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
class SurfacesOf:
    model: SurfaceSet

    @property
    def paths(self) -> Path:
        return self.model._paths

    @property
    def slices(self) -> Slices:
        return self.model._slices

    @property
    def method(self) -> SliceMethod:
        """The one whose F counts."""
        return self.model._solver

    @property
    def is_frictionless(self) -> bool:
        return self.model._is_frictionless

    def only(self, surfaces: Array) -> SurfaceSet:
        """The model on some of them, by their numbers."""
        return self.model._only(surfaces)

    @as_setup
    def judged_by(self, method: SliceMethod) -> SurfaceSet:
        site = site_of(self.model)
        setup = setup_of(self.model)
        tabulate = tabulated if site.is_settled_by_iteration else surface_set
        return tabulate(method, site, setup, self.paths, self.slices)

    @as_setup
    def factors_at_mean(self) -> Array:
        objective = SliceObjective(self.method, site_of(self.model), setup_of(self.model))
        return objective.scores(self.paths)[0]

    def described(self, surface: int) -> Json:
        return description_of(self.model).describe(np.empty(0), surface) or {}

    def margin_in_batch(self, u: Array, surface: Array) -> Array:
        """Traced: one surface's margin in each column of u."""
        return self.model._batch_margin(u, surface)
