"""The inner loops of sampling, which evaluate every slip surface in a tile of realisations.

A tile is a batch of realisations, which lie on the last axis of each array. A surface's margin is
negative in the realisations in which it fails.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from slopejax_kernels.kronecker import product

UNROLL = 64
"""The most slices that are written out as one fused loop. That runs faster than a scan, but each
slice adds to the time to compile."""
_BLOCKS = 16
"""The number of blocks of rows that one pass of `least_row` compares. More blocks make fewer
passes, but longer code."""
GROUP = 8
"""The number of slices in one step of a loop. More run no faster, and take longer to compile."""


def row(table: Array, index: Array) -> Array:
    """Return one row of a (rows, samples) table.

    It is read as a slice, which fuses into the code that uses it. A gather would not.
    """
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _in_blocks(compare: Callable[[Array, Array], Array], table: Array) -> Array:
    """Reduce a table to one row, by applying `compare` to blocks of rows element by element.

    A CPU vectorises those comparisons, but does not vectorise an ordinary reduction.
    """
    while len(table) > 1:
        size = -(-len(table) // _BLOCKS)
        starts = [min(start, len(table) - size) for start in range(0, len(table), size)]
        table = lax.optimization_barrier(
            reduce(compare, (table[offset : offset + size] for offset in starts))
        )
    return table[0]


def least_row(table: Array) -> Array:
    """Return the minimum of each column of a (rows, samples) table, or NaN if it holds a NaN."""
    return _in_blocks(lax.min, table)


def greatest_row(table: Array) -> Array:
    """Return the maximum of each column of a (rows, samples) table, or NaN if it holds a NaN."""
    return _in_blocks(lax.max, table)


def over_slices(terms: Array) -> Array:
    """Sum one surface's `terms`, which are shaped (slices,) or, for a tile, (slices, samples).

    A CPU vectorises a tile's sum as a matrix product, but not as a reduction fused with its terms.
    """
    if terms.ndim == 1 or 1 in terms.shape:
        return terms.sum(axis=0)
    return product(jnp.ones(len(terms), terms.dtype), terms)


@jax.custom_jvp
def at_least(value: Array, floor: Array) -> Array:
    """Return max(value, floor) for a floor above zero. A floor of -0.0 leaves every value alone.

    Comparing the bits as integers is one instruction, where XLA's maximum takes four.
    """
    dtype = jnp.result_type(value, floor)
    bits = jnp.dtype(f"int{8 * dtype.itemsize}")
    value_bits = jnp.asarray(value, dtype).view(bits)
    floor_bits = jnp.asarray(floor, dtype).view(bits)
    return jnp.maximum(value_bits, floor_bits).view(dtype)


@at_least.defjvp
def _at_least_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    larger = at_least(*primals)
    return larger, jnp.where(larger == primals[0], *tangents)


def _written_out(terms: Callable[[Any], Any], group: Any) -> Any:
    """Sum `terms` over the first axis of the pytree `group`, written out without a loop."""
    leaves, structure = jax.tree.flatten(group)
    leaves_by_slice = zip(*map(jnp.unstack, leaves), strict=True)
    slice_terms = [
        terms(jax.tree.unflatten(structure, slice_leaves)) for slice_leaves in leaves_by_slice
    ]
    return jax.tree.map(lambda first, *rest: reduce(lax.add, rest, first), *slice_terms)


def unrolled_sum(terms: Callable[[Any], Any], slices: Any, most: int = UNROLL) -> Any:
    """Sum `terms` over the first axis of the pytree `slices`.

    Up to `most` slices are written out as one fused loop. More are summed by a scan over groups of
    `GROUP` slices.
    """
    traced_once = jax.jit(terms)
    written_out = partial(_written_out, traced_once)
    count = len(jax.tree.leaves(slices)[0])
    if count <= most:
        return written_out(slices)
    left_over = count % GROUP
    groups = jax.tree.map(
        lambda a: a[left_over:].reshape(count // GROUP, GROUP, *a.shape[1:]), slices
    )
    if left_over:
        start = written_out(jax.tree.map(lambda a: a[:left_over], slices))
    else:
        term_shapes = jax.eval_shape(traced_once, jax.tree.map(lambda a: a[0], slices))
        start = jax.tree.map(jnp.zeros_like, term_shapes)

    def add(total: Any, group: Any) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, written_out(group)), None

    return lax.scan(add, start, groups)[0]


def sum_over_groups(terms: Callable[[Any], Any], groups: Any, span: Array, total: Any) -> Any:
    """Add the `terms` of every slice to `total`, for the groups from `span[0]` up to `span[1]`.

    The first two axes of the pytree `groups` run over the groups, and over the `GROUP` slices of
    each. The groups are read in place, because XLA hands a loop body of many small steps to other
    threads, which is slow.
    """
    traced_once = jax.jit(terms)

    def add(number: Array, total: Any) -> Any:
        group = jax.tree.map(lambda a: row(a, number), groups)
        return jax.tree.map(jnp.add, total, _written_out(traced_once, group))

    return lax.fori_loop(span[0], span[1], add, total)


def _packed(tree: Any) -> tuple[dict[str, Array], Callable[[dict[str, Array]], Any]]:
    """Pack a pytree into one matrix for each dtype, and return a function that unpacks one row too.

    A step of the scan then cuts two rows rather than one for each leaf, which halves its time.
    """
    leaves, structure = jax.tree.flatten(tree)
    columns: dict[str, list[Array]] = {}
    places = []
    for leaf in leaves:
        blocks = columns.setdefault(leaf.dtype.name, [])
        first_column = sum(block.shape[1] for block in blocks)
        places.append((leaf.dtype.name, first_column, leaf.shape[1:]))
        blocks.append(leaf.reshape(len(leaf), math.prod(leaf.shape[1:])))

    def unpack(rows: dict[str, Array]) -> Any:
        return jax.tree.unflatten(
            structure,
            [
                rows[dtype][start : start + math.prod(shape)].reshape(shape)
                for dtype, start, shape in places
            ],
        )

    return {dtype: jnp.concatenate(blocks, axis=1) for dtype, blocks in columns.items()}, unpack


def least_margin(margin: Callable[[Any], Array], surfaces: Any, samples: int, block: int) -> Array:
    """Return the least `margin(surface)` over all the surfaces, for each sample.

    `surfaces` is a pytree whose first axis runs over the surfaces. Each step of the loop evaluates
    `block` of them. A NaN margin makes the sample's least margin NaN.
    """
    count = len(jax.tree.leaves(surfaces)[0])
    dtype = _dtype_of(margin, surfaces)
    surfaces, unpack = _packed(surfaces)
    if block > 1:
        # The last surface is repeated to fill the last block.
        numbers = jnp.minimum(jnp.arange(count + -count % block, dtype=jnp.int32), count - 1)
        surfaces = jax.tree.map(lambda a: a[numbers.reshape(-1, block)], surfaces)

    def step(least: Array, surface: Any) -> tuple[Array, None]:
        if block > 1:
            margins = jax.vmap(lambda packed: margin(unpack(packed)))(surface)
            return jnp.minimum(least, margins.min(axis=0)), None
        return jnp.minimum(least, margin(unpack(surface))), None

    return lax.scan(step, jnp.full(samples, jnp.inf, dtype), surfaces)[0]


def _dtype_of(margin: Callable[[Any], Array], surfaces: Any) -> Any:
    """Return the dtype of a surface's margin, without computing one."""
    return jax.eval_shape(
        lambda stacked: margin(jax.tree.map(lambda a: a[0], stacked)), surfaces
    ).dtype


def least_margin_among(
    margin: Callable[[Any], Array], surfaces: Any, chosen: Array, samples: int, block: int
) -> tuple[Array, Array, Array]:
    """Return `least_margin` over only the surfaces for which the mask `chosen` is true.

    The time is in proportion to the number of chosen surfaces.

    Returns:
        Each sample's least margin, the number of the surface that has it, and a mask of the chosen
        surfaces that have a negative margin in some sample.
    """
    dtype = _dtype_of(margin, surfaces)
    surfaces, unpack = _packed(surfaces)
    count = chosen.sum(dtype=jnp.int32)
    order = jnp.nonzero(chosen, size=len(chosen), fill_value=0)[0].astype(jnp.int32)

    def margin_of(number: Array) -> Array:
        return margin(unpack(jax.tree.map(lambda a: row(a, number), surfaces)))

    def step(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        least, critical, fails = state
        if block > 1:
            positions = index * block + jnp.arange(block, dtype=jnp.int32)
            numbers = order[jnp.minimum(positions, count - 1)]
            margins = jax.vmap(margin_of)(numbers)
            value = margins.min(axis=0)
            number = numbers[margins.argmin(axis=0)]
            fails = fails.at[numbers].set((margins < 0).any(axis=1))
        else:
            number = row(order, index)
            value = lax.optimization_barrier(margin_of(number))
            fails = lax.dynamic_update_index_in_dim(fails, (value < 0).any(), number, 0)
        return jnp.minimum(least, value), jnp.where(value < least, number, critical), fails

    start = jnp.full(samples, jnp.inf, dtype), jnp.zeros(samples, jnp.int32), jnp.zeros_like(chosen)
    return lax.fori_loop(jnp.int32(0), (count + block - 1) // block, step, start)


def all_margins(margin: Callable[[Any], Array], surfaces: Any, block: int) -> Array:
    """Return `margin(surface)` for every surface, shaped (surfaces, samples)."""
    surfaces, unpack = _packed(surfaces)
    return lax.map(
        lambda packed: margin(unpack(packed)), surfaces, batch_size=block if block > 1 else None
    )
