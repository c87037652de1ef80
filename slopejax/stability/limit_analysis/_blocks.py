"""The mechanism under a strip footing: fans of rigid blocks (Soubra 1999), in soil that varies.

A wedge under the footing pushes a fan of triangles about one or both of its edges. The triangles
slide on one another along the fan's *radii*, and on the soil below along their *bases*.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.physics._forces import FOOTING_PRESSURE
from slopejax.site._along import strength_along
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._realisation import Realisation
from slopejax.site._section import Section
from slopejax.site._site import Site
from slopejax.site._stresses import stresses_at
from slopejax.stability.limit_analysis._mechanisms import Family
from slopejax.surfaces._surfaces import describe_points

_RATE = 0.03
"""The size of the first step of a descent. Angles and lengths change by about this share."""
_FINER_PARTS = 3
"""The finer model cuts each line into this many times the pieces, because a radius is long and the
finer cells are short."""
_LEAST_SINE = 0.02
"""The least sine of the angle between a block's velocity and the jump to the next block. Below it
the fan is locked."""
_TINY_SINE = 1e-3
"""This limit keeps the speeds of a locked fan finite, so that a descent can leave it."""
_KINDS = {0: "symmetric", 1: "one-sided", -1: "one-sided"}
"""The name of each kind of mechanism, by the side that moves."""
_MIRRORED = np.array([[-1, 1]])
"""Multiplying by this takes a vector from one side's frame to the other's."""


class _Fans(NamedTuple):
    """The left and the right fan, each in a frame in which x runs outward from the footing.

    Attributes:
        edge: The footing's edge on each side.
        points: The ends of the radii, from the wedge's apex out to the footing's level.
        flips: The signs by which a point is multiplied to give it in the section's frame.
        active: Whether each fan moves. A side that does not has only a plain slip line.
    """

    edge: Float[Array, "2 2"]
    points: Float[Array, "2 points 2"]
    flips: Float[Array, "2 2"]
    active: Bool[Array, "2"]


class _Velocities(NamedTuple):
    """The velocities of the fans when the footing sinks at unit speed.

    Attributes:
        jumps: The jumps in velocity across the radii (row 0) and the bases (row 1).
        locking: For each side, how far the velocities are from being possible.
    """

    jumps: Float[Array, "2 2 blocks 2"]
    locking: Float[Array, "2"]


def _cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _dilated(along: Array, tan_phi: Array) -> Array:
    """Return a velocity at the friction angle to the direction `along`, leaning to its left."""
    return along + tan_phi[..., None] * jnp.stack([-along[..., 1], along[..., 0]], axis=-1)


def _unit(vector: Array) -> Array:
    return vector / jnp.linalg.norm(vector, axis=-1, keepdims=True)


def _velocities(fans: _Fans, lines: Array, tan_phi: Array) -> _Velocities:
    """Solve the hodograph, in which the jump in velocity across each line makes the friction angle
    with it."""
    (radial, base) = _unit(lines)
    (on_radii, on_bases) = tan_phi
    # The wedge sinks straight down, or else slides along the other side's first radius.
    sliding = _dilated(radial[:, 0] * _MIRRORED, on_radii[:, 0])[::-1]
    sliding = sliding / -jnp.minimum(sliding[:, 1:], -_TINY_SINE)
    wedge = jnp.where(fans.active.all(), jnp.array([[0, -1]], lines.dtype), sliding)
    directions = jnp.concatenate([wedge[:, None], _dilated(base, on_bases)], axis=1)
    inner = directions[:, :-1]
    outer = directions[:, 1:]
    jump = _dilated(-radial, -jnp.sign(_cross(inner, outer)) * on_radii)
    # By the sine rule, each triangle of the hodograph gives a block's speed from the one before.
    before = _cross(inner, jump)
    after = _cross(outer, jump)
    ratios = jnp.clip(before, _TINY_SINE, None) / jnp.clip(after, _TINY_SINE, None)
    blocks = jnp.where(
        fans.active[:, None, None], jnp.cumprod(ratios, axis=1)[..., None] * outer, 0
    )
    wedge_velocity = jnp.where(fans.active[:, None], wedge, wedge[::-1] * _MIRRORED)
    across_radii = jnp.diff(jnp.concatenate([wedge_velocity[:, None], blocks], axis=1), axis=1)
    is_pinched = jnp.maximum(_LEAST_SINE - jnp.minimum(before, after).min(axis=1), 0)
    fails_to_sink = jnp.maximum(wedge[:, 1] + 1 - 1e-4, 0)
    return _Velocities(jnp.stack([across_radii, blocks]), is_pinched + fails_to_sink)


def _beyond_the_section(section: Section, fans: _Fans) -> Array:
    """Return how far each fan reaches below the base or past an end of the ground."""
    x, y = jnp.moveaxis(fans.points * fans.flips[:, None], -1, 0)
    half = section.ground[-1, 0] / 2
    return jnp.maximum(elevation(section.base, x) - y, jnp.abs(x - half) - half).max(axis=1)


class Blocks(Family):
    """The family in which a wedge under the footing pushes a fan of `blocks` triangles about each
    edge.

    A shape holds the side that moves, two numbers that place the wedge's apex, and for each side
    the logarithms of the fan's angles and of its radii's growth. The side is 0 for both. Otherwise
    it is -1 or 1, and the other edge has a plain slip line.

    Each line takes the average strength of `parts` pieces. The soil above the footing's level acts
    only as a weight.
    """

    blocks: int = eqx.field(static=True)
    parts: int = eqx.field(static=True)

    def prandtl(self, side: int, tan_phi: float, depth: float = 1.0) -> Array:
        """Return the shape that follows Prandtl's solution for tan(phi), with its wedge scaled by
        `depth`."""
        wedge = np.pi / 4 + np.arctan(tan_phi) / 2
        angles = np.append(
            np.full(self.blocks - 1, np.pi / 2 / (self.blocks - 1)), np.pi / 2 - wedge
        )
        growth = np.append(tan_phi * angles[:-1], np.log(2 * np.sin(wedge)))
        fan = np.concatenate([np.log(angles), growth])
        return np.concatenate([[side, 0, np.log(depth * np.tan(wedge))], fan, fan])

    def moved(self, shape: Array, step: Array) -> Array:
        # The steps in growth are small, since each one also moves every radius after it.
        fan = np.concatenate(
            [np.ones(self.blocks), np.full(self.blocks - 1, 1.5 / self.blocks), [1]]
        )
        return shape + _RATE * step * np.concatenate([[0, 1, 1], fan, fan]).astype(shape.dtype)

    def finer(self, shapes: Array, slices: int) -> tuple[Family, Array, int]:
        """Cut every block in two but the last, which is the passive wedge."""
        fans = shapes[:, 3:].reshape(len(shapes), 2, 2, self.blocks)
        halves = np.stack([fans[:, :, 0, :-1] - np.log(2), fans[:, :, 1, :-1] / 2], axis=2)
        fans = np.concatenate([np.repeat(halves, 2, axis=-1), fans[..., -1:]], axis=-1)
        family = Blocks(fans.shape[-1], _FINER_PARTS * self.parts)
        return family, np.hstack([shapes[:, :3], fans.reshape(len(shapes), -1)]), family.blocks

    def _fans(self, site: Site, shape: Array) -> _Fans:
        """Return the geometry of the two fans of a shape."""
        assert site.section.footing is not None
        centre, width, level = site.section.footing
        side = shape[0]
        apex_offset = jnp.tanh(shape[1])
        apex_depth = jnp.exp(shape[2])
        log_angles, log_growth = shape[3:].reshape(2, 2, self.blocks).swapaxes(0, 1)
        signs = jnp.array([-1, 1], shape.dtype)
        zero = jnp.zeros((2, 1), shape.dtype)
        edge = jnp.stack([signs * centre + width / 2, jnp.full(2, level)], axis=1)
        to_apex = jnp.stack([signs * apex_offset - 1, jnp.full(2, -apex_depth)], axis=1) * width / 2
        # The radii turn from the apex up to the level, in shares that the angles set.
        turned = jnp.hstack([zero, jnp.cumsum(jax.nn.softmax(log_angles, axis=1), axis=1)])
        bearings = jnp.arctan2(to_apex[:, 1:], to_apex[:, :1]) * (1 - turned)
        growth = jnp.exp(jnp.hstack([zero, jnp.cumsum(log_growth, axis=1)]))
        radii = jnp.linalg.norm(to_apex, axis=1, keepdims=True) * growth
        points = edge[:, None] + radii[..., None] * jnp.stack(
            [jnp.cos(bearings), jnp.sin(bearings)], axis=-1
        )
        return _Fans(
            edge, points, jnp.stack([signs, jnp.ones_like(signs)], axis=1), side * signs >= 0
        )

    def _lines(self, site: Site, state: Realisation, start: Array, end: Array) -> tuple[Array, ...]:
        """Return the mean c, tan(phi), pore pressure and vertical stress along lines in the section."""
        share = jnp.linspace(0, 1, self.parts + 1, dtype=start.dtype).reshape(-1, *[1] * start.ndim)
        points = start[None] + share * (end - start)[None]
        # The pieces go in one flat row. With separate axes, a batch of these look-ups crashes JAX 0.10.
        first = points[:-1].reshape(-1, 2)
        last = points[1:].reshape(-1, 2)
        x, y = ((first + last) / 2).T
        stress, pore = stresses_at(site, state, site.state_at(state, x, y, smooth=True), x, y)
        pieces = *strength_along(site, state, tuple(first.T), tuple(last.T)), pore, stress
        return tuple(
            a.reshape(self.parts, -1).mean(axis=0).reshape(start.shape[:-1]) for a in pieces
        )

    def capacity(self, site: Site, state: Realisation, shape: Array) -> tuple[Array, Array]:
        """Return a mechanism's bearing capacity, and how far it is from admissible.

        The capacity is the pressure whose work balances the dissipation, the weight and the water.
        """
        assert site.section.footing is not None
        (centre, width, level) = site.section.footing
        fans = self._fans(site, shape)
        inner = fans.points[:, :-1]
        outer = fans.points[:, 1:]
        flips = fans.flips[None, :, None]
        # Row 0 holds the radii, which start at the edge. Row 1 holds the bases, which run outward.
        start = jnp.stack([jnp.broadcast_to(fans.edge[:, None], inner.shape), inner])
        end = jnp.stack([inner, outer])
        cohesion, tan_phi, pore, stress = self._lines(site, state, start * flips, end * flips)
        lines = end - start
        jumps, locking = _velocities(fans, lines, tan_phi)

        slip = jnp.abs((jumps * lines).sum(axis=-1))
        dissipation = (slip * (cohesion - pore * tan_phi)).sum()
        # A jump upward lifts all the soil that stands over its line.
        lifting = (stress * lines[..., 0] * jumps[..., 1]).sum()
        x = centre[None]
        y = level + 0 * centre[None]
        overburden = stresses_at(site, state, site.state_at(state, x, y), x, y)[0][0]
        excess = jnp.maximum(_beyond_the_section(site.section, fans) / width, 0) + locking
        return (dissipation + lifting) / width + overburden, jnp.where(fans.active, excess, 0).sum()

    def trial(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, Array]:
        capacity, excess = self.capacity(site, state, shape)
        pressure = jnp.maximum(state.actions[FOOTING_PRESSURE], 1e-9)
        return capacity / (pressure * reduction) - 1, excess

    def factor(self, site: Site, state: Realisation, shape: Array, guess: Array) -> Array:
        """Return the capacity over the footing's pressure, which needs no iteration."""
        return self.trial(site, state, shape, 1.0)[0] + 1

    def geometry(
        self, site: Site, state: Realisation, shape: Array, factor: Array
    ) -> dict[str, Array]:
        edge, points, flips, active = self._fans(site, shape)
        left, right = (
            jnp.where(active[:, None, None], points, edge[:, None]).at[:, 0].set(points[:, 0])
            * flips[:, None]
        )
        line = jnp.vstack([left[::-1], right[1:]])
        depth = site.depth(*((line[:-1] + line[1:]) / 2).T)
        return {
            "points": line,
            "edges": edge * flips,
            "side": shape[0],
            "volume": (jnp.diff(line[:, 0]) * depth).sum(),
        }

    def describe(self, geometry: dict[str, Array], frame: Frame) -> Json:
        points, edges = (frame.world(*geometry[key].T) for key in ("points", "edges"))
        fans = points[1 : self.blocks + 1], points[self.blocks : -1]
        radii = [
            [edge.tolist(), p.tolist()]
            for edge, fan in zip(edges, fans, strict=True)
            for p in np.unique(fan, axis=0)
            if (p != edge).any()
        ]
        points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
        return describe_points(
            points,
            float(geometry["volume"]),
            type=f"{_KINDS[round(float(geometry['side']))]} blocks",
            radii=radii,
        )
