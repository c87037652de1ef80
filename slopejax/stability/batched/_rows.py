"""The distinct ways in which a set of surfaces reads the soil: the rows of the tuned tables.

A slice takes the average of its properties along its base. One value from the middle would add
noise to each surface, and the least F of many surfaces would seek that noise out: on 40 slices it
raises Pf by a tenth. Bases that start in one cell and end in one cell, of one soil, share a row.
So a row never mixes soils, and only the cells in use are transformed.
"""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int

from slopejax._arrays import Array
from slopejax.execution._compile import compiled, in_batches
from slopejax.fields._grid import Stencil
from slopejax.fields._karhunen_loeve import grid_of
from slopejax.fields._synthesis import Detached
from slopejax.site._discretising import ALONG_BASE
from slopejax.site._head_map import HeadMap
from slopejax.site._lines import elevation
from slopejax.site._padded import padded
from slopejax.site._realisation import Locations, Overburden, Realisation, SoilState, joined
from slopejax.site._section import bends
from slopejax.site._site import Site
from slopejax.surfaces._slicing import Slices
from slopejax_kernels.sweep import over_slices

T = TypeVar("T")

_TREND_BANDS = 256
"""Over the section's height. Points that share a location differ in depth by under 0.4% of it."""
_WEIGHT_BANDS = 48
"""Along each axis. Coarser, as the overburden's ratio to its mean is smooth and the count is squared."""
_STRESS_BANDS = 64
"""Over the section's height, and as wide as they are high. A past stress is nearly linear within one."""
_BATCH = 4096
"""Points located in one compiled call: a fixed size, so it compiles once, and large, so calls are few."""


def at_points(tree: T, points: Array) -> T:
    """Some of the points of locations or of an overburden, which lie on the last axis of each array."""
    return jax.tree.map(lambda table: table[..., points], tree)


class Rows(eqx.Module):
    """`locations` are the places read in each soil. `blend` averages them, numbered soil by soil.

    For a stacked site they are all under the number 0.
    """

    locations: dict[int, Locations]
    overburdens: dict[int, Overburden]
    blend: Int[Array, "along rows"]

    @property
    def location_count(self) -> int:
        return sum(len(located.y) for located in self.locations.values())

    def only(self, rows: Array) -> "Rows":
        """Traced: some of the rows. For a stacked site, they keep only their own locations."""
        blend = self.blend[:, rows]
        if len(self.locations) > 1:
            return replace(self, blend=blend)
        locations, overburdens = at_points((self.locations, self.overburdens), blend.ravel())
        return Rows(locations, overburdens, np.arange(blend.size).reshape(blend.shape))

    def at_locations(self, site: Site, realisation: Realisation) -> SoilState:
        """The properties at every location, shaped (locations, *samples)."""
        return joined(
            [
                site.soil_state(soil, self.locations[soil], self.overburdens[soil], realisation)
                for soil in sorted(self.locations)
            ]
        )

    def state(self, site: Site, realisation: Realisation) -> SoilState:
        """The properties in every row, shaped (rows, *samples); `clipped` has one row for all."""

        def blended(table: Array) -> Array:
            along = [table.at[locations].get(mode="promise_in_bounds") for locations in self.blend]
            return sum(along[1:], along[0]) * (1 / len(along))

        # Without the barrier XLA transforms a location again for every row that blends it.
        soil = jax.lax.optimization_barrier(self.at_locations(site, realisation))
        clipped = (
            over_slices(soil.clipped.astype(soil.overburden_ratio.dtype)) > 0
        ) | realisation.clipped
        return replace(jax.tree.map(blended, replace(soil, clipped=None)), clipped=clipped[None])


def _cells(site: Site, soil: int, points: Array) -> dict[str, Array]:
    fields = site.soils[soil].fields()
    return {name: grid_of(field).locate(*points.T).cells[0] for name, field in fields.items()}


@compiled
def _past_stress(stresses: HeadMap, points: Array) -> Array:
    return stresses.at(*points.T)[0]


def _transposed(above: Overburden) -> Overburden:
    """Points lie on the last axis of a stencil, and on the first axis of a batch."""
    return jax.tree.map(lambda table: table.T, above)


@compiled
def _overburden(site: Site, points: Array) -> Overburden:
    return _transposed(site.overburden(*points.T))


def _depth(site: Site, points: Array) -> Array:
    return np.maximum(elevation(site.section.ground, points[:, 0], 1, np) - points[:, 1], 0)


def _bands(site: Site, soil: int, points: Array) -> list[Array]:
    """Further keys, so that a trend or a random overburden hardly varies among like points."""
    width = site.section.width
    height = site.section.ground[:, 1].max()
    bands = [
        (_depth(site, points) if marginal.datum is None else points[:, 1]) * (_TREND_BANDS / height)
        for marginal in site.soils[soil].marginals.values()
        if marginal.gradient
    ]
    if any(each.gradient and each.datum is None for each in site.soils[soil].marginals.values()):
        # Like points are replaced by their mean, which has their depth only under straight ground.
        bands.append(np.searchsorted(bends(site.section.ground)[:, 0], points[:, 0]))
    if soil in site.past_stresses:
        bands += list((points * _STRESS_BANDS / height).T)
    weights = [each.fields().get("unit_weight") for each in site.soils]
    if any(field and (grid_of(field).size > 1 or len(weights) > 1) for field in weights):
        bands += list((points * _WEIGHT_BANDS / [width, height]).T)
    return [np.floor(band + 1e-7).astype(np.int64) for band in bands]


def _group(keys: list[Array], points: Array) -> tuple[Array, Array, Array]:
    """Group points by their keys: a member of each group, each point's group, each group's mean."""
    first = np.zeros(1, np.int64)
    labels = np.zeros(len(points), np.int64)
    for key in keys:
        merged = labels * (int(np.ptp(key)) + 1) + key - key.min()
        _, first, labels = np.unique(merged, return_index=True, return_inverse=True)
    sums = np.stack([np.bincount(labels, column) for column in points.T], axis=1)
    return first, labels, sums / np.bincount(labels)[:, None]


def _soil_rows(
    site: Site, larger: Site, soil: int, middle: Array, half: Array
) -> tuple[Locations, Overburden, Array, Array]:
    """For bases from `middle - half` to `middle + half`: locations, blend, and each base's row.

    `larger` is the site when padded.
    """
    cells = partial(_cells, site, soil)
    reach = half * (1 - 1 / ALONG_BASE)
    ends = middle - reach, middle + reach
    keys = [cell for end in ends for cell in cells(end).values()] + _bands(site, soil, middle)
    _, row_of, means = _group(keys, np.hstack(ends))
    along = np.linspace(means[:, :2], means[:, 2:], ALONG_BASE).reshape(-1, 2)
    found = cells(along)
    first, location_of, points = _group([*found.values(), *_bands(site, soil, along)], along)
    stencils = {name: Stencil(cell[first][None], None) for name, cell in found.items()}
    above = Overburden({}, {}, {})
    if any("unit_weight" in each.fields() for each in site.soils):
        above = _transposed(in_batches(partial(_overburden, larger), points, _BATCH))
    past = None
    if soil in site.past_stresses:
        past = in_batches(partial(_past_stress, larger.past_stresses[soil]), points, _BATCH)
    located = Locations(_depth(site, points), points[:, 1], stencils, past)
    return located, above, location_of.reshape(ALONG_BASE, -1), row_of


def assign_rows(site: Site, slices: Slices) -> tuple[Rows, Array]:
    """The rows of a set of surfaces, and each slice's row. Call it inside `in_float64`."""
    middle = np.stack([slices.x, slices.y], axis=-1)
    half = np.stack([slices.width, slices.direction[:, None] * slices.rise], axis=-1) / 2
    row_of = np.zeros(slices.x.shape, np.uint32)
    overburdens = {}
    locations: dict[int, Locations] = {}
    blend = np.zeros((ALONG_BASE, 0), np.int32)
    larger = Detached.of(padded(site), np.float64).model
    for soil in range(len(site.soils)):
        if (own := (slices.soil == soil) & (slices.width > 0)).any():
            before = sum(len(located.y) for located in locations.values())
            locations[soil], overburdens[soil], more, rows = _soil_rows(
                site, larger, soil, middle[own], half[own]
            )
            row_of[own] = blend.shape[1] + rows
            blend = np.hstack([blend, (before + more).astype(np.int32)])
    return Rows(locations, overburdens, blend), row_of
