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
"""The fewest Gauss points on an axis. Each gives one mode, so a smooth field still has enough."""
_MOST_POINTS = 301
"""The most Gauss points on an axis. The work grows as the cube of their number."""
_POINTS_PER_SCALE = 24
"""The number of Gauss points in a scale of fluctuation. They are sparsest in the middle of the
axis, where 24 lie about as close together as the grid's 16 cells."""


class GalerkinBasis(Basis):
    """A basis whose eigenfunctions are polynomials over the interval `span`.

    Each column of `series` holds the Legendre coefficients of one eigenfunction.
    """

    series: Float[Array, "degree modes"]
    span: Float[Array, "2"]

    def at(self, position: Array) -> Array:
        scaled = 2 * (position - self.span[0]) / (self.span[1] - self.span[0]) - 1
        t = trailing(jnp.clip(scaled, -1, 1), 1)
        # The Legendre polynomials at t follow from their three-term recurrence.
        terms = [jnp.ones_like(t), t]
        for n in range(1, len(self.series) - 1):
            terms.append(((2 * n + 1) * t * terms[-1] - n * terms[-2]) / (n + 1))
        return product(jnp.concatenate(terms, axis=-1), self.series)

    def leading(self, modes: int) -> "GalerkinBasis":
        return GalerkinBasis(
            self.shares[:modes], self.on_cells[:, :modes], self.series[:, :modes], self.span
        )


def galerkin_basis(model: CorrelationModel, grid: Grid, axis: int) -> Basis:
    """Return the basis along one axis of a grid by Galerkin's method, largest eigenvalue first.

    It uses 24 Jacobi-Gauss points (of Legendre's weight) in each scale of fluctuation, but at least
    41 and at most 301. An axis of one cell gets Nystrom's basis.

    Gauss's rule makes the mass matrix diagonal. The double integral is taken over the triangle
    below the diagonal, so the kink of the correlation at zero lag costs no accuracy.
    """
    if grid.counts[axis] == 1:
        return nystrom_basis(model, grid, axis)
    length = grid.step[axis] * grid.counts[axis]
    wanted_count = _POINTS_PER_SCALE * length / model.scale_of_fluctuation[axis]
    count = int(np.clip(wanted_count, _FEWEST_POINTS, _MOST_POINTS))
    nodes, mass = legendre.leggauss(count)
    t, weight = legendre.leggauss(count + 20)
    lagrange = np.linalg.inv(legendre.legvander(nodes, count - 1))
    # Row k holds the Gauss points of the inner integral, which runs from -1 to t[k].
    below = (t[:, None] + 1) * (t + 1) / 2 - 1
    correlations = np.asarray(model.along(axis, (t[:, None] - below) * length / 2))
    kernel = correlations * np.outer(t + 1, weight) / 2
    inner = np.array(
        [
            row @ legendre.legvander(points, count - 1)
            for row, points in zip(kernel, below, strict=True)
        ]
    )
    lower_integral = lagrange.T @ (legendre.legvander(t, count - 1).T * weight) @ inner @ lagrange
    shares, vectors = np.linalg.eigh(
        (lower_integral + lower_integral.T) / np.sqrt(np.outer(mass, mass)) / 2
    )
    modes = np.flatnonzero(shares > 1e-10 * shares[-1])[::-1]
    series = lagrange @ (vectors[:, modes] / np.sqrt(mass[:, None] / 2))
    scaled_centres = 2 * (grid.nodes(axis) - grid.start[axis]) / length - 1
    on_cells = legendre.legvander(scaled_centres, count - 1) @ series
    signs = oriented(on_cells)
    return GalerkinBasis(
        shares[modes], on_cells * signs, series * signs, grid.start[axis] + np.array([0, length])
    )
