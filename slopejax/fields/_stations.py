"""Correlated standard normals at evenly spaced stations along a long slope.

The value at each station is a moving average of white noise, so the cost is linear in the number of
stations. The weights come from the square root of the correlation's spectrum. Where the weights
would reach past the ends of the line, a square root of the whole correlation matrix is smaller, and
is used instead.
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
"""The number of stations that one matrix product gives. The product reads that many values of
noise, and as many more as the weights reach."""
_LEFT_OUT = 1e-5
"""The share of the variance in the far weights that are dropped. The other weights are scaled up to
make up for it."""
_SPECTRUM_SCALES = 64
"""The number of scales of fluctuation over which the spectrum is taken. Every model's correlation
has vanished by then."""
_ROUNDING = 1e-10
"""An eigenvalue below this share of the greatest is rounding error, and is dropped."""


def _weights(model: CorrelationModel, step: float) -> Array:
    """Return the weights of the moving average, for stations `step` scales of fluctuation apart."""
    half = math.ceil(_SPECTRUM_SCALES / step / 2)
    lags = np.abs(np.arange(-half, half + 1))
    spectrum = np.fft.fft(np.fft.ifftshift(model.unit(step * lags))).real
    weights = np.fft.fftshift(np.fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real)
    cut = int(np.searchsorted(np.cumsum(weights**2), _LEFT_OUT / 2))
    weights = weights[cut : len(weights) - cut]
    return weights / np.linalg.norm(weights)


class StationProcess(eqx.Module):
    """A standard normal process at a line of stations, computed in blocks of stations.

    Attributes:
        windows: The indices of the values of white noise that each block reads.
        matrix: The matrix whose transpose turns one window of noise into one block of stations.
        summed: Entry `stations` + m is the sum of the correlation over all lags up to m.
        stations: The number of stations.
        noise: The number of values of white noise that one line takes.
    """

    windows: Int[Array, "blocks window"]
    matrix: Float[Array, "window block"]
    summed: Float[Array, " lags"]
    stations: int = eqx.field(static=True)
    noise: int = eqx.field(static=True)

    @classmethod
    def of(cls, model: CorrelationModel | None, step: float, stations: int) -> "StationProcess":
        """Return the process for stations that lie `step` scales of fluctuation apart.

        With no model, or a step of 0, all the stations have the same value.
        """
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
            is_significant = values > _ROUNDING * values[-1]
            # The first entry's sign is fixed, so that a seed means one sample everywhere.
            roots = np.sqrt(values[is_significant]) * np.where(
                vectors[0, is_significant] < 0, -1, 1
            )
            starts = [0]
            matrix = (vectors[:, is_significant] * roots).T
        windows = (np.array(starts)[:, None] + np.arange(len(matrix))).astype(np.int32)
        summed = np.cumsum(np.concatenate([correlation[:0:-1], correlation]))
        return cls(windows, matrix, summed, stations, int(windows.max()) + 1)

    def __call__(self, key: Array, count: int, first: int) -> Array:
        """Draw `count` independent lines in traced code, shaped (count, stations).

        The lines are numbered from `first`, and a line depends only on its number and on `key`.
        """
        noise = standard_normals(key, jnp.arange(self.noise, dtype=jnp.uint32), count, first)
        return product(noise[:, self.windows], self.matrix).reshape(count, -1)[:, : self.stations]

    def covariance_with(self, start: Array, width: Array) -> Array:
        """Return the covariance of each station with the sum over `width` stations from `start`."""
        lag = self.stations + np.arange(self.stations) - start
        return self.summed[lag] - self.summed[lag - width]

    def variance_of_sum(self, width: int) -> float:
        """Return the variance of the sum over `width` consecutive stations. It cannot be traced."""
        return float(self.covariance_with(0, width)[:width].sum())
