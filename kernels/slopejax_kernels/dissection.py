"""A sparse symmetric solver for many right-hand sides, built from batched matrix products.

The finite elements are merged into ever larger groups (nested dissection, George 1973). Each merger
eliminates the nodes that lie wholly inside a group, so a level of the tree takes one product.
`slopejax.stability.finite_elements._factorisation` builds the levels.

A node has two components of displacement, so "2 nodes" in a shape means two rows for each node.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Level(NamedTuple):
    """One level of the factorised stiffness matrix K, which holds the groups of one size.

    A group's front lists its inner nodes (i), and then the nodes of its boundary (b).

    Attributes:
        sources: The boundary nodes of the level below whose forces add up at each node of a front,
            shaped (most sources of a node, groups, front). Spare entries name a node that is
            always zero.
        places: The position among this level's fronts of each boundary node of the level below,
            shaped (groups below, their boundary).
        factor: The rows of L^-1 and then those of -K_bi K_ii^-1, where K_ii = L L^T. It is shaped
            (groups, 2 front, 2 inner).
        transposed: `factor` with its last two axes swapped. A CPU multiplies by this much faster.
    """

    sources: Any
    places: Any
    factor: Any
    transposed: Any


def _by_node(vectors: Array) -> Array:
    """Reshape vectors from (groups, 2 nodes, samples) into a table with a row for each node.

    The barrier keeps XLA from fusing other work into the look-ups in that table.
    """
    return jax.lax.optimization_barrier(vectors.reshape(-1, 2 * vectors.shape[-1]))


def _rows(by_node: Array, nodes: Array) -> Array:
    """Return both components of each group's `nodes`, shaped (groups, 2 nodes, samples)."""
    node_rows = by_node.at[nodes.ravel()].get(mode="promise_in_bounds")
    return node_rows.reshape(len(nodes), -1, by_node.shape[1] // 2)


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each group's matrix by its vectors, in full precision (never TF32)."""
    return jnp.matmul(matrices, vectors, precision=jax.lax.Precision.HIGHEST)


def solve(levels: tuple[Level, ...], forces: Array) -> Array:
    """Return K^-1 f, for forces and displacements that are listed element by element.

    Args:
        levels: The factorised matrix, from the smallest groups to the whole mesh.
        forces: Shaped (elements, 2 nodes, samples). Those on a shared node are summed.

    Returns:
        The displacements of each element's nodes, in the same shape.
    """
    # Going up the tree, eliminate each group's inner nodes and pass its boundary forces on.
    eliminated = []
    for sources, _, factor, _ in levels:
        inner = factor.shape[2] // 2
        below = _by_node(forces)
        first, *others = (_rows(below, source[:, :inner]) for source in sources)
        inside = sum(others, first)
        reduced = times(factor, inside)
        eliminated.append(reduced[:, : 2 * inner])
        forces = sum(
            (_rows(below, source[:, inner:]) for source in sources), reduced[:, 2 * inner :]
        )
    # Going down, find the displacements of each group's inner nodes from those of its boundary.
    outside = jnp.zeros_like(forces)
    for (_, places, _, transposed), reduced_inside in zip(
        levels[::-1], eliminated[::-1], strict=True
    ):
        inside = times(transposed, jnp.concatenate([reduced_inside, outside], axis=1))
        outside = _rows(_by_node(jnp.concatenate([inside, outside], axis=1)), places)
    return outside
