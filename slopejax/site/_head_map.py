"""Pressure heads that are linear on triangles, read at any point of any realisation."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Float, Int

from slopejax._arrays import Array, floats
from slopejax.site._lines import elevation
from slopejax.site._locator import Locator, along, build_locator, rows, sloping_edges, stacked
from slopejax.site._mesh import Mesh

_NEAR = 1e-4
"""Of the mesh's height: above single precision, and below what a drawing shows."""
_STATIONS = 400
"""The verticals on which the phreatic level is found, beside those through the outline's nodes."""


class Ramp(NamedTuple):
    """While the action `key` goes from `low` to `high`, the heads at the nodes change at `rates`."""

    key: str
    low: float
    high: float
    mean: float
    rates: Array


class HeadMap(eqx.Module):
    """In a realisation the pressure head is `head + changes @ weights(actions)`, in the local frame.

    A row of `values` is a node's head at mean values, then its rate in each ramp. A row of `ramps`
    is (low, high, mean) of the action that `ramp_keys` names. With `is_scaled`, the one ramp
    multiplies the whole head instead.

    Outside the mesh the water is still, but no suction is added to that at the mesh's top.
    """

    locator: Locator
    ends: Int[Array, "edges 2"]
    values: Float[Array, "nodes columns"]
    ramps: Float[Array, "ramps 3"]
    level: Float[Array, "points 2"]
    ramp_keys: tuple[str, ...] = eqx.field(static=True)
    is_scaled: bool = eqx.field(static=True)

    @property
    def keys(self) -> tuple[str, ...]:
        """The random actions that `weights` reads."""
        return tuple(dict.fromkeys(self.ramp_keys))

    def at(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The pressure head at mean values, negative for suction; and `changes` on a last axis."""
        head, changes, _ = self._read(x, y)
        return head, head[..., None] / self.ramps[:, 2] if self.is_scaled else changes

    def weights(self, actions: Mapping[str, Array]) -> Array:
        """One for each of the `changes`, on a first axis. All are 0 at mean values."""
        ramps = zip(self.ramp_keys, jnp.asarray(self.ramps), strict=True)
        found = [
            jnp.clip(actions[key], low, high) - jnp.clip(mean, low, high)
            for key, (low, high, mean) in ramps
        ]
        return jnp.stack(jnp.broadcast_arrays(*found)) if found else jnp.zeros(0)

    def level_at(self, x: Array) -> Array:
        """The top of the highest water at mean values."""
        return elevation(self.level, x)

    def covers(self, x: Array, y: Array) -> Array:
        """Whether a point lies within the mesh, or above it and above its water."""
        (head, _, over) = self._read(x, y)
        (low, high) = jnp.asarray(self.locator.box)
        near = _NEAR * (high[1] - low[1])
        is_within = (jnp.abs(over) <= near) & (x >= low[0] - near) & (x <= high[0] + near)
        return is_within | ((over >= 0) & (head <= near))

    def _read(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """The head, the rates, and the height over the mesh: 0 within it and negative under it."""
        left, right = self.locator.box[:, 0]
        x, y = jnp.broadcast_arrays(jnp.where(x < left, left, jnp.where(x > right, right, x)), y)

        def on(edge: Array) -> tuple[Array, Array]:
            share, level = along(rows(self.locator.lines, edge), x)
            first, last = (rows(self.values, rows(self.ends[:, k], edge)) for k in (0, 1))
            return level, first + jnp.clip(share, -1, 2)[..., None] * (last - first)

        (bottom, lower), (top, upper) = map(on, self.locator.around(x, y))
        inside = jnp.where(y < bottom, bottom, jnp.where(y > top, top, y))
        share = (inside - bottom) / jnp.where(top > bottom, top - bottom, 1)
        values = lower + share[..., None] * (upper - lower)
        over = y - inside
        head = values[..., 0]
        beyond = jnp.maximum(head - over, jnp.minimum(head, 0))
        return jnp.where(over == 0, head, beyond), values[..., 1:], over


def phreatic_line(mesh: Mesh, pressures: Array) -> Array:
    """The top of the highest water, from pressure heads at the nodes; where dry, the mesh's bottom."""
    (_, pairs, lines) = sloping_edges(mesh)
    outer = mesh.nodes[mesh.outline[0][:, 0], 0]
    near = _NEAR * np.ptp(mesh.nodes[:, 1])
    marks = np.append(outer, np.linspace(outer.min(), outer.max(), _STATIONS))
    # To each side of a node, since the outline may have a step there.
    x = np.unique(marks[:, None] + _NEAR * near * np.array([-1, 1]))
    place, edge = stacked(mesh.nodes[pairs, 0], lines, x)
    (share, y) = along(lines[edge], x[place])
    (first, last) = pressures[pairs[edge]].T
    head = first + share * (last - first)

    # On each vertical: the highest crossing that is wet, or else the lowest; and the next above it.
    used, lowest, counts = np.unique(place, return_index=True, return_counts=True)
    is_wet = head >= -_NEAR * near
    wet = np.maximum(np.maximum.reduceat(np.where(is_wet, np.arange(len(y)), 0), lowest), lowest)
    is_top = wet == lowest + counts - 1
    dry = np.where(is_top, wet, wet + 1)
    held = np.maximum(head[wet], 0)
    share = held / np.maximum(held - head[dry], _NEAR * near)
    level = y[wet] + np.where(is_top, held, share * (y[dry] - y[wet]))
    return shapely.get_coordinates(shapely.linestrings(x[used], level).simplify(near))


def build_head_map(
    mesh: Mesh, pressures: Array, level: Array, ramps: Sequence[Ramp] = (), is_scaled: bool = False
) -> HeadMap:
    """`pressures` are the pressure heads at the nodes, at mean values."""
    locator, ends = build_locator(mesh)
    rates = [] if is_scaled else [ramp.rates for ramp in ramps]
    return HeadMap(
        locator=locator,
        ends=ends,
        values=np.column_stack([pressures, *rates]),
        ramps=floats([(ramp.low, ramp.high, ramp.mean) for ramp in ramps]).reshape(-1, 3),
        level=level,
        ramp_keys=tuple(ramp.key for ramp in ramps),
        is_scaled=is_scaled,
    )
