"""Eigenfunctions by Galerkin's method on Lagrange polynomials at Gauss points (Lin et al. 2022)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

from slopejax._arrays import Array, trailing
from slopejax.fields._basis import Basis, nystrom_basis, oriented
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._grid import Grid
from slopejax_kernels.kronecker import product

_FEWEST_POINTS = 41
"""Gauss points on an axis at least. Each gives one mode, so a smooth field still has enough."""
_MOST_POINTS = 301
"""Gauss points on an axis at most, since the work grows as their cube."""
_POINTS_PER_SCALE = 24
"""Gauss points to a scale of fluctuation. They are sparsest in the middle, where 24 lie about as close
as the grid's 16 cells."""


class GalerkinBasis(Basis):
    """Polynomials over `span`, held as their Legendre series."""

    series: Float[Array, "degree modes"]
    span: Float[Array, "2"]

    def at(self, position: Array) -> Array:
        t = trailing(
            jnp.clip(2 * (position - self.span[0]) / (self.span[1] - self.span[0]) - 1, -1, 1), 1
        )
        terms = [jnp.ones_like(t), t]
        for n in range(1, len(self.series) - 1):
            terms.append(((2 * n + 1) * t * terms[-1] - n * terms[-2]) / (n + 1))
        return product(jnp.concatenate(terms, axis=-1), self.series)

    def leading(self, modes: int) -> "GalerkinBasis":
        return GalerkinBasis(
            self.shares[:modes], self.on_cells[:, :modes], self.series[:, :modes], self.span
        )


def galerkin_basis(model: CorrelationModel, grid: Grid, axis: int) -> Basis:
    """On 41 Jacobi-Gauss points (of Legendre's weight), or 24 to a scale of fluctuation up to 301.

    Gauss's rule makes the mass matrix diagonal. The double integral is taken over the triangle
    below the diagonal, so the kink of the correlation at zero lag costs no accuracy.
    """
    if grid.counts[axis] == 1:
        return nystrom_basis(model, grid, axis)
    length = grid.step[axis] * grid.counts[axis]
    count = int(
        np.clip(
            _POINTS_PER_SCALE * length / model.scale_of_fluctuation[axis],
            _FEWEST_POINTS,
            _MOST_POINTS,
        )
    )
    (nodes, mass) = legendre.leggauss(count)
    (t, weight) = legendre.leggauss(count + 20)
    lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
    below = (t[:, None] + 1) * (t + 1) / 2 - 1
    kernel = (
        np.asarray(model.along(axis, (t[:, None] - below) * length / 2))
        * np.outer(t + 1, weight)
        / 2
    )
    inner = np.array(
        [
            row @ legendre.legvander(points, count - 1)
            for row, points in zip(kernel, below, strict=True)
        ]
    )
    half = lagrange.T @ (legendre.legvander(t, count - 1).T * weight) @ inner @ lagrange
    shares, vectors = np.linalg.eigh((half + half.T) / np.sqrt(np.outer(mass, mass)) / 2)
    kept = np.flatnonzero(shares > 1e-10 * shares[-1])[::-1]
    series = lagrange @ (vectors[:, kept] / np.sqrt(mass[:, None] / 2))
    on_cells = (
        legendre.legvander(2 * (grid.nodes(axis) - grid.start[axis]) / length - 1, count - 1)
        @ series
    )
    signs = oriented(on_cells)
    return GalerkinBasis(
        shares[kept], on_cells * signs, series * signs, grid.start[axis] + np.array([0, length])
    )
