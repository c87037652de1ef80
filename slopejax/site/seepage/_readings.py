"""What is read from a solved flow: pressures, the exit gradient and the stream function."""

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax.site._head_map import phreatic_line
from slopejax.site._lines import elevation
from slopejax.site._mesh import Mesh
from slopejax.site.seepage._boundaries import TOUCHING
from slopejax.site.seepage._free_surface import Flow, bodies_of, solve_sparse
from slopejax.site.seepage._network import Network

_EXIT_REACH = 0.025
"""Of the section's height. The gradient is infinite at some corners, so it is averaged this far."""
_STILL = 1e-6
"""A gradient below this is the rounding of still water."""


def pressure_heads(mesh: Mesh, flow: Flow) -> Array:
    """At the nodes. The flow gives dry soil no real head, so its suction is made hydrostatic."""
    (x, y), edges = mesh.nodes.T, mesh.edges[0]
    pressures = flow.heads - y
    is_dry = np.ones(len(y), bool)
    is_dry[edges[(pressures[edges] > -TOUCHING).any(axis=1)]] = False
    still = elevation(phreatic_line(mesh, pressures), x, 1, np) - y
    return np.where(is_dry, np.minimum(pressures, still), pressures)


def exit_gradient(mesh: Mesh, flow: Flow, ground: Array) -> tuple[float, Array] | None:
    """The greatest hydraulic gradient where water leaves the ground, and its place."""
    sides, triangles = mesh.outline
    ends = mesh.nodes[sides]
    middles, lengths = ends.mean(axis=1), np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    heads = flow.heads[mesh.triangles[triangles]]
    gradients = np.linalg.norm(np.einsum("tc,tcd->td", heads, mesh.gradients[triangles]), axis=1)
    is_exit = (flow.is_held & (flow.inflows < 0))[sides].all(axis=1) & (gradients > _STILL)
    is_exit &= shapely.dwithin(shapely.LineString(ground), shapely.points(middles), TOUCHING)
    if not is_exit.any():
        return None
    middles, lengths, gradients = middles[is_exit], lengths[is_exit], gradients[is_exit]
    apart, reach = scipy.spatial.distance.cdist(middles, middles), _EXIT_REACH * ground[:, 1].max()
    shares = np.clip(reach - apart + lengths / 2, 0, lengths)
    means = shares @ gradients / shares.sum(axis=1)
    return float(means.max()), middles[means.argmax()]


def stream_function(network: Network, flow: Flow) -> Array:
    """At the nodes, from 0: the flow that passes between two places is its difference.

    It is found in each triangle and beyond each outer edge, where it steps by the flow along the
    edge between them. Every node is in balance, so the steps agree.
    """
    mesh, count = network.mesh, len(network.mesh.triangles)
    of_side, is_forward = mesh.edges[1], mesh.sides[..., 0] < mesh.sides[..., 1]
    cells = np.full((len(network.edges), 2), -1)
    cells[of_side, is_forward.astype(int)] = np.arange(count)[:, None]
    outer = np.nonzero(cells < 0)[0]
    size = count + len(outer)
    cells[cells < 0] = np.arange(count, size)
    places = np.repeat(np.arange(len(cells)), 2), cells.ravel()
    steps = scipy.sparse.csc_array((np.tile([-1.0, 1.0], len(cells)), places))
    is_datum = np.zeros(size)
    is_datum[np.unique(bodies_of(cells, size), return_index=True)[1]] = 1
    matrix = (steps.T @ steps + scipy.sparse.diags_array(is_datum)).tocsc()
    values = solve_sparse(matrix, steps.T @ network.along_edges(flow.heads))

    # Within a triangle it is linear, and its own part of each side's flow leads to that side's middle.
    drops = network.drops(flow.heads)[of_side] * np.where(is_forward, 1, -1)
    middles = values[:count, None] - network.parts * drops
    corners = middles.sum(axis=1, keepdims=True) - 2 * middles

    def mean_at(nodes: Array, own: Array) -> Array:
        counts = np.bincount(nodes.ravel(), minlength=network.size)
        return np.bincount(nodes.ravel(), own.ravel(), network.size) / np.maximum(counts, 1)

    found, on_outline = mean_at(mesh.triangles, corners), network.edges[outer]
    # Where water trickles through dry soil it is far from linear, and would overshoot.
    least, most = np.full((2, network.size), [[np.inf], [-np.inf]])
    np.minimum.at(least, mesh.triangles, values[:count, None])
    np.maximum.at(most, mesh.triangles, values[:count, None])
    found = np.clip(found, least, most)
    found[on_outline] = mean_at(on_outline, np.repeat(values[count:], 2))[on_outline]
    return found - values[count:].min()
