"""The rectangular cells on which a field is sampled, and look-ups in them."""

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
"""Cells to a scale of fluctuation: the field changes little across one, and the cost in two dimensions
grows as the square."""
_CELLS_PER_SCALE_ON_A_LINE = 64
"""The same for a field that varies along one axis, where cells cost little; see `grid_over`."""
_FEWEST = 16
"""Cells on an axis at least, by default, so that a field with a long scale still varies smoothly."""
_MOST_PER_AXIS = 512
"""Cells on an axis at most, by default: the work of its eigenproblem grows as their cube."""
_MOST_ALONG = 8192
"""Cells on an axis at most, however they are asked for."""
_MOST = 8192
"""Roughly the most cells in a field, by default. It bounds each realisation's time and memory."""


class Stencil(eqx.Module):
    """The cells around some points: one each, or four with bilinear weights."""

    cells: Int[Array, "corners *points"]
    weights: tuple[Float[Array, "*points"], ...] | None

    def read(self, values: Array) -> Array:
        """Values shaped (cells, *samples) at the points, shaped (*points, *samples)."""
        found = [
            jnp.asarray(values).at[cells].get(mode="promise_in_bounds") for cells in self.cells
        ]
        if self.weights is None:
            return found[0]
        # Apart from the look-ups, the arithmetic vectorises.
        corners = zip(self.weights, jax.lax.optimization_barrier(found), strict=True)
        return sum(trailing(weight, values.ndim - 1) * value for weight, value in corners)


class Grid(eqx.Module):
    """`counts` cells of size `step` from `start`, along axes turned by `dip` degrees.

    If it is padded, only the first `used` cells along each axis are its own.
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
        """The centres of the cells along one of the grid's own axes."""
        return self.start[axis] + self.step[axis] * (np.arange(self.counts[axis]) + 0.5)

    def centres(self) -> tuple[Array, Array]:
        """x and y of every cell's centre, in the order of the flat cell index."""
        first, second = np.divmod(np.arange(self.size), self.counts[1])
        return to_axes(-self.dip, self.nodes(0)[first], self.nodes(1)[second])

    def corners(self) -> tuple[Array, Array]:
        """x and y of the cells' corners, each shaped one more than `counts`."""
        edges = [self.start[k] + self.step[k] * np.arange(self.counts[k] + 1) for k in (0, 1)]
        return to_axes(-self.dip, *np.meshgrid(*edges, indexing="ij"))

    def locate(self, x: Array, y: Array, smooth: bool = False) -> Stencil:
        """The cell of each point or, if `smooth`, a look-up that is differentiable in x and y."""
        places = [
            (along - self.start[axis]) / self.step[axis]
            for axis, along in enumerate(to_axes(self.dip, x, y))
        ]
        if self.used is not None:
            last = jnp.asarray(self.used, places[0].dtype) - 0.5
            places = [jnp.minimum(place, last[axis]) for axis, place in enumerate(places)]
        return _stencil(places, self.counts, smooth and self.size > 1)


class GridStack(eqx.Module):
    """Several grids, whose cells are numbered on from their `starts`. The last axes run over the grids.

    Along each axis of a grid, a point lies `of_x` x + `of_y` y - `origins` cells from its start. Those
    are None if every grid has a single cell.
    """

    of_x: Float[Array, "2 grids"] | None
    of_y: Float[Array, "2 grids"] | None
    origins: Float[Array, "2 grids"] | None
    counts: Int[Array, "2 grids"]
    starts: Int[Array, " grids"]

    @classmethod
    def of(cls, grids: Sequence[Grid], starts: Sequence[int], room: int) -> "GridStack":
        """With `room` for so many grids."""

        def table(rows: Sequence[Array], dtype: type = float) -> Array:
            return pad_to(np.array(rows, dtype), room).T

        forms = [
            table([np.array(to_axes(grid.dip, 1.0, 0.0)) / grid.step for grid in grids]),
            table([np.array(to_axes(grid.dip, 0.0, 1.0)) / grid.step for grid in grids]),
            table([grid.start / grid.step for grid in grids]),
        ]
        of_x, of_y, origins = forms if any(grid.size > 1 for grid in grids) else [None] * 3
        counts = table([grid.counts for grid in grids], np.int32)
        return cls(of_x, of_y, origins, counts, table(starts, np.int32))

    def locate(self, grid: Array, x: Array, y: Array, smooth: bool = False) -> Stencil:
        """`Grid.locate`, with each point in its own `grid`."""
        starts = looked_up(self.starts, grid)[None]
        if self.of_x is None or self.of_y is None or self.origins is None:
            return Stencil(jnp.broadcast_to(starts, (1, *jnp.shape(y))), None)

        def of_grid(table: Array) -> list[Array]:
            return [looked_up(row, grid) for row in table]

        parts = zip(of_grid(self.of_x), of_grid(self.of_y), of_grid(self.origins), strict=True)
        places = [of_x * x + of_y * y - origin for of_x, of_y, origin in parts]
        stencil = _stencil(places, of_grid(self.counts), smooth)
        return Stencil(stencil.cells + starts, stencil.weights)


def _stencil(places: Sequence[Array], counts: Sequence[Array], smooth: bool) -> Stencil:
    """For points at these `places` along each axis, in cells from the grid's start."""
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
    """The grid around the points `outline`, by default with 16 cells to a scale of fluctuation.

    An axis along which the field cannot vary has one cell, whatever `cells` says. The other then
    has 64 to a scale: they cost little, and a surface that runs along one cell would otherwise
    meet a single point value all the way, which raises Pf by about 3%.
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
            few = max(_FEWEST, counts.min() * math.sqrt(_MOST / counts.prod()))
            counts = np.where(np.arange(2) == counts.argmin(), few, _MOST / few)
        counts = 4 * np.ceil(counts * refinement / 4 - 1e-6)
    else:
        counts = np.array(cells)
    counts = np.where(varies, counts, 1).astype(int)
    if counts.max() > _MOST_ALONG:
        raise InputError("cells", f"got {counts.tolist()}; an axis can have at most 8,192 cells")
    step = np.where(extent > 0, extent, 1) / counts
    return Grid(start, step, model.dip, (int(counts[0]), int(counts[1])))
