"""Estimate, from a solved flow, how small the mesh's elements must be at the corners of the soils.

The gradient is infinite at the tip of a wall and at many other corners, but only some of them carry
enough water to matter. The error at a node is estimated from how the gradients around it differ
(Zienkiewicz & Zhu 1987). Its power, as a share of all the power that the flow dissipates, is the
relative error of the flow.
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
"""The relative error in the flow that one corner may cause."""
_NOTABLE = 3 * _FLOW_ERROR
"""A corner stands out if its error is above this. One that was refined to `_FLOW_ERROR` has less,
even on a mesh twice as coarse."""
_SMOOTH = 0.08
"""An exit needs no finer mesh if the gradients around it scatter by less than this share of their
size."""
_AT_EXIT = 1 / 16
"""The element size at an exit corner within one soil, as a share of the distance over which the
exit gradient is averaged."""
_AT_CONTACT = 1 / 256
"""The element size at an exit where two soils meet, as a share of the same distance. The gradient
may grow far faster there, and the nodes' flows cannot correct it."""
_CANDIDATE_SHARE = 0.3
"""An exit with this share of the greatest gradient is refined too, since it may have the greatest
on a finer mesh."""
_MOST_EXITS = 4
"""The most corners that are refined for the exit gradient. Surveyed ground has a corner at every
point."""
_PERVIOUS = 0.05
"""A soil with less than this share of the greatest permeability at a corner counts as a barrier
between the other soils there."""
_SMALLEST = 10 * TOUCHING
"""The smallest element size, in m or ft. With shorter edges, a node beside a boundary would be
taken to lie on it."""


class Corners:
    """The nodes of a network's mesh that lie at some `points`, and the errors that the flow has there."""

    def __init__(self, network: Network, flow: Flow, points: Array) -> None:
        self.network = network
        self.flow = flow
        self.mesh = network.mesh
        self.nodes = np.unique(scipy.spatial.KDTree(self.mesh.nodes).query(points)[1])
        self.points = self.mesh.nodes[self.nodes]

    @cached_property
    def _powers(self) -> tuple[Array, Array]:
        """The power dissipated in the saturated triangles around each corner, and the power of its error."""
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
            terms = (areas * self.network.permeabilities[soils] * vectors**2).sum(axis=1)
            return np.bincount(place, terms, len(self.nodes))

        whole_power = power(gradients)
        is_pinched = self._is_pinched(triangle, corner, place)
        return whole_power, np.where(is_pinched, whole_power, power(gradients - means))

    def _is_pinched(self, triangle: Array, corner: Array, place: Array) -> Array:
        """Return whether the pervious soil around each corner is in parts that touch only there.

        A node passes water between such parts, though a real point has no width to do so. Each part
        is a fan of triangles, with one more spoke than it has triangles.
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
        """The error that each corner adds to the flow, as a share of the flow."""
        heads = self.flow.heads
        if np.ptp(heads[self.flow.is_held]) < TOUCHING:
            return np.zeros(len(self.nodes))
        falls = np.subtract(*heads[self.network.edges].T)
        return self._powers[1] / (self.network.along_edges(heads) @ falls)

    @property
    def flow_error(self) -> float:
        """The summed error of the corners that stand out. The others err no more than any node."""
        return float(self._flow_errors[self._flow_errors > _NOTABLE].sum())

    @property
    def worst(self) -> Array:
        """The local (x, y) of the corner with the greatest error."""
        return self.points[self._flow_errors.argmax()]

    def sizes_for_flow(self) -> Array:
        """Return the element size that the flow needs at each corner, or infinity if any will do.

        The error is taken as proportional to the size, as it is at the tip of a thin wall.
        """
        largest_areas = np.zeros(len(self.mesh.nodes))
        np.maximum.at(largest_areas, self.mesh.triangles, self.mesh.areas[:, None])
        present_sizes = np.sqrt(2 * largest_areas[self.nodes])
        excess = self._flow_errors / _FLOW_ERROR
        return np.where(
            excess > 1, np.maximum(present_sizes / np.maximum(excess, 1), _SMALLEST), np.inf
        )

    def sizes_for_exit(self, ground: Array) -> Array:
        """Return the element size that the exit gradient needs at each corner.

        It is infinite except where that gradient may be the greatest and is not smooth.
        """
        sides, gradients = exit_sides(self.network, self.flow, ground)
        steepest = np.zeros(len(self.mesh.nodes))
        np.maximum.at(steepest, sides, gradients[:, None])
        steepest = steepest[self.nodes]
        power, error = self._powers
        soils = self.mesh.soils[self.mesh.outline[1], None]
        lowest_soil, highest_soil = np.full((2, len(self.mesh.nodes)), [[np.inf], [-np.inf]])
        np.minimum.at(lowest_soil, self.mesh.outline[0], soils)
        np.maximum.at(highest_soil, self.mesh.outline[0], soils)
        is_contact = (highest_soil > lowest_soil)[self.nodes]
        is_rough = is_contact | (error > _SMOOTH**2 * power)
        candidates = np.flatnonzero(is_rough & (steepest > _CANDIDATE_SHARE * steepest.max()))
        candidates = candidates[np.argsort(-steepest[candidates], kind="stable")[:_MOST_EXITS]]
        sizes = np.full(len(self.nodes), np.inf)
        sizes[candidates] = exit_reach(ground) * np.where(
            is_contact[candidates], _AT_CONTACT, _AT_EXIT
        )
        return np.maximum(sizes, _SMALLEST)
