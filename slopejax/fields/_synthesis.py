"""The step from a sample's standard normals u to the normals in the cells of all its fields.

This step is linear, and it is the only one whose arrays have the sizes of a site's fields. So it can be
taken out of a model. NumPy then makes one table of the cells' normals, and the model's compiled programs,
which only look rows up in that table, serve sites with any fields.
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
    """The cells' normals of one sample after another, in a flat array; and where each sample starts.

    A search in each sample then reads memory that lies together.
    """

    normals: Array
    starts: Array

    @classmethod
    def of(cls, parts: Iterable[Array], used: int, rows: int, like: Array) -> "SampleTable":
        """The `parts` have a row for each sample, and `used` columns together. There is room for `rows`."""
        samples = len(like)
        starts = used * np.arange(samples, dtype=np.int32)
        if library_of(like) is jnp:
            return cls(with_zeros(jnp.hstack(list(parts)).ravel(), samples * rows), starts)
        normals = aligned_zeros((samples * rows,), np.float32)
        start = 0
        table = normals[: samples * used].reshape(samples, used)
        for part in parts:
            table[:, start : (start := start + part.shape[1])] = part
        return cls(normals, starts)


class Synthesis(eqx.Module):
    """u holds the normals of each of the `groups` in turn, and then some `scalars`.

    The table starts with those scalars, and then has the cells of each field. Zeros fill it up to `rows`,
    which similar sites share; with no `rows`, the step stays inside the programs of its model. A CPU
    should give that model at most `tile` samples at once, so that its working memory stays small.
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
        return sum(group.cell_count for group in self.groups) + self.scalars

    def _parts(self, u: Array) -> Iterator[Array]:
        yield u[len(u) - self.scalars :]
        start = 0
        for group in self.groups:
            yield from group.normals(u[start : (start := start + group.dimension)]).values()

    def __call__(self, u: Array) -> Array:
        """Traced: the rows in use, shaped (rows, *samples)."""
        return jnp.concatenate(list(self._parts(u)))

    def table(self, u: Array) -> Array:
        """All the `rows`, for the columns of u. It works in NumPy as well as in traced code."""
        assert self.rows is not None
        if library_of(u) is jnp:
            return with_zeros(self(u), self.rows)
        # The system gives no memory to zeros that are never written, so the padding costs nothing.
        table = aligned_zeros((self.rows, *u.shape[1:]), u.dtype)
        start = 0
        for part in self._parts(u):
            table[start : (start := start + len(part))] = part
        return table

    def by_sample(self, u: Array) -> SampleTable:
        """The same normals, with those of each sample together."""
        assert self.rows is not None
        return SampleTable.of((part.T for part in self._parts(u)), self.rows_in_use, self.rows, u.T)

    def pulled_back(self, gradients: Array) -> Array:
        """Derivatives by u, from those by the table. Both have a column for each sample."""
        parts = []
        start = self.scalars
        for group in self.groups:
            parts.append(group.pulled_back(gradients[start : (start := start + group.cell_count)]))
        return library_of(gradients).concatenate([*parts, gradients[: self.scalars]])


_table = partial(compiled, on_device=True, in_numpy=True)(Synthesis.table)
_by_sample = partial(compiled, on_device=True, in_numpy=True)(Synthesis.by_sample)
_pulled_back = partial(compiled, on_device=True, in_numpy=True)(Synthesis.pulled_back)


class Synthesising(eqx.Module):
    """Something that reads a table of the cells' normals. Without its `synthesis`, it takes that for u."""

    synthesis: eqx.AbstractVar[Synthesis | None]


@dataclass(frozen=True, eq=False)
class Detached(Generic[T]):
    """A `model` that is ready for compiled code, and the `synthesis` that was taken out of it, if any."""

    synthesis: Synthesis | None
    model: T
    dtype: Any

    @classmethod
    def of(cls, model: T, dtype: Any) -> "Detached[T]":
        """The `model` is any pytree, with at most one synthesis. Its arrays take the precision `dtype`."""
        found: list[Synthesis] = []

        def without_it(part: Any) -> Any:
            if not isinstance(part, Synthesising) or not (part.synthesis and part.synthesis.rows):
                return part
            found.append(cast(part.synthesis, dtype))
            return replace(part, synthesis=None)

        rest = jax.tree.map(without_it, model, is_leaf=lambda part: isinstance(part, Synthesising))
        (synthesis,) = found or [None]  # type: ignore[list-item]
        return cls(synthesis, in_precision(rest, dtype), dtype)

    def tile(self, samples: int) -> int:
        """The samples to give the model at once, where a plan has so many."""
        if self.synthesis is None or hardware().platform != "cpu":
            return samples
        return min(samples, self.synthesis.tile)

    def inputs(self, u: Array) -> Array:
        """What the model takes in place of u. Both have a column for each sample."""
        u = np.ascontiguousarray(u, self.dtype)
        return u if self.synthesis is None else _table(self.synthesis, u)

    def by_sample(self, u: Array) -> SampleTable:
        """The same for a model that has a synthesis, with the normals of each sample together."""
        assert self.synthesis is not None
        return _by_sample(self.synthesis, np.ascontiguousarray(u, self.dtype))

    def pulled_back(self, gradients: Array) -> Array:
        """Derivatives by u, from those by the `inputs`."""
        gradients = np.ascontiguousarray(gradients)
        if self.synthesis is None:
            return gradients
        return np.asarray(_pulled_back(self.synthesis, gradients))

    def along(self, directions: Array) -> Array:
        """The change of the `inputs` for each column of `directions`, which are changes of u."""
        if self.synthesis is None:
            return self.inputs(directions)
        return np.asarray(self.inputs(directions)) - np.asarray(self.inputs(0 * directions[:, :1]))
