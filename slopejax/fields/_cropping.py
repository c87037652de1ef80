"""A field cut down to the cells that a model reads."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._basis import Basis
from slopejax.fields._karhunen_loeve import KarhunenLoeve

_COST_OF_A_MOVE = 16
"""A matrix product does about this many multiplications in the time that one number is copied."""

Selector = Callable[[Array, int, int | None], tuple[Array, Array]]
"""For indices into a table of some size, along an axis or over all cells: the entries to keep, and
the new place of each old entry."""


def _kronecker_cost(last: Basis, first: Basis) -> int:
    """In multiplications, for one sample, if the basis `first` is applied first."""
    (rows, modes), (other_rows, other_modes) = first.on_cells.shape, last.on_cells.shape
    moved = modes * other_modes + 2 * rows * other_modes + rows * other_rows
    return rows * other_modes * (modes + other_rows) + _COST_OF_A_MOVE * moved


def cropped(field: KarhunenLoeve, cells: Array, select: Selector) -> tuple[KarhunenLoeve, Array]:
    """The cheapest field that still gives `cells`, and where it has each of them.

    There are three ways. The Kronecker products may keep only the columns and layers of the grid
    that hold such a cell, with either axis first. For a few cells, one dense product is quicker.
    """
    if field._grid.size == 1:
        return field, cells
    bases, places = [], []
    for axis, along in enumerate(np.divmod(cells, field.cells[1])):
        kept, place = select(along, field.cells[axis], axis)
        bases.append(replace(field._bases[axis], on_cells=field._bases[axis].on_cells[kept]))
        places.append(place[along])
    as_given, transposed = _kronecker_cost(*bases), _kronecker_cost(*bases[::-1])
    kept, place = select(cells, field._grid.size, None)
    if len(kept) * field.terms < min(as_given, transposed):
        return replace(field, _table=field._modes_in(kept)), place[cells]
    if transposed < as_given:
        bases, places = bases[::-1], places[::-1]
        field = replace(field, _slots=field._slots.T, _amplitudes=field._amplitudes.T)
    (outer, inner), (outer_place, inner_place) = bases, places
    return replace(field, _bases=(outer, inner)), outer_place * len(inner.on_cells) + inner_place
