"""Interpolate values at scattered points on a triangular mesh, without overshooting any of them.

It serves pore pressures that are given at points, and a soil's past stress.
"""

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.site._frame import Frame
from slopejax.site._mesh import Mesh
from slopejax.site.seepage._boundaries import place_text

_MOST_HALVINGS = 3
"""The most times that each edge is halved. Each halving leaves a quarter of the gap between the
triangles and the spline."""
_MOST_TRIANGLES = 8000
"""No halving may make more triangles than this. Points that are too many for even one halving need
no curve between them."""


def surface_through(
    key: str, places: Array, values: Array, frame: Frame, is_smooth: bool
) -> tuple[Mesh, Array]:
    """Return a mesh of the convex hull of the local points `places`, and the values at its nodes.

    If `is_smooth` is True, the edges of their Delaunay triangles are halved a few times. Each new
    node takes the value of the thin-plate spline (Duchon 1977), clipped to lie between the values
    at the ends of its edge. Errors name the problem-file `key`.
    """
    # Points on a grid have several Delaunay meshes, and their order must not choose among them.
    order = np.lexsort(places.T)
    mesh = _triangulated(key, places[order], frame)
    values = values[order]
    spline = None
    for _ in range(_MOST_HALVINGS * is_smooth):
        if 4 * len(mesh.triangles) > _MOST_TRIANGLES:
            break
        spline = spline or scipy.interpolate.RBFInterpolator(mesh.nodes, values)
        ends = values[mesh.edges[0]]
        mesh = _halved(mesh)
        middles = np.clip(spline(mesh.nodes[len(values) :]), ends.min(axis=1), ends.max(axis=1))
        values = np.append(values, middles)
    return mesh, values


def _triangulated(key: str, places: Array, frame: Frame) -> Mesh:
    delaunay = scipy.spatial.Delaunay(places)
    if len(delaunay.coplanar):
        raise InputError(
            key,
            f"two of them all but coincide at {place_text(frame, places[delaunay.coplanar[0, 0]])}; "
            "keep one",
        )
    return Mesh(places, delaunay.simplices, np.zeros(len(delaunay.simplices), int))


def _halved(mesh: Mesh) -> Mesh:
    """Split each triangle into four. The new nodes come last, in the order of the edges."""
    edges, edge_of_side = mesh.edges
    six_nodes = np.hstack([mesh.triangles, len(mesh.nodes) + edge_of_side])
    triangles = six_nodes[:, [[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]].reshape(-1, 3)
    nodes = np.vstack([mesh.nodes, mesh.nodes[edges].mean(axis=1)])
    return Mesh(nodes, triangles, np.repeat(mesh.soils, 4))
