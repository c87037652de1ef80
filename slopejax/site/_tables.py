"""A section as tables, in which a point costs a few look-ups however many soils and corners there are.

The section is cut into narrow vertical strips, within which the ground, the water table and every
boundary between soils are straight. They are therefore read exactly, and no seam is too thin. The
overburden is smooth, and is interpolated from a column of values in each strip. Searches use these
tables through `surfaces/_quick_slicing.py`.
"""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, in_precision, pad_to, to_numpy
from slopejax.execution._compile import compiled, in_float32
from slopejax.execution._plan import power_above
from slopejax.site._lines import elevation
from slopejax.site._section import Section
from slopejax.site._site import Site

_STRIPS = 512
"""The least number of strips. Most of them lie where the ground or a boundary slopes."""
_CELLS = 2**14
"""The number of equal cells along the section. A table gives the strip in which each cell starts."""
_DEPTHS = 96
"""The number of values in a column, evenly spaced in the square root of the depth. They give the
overburden to 0.2%."""
_ON_THE_BOUNDARY = 1e-6
"""A point this close to a boundary, as a share of the section's size, counts as above it. It is
about ten roundings of float32."""


def _at(table: Array, index: Array) -> Array:
    """Return `table[index]`, without the cost of allowing for an index that is out of bounds."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Line(eqx.Module):
    """A line made of straight pieces. Each has a `level` at the left edge of its strip, and a `slope`."""

    level: Array
    slope: Array

    def __getitem__(self, index: Array) -> "Line":
        return Line(_at(self.level, index), _at(self.slope, index))

    def at(self, offset: Array) -> Array:
        """Return the level at an `offset` from the left edge of the strip."""
        return self.level + self.slope * offset


class Place(NamedTuple):
    """The `strip` of each of some points, and the point's `offset` from its left edge."""

    strip: Array
    offset: Array


class SectionTables(eqx.Module):
    """The tables of a section, in float32.

    Attributes:
        first_strips: The strip in which each of the equal cells starts.
        edges: The x of the strips' edges.
        corners: For each strip, the x of the nearest corner at or before its left edge, and of the
            nearest at or beyond its right edge.
        ground: The ground in each strip.
        table: The water table in each strip. It lies under the base if the section has none.
        boundaries: The lower boundary of each band, for each strip in turn. The number of bands in
            a strip is a power of 2.
        soils: The soil of each of those bands.
        unit_weights: For each strip in turn, the mean unit weight of the column above each depth.
        centroids: The height of each such column's centre of gravity, as a share of the depth.
        greatest_depth: The last of the tabulated depths.
        tolerance: The distance within which a point counts as above a boundary.
    """

    first_strips: Int[Array, " cells"]
    edges: Float[Array, " edges"]
    corners: Float[Array, "2 strips"]
    ground: Line
    table: Line
    boundaries: Line
    soils: Int[Array, " bands"]
    unit_weights: Float[Array, " values"]
    centroids: Float[Array, " values"]
    greatest_depth: Float[Array, ""]
    tolerance: Float[Array, ""]

    @property
    def bands(self) -> int:
        """The number of bands in each strip."""
        return len(self.soils) // len(self.ground.level)

    def place(self, x: Array) -> Place:
        """Return the strip of each x, and its offset within that strip."""
        cell = jnp.clip(x * (_CELLS / self.edges[-1]), 0, _CELLS - 1).astype(jnp.int32)
        strip = _at(self.first_strips, jax.lax.optimization_barrier(cell))
        strip = jnp.minimum(strip + (x >= _at(self.edges, strip + 1)), len(self.edges) - 2)
        return jax.lax.optimization_barrier(Place(strip, x - _at(self.edges, strip)))

    def band(self, place: Place, y: Array) -> Array:
        """Find by bisection each point's band, as an index into `soils` and `boundaries`."""
        band = place.strip * self.bands
        step = self.bands
        while step := step // 2:
            is_above = self.boundaries[band + step].at(place.offset) <= y + self.tolerance
            band = jax.lax.optimization_barrier(jnp.where(is_above, band + step, band))
        return band

    def soil(self, band: Array) -> Array:
        """Return the number of the soil in each band."""
        return _at(self.soils, band)

    def corner_after(self, place: Place, direction: Array) -> Array:
        """Return the x of the next corner toward +x if `direction` is 1, or else toward -x."""
        return _at(self.corners.ravel(), place.strip + len(self.ground.level) * (direction > 0))

    def column(self, place: Place, depth: Array) -> tuple[Array, Array]:
        """Return the vertical stress at a depth, and its moment there, as `Site.column` does."""
        depth = jnp.maximum(depth, 0)
        position = jnp.minimum(jnp.sqrt(depth / self.greatest_depth), 1) * (_DEPTHS - 1)
        row = jnp.minimum(position.astype(jnp.int32), _DEPTHS - 2)
        entry, share = jax.lax.optimization_barrier((place.strip * _DEPTHS + row, position - row))
        upper, lower, centroid = jax.lax.optimization_barrier(
            (
                _at(self.unit_weights, entry),
                _at(self.unit_weights, entry + 1),
                _at(self.centroids, entry),
            )
        )
        stress = depth * (upper + share * (lower - upper))
        return stress, stress * depth * centroid


@partial(compiled, large=True)
def _columns(site: Site, x: Array, top: Array, depths: Array) -> tuple[Array, Array]:
    """Return the tables `unit_weights` and `centroids`, for columns at x under ground at `top`."""
    x, top, depth = jnp.broadcast_arrays(x[:, None], top[:, None], depths[None])
    stress, moment = site.column(x, top - depth, top)
    return (stress / depth).ravel(), (moment / jnp.where(stress > 0, stress * depth, 1)).ravel()


def _straight(line: Array, edges: Array) -> Line:
    """Return a polyline as one straight piece in each strip."""
    left = elevation(line, edges[:-1], 1, np)
    right = elevation(line, edges[1:], -1, np)
    return Line(left, (right - left) / np.diff(edges))


def _boundaries(section: Section, edges: Array) -> tuple[Line, Array]:
    """Return the lower boundary and the soil of each band, shaped (strips, bands)."""
    strata = section.strata
    strip = np.searchsorted(strata.edges[1:-1], (edges[:-1] + edges[1:]) / 2)
    left, right = np.moveaxis(strata.levels[strip, :-1], -1, 0)
    slope = (right - left) / np.diff(strata.edges)[strip, None]
    level = left + slope * (edges[:-1] - strata.edges[strip])[:, None]
    return Line(level, slope), strata.soils[strip]


def _edges(section: Section) -> Array:
    """Return the strips' edges: one at each bend of a line, and more where the column changes fastest."""
    lines = [section.ground, *([] if section.table is None else [section.table])]
    bends = np.concatenate([section.strata.edges, section.corners, *(line[:, 0] for line in lines)])
    bends = np.unique(np.clip(bends, 0, section.width).round(9))
    slopes = [_straight(line, bends).slope for line in lines]
    slopes.append(np.abs(_boundaries(section, bends)[0].slope).max(axis=1))
    # Level strips get a few too, for the sake of water lines that are not tabulated.
    demand = np.diff(bends) * (np.minimum(np.abs(slopes).max(axis=0), 5) + 0.02)
    spare_strips = max(_STRIPS, power_above(2 * len(bends))) - len(demand)
    counts = 1 + np.diff(
        np.round(spare_strips * np.append(0, demand.cumsum()) / demand.sum())
    ).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), bends)


@in_float32
def section_tables(section: Section, mean_site: Site) -> SectionTables:
    """Tabulate a section. `mean_site` gives the unit weights; it is in float32, and may be padded."""
    edges = _edges(section)
    middles = (edges[:-1] + edges[1:]) / 2
    ground = _straight(section.ground, edges)
    boundaries, soils = _boundaries(section, edges)
    bands = power_above(mean_site.section.strata.soils.shape[1])
    vertical_interface_x = section.interfaces[
        np.diff(section.interfaces[..., 0])[:, 0] < 1e-6, 0, 0
    ]
    corners = np.unique([0, section.width, *section.corners, *vertical_interface_x])
    following = np.searchsorted(corners, middles)
    greatest_depth = section.ground[:, 1].max() - section.base[:, 1].min()
    depths = greatest_depth * np.maximum(np.linspace(0, 1, _DEPTHS), 0.5 / _DEPTHS) ** 2
    columns = in_precision((middles, ground.at(middles - edges[:-1]), depths), np.float32)
    unit_weights, centroids = to_numpy(_columns(mean_site, *columns))
    tables = SectionTables(
        first_strips=np.searchsorted(
            edges[1:-1], np.arange(_CELLS) * (section.width / _CELLS), "right"
        ),
        edges=edges,
        corners=np.stack([corners[following - 1], corners[following]]),
        ground=ground,
        table=_straight(
            section.base - [0, greatest_depth] if section.table is None else section.table, edges
        ),
        boundaries=jax.tree.map(lambda a: pad_to(a, bands, axis=1).ravel(), boundaries),
        soils=pad_to(soils, bands, axis=1).ravel(),
        unit_weights=unit_weights,
        centroids=centroids,
        greatest_depth=np.asarray(greatest_depth),
        tolerance=np.asarray(_ON_THE_BOUNDARY * (greatest_depth + section.width / 5)),
    )
    return in_precision(tables, np.float32)
