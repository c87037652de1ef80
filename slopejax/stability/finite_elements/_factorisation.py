"""Factorising a stiffness matrix by nested dissection, for `slopejax_kernels.dissection` to apply.

The mesh is halved again and again into small groups of elements. The groups are then merged back,
level by level, and each level eliminates the *inner* nodes that belong to only one group. A group's
*front* lists those inner nodes, followed by the nodes on its boundary.
"""

from functools import partial

import numpy as np
import scipy

from slopejax._arrays import Array, pad_to
from slopejax.execution._sizes import size_for
from slopejax.site._mesh import Mesh
from slopejax_kernels.dissection import Level

_SMALLEST_GROUP = 6
"""The most elements in a group of the first level. Larger groups add arithmetic, and smaller ones
add a level."""
_HALVINGS = 2
"""The number of halvings between two levels. With one there are twice as many kernels, and with
three the fronts are too dense."""
_CUTS = 8
"""The number of directions in which a group may be halved. The one that cuts the fewest edges is taken."""
_SMOOTHINGS = 4
"""How many times each element's place along a direction is averaged with those of its neighbours. A
cut then follows the edges of the mesh, and is about a sixth shorter than a straight one."""
_LEEWAY = 0.25
"""The share by which a level may eliminate fewer nodes from a group than a typical one has inside it."""
_TRIES = 6
"""The number of sets of directions that are tried, each turned a little from the last. The longest
boundary sets the cost of a level, and the best of several is both shorter and more alike from mesh
to mesh."""
_HEADROOM = 0.15
"""The share of spare places in the boundaries of a level. Those of similar meshes differ by about a
tenth."""
_TOP_HEADROOM = 0.4
"""The share of spare places in a level of only one or two groups. Such levels vary most from mesh
to mesh, and cost least."""


def _ranks(groups: Array) -> Array:
    """Return each entry's place within its group, given the group numbers in sorted order."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def _shares(groups: Array, distances: Array) -> Array:
    """Return, for each element, the share of its group that has a smaller distance than it has."""
    order = np.lexsort((distances, groups))
    ranks = np.empty(len(groups))
    ranks[order] = _ranks(groups[order])
    return ranks / np.bincount(groups)[groups]


def _halved(mesh: Mesh, halvings: int, turn: float) -> Array:
    """Halve the mesh `halvings` times, and return the number of each element's group.

    Dropping the last binary digit of that number undoes one halving. The directions of the cuts are
    all turned by the share `turn` of the angle between two of them.
    """
    count = len(mesh.triangles)
    edges = mesh.edges[1].ravel()
    incidence = scipy.sparse.csr_array((np.ones(len(edges)), (np.arange(len(edges)) // 3, edges)))
    # These pairs hold all neighbours in both orders, and each element with itself.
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
    """List the distinct pairs of a parent group and a node that belongs to it.

    Return each pair's group, each pair's node, and the pair of each entry of `nodes` that is not
    -1.
    """
    is_real = nodes >= 0
    members = np.broadcast_to(parents[:, None], nodes.shape)[is_real]
    codes, pair = np.unique(members * (nodes.max() + 1) + nodes[is_real], return_inverse=True)
    return *np.divmod(codes, nodes.max() + 1), pair


def _cost(nodes: Array, groups: Array) -> float:
    """Return a measure of the work in a solve: the sum over the levels of the longest boundary's
    logarithm."""
    cost = 0.0
    while groups.any():
        group, node, _ = _members(nodes, groups)
        cost += np.log1p(np.bincount(group, np.bincount(node)[node] > 1).max())
        groups = groups >> _HALVINGS
    return cost


def _merged(
    nodes: Array, matrices: Array, parents: Array, table: tuple[object, ...]
) -> tuple[Level, Array, Array]:
    """Merge some groups into their `parents`, and eliminate the inner nodes.

    `nodes` lists the boundary of each group below, with -1 in the spare places, and `matrices`
    holds their stiffness. `table` names the level for `size_for`. Return the level, and the
    boundary nodes and the condensed matrices of the merged groups.
    """
    count = parents.max() + 1
    is_real = nodes >= 0
    group, node, pair = _members(nodes, parents)
    is_inner = np.bincount(node)[node] == 1
    typical = np.median(np.bincount(group[is_inner], minlength=count))
    if count == 1:
        inner_count = size_for((*table, "inner"), int(typical), 1, _TOP_HEADROOM)
    else:
        inner_count = size_for((*table, "inner"), int(typical / (1 + _LEEWAY)), 1, _LEEWAY)
    # All groups are padded to the largest, so one with many inner nodes leaves some to the next level.
    is_inner[is_inner] = _ranks(group[is_inner]) < inner_count
    # The last place of every front is spare, and so stays zero.
    boundary_count = int(np.bincount(group[~is_inner], minlength=count).max()) + 1
    if count > 1:
        headroom = _HEADROOM if count > 2 else _TOP_HEADROOM
        boundary_count = size_for((*table, "boundary"), boundary_count, 1, headroom)
    front = inner_count + boundary_count
    place = np.empty(len(node), int)
    place[is_inner], place[~is_inner] = (
        _ranks(group[is_inner]),
        inner_count + _ranks(group[~is_inner]),
    )

    front_places = np.full(nodes.shape, front - 1)
    front_places[is_real] = place[pair]
    order = np.argsort(pair, kind="stable")
    turns = _ranks(pair[order])
    # A node has at most one source in each member of its group.
    sources = np.full((-(-len(nodes) // count), count, front), np.flatnonzero(~is_real)[0])
    sources[turns, group[pair[order]], place[pair[order]]] = np.flatnonzero(is_real)[order]

    rows = (2 * front_places[..., None] + [0, 1]).reshape(len(nodes), -1)
    assembled = np.zeros((count, 2 * front, 2 * front))
    for parent, child_rows, matrix in zip(parents, rows, matrices, strict=True):
        assembled[parent][np.ix_(child_rows, child_rows)] += matrix
    size = 2 * inner_count
    diagonal = np.arange(2 * inner_count)
    assembled[:, diagonal, diagonal] += assembled[:, diagonal, diagonal] == 0
    inverse_cholesky = np.linalg.inv(np.linalg.cholesky(assembled[:, :size, :size]))
    coupling = assembled[:, size:, :size] @ inverse_cholesky.mT
    boundary = np.full((count, front - inner_count), -1)
    boundary[group[~is_inner], place[~is_inner] - inner_count] = node[~is_inner]
    places = parents[:, None] * front + front_places
    factor = np.concatenate([inverse_cholesky, -coupling @ inverse_cholesky], axis=1)
    level = Level(sources.astype(np.int32), places.astype(np.int32), factor, factor.mT.copy())
    return level, boundary, assembled[:, size:, size:] - coupling @ coupling.mT


def factorised(mesh: Mesh, nodes: Array, matrices: Array) -> tuple[Level, ...]:
    """Return the factors of the assembled matrix, as levels from the smallest groups to the whole
    mesh.

    `nodes` lists each element's nodes, with -1 for one that is fixed, and `matrices` holds each
    element's stiffness. The rows and columns of whatever is fixed must be zero, and so must the
    forces on it. Any elements beyond those of the mesh are padding, and have no free node.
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
