"""Divide slides into columns, in NumPy or in traced code.

A slide is the soil above the lower half of an ellipsoid that is round about a level axis. Its columns stand
on a grid of two angles: alpha about the axis, from the vertical toward the crest, and psi along the axis.
They therefore turn with the slide, and crowd where its rim is steep. Arrays of columns are shaped (psi,
alpha, slides).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, library_of, settled
from slopejax.site.terrain._ground import Ground, Places
from slopejax_kernels.kronecker import product
from slopejax_kernels.sweep import greatest_row

_UPRIGHT = math.pi / 2 - 1e-3
"""No column stands at a greater angle than this, at which its base would be vertical."""
_OPEN = 0.02
"""A slide is open if its thickness at the edge of its window is this share of its greatest."""
_WITHIN = 1e-4
"""The soil on a base is that at this share of a cell above it."""


class Shapes(NamedTuple):
    """Some slides in the local frame, with an entry for each in every array.

    Attributes:
        x: The x of the centre.
        y: Its y.
        z: Its elevation.
        radius: The radius in the plane of sliding.
        across: The half-length along the axis.
        azimuth: The bearing of sliding, in radians clockwise from +y.
        toe: The least alpha of the window in which the slide lies.
        crest: Its greatest alpha.
        left: Its least psi.
        right: Its greatest psi.
    """

    x: Array
    y: Array
    z: Array
    radius: Array
    across: Array
    azimuth: Array
    toe: Array
    crest: Array
    left: Array
    right: Array

    def about(self, alpha: Array, psi: Array, reach: Array) -> "Shapes":
        """Return the slides with windows that `reach` to each side of two angles."""
        xp = library_of(alpha, psi, reach)
        ends = alpha - reach, alpha + reach, psi - reach, psi + reach
        return Shapes(*self[:6], *(xp.clip(end, -_UPRIGHT, _UPRIGHT) for end in ends))

    def widened(self, share: float) -> "Shapes":
        """Return the slides with windows that reach further by a share of their size on each side."""
        along, across = share * (self.crest - self.toe), share * (self.right - self.left)
        ends = self.toe - along, self.crest + along, self.left - across, self.right + across
        return Shapes(*self[:6], *(np.clip(end, -_UPRIGHT, _UPRIGHT) for end in ends))

    @property
    def heading(self) -> tuple[Array, Array]:
        """The x and y of the direction of sliding, shaped like the arrays of columns."""
        xp = library_of(self.azimuth)
        return settled((xp.sin(self.azimuth)[None, None], xp.cos(self.azimuth)[None, None]))

    def in_plan(self, back: Array, aside: Array) -> tuple[Array, Array]:
        """Return the x and y of points that lie `back` from the centre, and `aside` along the axis."""
        east, north = self.heading
        x = self.x[None, None] + aside * north - back * east
        return x, self.y[None, None] - aside * east - back * north


def total(values: Array) -> Array:
    """Sum some values over the columns of each slide."""
    if library_of(values) is np:
        return values.sum(axis=(0, 1))
    # A CPU vectorises a product, but not a sum.
    rows = values.reshape(-1, values.shape[-1])
    return product(jnp.ones((1, len(rows)), rows.dtype), rows)[0]


def greatest(values: Array) -> Array:
    """Return the greatest of some values over the columns of each slide."""
    rows = values.reshape(-1, values.shape[-1])
    return rows.max(axis=0) if library_of(rows) is np else greatest_row(rows)


class _Nodes(NamedTuple):
    """The points of an ellipsoid at the nodes of its window: the sines and cosines of their angles, their
    distances `back` from the centre and `down` from it, and their places.
    """

    sin_alpha: Array
    cos_alpha: Array
    sin_psi: Array
    cos_psi: Array
    back: Array
    down: Array
    x: Array
    y: Array

    @classmethod
    def of(cls, shapes: Shapes, count: int) -> "_Nodes":
        xp = library_of(shapes.x)
        steps = xp.linspace(0, 1, count, dtype=shapes.x.dtype)[:, None]
        alpha = (shapes.toe[None] + steps * (shapes.crest - shapes.toe)[None])[None]
        psi = (shapes.left[None] + steps * (shapes.right - shapes.left)[None])[:, None]
        angles = settled((xp.sin(alpha), xp.cos(alpha), xp.sin(psi), xp.cos(psi)))
        radius = shapes.radius[None, None] * angles[3]
        back = radius * angles[0]
        places = settled(shapes.in_plan(back, shapes.across[None, None] * angles[2]))
        return cls._make([*angles, back, radius * angles[1], *places])


def _run_about_heaviest(weights: Array) -> tuple[Array, Array]:
    """Return the empty rows on either side of the heaviest row, or else the first and the last."""
    xp = library_of(weights)
    numbers = xp.arange(len(weights), dtype=np.int32)[:, None]
    heaviest = weights.argmax(axis=0)[None]
    first = xp.where((weights <= 0) & (numbers < heaviest), numbers, 0).max(axis=0)
    return first, xp.where((weights <= 0) & (numbers > heaviest), numbers, len(weights) - 1).min(
        axis=0
    )


def fitted(ground: Ground, shapes: Shapes, count: int) -> Shapes:
    """Return the slides with their windows drawn in about their mass, as `count` nodes each way show it.

    If an ellipsoid cuts several masses that lie apart along either angle, the window keeps the thickest.
    """
    xp = library_of(shapes.x)
    nodes = _Nodes.of(shapes, count)
    places = ground.places(nodes.x, nodes.y)
    base = xp.maximum(shapes.z[None, None] - nodes.down, places.read(ground.floor))
    heights = xp.maximum(places.read(ground.surface) - base, 0)
    heights = settled(xp.where(ground.counts(places), heights, 0))
    rows = _run_about_heaviest(heights.sum(axis=1))
    numbers = xp.arange(count, dtype=np.int32)[:, None]
    is_kept = (numbers >= rows[0][None]) & (numbers <= rows[1][None])
    columns = _run_about_heaviest(xp.where(is_kept[:, None], heights, 0).sum(axis=0))
    shares = [number.astype(shapes.x.dtype) / (count - 1) for number in (*columns, *rows)]
    along = (shapes.toe + share * (shapes.crest - shapes.toe) for share in shares[:2])
    across = (shapes.left + share * (shapes.right - shapes.left) for share in shares[2:])
    return settled(Shapes(*shapes[:6], *along, *across))


def _share_above_zero(values: Array) -> tuple[Array, Array]:
    """Return the share of each node's cell in which some values are positive, and their mean there."""
    xp = library_of(values)
    along, across = xp.gradient(values, axis=(0, 1))
    change = xp.sqrt(along**2 + across**2) + 1e-12
    share = xp.minimum(xp.maximum(0.5 + values / change, 0), 1)
    return share, xp.maximum(values, change * share / 2)


class Columns(NamedTuple):
    """The columns of some slides.

    Attributes:
        x: The x of each.
        y: Its y.
        places: Where that lies among the cells.
        surface: The elevation of the ground there.
        height: Its mean height.
        depth: The depth at which the soil of its base is read.
        back: Its horizontal distance behind the axis.
        down: The distance of its base below the axis.
        area: The area of its base. That of a column on the rim counts only the part that is in the soil.
        upright: The vertical part of the unit normal to the base, which is the cosine of its dip.
        forward: The part of that normal in the direction of sliding.
        is_open: For each slide, whether it reaches the edge of its window, as one that overhangs does.
        leaves: For each slide, whether it reaches the edge of the grid or a cell that is left out.
    """

    x: Array
    y: Array
    places: Places
    surface: Array
    height: Array
    depth: Array
    back: Array
    down: Array
    area: Array
    upright: Array
    forward: Array
    is_open: Array
    leaves: Array

    @property
    def volumes(self) -> Array:
        return settled(self.area * self.upright * self.height)


def along_slides(
    shapes: Shapes, ground: Ground, places: Places, grid: Array
) -> tuple[Array, Array]:
    """Return how steeply a grid rises toward the crest of each slide, and along its axis."""
    east, north = settled([part / ground.cell_size for part in shapes.heading])
    along_x, along_y = places.slopes(grid)
    return -along_x * east - along_y * north, along_x * north - along_y * east


def columns_of(ground: Ground, shapes: Shapes, count: int) -> Columns:
    """Return `count` by `count` columns over the window of each slide, which the floor cuts off."""
    xp = library_of(shapes.x)
    nodes = _Nodes.of(shapes, count)
    places = ground.places(nodes.x, nodes.y)
    surface, counts = settled((places.read(ground.surface), ground.counts(places)))
    level = shapes.z[None, None] - nodes.down
    excess = settled(places.read(ground.floor) - level)
    thickness = settled(surface - level - xp.maximum(excess, 0))
    share, height = _share_above_zero(thickness)
    is_cut = settled(_share_above_zero(excess)[0])

    # The normal to the base, times its area for a unit of each angle, over the radius and the half-length.
    upright = nodes.cos_alpha * nodes.cos_psi
    of_ellipsoid = (
        nodes.sin_alpha * nodes.cos_psi,
        (shapes.radius / shapes.across)[None, None] * nodes.sin_psi,
    )
    of_floor = along_slides(shapes, ground, places, ground.floor)
    forward, sideways = (
        own + is_cut * (upright * slope - own)
        for own, slope in zip(of_ellipsoid, of_floor, strict=True)
    )
    forward = settled(forward)
    length = settled(xp.sqrt(upright**2 + forward**2 + sideways**2))
    cell = (shapes.crest - shapes.toe) * (shapes.right - shapes.left) / (count - 1) ** 2
    area = (cell * shapes.radius * shapes.across)[None, None] * nodes.cos_psi * length
    area = xp.where(counts, area * share, 0)
    area, height, upright, forward = settled((area, height, upright / length, forward / length))

    tolerance = _OPEN * greatest(thickness)
    edges = xp.concatenate([thickness[0], thickness[-1], thickness[:, 0], thickness[:, -1]])
    return Columns(
        nodes.x,
        nodes.y,
        places,
        surface,
        height,
        xp.maximum(height - _WITHIN * ground.cell_size, 1e-6 * ground.cell_size),
        nodes.back,
        nodes.down - xp.maximum(excess, 0),
        area,
        upright,
        forward,
        greatest(edges) > tolerance,
        greatest(xp.where(counts, 0, thickness)) > tolerance,
    )


def footprint(ground: Ground, shape: Shapes) -> Array:
    """Return the numbers of the cells whose centres lie in one slide, whose attributes are plain numbers."""
    east, north = math.sin(shape.azimuth), math.cos(shape.azimuth)
    backs = (
        min(math.sin(shape.toe), math.sin(shape.toe) * math.cos(max(-shape.left, shape.right))),
        max(math.sin(shape.crest), 0.0),
    )
    corners = (
        np.array(
            [
                (shape.x + aside * north - back * east, shape.y - aside * east - back * north)
                for back in (shape.radius * backs[0], shape.radius * backs[1])
                for aside in (
                    shape.across * math.sin(shape.left),
                    shape.across * math.sin(shape.right),
                )
            ]
        )
        / ground.cell_size
    )
    sizes = np.array(ground.surface.shape)
    low = np.clip(np.ceil(corners.min(axis=0)), 0, sizes).astype(int)
    high = np.clip(np.floor(corners.max(axis=0)) + 1, 0, sizes).astype(int)
    i, j = np.arange(low[0], high[0])[:, None], np.arange(low[1], high[1])
    x, y = i * ground.cell_size - shape.x, j * ground.cell_size - shape.y
    back, sin_psi = -x * east - y * north, (x * north - y * east) / shape.across
    surface = ground.surface[low[0] : high[0], low[1] : high[1]]
    radii = shape.radius * np.sqrt(np.maximum(1 - sin_psi**2, 0))
    is_in = back**2 + np.minimum(surface - shape.z, 0) ** 2 < radii**2
    is_in &= (sin_psi > math.sin(shape.left)) & (sin_psi < math.sin(shape.right))
    is_in &= (back > radii * math.sin(shape.toe)) & (back < radii * math.sin(shape.crest))
    floor = (
        ground.floor[low[0] : high[0], low[1] : high[1]] if np.ndim(ground.floor) else ground.floor
    )
    return (i * sizes[1] + j)[is_in & (surface > floor)]
