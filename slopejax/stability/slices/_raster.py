"""The soil of a batch of realisations on a raster, for judging many trial surfaces quickly.

Each property is transformed once in each cell, where reading it at every slice would transform it
for every soil, thousands of times over. A base takes the cell at its middle, which is good enough
to choose surfaces. No probability comes from it.
"""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import shapely

from slopejax._arrays import Array, in_precision, take, with_zeros
from slopejax.execution._compile import compiled, in_float32
from slopejax.fields._grid import Grid
from slopejax.fields._karhunen_loeve import grid_of
from slopejax.site._build import SiteSetup
from slopejax.site._realisation import SoilState, stacked
from slopejax.site._site import Site
from slopejax.surfaces._slicing import Slices

_CELLS = 64
"""Along an axis on which no field of a soil varies. They follow its trends and its overburden."""


class Raster(eqx.Module):
    """`soil` has a row for each cell of each soil's grid in turn, and a column for each sample."""

    grids: tuple[Grid, ...]
    soil: SoilState
    actions: dict[str, Array]

    def first(self, samples: int) -> "Raster":
        soil, actions = jax.tree.map(
            lambda a: np.asarray(a)[..., :samples], (self.soil, self.actions)
        )
        return Raster(self.grids, *in_precision((soil, actions), np.float32))

    def under(self, slices: Slices) -> SoilState:
        """The properties at the middle of each base, shaped (slices, samples)."""
        rows, start = jnp.zeros_like(slices.soil), 0
        for index, grid in enumerate(self.grids):
            cells = start + grid.locate(slices.x, slices.y).cells[0]
            rows, start = jnp.where(slices.soil == index, cells, rows), start + grid.size
        return take(self.soil, rows)


def _grid(site: Site, soil: int, region: shapely.Geometry) -> Grid:
    """That of the soil's finest field, or else one over its region."""
    grids = [
        grid_of(field) for field in site.soils[soil].fields().values() if grid_of(field).size > 1
    ]
    if grids:
        finest = max(grids, key=lambda grid: grid.size)
        first, second = (count if count > 1 else _CELLS for count in finest.counts)
        step = finest.step * finest.counts / (first, second)
        return Grid(finest.start, step, finest.dip, (first, second))
    low, high = np.reshape((0, 0, 1, 1) if region.is_empty else region.bounds, (2, 2)).astype(float)
    return Grid(low, (high - low) / _CELLS, np.zeros(()), (_CELLS, _CELLS))


@partial(compiled, large=True)
def _rasterised(
    site: Site, centres: list[tuple[Array, Array]], u: Array
) -> tuple[SoilState, dict[str, Array]]:
    state = site.realise(u)
    soils = [
        site.soil_state(soil, site.locate(soil, x, y), site.overburden(x, y), state)
        for soil, (x, y) in enumerate(centres)
    ]
    return stacked(soils), state.actions


@in_float32
def raster(site: Site, setup: SiteSetup, u: Array) -> Raster:
    """For the realisations in the columns of `u`. The `site` may be padded."""
    grids = tuple(_grid(site, soil, region) for soil, region in enumerate(setup.regions))
    held = in_precision(
        (site, [grid.centres() for grid in grids], with_zeros(u, site.dimension)), np.float32
    )
    return Raster(grids, *_rasterised(*held))
