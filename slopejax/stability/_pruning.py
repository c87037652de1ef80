"""A set of surfaces cut down to the rows, spots and cells that it reads."""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array, pad_to, take
from slopejax.fields._basis import Basis
from slopejax.fields._grid import Stencil
from slopejax.fields._karhunen_loeve import KarhunenLoeve
from slopejax.site._resolution import Padding
from slopejax.site._site import Overburden, Site, Spot
from slopejax.stability._rows import Rows

_COST_OF_A_MOVE = 16
"""A matrix product does about this many multiplications in the time that one number is copied."""


def _used(indices: Array, size: int, padding: Padding, key: object) -> tuple[Array, Array]:
    """The distinct indices, padded, and each old index's place among them."""
    kept, place = np.unique(indices), np.zeros(size, np.int32)
    place[kept] = np.arange(len(kept))
    return pad_to(kept, padding.size(key, len(kept))), place


def _on_cells_alone(
    field: KarhunenLoeve, cells: Array, padding: Padding, key: object
) -> tuple[KarhunenLoeve, Array]:
    """The field cut down to give `cells`, in the cheapest way; and where it then has each of them.

    The Kronecker products keep only the columns and layers of the grid that hold such a cell.
    For a few cells, one dense product is quicker still.
    """
    if field._grid.size == 1:
        return field, cells
    bases, places = [], []
    for axis, along in enumerate(np.divmod(cells, field.cells[1])):
        kept, place = _used(along, field.cells[axis], padding, (key, axis))
        bases.append(replace(field._bases[axis], on_cells=field._bases[axis].on_cells[kept]))
        places.append(place[along])
    costs = [_kronecker_cost(*pair) for pair in (bases, bases[::-1])]
    kept, place = _used(cells, field._grid.size, padding, key)
    if len(kept) * field.terms < min(costs):
        return replace(field, _table=field._modes_in(kept)), place[cells]
    if costs[1] < costs[0]:
        bases, places = bases[::-1], places[::-1]
        field = replace(field, _slots=field._slots.T, _amplitudes=field._amplitudes.T)
    return replace(field, _bases=(bases[0], bases[1])), places[0] * len(bases[1].on_cells) + places[
        1
    ]


def _kronecker_cost(last: Basis, first: Basis) -> int:
    """In multiplications, for one sample, if the basis `first` is applied first."""
    (rows, modes), (other_rows, other_modes) = first.on_cells.shape, last.on_cells.shape
    moved = modes * other_modes + 2 * rows * other_modes + rows * other_rows
    return rows * other_modes * (modes + other_rows) + _COST_OF_A_MOVE * moved


def pruned(site: Site, rows: Rows, row_of: Array, padding: Padding) -> tuple[Site, Rows, Array]:
    """The site's fields then hold only cells of these rows, so it serves the tuned path alone."""
    tag = len(row_of)
    kept, place = _used(row_of, rows.blend.shape[1], padding, (tag, "rows"))
    row_of, old, blend = place[row_of].astype(np.uint32), rows.blend[:, kept], rows.blend[:, kept]
    spots, overburdens, start, offset = {}, {}, 0, 0
    for soil in sorted(rows.spots):
        size = len(rows.spots[soil].y)
        if (own := (old >= start) & (old < start + size)).any():
            kept, place = _used(old[own] - start, size, padding, (tag, soil))
            spots[soil], above = _some(rows.spots[soil], kept), rows.overburdens[soil]
            overburdens[soil] = Overburden(
                take(above.shares, kept),
                {k: Stencil(stencil.cells[:, kept], None) for k, stencil in above.columns.items()},
                {k: _some(spot, kept) for k, spot in above.centroids.items()},
            )
            blend[own], offset = offset + place[old[own] - start], offset + len(kept)
        start += size
    soils = list(site.soils)
    for soil, spot in spots.items():
        groups = []
        for group in soils[soil].groups:
            fields = list(group.fields)
            for k, name in enumerate(group.names):
                if name != "unit_weight" and soils[soil].marginals[name].patch is None:
                    fields[k], cells = _on_cells_alone(
                        fields[k], spot.stencils[name].cells, padding, (tag, soil, name)
                    )
                    spot.stencils[name] = Stencil(cells, None)
            groups.append(replace(group, fields=tuple(fields)))
        soils[soil] = replace(soils[soil], groups=tuple(groups))
    return replace(site, soils=tuple(soils)), Rows(spots, overburdens, blend), row_of


def _some(spot: Spot, kept: Array) -> Spot:
    stencils = {
        name: Stencil(stencil.cells[:, kept], None) for name, stencil in spot.stencils.items()
    }
    return Spot(spot.depth[kept], spot.y[kept], stencils)
