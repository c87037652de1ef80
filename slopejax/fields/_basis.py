"""The eigenpairs of a correlation model along one axis of a grid.

A Karhunen-Loeve expansion multiplies the bases of its two axes. This module defines a basis, and
finds one by Nystrom's method. `_galerkin` has the other method.
"""

import functools
from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, trailing
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._grid import Grid
from slopejax_kernels.kronecker import product

_REMEMBERED = 32
"""The number of solved eigenproblems that are cached, most of about 1 MB. A section that is changed
keeps most of its axes, so their solutions serve again."""
_WORTH_HALVING = 128
"""The least size at which an eigenproblem is split in two. A smaller one takes no time that matters."""


def oriented(vectors: Array) -> Array:
    """Return the sign, 1 or -1, that gives each column of eigenvectors a standard orientation.

    LAPACK's signs are arbitrary, and a seed should give the same field on every machine.
    """
    return np.where(np.exp(-np.linspace(0, 8, len(vectors))) @ vectors < 0, -1, 1)


class Basis(eqx.Module):
    """The leading eigenpairs of the correlation along one axis.

    Attributes:
        shares: The eigenvalues divided by the length of the axis. Each is its mode's share of the
            variance, so a complete set would sum to 1.
        on_cells: The eigenfunctions at the centres of the cells. Each has a mean square of 1.
    """

    shares: Float[Array, " modes"]
    on_cells: Float[Array, "cells modes"]

    @abstractmethod
    def at(self, position: Array) -> Array:
        """Return the eigenfunctions at any positions along the axis, shaped (*positions, modes)."""

    @abstractmethod
    def leading(self, modes: int) -> "Basis":
        """Return this basis cut to its first `modes` eigenpairs."""


class NystromBasis(Basis):
    """A basis that is found by the midpoint rule on the cells, whose centres x_k are `nodes`.

    Between the centres, an eigenfunction is f(x) = mean_k rho(x - x_k) f(x_k) / share.
    """

    nodes: Float[Array, " cells"]
    model: CorrelationModel
    axis: int = eqx.field(static=True)

    def at(self, position: Array) -> Array:
        kernel = self.model.along(self.axis, trailing(position, 1) - jnp.asarray(self.nodes))
        return product(kernel, self.on_cells / (len(self.nodes) * self.shares))

    def leading(self, modes: int) -> "NystromBasis":
        eigenpairs = self.shares[:modes], self.on_cells[:, :modes]
        return NystromBasis(*eigenpairs, self.nodes, self.model, self.axis)


@functools.lru_cache(maxsize=_REMEMBERED)
def _eigenpairs(correlations: bytes) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors of a symmetric Toeplitz matrix, in rising order.

    `correlations` is the matrix's first row, as bytes so that it can be a key of the cache. Each
    eigenvector is even or odd about the middle, so two problems of half the size give them all.
    """
    row = np.frombuffer(correlations)
    size = len(row)
    half = len(row) // 2
    if size % 2 or size < _WORTH_HALVING:
        return np.linalg.eigh(row[np.abs(np.subtract.outer(np.arange(size), np.arange(size)))])
    first_half = np.arange(half)
    near = row[np.abs(first_half[:, None] - first_half)]
    far = row[size - 1 - first_half[:, None] - first_half]
    even_values, even = np.linalg.eigh(near + far)
    odd_values, odd = np.linalg.eigh(near - far)
    values = np.append(even_values, odd_values)
    order = np.argsort(values, kind="stable")
    vectors = np.block([[even, odd], [even[::-1], -odd[::-1]]])
    return values[order], vectors[:, order] / np.sqrt(2)


def nystrom_basis(model: CorrelationModel, grid: Grid, axis: int) -> NystromBasis:
    """Return the basis along one axis of a grid by Nystrom's method, largest eigenvalue first.

    Modes whose eigenvalue is below 1e-10 of the largest are dropped.
    """
    nodes = grid.nodes(axis)
    correlations = np.asarray(model.along(axis, nodes - nodes[0]), float)
    values, vectors = _eigenpairs(correlations.tobytes())
    modes = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
    on_cells = vectors[:, modes] * oriented(vectors[:, modes]) * np.sqrt(len(nodes))
    return NystromBasis(values[modes] / len(nodes), on_cells, nodes, model, axis)
