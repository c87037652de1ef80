"""The eigenpairs of a correlation model along one axis."""

from abc import abstractmethod

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from slopejax._arrays import Array, trailing
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._grid import Grid
from slopejax_kernels.kronecker import product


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


def nystrom_basis(model: CorrelationModel, grid: Grid, axis: int) -> NystromBasis:
    nodes = grid.nodes(axis)
    values, vectors = np.linalg.eigh(np.asarray(model.along(axis, nodes[:, None] - nodes)))
    kept = np.flatnonzero(values > 1e-10 * values[-1])[::-1]
    on_cells = vectors[:, kept] * oriented(vectors[:, kept]) * np.sqrt(len(nodes))
    return NystromBasis(values[kept] / len(nodes), on_cells, nodes, model, axis)
