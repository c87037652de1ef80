"""Slip surfaces of any shape as polylines, which is the form that slicing takes.

The argument `xp` is the array library: `jax.numpy` in traced code, or NumPy on the host.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.site._lines import elevation


class Path(eqx.Module):
    """A surface's points from toe to crest, in local coordinates. Any leading axes run over surfaces.

    Moments are taken about `centre`. `radius` is 0 unless the surface is a circle, and is negative
    for a circle that is cut off from below.
    """

    x: Float[Array, "*surfaces points"]
    y: Float[Array, "*surfaces points"]
    centre: Float[Array, "*surfaces 2"]
    radius: Float[Array, "*surfaces"]

    def reversed(self) -> "Path":
        """Return the same surface, sliding the other way."""
        return Path(self.x[..., ::-1], self.y[..., ::-1], self.centre, self.radius)


def arc_path(toe: Array, crest: Array, half_angle: Array, slices: int, xp: Any = jnp) -> Path:
    """Return the arc under the chord from `toe` to `crest` that subtends twice `half_angle`.

    Its points are at equal steps of angle. Unlike equal widths, these follow a steep end as well as
    they do a flat middle.
    """
    chord = crest - toe
    theta = half_angle[..., None]
    up = xp.stack([-chord[..., 1], chord[..., 0]], axis=-1) * xp.sign(chord[..., :1])
    turn = theta * xp.linspace(-1, 1, slices + 1, dtype=theta.dtype).reshape(
        *[1] * half_angle.ndim, -1
    )
    along = (1 + xp.sin(turn) / xp.sin(theta)) / 2
    # The sag is in proportion to cos(turn) - cos(theta). As a product, it loses no digits on a flat arc.
    sag = xp.sin((theta + turn) / 2) * xp.sin((theta - turn) / 2) / xp.sin(theta)
    x, y = (
        toe[..., k, None] * (1 - along) + crest[..., k, None] * along - up[..., k, None] * sag
        for k in (0, 1)
    )
    centre = (toe + crest) / 2 + up / (2 * xp.tan(theta))
    return Path(x, y, centre, xp.sqrt((chord**2).sum(axis=-1)) / (2 * xp.sin(half_angle)))


def polyline_path(x: Array, y: Array, xp: Any = jnp) -> Path:
    """Return the path through the points (x, y).

    Its moment centre is that of the circular arc with the same ends and about the same area.
    """
    run = x[..., -1] - x[..., 0]
    rise = y[..., -1] - y[..., 0]
    sag = y[..., :1] + (x - x[..., :1]) * (rise / run)[..., None] - y
    area = xp.abs((xp.diff(x, axis=-1) * (sag[..., 1:] + sag[..., :-1])).sum(axis=-1)) / 2
    depth = xp.clip(1.5 * area / (run**2 + rise**2), 0.02, 0.5)
    up = xp.stack([-rise, run], axis=-1) * (xp.sign(run) * (1 / (8 * depth) - depth / 2))[..., None]
    middle = xp.stack([x[..., 0] + run / 2, y[..., 0] + rise / 2], axis=-1)
    return Path(x, y, middle + up, xp.zeros_like(run))


def cut_off(path: Path, floor: Array, xp: Any = jnp) -> Path:
    """Raise the path onto the polyline `floor` wherever it passes below it.

    A raised point that is next to a crossing moves to that crossing, so that the corner is kept.
    The two ends never move. A circle that is cut gets a negative radius.
    """
    x = path.x
    gap = path.y - elevation(floor, path.x, 1, xp)
    moved = x
    for shift in (1, -1):
        neighbour_x = xp.roll(x, shift, axis=-1)
        neighbour_gap = xp.roll(gap, shift, axis=-1)
        crosses = (gap < 0) & (neighbour_gap > 0)
        share = gap / xp.where(crosses, gap - neighbour_gap, 1)
        moved = xp.where(crosses, x + xp.minimum(share, 1 - 1e-6) * (neighbour_x - x), moved)
    is_end = (xp.arange(x.shape[-1]) % (x.shape[-1] - 1) == 0).reshape(*[1] * (x.ndim - 1), -1)
    is_below = (gap < 0) & ~is_end
    x = xp.where(is_below, moved, x)
    y = xp.where(is_below, elevation(floor, x, 1, xp), path.y)
    return Path(
        x, y, path.centre, xp.where(is_below.any(axis=-1), -xp.abs(path.radius), path.radius)
    )
