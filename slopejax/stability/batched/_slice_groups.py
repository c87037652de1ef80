"""The slices of a set in small groups, sorted by their law of strength, for a sweep under fixed forces.

A sweep then works out only the law that a slice has, and meets no slice that is empty.
"""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, UInt32

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.execution._sizes import size_for
from slopejax.site._site import Site
from slopejax.site._stacked import StackedSite
from slopejax.stability.slices._loaded import Bases, pending_of, slice_forces
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import GROUP

_HEADROOM = 1.0
"""For the number of groups. Those that are spare are never visited."""
_FEW_FOR_A_SURFACE = 4
"""So many groups for each surface take little memory. A law that few surfaces meet still has that room."""


class SliceGroups(eqx.Module):
    """Slices that have one `law`, or None if their c and tan(phi) are those of their rows.

    Each array is shaped (groups, slices in a group). A surface's last group may end in slices that are
    not `real`. `bases` is what the law reads, and `coefficients` are the method's.
    """

    real: Bool[Array, "groups slices"]
    rows: UInt32[Array, "groups slices"]
    friction_rows: UInt32[Array, "groups slices"]
    coefficients: Any
    bases: Bases | None
    law: int | None = eqx.field(static=True)


def friction_rows(slices: Slices, row_of: Array, xp: Any) -> Array:
    """Every slice without friction reads the same row of zeros, which then stays in the cache."""
    frictionless = ~slices.strengths[..., 1] & (slices.width > 0)
    return xp.where(frictionless, row_of.ravel()[frictionless.argmax()], row_of)


def _grouped(chosen: Array, table: tuple[object, ...] | None) -> tuple[Array, Array, Array]:
    """For the `chosen` of all the slices: their flat places in groups, which are real, and the spans."""
    counts = chosen.sum(axis=1)
    ends = np.cumsum(-(-counts // GROUP))
    starts = np.append(0, ends[:-1])
    size = max(int(ends[-1]), 1)
    if table is not None:
        size = size_for(table, size, _FEW_FOR_A_SURFACE * len(chosen), _HEADROOM)
    # A slice that is not real repeats a real one, at which the law is defined.
    places = np.full(size * GROUP, chosen.argmax())
    real = np.zeros(size * GROUP, bool)
    slots = (GROUP * starts[:, None] + np.cumsum(chosen, axis=1) - 1)[chosen]
    places[slots], real[slots] = np.flatnonzero(chosen), True
    return places.reshape(-1, GROUP), real.reshape(-1, GROUP), np.column_stack([starts, ends])


def slice_groups(
    site: StackedSite,
    slices: Slices,
    tables: tuple[Array, Any, Bases | None],
    table: tuple[object, ...] | None,
) -> tuple[tuple[SliceGroups, ...], Array]:
    """Return the groups of each law, and each surface's span of them, shaped (surfaces, laws, 2).

    Args:
        site: Whose laws the slices have.
        slices: Those of all the surfaces.
        tables: For each slice: its row, the method's coefficients, and what any laws read of it.
        table: Names the set for `size_for`, or is None if it is not to be padded.
    """
    row_of, coefficients, bases = tables
    by_slice = row_of, friction_rows(slices, row_of, np), coefficients
    law_of = site.law_of[slices.soil]
    groups = []
    spans = []
    for law in (None, *site.deferred_laws):
        is_own = ~np.isin(law_of, list(site.deferred_laws)) if law is None else law_of == law
        places, real, span = _grouped(
            is_own & (slices.width > 0), table and (*table, "groups", law)
        )
        rows, rows_of_friction, of_method, of_law = jax.tree.map(
            lambda a, places=places: np.broadcast_to(a, row_of.shape).ravel()[places],
            (*by_slice, None if law is None else bases),
        )
        groups.append(SliceGroups(real, rows, rows_of_friction, of_method, of_law, law))
        spans.append(span)
    return tuple(groups), np.stack(spans, axis=1).astype(np.int32)


@partial(compiled, brief=True)
def fixed_bases(mean_site: Site, slices: Slices) -> Bases:
    """What the laws read of each slice of some surfaces, where only strength is random."""
    state = mean_site.realise(jnp.zeros(0))

    def of_surface(one: Slices) -> Bases:
        soil = mean_site.state_at(state, one.x, one.y, one.soil)
        forces = slice_forces(mean_site.section, one, soil.overburden_ratio, soil.ru, state.actions)
        return pending_of(mean_site, one, soil, state.actions, forces).bases

    return jax.vmap(of_surface)(slices)
