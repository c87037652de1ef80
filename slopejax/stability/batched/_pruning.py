"""A set of surfaces cut down to what it reads, and padded to sizes that similar sets share.

Slices read rows, a row blends a few locations, and a location reads cells of its soil's fields.
Each step below keeps the entries of one table that the step before still points to.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from slopejax._arrays import Array, pad_to, take
from slopejax.execution._sizes import HEADROOM, size_for
from slopejax.fields._cropping import cropped
from slopejax.fields._grid import Stencil
from slopejax.fields._padded import renumbered
from slopejax.fields._variables import Variables
from slopejax.site._padded import kind_of, padded
from slopejax.site._realisation import Locations, Overburden
from slopejax.site._site import Site
from slopejax.stability.batched._rows import Rows, with_columns_of

Key = TypeVar("Key")

_FEW_SURFACES = 256
"""The leading surfaces of a set are fewer than this, and what they read differs much between similar sets."""
_HEADROOM_OF_FEW = 0.35
"""Their tables therefore keep this share to spare."""
_SPARE_ROWS = 320
"""Room beyond the usual headroom. One outlying surface in a similar set may add about so many rows."""
_SPARE_LOCATIONS = 112
"""The same for a soil's locations, and for the cells that they read."""
_SPARE_ON_AN_AXIS = 4
"""The same for a field's columns or layers."""
_LEAST_ON_AN_AXIS = 48
"""Room for so many, or for half of them, is kept in a soil that the surfaces barely cut."""


@dataclass(frozen=True)
class _Selection:
    """Keeps entries of tables. `table` names each, so that similar models pad it to one size."""

    table: tuple[object, ...]
    pads: bool
    headroom: float

    def of(self, *part: object) -> "_Selection":
        return replace(self, table=(*self.table, *part))

    def entries(self, indices: Array, size: int, spare: int, least: int = 1) -> tuple[Array, Array]:
        """The distinct indices, padded, and each old index's place among them."""
        is_used = np.zeros(size, bool)
        is_used[indices] = True
        is_used[0] |= not is_used.any()
        kept, place = np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.int32) - 1
        if self.pads:
            kept = pad_to(kept, size_for(self.table, len(kept), least, self.headroom, spare=spare))
        return kept, place

    def cells(self, indices: Array, size: int, axis: int | None) -> tuple[Array, Array]:
        """The same for a padded field, whose own `size` is shared and need not be exceeded."""
        spare = _SPARE_LOCATIONS if axis is None else _SPARE_ON_AN_AXIS
        kept, place = self.of(axis).entries(indices, size, spare, min(size // 2, _LEAST_ON_AN_AXIS))
        return kept[:size], place


def _some_stencils(stencils: dict[Key, Stencil], kept: Array) -> dict[Key, Stencil]:
    return {key: Stencil(stencil.cells[:, kept], None) for key, stencil in stencils.items()}


def _some_locations(located: Locations, kept: Array) -> Locations:
    stencils = _some_stencils(located.stencils, kept)
    past = None if located.past_stress is None else located.past_stress[kept]
    return Locations(located.depth[kept], located.y[kept], stencils, past)


def _with_used_locations(rows: Rows, select: _Selection) -> Rows:
    """Locations are numbered soil by soil, before and after.

    A soil that these surfaces miss keeps a location, since those of a similar set may cut it.
    """
    locations, overburdens, blend = {}, {}, rows.blend.copy()
    old_start = new_start = 0
    for soil, located in sorted(rows.locations.items()):
        count = len(located.y)
        in_soil = (rows.blend >= old_start) & (rows.blend < old_start + count)
        used, above = rows.blend[in_soil] - old_start, rows.overburdens[soil]
        spare = _SPARE_LOCATIONS if count > 1 else 0
        kept, place = select.of(soil).entries(used, count, spare)
        locations[soil] = _some_locations(located, kept)
        overburdens[soil] = Overburden(
            take(above.shares, kept),
            _some_stencils(above.columns, kept),
            {k: _some_locations(each, kept) for k, each in above.centroids.items()},
        )
        blend[in_soil] = new_start + place[used]
        new_start += len(kept)
        old_start += count
    return Rows(locations, overburdens, blend)


def _in_padded_cells(located: Locations, soil: Variables, larger: Variables) -> Locations:
    fields, larger_fields = soil.fields(), larger.fields()
    stencils = {
        name: Stencil(
            renumbered(stencil.cells, fields[name].cells, larger_fields[name].cells), None
        )
        for name, stencil in located.stencils.items()
    }
    return replace(located, stencils=stencils)


def _with_used_cells(
    soil: Variables, located: Locations, select: _Selection
) -> tuple[Variables, Locations]:
    """Unit weight keeps every cell, as it is summed down whole columns; so does a field with a patch."""
    groups, stencils = [], dict(located.stencils)
    for group in soil.groups:
        fields = list(group.fields)
        for k, name in enumerate(group.names):
            if name != "unit_weight" and soil.marginals[name].patch is None:
                fields[k], cells = cropped(fields[k], stencils[name].cells, select.of(name).cells)
                stencils[name] = Stencil(cells, None)
        groups.append(replace(group, fields=tuple(fields)))
    return replace(soil, groups=tuple(groups)), replace(located, stencils=stencils)


def pruned(site: Site, rows: Rows, row_of: Array, pads: bool) -> tuple[Site, Rows, Array]:
    """The site's fields then hold only the cells of these rows. If it `pads`, the site is padded too."""
    headroom = HEADROOM if len(row_of) > _FEW_SURFACES else _HEADROOM_OF_FEW
    select = _Selection((kind_of(site), "set", len(row_of)), pads, headroom)
    # Where no field or trend tells one base from another, every set reads the same few entries.
    row_spare = _SPARE_ROWS if rows.blend.shape[1] > len(rows.locations) else 0
    kept, place = select.of("rows").entries(row_of, rows.blend.shape[1], row_spare)
    rows = _with_used_locations(replace(rows, blend=rows.blend[:, kept]), select)
    larger = padded(site) if pads else site
    soils, locations = list(larger.soils), {}
    # A support's grip may read cells that no surface does.
    keeps_cells = site.section.supports is not None and site.section.supports.reads_soil
    for soil, located in rows.locations.items():
        locations[soil] = _in_padded_cells(located, site.soils[soil], soils[soil])
        if not keeps_cells:
            soils[soil], locations[soil] = _with_used_cells(
                soils[soil], locations[soil], select.of(soil)
            )
    overburdens = {k: with_columns_of(larger, above, site) for k, above in rows.overburdens.items()}
    return (
        replace(larger, soils=tuple(soils)),
        Rows(locations, overburdens, rows.blend),
        place[row_of].astype(np.uint32),
    )
