"""A rotating block whose boundary is generated point by point (Sun et al. 2021, section 2)."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array
from slopejax.site._along import strength_along
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._site import Realisation, Site
from slopejax.stability._mechanisms import Family
from slopejax.stability._slice_method import load, rough_factor
from slopejax.surfaces._paths import arc_path
from slopejax.surfaces._slicing import Slices, slices_between
from slopejax.surfaces._surfaces import describe_points
from slopejax_kernels.trigonometry import sine

_OVERRUN = 1.15
_RATES = np.array([0.015, 0.04, 0.08])


def _turned(vector: Array, angle: Array, friction: Array) -> Array:
    """A radius after turning toward the crest along a logarithmic spiral: r exp(-angle tan(phi))."""
    half, other = sine(angle / 2), sine(jnp.pi / 2 - angle / 2)
    cos, sin = 1 - 2 * half**2, 2 * half * other
    return jnp.exp(-friction * angle) * jnp.stack(
        [cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1]]
    )


class Spiral(Family):
    """A shape is the distance along the ground to the exit, that to a guessed entry, and ln(angle).

    They place the centre: that of the spiral between the two points in the average soil there. The
    boundary then grows from the exit in `steps` turns, each a spiral of the friction angle that it
    meets, until it reaches the ground.
    """

    reach: Float[Array, "2 2"]
    least_depth: Float[Array, ""]
    steps: int = eqx.field(static=True)

    def moved(self, shape: Array, step: Array) -> Array:
        span = jnp.abs(shape[1] - shape[0])
        ahead = shape + step * _RATES.astype(shape.dtype) * jnp.stack(
            [span, span, jnp.ones_like(span)]
        )
        return jnp.append(jnp.clip(ahead[:2], *self.reach.T), jnp.clip(ahead[2], -5, np.log(3)))

    def _boundary(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, ...]:
        """In the sliding frame: the points, the centre, the way, the dissipation, and any shortfall."""
        ground = site.section.ground
        marks = jnp.append(0, jnp.cumsum(jnp.linalg.norm(jnp.diff(ground, axis=0), axis=1)))
        toe, crest = jnp.stack(
            [elevation(jnp.stack([marks, ground[:, k]], 1), shape[:2]) for k in (0, 1)], 1
        )
        way = jnp.where(shape[1] < shape[0], -1, 1).astype(shape.dtype)
        flip, angle = jnp.stack([way, jnp.ones_like(way)]), jnp.exp(shape[2])
        arc = arc_path(toe, crest + 1e-6 * marks[-1] * flip, angle / 2, 4)
        corners = jnp.stack([arc.x, arc.y], axis=1)
        usual = strength_along(site, state, corners[:-1], corners[1:])[1].mean() / reduction
        toe, crest = toe * flip, crest * flip
        # In complex numbers the radius to the toe is (crest - toe) / (w - 1), for the spiral's turn w.
        (p, q), (dx, dy) = (
            _turned(jnp.array([1, 0], shape.dtype), angle, usual) - jnp.array([1, 0]),
            crest - toe,
        )
        first = jnp.stack([dx * p + dy * q, dy * p - dx * q]) / (p**2 + q**2)
        centre, turn = toe - first, _OVERRUN * angle / self.steps

        def grow(
            carried: tuple[Array, Array], _: None
        ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
            radius, friction = carried
            ends = centre + radius, centre + _turned(radius, turn, friction)
            cohesion, friction = strength_along(site, state, ends[0] * flip, ends[1] * flip)
            after = _turned(radius, turn, friction / reduction)
            return (after, friction / reduction), (after, cohesion / reduction)

        radii, cohesion = jax.lax.scan(grow, (first, usual), length=self.steps)[1]
        radii = jnp.vstack([first, radii])
        points = centre[None] + radii
        depth = (elevation(ground, way * points[:, 0]) - points[:, 1]).at[0].set(0)
        under = jnp.cumsum(depth[1:] <= 0) == 0
        leaves = jnp.append(True, under[:-1]) & ~under
        share = jnp.where(
            under,
            1,
            jnp.where(leaves, depth[:-1] / jnp.where(leaves, depth[:-1] - depth[1:] + 1e-12, 1), 0),
        )
        points = toe[None] + jnp.vstack(
            [0 * toe, jnp.cumsum(share[:, None] * jnp.diff(points, axis=0), axis=0)]
        )
        # c l v cos(phi) is c times twice the area that the radius sweeps.
        swept = radii[:-1, 0] * radii[1:, 1] - radii[:-1, 1] * radii[1:, 0]
        return (
            points,
            centre,
            way,
            (share * cohesion * swept).sum(),
            jnp.where(under[-1], depth[-1], 0),
        )

    def _slices(self, site: Site, points: Array, centre: Array, way: Array) -> Slices:
        """The point nearest to each corner of the ground moves under it, so no slice straddles one."""
        x, y = points.T
        inner = jnp.arange(len(x)) % (len(x) - 1) > 0
        for corner in way * site.section.corners:
            movable = (
                inner & (x < points[-1, 0]) & (corner > points[0, 0]) & (corner < points[-1, 0])
            )
            gaps = jnp.where(movable, jnp.abs(points[:, 0] - corner), jnp.inf)
            moves = movable & (gaps == gaps.min())
            x, y = jnp.where(moves, corner, x), jnp.where(moves, elevation(points, corner), y)
        return slices_between(site, way, x, y, jnp.stack([way * centre[0], centre[1]]))

    def trial(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, Array]:
        """Dissipation less the work of weight, loads, earthquake and pore pressure, for unit spin."""
        points, centre, way, dissipation, shortfall = self._boundary(site, state, shape, reduction)
        section, slices = site.section, self._slices(site, points, centre, way)
        loaded = load(
            section,
            slices,
            site.state_at(state, slices.x, slices.y, slices.soil, True),
            state.actions,
        )
        forces, tan = loaded.forces, slices.sin / slices.cos
        opening = (forces.vertical - forces.effective) * (slices.arm_y * tan - slices.arm_x)
        work = (
            forces.vertical * slices.arm_x
            + forces.horizontal * slices.arm_y
            + forces.moment
            + opening
        ).sum()
        driving = jnp.maximum(rough_factor(loaded)[1], 0.01 * forces.effective.sum() + 1e-9)
        lever = ((slices.arm_y + slices.arm_x * tan) * slices.width).sum() / (
            slices.length.sum() + 1e-9
        )
        (x, y), span = points.T, jnp.abs(shape[1] - shape[0]) + 1e-9
        inner = (way * section.ground[:, 0] > x[0]) & (way * section.ground[:, 0] < x[-1])
        proud = jnp.where(
            inner, elevation(points, way * section.ground[:, 0]) - section.ground[:, 1], 0
        )
        excesses = [
            shortfall,
            proud.max() - 2e-4 * span,
            (elevation(section.base, way * x) - y).max() - 1e-5 * span,
            self.least_depth - jnp.where(slices.width > 0, slices.height, 0).max(),
            -jnp.diff(x).min() - 1e-6 * span,
            jnp.abs(way * x[-1] - section.ground[-1, 0] / 2) - section.ground[-1, 0] / 2,
        ]
        margin = (dissipation - work) / (driving * jnp.maximum(lever, 1e-3 * span))
        return margin, jnp.maximum(jnp.stack(excesses), 0).sum() / span

    def geometry(
        self, site: Site, state: Realisation, shape: Array, factor: Array
    ) -> dict[str, Array]:
        points, centre, way, *_ = self._boundary(site, state, shape, factor)
        flip, slices = jnp.stack([way, jnp.ones_like(way)]), self._slices(site, points, centre, way)
        depth = jnp.where(slices.width > 0, slices.height, 0).max()
        return {
            "points": points * flip[None],
            "centre": centre * flip,
            "volume": slices.volume,
            "depth": depth,
        }

    def describe(self, geometry: dict[str, Array], frame: Frame) -> dict[str, Any]:
        points = geometry["points"]
        points = frame.world(*points[np.append(True, np.diff(points[:, 0]) != 0)].T)
        centre = frame.world(*geometry["centre"]).tolist()
        return describe_points(points, float(geometry["volume"]), type="spiral", centre=centre)
