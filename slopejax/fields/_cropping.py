"""A field cut down to the cells that a model reads."""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._basis import Basis
from slopejax.fields._karhunen_loeve import KarhunenLoeve

_COST_OF_A_MOVE = 16
"""A matrix product does about this many multiplications in the time that one number is copied."""


def entries_in_use(indices: Array, size: int) -> tuple[Array, Array]:
    """Return the distinct `indices` into a table of some `size`, and each old entry's place among them."""
    is_used = np.zeros(size, bool)
    is_used[indices] = True
    return np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.int32) - 1


def _kronecker_cost(last: Basis, first: Basis) -> int:
    """In multiplications, for one sample, if the basis `first` is applied first."""
    (rows, modes) = first.on_cells.shape
    (other_rows, other_modes) = last.on_cells.shape
    moved = modes * other_modes + 2 * rows * other_modes + rows * other_rows
    return rows * other_modes * (modes + other_rows) + _COST_OF_A_MOVE * moved


def cropped(field: KarhunenLoeve, cells: Array) -> tuple[KarhunenLoeve, Array]:
    """The cheapest field that still gives `cells`, and where it has each of them.

    There are three ways. The Kronecker products may keep only the columns and layers of the grid
    that hold such a cell, with either axis first. For a few cells, one dense product is quicker.
    """
    if field._grid.size == 1:
        return field, cells
    bases = []
    places = []
    for axis, along in enumerate(np.divmod(cells, field.cells[1])):
        kept, place = entries_in_use(along, field.cells[axis])
        bases.append(replace(field._bases[axis], on_cells=field._bases[axis].on_cells[kept]))
        places.append(place[along])
    as_given = _kronecker_cost(*bases)
    transposed = _kronecker_cost(*bases[::-1])
    kept, place = entries_in_use(cells, field._grid.size)
    if len(kept) * field.terms < min(as_given, transposed):
        return replace(field, _table=field._modes_in(kept)), place[cells]
    if transposed < as_given:
        bases = bases[::-1]
        places = places[::-1]
        field = replace(
            field, _modes=field._modes[::-1], _slots=field._slots.T, _amplitudes=field._amplitudes.T
        )
    (outer, inner) = bases
    (outer_place, inner_place) = places
    return replace(field, _bases=(outer, inner)), outer_place * len(inner.on_cells) + inner_place
