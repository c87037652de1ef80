"""A sparse symmetric solve for a tile of right-hand sides, as a few batched matrix products.

The elements are merged into ever larger groups (nested dissection, George 1973). Each merger
eliminates the nodes that lie wholly inside a group, so a level of the tree is one product.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Level(NamedTuple):
    """The groups of one size. A group's front holds its inner nodes, and then those of its boundary.

    Attributes:
        sources: Shaped (most, groups, front): the boundary nodes of the level below that add up to each
            node of a front. Spare entries name one that is always zero.
        places: Shaped (groups below, their boundary): where each of those lies among the fronts.
        factor: Shaped (groups, 2 front, 2 inner): with K_ii = L L^T, the rows L^-1 and -K_bi K_ii^-1.
        transposed: The same with its last axes swapped. A CPU multiplies by this much faster.
    """

    sources: Any
    places: Any
    factor: Any
    transposed: Any


def _by_node(vectors: Array) -> Array:
    """From (groups, 2 nodes, samples), a row for each node. The barrier keeps look-ups in it plain."""
    return jax.lax.optimization_barrier(vectors.reshape(-1, 2 * vectors.shape[-1]))


def _rows(by_node: Array, nodes: Array) -> Array:
    """Both components of each group's `nodes`, as (groups, 2 nodes, samples)."""
    found = by_node.at[nodes.ravel()].get(mode="promise_in_bounds")
    return found.reshape(len(nodes), -1, by_node.shape[1] // 2)


def times(matrices: Array, vectors: Array) -> Array:
    """Each group's matrix times its vectors, in full precision (never TF32)."""
    return jnp.matmul(matrices, vectors, precision=jax.lax.Precision.HIGHEST)


def solve(levels: tuple[Level, ...], forces: Array) -> Array:
    """K^-1 f, for forces and displacements that are listed element by element.

    Args:
        levels: The factorised matrix, from the smallest groups to the whole mesh.
        forces: Shaped (elements, 2 nodes, samples). Those on a shared node are summed.

    Returns:
        The displacements of each element's nodes, in the same shape.
    """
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
    outside = jnp.zeros_like(forces)
    for (_, places, _, transposed), own in zip(levels[::-1], eliminated[::-1], strict=True):
        inside = times(transposed, jnp.concatenate([own, outside], axis=1))
        outside = _rows(_by_node(jnp.concatenate([inside, outside], axis=1)), places)
    return outside
