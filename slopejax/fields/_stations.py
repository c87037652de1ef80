"""Standard normals that vary along a line of evenly spaced stations, at a cost that is linear in it.

Each is a moving average of white noise, whose weights are the root of the correlation's spectrum. Where
those would reach past the line's ends, a root of the whole correlation matrix is smaller.
"""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float, Int

from slopejax._arrays import Array
from slopejax.fields._correlation import CorrelationModel
from slopejax_kernels.kronecker import product
from slopejax_kernels.normals import standard_normals

_BLOCK = 32
"""Stations that one product gives. It reads that many values of noise, and the weights' reach besides."""
_LEFT_OUT = 1e-5
"""The share of the variance in the far weights that are dropped. The rest are scaled up to make it good."""
_SPECTRUM_SCALES = 64
"""Scales of fluctuation over which the spectrum is taken. Every model's correlation is gone by then."""
_ROUNDING = 1e-10
"""An eigenvalue below this share of the greatest is rounding."""


def _weights(model: CorrelationModel, step: float) -> Array:
    """For stations `step` scales of fluctuation apart."""
    half = math.ceil(_SPECTRUM_SCALES / step / 2)
    lags = np.abs(np.arange(-half, half + 1))
    spectrum = np.fft.fft(np.fft.ifftshift(model.unit(step * lags))).real
    weights = np.fft.fftshift(np.fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real)
    cut = int(np.searchsorted(np.cumsum(weights**2), _LEFT_OUT / 2))
    weights = weights[cut : len(weights) - cut]
    return weights / np.linalg.norm(weights)


class StationProcess(eqx.Module):
    """The stations of block k are `matrix` transposed, times the noise at `windows`[k].

    `summed`[stations + m] is the sum of the correlation over all lags up to m.
    """

    windows: Int[Array, "blocks window"]
    matrix: Float[Array, "window block"]
    summed: Float[Array, " lags"]
    stations: int = eqx.field(static=True)
    noise: int = eqx.field(static=True)

    @classmethod
    def of(cls, model: CorrelationModel | None, step: float, stations: int) -> "StationProcess":
        """Stations lie `step` scales of fluctuation apart; with 0 they are all alike."""
        lags = np.arange(stations + 1)
        if model is None or step == 0:
            starts = [0]
            matrix = np.ones((1, stations))
            correlation = np.ones(len(lags))
        elif step * stations > 4 and len(weights := _weights(model, step)) < stations:
            starts = list(range(0, stations, _BLOCK))
            matrix = scipy.linalg.convolution_matrix(weights, _BLOCK)
            correlation = np.correlate(weights, weights, "full")[len(weights) - 1 :]
            correlation = np.pad(correlation, (0, len(lags) - len(correlation)))
        else:
            correlation = np.asarray(model.unit(step * lags))
            values, vectors = np.linalg.eigh(scipy.linalg.toeplitz(correlation[:-1]))
            kept = values > _ROUNDING * values[-1]
            # The first entry's sign is fixed, so that a seed means one sample everywhere.
            roots = np.sqrt(values[kept]) * np.where(vectors[0, kept] < 0, -1, 1)
            starts = [0]
            matrix = (vectors[:, kept] * roots).T
        windows = (np.array(starts)[:, None] + np.arange(len(matrix))).astype(np.int32)
        summed = np.cumsum(np.concatenate([correlation[:0:-1], correlation]))
        return cls(windows, matrix, summed, stations, int(windows.max()) + 1)

    def __call__(self, key: Array, count: int, first: int) -> Array:
        """Traced: `count` independent lines, numbered from `first`, shaped (count, stations)."""
        noise = standard_normals(key, jnp.arange(self.noise, dtype=jnp.uint32), count, first)
        return product(noise[:, self.windows], self.matrix).reshape(count, -1)[:, : self.stations]

    def covariance_with(self, start: Array, width: Array) -> Array:
        """Of each station, with the sum over `width` stations from `start`."""
        lag = self.stations + np.arange(self.stations) - start
        return self.summed[lag] - self.summed[lag - width]

    def variance_of_sum(self, width: int) -> float:
        """On the host."""
        return float(self.covariance_with(0, width)[:width].sum())
