"""Helpers for arrays, and for the nested containers of arrays that JAX calls pytrees.

Models hold float64 NumPy arrays, so they carry no device and no precision of their own: a call
casts them. In a batch, samples lie on the last axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax_kernels.kronecker import product

if TYPE_CHECKING:
    Array = Any
else:
    Array = jax.Array | np.ndarray

T = TypeVar("T")

_ALIGNMENT = 64
"""XLA reads a NumPy array without copying it only if it starts at a multiple of this many bytes."""


def floats(value: Any) -> Array:
    """Return the value as a float64 NumPy array, or as a JAX array if it is being traced."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    return np.asarray(value, dtype=float)


def library_of(*arrays: Array) -> Any:
    """Return NumPy if every input is a NumPy array or a float, and otherwise `jax.numpy`.

    A formula that uses the returned library compiles nothing during set-up, and can still be
    traced.
    """
    return np if all(isinstance(a, np.ndarray | np.generic | float) for a in arrays) else jnp


def to_numpy(tree: T) -> T:
    """Return the tree with every JAX array converted to a NumPy array."""
    return jax.tree.map(
        lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf, tree
    )


def in_precision(tree: T, dtype: Any) -> T:
    """Return the tree with every array as a JAX array, and the floating-point ones of `dtype`."""
    leaves, structure = jax.tree.flatten(tree)
    on_host = {}
    for k, leaf in enumerate(leaves):
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic):
            continue
        is_floating = jnp.issubdtype(leaf.dtype, jnp.floating)
        # Outside a trace JAX would compile a cast for each shape, so NumPy makes it.
        if isinstance(leaf, jax.core.Tracer):
            leaves[k] = leaf.astype(dtype) if is_floating else leaf
        elif not isinstance(leaf, jax.Array) or (
            is_floating and (leaf.dtype != dtype or leaf.weak_type)
        ):
            leaf_dtype = dtype if is_floating else jax.dtypes.canonicalize_dtype(leaf.dtype)
            on_host[k] = np.asarray(leaf, leaf_dtype)
    # A model has hundreds of small arrays, so they are all sent in one transfer.
    for k, on_device in jax.device_put(on_host).items():
        leaves[k] = on_device
    return jax.tree.unflatten(structure, leaves)


def cast(tree: T, dtype: Any) -> T:
    """Return the tree with every array as a NumPy array, and the floating-point ones of `dtype`."""

    def converted(leaf: Any) -> Any:
        is_floating = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind == "f"
        return np.asarray(leaf, dtype) if is_floating else leaf

    return jax.tree.map(converted, to_numpy(tree))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an array of zeros that a compiled program can read without copying it."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def contracted(matrix: Array, array: Array) -> Array:
    """Multiply a matrix with the first axis of an array, in NumPy if both are NumPy arrays."""
    if library_of(matrix, array) is np:
        return np.tensordot(matrix, array, 1)
    return product(matrix, array)


def settled(values: Array) -> Array:
    """Make traced code work some arrays out once, and not again wherever they are used."""
    is_traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))
    return jax.lax.optimization_barrier(values) if is_traced else values


def take(tree: T, index: Any) -> T:
    """Index the first axis of every leaf."""
    return jax.tree.map(lambda a: a[index], tree)


def join(trees: list[T]) -> T:
    """Concatenate pytrees of arrays along the first axis, on the host."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def rows_joined(*tables: Array) -> Array:
    """Concatenate the rows of several tables whose last axis holds the samples.

    A table with one sample is broadcast against the others, so the result has one sample only if
    every table has.
    """
    sample_shape = jnp.broadcast_shapes(*(table.shape[1:] for table in tables))
    return jnp.concatenate(
        [jnp.broadcast_to(table, (len(table), *sample_shape)) for table in tables]
    )


def looked_up(table: Array, index: Array) -> Array:
    """Return the entries at `index` along the last axis of a table.

    The indices must be in bounds. A table with a single entry is broadcast, which needs no look-up.
    """
    table = jnp.asarray(table)
    if table.shape[-1] == 1:
        entry = table.reshape(*table.shape[:-1], *[1] * jnp.ndim(index))
        return jnp.broadcast_to(entry, (*table.shape[:-1], *jnp.shape(index)))
    return table.at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def trailing(array: Array, axes: int) -> Array:
    """Append `axes` axes of length one, to broadcast against samples."""
    return jnp.asarray(array)[(..., *(None,) * axes)]


def pad_to(array: Array, size: int, axis: int = 0) -> Array:
    """Repeat the last entry along `axis` up to `size` entries."""
    return np.take(array, np.minimum(np.arange(size), array.shape[axis] - 1), axis=axis)


def with_zeros(array: Array, size: int, axis: int = 0) -> Array:
    """Append zeros along `axis` up to `size` entries."""
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, size - array.shape[axis]
    return library_of(array).pad(array, widths)


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class HostData(Generic[T]):
    """A wrapper that lets a model carry names or warnings without causing a recompilation.

    All instances compare equal, so never read one in traced code or return one from `jit`.
    """

    value: T

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HostData)

    def __hash__(self) -> int:
        return 0


class Model(eqx.Module):
    """An Equinox module with plain bound methods, so that `jax.jit(model.value)` can hash them."""

    __getattribute__ = object.__getattribute__


def map_samples(function: Callable[..., T], *trees: Any) -> T:
    """Apply `vmap` over the last axis of every leaf.

    A leaf whose last axis has length 1 is shared by all the samples.
    """
    size = max(leaf.shape[-1] for leaf in jax.tree.leaves(trees))
    axes = jax.tree.map(lambda a: -1 if a.shape[-1] == size else None, trees)
    trees = jax.tree.map(lambda a: a if a.shape[-1] == size else a[..., 0], trees)
    return jax.vmap(function, in_axes=axes, out_axes=-1)(*trees)
