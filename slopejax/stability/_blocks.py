"""Rigid blocks in fans under a strip footing (Soubra 1999), through soil that varies."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array
from slopejax.site._along import strength_along
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._site import Realisation, Site
from slopejax.stability._mechanisms import Family
from slopejax.surfaces._surfaces import describe_points

_RATE = 0.03
KINDS = {0: "symmetric", 1: "one-sided", -1: "one-sided"}


def _cross(first: Array, second: Array) -> Array:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _lifted(direction: Array, friction: Array) -> Array:
    """A velocity at the friction angle to a line, leaning to its left."""
    return direction + friction[..., None] * jnp.stack(
        [-direction[..., 1], direction[..., 0]], axis=-1
    )


def _unit(vector: Array) -> Array:
    return vector / jnp.linalg.norm(vector, axis=-1, keepdims=True)


class Blocks(Family):
    """A wedge under the footing pushes a fan of `blocks` triangles about each of its edges.

    A shape is the side (0 for both, else -1 or 1, and the other edge is a plain slip line), the
    wedge's apex, and for each side the logarithms of the fan's angles and of its radii's growth.
    A line takes the average strength of `parts` pieces. The soil above the footing is a weight.
    """

    blocks: int = eqx.field(static=True)
    parts: int = eqx.field(static=True)

    def prandtl(self, side: int, friction: float, depth: float = 1.0) -> Array:
        """The shape that follows Prandtl's solution for tan(phi), its wedge scaled by `depth`."""
        wedge = np.pi / 4 + np.arctan(friction) / 2
        angles = np.append(
            np.full(self.blocks - 1, np.pi / 2 / (self.blocks - 1)), np.pi / 2 - wedge
        )
        growth = np.append(friction * angles[:-1], np.log(2 * np.sin(wedge)))
        fan = np.concatenate([np.log(angles), growth])
        return np.concatenate([[side, 0, np.log(depth * np.tan(wedge))], fan, fan])

    def moved(self, shape: Array, step: Array) -> Array:
        # Small steps in growth, since each one also moves every radius after it.
        fan = np.concatenate(
            [np.ones(self.blocks), np.full(self.blocks - 1, 1.5 / self.blocks), [1]]
        )
        return shape + _RATE * step * np.concatenate([[0, 1, 1], fan, fan]).astype(shape.dtype)

    def _fans(self, site: Site, shape: Array) -> tuple[Array, Array, Array]:
        """Each side in its own frame, with x outward: the footing's edge, the fan's points, and flips."""
        assert site.section.footing is not None
        centre, width, level = site.section.footing
        sides = jnp.array([-1, 1], shape.dtype)
        edge = jnp.stack([sides * centre + width / 2, jnp.full(2, level)], axis=1)
        apex = (
            jnp.stack([sides * jnp.tanh(shape[1]) - 1, jnp.full(2, -jnp.exp(shape[2]))], axis=1)
            * width
            / 2
        )
        angles, growth = shape[3:].reshape(2, 2, self.blocks).swapaxes(0, 1)
        zero = jnp.zeros((2, 1), shape.dtype)
        left = 1 - jnp.hstack([zero, jnp.cumsum(jax.nn.softmax(angles, axis=1), axis=1)])
        turn = jnp.arctan2(apex[:, 1:], apex[:, :1]) * left
        radii = jnp.linalg.norm(apex, axis=1, keepdims=True) * jnp.exp(
            jnp.hstack([zero, jnp.cumsum(growth, axis=1)])
        )
        points = edge[:, None] + radii[..., None] * jnp.stack(
            [jnp.cos(turn), jnp.sin(turn)], axis=-1
        )
        return edge, points, jnp.stack([sides, jnp.ones_like(sides)], axis=1)

    def _lines(self, site: Site, state: Realisation, start: Array, end: Array) -> tuple[Array, ...]:
        """Along lines in the section: mean c, tan(phi), pore pressure and vertical stress."""
        share = jnp.linspace(0, 1, self.parts + 1, dtype=start.dtype).reshape(-1, *[1] * start.ndim)
        points = start[None] + share * (end - start)[None]
        # One flat row of pieces: with their own axes, a batch of these look-ups crashes JAX 0.10.
        first, last = points[:-1].reshape(-1, 2), points[1:].reshape(-1, 2)
        x, y = ((first + last) / 2).T
        soil, section = site.state_at(state, x, y, smooth=True), site.section
        stress = site.column(x, y, elevation(section.ground, x))[0] * soil.weight
        pore = soil.ru * stress
        if section.table is not None:
            head = elevation(section.table, x) + state.actions["water.rise"] - y
            pore = pore + section.water_unit_weight * jnp.clip(head, 0, site.depth(x, y))
        pieces = *strength_along(site, state, tuple(first.T), tuple(last.T)), pore, stress
        return tuple(
            a.reshape(self.parts, -1).mean(axis=0).reshape(start.shape[:-1]) for a in pieces
        )

    def capacity(self, site: Site, state: Realisation, shape: Array) -> tuple[Array, Array]:
        """The pressure whose work balances dissipation, weight and water; and any inadmissibility."""
        assert site.section.footing is not None
        (centre, width, level), section = site.section.footing, site.section
        edge, points, flips = self._fans(site, shape)
        active = shape[0] * flips[:, 0] >= 0
        # Row 0 is the radii, from the edge; row 1 the bases, outward.
        start = jnp.stack([jnp.broadcast_to(edge[:, None], points[:, 1:].shape), points[:, :-1]])
        end = jnp.stack([points[:, :-1], points[:, 1:]])
        cohesion, friction, pore, stress = self._lines(
            site, state, start * flips[None, :, None], end * flips[None, :, None]
        )
        lines = end - start
        radial, base = _unit(lines)
        sliding = _lifted(radial[:, 0] * jnp.array([[-1, 1]]), friction[0, :, 0])[::-1]
        wedge = jnp.where(
            shape[0] == 0,
            jnp.array([[0, -1]], shape.dtype),
            sliding / -jnp.minimum(sliding[:, 1:], -1e-3),
        )
        ways = jnp.concatenate([wedge[:, None], _lifted(base, friction[1])], axis=1)
        # The jump between neighbours makes the friction angle with their common radius.
        jump = _lifted(-radial, -jnp.sign(_cross(ways[:, :-1], ways[:, 1:])) * friction[0])
        before, after = _cross(ways[:, :-1], jump), _cross(ways[:, 1:], jump)
        speeds = jnp.cumprod(jnp.clip(before, 1e-3, None) / jnp.clip(after, 1e-3, None), axis=1)
        blocks = jnp.where(active[:, None, None], speeds[..., None] * ways[:, 1:], 0)
        own = jnp.where(active[:, None], wedge, wedge[::-1] * jnp.array([[-1, 1]]))
        jumps = jnp.stack(
            [jnp.diff(jnp.concatenate([own[:, None], blocks], axis=1), axis=1), blocks]
        )
        slip = jnp.abs((jumps * lines).sum(axis=-1))
        lifting = (stress * lines[..., 0] * jumps[..., 1]).sum()
        below = level + 0 * centre[None]
        overburden = (
            site.column(centre[None], below, elevation(section.ground, centre[None]))[0]
            * site.state_at(state, centre[None], below).weight
        )
        pressure = ((slip * (cohesion - pore * friction)).sum() + lifting) / width + overburden[0]
        x, y = jnp.moveaxis(points * flips[:, None], -1, 0)
        outside = jnp.maximum(
            elevation(section.base, x) - y,
            jnp.abs(x - section.ground[-1, 0] / 2) - section.ground[-1, 0] / 2,
        )
        locked = jnp.maximum(0.02 - jnp.minimum(before, after).min(axis=1), 0) + jnp.maximum(
            wedge[:, 1] + 1 - 1e-4, 0
        )
        return pressure, jnp.where(
            active, jnp.maximum(outside.max(axis=1) / width, 0) + locked, 0
        ).sum()

    def trial(
        self, site: Site, state: Realisation, shape: Array, reduction: Array
    ) -> tuple[Array, Array]:
        capacity, excess = self.capacity(site, state, shape)
        return capacity / (
            jnp.maximum(state.actions["footing.pressure"], 1e-9) * reduction
        ) - 1, excess

    def factor(self, site: Site, state: Realisation, shape: Array, guess: Array) -> Array:
        return self.trial(site, state, shape, 1.0)[0] + 1

    def geometry(
        self, site: Site, state: Realisation, shape: Array, factor: Array
    ) -> dict[str, Array]:
        edge, points, flips = self._fans(site, shape)
        active = (shape[0] * flips[:, 0] >= 0)[:, None, None]
        left, right = (
            jnp.where(active, points, edge[:, None]).at[:, 0].set(points[:, 0]) * flips[:, None]
        )
        line = jnp.vstack([left[::-1], right[1:]])
        depth = site.depth(*((line[:-1] + line[1:]) / 2).T)
        return {
            "points": line,
            "edges": edge * flips,
            "side": shape[0],
            "volume": (jnp.diff(line[:, 0]) * depth).sum(),
        }

    def describe(self, geometry: dict[str, Array], frame: Frame) -> dict[str, Any]:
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
            type=f"{KINDS[round(float(geometry['side']))]} blocks",
            radii=radii,
        )
