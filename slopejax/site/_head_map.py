"""Pressure heads that are linear on triangles, and can be read at any point of any realisation.

A `HeadMap` holds a seepage solution or pressures given at points. `_past_stress.py` also uses one
to interpolate stresses.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Float, Int

from slopejax._arrays import Array, floats
from slopejax.physics._pore_pressure import HeadSource
from slopejax.site._lines import elevation
from slopejax.site._locator import Locator, along, build_locator, rows, sloping_edges, stacked
from slopejax.site._mesh import Mesh

_NEAR = 1e-4
"""Levels within this share of the mesh's height count as the same. It is above the rounding of
single precision, and below what a drawing shows."""
_STATIONS = 400
"""The number of evenly spaced verticals on which the phreatic level is found, in addition to those
through the nodes of the mesh's outline."""


class Ramp(NamedTuple):
    """One linear piece of the way in which the heads depend on a random action.

    While the action `key` goes from `low` to `high`, the heads at the nodes change at `rates` per
    unit of it. `mean` is the action's mean.
    """

    key: str
    low: float
    high: float
    mean: float
    rates: Array


class HeadMap(HeadSource):
    """Pressure heads on a triangular mesh, in the local frame.

    In a realisation the pressure head is `head + changes @ weights(actions)`, where `at` gives
    `head` and `changes`. Outside the mesh the pressure is hydrostatic, but no suction is added to
    that at the mesh's top.

    Attributes:
        locator: Finds the edges below and above a point.
        ends: The left and right node of each of the locator's edges.
        values: A row for each node: its head at mean values, and then its rate in each `Ramp`.
        ramps: A row of (low, high, mean) for each ramp.
        level: The polyline of the water level at mean values.
        ramp_keys: The key of each ramp's action.
        is_scaled: If True, there is one ramp, which multiplies the whole head and has no rates.
    """

    locator: Locator
    ends: Int[Array, "edges 2"]
    values: Float[Array, "nodes columns"]
    ramps: Float[Array, "ramps 3"]
    level: Float[Array, "points 2"]
    ramp_keys: tuple[str, ...] = eqx.field(static=True)
    is_scaled: bool = eqx.field(static=True)

    is_linear: ClassVar[bool] = True

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys of the random actions that `weights` reads."""
        return tuple(dict.fromkeys(self.ramp_keys))

    def at(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the pressure head at mean values, and its change with each of the `weights`.

        The head is negative for suction. The changes lie on a last axis.
        """
        head, changes, _ = self._read(x, y)
        if self.is_scaled:
            changes = head[..., None] / self.ramps[:, 2]
        return head, changes

    def weights(self, actions: Mapping[str, Array]) -> Array:
        """Return how far each ramp's action is from its mean, within the ramp's range.

        The ramps lie on the first axis. Every weight is 0 at mean values.
        """
        ramps = zip(self.ramp_keys, jnp.asarray(self.ramps), strict=True)
        weights = [
            jnp.clip(actions[key], low, high) - jnp.clip(mean, low, high)
            for key, (low, high, mean) in ramps
        ]
        return jnp.stack(jnp.broadcast_arrays(*weights)) if weights else jnp.zeros(0)

    def level_at(self, x: Array) -> Array:
        """Return the elevation of the top of the highest water at x, at mean values."""
        return elevation(self.level, x)

    def covers(self, x: Array, y: Array) -> Array:
        """Return whether each point lies within the mesh, or above both the mesh and its water."""
        (head, _, over) = self._read(x, y)
        (low, high) = jnp.asarray(self.locator.box)
        near = _NEAR * (high[1] - low[1])
        is_within = (jnp.abs(over) <= near) & (x >= low[0] - near) & (x <= high[0] + near)
        return is_within | ((over >= 0) & (head <= near))

    def _edges_around(self, x: Array, y: Array) -> list[tuple[Array, Array, list[Array]]]:
        """Return, for the edges just below and just above some points, the share of each that lies to the
        left of its point, its elevation there, and its two nodes.
        """
        left, right = self.locator.box[:, 0]
        x, y = jnp.broadcast_arrays(jnp.where(x < left, left, jnp.where(x > right, right, x)), y)
        edges = []
        for edge in self.locator.around(x, y):
            share, level = along(rows(self.locator.lines, edge), x)
            nodes = [rows(self.ends[:, k], edge) for k in (0, 1)]
            edges.append((jnp.clip(share, -1, 2), level, nodes))
        return edges

    def corners_around(self, x: Array, y: Array) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        """Return three nodes for each point, and their weights. A point outside takes the nearest edge."""
        below, above = self._edges_around(x, y)
        span = above[1] - below[1]
        share = jnp.clip((y - below[1]) / jnp.where(span > 0, span, 1), 0, 1)
        (along_near, _, near), (along_far, _, far) = jax.tree.map(
            partial(jnp.where, share > 0.5), (above, below), (below, above)
        )
        share = jnp.minimum(share, 1 - share)
        # The two edges belong to one triangle, so the farther shares a node with the nearer.
        far_weights = share * (1 - along_far), share * along_far
        weights = [
            (1 - share) * weight
            + sum(w * (n == node) for n, w in zip(far, far_weights, strict=True))
            for node, weight in zip(near, (1 - along_near, along_near), strict=True)
        ]
        third = jnp.where((far[0] == near[0]) | (far[0] == near[1]), far[1], far[0])
        return (*near, third), (*weights, 1 - weights[0] - weights[1])

    def _read(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return the head at points, its rates, and the points' height above the mesh.

        The height is 0 within the mesh and negative under it.
        """

        def on_edge(share: Array, level: Array, nodes: list[Array]) -> tuple[Array, Array]:
            """Return the elevation of an edge at x, and the values interpolated along it there."""
            first, last = (rows(self.values, node) for node in nodes)
            return level, first + share[..., None] * (last - first)

        (bottom, lower), (top, upper) = (on_edge(*edge) for edge in self._edges_around(x, y))
        y_inside = jnp.where(y < bottom, bottom, jnp.where(y > top, top, y))
        share = (y_inside - bottom) / jnp.where(top > bottom, top - bottom, 1)
        values = lower + share[..., None] * (upper - lower)
        over = y - y_inside
        head = values[..., 0]
        head_outside = jnp.maximum(head - over, jnp.minimum(head, 0))
        return jnp.where(over == 0, head, head_outside), values[..., 1:], over


def phreatic_line(mesh: Mesh, pressures: Array) -> Array:
    """Return the polyline of the top of the highest water, from the pressure heads at the nodes.

    Where the soil is dry throughout, the line follows the bottom of the mesh.
    """
    (_, pairs, lines) = sloping_edges(mesh)
    outline_x = mesh.nodes[mesh.outline[0][:, 0], 0]
    near = _NEAR * np.ptp(mesh.nodes[:, 1])
    marks = np.append(outline_x, np.linspace(outline_x.min(), outline_x.max(), _STATIONS))
    # Put a vertical just to each side of a node, since the outline may have a step there.
    x = np.unique(marks[:, None] + _NEAR * near * np.array([-1, 1]))
    vertical, edge = stacked(mesh.nodes[pairs, 0], lines, x)
    (share, y) = along(lines[edge], x[vertical])
    (first, last) = pressures[pairs[edge]].T
    head = first + share * (last - first)

    # On each vertical, find the highest crossing of an edge that is wet, or the lowest if none is.
    # The water level lies between that crossing and the next one above it.
    crossed, lowest, counts = np.unique(vertical, return_index=True, return_counts=True)
    is_wet = head >= -_NEAR * near
    wet = np.maximum(np.maximum.reduceat(np.where(is_wet, np.arange(len(y)), 0), lowest), lowest)
    is_top = wet == lowest + counts - 1
    dry = np.where(is_top, wet, wet + 1)
    wet_head = np.maximum(head[wet], 0)
    share = wet_head / np.maximum(wet_head - head[dry], _NEAR * near)
    level = y[wet] + np.where(is_top, wet_head, share * (y[dry] - y[wet]))
    return shapely.get_coordinates(shapely.linestrings(x[crossed], level).simplify(near))


def build_head_map(
    mesh: Mesh, pressures: Array, level: Array, ramps: Sequence[Ramp] = (), is_scaled: bool = False
) -> HeadMap:
    """Return the map for `pressures`, which are the pressure heads at the nodes at mean values."""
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
