"""The factors of a stiffness matrix by nested dissection, in the form that the kernel applies."""

import numpy as np

from slopejax._arrays import Array
from slopejax.site._mesh import Mesh
from slopejax_kernels.dissection import Level

_SMALLEST_GROUP = 6
"""Elements in the first merger at most. Larger groups add arithmetic, and smaller ones add a level."""
_HALVINGS = 2
"""Between two levels. With one there are twice the kernels, and with three the fronts are too dense."""
_CUTS = 8
"""Directions in which a group may be halved. The one that cuts the fewest edges is taken."""


def _ranks(groups: Array) -> Array:
    """Each entry's place within its group, for groups that are sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def _halved(mesh: Mesh, halvings: int) -> Array:
    """Each element's group. Dropping the last binary digit of its number undoes one halving."""
    edges = mesh.edges[1].ravel()
    order = np.argsort(edges, kind="stable")
    shared = np.flatnonzero(np.diff(edges[order]) == 0)
    first, second = order[shared] // 3, order[shared + 1] // 3
    angles = np.pi * np.arange(_CUTS) / _CUTS
    along = np.column_stack([np.cos(angles), np.sin(angles)]) @ mesh.corners.mean(axis=1).T
    groups = np.zeros(len(mesh.triangles), int)
    for _ in range(halvings):
        sizes, halves = np.bincount(groups), np.zeros(along.shape, int)
        for half, distance in zip(halves, along, strict=True):
            order = np.lexsort((distance, groups))
            half[order] = 2 * _ranks(groups[order]) >= sizes[groups[order]]
        is_cut = (halves[:, first] != halves[:, second]) & (groups[first] == groups[second])
        best = np.argmin([np.bincount(groups[first], cut, len(sizes)) for cut in is_cut], axis=0)
        groups = 2 * groups + halves[best[groups], np.arange(len(groups))]
    return groups


def _merged(nodes: Array, matrices: Array, parents: Array) -> tuple[Level, Array, Array]:
    """One level; and the boundary nodes and the condensed matrices of its groups.

    `nodes` lists the boundary of each group below, with -1 in the spare places.
    """
    count, is_real = parents.max() + 1, nodes >= 0
    members = np.broadcast_to(parents[:, None], nodes.shape)[is_real]
    codes, pair = np.unique(members * (nodes.max() + 1) + nodes[is_real], return_inverse=True)
    group, node = np.divmod(codes, nodes.max() + 1)
    is_inner = np.bincount(node)[node] == 1
    inner = max(np.bincount(group[is_inner], minlength=count).max(), 1)
    # The last place of every front is spare, and so stays zero.
    front = inner + np.bincount(group[~is_inner], minlength=count).max() + 1
    place = np.empty(len(codes), int)
    place[is_inner], place[~is_inner] = _ranks(group[is_inner]), inner + _ranks(group[~is_inner])

    within = np.full(nodes.shape, front - 1)
    within[is_real] = place[pair]
    order = np.argsort(pair, kind="stable")
    turns = _ranks(pair[order])
    sources = np.full((turns.max() + 1, count, front), np.flatnonzero(~is_real)[0])
    sources[turns, group[pair[order]], place[pair[order]]] = np.flatnonzero(is_real)[order]

    rows = (2 * within[..., None] + [0, 1]).reshape(len(nodes), -1)
    whole = np.zeros((count, 2 * front, 2 * front))
    for parent, own, matrix in zip(parents, rows, matrices, strict=True):
        whole[parent][np.ix_(own, own)] += matrix
    size, diagonal = 2 * inner, np.arange(2 * inner)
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

    The rows and columns of whatever is fixed must be zero, and so must the forces on it.
    """
    halvings = max(int(np.ceil(np.log2(len(nodes) / _SMALLEST_GROUP))), 0)
    parents, levels = _halved(mesh, halvings), []
    while True:
        level, nodes, matrices = _merged(nodes, matrices, parents)
        levels.append(level)
        if len(nodes) == 1:
            return tuple(levels)
        parents = np.arange(len(nodes)) >> _HALVINGS
