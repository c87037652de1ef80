"""Find, in traced code, the edges of a mesh that lie just below and just above any point.

This is point location by slabs (Dobkin & Lipton 1976). A slab is the vertical strip between the x
of two successive nodes. No edges cross within it, so two binary searches find the point. The mesh
is first cut into horizontal tiers, each with its own slabs, which keeps the size of the tables in
proportion to the number of nodes.
"""

from collections.abc import Callable
from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, library_of
from slopejax.site._mesh import Mesh

_ROWS = 4
"""A tier is about this many rows of triangles high. Thinner tiers would list most triangles in
several of them."""


class Locator(eqx.Module):
    """The tables in which a point's tier, slab and neighbouring edges are looked up.

    The tables may be padded, so `tier_count` and `steps` are held as arrays.

    Attributes:
        box: The lower left and the upper right corner of the mesh.
        lines: A row for each edge that is not vertical: the x and y of its left end, its run and
            its rise.
        tiers: Tier t has the slabs from `tiers[t]` up to `tiers[t + 1]`.
        lefts: The x at which each slab begins.
        starts: Slab s has the entries of `stacks` from `starts[s]` up to `starts[s + 1]`.
        stacks: The edges of each slab in turn, from the bottom up.
        tier_count: The number of tiers.
        steps: The number of steps in the search for a slab, and in the search for an edge.
    """

    box: Float[Array, "2 2"]
    lines: Float[Array, "edges 4"]
    tiers: Int[Array, " tiers"]
    lefts: Float[Array, " slabs"]
    starts: Int[Array, " starts"]
    stacks: Int[Array, " entries"]
    tier_count: Int[Array, ""]
    steps: Int[Array, "2"]

    def around(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the edges just below and just above each point; outside the mesh, the nearest two.

        Each x must lie within the `box`.
        """
        tables, x, y = jax.lax.stop_gradient((jax.tree.map(jnp.asarray, self), x, y))
        (bottom, top) = tables.box[:, 1]
        count = tables.tier_count
        tier = jnp.clip(((y - bottom) / (top - bottom) * count).astype(jnp.int32), 0, count - 1)
        first = rows(tables.tiers, tier)
        last = rows(tables.tiers, tier + 1) - 1
        slab = _last_passing(lambda k: rows(tables.lefts, k) <= x, first, last, tables.steps[0])
        first = rows(tables.starts, slab)
        last = rows(tables.starts, slab + 1) - 2

        def is_under(entry: Array) -> Array:
            return along(rows(tables.lines, rows(tables.stacks, entry)), x)[1] <= y

        entry = _last_passing(is_under, first, last, tables.steps[1])
        return rows(tables.stacks, entry), rows(tables.stacks, entry + 1)


def rows(table: Array, index: Array) -> Array:
    """Return `table[index]`, without the cost of allowing for an index that is out of bounds."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def along(lines: Array, x: Array) -> tuple[Array, Array]:
    """For rows of `Locator.lines`, return the share of each edge that lies left of x, and its y at x."""
    left, level, run, rise = library_of(lines, x).moveaxis(lines, -1, 0)
    share = (x - left) / run
    return share, level + share * rise


def _last_passing(
    passes: Callable[[Array], Array], first: Array, last: Array, steps: Array
) -> Array:
    """Find by bisection the last index from `first` to `last` that passes a test, or else `first`.

    Once the test fails, it must fail for every later index.
    """

    def halve(step: Array, index: Array) -> Array:
        further = jnp.minimum(index + (jnp.int32(1) << (steps - 1 - step)), last)
        return jnp.where(passes(further), further, index)

    return jax.lax.fori_loop(jnp.int32(0), steps, halve, first)


def sloping_edges(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Return the edges that are not vertical: their numbers, left and right nodes, and `Locator.lines`."""
    pairs = mesh.edges[0]
    runs = np.diff(mesh.nodes[pairs, 0])[:, 0]
    numbers = np.flatnonzero(runs)
    pairs = np.where(runs[:, None] > 0, pairs, pairs[:, ::-1])[numbers]
    left, right = mesh.nodes[pairs].swapaxes(0, 1)
    return numbers, pairs, np.hstack([left, right - left])


def stacked(spans: Array, lines: Array, x: Array) -> tuple[Array, Array]:
    """Find where verticals at the ascending `x` cross the lines, whose ranges of x are `spans`.

    Return the index of the vertical and of the line at each crossing. They are sorted by vertical,
    and then from the bottom up.
    """
    first, stop = (np.searchsorted(x, ends) for ends in spans.T)
    line = np.repeat(np.arange(len(lines)), stop - first)
    vertical = first[line] + np.arange(len(line)) - np.searchsorted(line, line)
    order = np.lexsort((along(lines[line], x[vertical])[1], vertical))
    return vertical[order], line[order]


def build_locator(mesh: Mesh) -> tuple[Locator, Array]:
    """Return the locator of a mesh, and the left and right nodes of each of its edges."""
    numbers, pairs, lines = sloping_edges(mesh)
    box = np.array([mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)])
    edge_of_side = mesh.edges[1]
    low = mesh.corners[..., 1].min(axis=1)
    high = mesh.corners[..., 1].max(axis=1)
    tier_count = 2 ** int(np.log2(max(np.ptp(box[:, 1]) / (high - low).mean() / _ROWS, 1)))
    bounds = np.linspace(low.min(), high.max(), tier_count + 1)
    is_outer = np.bincount(edge_of_side.ravel()) == 1
    lefts = []
    sizes = []
    stacks = []
    for bottom, top in pairwise(bounds):
        is_listed = is_outer.copy()
        is_listed[edge_of_side[(low <= top) & (high >= bottom)]] = True
        tier_edges = np.flatnonzero(is_listed[numbers])
        spans = mesh.nodes[pairs[tier_edges], 0]
        marks = np.unique(spans)
        # The middle of a slab that is as narrow as rounding could fall outside it.
        is_wide = np.diff(marks) > 4 * np.spacing(np.abs(marks).max())
        slab, edge = stacked(spans, lines[tier_edges], ((marks[:-1] + marks[1:]) / 2)[is_wide])
        # Where the section pinches out, a slab has no edges, and the one before it serves.
        occupied, size = np.unique(slab, return_counts=True)
        lefts.append(marks[:-1][is_wide][occupied])
        sizes.append(size)
        stacks.append(tier_edges[edge])
    slab_counts = np.array([len(tier_lefts) for tier_lefts in lefts])
    edge_counts = np.concatenate(sizes)
    locator = Locator(
        box=box,
        lines=lines,
        tiers=np.append(0, slab_counts.cumsum()).astype(np.int32),
        lefts=np.concatenate(lefts),
        starts=np.append(0, edge_counts.cumsum()).astype(np.int32),
        stacks=np.concatenate(stacks).astype(np.int32),
        tier_count=np.array(tier_count, np.int32),
        steps=np.array(
            [int(most).bit_length() for most in (slab_counts.max() - 1, edge_counts.max() - 2)],
            np.int32,
        ),
    )
    return locator, pairs.astype(np.int32)
