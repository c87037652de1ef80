"""The overburden where unit weight is random: each field is integrated once, down a few columns.

A point then looks up the mean excess of a soil's unit weight above it, by its x and by the share of
that soil's thickness there which lies above it. The thickness itself is exact.
"""

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, library_of
from slopejax.fields._grid import Grid
from slopejax.site._lines import elevation
from slopejax.site._section import Section
from slopejax_kernels.kronecker import product

_FEWEST_COLUMNS = 32
"""Even a field that is constant along x gives each column under a slope another mean."""
_FEWEST_LEVELS = 16
"""Down a column, and the step in their number. Even a field with few cells in depth needs some, for a
trend or a dip."""
_MOST_LEVELS = 64
"""A mean over a column is smooth in depth, so it needs fewer levels than a fine field has cells."""


def thicknesses(section: Section, soil: int, x: Array, y: Array) -> tuple[Array, Array]:
    """The lower level of each band from y up to the ground, and the soil's thickness in it."""
    lower, thickness, soils = section.strata.bands(x, y, elevation(section.ground, x))
    return lower, jnp.where(soils == soil, thickness, 0)


def _whole_column(section: Section, soil: int, x: Array) -> tuple[Array, Array]:
    return thicknesses(section, soil, x, elevation(section.base, x))


def column_grid(section: Section, field: Grid) -> Grid:
    """Over x, where the field has cells, and over the share of the thickness from the top down."""
    xp = library_of(field.start, section.ground)
    turn = xp.radians(field.dip)
    width = section.ground[-1, 0]
    sides = xp.stack([field.start, field.start + field.step * xp.asarray(field.counts, turn.dtype)])
    x = sides[:, None, 0] * xp.cos(turn) - sides[None, :, 1] * xp.sin(turn)
    left = xp.maximum(x.min(), 0)
    right = xp.minimum(x.max(), width)
    levels = min(field.counts[1] + -field.counts[1] % _FEWEST_LEVELS, _MOST_LEVELS)
    counts = max(field.counts[0], _FEWEST_COLUMNS), levels
    step = xp.stack([right - left, xp.ones_like(left)]) / xp.asarray(counts, left.dtype)
    return Grid(xp.stack([left, 0 * left]), step, 0 * turn, counts, np.array(counts, np.int32))


def column_nodes(section: Section, soil: int, grid: Grid) -> tuple[Array, Array]:
    """x and y of a column grid's centres, each shaped (levels, columns)."""

    def centres(axis: int) -> Array:
        assert grid.used is not None
        numbers = jnp.minimum(jnp.arange(grid.counts[axis]), grid.used[axis] - 1)
        return grid.start[axis] + grid.step[axis] * (numbers.astype(grid.step.dtype) + 0.5)

    x, shares = map(centres, (0, 1))
    lower, thickness = _whole_column(section, soil, x)
    from_below = (1 - shares)[:, None] * thickness.sum(axis=0)[None]
    y = jnp.broadcast_to(lower[0], from_below.shape)
    under = jnp.zeros_like(x)
    for bottom, own in zip(lower, thickness, strict=True):
        y = jnp.where((own > 0) & (from_below >= under), bottom + from_below - under, y)
        under = under + own
    return jnp.broadcast_to(x, y.shape), y


def running_means(values: Array) -> Array:
    """From values at the nodes, (levels, columns, *samples), their means above each, in flat cells."""
    levels = len(values)
    weights = (np.tri(levels) - np.eye(levels) / 2) / (np.arange(levels) + 0.5)[:, None]
    means = product(jnp.asarray(weights, values.dtype), values)
    return jnp.swapaxes(means, 0, 1).reshape(-1, *values.shape[2:])


def share_above(section: Section, soil: int, x: Array, above: Array) -> Array:
    """A thickness `above` some points as a share of the soil's whole thickness there."""
    whole = _whole_column(section, soil, x)[1].sum(axis=0)
    return above / jnp.where(whole > 0, whole, 1)
