"""Slip surfaces of any shape as polylines, which is what slicing takes."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Float

from slopejax._arrays import Array


class Path(eqx.Module):
    """A surface's points from toe to crest, in local coordinates; leading axes are surfaces.

    Moments are taken about `centre`. `radius` is 0 unless the surface is a circle.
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
    chord, theta = crest - toe, half_angle[..., None]
    up = xp.stack([-chord[..., 1], chord[..., 0]], axis=-1) * xp.sign(chord[..., :1])
    turn = theta * xp.linspace(-1, 1, slices + 1).reshape(*[1] * half_angle.ndim, -1)
    along = (1 + xp.sin(turn) / xp.sin(theta)) / 2
    # cos(turn) - cos(theta), written so that a flat arc loses no digits.
    sag = xp.sin((theta + turn) / 2) * xp.sin((theta - turn) / 2) / xp.sin(theta)
    x, y = (
        toe[..., k, None] * (1 - along) + crest[..., k, None] * along - up[..., k, None] * sag
        for k in (0, 1)
    )
    centre = (toe + crest) / 2 + up / (2 * xp.tan(theta))
    return Path(x, y, centre, xp.sqrt((chord**2).sum(axis=-1)) / (2 * xp.sin(half_angle)))
