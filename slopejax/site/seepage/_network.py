"""Darcy's law on linear triangles, written as flows along the edges of the mesh.

An edge carries T (max(h1, z) - max(h2, z)). Here T is its finite-element conductance, h1 and h2 are
the heads at its ends, and z is its sill: the level of its lower end. In saturated soil this is the
usual element. Above the water nothing flows but what trickles down, as from a core into a shell,
and still water is exactly still.
"""

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.site._mesh import Mesh

_LEAK = 1e-6
"""Dry soil conducts this share of the least permeability, which gives it a head but no real flow."""
_LEVEL = 1e-9
"""Sills that differ by less than this, in m or ft, are at one level."""


class Network:
    """The edges of a mesh, as conductors of water between its nodes.

    `permeabilities` has a row for each soil: the horizontal value, and then the vertical.
    """

    def __init__(self, mesh: Mesh, permeabilities: Array) -> None:
        (self.edges, edge_of_side) = mesh.edges
        triangle_permeabilities = permeabilities[mesh.soils]
        self.mesh = mesh
        self.size = len(mesh.nodes)
        self.leak = _LEAK * triangle_permeabilities.min()
        self.permeabilities = permeabilities
        self.mean_permeabilities = np.sqrt(permeabilities.prod(axis=1))
        self.parts = mesh.conductances(permeabilities)
        """What each triangle adds to the conductance of each of its sides."""
        self.conductances = np.bincount(edge_of_side.ravel(), self.parts.ravel())

        # An edge that faces an obtuse angle has a negative conductance, and must not flow alone.
        sills = mesh.nodes[self.edges, 1].min(axis=1)
        is_obtuse = (self.conductances[edge_of_side] < -self.leak).any(axis=1)
        feet = mesh.corners[is_obtuse, :, 1].min(axis=1, keepdims=True)
        np.minimum.at(sills, edge_of_side[is_obtuse], feet)
        self.floors = np.full(self.size, np.inf)
        """The lowest sill at each node, which is the head at which the node is quite dry."""
        np.minimum.at(self.floors, self.edges, sills[:, None])
        heights = sills[:, None] - self.floors[self.edges]
        # No head falls below its floor, so a sill there is dropped. Dry nodes then stay connected.
        self.sills = np.where(heights > _LEVEL, sills[:, None], -np.inf)
        self._open, self._withheld = self._tabulate(heights)

    def _tabulate(self, heights: Array) -> tuple[Array, Array]:
        """Return two running sums over each node's edges, in the order in which a rising head opens them.

        The first sums their conductances. The second sums each conductance times the height of its
        sill above the node's floor.
        """
        order = np.lexsort((heights.ravel(), self.edges.ravel()))
        nodes = self.edges.ravel()[order]
        rank = np.arange(len(nodes)) - np.searchsorted(nodes, nodes)
        conductances, sills = np.zeros((2, self.size, rank.max() + 1))
        conductances[nodes, rank] = np.maximum(self.conductances[order // 2], 0) + self.leak
        sills[nodes, rank] = heights.ravel()[order]
        return conductances.cumsum(axis=1), (conductances * sills).cumsum(axis=1)

    @property
    def node_conductances(self) -> Array:
        """The summed conductance of the edges at each node."""
        return self._open[:, -1]

    def spill(self, heads: Array) -> tuple[Array, Array]:
        """Return what each node would shed if its neighbours were dry, and its derivative by the head."""
        lines = self._open * (heads - self.floors)[:, None] - self._withheld
        stage = np.arange(self.size), lines.argmax(axis=1)
        return lines[stage], self._open[stage]

    def heads_for(self, spill: Array) -> Array:
        """Return the heads at which the nodes have this spill. It is the inverse of `spill`."""
        return self.floors + ((spill[:, None] + self._withheld) / self._open).min(axis=1)

    def drops(self, heads: Array) -> Array:
        """Return the fall of head that drives water from each edge's first node to its second."""
        return np.subtract(*np.maximum(heads[self.edges], self.sills).T)

    def along_edges(self, heads: Array) -> Array:
        """Return the flow from each edge's first node to its second."""
        return self.conductances * self.drops(heads) + self.leak * np.subtract(*heads[self.edges].T)

    def inflows(self, heads: Array) -> Array:
        """Return the water that must enter the section at each node to sustain these heads."""
        flows = self.along_edges(heads)
        (first, second) = self.edges.T
        return np.bincount(first, flows, self.size) - np.bincount(second, flows, self.size)

    def jacobian(self, heads: Array) -> Array:
        """Return the derivative of `inflows` by the heads, as a sparse matrix."""
        rates = self.conductances[:, None] * (heads[self.edges] >= self.sills) + self.leak
        rows = np.append(self.edges, self.edges[:, ::-1])
        entries = np.append(rates, -rates), (rows, np.append(self.edges, self.edges))
        return scipy.sparse.csc_array(entries, (self.size, self.size))
