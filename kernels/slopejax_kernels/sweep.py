"""The hot loop: every surface against a tile of realisations, realisations last."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from slopejax_kernels.kronecker import product

UNROLL = 64
"""The most slices written out as one fused loop. It runs faster than a scan, but each slice adds to the
time to compile."""
_BLOCKS = 16
"""Blocks of rows compared in one pass of `least_row`: more make fewer passes, but longer code."""
GROUP = 8
"""Slices to a step of a loop. More run no faster, and take longer to compile."""


def row(table: Array, index: Array) -> Array:
    """One row of a (rows, samples) table. A slice, unlike a gather, fuses into its consumer."""
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)


def _in_blocks(compare: Callable[[Array, Array], Array], table: Array) -> Array:
    """Blocks of rows are compared element by element, which a CPU vectorises; a reduction it does not."""
    while len(table) > 1:
        size = -(-len(table) // _BLOCKS)
        starts = [min(start, len(table) - size) for start in range(0, len(table), size)]
        table = lax.optimization_barrier(reduce(compare, (table[at : at + size] for at in starts)))
    return table[0]


def least_row(table: Array) -> Array:
    """The least of each column of a (rows, samples) table, and NaN if it holds one."""
    return _in_blocks(lax.min, table)


def greatest_row(table: Array) -> Array:
    """The greatest of each column of a (rows, samples) table, and NaN if it holds one."""
    return _in_blocks(lax.max, table)


def over_slices(terms: Array) -> Array:
    """The sum of one surface's `terms`, shaped (slices,) or, for a tile, (slices, samples).

    A CPU vectorises a tile's sum as a matrix product, but not as a reduction fused with its terms.
    """
    if terms.ndim == 1 or 1 in terms.shape:
        return terms.sum(axis=0)
    return product(jnp.ones(len(terms), terms.dtype), terms)


@jax.custom_jvp
def at_least(value: Array, floor: Array) -> Array:
    """max(value, floor) for a floor above zero; a floor of -0.0 leaves every value alone.

    Comparing the bits as integers is one instruction, where XLA's maximum takes four.
    """
    dtype = jnp.result_type(value, floor)
    bits = jnp.dtype(f"int{8 * dtype.itemsize}")
    return jnp.maximum(*(jnp.asarray(a, dtype).view(bits) for a in (value, floor))).view(dtype)


@at_least.defjvp
def _at_least_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    larger = at_least(*primals)
    return larger, jnp.where(larger == primals[0], *tangents)


def _written_out(terms: Callable[[Any], Any], group: Any) -> Any:
    leaves, structure = jax.tree.flatten(group)
    each = zip(*map(jnp.unstack, leaves), strict=True)
    parts = [terms(jax.tree.unflatten(structure, one)) for one in each]
    return jax.tree.map(lambda first, *rest: reduce(lax.add, rest, first), *parts)


def unrolled_sum(terms: Callable[[Any], Any], slices: Any, most: int = UNROLL) -> Any:
    """Sum `terms` over the first axis of the pytree `slices`: in one fused loop, up to `most` of them."""
    traced_once = jax.jit(terms)
    written_out = partial(_written_out, traced_once)
    count = len(jax.tree.leaves(slices)[0])
    if count <= most:
        return written_out(slices)
    spare = count % GROUP
    groups = jax.tree.map(lambda a: a[spare:].reshape(count // GROUP, GROUP, *a.shape[1:]), slices)
    if spare:
        start = written_out(jax.tree.map(lambda a: a[:spare], slices))
    else:
        one = jax.eval_shape(traced_once, jax.tree.map(lambda a: a[0], slices))
        start = jax.tree.map(jnp.zeros_like, one)

    def add(total: Any, group: Any) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, written_out(group)), None

    return lax.scan(add, start, groups)[0]


def sum_over_groups(terms: Callable[[Any], Any], groups: Any, span: Array, total: Any) -> Any:
    """Add `terms` of every slice to a `total`, for the groups from `span`[0] up to `span`[1].

    The first two axes of the pytree `groups` run over groups, and over the `GROUP` slices of each. They
    are read where they lie: XLA hands a loop body of many small steps to other threads, which is slow.
    """
    traced_once = jax.jit(terms)

    def add(number: Array, total: Any) -> Any:
        group = jax.tree.map(lambda a: row(a, number), groups)
        return jax.tree.map(jnp.add, total, _written_out(traced_once, group))

    return lax.fori_loop(span[0], span[1], add, total)


def _packed(tree: Any) -> tuple[dict[str, Array], Callable[[dict[str, Array]], Any]]:
    """A pytree as one matrix for each dtype, and the function that rebuilds one row of it.

    A step of the scan then cuts two rows rather than one for each leaf, which halves its time.
    """
    leaves, structure = jax.tree.flatten(tree)
    columns: dict[str, list[Array]] = {}
    places = []
    for leaf in leaves:
        parts = columns.setdefault(leaf.dtype.name, [])
        places.append((leaf.dtype.name, sum(part.shape[1] for part in parts), leaf.shape[1:]))
        parts.append(leaf.reshape(len(leaf), math.prod(leaf.shape[1:])))

    def unpack(rows: dict[str, Array]) -> Any:
        return jax.tree.unflatten(
            structure,
            [rows[kind][at : at + math.prod(shape)].reshape(shape) for kind, at, shape in places],
        )

    return {kind: jnp.concatenate(parts, axis=1) for kind, parts in columns.items()}, unpack


def least_margin(margin: Callable[[Any], Array], surfaces: Any, samples: int, block: int) -> Array:
    """The least `margin(surface)` in each sample.

    `surfaces` is a pytree whose first axis runs over surfaces, `block` of them to a step. A NaN
    margin makes the sample's least margin NaN.
    """
    count = len(jax.tree.leaves(surfaces)[0])
    dtype = _dtype_of(margin, surfaces)
    surfaces, unpack = _packed(surfaces)
    if block > 1:
        numbers = jnp.minimum(jnp.arange(count + -count % block, dtype=jnp.int32), count - 1)
        surfaces = jax.tree.map(lambda a: a[numbers.reshape(-1, block)], surfaces)

    def step(least: Array, surface: Any) -> tuple[Array, None]:
        if block > 1:
            return jnp.minimum(
                least, jax.vmap(lambda one: margin(unpack(one)))(surface).min(axis=0)
            ), None
        return jnp.minimum(least, margin(unpack(surface))), None

    return lax.scan(step, jnp.full(samples, jnp.inf, dtype), surfaces)[0]


def _dtype_of(margin: Callable[[Any], Array], surfaces: Any) -> Any:
    return jax.eval_shape(
        lambda all_of: margin(jax.tree.map(lambda a: a[0], all_of)), surfaces
    ).dtype


def least_margin_among(
    margin: Callable[[Any], Array], surfaces: Any, chosen: Array, samples: int, block: int
) -> tuple[Array, Array, Array]:
    """`least_margin` over the surfaces that are `chosen`, in a time that is in proportion to their number.

    It also returns the surface that has each sample's least margin, and which of the chosen surfaces
    have a negative margin in some sample.
    """
    dtype = _dtype_of(margin, surfaces)
    (surfaces, unpack) = _packed(surfaces)
    count = chosen.sum(dtype=jnp.int32)
    order = jnp.nonzero(chosen, size=len(chosen), fill_value=0)[0].astype(jnp.int32)

    def of_surface(number: Array) -> Array:
        return margin(unpack(jax.tree.map(lambda a: row(a, number), surfaces)))

    def step(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        least, where, fails = state
        if block > 1:
            numbers = order[
                jnp.minimum(index * block + jnp.arange(block, dtype=jnp.int32), count - 1)
            ]
            margins = jax.vmap(of_surface)(numbers)
            value = margins.min(axis=0)
            number = numbers[margins.argmin(axis=0)]
            fails = fails.at[numbers].set((margins < 0).any(axis=1))
        else:
            value = lax.optimization_barrier(of_surface(number := row(order, index)))
            fails = lax.dynamic_update_index_in_dim(fails, (value < 0).any(), number, 0)
        return jnp.minimum(least, value), jnp.where(value < least, number, where), fails

    start = jnp.full(samples, jnp.inf, dtype), jnp.zeros(samples, jnp.int32), jnp.zeros_like(chosen)
    return lax.fori_loop(jnp.int32(0), (count + block - 1) // block, step, start)


def all_margins(margin: Callable[[Any], Array], surfaces: Any, block: int) -> Array:
    """`margin(surface)` for every surface, shaped (surfaces, samples)."""
    surfaces, unpack = _packed(surfaces)
    return lax.map(
        lambda one: margin(unpack(one)), surfaces, batch_size=block if block > 1 else None
    )
