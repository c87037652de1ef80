"""Regions that tile a section, as a ground, a base, and soils that each replace part of those before."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.site._lines import elevation
from slopejax.site._strata import area_between

DECIMALS = 6
"""Of every coordinate, in m or ft. Rounding to them joins corners that a program stored apart."""
_GRID = 10.0**-DECIMALS
"""The same, as a length."""
_HAIRLINE = 1e-3
"""In m or ft. A gap no thicker than this on average is the rounding of a drawing, and no void."""
_MOST_CORNERS = 20_000
"""A surveyed section has a few thousand at most, and the work grows with the square of their number."""


class Zone(NamedTuple):
    soil: Hashable
    shape: shapely.Geometry


def polygons_of(shape: shapely.Geometry) -> list[shapely.Polygon]:
    parts = shapely.get_parts(shapely.get_parts(shape))
    return [part for part in parts if isinstance(part, shapely.Polygon) and part.area > 0]


def merged(shapes: Sequence[shapely.Geometry]) -> shapely.Geometry:
    whole = [part for shape in shapes for part in polygons_of(shapely.make_valid(shape))]
    return shapely.MultiPolygon(polygons_of(shapely.union_all(whole, grid_size=_GRID)))


def _is_hairline(shape: shapely.Geometry) -> bool:
    return all(part.area <= _HAIRLINE * part.length / 2 for part in polygons_of(shape))


def _tidy(points: Array) -> Array:
    line = shapely.linestrings(np.round(points, DECIMALS)).simplify(
        2 * _GRID, preserve_topology=False
    )
    return shapely.get_coordinates(line) + 0.0


def envelope(shape: shapely.Geometry, side: int, floor: Array | None = None) -> Array:
    """The top of a shape, or with `side` -1 its bottom. Where it is absent, the line follows the `floor`."""
    rings = [shapely.get_coordinates(part.exterior) for part in polygons_of(shape)]
    lines = rings if floor is None else [*rings, floor]
    start, stop = (np.vstack([line[own] for line in lines]) for own in (np.s_[:-1], np.s_[1:]))
    left = np.minimum(start[:, 0], stop[:, 0])
    right = np.maximum(start[:, 0], stop[:, 0])
    marks = np.unique([left, right])
    points = list[tuple[float, float]]()
    for ends in pairwise(marks):
        if not (spans := (left <= ends[0]) & (right >= ends[1])).any():
            raise InputError("", f"it has no soil from x = {ends[0]:.10g} to {ends[1]:.10g}")
        (x0, y0) = start[spans].T
        (x1, y1) = stop[spans].T
        levels = y0 + (y1 - y0) * (np.array(ends)[:, None] - x0) / (x1 - x0)
        points += zip(ends, levels[:, (side * levels.sum(axis=0)).argmax()], strict=True)
    return _tidy(np.array(points))


@dataclass(frozen=True, eq=False)
class Layers:
    """`places` has each soil in its order, with its key "top" or "polygon"; the first has neither.

    A soil is there more than once if no order can join its parts. `voids` lie within the ground, and
    belong to no zone.
    """

    ground: Array
    base: Array
    places: list[tuple[Hashable, dict[str, Array]]]
    voids: shapely.Geometry | None

    def level(self, x: Array) -> Array:
        """Of the ground; at a step, its upper side."""
        x = np.asarray(x, float)
        return np.maximum(elevation(self.ground, x, 1, np), elevation(self.ground, x, -1, np))


class _Stack:
    """The soils that have no place yet. Together they always fill all that lies under one line."""

    def __init__(self, shapes: dict[Hashable, shapely.Geometry], base: Array) -> None:
        self.shapes = shapes
        self.base = base

    def top(self, soils: Sequence[Hashable]) -> Array:
        return envelope(merged([self.shapes[soil] for soil in soils]), 1, self.base)

    def uppermost(self) -> list[Hashable]:
        """A soil that lies under no other, if there is one."""
        for soil, shape in sorted(self.shapes.items(), key=lambda pair: -pair[1].bounds[3]):
            if not (others := [each for each in self.shapes if each != soil]):
                return [soil]
            if _is_hairline(shape.intersection(area_between(self.top(others), self.base))):
                return [soil]
        return []

    def without(self, soil: Hashable, part: shapely.Polygon) -> "_Stack":
        """The neighbour with the longest common border fills the place of that part."""
        shapes = self.shapes | {soil: merged([self.shapes[soil].difference(part)])}
        shapes = {key: shape for key, shape in shapes.items() if not shape.is_empty}
        border = part.buffer(_HAIRLINE)
        heir = max(shapes, key=lambda key: shapes[key].intersection(border).area)
        return _Stack(shapes | {heir: merged([shapes[heir], part])}, self.base)

    def lens(self) -> Zone:
        """The part to give as a polygon: one that frees a soil, if it can be the whole of its own."""
        parts = [
            (len(polygons_of(shape)) > 1, Zone(soil, part))
            for soil, shape in self.shapes.items()
            for part in polygons_of(shape)
            if not self._encloses(soil, part)
        ]
        parts.sort(key=lambda pair: (pair[0], pair[1].shape.area))
        freeing = (zone for _, zone in parts if self.without(*zone).uppermost())
        return next(freeing, parts[0][1])

    def _encloses(self, soil: Hashable, part: shapely.Polygon) -> bool:
        holes = merged([shapely.Polygon(ring) for ring in part.interiors])
        return not all(_is_hairline(shape.intersection(holes)) for shape in self.shapes.values())


def _places(stack: _Stack) -> Iterator[tuple[Hashable, dict[str, Array]]]:
    """Tops where they serve, since moving one leaves no gap."""
    lenses = list[Zone]()
    is_first = True
    while stack.shapes:
        if found := stack.uppermost():
            yield found[0], {} if is_first else {"top": stack.top(list(stack.shapes))}
            is_first = False
            del stack.shapes[found[0]]
        else:
            lenses.append(stack.lens())
            stack = stack.without(*lenses[-1])
    for soil, part in reversed(lenses):
        yield soil, {"polygon": _tidy(shapely.get_coordinates(part.exterior))[:-1]}


def layers_of(zones: Sequence[Zone]) -> Layers:
    """Where zones overlap, the later one holds."""
    if sum(shapely.get_num_coordinates(zone.shape) for zone in zones) > _MOST_CORNERS:
        raise InputError("", f"its regions have more than {_MOST_CORNERS:,} corners, the limit")
    shapes = dict[Hashable, shapely.Geometry]()
    whole = merged([])
    for soil, shape in reversed(zones):
        if not (own := merged([merged([shape]).difference(whole)])).is_empty:
            shapes[soil], whole = merged([shapes.get(soil, own), own]), merged([whole, own])
    if not shapes:
        raise InputError("", "it has no region with a soil")
    ground = envelope(whole, 1)
    base = envelope(whole, -1)
    voids = area_between(ground, base).difference(whole)
    places = list(_places(_Stack(dict(reversed(shapes.items())), base)))
    return Layers(ground, base, places, None if _is_hairline(voids) else voids)
