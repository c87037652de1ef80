"""`Raster`, which is a grid of values in plan, such as an elevation model or a map of results."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._display import Drawable
from slopejax._errors import InputError, check_number, check_pair

_SAME_PLACE = 1e-3
"""Two grids are the same if their corners agree to this share of a cell."""


@dataclass(frozen=True, eq=False, repr=False)
class Raster(Drawable):
    """A grid of square cells in plan, with a value at the centre of each. +x is east, and +y is north.

    Args:
        values: The rows of values from north to south, as a GIS has them. NaN means no data.
        corner: The x and y of the south-west corner of the grid, in m or ft.
        cell_size: The side of a cell, in m or ft.
        crs: The coordinate system as text, which is passed on to any map. By default it is unknown.

    Examples:
        >>> import slopejax as sj
        >>> sj.Raster([[3, 4], [1, 2]], corner=(100, 200), cell_size=10).y.tolist()
        [215.0, 205.0]
    """

    values: Array
    corner: tuple[float, float] = (0.0, 0.0)
    cell_size: float = 1.0
    crs: str | None = None
    _is_geotiff: bool = field(default=False, compare=False, kw_only=True)

    _figure: ClassVar[str] = "_terrain_figures.plot_raster"

    def __post_init__(self) -> None:
        values: Array
        try:
            values = np.asarray(np.ma.filled(np.ma.asarray(self.values, float), np.nan))
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 2 or min(values.shape) < 2:
            raise InputError("values", "it must be at least two rows of at least two numbers")
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "corner", check_pair("corner", self.corner))
        check_number("cell_size", self.cell_size, above=0)

    def __repr__(self) -> str:
        rows, columns = self.values.shape
        corner = "({:.10g}, {:.10g})".format(*self.corner)
        return f"{columns:,} × {rows:,} cells of {self.cell_size:g} from {corner}"

    @property
    def x(self) -> Array:
        """The x of the centres of the columns, from west to east."""
        return self.corner[0] + self.cell_size * (np.arange(self.values.shape[1]) + 0.5)

    @property
    def y(self) -> Array:
        """The y of the centres of the rows, from north to south."""
        return self.corner[1] + self.cell_size * (np.arange(len(self.values))[::-1] + 0.5)

    @property
    def _grid(self) -> Array:
        """The values by the number of their column and then of their row, counted from the south-west."""
        return self.values[::-1].T

    def _with_grid(self, grid: Array) -> "Raster":
        """Return a raster in the same place, whose values are laid out like `_grid`."""
        return replace(self, values=np.reshape(grid, self._grid.shape).T[::-1])

    def _is_like(self, other: "Raster") -> bool:
        """Return whether another raster has the same cells."""
        if self.values.shape != other.values.shape:
            return False
        gaps = np.abs(self.x - other.x).max(), np.abs(self.y - other.y).max()
        return max(gaps) < _SAME_PLACE * self.cell_size

    def _on(self, other: "Raster", is_label: bool = False) -> Array:
        """Return the values at the cells of another raster, laid out like its `_grid`.

        They are interpolated, unless each `is_label`. They are NaN where this raster has no cell with data.
        """
        if self._is_like(other):
            return self._grid
        places = np.meshgrid(
            (other.x - self.x[0]) / self.cell_size,
            (other.y[::-1] - self.y[-1]) / self.cell_size,
            indexing="ij",
        )
        resample = scipy.ndimage.map_coordinates
        nearest = resample(self._grid, places, order=0, mode="grid-constant", cval=np.nan)
        if is_label or np.isnan(nearest).all():
            return nearest
        return resample(filled(self._grid), places, order=1, mode="nearest") + 0 * nearest


def filled(grid: Array) -> Array:
    """Return a grid in which each cell without data has the value of the nearest cell with data."""
    if not (is_missing := np.isnan(grid)).any():
        return grid
    nearest: Any = scipy.ndimage.distance_transform_edt(is_missing, None, False, True)
    return grid[tuple(nearest)]


def gradient_of(grid: Array, cell_size: float) -> Array:
    """Return the slopes of a grid along its two axes, by central differences or, beside a gap, on one
    side.
    """
    slopes = []
    for axis in 0, 1:
        steps = np.diff(grid, axis=axis, prepend=np.nan, append=np.nan) / cell_size
        before, after = np.delete(steps, -1, axis), np.delete(steps, 0, axis)
        mean = np.where(
            np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
        )
        slopes.append(np.nan_to_num(mean))
    return np.array(slopes)
