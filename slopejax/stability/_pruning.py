"""A set of surfaces cut down to the rows, spots and cells that it reads."""

from dataclasses import replace

import numpy as np

from slopejax._arrays import Array, pad_to, take
from slopejax.fields._grid import Stencil
from slopejax.fields._karhunen_loeve import KarhunenLoeve
from slopejax.site._resolution import Padding
from slopejax.site._site import Overburden, Site, Spot
from slopejax.stability._rows import Rows

_DENSE_ADVANTAGE = 4


def _used(indices: Array, size: int, padding: Padding, key: object) -> tuple[Array, Array]:
    """The distinct indices, padded, and each old index's place among them."""
    kept, place = np.unique(indices), np.zeros(size, np.int32)
    place[kept] = np.arange(len(kept))
    return pad_to(kept, padding.size(key, len(kept))), place


def _tabulated(field: KarhunenLoeve, cells: Array) -> KarhunenLoeve:
    """One dense product for a few cells is quicker than two Kronecker products for all of them."""
    first, second = (basis.on_cells for basis in field._bases)
    kronecker = second.size * first.shape[1] + first.size * len(second)
    if field._grid.size == 1 or len(cells) * field.terms > _DENSE_ADVANTAGE * kronecker:
        return field
    i, j = np.divmod(cells, len(second))
    return replace(
        field,
        _table=first[i][:, field._modes[0]]
        * second[j][:, field._modes[1]]
        * field._term_amplitudes(),
    )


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
                {k: _some(spot, kept) for k, spot in above.spots.items()}, take(above.shares, kept)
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
                    cells, place = _used(
                        spot.stencils[name].cells, fields[k]._grid.size, padding, (tag, soil, name)
                    )
                    fields[k] = _tabulated(fields[k], cells)
                    if fields[k]._table is not None:
                        spot.stencils[name] = Stencil(place[spot.stencils[name].cells], None)
            groups.append(replace(group, fields=tuple(fields)))
        soils[soil] = replace(soils[soil], groups=tuple(groups))
    return replace(site, soils=tuple(soils)), Rows(spots, overburdens, blend), row_of


def _some(spot: Spot, kept: Array) -> Spot:
    stencils = {
        name: Stencil(stencil.cells[:, kept], None) for name, stencil in spot.stencils.items()
    }
    return Spot(spot.depth[kept], spot.y[kept], stencils)
