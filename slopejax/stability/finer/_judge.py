"""F of surfaces that differ from one realisation to the next, in the fields of a finer site."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, in_precision, join, pad_to, take
from slopejax.execution._compile import compiled, in_float32
from slopejax.fields._synthesis import SampleTable
from slopejax.site._realisation import Realisation
from slopejax.site._stacked import StackedSite
from slopejax.stability.slices._loaded import Loaded, load
from slopejax.stability.slices._objective import SliceObjective, solved_together
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._own_search import CANDIDATES, beside, with_slices
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices

REALISATIONS = 32
"""Realisations evaluated in one call. With 16 candidate surfaces each, they fill one batch of 512."""
_POINTS = 3
"""Along each base, at which the soil is read."""
_SHIFTS = 8
"""Of those points, over which a final F is averaged. A brood then holds two surfaces."""
_USUAL_CUTS = 24
"""Exact slices that a surface seldom has more of than it has segments."""


@partial(compiled, large=True, on_device=True)
def _realised(site: StackedSite, table: SampleTable) -> Realisation:
    """Each sample's realisation along the first axis, without the table."""

    def realised(start: Array) -> Realisation:
        return replace(site.realise_within(table.normals, start), table=None)

    return jax.vmap(realised)(table.starts)


@partial(compiled, large=True, on_device=True)
def _factors(
    method: SliceMethod, site: StackedSite, states: Realisation, slices: Slices, shifts: Array
) -> Array:
    """Each base takes the mean of the soil at points along it, `shifts` of the way through equal parts."""

    def of_brood(asked: tuple[Realisation, Slices]) -> Array:
        state = replace(asked[0], table=states.table)
        brood = asked[1]

        def loaded(one: Slices, shift: Array) -> Loaded:
            along = ((jnp.arange(_POINTS, dtype=shift.dtype) + shift) / _POINTS - 0.5)[:, None]
            x = one.x[None] + along * (one.direction * one.width)[None]
            y = one.y[None] + along * one.rise[None]
            # The ground is taken as straight over a slice, which saves a search along it.
            depth = one.height[None] + along * (one.crest_side - one.toe_side - one.rise)[None]
            x, y, depth = jax.lax.optimization_barrier((x, y, jnp.maximum(depth, 0)))
            located = replace(site.locate(one.soil[None], x, y), depth=depth)
            soil = site.soil_state(0, located, site.overburden(x, y), state)
            soil = jax.lax.optimization_barrier(replace(soil, clipped=None))
            soil = jax.tree.map(lambda a: sum(jnp.unstack(a)) / len(a), soil)
            return load(site, one, soil, state.actions)

        surfaces = jax.lax.optimization_barrier(jax.vmap(loaded)(brood, shifts))
        return solved_together(method, method._factor, surfaces)

    broods = jax.tree.map(lambda a: a.reshape(REALISATIONS, CANDIDATES, *a.shape[1:]), slices)
    return jax.lax.map(of_brood, (replace(states, table=None), broods))


def segments_for(slices: int) -> int:
    """Return the segments whose quick slices are at least as many as the exact ones of so many `slices`."""
    return -(-(slices + _USUAL_CUTS) // 2)


def _with_width(slices: Slices, least: int) -> Slices:
    """The same surfaces with their empty slices last: `least` slices each, or a multiple if they need it."""
    needed = int((slices.width > 0).sum(axis=1).max())
    order = pad_to(
        np.argsort(slices.width == 0, axis=1, kind="stable"), least * max(-(-needed // least), 1), 1
    )
    surfaces = np.arange(len(order))[:, None]
    kept = take(replace(slices, crossings=None), (surfaces, order))
    is_spare = np.arange(order.shape[1]) >= slices.width.shape[1]
    empty: dict[str, Array] = {
        name: np.where(
            is_spare.reshape(-1, *[1] * (getattr(kept, name).ndim - 2)), 0, getattr(kept, name)
        )
        for name in ("width", "weight", "sin", "toe_side", "crest_side", "cracked", "loads")
    }
    if (crossings := slices.crossings) is not None:
        places = np.argsort(np.argsort(slices.width == 0, axis=1, kind="stable"), axis=1)
        moved = np.minimum(places[surfaces, crossings.slice], order.shape[1] - 1)
        crossings = replace(crossings, slice=moved.astype(np.int32))
    kept = replace(kept, **empty, crossings=crossings)
    return jax.tree.map(lambda a: a.astype(np.float32) if a.dtype == float else a, kept)


@dataclass(frozen=True, eq=False)
class FinerJudge:
    """The `states` of a `site` that is padded and in float32, with the method and the slices of `objective`.

    `u` holds the same realisations in the coarser model. A surface that a search tries has `slices`
    segments. Call it inside `as_setup`.
    """

    objective: SliceObjective
    site: StackedSite
    states: Realisation
    u: Array
    tolerance: float
    slices: int

    @classmethod
    @in_float32
    def of(
        cls,
        objective: SliceObjective,
        site: StackedSite,
        table: SampleTable,
        u: Array,
        tolerance: float,
        segments: int,
    ) -> "FinerJudge":
        """`table` has the normals of each realisation. A surface that is tried has so many `segments`."""
        states = replace(_realised(site, table), table=table.normals)
        return cls(objective, site, states, u, tolerance, segments)

    @in_float32
    def _judged(self, slices: Slices, shifts: Array) -> Array:
        method = in_precision(self.objective.method, np.float32)
        factors = _factors(method, self.site, self.states, slices, shifts.astype(np.float32))
        return np.nan_to_num(np.asarray(factors, float), nan=np.inf, posinf=np.inf)

    def __call__(self, paths: Path, least_depth: float) -> Array:
        slices, depths = self.objective.slicer.quick_batch(paths)
        factors = self._judged(slices, np.full(CANDIDATES, 0.5))
        return np.where(np.asarray(depths).reshape(-1, CANDIDATES) >= least_depth, factors, np.inf)

    def closely(self, first: Path, second: Path, is_exact: bool = True) -> Array:
        """F of two surfaces in each realisation, by default on exact slices; shaped (realisations, 2).

        A search favours surfaces whose points happen to fall on weak cells, so the F that it ends
        with is too low. This one reads other points, and eight times as many.
        """
        if is_exact:
            both = join([self.in_final_segments(first), self.in_final_segments(second)])
            slices = _with_width(self.objective.slices(both), 2 * self.slices)
            slices = beside(
                take(slices, slice(REALISATIONS)), take(slices, slice(REALISATIONS, None))
            )
        else:
            slices = self.objective.slicer.quick_batch(beside(first, second))[0]
        shifts = (np.arange(CANDIDATES) // 2 + 0.5) / _SHIFTS
        return self._judged(slices, shifts).reshape(-1, _SHIFTS, 2).mean(axis=1)

    def in_final_segments(self, paths: Path) -> Path:
        count = max(self.objective.setup.slices, self.slices)
        return with_slices(paths, count, self.objective.site.section.base)
