"""A set of surfaces cut down to what it reads.

Slices read rows, a row blends a few locations, and a location reads cells of its soil's fields.
Each step below keeps the entries of one table that the step before still points to.
"""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from slopejax._arrays import Array, pad_to, take
from slopejax.fields._cropping import cropped
from slopejax.fields._grid import Stencil
from slopejax.fields._variables import Variables
from slopejax.site._realisation import Locations, Overburden
from slopejax.site._resolution import Padding
from slopejax.site._site import Site
from slopejax.stability.batched._rows import Rows

Key = TypeVar("Key")


@dataclass(frozen=True)
class _Selection:
    """Keeps entries of tables. `table` names each, so that like models pad it to one size."""

    padding: Padding
    table: tuple[object, ...]

    def of(self, *part: object) -> "_Selection":
        return replace(self, table=(*self.table, *part))

    def __call__(self, indices: Array, size: int, axis: int | None = None) -> tuple[Array, Array]:
        """The distinct indices, padded, and each old index's place among them."""
        kept, place = np.unique(indices), np.zeros(size, np.int32)
        place[kept] = np.arange(len(kept))
        return pad_to(kept, self.padding.size((*self.table, axis), len(kept))), place


def _some_stencils(stencils: dict[Key, Stencil], kept: Array) -> dict[Key, Stencil]:
    return {key: Stencil(stencil.cells[:, kept], None) for key, stencil in stencils.items()}


def _some_locations(located: Locations, kept: Array) -> Locations:
    stencils = _some_stencils(located.stencils, kept)
    past = None if located.past_stress is None else located.past_stress[kept]
    return Locations(located.depth[kept], located.y[kept], stencils, past)


def _with_used_locations(rows: Rows, select: _Selection) -> Rows:
    """Locations are numbered soil by soil, before and after."""
    locations, overburdens, blend = {}, {}, rows.blend.copy()
    old_start = new_start = 0
    for soil, located in sorted(rows.locations.items()):
        count = len(located.y)
        if (in_soil := (rows.blend >= old_start) & (rows.blend < old_start + count)).any():
            used, above = rows.blend[in_soil] - old_start, rows.overburdens[soil]
            kept, place = select.of(soil)(used, count)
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


def _with_used_cells(
    soil: Variables, located: Locations, select: _Selection
) -> tuple[Variables, Locations]:
    """Unit weight keeps every cell, as it is summed down whole columns; so does a field with a patch."""
    groups, stencils = [], dict(located.stencils)
    for group in soil.groups:
        fields = list(group.fields)
        for k, name in enumerate(group.names):
            if name != "unit_weight" and soil.marginals[name].patch is None:
                fields[k], cells = cropped(fields[k], stencils[name].cells, select.of(name))
                stencils[name] = Stencil(cells, None)
        groups.append(replace(group, fields=tuple(fields)))
    return replace(soil, groups=tuple(groups)), replace(located, stencils=stencils)


def pruned(site: Site, rows: Rows, row_of: Array, padding: Padding) -> tuple[Site, Rows, Array]:
    """The site's fields then hold only cells of these rows, so it serves the tuned path alone."""
    select = _Selection(padding, (len(row_of),))
    kept, place = select.of("rows")(row_of, rows.blend.shape[1])
    rows = _with_used_locations(replace(rows, blend=rows.blend[:, kept]), select)
    soils, locations = list(site.soils), dict(rows.locations)
    # A support's grip may read cells that no surface does.
    keeps_cells = site.section.supports is not None and site.section.supports.reads_soil
    for soil, located in () if keeps_cells else rows.locations.items():
        soils[soil], locations[soil] = _with_used_cells(soils[soil], located, select.of(soil))
    return (
        replace(site, soils=tuple(soils)),
        replace(rows, locations=locations),
        place[row_of].astype(np.uint32),
    )
