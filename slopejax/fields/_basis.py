"""The eigenpairs of a correlation model along one axis."""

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
"""Eigenproblems whose solutions are kept, most of about 1 MB. A changed section shares most of its axes."""
_WORTH_HALVING = 128
"""A smaller eigenproblem takes no time that matters."""


def oriented(vectors: Array) -> Array:
    """A sign for each column. LAPACK's are arbitrary, and a seed should mean one field everywhere."""
    return np.where(np.exp(-np.linspace(0, 8, len(vectors))) @ vectors < 0, -1, 1)


class Basis(eqx.Module):
    """The leading eigenpairs of the correlation along one axis, of mean square 1.

    `shares` are the eigenvalues over the axis's length, so all of them would sum to 1.
    """

    shares: Float[Array, " modes"]
    on_cells: Float[Array, "cells modes"]

    @abstractmethod
    def at(self, position: Array) -> Array:
        """The eigenfunctions at any positions along the axis, shaped (*positions, modes)."""

    @abstractmethod
    def leading(self, modes: int) -> "Basis":
        """The same basis cut to its first `modes` eigenpairs."""


class NystromBasis(Basis):
    """The midpoint rule on the cells; between them, f(x) = mean_k rho(x - x_k) f(x_k) / share."""

    nodes: Float[Array, " cells"]
    model: CorrelationModel
    axis: int = eqx.field(static=True)

    def at(self, position: Array) -> Array:
        kernel = self.model.along(self.axis, trailing(position, 1) - jnp.asarray(self.nodes))
        return product(kernel, self.on_cells / (len(self.nodes) * self.shares))

    def leading(self, modes: int) -> "NystromBasis":
        kept = self.shares[:modes], self.on_cells[:, :modes]
        return NystromBasis(*kept, self.nodes, self.model, self.axis)


@functools.lru_cache(maxsize=_REMEMBERED)
def _eigenpairs(correlations: bytes) -> tuple[Array, Array]:
    """Those of a symmetric Toeplitz matrix, given by its first row, in rising order.

    Each eigenvector is even or odd about the middle, so two problems of half the size give them all.
    """
    row = np.frombuffer(correlations)
    size = len(row)
    half = len(row) // 2
    if size % 2 or size < _WORTH_HALVING:
        return np.linalg.eigh(row[np.abs(np.subtract.outer(np.arange(size), np.arange(size)))])
    first = np.arange(half)
    near = row[np.abs(first[:, None] - first)]
    far = row[size - 1 - first[:, None] - first]
    (even_values, even) = np.linalg.eigh(near + far)
    (odd_values, odd) = np.linalg.eigh(near - far)
    values = np.append(even_values, odd_values)
    order = np.argsort(values, kind="stable")
    return values[order], np.block([[even, odd], [even[::-1], -odd[::-1]]])[:, order] / np.sqrt(2)


def nystrom_basis(model: CorrelationModel, grid: Grid, axis: int) -> NystromBasis:
    nodes = grid.nodes(axis)
    correlations = np.asarray(model.along(axis, nodes - nodes[0]), float)
    values, vectors = _eigenpairs(correlations.tobytes())
    kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
    on_cells = vectors[:, kept] * oriented(vectors[:, kept]) * np.sqrt(len(nodes))
    return NystromBasis(values[kept] / len(nodes), on_cells, nodes, model, axis)
