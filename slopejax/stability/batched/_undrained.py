"""Without friction, every margin is linear in cohesion: one matrix product in place of the sweep."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.execution._plan import TilePlan
from slopejax.reliability._limit_state import LimitState, verdict
from slopejax.reliability._screen import Screen
from slopejax.site._site import Site
from slopejax.stability.batched._rows import Rows
from slopejax_kernels.kronecker import product
from slopejax_kernels.sweep import least_row


class UndrainedScreen(Screen):
    """F of each surface is `weights` times the cohesion at the locations of `rows`."""

    site: Site
    rows: Rows
    weights: Float[Array, "surfaces locations"]

    @classmethod
    def of(cls, site: Site, rows: Rows, row_of: Array, by_slice: Array) -> "UndrainedScreen":
        """`by_slice` is what a unit of cohesion on each slice adds to its surface's F."""
        weights = np.zeros((len(row_of), rows.location_count))
        for locations in rows.blend:
            np.add.at(
                weights,
                (np.arange(len(row_of))[:, None], locations[row_of]),
                by_slice / len(rows.blend),
            )
        return cls(site, rows, weights)

    @property
    def dimension(self) -> int:
        return self.site.dimension

    def margin(self, u: Array, threshold: Array, plan: TilePlan | None) -> Array:
        cohesion = self.rows.at_locations(self.site, self.site.realise(u)).cohesion
        least = least_row(product(self.weights, cohesion))
        return jnp.broadcast_to(least / (1 + threshold) - 1, u.shape[1:])


class UndrainedSet(LimitState):
    """A whole set of surfaces in that form, for counting failures."""

    surfaces: UndrainedScreen

    @property
    def dimension(self) -> int:
        return self.surfaces.dimension

    def value(self, u: Array) -> Array:
        return self.surfaces.margin(u, 0.0, None)

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        return verdict(self.surfaces.margin(u, threshold, plan))
