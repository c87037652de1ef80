"""Standard normal fields in three dimensions, as products of one expansion along each axis.

The axes are x, y and the vertical. A `VolumeField` stands in a `FieldGroup` where a section has a
`KarhunenLoeve`, and gives its values at the centres of the cells of a box.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float, Int

from slopejax._arrays import Array, HostData, contracted, library_of, settled, trailing
from slopejax.fields._correlation import CorrelationModel

_RESOLVED = 1 / 3
"""Cells up to this share of a scale of fluctuation take the field at their centres. Longer ones
average it."""
_ROUNDING = 1e-7
"""An eigenvalue below this share of the greatest is dropped."""


def scales_of(model: CorrelationModel) -> Array:
    """Return a model's scales of fluctuation along x, along y and along the vertical."""
    horizontal, vertical = model.scale_of_fluctuation
    return np.array([horizontal, model.scale_along_slope or horizontal, vertical])


class Box(eqx.Module):
    """Cells of one size: the `low` corner of them all, the `step` along each axis, and their `counts`."""

    low: Float[Array, "3"]
    step: Float[Array, "3"]
    counts: tuple[int, ...] = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.counts[0] * self.counts[1] * self.counts[2]

    def centres(self, axis: int) -> Array:
        return self.low[axis] + self.step[axis] * (np.arange(self.counts[axis]) + 0.5)

    def locate(self, *point: Array) -> Array:
        """Return the cell of each point. One outside the box gets the nearest."""
        xp = library_of(*point)
        cell = 0
        for axis, count in enumerate(self.counts):
            number = xp.clip((point[axis] - self.low[axis]) / self.step[axis], 0, count - 0.5)
            cell = cell * count + number.astype(np.int32)
        return cell


def kernel_along(model: CorrelationModel, box: Box, axis: int) -> Array:
    """Return the covariance between the cells along one axis.

    Cells that are long beside the scale of fluctuation get the variance at which a long average has its own.
    """
    step = box.step[axis] / scales_of(model)[axis]
    correlation = np.array(model.unit(step * np.arange(box.counts[axis])))
    if step > _RESOLVED:
        correlation[0] = min(1 / step - 2 * model.unit(step * np.arange(1, 64)).sum(), 1)
    return scipy.linalg.toeplitz(correlation)


class Spectrum(NamedTuple):
    """The whole expansion of a `model` in a `box`: for each axis, the `modes` in its cells, which have a mean
    square of 1, and their `shares` of the variance.
    """

    model: CorrelationModel
    box: Box
    modes: list[Array]
    shares: list[Array]

    @classmethod
    def of(cls, model: CorrelationModel, box: Box, like: "Spectrum | None" = None) -> "Spectrum":
        """Expand a model. The modes follow those of a spectrum that it is `like`, in order and in sign."""
        modes, shares = [], []
        for axis, count in enumerate(box.counts):
            values, vectors = np.linalg.eigh(kernel_along(model, box, axis) / count)
            values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1] * np.sqrt(count)
            vectors = vectors * np.where(vectors[0] < 0, -1, 1)
            kept = max(int((values > _ROUNDING * values[0]).sum()), 1)
            if like is not None:
                coarser = like.modes[axis]
                overlaps = (
                    coarser[(np.arange(count) * 2 + 1) * len(coarser) // (2 * count)].T @ vectors
                )
                first, order = scipy.optimize.linear_sum_assignment(-np.abs(overlaps))
                vectors[:, order] *= np.where(overlaps[first, order] < 0, -1, 1)
                order = np.append(order, np.setdiff1d(np.arange(count), order))
                values, vectors, kept = values[order], vectors[:, order], max(kept, len(first))
            modes.append(vectors[:, :kept])
            shares.append(values[:kept])
        return cls(model, box, modes, shares)

    @property
    def variances(self) -> Array:
        """The share of each product of three modes."""
        return np.einsum("a,b,c->abc", *self.shares)

    def order(self) -> Array:
        """Return the flat numbers of those products, from the greatest share down."""
        return np.argsort(-np.log(self.variances.ravel() + 1e-300).round(9), kind="stable")

    def variances_of(self, weights: Array) -> Array:
        """Return what each product adds to the variance of a sum over the cells with these `weights`."""
        loadings = _transformed([modes.T for modes in self.modes], weights.reshape(self.box.counts))
        return (loadings**2 * self.variances).ravel()

    def field(self, chosen: Array) -> "VolumeField":
        """Return the field whose terms are the products in the columns of `chosen`."""
        sizes = chosen.max(axis=1) + 1
        slots = np.zeros(sizes, np.int32)
        slots[tuple(chosen)] = np.arange(chosen.shape[1])
        amplitudes = np.zeros(sizes)
        amplitudes[tuple(chosen)] = np.sqrt(self.variances[tuple(chosen)])
        bases = tuple(modes[:, :size].copy() for modes, size in zip(self.modes, sizes, strict=True))
        return VolumeField(
            self.box, bases, chosen.astype(np.int32), slots, amplitudes, HostData(self)
        )


def _transformed(matrices: Sequence[Array], array: Array) -> Array:
    """Apply a matrix along each of the first three axes of an array."""
    xp = library_of(array, *matrices)
    for axis in 2, 1, 0:
        array = xp.moveaxis(array, axis, 0)
        rows = settled(contracted(matrices[axis], settled(array.reshape(len(array), -1))))
        array = xp.moveaxis(rows.reshape(-1, *array.shape[1:]), 0, axis)
    return array


class VolumeField(eqx.Module):
    """A truncated expansion in a box.

    Attributes:
        _grid: The box.
        _bases: The modes along each axis, shaped (cells, modes).
        _modes: The three modes of each term.
        _slots: The term that each product of modes makes, or 0 if it is not kept.
        _amplitudes: The square root of each product's share of the variance, or 0 if it is not kept.
        _spectrum: The whole expansion.
    """

    _grid: Box
    _bases: tuple[Array, ...]
    _modes: Int[Array, "3 terms"]
    _slots: Int[Array, "x y z"]
    _amplitudes: Float[Array, "x y z"]
    _spectrum: HostData[Spectrum]

    @property
    def terms(self) -> int:
        return self._modes.shape[1]

    def _term_amplitudes(self) -> Array:
        return self._amplitudes[tuple(self._modes)]

    def _on_cells(self, xi: Array) -> Array:
        """Return the field in its cells, shaped (cells, *samples)."""
        if library_of(xi, self._amplitudes) is np:
            by_slot = xi[self._slots]
        else:
            by_slot = jnp.asarray(xi).at[self._slots].get(mode="promise_in_bounds")
        coefficients = by_slot * trailing(self._amplitudes, xi.ndim - 1)
        return _transformed(self._bases, coefficients).reshape(-1, *xi.shape[1:])

    def _modes_at(self, *point: Array) -> Array:
        """Return each term's part of the field at some points, shaped (points, terms)."""
        cells = np.unravel_index(self._grid.locate(*point), self._grid.counts)
        x, y, z = (self._bases[axis][cells[axis]][:, self._modes[axis]] for axis in range(3))
        return x * y * z * self._term_amplitudes()

    def _warped(self, convert: Callable[[Array], Array]) -> "VolumeField":
        """Return a field with the same terms, and the shares of `convert(rho)` along each axis."""
        shares = []
        for axis, basis in enumerate(self._bases):
            kernel = convert(kernel_along(self._spectrum.value.model, self._grid, axis))
            shares.append(np.maximum((basis * (kernel @ basis)).sum(axis=0) / len(basis) ** 2, 0))
        amplitudes = np.sqrt(np.einsum("a,b,c->abc", *shares)) * (self._amplitudes > 0)
        return replace(self, _amplitudes=amplitudes)
