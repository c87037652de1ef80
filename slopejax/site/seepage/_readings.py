"""Read the pressures, the exit gradient and the stream function from a solved flow."""

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax.site._head_map import phreatic_line
from slopejax.site._lines import elevation
from slopejax.site._mesh import Mesh
from slopejax.site.seepage._boundaries import TOUCHING
from slopejax.site.seepage._free_surface import Flow, connected_components_of, solve_sparse
from slopejax.site.seepage._network import Network

_EXIT_REACH = 0.025
"""The exit gradient is averaged over this share of the section's height, since it is infinite at
some corners."""
_STILL = 1e-6
"""A gradient below this is only the rounding error in still water."""
_UPRIGHT = 0.1
"""A face whose run is no more than this share of its rise may be the face of a wall."""
_WALL = 0.02
"""An upright face is taken as a wall's if its permeability is below this share of that of another
soil from which water leaves."""


def pressure_heads(mesh: Mesh, flow: Flow) -> Array:
    """Return the pressure head at each node.

    The flow gives dry soil no real head, so its suction is made hydrostatic.
    """
    (x, y) = mesh.nodes.T
    edges = mesh.edges[0]
    pressures = flow.heads - y
    is_dry = np.ones(len(y), bool)
    is_dry[edges[(pressures[edges] > -TOUCHING).any(axis=1)]] = False
    hydrostatic = elevation(phreatic_line(mesh, pressures), x, 1, np) - y
    return np.where(is_dry, np.minimum(pressures, hydrostatic), pressures)


def is_saturated(mesh: Mesh, flow: Flow) -> Array:
    """Return whether each triangle lies wholly under the free surface."""
    return (flow.heads - mesh.nodes[:, 1] > -TOUCHING)[mesh.triangles].all(axis=1)


def head_gradients(mesh: Mesh, flow: Flow, triangles: Array) -> Array:
    """Return the gradient of the total head in each of these triangles, shaped (triangles, 2)."""
    heads = flow.heads[mesh.triangles[triangles]]
    return np.einsum("tc,tcd->td", heads, mesh.gradients[triangles])


def _outer_gradients(network: Network, flow: Flow) -> Array:
    """Return the gradient of the head at each outer edge.

    It is the gradient in the edge's triangle, corrected so that the edge passes the water that
    leaves at its nodes. Beside a corner the triangles' gradients are far too low, but the nodes'
    flows are in balance. A node's flow says nothing of an edge if it may have come through dry or
    more pervious soil.
    """
    mesh = network.mesh
    sides, triangles = mesh.outline
    gradients = head_gradients(mesh, flow, triangles)
    permeabilities = network.permeabilities[mesh.soils[triangles]]
    normals = np.diff(mesh.nodes[sides], axis=1)[:, 0, ::-1] * [1, -1]
    entering = (permeabilities * gradients * normals).sum(axis=1) * flow.is_held[sides].all(axis=1)

    def at_ends(values: Array) -> Array:
        return np.bincount(sides.ravel(), np.repeat(values, 2), network.size)[sides]

    passing = at_ends(np.abs(entering))
    shares = np.abs(entering)[:, None] / np.where(passing > 0, passing, 1)
    greatest = np.zeros(network.size)
    means = network.mean_permeabilities[mesh.soils]
    np.maximum.at(
        greatest, mesh.triangles, np.where(is_saturated(mesh, flow), means, np.inf)[:, None]
    )
    shares *= means[triangles, None] >= greatest[sides]
    missing = (shares * (flow.inflows[sides] - at_ends(entering / 2))).sum(axis=1)
    return gradients + normals * (missing / (permeabilities * normals**2).sum(axis=1))[:, None]


def exit_reach(ground: Array) -> float:
    """Return the distance within which the exit gradient is averaged."""
    return _EXIT_REACH * ground[:, 1].max()


def exit_sides(network: Network, flow: Flow, ground: Array) -> tuple[Array, Array]:
    """Return the two nodes of each edge by which water leaves the ground, and the gradient there.

    The face of a wall is left out. The whole head is lost across it, which erodes no soil.
    """
    mesh = network.mesh
    sides, triangles = mesh.outline
    ends = mesh.nodes[sides]
    gradients = np.linalg.norm(_outer_gradients(network, flow), axis=1)
    is_exit = (flow.is_held & (flow.inflows < 0))[sides].all(axis=1) & (gradients > _STILL)
    middles = shapely.points(ends.mean(axis=1))
    is_exit &= shapely.dwithin(shapely.LineString(ground), middles, TOUCHING)
    run, rise = np.abs(ends[:, 1] - ends[:, 0]).T
    horizontal_permeabilities = network.permeabilities[mesh.soils[triangles], 0]
    is_exit &= (run > _UPRIGHT * rise) | (
        horizontal_permeabilities >= _WALL * horizontal_permeabilities[is_exit].max(initial=0)
    )
    return sides[is_exit], gradients[is_exit]


def exit_gradient(network: Network, flow: Flow, ground: Array) -> tuple[float, Array] | None:
    """Return the greatest hydraulic gradient where water leaves the ground, and its local place.

    Return None if no water leaves the ground.
    """
    sides, gradients = exit_sides(network, flow, ground)
    if not len(sides):
        return None
    ends = network.mesh.nodes[sides]
    middles = ends.mean(axis=1)
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    distances = scipy.spatial.distance.cdist(middles, middles)
    lengths_in_reach = np.clip(exit_reach(ground) - distances + lengths / 2, 0, lengths)
    means = lengths_in_reach @ gradients / lengths_in_reach.sum(axis=1)
    return float(means.max()), middles[means.argmax()]


def stream_function(network: Network, flow: Flow) -> Array:
    """Return the stream function at the nodes, measured from 0.

    The flow that passes between two places is the difference of its values there. It is first found
    in each triangle and beyond each outer edge. From one of these cells to the next, it steps by
    the flow along the edge between them. Every node is in balance, so the steps agree.
    """
    mesh = network.mesh
    count = len(network.mesh.triangles)
    edge_of_side = mesh.edges[1]
    is_forward = mesh.sides[..., 0] < mesh.sides[..., 1]
    cells = np.full((len(network.edges), 2), -1)
    cells[edge_of_side, is_forward.astype(int)] = np.arange(count)[:, None]
    outer = np.nonzero(cells < 0)[0]
    size = count + len(outer)
    cells[cells < 0] = np.arange(count, size)
    places = np.repeat(np.arange(len(cells)), 2), cells.ravel()
    steps = scipy.sparse.csc_array((np.tile([-1.0, 1.0], len(cells)), places))
    is_datum = np.zeros(size)
    is_datum[np.unique(connected_components_of(cells, size), return_index=True)[1]] = 1
    matrix = (steps.T @ steps + scipy.sparse.diags_array(is_datum)).tocsc()
    values = solve_sparse(matrix, steps.T @ network.along_edges(flow.heads))

    # The function is linear within a triangle. The triangle's part of each side's flow is the step
    # from the triangle's value to that at the middle of the side.
    drops = network.drops(flow.heads)[edge_of_side] * np.where(is_forward, 1, -1)
    middles = values[:count, None] - network.parts * drops
    corners = middles.sum(axis=1, keepdims=True) - 2 * middles

    def mean_at(nodes: Array, node_values: Array) -> Array:
        counts = np.bincount(nodes.ravel(), minlength=network.size)
        return np.bincount(nodes.ravel(), node_values.ravel(), network.size) / np.maximum(counts, 1)

    stream = mean_at(mesh.triangles, corners)
    on_outline = network.edges[outer]
    # Where water trickles through dry soil the function is far from linear, and would overshoot.
    least, most = np.full((2, network.size), [[np.inf], [-np.inf]])
    np.minimum.at(least, mesh.triangles, values[:count, None])
    np.maximum.at(most, mesh.triangles, values[:count, None])
    stream = np.clip(stream, least, most)
    stream[on_outline] = mean_at(on_outline, np.repeat(values[count:], 2))[on_outline]
    return stream - values[count:].min()
