"""A terrain as arrays in a local frame, which are read at any points in NumPy or in traced code.

The local origin is the centre of the south-west cell, at the elevation of the lowest ground. A grid is
indexed along x and then along y, and one that is the same everywhere is a single number.
"""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, library_of, looked_up, settled
from slopejax.fields._variables import Marginal
from slopejax.physics._pore_pressure import RISE

Actions = dict[str, Array]
"""The value of each single variable of a terrain, by its key."""


def _entries(grid: Array, index: Array) -> Array:
    flat = grid.ravel()
    return flat[index] if library_of(flat, index) is np else looked_up(flat, index)


class Places(NamedTuple):
    """Points in plan: the `cell` to their south-west, how far they lie `east` and `north` of it in cells,
    and whether they lie `within` the grid.
    """

    cell: Array
    east: Array
    north: Array
    within: Array

    def _corners(self, grid: Array) -> list[Array]:
        rows = grid.shape[1]
        return settled([_entries(grid, self.cell + step) for step in (0, 1, rows, rows + 1)])

    def read(self, grid: Array) -> Array:
        """Return a grid's bilinear values."""
        if np.ndim(grid) == 0:
            return grid
        south_west, north_west, south_east, north_east = self._corners(grid)
        west = south_west + self.north * (north_west - south_west)
        return west + self.east * (south_east + self.north * (north_east - south_east) - west)

    def slopes(self, grid: Array) -> tuple[Array, Array]:
        """Return how much a grid's values grow in one cell along x, and along y."""
        if np.ndim(grid) == 0:
            return 0.0, 0.0
        south_west, north_west, south_east, north_east = self._corners(grid)
        twist = north_east - south_east - north_west + south_west
        return (
            south_east - south_west + self.north * twist,
            north_west - south_west + self.east * twist,
        )

    def nearest(self, grid: Array) -> Array:
        """Return the value of the cell in which each point lies."""
        xp = library_of(self.east)
        steps = xp.where(self.east > 0.5, grid.shape[1], 0) + xp.where(self.north > 0.5, 1, 0)
        return settled(_entries(grid, settled(self.cell + steps)))


class Layer(eqx.Module):
    """A soil that can slide.

    Attributes:
        number: Its number among the terrain's soils.
        top: The elevation of its top. That of the first is None.
        is_present: Whether it lies in each cell, or None if it lies in all.
        marginals: The distribution of each of its properties at a point.
        means: The mean of some of those in each cell.
        wetting: What it weighs more below the water, or None.
    """

    number: int = eqx.field(static=True)
    top: Array
    is_present: Array
    marginals: dict[str, Marginal]
    means: dict[str, Array]
    wetting: Array

    def moments(self, name: str, places: Places, depth: Array, level: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of a property, at a depth and a local elevation."""
        marginal = self.marginals[name]
        mean, deviation = marginal.moments(depth, level)
        if name not in self.means:
            return mean, deviation
        mean = mean - marginal.mean + places.nearest(self.means[name])
        return mean, marginal.sd + marginal.cov * abs(mean)


class Overburden(NamedTuple):
    """What lies above some points.

    Attributes:
        layer: The index of the layer in which each lies.
        parts: The vertical stress of each layer at its mean unit weight, when it is dry.
        stress: The whole vertical stress.
        moment: Its first moment about the point.
    """

    layer: Array
    parts: list[Array]
    stress: Array
    moment: Array


class Ground(eqx.Module):
    """The geometry, the soils and the water of a terrain.

    Attributes:
        cell_size: The side of a cell.
        surface: The ground, which is continued into the cells that are left out.
        is_known: Whether each cell counts, or None if all do.
        floor: The level that no slide goes below.
        layers: The soils that can slide.
        water: The table after any mean rise, or None.
        water_unit_weight: That of the water.
        covers: The share of each cell that is under each load, by the key of its pressure.
        usual: The mean of each action.
    """

    cell_size: Float[Array, ""]
    surface: Float[Array, "x y"]
    is_known: Array
    floor: Array
    layers: tuple[Layer, ...]
    water: Array
    water_unit_weight: Float[Array, ""]
    covers: dict[str, Array]
    usual: Actions

    def places(self, x: Array, y: Array) -> Places:
        """Locate some points. The grids go on straight for half a cell beyond their outer centres."""
        xp = library_of(x, self.surface)
        numbers, shares, within = [], [], True
        for value, count in zip((x, y), self.surface.shape, strict=True):
            cells = value * (1 / self.cell_size)
            limited = xp.minimum(xp.maximum(cells, -0.5), count - 0.5)
            numbers.append(xp.minimum(xp.maximum(limited.astype(np.int32), 0), count - 2))
            shares.append(limited - numbers[-1].astype(limited.dtype))
            within = within & (limited == cells)
        return settled(
            Places(numbers[0] * self.surface.shape[1] + numbers[1], shares[0], shares[1], within)
        )

    def counts(self, places: Places) -> Array:
        """Return whether each place lies on the grid, in a cell that is not left out."""
        return (
            places.within
            if self.is_known is None
            else places.within & places.nearest(self.is_known)
        )

    def top_depths(self, places: Places, surface: Array) -> list[Array]:
        """Return the depth at which each layer begins. It is that of the next where the layer is absent."""
        xp = library_of(places.east, self.surface)
        depths = [xp.inf]
        for layer in self.layers[:0:-1]:
            depth = xp.maximum(surface - places.read(layer.top), 0)
            if layer.is_present is not None:
                depth = xp.where(places.nearest(layer.is_present), depth, xp.inf)
            depths.append(xp.minimum(depth, depths[-1]))
        return [0.0, *depths[:0:-1]]

    def water_depth(self, places: Places, surface: Array, actions: Actions) -> Array:
        """Return the depth of the table, which is negative under a pond; or None if there is no water."""
        if self.water is None:
            return None
        depth = surface - places.read(self.water)
        if RISE not in actions:
            return depth
        return library_of(depth, actions[RISE]).maximum(depth - actions[RISE] + self.usual[RISE], 0)

    def overburden(
        self, places: Places, tops: list[Array], depth: Array, water_depth: Array, actions: Actions
    ) -> Overburden:
        """Return what lies above points at some `depth`, given the `top_depths` there."""
        xp = library_of(depth, self.surface)
        stress = moment = 0.0
        parts = []
        index = xp.zeros(depth.shape, np.int32)
        ends = [0.0, *(xp.minimum(top, depth) for top in tops[1:]), depth]
        for k, layer in enumerate(self.layers):
            key = f"soil.{layer.number}.unit_weight"
            weight = self.usual[key]
            if "unit_weight" in layer.means:
                weight = places.nearest(layer.means["unit_weight"])
            parts.append(weight * (ends[k + 1] - ends[k]))
            pieces = [(parts[-1] * (actions[key] / self.usual[key]), ends[k])]
            if layer.wetting is not None and water_depth is not None:
                wet_from = xp.minimum(xp.maximum(water_depth, ends[k]), ends[k + 1])
                pieces.append((layer.wetting * (ends[k + 1] - wet_from), wet_from))
            for piece, start in pieces:
                stress = stress + piece
                moment = moment + piece * (depth - (start + ends[k + 1]) / 2)
            if k:
                index = xp.where(tops[k] < depth, k, index)
        return Overburden(index, parts, stress, moment)

    def surcharge(self, places: Places, actions: Actions) -> Array:
        """Return the pressure of the loads."""
        return sum(actions[key] * places.read(cover) for key, cover in self.covers.items())
