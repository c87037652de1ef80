"""The Karhunen-Loeve expansion of a standard normal field with separable correlation."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from slopejax._arrays import Array, floats, trailing
from slopejax._errors import InputError, check_count, check_number, check_pair
from slopejax.execution._memory import require_memory
from slopejax.fields._correlation import CorrelationModel, to_axes
from slopejax.fields._grid import Grid, grid_over
from slopejax_kernels.kronecker import product, synthesise

VARIANCE_TARGET = 0.98
_CHEAP_TERMS, _AMPLE_VARIANCE = 200, 0.9995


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
    # LAPACK's signs are arbitrary; fixing them makes a seed mean the same field everywhere.
    signs = np.where(np.exp(-np.linspace(0, 8, len(nodes))) @ vectors[:, kept] < 0, -1, 1)
    on_cells = vectors[:, kept] * signs * np.sqrt(len(nodes))
    return NystromBasis(values[kept] / len(nodes), on_cells, nodes, model, axis)


class KarhunenLoeve(eqx.Module):
    """z(x, y) = sum_k sqrt(lambda_k) f_k(x, y) xi_k, for independent standard normals xi.

    Each f_k is a product of one eigenfunction along each axis, so the full covariance matrix is
    never built. Terms are in falling order of eigenvalue. Make one with `karhunen_loeve`.
    """

    model: CorrelationModel
    _grid: Grid
    _bases: tuple[Basis, Basis]
    _modes: Int[Array, "2 terms"]
    _slots: Int[Array, "second first"]
    _amplitudes: Float[Array, "second first"]

    @property
    def terms(self) -> int:
        return self._modes.shape[1]

    @property
    def cells(self) -> tuple[int, int]:
        """The number of cells along each axis."""
        return self._grid.counts

    @property
    def eigenvalues(self) -> Array:
        """lambda_k, in the units of the domain's area, or of its length if it is a line."""
        return self._term_amplitudes() ** 2 * (self._grid.step.prod() * self._grid.size)

    @property
    def retained_variance(self) -> float:
        """The share of the variance that the terms hold, averaged over the domain."""
        return float((self._amplitudes**2).sum())

    def _term_amplitudes(self) -> Array:
        return self._amplitudes[self._modes[1], self._modes[0]]

    def modes(self, x: Array, y: Array) -> Array:
        """sqrt(lambda_k) f_k at any points, shaped (*points, terms). Differentiable in x and y."""
        along = to_axes(self._grid.dip, *jnp.broadcast_arrays(floats(x), floats(y)))
        first, second = (self._bases[k].at(along[k])[..., self._modes[k]] for k in (0, 1))
        return first * second * jnp.broadcast_to(self._term_amplitudes(), first.shape)

    def __call__(self, xi: Array, x: Array, y: Array) -> Array:
        """The field at any points, for `xi` shaped (terms, *samples)."""
        return product(self.modes(x, y), xi)

    def _on_cells(self, xi: Array) -> Array:
        """The field at the centre of every cell, shaped (cells, *samples)."""
        chosen = jnp.asarray(xi).at[self._slots].get(mode="promise_in_bounds")
        coefficients = chosen * trailing(self._amplitudes, xi.ndim - 1)
        if self._grid.size == 1:
            return coefficients[0]
        return synthesise(self._bases[0].on_cells, self._bases[1].on_cells, coefficients)

    def _warped(self, convert: Callable[[Array], Array]) -> "KarhunenLoeve":
        """The same terms, with the eigenvalues of `convert(rho)` along each axis.

        Keeping the eigenfunctions lets fields with different conversions be cross-correlated term
        by term. Each new eigenvalue is the Rayleigh quotient of the converted correlation.
        """
        shares = []
        for axis, basis in enumerate(self._bases):
            nodes = self._grid.nodes(axis)
            kernel = convert(np.asarray(self.model.along(axis, nodes[:, None] - nodes)))
            quotient = (basis.on_cells * (kernel @ basis.on_cells)).sum(axis=0) / len(nodes) ** 2
            shares.append(np.maximum(quotient, 0))
        amplitudes = np.sqrt(np.outer(shares[1], shares[0])) * (self._amplitudes > 0)
        return eqx.tree_at(lambda field: field._amplitudes, self, amplitudes)


def _term_count(shares: Array, variance: float | None) -> int:
    def reaching(target: float) -> int:
        return min(int(np.searchsorted(np.cumsum(shares), target - 1e-12)) + 1, len(shares))

    if variance is not None:
        return reaching(check_number("variance", variance, above=0, most=1))
    # The last terms of a smooth field are long waves, which a slip surface does not average out.
    return max(reaching(VARIANCE_TARGET), min(reaching(_AMPLE_VARIANCE), _CHEAP_TERMS))


def expand(
    model: CorrelationModel,
    grid: Grid,
    terms: int | None = None,
    variance: float | None = None,
) -> KarhunenLoeve:
    """The expansion on a grid."""
    if terms is not None and variance is not None:
        raise InputError("terms", "give terms or variance, not both")
    require_memory("cells", 16e3 * grid.size, f"{grid.counts[0]:,} by {grid.counts[1]:,} cells")
    first, second = (nystrom_basis(model, grid, axis) for axis in (0, 1))
    shares = np.outer(first.shares, second.shares)
    order = np.argsort(-np.round(np.log(shares.ravel()), 9), kind="stable")
    if terms is None:
        terms = _term_count(shares.ravel()[order], variance)
    i, j = np.unravel_index(order[: check_count("terms", terms)], shares.shape)
    slots = np.zeros((j.max() + 1, i.max() + 1), np.int32)
    amplitudes = np.zeros(slots.shape)
    slots[j, i], amplitudes[j, i] = np.arange(len(i)), np.sqrt(shares[i, j])
    bases = first.leading(slots.shape[1]), second.leading(slots.shape[0])
    return KarhunenLoeve(model, grid, bases, np.array([i, j], np.int32), slots, amplitudes)


def karhunen_loeve(
    model: CorrelationModel,
    x: Any = (0.0, 0.0),
    y: Any = (0.0, 0.0),
    *,
    terms: int | None = None,
    variance: float | None = None,
    cells: tuple[int, int] | None = None,
) -> KarhunenLoeve:
    """Expand a standard normal field over the rectangle `x` by `y`; leave one out for a line.

    Give the number of `terms`, or the share of the `variance` to retain. The default retains 98%,
    and goes on to 99.95% while that takes at most 200 terms. There are never more terms than cells.
    """
    x, y = check_pair("x", x, rising=True), check_pair("y", y, rising=True)
    if cells is not None:
        cells = check_count("cells", cells[0]), check_count("cells", cells[1])
    corners = [(a, b) for a in x for b in y]
    return expand(model, grid_over(corners, model, cells), terms, variance)
