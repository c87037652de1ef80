"""The slices of many slip surfaces, packed into small groups that each have one law of strength.

Sampling evaluates a fixed set of surfaces in every realisation. Each surface has room for the same number
of slices, of which many are empty, and a slice may lie in any soil. A loop over these groups skips the
empty slices, and evaluates only the law that each slice has. It serves sites where only strength is
random, so that the forces on the slices are fixed.

A slice reads its soil from one *row* of a table, which holds the properties averaged along its base in
each realisation. Slices with nearly the same base share a row. A law is *deferred* if it also needs the
stress on the base or its angle, and so cannot be turned into c and tan(phi) in that table.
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
from slopejax.stability.slices._loaded import Bases, pending_strength, slice_forces
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import GROUP

_HEADROOM = 1.0
"""The share of spare groups. It can be large, because a sweep never visits them."""
_FEW_FOR_A_SURFACE = 4
"""Every law has room for at least this many groups per surface, even if few surfaces cross its
soil. They take little memory."""


class SliceGroups(eqx.Module):
    """All the slices that share one law of strength, in arrays shaped (groups, slices in a group).

    Attributes:
        real: False for the slices that only pad a group, as at the end of a surface's last group.
        rows: The row from which each slice reads its properties.
        friction_rows: The row from which each slice reads tan(phi).
        coefficients: The method's coefficients for each slice.
        bases: What the law reads of each slice's base.
        law: The number of the law, or None if c and tan(phi) come straight from the rows.
    """

    real: Bool[Array, "groups slices"]
    rows: UInt32[Array, "groups slices"]
    friction_rows: UInt32[Array, "groups slices"]
    coefficients: Any
    bases: Bases | None
    law: int | None = eqx.field(static=True)


def friction_rows(slices: Slices, row_of: Array, xp: Any) -> Array:
    """Return the row from which each slice reads tan(phi). `xp` is NumPy or jax.numpy.

    Every slice without friction reads the same row of zeros, which then stays in the cache.
    """
    frictionless = ~slices.strengths[..., 1] & (slices.width > 0)
    return xp.where(frictionless, row_of.ravel()[frictionless.argmax()], row_of)


def _grouped(chosen: Array, table: tuple[object, ...] | None) -> tuple[Array, Array, Array]:
    """Arrange the slices that the mask `chosen` marks in groups, surface by surface.

    Return the flat index of the slice in each place of each group, whether that place is real or
    padding, and the start and end of each surface's groups. `table` is as in `slice_groups`.
    """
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
    of_slices: tuple[Array, Any, Bases | None],
    name: tuple[object, ...] | None,
) -> tuple[tuple[SliceGroups, ...], Array]:
    """Return the groups of each law, and each surface's span of them, shaped (surfaces, laws, 2).

    Args:
        site: The site that defines the laws of strength.
        slices: The slices of all the surfaces.
        of_slices: Each slice's row, the method's coefficients for it, and what any laws read of it.
        name: Identifies the set, so that similar sets get the same number of groups and share their
            compiled code. With None there are no spare groups.
    """
    row_of, coefficients, bases = of_slices
    by_slice = row_of, friction_rows(slices, row_of, np), coefficients
    law_of = site.law_of[slices.soil]
    groups = []
    spans = []
    for law in (None, *site.deferred_laws):
        has_law = ~np.isin(law_of, list(site.deferred_laws)) if law is None else law_of == law
        places, real, span = _grouped(has_law & (slices.width > 0), name and (*name, "groups", law))
        rows, rows_of_friction, group_coefficients, group_bases = jax.tree.map(
            lambda a, places=places: np.broadcast_to(a, row_of.shape).ravel()[places],
            (*by_slice, None if law is None else bases),
        )
        groups.append(
            SliceGroups(real, rows, rows_of_friction, group_coefficients, group_bases, law)
        )
        spans.append(span)
    return tuple(groups), np.stack(spans, axis=1).astype(np.int32)


@partial(compiled, brief=True)
def fixed_bases(mean_site: Site, slices: Slices) -> Bases:
    """Return what the laws of strength read of each slice's base, for a site with fixed forces."""
    state = mean_site.realise(jnp.zeros(0))

    def of_surface(surface: Slices) -> Bases:
        soil = mean_site.state_at(state, surface.x, surface.y, surface.soil)
        forces = slice_forces(
            mean_site.section, surface, soil.overburden_ratio, soil.ru, state.actions
        )
        return pending_strength(mean_site, surface, soil, state.actions, forces).bases

    return jax.vmap(of_surface)(slices)
