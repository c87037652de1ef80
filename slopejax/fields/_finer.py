"""A finer expansion of a field, and its normals in a realisation of the coarser one.

A field's normals form a table U, with a row for each mode along one axis and a column for each along
the other. The orthonormal columns of Q1 and Q2 say which blend of finer modes is each coarser one.
From fresh normals Z, the finer table is

    Z + Q1 (U - Q1^T Z Q2) Q2^T,

with the bracket zero outside the coarser field's terms. Its entries are independent standard normals,
however well the modes agree, and it is a finer picture of the same realisation.
"""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._grid import grid_over
from slopejax.fields._karhunen_loeve import KarhunenLoeve, expand
from slopejax.fields._variables import FieldGroup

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
    usual, own = np.array(grid_over(outline, field.model).counts), np.array(field.cells)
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


@dataclass(frozen=True, eq=False)
class FinerNormals:
    """From the normals of the group `coarse` to those of `fine`."""

    coarse: FieldGroup
    fine: FieldGroup
    blends: tuple[Array, Array]

    @classmethod
    def of(cls, coarse: FieldGroup, fine: FieldGroup) -> "FinerNormals":
        first, second = (_blends(coarse.fields[0], fine.fields[0], axis) for axis in (0, 1))
        return cls(coarse, fine, (first, second))

    def __call__(self, u: Array, random: np.random.Generator, out: Array) -> None:
        """For the rows of u, write the finer normals with Z and with -Z to `out`: (2, samples, dimension)."""
        (first, second), members = self.blends, len(self.coarse.names)
        own, theirs = (tuple(group.fields[0]._modes) for group in (self.coarse, self.fine))
        of_terms, of_means = np.split(u, [members * self.coarse.fields[0].terms], axis=1)

        def blended(terms: Array) -> Array:
            table = np.zeros((len(u), members, first.shape[1], second.shape[1]), np.float32)
            table[:, :, *own] = terms
            return first @ table @ second.T

        fresh = random.standard_normal((len(u), members, len(first), len(second)), np.float32)
        fresh -= blended((first.T @ fresh @ second)[:, :, *own])
        shared = blended(of_terms.reshape(len(u), members, -1))
        terms = np.ravel_multi_index(theirs, fresh.shape[2:])
        shared, detail = (
            np.take(table.reshape(len(u), members, -1), terms, axis=2).reshape(len(u), -1)
            for table in (shared, fresh)
        )
        np.add(shared, detail, out=out[0, :, : shared.shape[1]])
        np.subtract(shared, detail, out=out[1, :, : shared.shape[1]])
        out[:, :, shared.shape[1] :] = of_means
