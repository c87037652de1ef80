"""A section as tables, in which a point costs a few look-ups however many soils and corners there are.

The section is cut into narrow vertical strips, within which the ground, the water table and every
boundary between soils are straight. So they are read exactly, and no seam is too thin. The overburden is
smooth, and is interpolated from a column of values in each strip.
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
"""At least so many, most of them where the ground or a boundary slopes."""
_CELLS = 2**14
"""Even steps along the section, each of which knows the strip that it starts in."""
_DEPTHS = 96
"""Values in a column, evenly spaced in the square root of the depth. They give the overburden to 0.2%."""
_ON_THE_BOUNDARY = 1e-6
"""As a share of the section's size: about ten roundings of float32. A point this close lies above."""


def _at(table: Array, index: Array) -> Array:
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Line(eqx.Module):
    """Straight pieces: each has a `level` at the left edge of its strip, and a `slope`."""

    level: Array
    slope: Array

    def __getitem__(self, index: Array) -> "Line":
        return Line(_at(self.level, index), _at(self.slope, index))

    def at(self, offset: Array) -> Array:
        """The level at an `offset` from the left edge."""
        return self.level + self.slope * offset


class Place(NamedTuple):
    """The `strip` of each of some points, and the point's `offset` from its left edge."""

    strip: Array
    offset: Array


class SectionTables(eqx.Module):
    """In float32. `boundaries` and `soils` have a power of 2 of bands for each strip in turn.

    `corners` holds, for each strip, the x of the nearest corner at or before its left edge, and at or
    beyond its right. A row of `unit_weights` is the mean over the column above each depth, and a row of
    `centroids` the height of that column's centre of gravity, as a share of the depth.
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
        return len(self.soils) // len(self.ground.level)

    def place(self, x: Array) -> Place:
        cell = jnp.clip(x * (_CELLS / self.edges[-1]), 0, _CELLS - 1).astype(jnp.int32)
        strip = _at(self.first_strips, jax.lax.optimization_barrier(cell))
        strip = jnp.minimum(strip + (x >= _at(self.edges, strip + 1)), len(self.edges) - 2)
        return jax.lax.optimization_barrier(Place(strip, x - _at(self.edges, strip)))

    def band(self, place: Place, y: Array) -> Array:
        """Each point's entry in `soils`, and that of its band's lower boundary, by bisection."""
        band = place.strip * self.bands
        step = self.bands
        while step := step // 2:
            is_above = self.boundaries[band + step].at(place.offset) <= y + self.tolerance
            band = jax.lax.optimization_barrier(jnp.where(is_above, band + step, band))
        return band

    def soil(self, band: Array) -> Array:
        return _at(self.soils, band)

    def corner_after(self, place: Place, direction: Array) -> Array:
        """The x of the next corner toward +x, if `direction` is 1, or toward -x."""
        return _at(self.corners.ravel(), place.strip + len(self.ground.level) * (direction > 0))

    def column(self, place: Place, depth: Array) -> tuple[Array, Array]:
        """The vertical stress at a depth, and its moment there, as `Site.column` gives them."""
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
    x, top, depth = jnp.broadcast_arrays(x[:, None], top[:, None], depths[None])
    stress, moment = site.column(x, top - depth, top)
    return (stress / depth).ravel(), (moment / jnp.where(stress > 0, stress * depth, 1)).ravel()


def _straight(line: Array, edges: Array) -> Line:
    left = elevation(line, edges[:-1], 1, np)
    right = elevation(line, edges[1:], -1, np)
    return Line(left, (right - left) / np.diff(edges))


def _boundaries(section: Section, edges: Array) -> tuple[Line, Array]:
    """The lower boundary and the soil of each band, shaped (strips, bands)."""
    strata = section.strata
    strip = np.searchsorted(strata.edges[1:-1], (edges[:-1] + edges[1:]) / 2)
    left, right = np.moveaxis(strata.levels[strip, :-1], -1, 0)
    slope = (right - left) / np.diff(strata.edges)[strip, None]
    level = left + slope * (edges[:-1] - strata.edges[strip])[:, None]
    return Line(level, slope), strata.soils[strip]


def _edges(section: Section) -> Array:
    """Every bend of every line, and then more edges where the column changes fastest."""
    lines = [section.ground, *([] if section.table is None else [section.table])]
    bends = np.concatenate([section.strata.edges, section.corners, *(line[:, 0] for line in lines)])
    bends = np.unique(np.clip(bends, 0, section.width).round(9))
    slopes = [_straight(line, bends).slope for line in lines]
    slopes.append(np.abs(_boundaries(section, bends)[0].slope).max(axis=1))
    # Level strips get a few too, for the sake of water lines that are not tabulated.
    need = np.diff(bends) * (np.minimum(np.abs(slopes).max(axis=0), 5) + 0.02)
    spare = max(_STRIPS, power_above(2 * len(bends))) - len(need)
    counts = 1 + np.diff(np.round(spare * np.append(0, need.cumsum()) / need.sum())).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), bends)


@in_float32
def section_tables(section: Section, mean_site: Site) -> SectionTables:
    """Tabulate a `section`. `mean_site` gives its unit weights; it is in float32, and may be padded."""
    edges = _edges(section)
    middles = (edges[:-1] + edges[1:]) / 2
    ground = _straight(section.ground, edges)
    boundaries, soils = _boundaries(section, edges)
    bands = power_above(mean_site.section.strata.soils.shape[1])
    upright = section.interfaces[np.diff(section.interfaces[..., 0])[:, 0] < 1e-6, 0, 0]
    corners = np.unique([0, section.width, *section.corners, *upright])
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
