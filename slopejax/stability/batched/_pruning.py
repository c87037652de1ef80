"""A set of surfaces cut down to what it reads, and padded to sizes that similar sets share.

Slices read rows, a row blends a few locations, and a location reads cells of its soil's fields.
Each step below keeps the entries of one table that the step before still points to.
"""

from dataclasses import replace

import jax
import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.execution._sizes import size_for
from slopejax.fields._cropping import cropped, entries_in_use
from slopejax.fields._grid import Stencil
from slopejax.fields._variables import Variables
from slopejax.site._padded import kind_of, padded
from slopejax.site._realisation import Locations, Overburden
from slopejax.site._site import Site
from slopejax.site._stacked import StackedSite, first_rows
from slopejax.stability.batched._rows import Rows, at_points

_HEADROOM = 0.5
"""For rows and locations. Similar sets differ much in these, which take a small part of a sample's time."""
_FEW = 64
"""So many of either cost next to nothing."""
_SLICES_FOR_EACH = 128
"""Nor does one of them for so many slices of the set, since a sweep reads every slice."""
_TILE_BYTES = 23 * 2**20
"""For a tile's rows and locations. Beyond 32 MiB, glibc hands a call's working memory back to the system,
and fetching it again takes as long as the arithmetic."""
_TILE_STEP = 16
"""Samples: one wide vector. With fewer than two, the loop over surfaces costs more than what it does."""

_OfSoils = dict[int, tuple[Locations, Overburden]]


def _locations_in_use(rows: Rows) -> tuple[_OfSoils, Array]:
    """Those of each soil, and the blend of them. Locations are numbered soil by soil."""
    kept, place = entries_in_use(rows.blend, rows.location_count)
    of_soils = {}
    start = 0
    for soil, located in sorted(rows.locations.items()):
        own = kept[(kept >= start) & (kept < start + len(located.y))] - start
        of_soils[soil] = at_points((located, rows.overburdens[soil]), own)
        start += len(located.y)
    return of_soils, place[rows.blend]


def _with_used_cells(
    soil: Variables, stencils: dict[str, Stencil]
) -> tuple[Variables, dict[str, Stencil]]:
    """Unit weight keeps every cell, as it is summed down whole columns."""
    groups = []
    stencils = dict(stencils)
    for group in soil.groups:
        fields = list(group.fields)
        for k, name in enumerate(group.names):
            if name != "unit_weight":
                cells = stencils[name].cells if name in stencils else np.zeros((1, 0), np.int32)
                # A field that no surface reads keeps its first cell.
                fields[k], places = cropped(
                    fields[k], cells if cells.size else np.zeros((1, 1), int)
                )
                stencils[name] = Stencil(places[:, : cells.size], None)
        groups.append(replace(group, fields=tuple(fields)))
    return replace(soil, groups=tuple(groups)), stencils


def _with_cropped_fields(site: Site, of_soils: _OfSoils) -> tuple[Site, _OfSoils]:
    soils = list(site.soils)
    of_soils = dict(of_soils)
    for k, soil in enumerate(site.soils):
        if k not in of_soils:
            soils[k] = _with_used_cells(soil, {})[0]
            continue
        located, above = of_soils[k]
        soils[k], stencils = _with_used_cells(soil, located.stencils)
        of_soils[k] = replace(located, stencils=stencils), above
    return replace(site, soils=tuple(soils)), of_soils


def _in_one_table(site: Site, of_soils: _OfSoils) -> tuple[Locations, Overburden]:
    """The locations of all the soils in turn, as the site reads them once it is stacked."""
    starts = first_rows(site)
    parts = []
    names = {name for _, name in starts} - {"unit_weight"}
    for soil, (located, above) in of_soils.items():
        none = np.zeros(len(located.y), np.int32)
        cells = dict.fromkeys(names, none[None]) | {
            name: starts[soil, name] + stencil.cells
            for name, stencil in located.stencils.items()
            if name in names
        }
        stencils = {name: Stencil(own.astype(np.int32), None) for name, own in cells.items()}
        past = located.past_stress
        past = 0 * located.y if past is None and site.past_stresses else past
        parts.append((Locations(located.depth, located.y, stencils, past, none + soil), above))
    return jax.tree.map(lambda *tables: np.concatenate(tables, axis=-1), *parts)


def _with_small_tile(site: StackedSite, entries: int) -> StackedSite:
    """Each of so many `entries` has a value in every sample, for each property that is random."""
    if site.synthesis is None:
        return site
    tables = max(sum(bool(stacked.shapes) for stacked in site.properties.values()), 1)
    fitting = max(_TILE_BYTES // (4 * tables * entries) // _TILE_STEP * _TILE_STEP, 2 * _TILE_STEP)
    return replace(site, synthesis=replace(site.synthesis, tile=min(fitting, site.synthesis.tile)))


def pruned(site: Site, rows: Rows, row_of: Array, pads: bool) -> tuple[StackedSite, Rows, Array]:
    """The site is then stacked, and its fields hold only the cells of these rows.

    If it `pads`, all the tables have sizes that similar sets share.
    """
    use = kind_of(site), "set", len(row_of)
    kept, place = entries_in_use(row_of, rows.blend.shape[1])
    of_soils, blend = _locations_in_use(replace(rows, blend=rows.blend[:, kept]))
    # A support's grip may read cells that no surface does.
    if site.section.supports is None or not site.section.supports.reads_soil:
        site, of_soils = _with_cropped_fields(site, of_soils)
    located, above = _in_one_table(site, of_soils)
    if pads:
        few = max(_FEW, row_of.size // _SLICES_FOR_EACH)
        count = size_for((*use, "locations"), len(located.y), few, _HEADROOM)
        located, above = at_points((located, above), pad_to(np.arange(len(located.y)), count))
        blend = pad_to(blend, size_for((*use, "rows"), len(kept), few, _HEADROOM), axis=1)
    larger = _with_small_tile(padded(site, use if pads else None), len(blend.T) + len(located.y))
    return larger, Rows({0: located}, {0: above}, blend), place[row_of].astype(np.uint32)
