"""The rectangular cells on which a field is sampled, and the look-up of points in them.

Cells have a flat index, i * counts[1] + j, for cell i along the first axis and j along the second.
"""

import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, floats, library_of, looked_up, pad_to, trailing
from slopejax._errors import InputError
from slopejax.fields._correlation import CorrelationModel, to_axes

_CELLS_PER_SCALE = 16
"""The default number of cells in a scale of fluctuation. The field changes little across one cell,
and in two dimensions the cost grows as the square of this number."""
_CELLS_PER_SCALE_ON_A_LINE = 64
"""The default number of cells in a scale of fluctuation if the field varies along one axis only.
`grid_over` explains why it is larger."""
_FEWEST = 16
"""The fewest cells on an axis by default, so that a field with a long scale still varies smoothly."""
_MOST_PER_AXIS = 512
"""The most cells on an axis by default. The work of its eigenproblem grows as the cube of their
number."""
_MOST_ALONG = 8192
"""The most cells on an axis, even if the user asks for more."""
_MOST = 8192
"""Roughly the most cells in a field by default. It bounds each realisation's time and memory."""


class Stencil(eqx.Module):
    """The cells from which some points take their values.

    Each point has either one cell and no weights, or up to four cells with bilinear weights.
    """

    cells: Int[Array, "corners *points"]
    weights: tuple[Float[Array, "*points"], ...] | None

    def read(self, values: Array) -> Array:
        """Return the values at the points, shaped (*points, *samples).

        `values` holds those of the cells, shaped (cells, *samples).
        """
        corner_values = [
            jnp.asarray(values).at[cells].get(mode="promise_in_bounds") for cells in self.cells
        ]
        if self.weights is None:
            return corner_values[0]
        # The barrier separates the arithmetic from the look-ups, so that it vectorises.
        corners = zip(self.weights, jax.lax.optimization_barrier(corner_values), strict=True)
        return sum(trailing(weight, values.ndim - 1) * value for weight, value in corners)


class Grid(eqx.Module):
    """A grid of `counts` cells of size `step` from `start`, along axes turned by `dip` degrees.

    If the grid is padded, only the first `used` cells along each axis are real.
    """

    start: Float[Array, "2"]
    step: Float[Array, "2"]
    dip: Float[Array, ""]
    counts: tuple[int, int] = eqx.field(static=True)
    used: Int[Array, "2"] | None = None

    @property
    def size(self) -> int:
        return self.counts[0] * self.counts[1]

    def nodes(self, axis: int) -> Array:
        """Return the centres of the cells along one of the grid's two axes."""
        return self.start[axis] + self.step[axis] * (np.arange(self.counts[axis]) + 0.5)

    def centres(self) -> tuple[Array, Array]:
        """Return x and y of every cell's centre, in the order of the flat cell index."""
        first, second = np.divmod(np.arange(self.size), self.counts[1])
        return to_axes(-self.dip, self.nodes(0)[first], self.nodes(1)[second])

    def corners(self) -> tuple[Array, Array]:
        """Return x and y of the cells' corners, each shaped (counts[0] + 1, counts[1] + 1)."""
        edges = [self.start[k] + self.step[k] * np.arange(self.counts[k] + 1) for k in (0, 1)]
        return to_axes(-self.dip, *np.meshgrid(*edges, indexing="ij"))

    def locate(self, x: Array, y: Array, smooth: bool = False) -> Stencil:
        """Return the stencil that reads each point from its cell, or from the nearest cell.

        A `smooth` stencil interpolates between cells instead, and is differentiable in x and y.
        """
        places = [
            (along - self.start[axis]) / self.step[axis]
            for axis, along in enumerate(to_axes(self.dip, x, y))
        ]
        if self.used is not None:
            last = jnp.asarray(self.used, places[0].dtype) - 0.5
            places = [jnp.minimum(place, last[axis]) for axis, place in enumerate(places)]
        return _stencil(places, self.counts, smooth and self.size > 1)


class GridStack(eqx.Module):
    """Several grids as tables, so that one formula locates points in any of them.

    The last axis of each array runs over the grids, and the cells of each grid are numbered from
    its entry in `starts`. Along each axis of a grid, a point lies
    `of_x` * x + `of_y` * y - `origins` cells from the grid's start. Those three arrays are None if
    every grid has a single cell.
    """

    of_x: Float[Array, "2 grids"] | None
    of_y: Float[Array, "2 grids"] | None
    origins: Float[Array, "2 grids"] | None
    counts: Int[Array, "2 grids"]
    starts: Int[Array, " grids"]

    @classmethod
    def of(cls, grids: Sequence[Grid], starts: Sequence[int], room: int) -> "GridStack":
        """Stack some grids, in tables that are padded to `room` grids."""

        def table(rows: Sequence[Array], dtype: type = float) -> Array:
            return pad_to(np.array(rows, dtype), room).T

        coefficients = [
            table([np.array(to_axes(grid.dip, 1.0, 0.0)) / grid.step for grid in grids]),
            table([np.array(to_axes(grid.dip, 0.0, 1.0)) / grid.step for grid in grids]),
            table([grid.start / grid.step for grid in grids]),
        ]
        of_x, of_y, origins = coefficients if any(grid.size > 1 for grid in grids) else [None] * 3
        counts = table([grid.counts for grid in grids], np.int32)
        return cls(of_x, of_y, origins, counts, table(starts, np.int32))

    def locate(self, grid: Array, x: Array, y: Array, smooth: bool = False) -> Stencil:
        """Return the stencil of `Grid.locate`, where `grid` is the index of each point's grid."""
        starts = looked_up(self.starts, grid)[None]
        if self.of_x is None or self.of_y is None or self.origins is None:
            return Stencil(jnp.broadcast_to(starts, (1, *jnp.shape(y))), None)

        def of_grid(table: Array) -> list[Array]:
            return [looked_up(row, grid) for row in table]

        by_axis = zip(of_grid(self.of_x), of_grid(self.of_y), of_grid(self.origins), strict=True)
        places = [of_x * x + of_y * y - origin for of_x, of_y, origin in by_axis]
        stencil = _stencil(places, of_grid(self.counts), smooth)
        return Stencil(stencil.cells + starts, stencil.weights)


def _stencil(places: Sequence[Array], counts: Sequence[Array], smooth: bool) -> Stencil:
    """Return the stencil of some points.

    `places` holds their positions along each axis, measured in cells from the grid's start.
    """
    if not smooth:
        # A point on a cell's edge, to within rounding, belongs to the cell above.
        xp = library_of(*places)
        i, j = (
            xp.minimum(xp.clip(place + 1e-7, 0, _MOST_ALONG).astype(xp.int32), count - 1)
            for place, count in zip(places, counts, strict=True)
        )
        return Stencil((i * counts[1] + j)[None], None)
    sides = [_between(place, count) for place, count in zip(places, counts, strict=True)]
    corners = [(i * counts[1] + j, a * b) for i, a in sides[0] for j, b in sides[1]]
    cells, weights = zip(*corners, strict=True)
    return Stencil(jnp.stack(cells), weights)


def _between(place: Array, count: Array) -> list[tuple[Array, Array]]:
    """Return the index and the weight of each cell that interpolates a `place` along one axis."""
    if isinstance(count, int) and count == 1:
        return [(jnp.zeros(jnp.shape(place), jnp.int32), jnp.ones_like(place))]
    place = jnp.clip(place - 0.5, 0, jnp.asarray(count - 1, place.dtype))
    index = jnp.minimum(place.astype(jnp.int32), jnp.maximum(jnp.int32(count) - 2, 0))
    share = place - index.astype(place.dtype)
    return [(index, 1 - share), (jnp.minimum(index + 1, count - 1), share)]


def grid_over(
    outline: Array,
    model: CorrelationModel,
    cells: tuple[int, int] | None = None,
    refinement: float = 1.0,
) -> Grid:
    """Return the grid around the points `outline`, by default with 16 cells to a scale of fluctuation.

    An axis along which the field cannot vary has one cell, whatever `cells` says. The other axis
    then has 64 cells to a scale. They cost little, and a surface that runs along one cell would
    otherwise read a single point value all the way, which raises Pf by about 3%.

    `refinement` multiplies the default numbers of cells, which are then rounded up to multiples of
    4.
    """
    along = np.stack(to_axes(model.dip, *floats(outline).T))
    start = along.min(axis=1)
    extent = np.ptp(along, axis=1)
    varies = np.isfinite(model.scale_of_fluctuation) & (extent > 0)
    if cells is None:
        per_scale = _CELLS_PER_SCALE if varies.all() else _CELLS_PER_SCALE_ON_A_LINE
        wanted = per_scale * extent / model.scale_of_fluctuation
        counts = np.where(varies, np.clip(wanted, _FEWEST, _MOST_PER_AXIS), 1)
        if counts.prod() > _MOST:
            on_shorter_axis = max(_FEWEST, counts.min() * math.sqrt(_MOST / counts.prod()))
            counts = np.where(
                np.arange(2) == counts.argmin(), on_shorter_axis, _MOST / on_shorter_axis
            )
        counts = 4 * np.ceil(counts * refinement / 4 - 1e-6)
    else:
        counts = np.array(cells)
    counts = np.where(varies, counts, 1).astype(int)
    if counts.max() > _MOST_ALONG:
        raise InputError("cells", f"got {counts.tolist()}; an axis can have at most 8,192 cells")
    step = np.where(extent > 0, extent, 1) / counts
    return Grid(start, step, model.dip, (int(counts[0]), int(counts[1])))
