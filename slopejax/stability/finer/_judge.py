"""F of surfaces that differ from one realisation to the next, in the fields of a finer site."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision
from slopejax.execution._compile import compiled, in_float32
from slopejax.site._discretising import ALONG_BASE
from slopejax.site._realisation import Realisation
from slopejax.site._site import Site
from slopejax.stability.slices._loaded import load
from slopejax.stability.slices._objective import SliceObjective, depths_of
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._own_search import BROOD, beside
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices

REALISATIONS = 32
"""That are judged together. With their broods they fill one batch of the slicer."""
_SHIFTS = 8
"""Of the points along each base, over which a final F is averaged. A brood then holds two surfaces."""


@partial(compiled, brief=True)
def _realised(site: Site, u: Array) -> Realisation:
    """A realisation for each column of u, along the first axis."""
    return jax.vmap(site.realise, 1)(u)


@in_float32
def realised(site: Site, u: Array) -> Realisation:
    return _realised(*in_precision((site, u), np.float32))


@partial(compiled, large=True)
def _factors(
    method: SliceMethod, site: Site, states: Realisation, slices: Slices, shifts: Array
) -> Array:
    """Each base takes the mean of the soil at points along it, `shifts` of the way through equal parts."""

    def of_brood(asked: tuple[Realisation, Slices]) -> Array:
        state, brood = asked

        def factor(one: tuple[Slices, Array]) -> Array:
            own, shift = one
            along = ((jnp.arange(ALONG_BASE, dtype=shift.dtype) + shift) / ALONG_BASE - 0.5)[
                :, None
            ]
            x = own.x[None] + along * (own.direction * own.width)[None]
            y = own.y[None] + along * own.rise[None]
            x, y = jax.lax.optimization_barrier((x, y))
            soil = site.state_at(state, x, y, jnp.broadcast_to(own.soil, x.shape))
            soil = jax.tree.map(lambda a: a.mean(axis=0), replace(soil, clipped=None))
            loaded = jax.lax.optimization_barrier(load(site, own, soil, state.actions))
            return method._factor(loaded)

        return jax.lax.map(factor, (brood, shifts))

    return jax.lax.map(of_brood, (states, slices))


@dataclass(frozen=True, eq=False)
class FinerJudge:
    """The `states` of the finer `site`, with the method and the slices of `objective`.

    `u` holds the same realisations in the coarser model. Call it inside `as_setup`.
    """

    objective: SliceObjective
    site: Site
    states: Realisation
    u: Array
    tolerance: float

    @property
    def slices(self) -> int:
        return self.objective.setup.slices

    def _judged(self, paths: Path, shifts: Array, least_depth: float) -> Array:
        slices = self.objective.slices(paths)
        deep = depths_of(slices).reshape(-1, BROOD) >= least_depth
        broods = jax.tree.map(lambda a: a.reshape(*deep.shape, *a.shape[1:]), slices)

        # In 32-bit JAX the call itself casts NumPy's arrays.
        found = in_float32(_factors)(self.objective.method, self.site, self.states, broods, shifts)
        factors = np.asarray(found, float)
        return np.where(deep & ~np.isnan(factors), factors, np.inf)

    def __call__(self, paths: Path, least_depth: float) -> Array:
        return self._judged(paths, np.full(BROOD, 0.5), least_depth)

    def closely(self, first: Path, second: Path) -> Array:
        """F of two surfaces in each realisation, shaped (realisations, 2).

        A search favours surfaces whose points happen to fall on weak cells, so the F that it ends
        with is too low. This one reads other points, and eight times as many.
        """
        shifts = (np.arange(BROOD) // 2 + 0.5) / _SHIFTS
        factors = self._judged(beside(first, second), shifts, 0.0)
        return factors.reshape(-1, _SHIFTS, 2).mean(axis=1)
