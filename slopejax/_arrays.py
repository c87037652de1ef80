"""Array conventions.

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
"""Bytes. XLA reads a NumPy array where it lies only if it starts at a multiple of this."""


def floats(value: Any) -> Array:
    """A float64 NumPy array; a traced value passes through."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value)
    return np.asarray(value, dtype=float)


def library_of(*arrays: Array) -> Any:
    """NumPy for NumPy input, so that set-up work compiles nothing; otherwise JAX."""
    return np if all(isinstance(a, np.ndarray | np.generic | float) for a in arrays) else jnp


def to_numpy(tree: T) -> T:
    return jax.tree.map(lambda a: np.asarray(a) if isinstance(a, jax.Array) else a, tree)


def in_precision(tree: T, dtype: Any) -> T:
    """Every array as a JAX array, the floating ones of `dtype`."""
    leaves, structure = jax.tree.flatten(tree)
    on_host = {}
    for k, leaf in enumerate(leaves):
        if not isinstance(leaf, jax.Array | np.ndarray | np.generic):
            continue
        floating = jnp.issubdtype(leaf.dtype, jnp.floating)
        # Outside a trace JAX would compile a cast for each shape, so NumPy makes it.
        if isinstance(leaf, jax.core.Tracer):
            leaves[k] = leaf.astype(dtype) if floating else leaf
        elif not isinstance(leaf, jax.Array) or (
            floating and (leaf.dtype != dtype or leaf.weak_type)
        ):
            own = dtype if floating else jax.dtypes.canonicalize_dtype(leaf.dtype)
            on_host[k] = np.asarray(leaf, own)
    # One transfer for all of them: a model has hundreds of small arrays.
    for k, sent in jax.device_put(on_host).items():
        leaves[k] = sent
    return jax.tree.unflatten(structure, leaves)


def cast(tree: T, dtype: Any) -> T:
    """Every array as a NumPy array, the floating ones of `dtype`."""

    def converted(leaf: Any) -> Any:
        is_floating = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind == "f"
        return np.asarray(leaf, dtype) if is_floating else leaf

    return jax.tree.map(converted, to_numpy(tree))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that a compiled program can read without copying them."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def contracted(matrix: Array, array: Array) -> Array:
    """The product of a matrix with the first axis of an array; in NumPy if both are NumPy arrays."""
    if library_of(matrix, array) is np:
        return np.tensordot(matrix, array, 1)
    return product(matrix, array)


def take(tree: T, index: Any) -> T:
    """Index the first axis of every leaf."""
    return jax.tree.map(lambda a: a[index], tree)


def join(trees: list[T]) -> T:
    """Concatenate pytrees of arrays along the first axis, on the host."""
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def rows_joined(*parts: Array) -> Array:
    """The rows of several tables in turn. They keep one sample only if all of them do."""
    samples = jnp.broadcast_shapes(*(part.shape[1:] for part in parts))
    return jnp.concatenate([jnp.broadcast_to(part, (len(part), *samples)) for part in parts])


def looked_up(table: Array, index: Array) -> Array:
    """Entries along the last axis of a table. One that has a single entry needs no look-up."""
    table = jnp.asarray(table)
    if table.shape[-1] == 1:
        only = table.reshape(*table.shape[:-1], *[1] * jnp.ndim(index))
        return jnp.broadcast_to(only, (*table.shape[:-1], *jnp.shape(index)))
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
    """Host data (names, warnings) that rides on a model without causing a recompilation.

    All instances compare equal, so never read one in traced code or return one from `jit`.
    """

    value: T

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HostData)

    def __hash__(self) -> int:
        return 0


class Model(eqx.Module):
    """A module whose methods stay plain bound methods, which `jax.jit(model.value)` can hash."""

    __getattribute__ = object.__getattribute__


def map_samples(function: Callable[..., T], *trees: Any) -> T:
    """`vmap` over the last axis of every leaf; a leaf whose last axis has length 1 is shared."""
    size = max(leaf.shape[-1] for leaf in jax.tree.leaves(trees))
    axes = jax.tree.map(lambda a: -1 if a.shape[-1] == size else None, trees)
    trees = jax.tree.map(lambda a: a if a.shape[-1] == size else a[..., 0], trees)
    return jax.vmap(function, in_axes=axes, out_axes=-1)(*trees)
