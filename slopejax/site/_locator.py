"""The edges of a mesh that lie next under and over any point, found in traced code.

This is location by slabs (Dobkin & Lipton 1976): between the x of two successive nodes no edges
cross, so two binary searches find the point. Each level tier of the mesh has its own slabs, which
keeps the tables in proportion to the nodes.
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
"""About so many rows of triangles make a tier. Fewer would list most triangles in several tiers."""


class Locator(eqx.Module):
    """A row of `lines` is an edge that is not vertical: the x and y of its left end, run and rise.

    Tier t has the slabs from `tiers[t]` up to `tiers[t + 1]`. Slab s begins at x = `lefts[s]`, and
    its edges, from the bottom up, are those of `stacks` from `starts[s]` up to `starts[s + 1]`.
    `box` is the lower left and the upper right corner of the mesh. The tables may be padded, so
    `tier_count` and the `steps` of the two searches are arrays.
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
        """The edges under and over points within the box's x; outside the mesh, the nearest two."""
        own, x, y = jax.lax.stop_gradient((jax.tree.map(jnp.asarray, self), x, y))
        (bottom, top) = own.box[:, 1]
        count = own.tier_count
        tier = jnp.clip(((y - bottom) / (top - bottom) * count).astype(jnp.int32), 0, count - 1)
        first = rows(own.tiers, tier)
        last = rows(own.tiers, tier + 1) - 1
        slab = _last(lambda k: rows(own.lefts, k) <= x, first, last, own.steps[0])
        first = rows(own.starts, slab)
        last = rows(own.starts, slab + 1) - 2

        def is_under(entry: Array) -> Array:
            return along(rows(own.lines, rows(own.stacks, entry)), x)[1] <= y

        entry = _last(is_under, first, last, own.steps[1])
        return rows(own.stacks, entry), rows(own.stacks, entry + 1)


def rows(table: Array, index: Array) -> Array:
    """`table[index]`, without the cost of allowing for an index out of bounds."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def along(lines: Array, x: Array) -> tuple[Array, Array]:
    """The share of each of `Locator.lines` that lies left of x, and its y there."""
    left, level, run, rise = library_of(lines, x).moveaxis(lines, -1, 0)
    share = (x - left) / run
    return share, level + share * rise


def _last(holds: Callable[[Array], Array], first: Array, last: Array, steps: Array) -> Array:
    """The last index up to `last` for which a test holds that fails ever after; at least `first`."""

    def halve(step: Array, found: Array) -> Array:
        further = jnp.minimum(found + (jnp.int32(1) << (steps - 1 - step)), last)
        return jnp.where(holds(further), further, found)

    return jax.lax.fori_loop(jnp.int32(0), steps, halve, first)


def sloping_edges(mesh: Mesh) -> tuple[Array, Array, Array]:
    """Of the edges that are not vertical: their numbers, nodes from left to right, and lines."""
    pairs = mesh.edges[0]
    runs = np.diff(mesh.nodes[pairs, 0])[:, 0]
    numbers = np.flatnonzero(runs)
    pairs = np.where(runs[:, None] > 0, pairs, pairs[:, ::-1])[numbers]
    left, right = mesh.nodes[pairs].swapaxes(0, 1)
    return numbers, pairs, np.hstack([left, right - left])


def stacked(spans: Array, lines: Array, x: Array) -> tuple[Array, Array]:
    """Each crossing of a rising x with a line that `spans` it: the two indices, from the bottom up."""
    first, stop = (np.searchsorted(x, ends) for ends in spans.T)
    line = np.repeat(np.arange(len(lines)), stop - first)
    place = first[line] + np.arange(len(line)) - np.searchsorted(line, line)
    order = np.lexsort((along(lines[line], x[place])[1], place))
    return place[order], line[order]


def build_locator(mesh: Mesh) -> tuple[Locator, Array]:
    """The locator, and the left and right nodes of each of its edges."""
    numbers, pairs, lines = sloping_edges(mesh)
    box = np.array([mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)])
    of_side = mesh.edges[1]
    low = mesh.corners[..., 1].min(axis=1)
    high = mesh.corners[..., 1].max(axis=1)
    count = 2 ** int(np.log2(max(np.ptp(box[:, 1]) / (high - low).mean() / _ROWS, 1)))
    bounds = np.linspace(low.min(), high.max(), count + 1)
    is_outer = np.bincount(of_side.ravel()) == 1
    lefts = []
    sizes = []
    stacks = []
    for bottom, top in pairwise(bounds):
        is_listed = is_outer.copy()
        is_listed[of_side[(low <= top) & (high >= bottom)]] = True
        own = np.flatnonzero(is_listed[numbers])
        spans = mesh.nodes[pairs[own], 0]
        marks = np.unique(spans)
        # The middle of a slab that is as narrow as rounding could fall outside it.
        is_wide = np.diff(marks) > 4 * np.spacing(np.abs(marks).max())
        slab, edge = stacked(spans, lines[own], ((marks[:-1] + marks[1:]) / 2)[is_wide])
        # Where the section pinches out, a slab has no edges, and the one before it serves.
        used, size = np.unique(slab, return_counts=True)
        lefts.append(marks[:-1][is_wide][used])
        sizes.append(size)
        stacks.append(own[edge])
    slabs = np.array([len(each) for each in lefts])
    edges = np.concatenate(sizes)
    locator = Locator(
        box=box,
        lines=lines,
        tiers=np.append(0, slabs.cumsum()).astype(np.int32),
        lefts=np.concatenate(lefts),
        starts=np.append(0, edges.cumsum()).astype(np.int32),
        stacks=np.concatenate(stacks).astype(np.int32),
        tier_count=np.array(count, np.int32),
        steps=np.array(
            [int(most).bit_length() for most in (slabs.max() - 1, edges.max() - 2)], np.int32
        ),
    )
    return locator, pairs.astype(np.int32)
