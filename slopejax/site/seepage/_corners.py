"""The sizes that a mesh needs at the corners of the soils, judged from a flow solved on it.

The gradient is infinite at the tip of a wall and at many other corners, but only some of them carry
enough water to matter. The error at a node is taken from how the gradients about it differ
(Zienkiewicz & Zhu 1987). As a share of the power that the flow dissipates, it is the flow's error.
"""

from functools import cached_property

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.site.seepage._boundaries import TOUCHING
from slopejax.site.seepage._free_surface import Flow
from slopejax.site.seepage._network import Network
from slopejax.site.seepage._readings import exit_reach, exit_sides, head_gradients, is_saturated

_FLOW_ERROR = 0.001
"""The share of the flow by which one corner may put it in error."""
_NOTABLE = 3 * _FLOW_ERROR
"""A corner that was refined for that share has less than this, even on a mesh twice as coarse."""
_SMOOTH = 0.08
"""If the gradients about an exit scatter by less than this share of them, it needs no finer mesh."""
_AT_EXIT = 1 / 16
"""Of the distance that the exit gradient is averaged over: the size at a corner in one soil."""
_AT_CONTACT = 1 / 256
"""That where two soils meet. The gradient may grow far faster, and the nodes' flows cannot correct it."""
_RIVAL = 0.3
"""An exit with this share of the greatest gradient may have the greatest on a finer mesh."""
_MOST_EXITS = 4
"""Corners that are refined for the exit gradient. Surveyed ground has a corner at every point."""
_PERVIOUS = 0.05
"""Of the greatest permeability at a corner. A soil with less parts the others there."""
_SMALLEST = 10 * TOUCHING
"""In m or ft. On shorter edges a node beside a boundary would be taken to lie on it."""


class Corners:
    """The nodes of the network's mesh that lie at some `points`."""

    def __init__(self, network: Network, flow: Flow, points: Array) -> None:
        self.network = network
        self.flow = flow
        self.mesh = network.mesh
        self.nodes = np.unique(scipy.spatial.KDTree(self.mesh.nodes).query(points)[1])
        self.points = self.mesh.nodes[self.nodes]

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """The power dissipated in the saturated triangles about each corner, and that of its error."""
        mesh = self.mesh
        is_wet = is_saturated(mesh, self.flow)
        triangle, corner = np.nonzero(np.isin(mesh.triangles, self.nodes) & is_wet[:, None])
        place = np.searchsorted(self.nodes, mesh.triangles[triangle, corner])
        soils = mesh.soils[triangle]
        areas = mesh.areas[triangle, None]
        gradients = head_gradients(mesh, self.flow, triangle)

        # The gradient jumps from one soil to the next, so each soil has its own mean.
        sector = np.unique(soils * len(self.nodes) + place, return_inverse=True)[1]
        sums = np.zeros((len(sector), 3))
        np.add.at(sums, sector, np.hstack([areas * gradients, areas]))
        means = sums[sector, :2] / sums[sector, 2:]

        def power(vectors: Array) -> Array:
            parts = (areas * self.network.permeabilities[soils] * vectors**2).sum(axis=1)
            return np.bincount(place, parts, len(self.nodes))

        whole = power(gradients)
        return whole, np.where(
            self._is_pinched(triangle, corner, place), whole, power(gradients - means)
        )

    def _is_pinched(self, triangle: Array, corner: Array, place: Array) -> Array:
        """Whether the pervious soil about each corner is in parts that touch only there.

        A node passes water between them, though a point has no width to do so. Each part is a fan of
        triangles, with one more spoke than it has triangles.
        """
        count = len(self.nodes)
        permeability = self.network.mean_permeabilities[self.mesh.soils[triangle]]
        greatest = np.zeros(count)
        np.maximum.at(greatest, place, permeability)
        is_pervious = permeability > _PERVIOUS * greatest[place]
        rims = self.mesh.sides[triangle, corner]
        spokes = np.unique((rims * count + place[:, None])[is_pervious]) % count
        fans = np.bincount(spokes, minlength=count) - np.bincount(place, is_pervious, count)
        return fans > 1

    @cached_property
    def _flow_errors(self) -> Array:
        """What each corner adds to the flow, as a share of it."""
        heads = self.flow.heads
        if np.ptp(heads[self.flow.is_held]) < TOUCHING:
            return np.zeros(len(self.nodes))
        falls = np.subtract(*heads[self.network.edges].T)
        return self._powers[1] / (self.network.along_edges(heads) @ falls)

    @property
    def flow_error(self) -> float:
        """That of the corners which stand out. The others have the error of any node."""
        return float(self._flow_errors[self._flow_errors > _NOTABLE].sum())

    @property
    def worst(self) -> Array:
        return self.points[self._flow_errors.argmax()]

    def sizes_for_flow(self) -> Array:
        """Infinite where any will do. At the tip of a thin wall the error goes as the size."""
        largest = np.zeros(len(self.mesh.nodes))
        np.maximum.at(largest, self.mesh.triangles, self.mesh.areas[:, None])
        present = np.sqrt(2 * largest[self.nodes])
        excess = self._flow_errors / _FLOW_ERROR
        return np.where(excess > 1, np.maximum(present / np.maximum(excess, 1), _SMALLEST), np.inf)

    def sizes_for_exit(self, ground: Array) -> Array:
        """Infinite but where the exit gradient may be greatest, and is not smooth."""
        sides, gradients = exit_sides(self.network, self.flow, ground)
        steepest = np.zeros(len(self.mesh.nodes))
        np.maximum.at(steepest, sides, gradients[:, None])
        steepest = steepest[self.nodes]
        power, error = self._powers
        soils = self.mesh.soils[self.mesh.outline[1], None]
        first, last = np.full((2, len(self.mesh.nodes)), [[np.inf], [-np.inf]])
        np.minimum.at(first, self.mesh.outline[0], soils)
        np.maximum.at(last, self.mesh.outline[0], soils)
        is_contact = (last > first)[self.nodes]
        is_rough = is_contact | (error > _SMOOTH**2 * power)
        rivals = np.flatnonzero(is_rough & (steepest > _RIVAL * steepest.max()))
        rivals = rivals[np.argsort(-steepest[rivals], kind="stable")[:_MOST_EXITS]]
        sizes = np.full(len(self.nodes), np.inf)
        sizes[rivals] = exit_reach(ground) * np.where(is_contact[rivals], _AT_CONTACT, _AT_EXIT)
        return np.maximum(sizes, _SMALLEST)
