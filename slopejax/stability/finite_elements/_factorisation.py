"""The factors of a stiffness matrix by nested dissection, in the form that the kernel applies."""

from functools import partial

import numpy as np
import scipy

from slopejax._arrays import Array, pad_to
from slopejax.execution._sizes import size_for
from slopejax.site._mesh import Mesh
from slopejax_kernels.dissection import Level

_SMALLEST_GROUP = 6
"""Elements in the first merger at most. Larger groups add arithmetic, and smaller ones add a level."""
_HALVINGS = 2
"""Between two levels. With one there are twice the kernels, and with three the fronts are too dense."""
_CUTS = 8
"""Directions in which a group may be halved. The one that cuts the fewest edges is taken."""
_SMOOTHINGS = 4
"""Times that each element's place along a direction is averaged with those of its neighbours. A cut
then follows the edges of the mesh, and is about a sixth shorter than a straight one."""
_LEEWAY = 0.25
"""The share by which a level may eliminate fewer nodes from a group than a typical one has inside it."""
_TRIES = 6
"""Sets of directions, each turned a little from the last. The longest boundary sets the cost of a
level, and the best of several is both shorter and more alike from mesh to mesh."""
_HEADROOM = 0.15
"""For the boundaries of a level. Those of similar meshes differ by about a tenth."""
_TOP_HEADROOM = 0.4
"""For those of one or two groups, which vary most from mesh to mesh and cost least."""


def _ranks(groups: Array) -> Array:
    """Each entry's place within its group, for groups that are sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def _shares(groups: Array, distances: Array) -> Array:
    """The share of each element's group that has a smaller distance than it has."""
    order = np.lexsort((distances, groups))
    ranks = np.empty(len(groups))
    ranks[order] = _ranks(groups[order])
    return ranks / np.bincount(groups)[groups]


def _halved(mesh: Mesh, halvings: int, turn: float) -> Array:
    """Each element's group. Dropping the last binary digit of its number undoes one halving.

    The directions of the cuts are all turned by the share `turn` of the angle between two of them.
    """
    count = len(mesh.triangles)
    edges = mesh.edges[1].ravel()
    incidence = scipy.sparse.csr_array((np.ones(len(edges)), (np.arange(len(edges)) // 3, edges)))
    # Neighbours in both orders, and each element with itself.
    first, second = (incidence @ incidence.T).nonzero()
    angles = np.pi * (turn + np.arange(_CUTS)) / _CUTS
    along = np.column_stack([np.cos(angles), np.sin(angles)]) @ mesh.corners.mean(axis=1).T
    groups = np.zeros(count, int)
    for _ in range(halvings):
        is_within = groups[first] == groups[second]
        first = first[is_within]
        second = second[is_within]
        averaging = scipy.sparse.csr_array((1 / np.bincount(first)[first], (first, second)))
        places = np.column_stack([_shares(groups, distances) for distances in along])
        for _ in range(_SMOOTHINGS):
            places = averaging @ places
        halves = np.array([_shares(groups, smoothed) >= 0.5 for smoothed in places.T])
        cuts = [np.bincount(groups[first], half[first] != half[second]) for half in halves]
        groups = 2 * groups + halves[np.argmin(cuts, axis=0)[groups], np.arange(count)]
    return groups


def _members(nodes: Array, parents: Array) -> tuple[Array, Array, Array]:
    """Return the distinct pairs of a group and a node, and the pair of each real entry of `nodes`."""
    is_real = nodes >= 0
    members = np.broadcast_to(parents[:, None], nodes.shape)[is_real]
    codes, pair = np.unique(members * (nodes.max() + 1) + nodes[is_real], return_inverse=True)
    return *np.divmod(codes, nodes.max() + 1), pair


def _cost(nodes: Array, groups: Array) -> float:
    """A measure of the work in a solve: the sum over the levels of the longest boundary's logarithm."""
    cost = 0.0
    while groups.any():
        group, node, _ = _members(nodes, groups)
        cost += np.log1p(np.bincount(group, np.bincount(node)[node] > 1).max())
        groups = groups >> _HALVINGS
    return cost


def _merged(
    nodes: Array, matrices: Array, parents: Array, table: tuple[object, ...]
) -> tuple[Level, Array, Array]:
    """One level; and the boundary nodes and the condensed matrices of its groups.

    `nodes` lists the boundary of each group below, with -1 in the spare places. `table` names the
    level to `size_for`.
    """
    count = parents.max() + 1
    is_real = nodes >= 0
    group, node, pair = _members(nodes, parents)
    is_inner = np.bincount(node)[node] == 1
    typical = np.median(np.bincount(group[is_inner], minlength=count))
    if count == 1:
        inner = size_for((*table, "inner"), int(typical), 1, _TOP_HEADROOM)
    else:
        inner = size_for((*table, "inner"), int(typical / (1 + _LEEWAY)), 1, _LEEWAY)
    # All groups are padded to the largest, so one with many inner nodes leaves some to the next level.
    is_inner[is_inner] = _ranks(group[is_inner]) < inner
    # The last place of every front is spare, and so stays zero.
    outer = int(np.bincount(group[~is_inner], minlength=count).max()) + 1
    if count > 1:
        headroom = _HEADROOM if count > 2 else _TOP_HEADROOM
        outer = size_for((*table, "boundary"), outer, 1, headroom)
    front = inner + outer
    place = np.empty(len(node), int)
    place[is_inner], place[~is_inner] = _ranks(group[is_inner]), inner + _ranks(group[~is_inner])

    within = np.full(nodes.shape, front - 1)
    within[is_real] = place[pair]
    order = np.argsort(pair, kind="stable")
    turns = _ranks(pair[order])
    # A node has at most one source in each member of its group.
    sources = np.full((-(-len(nodes) // count), count, front), np.flatnonzero(~is_real)[0])
    sources[turns, group[pair[order]], place[pair[order]]] = np.flatnonzero(is_real)[order]

    rows = (2 * within[..., None] + [0, 1]).reshape(len(nodes), -1)
    whole = np.zeros((count, 2 * front, 2 * front))
    for parent, own, matrix in zip(parents, rows, matrices, strict=True):
        whole[parent][np.ix_(own, own)] += matrix
    size = 2 * inner
    diagonal = np.arange(2 * inner)
    whole[:, diagonal, diagonal] += whole[:, diagonal, diagonal] == 0
    root = np.linalg.inv(np.linalg.cholesky(whole[:, :size, :size]))
    coupling = whole[:, size:, :size] @ root.mT
    boundary = np.full((count, front - inner), -1)
    boundary[group[~is_inner], place[~is_inner] - inner] = node[~is_inner]
    places = parents[:, None] * front + within
    factor = np.concatenate([root, -coupling @ root], axis=1)
    level = Level(sources.astype(np.int32), places.astype(np.int32), factor, factor.mT.copy())
    return level, boundary, whole[:, size:, size:] - coupling @ coupling.mT


def factorised(mesh: Mesh, nodes: Array, matrices: Array) -> tuple[Level, ...]:
    """`nodes` lists each element's, with -1 for one that is fixed, and `matrices` has its stiffness.

    The rows and columns of whatever is fixed must be zero, and so must the forces on it. Rows beyond
    the mesh's own elements are padding, and have no node that is free.
    """
    halvings = max(int(np.ceil(np.log2(len(nodes) / _SMALLEST_GROUP))), 0)
    tries = [pad_to(_halved(mesh, halvings, k / _TRIES), len(nodes)) for k in range(_TRIES)]
    parents = min(tries, key=partial(_cost, nodes))
    levels: list[Level] = []
    table = ("dissection", *nodes.shape)
    while True:
        level, nodes, matrices = _merged(nodes, matrices, parents, (*table, len(levels)))
        levels.append(level)
        if len(nodes) == 1:
            return tuple(levels)
        parents = np.arange(len(nodes)) >> _HALVINGS
