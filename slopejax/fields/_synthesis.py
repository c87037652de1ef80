"""The step from a sample's standard normals u to the normals in the cells of all its fields.

This step, the synthesis, is linear, and it is the only one whose arrays have the sizes of a site's
fields. `Detached` therefore takes it out of a model. It then makes one table of the cells' normals,
in NumPy on a CPU and in a small program on a GPU. The model's compiled programs only look up rows
of that table, so they serve sites with any fields.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, aligned_zeros, cast, in_precision, library_of, with_zeros
from slopejax.execution._compile import compiled
from slopejax.execution._hardware import hardware
from slopejax.fields._variables import FieldGroup

T = TypeVar("T")


class SampleTable(NamedTuple):
    """The cells' normals in a flat array, one sample after another, and where each sample starts.

    A search within one sample then reads contiguous memory.
    """

    normals: Array
    starts: Array

    @classmethod
    def of(cls, parts: Iterable[Array], used: int, rows: int, like: Array) -> "SampleTable":
        """Join some `parts`, which have a row for each sample and `used` columns in all.

        The flat array is padded with zeros to `rows` entries for each sample. `like` is any array
        with a row for each sample, and decides whether NumPy or JAX is used.
        """
        samples = len(like)
        starts = used * np.arange(samples, dtype=np.int32)
        if library_of(like) is jnp:
            return cls(with_zeros(jnp.hstack(list(parts)).ravel(), samples * rows), starts)
        normals = aligned_zeros((samples * rows,), np.float32)
        start = 0
        table = normals[: samples * used].reshape(samples, used)
        for part in parts:
            stop = start + part.shape[1]
            table[:, start:stop] = part
            start = stop
        return cls(normals, starts)


class Synthesis(eqx.Module):
    """The map from u to a table of normals, with a row for each scalar and each cell of each field.

    u holds the normals of each group in turn, and then the scalars. The table starts with the
    scalars, and then has the cells of each field.

    Attributes:
        groups: The groups of fields.
        scalars: The number of entries at the end of u that are copied into the table unchanged.
        rows: The size to which zeros pad the table, which similar sites share. If it is None, the
            synthesis stays inside the programs of its model.
        tile: The most samples that a CPU should give the model at once, so that its working memory
            stays small.
    """

    groups: tuple[FieldGroup, ...]
    scalars: int = eqx.field(static=True)
    rows: int | None = eqx.field(static=True, default=None)
    tile: int = eqx.field(static=True, default=256)

    @property
    def dimension(self) -> int:
        """The length of u."""
        return sum(group.dimension for group in self.groups) + self.scalars

    @property
    def rows_in_use(self) -> int:
        """The number of rows in the table before it is padded."""
        return sum(group.cell_count for group in self.groups) + self.scalars

    def _parts(self, u: Array) -> Iterator[Array]:
        """Yield the blocks of rows of the table: the scalars, and then the cells of each field."""
        yield u[len(u) - self.scalars :]
        start = 0
        for group in self.groups:
            stop = start + group.dimension
            yield from group.normals(u[start:stop]).values()
            start = stop

    def __call__(self, u: Array) -> Array:
        """Return the table without its padding, shaped (rows in use, *samples), in traced code."""
        return jnp.concatenate(list(self._parts(u)))

    def table(self, u: Array) -> Array:
        """Return the padded table for the columns of u. It works in NumPy and in traced code."""
        assert self.rows is not None
        if library_of(u) is jnp:
            return with_zeros(self(u), self.rows)
        # The system gives no memory to zeros that are never written, so the padding costs nothing.
        table = aligned_zeros((self.rows, *u.shape[1:]), u.dtype)
        start = 0
        for part in self._parts(u):
            stop = start + len(part)
            table[start:stop] = part
            start = stop
        return table

    def by_sample(self, u: Array) -> SampleTable:
        """Return the normals of `table`, arranged so that those of each sample lie together."""
        assert self.rows is not None
        return SampleTable.of((part.T for part in self._parts(u)), self.rows_in_use, self.rows, u.T)

    def pulled_back(self, gradients: Array) -> Array:
        """Turn derivatives with respect to the table into derivatives with respect to u.

        Both have a column for each sample.
        """
        by_group = []
        start = self.scalars
        for group in self.groups:
            stop = start + group.cell_count
            by_group.append(group.pulled_back(gradients[start:stop]))
            start = stop
        return library_of(gradients).concatenate([*by_group, gradients[: self.scalars]])


_table = partial(compiled, on_device=True, in_numpy=True)(Synthesis.table)
_by_sample = partial(compiled, on_device=True, in_numpy=True)(Synthesis.by_sample)
_pulled_back = partial(compiled, on_device=True, in_numpy=True)(Synthesis.pulled_back)


class SynthesisReader(eqx.Module):
    """The base class of a module that reads a table of the cells' normals.

    With a `synthesis`, the module takes u and makes the table. Without one, it takes the table in
    place of u.
    """

    synthesis: eqx.AbstractVar[Synthesis | None]


@dataclass(frozen=True, eq=False)
class Detached(Generic[T]):
    """A `model` that is ready for compiled code, and the `synthesis` that was taken out of it, if any."""

    synthesis: Synthesis | None
    model: T
    dtype: Any

    @classmethod
    def of(cls, model: T, dtype: Any) -> "Detached[T]":
        """Take the synthesis out of a model, and give the arrays of both the precision `dtype`.

        The model is any pytree with at most one synthesis. A synthesis that has no `rows` stays in
        it.
        """
        removed: list[Synthesis] = []

        def without_synthesis(node: Any) -> Any:
            if not isinstance(node, SynthesisReader) or not (
                node.synthesis and node.synthesis.rows
            ):
                return node
            removed.append(cast(node.synthesis, dtype))
            return replace(node, synthesis=None)

        bare_model = jax.tree.map(
            without_synthesis, model, is_leaf=lambda node: isinstance(node, SynthesisReader)
        )
        (synthesis,) = removed or [None]  # type: ignore[list-item]
        return cls(synthesis, in_precision(bare_model, dtype), dtype)

    def tile(self, samples: int) -> int:
        """Return the number of samples to give the model at once, if the plan's tile has `samples`."""
        if self.synthesis is None or hardware().platform != "cpu":
            return samples
        return min(samples, self.synthesis.tile)

    def inputs(self, u: Array) -> Array:
        """Return what the model takes in place of u. Both have a column for each sample."""
        u = np.ascontiguousarray(u, self.dtype)
        return u if self.synthesis is None else _table(self.synthesis, u)

    def by_sample(self, u: Array) -> SampleTable:
        """Return the `inputs` with the normals of each sample together. It needs a synthesis."""
        assert self.synthesis is not None
        return _by_sample(self.synthesis, np.ascontiguousarray(u, self.dtype))

    def pulled_back(self, gradients: Array) -> Array:
        """Turn derivatives with respect to the `inputs` into derivatives with respect to u."""
        gradients = np.ascontiguousarray(gradients)
        if self.synthesis is None:
            return gradients
        return np.asarray(_pulled_back(self.synthesis, gradients))

    def along(self, directions: Array) -> Array:
        """Return the change in the `inputs` for each column of `directions`, which are changes in u."""
        if self.synthesis is None:
            return self.inputs(directions)
        return np.asarray(self.inputs(directions)) - np.asarray(self.inputs(0 * directions[:, :1]))
