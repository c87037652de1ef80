"""The cropping of a field to the cells that a model reads, so that sampling computes fewer."""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._basis import Basis
from slopejax.fields._karhunen_loeve import KarhunenLoeve

_COST_OF_A_MOVE = 16
"""A matrix product does about this many multiplications in the time that one number is copied."""


def entries_in_use(indices: Array, size: int) -> tuple[Array, Array]:
    """Return the distinct `indices` into a table of `size` entries, and a map to their new places.

    The map gives each old entry's index in a table that keeps only the entries in use.
    """
    is_used = np.zeros(size, bool)
    is_used[indices] = True
    return np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.int32) - 1


def _kronecker_cost(last: Basis, first: Basis) -> int:
    """Return the cost of computing one sample of a field, if the basis `first` is applied first.

    The cost is in multiplications, and includes the time to copy numbers.
    """
    rows, modes = first.on_cells.shape
    other_rows, other_modes = last.on_cells.shape
    moved = modes * other_modes + 2 * rows * other_modes + rows * other_rows
    return rows * other_modes * (modes + other_rows) + _COST_OF_A_MOVE * moved


def cropped(field: KarhunenLoeve, cells: Array) -> tuple[KarhunenLoeve, Array]:
    """Return the cheapest field that still gives `cells`, and the new index of each of them.

    There are three choices. Two keep only the columns and layers of the grid that hold such a cell,
    and differ in which axis the Kronecker product takes first. The third is one dense product,
    which is quicker for a few cells.
    """
    if field._grid.size == 1:
        return field, cells
    bases = []
    places = []
    for axis, along in enumerate(np.divmod(cells, field.cells[1])):
        in_use, place = entries_in_use(along, field.cells[axis])
        bases.append(replace(field._bases[axis], on_cells=field._bases[axis].on_cells[in_use]))
        places.append(place[along])
    usual_cost = _kronecker_cost(*bases)
    transposed_cost = _kronecker_cost(*bases[::-1])
    distinct_cells, place = entries_in_use(cells, field._grid.size)
    if len(distinct_cells) * field.terms < min(usual_cost, transposed_cost):
        return replace(field, _table=field._modes_in(distinct_cells)), place[cells]
    if transposed_cost < usual_cost:
        bases = bases[::-1]
        places = places[::-1]
        field = replace(
            field, _modes=field._modes[::-1], _slots=field._slots.T, _amplitudes=field._amplitudes.T
        )
    outer, inner = bases
    outer_place, inner_place = places
    return replace(field, _bases=(outer, inner)), outer_place * len(inner.on_cells) + inner_place
