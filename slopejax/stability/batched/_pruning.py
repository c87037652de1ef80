"""Cutting a set of surfaces down to the data that it reads, and padding it to shared sizes.

Slices read rows, a row averages a few locations, and a location reads cells of its soil's fields
(see `_rows`). Each step below keeps only the entries of one table that the table before it still
points to. Padding then lets similar sets share their compiled programs.
"""

from dataclasses import replace

import jax
import numpy as np

from slopejax._arrays import Array, pad_to
from slopejax.execution._sizes import size_for
from slopejax.fields._cropping import cropped, entries_in_use
from slopejax.fields._grid import Stencil
from slopejax.fields._variables import Variables
from slopejax.site._padded import padded, randomness_key
from slopejax.site._realisation import Locations, Overburden
from slopejax.site._site import Site
from slopejax.site._stacked import StackedSite, first_rows
from slopejax.stability.batched._rows import Rows, at_points

_HEADROOM = 0.5
"""The share of spare rows and locations. It is large because similar sets differ much in these
counts, and they take only a small part of a sample's time."""
_FEW = 64
"""A number of rows or locations that costs next to nothing."""
_SLICES_FOR_EACH = 128
"""One row or location for this many slices of the set also costs next to nothing, since a sweep
reads every slice."""
_TILE_BYTES = 23 * 2**20
"""The memory allowed for the rows and locations of one tile of samples. Beyond 32 MiB, glibc hands
a call's working memory back to the system, and fetching it again takes as long as the arithmetic.
"""
_TILE_STEP = 16
"""The number of samples in one wide vector. In a tile of fewer than two vectors, the loop over
surfaces costs more than the work inside it."""

_OfSoils = dict[int, tuple[Locations, Overburden]]


def _locations_in_use(rows: Rows) -> tuple[_OfSoils, Array]:
    """Return the locations that the rows use in each soil, and the rows' `blend` renumbered to match.

    Locations are numbered soil by soil.
    """
    used, new_number = entries_in_use(rows.blend, rows.location_count)
    by_soil = {}
    start = 0
    for soil, located in sorted(rows.locations.items()):
        used_in_soil = used[(used >= start) & (used < start + len(located.y))] - start
        by_soil[soil] = at_points((located, rows.overburdens[soil]), used_in_soil)
        start += len(located.y)
    return by_soil, new_number[rows.blend]


def _with_used_cells(
    soil: Variables, stencils: dict[str, Stencil]
) -> tuple[Variables, dict[str, Stencil]]:
    """Crop a soil's fields to the cells that the `stencils` read, and renumber the stencils to match.

    Unit weight keeps every cell, because it is summed down whole columns.
    """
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


def _with_cropped_fields(site: Site, by_soil: _OfSoils) -> tuple[Site, _OfSoils]:
    """Crop the fields of every soil, and return the new site and the locations that point into it."""
    soils = list(site.soils)
    by_soil = dict(by_soil)
    for k, soil in enumerate(site.soils):
        if k not in by_soil:
            soils[k] = _with_used_cells(soil, {})[0]
            continue
        located, overburden = by_soil[k]
        soils[k], stencils = _with_used_cells(soil, located.stencils)
        by_soil[k] = replace(located, stencils=stencils), overburden
    return replace(site, soils=tuple(soils)), by_soil


def _in_one_table(site: Site, by_soil: _OfSoils) -> tuple[Locations, Overburden]:
    """Join the locations of all the soils into one table, in the form that a stacked site reads."""
    starts = first_rows(site)
    soil_tables = []
    names = {name for _, name in starts} - {"unit_weight"}
    for soil, (located, overburden) in by_soil.items():
        zeros = np.zeros(len(located.y), np.int32)
        cells = dict.fromkeys(names, zeros[None]) | {
            name: starts[soil, name] + stencil.cells
            for name, stencil in located.stencils.items()
            if name in names
        }
        stencils = {
            name: Stencil(indices.astype(np.int32), None) for name, indices in cells.items()
        }
        past_stress = located.past_stress
        past_stress = 0 * located.y if past_stress is None and site.past_stresses else past_stress
        soil_tables.append(
            (Locations(located.depth, located.y, stencils, past_stress, zeros + soil), overburden)
        )
    return jax.tree.map(lambda *tables: np.concatenate(tables, axis=-1), *soil_tables)


def _with_small_tile(site: StackedSite, entries: int) -> StackedSite:
    """Limit the site's tile of samples so that its rows and locations fit in `_TILE_BYTES`.

    Each of the `entries` holds one value for every sample and every random property.
    """
    if site.synthesis is None:
        return site
    tables = max(sum(bool(stacked.shapes) for stacked in site.properties.values()), 1)
    most_samples = _TILE_BYTES // (4 * tables * entries)
    fitting = max(most_samples // _TILE_STEP * _TILE_STEP, 2 * _TILE_STEP)
    return replace(site, synthesis=replace(site.synthesis, tile=min(fitting, site.synthesis.tile)))


def pruned(site: Site, rows: Rows, row_of: Array, pads: bool) -> tuple[StackedSite, Rows, Array]:
    """Return the site, the rows and each slice's row, without anything that the slices do not read.

    The returned site is stacked, and its fields hold only the cells of these rows. If `pads` is
    true, all the tables are padded to sizes that similar sets share.
    """
    size_key = randomness_key(site), "set", len(row_of)
    used_rows, new_row = entries_in_use(row_of, rows.blend.shape[1])
    by_soil, blend = _locations_in_use(replace(rows, blend=rows.blend[:, used_rows]))
    # A support's grip and a flow may read cells that no surface does.
    supports = site.section.supports
    if not (site.of_the_flow or (supports is not None and supports.reads_soil)):
        site, by_soil = _with_cropped_fields(site, by_soil)
    located, overburden = _in_one_table(site, by_soil)
    if pads:
        few = max(_FEW, row_of.size // _SLICES_FOR_EACH)
        count = size_for((*size_key, "locations"), len(located.y), few, _HEADROOM)
        located, overburden = at_points(
            (located, overburden), pad_to(np.arange(len(located.y)), count)
        )
        blend = pad_to(blend, size_for((*size_key, "rows"), len(used_rows), few, _HEADROOM), axis=1)
    stacked_site = _with_small_tile(
        padded(site, size_key if pads else None), len(blend.T) + len(located.y)
    )
    return (
        stacked_site,
        Rows({0: located}, {0: overburden}, blend),
        new_row[row_of].astype(np.uint32),
    )
