"""A finer expansion of a field, and its normals in a realisation of the coarser one.

They let a realisation be evaluated again in more detail, to measure the error of the coarser field.

A field's normals form a table U, with a row for each mode along one axis and a column for each
along the other. The orthonormal columns of Q1 and Q2 give each coarser mode as a blend of finer
modes. From a table Z of fresh normals, the finer table is

    Z + Q1 (U - Q1^T Z Q2) Q2^T,

where the bracket is zero outside the coarser field's terms. Its entries are independent standard
normals, however well the modes agree, and it is a finer picture of the same realisation.
"""

from collections.abc import Iterator

import equinox as eqx
import numpy as np

from slopejax._arrays import Array, cast, contracted, library_of, with_zeros
from slopejax.execution._streams import normals
from slopejax.fields._grid import grid_over
from slopejax.fields._karhunen_loeve import KarhunenLoeve, expand
from slopejax.fields._variables import FieldGroup, mixed

_MOST_DIVISIONS = 4
"""The most parts into which a default cell is divided along each axis. The error falls about in
proportion to the cell's size, so a quarter of it is left."""
_MOST_CELLS = 2**16
"""The most cells in a finer field, unless halving the cells already makes more. It bounds each
realisation's time and memory."""
_MOST_ON_AN_AXIS = 1024
"""The most cells along an axis, unless the coarser field has more. The eigenproblem of this many
cells takes a fraction of a second."""
_TERMS_WHEN_CONDITIONED = 4
"""A conditioned finer field has this many times the coarser field's terms. They are limited because
conditioning holds a row of all the terms for each reading."""


def finer_field(field: KarhunenLoeve, outline: Array, is_conditioned: bool) -> KarhunenLoeve:
    """Return a finer expansion of a field, over the points `outline`.

    Its cells are at most half as long as those of `field`, within the limit of `_MOST_ON_AN_AXIS`.
    It keeps every term that its cells can hold, unless it is to be conditioned.
    """
    default_counts = np.array(grid_over(outline, field.model).counts)
    coarse_counts = np.array(field.cells)
    varying_axes = max(int((default_counts > 1).sum()), 1)
    affordable = (_MOST_CELLS / default_counts.prod()) ** (1 / varying_axes)
    divisions = 2 if is_conditioned else int(np.clip(affordable, 2, _MOST_DIVISIONS))
    wanted_counts = np.maximum(divisions * default_counts, 2 * coarse_counts)
    counts = np.minimum(wanted_counts, np.maximum(coarse_counts, _MOST_ON_AN_AXIS))
    grid = grid_over(outline, field.model, (int(counts[0]), int(counts[1])))
    if not is_conditioned:
        return expand(field.model, grid, terms=grid.size)
    terms = max(field.terms, expand(field.model, grid_over(outline, field.model)).terms)
    return expand(field.model, grid, terms=_TERMS_WHEN_CONDITIONED * terms)


def _blends(coarse: KarhunenLoeve, fine: KarhunenLoeve, axis: int) -> Array:
    """Return the Q that makes two fields agree best along an axis (the orthogonal Procrustes problem).

    It is nearly the identity, unless modes have nearly equal eigenvalues and so mix.
    """
    coarse_modes, fine_modes = (
        basis.on_cells * np.sqrt(basis.shares) for basis in (coarse._bases[axis], fine._bases[axis])
    )
    coarse_cell_of = (
        (np.arange(len(fine_modes)) + 0.5) * len(coarse_modes) / len(fine_modes)
    ).astype(int)
    # Rows of zeros stand for modes that the finer field lacks, so that Q has orthonormal columns.
    lacking = max(coarse_modes.shape[1] - fine_modes.shape[1], 0)
    covariance = np.pad(fine_modes.T @ coarse_modes[coarse_cell_of], ((0, lacking), (0, 0)))
    left, _, right = np.linalg.svd(covariance, full_matrices=False)
    return (left @ right).astype(np.float32)


def _through(left: Array, table: Array, right: Array) -> Array:
    """Return left @ table @ right^T in each sample, for a table shaped (rows, samples, columns)."""
    xp = library_of(table)
    rows, samples, columns = table.shape
    precise = {} if xp is np else {"precision": "highest"}
    table = xp.matmul(table.reshape(-1, columns), right.T, **precise).reshape(rows, -1)
    return xp.matmul(left, table, **precise).reshape(len(left), samples, len(right))


class FinerNormals(eqx.Module):
    """The map from the normals of the group `coarse` to those of the group `fine`.

    It works in NumPy and in traced code. `blends` holds Q1 and Q2. `places` gives the coarser term
    of each entry of U, or -1 if it has none.
    """

    coarse: FieldGroup
    fine: FieldGroup
    blends: tuple[Array, Array]
    places: Array

    @classmethod
    def of(cls, coarse: FieldGroup, fine: FieldGroup) -> "FinerNormals":
        """Return the map between two groups, with its arrays in float32."""
        coarse_field = coarse.fields[0]
        first, second = (_blends(coarse_field, fine.fields[0], axis) for axis in (0, 1))
        places = np.full((first.shape[1], second.shape[1]), -1, np.int32)
        places[*coarse_field._modes] = np.arange(coarse_field.terms)
        return cast(cls(coarse, fine, (first, second), places), np.float32)

    def _tables(self, u: Array, key: Array) -> tuple[list[Array], list[Array], Array]:
        """Return each member's U, each member's Z, and the normals of the errors in the means.

        The tables have the samples on their middle axis. Z is drawn with the random `key`.
        """
        xp = library_of(u)
        first, second = self.blends
        terms = self.coarse.fields[0].terms
        members = len(self.coarse.names)
        samples = u.shape[1]
        term_normals = u[: members * terms].reshape(members, terms, samples)
        coarse_tables = [self._in_terms(xp.swapaxes(xi[self.places], 1, 2)) for xi in term_normals]
        numbers = xp.arange(samples * len(second), dtype=np.uint32)
        fresh = [normals(key, numbers, len(first), k * len(first)) for k in range(members)]
        return (
            coarse_tables,
            [z.reshape(len(first), samples, -1) for z in fresh],
            u[members * terms :],
        )

    def _in_terms(self, table: Array) -> Array:
        """Return a table with zeros in the entries that are not terms of the coarser field."""
        return table * (self.places >= 0)[:, None]

    def _coarser_part(self, fresh: Array) -> Array:
        """Return Q1^T Z Q2 for the `fresh` normals Z, with zeros outside the coarser field's terms."""
        return self._in_terms(_through(self.blends[0].T, fresh, self.blends[1].T))

    def __call__(self, u: Array, key: Array) -> Array:
        """Return the finer group's normals for the columns of u.

        The result has twice as many columns: first all those made with Z, and then all with -Z.
        """
        first, second = self.blends
        i, j = self.fine.fields[0]._modes
        member_normals = []
        *tables, mean_normals = self._tables(u, key)
        for coarse_table, fresh in zip(*tables, strict=True):
            shared = _through(first, coarse_table, second)[i, :, j]
            detail = (fresh - _through(first, self._coarser_part(fresh), second))[i, :, j]
            member_normals.append(np.hstack([shared + detail, shared - detail]))
        return np.vstack([*member_normals, np.tile(mean_normals, 2)])

    def cells(self, u: Array, key: Array) -> Iterator[Array]:
        """Yield each member's finer field for the normals of `__call__`, shaped (samples, cells).

        It takes a third of the arithmetic of going through those normals, but the finer group must
        not be conditioned. Such a group keeps every term, so its amplitudes are a product of one
        factor for each axis, and the blends can be applied to the modes once.
        """
        xp = library_of(u)
        fine = self.fine
        *tables, mean_normals = self._tables(u, key)
        for field, mixing, errors in zip(fine.fields, fine.mixing, fine.mean_errors, strict=True):
            coarse_table, fresh = (mixed(mixing, by_member) for by_member in tables)
            amplitudes = field._amplitudes[0], field._amplitudes[:, 0] / field._amplitudes[0, 0]
            modes = [
                with_zeros(basis.on_cells * factors[None], len(blend), axis=1)
                for basis, factors, blend in zip(field._bases, amplitudes, self.blends, strict=True)
            ]
            first, second = map(contracted, modes, self.blends)
            shared = _through(first, coarse_table, second)
            shared = shared + contracted(errors, mean_normals)[None, :, None]
            detail = _through(modes[0], fresh, modes[1])
            detail -= _through(first, self._coarser_part(fresh), second)
            antithetic = xp.concatenate([shared + detail, shared - detail], axis=1)
            yield xp.swapaxes(antithetic, 0, 1).reshape(2 * u.shape[1], -1)
