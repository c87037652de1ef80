"""What a set of surfaces offers the ladder: its leading few, as a screen and as smooth margins."""

from typing import TYPE_CHECKING, ClassVar

import jax.numpy as jnp

from slopejax._arrays import Array, map_samples
from slopejax.execution._plan import TilePlan
from slopejax.reliability._screen import LeadingMargins, Screen

if TYPE_CHECKING:
    from slopejax.stability._surface_set import SurfaceSet


class Leaders(Screen):
    """The surfaces that most often govern near failure."""

    model: "SurfaceSet"

    _hand_vectorised: ClassVar[bool] = True

    @property
    def dimension(self) -> int:
        return self.model.dimension

    def margin(self, u: Array, threshold: Array, plan: TilePlan) -> Array:
        model, drawn = self.model._in(u)
        return model._sweep(drawn, 1 + threshold, u.shape[1], plan)[0]


class LeadingSurfaces(LeadingMargins):
    """The same surfaces, each in a realisation of its own."""

    model: "SurfaceSet"

    @property
    def count(self) -> int:
        return self.model.mechanisms

    def __call__(self, u: Array) -> Array:
        model, drawn = self.model._in(u)
        return map_samples(
            lambda one, surface: model._method._margin(model._loaded(one, surface), 1.0),
            drawn,
            jnp.arange(self.count),
        )


class GuidedLeaders(Leaders):
    """The guide of a method that must be iterated can only suspect a failure."""

    conclusive: ClassVar[bool] = False
