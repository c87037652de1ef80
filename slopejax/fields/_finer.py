"""A finer expansion of a field, and its normals in a realisation of the coarser one.

A field's normals form a table U, with a row for each mode along one axis and a column for each along
the other. The orthonormal columns of Q1 and Q2 say which blend of finer modes is each coarser one.
From fresh normals Z, the finer table is

    Z + Q1 (U - Q1^T Z Q2) Q2^T,

with the bracket zero outside the coarser field's terms. Its entries are independent standard normals,
however well the modes agree, and it is a finer picture of the same realisation.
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
"""Of a default cell along each axis. The error falls about as the cell's size, so a quarter of it is left."""
_MOST_CELLS = 2**16
"""In a finer field, unless halving the cells makes more. It bounds each realisation's time and memory."""
_MOST_ON_AN_AXIS = 1024
"""Unless the coarser field has more. The eigenproblem of so many cells takes a fraction of a second."""
_TERMS_WHEN_CONDITIONED = 4
"""Times the coarser field's terms. Conditioning holds a row of all the terms for each reading."""


def finer_field(field: KarhunenLoeve, outline: Array, is_conditioned: bool) -> KarhunenLoeve:
    """With every term that its cells can hold, and cells at most half as long as the field's own."""
    usual = np.array(grid_over(outline, field.model).counts)
    own = np.array(field.cells)
    varying = max(int((usual > 1).sum()), 1)
    affordable = (_MOST_CELLS / usual.prod()) ** (1 / varying)
    divisions = 2 if is_conditioned else int(np.clip(affordable, 2, _MOST_DIVISIONS))
    counts = np.minimum(np.maximum(divisions * usual, 2 * own), np.maximum(own, _MOST_ON_AN_AXIS))
    grid = grid_over(outline, field.model, (int(counts[0]), int(counts[1])))
    if not is_conditioned:
        return expand(field.model, grid, terms=grid.size)
    terms = max(field.terms, expand(field.model, grid_over(outline, field.model)).terms)
    return expand(field.model, grid, terms=_TERMS_WHEN_CONDITIONED * terms)


def _blends(coarse: KarhunenLoeve, fine: KarhunenLoeve, axis: int) -> Array:
    """The Q that makes the two fields agree best along an axis (the orthogonal Procrustes problem).

    It is nearly the identity, unless modes have nearly equal eigenvalues and so mix.
    """
    own, other = (
        basis.on_cells * np.sqrt(basis.shares) for basis in (coarse._bases[axis], fine._bases[axis])
    )
    holding = ((np.arange(len(other)) + 0.5) * len(own) / len(other)).astype(int)
    # Rows of zeros stand for modes that the finer field lacks, so that Q has orthonormal columns.
    lacking = max(own.shape[1] - other.shape[1], 0)
    covariance = np.pad(other.T @ own[holding], ((0, lacking), (0, 0)))
    left, _, right = np.linalg.svd(covariance, full_matrices=False)
    return (left @ right).astype(np.float32)


def _through(left: Array, table: Array, right: Array) -> Array:
    """left table right^T in each sample, for a table shaped (rows, samples, columns)."""
    xp = library_of(table)
    (rows, samples, columns) = table.shape
    precise = {} if xp is np else {"precision": "highest"}
    table = xp.matmul(table.reshape(-1, columns), right.T, **precise).reshape(rows, -1)
    return xp.matmul(left, table, **precise).reshape(len(left), samples, len(right))


class FinerNormals(eqx.Module):
    """From the normals of the group `coarse` to those of `fine`, in NumPy or in traced code.

    `places` gives the coarser term of each entry of U, or -1 if it has none.
    """

    coarse: FieldGroup
    fine: FieldGroup
    blends: tuple[Array, Array]
    places: Array

    @classmethod
    def of(cls, coarse: FieldGroup, fine: FieldGroup) -> "FinerNormals":
        own = coarse.fields[0]
        first, second = (_blends(own, fine.fields[0], axis) for axis in (0, 1))
        places = np.full((first.shape[1], second.shape[1]), -1, np.int32)
        places[*own._modes] = np.arange(own.terms)
        return cast(cls(coarse, fine, (first, second), places), np.float32)

    def _tables(self, u: Array, key: Array) -> tuple[list[Array], list[Array], Array]:
        """Each member's U and Z, with samples on their middle axis; and the normals of the means."""
        xp = library_of(u)
        (first, second) = self.blends
        terms = self.coarse.fields[0].terms
        members = len(self.coarse.names)
        samples = u.shape[1]
        of_terms = u[: members * terms].reshape(members, terms, samples)
        shared = [self._in_terms(xp.swapaxes(own[self.places], 1, 2)) for own in of_terms]
        numbers = xp.arange(samples * len(second), dtype=np.uint32)
        fresh = [normals(key, numbers, len(first), k * len(first)) for k in range(members)]
        return shared, [z.reshape(len(first), samples, -1) for z in fresh], u[members * terms :]

    def _in_terms(self, table: Array) -> Array:
        return table * (self.places >= 0)[:, None]

    def _coarser_part(self, fresh: Array) -> Array:
        """Q1^T Z Q2, in the coarser field's terms."""
        return self._in_terms(_through(self.blends[0].T, fresh, self.blends[1].T))

    def __call__(self, u: Array, key: Array) -> Array:
        """The finer normals for the columns of u with Z, and then for all of them with -Z."""
        (first, second) = self.blends
        (i, j) = self.fine.fields[0]._modes
        parts = []
        *tables, of_means = self._tables(u, key)
        for own, fresh in zip(*tables, strict=True):
            shared = _through(first, own, second)[i, :, j]
            detail = (fresh - _through(first, self._coarser_part(fresh), second))[i, :, j]
            parts.append(np.hstack([shared + detail, shared - detail]))
        return np.vstack([*parts, np.tile(of_means, 2)])

    def cells(self, u: Array, key: Array) -> Iterator[Array]:
        """Each member's finer field for those same normals, shaped (samples, cells).

        It takes a third of the arithmetic, but the finer group must not be conditioned. That then keeps
        every term, so its amplitudes are a product of one factor for each axis, and the blends can be
        applied to the modes once.
        """
        xp = library_of(u)
        fine = self.fine
        *tables, of_means = self._tables(u, key)
        for field, mixing, errors in zip(fine.fields, fine.mixing, fine.mean_errors, strict=True):
            own, fresh = (mixed(mixing, each) for each in tables)
            amplitudes = field._amplitudes[0], field._amplitudes[:, 0] / field._amplitudes[0, 0]
            modes = [
                with_zeros(basis.on_cells * factors[None], len(blend), axis=1)
                for basis, factors, blend in zip(field._bases, amplitudes, self.blends, strict=True)
            ]
            first, second = map(contracted, modes, self.blends)
            shared = _through(first, own, second) + contracted(errors, of_means)[None, :, None]
            detail = _through(modes[0], fresh, modes[1])
            detail -= _through(first, self._coarser_part(fresh), second)
            both = xp.concatenate([shared + detail, shared - detail], axis=1)
            yield xp.swapaxes(both, 0, 1).reshape(2 * u.shape[1], -1)
