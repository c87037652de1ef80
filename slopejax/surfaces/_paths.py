"""Slip surfaces of any shape as polylines, which is what slicing takes."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.site._lines import elevation


class Path(eqx.Module):
    """A surface's points from toe to crest, in local coordinates; leading axes are surfaces.

    Moments are taken about `centre`. `radius` is 0 unless the surface is a circle, and negative
    for a circle that is cut off from below.
    """

    x: Float[Array, "*surfaces points"]
    y: Float[Array, "*surfaces points"]
    centre: Float[Array, "*surfaces 2"]
    radius: Float[Array, "*surfaces"]

    def reversed(self) -> "Path":
        """The same surface sliding the other way."""
        return Path(self.x[..., ::-1], self.y[..., ::-1], self.centre, self.radius)


def arc_path(toe: Array, crest: Array, half_angle: Array, slices: int, xp: Any = jnp) -> Path:
    """The arc under the chord between two points that subtends twice `half_angle`, in even steps.

    Equal steps of angle, unlike equal widths, follow a steep end as well as a flat middle.
    """
    chord = crest - toe
    theta = half_angle[..., None]
    up = xp.stack([-chord[..., 1], chord[..., 0]], axis=-1) * xp.sign(chord[..., :1])
    turn = theta * xp.linspace(-1, 1, slices + 1, dtype=theta.dtype).reshape(
        *[1] * half_angle.ndim, -1
    )
    along = (1 + xp.sin(turn) / xp.sin(theta)) / 2
    # cos(turn) - cos(theta), written so that a flat arc loses no digits.
    sag = xp.sin((theta + turn) / 2) * xp.sin((theta - turn) / 2) / xp.sin(theta)
    x, y = (
        toe[..., k, None] * (1 - along) + crest[..., k, None] * along - up[..., k, None] * sag
        for k in (0, 1)
    )
    centre = (toe + crest) / 2 + up / (2 * xp.tan(theta))
    return Path(x, y, centre, xp.sqrt((chord**2).sum(axis=-1)) / (2 * xp.sin(half_angle)))


def polyline_path(x: Array, y: Array, xp: Any = jnp) -> Path:
    """A path whose moment centre is that of the arc with the same ends and about the same area."""
    run = x[..., -1] - x[..., 0]
    rise = y[..., -1] - y[..., 0]
    sag = y[..., :1] + (x - x[..., :1]) * (rise / run)[..., None] - y
    area = xp.abs((xp.diff(x, axis=-1) * (sag[..., 1:] + sag[..., :-1])).sum(axis=-1)) / 2
    depth = xp.clip(1.5 * area / (run**2 + rise**2), 0.02, 0.5)
    up = xp.stack([-rise, run], axis=-1) * (xp.sign(run) * (1 / (8 * depth) - depth / 2))[..., None]
    middle = xp.stack([x[..., 0] + run / 2, y[..., 0] + rise / 2], axis=-1)
    return Path(x, y, middle + up, xp.zeros_like(run))


def cut_off(path: Path, floor: Array, xp: Any = jnp) -> Path:
    """The path held at or above the polyline `floor`, with a point at each place where it meets it."""
    x = path.x
    gap = path.y - elevation(floor, path.x, 1, xp)
    moved = x
    for shift in (1, -1):
        beside = xp.roll(x, shift, axis=-1)
        other = xp.roll(gap, shift, axis=-1)
        meets = (gap < 0) & (other > 0)
        share = gap / xp.where(meets, gap - other, 1)
        moved = xp.where(meets, x + xp.minimum(share, 1 - 1e-6) * (beside - x), moved)
    ends = (xp.arange(x.shape[-1]) % (x.shape[-1] - 1) == 0).reshape(*[1] * (x.ndim - 1), -1)
    guard_off = (gap < 0) & ~ends
    x = xp.where(guard_off, moved, x)
    y = xp.where(guard_off, elevation(floor, x, 1, xp), path.y)
    return Path(
        x, y, path.centre, xp.where(guard_off.any(axis=-1), -xp.abs(path.radius), path.radius)
    )
