"""The restricted likelihood of readings in a random field with a linear trend."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from slopejax._arrays import Array
from slopejax.fields._correlation import CorrelationModel


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`trend` is (mean, gradient) of the property, or of its median if lognormal.

    `variance` is that of the residuals, noise included, and `covariance` that of the trend.
    """

    trend: Array
    covariance: Array
    variance: float
    restricted: float
    full: float


class Likelihood:
    """Normal readings have a constant deviation about the trend; lognormal ones a constant cov."""

    def __init__(self, values: Array, depth: Array, x: Array, y: Array, sloping: bool) -> None:
        self.values = values
        self.design = np.column_stack([np.ones(len(depth)), depth][: 1 + sloping])
        # Readings at even steps have few distinct lags, so the correlation is evaluated on those.
        self.lags = [
            np.unique(np.abs(a[:, None] - a).round(9), return_inverse=True) for a in (x, y)
        ]

    def __call__(
        self, model: type[CorrelationModel], lognormal: bool, scales: Array, noise: float
    ) -> Evaluation:
        """`noise` is the share of the variance that is independent from reading to reading."""
        field = model(scales)
        (count, terms) = self.design.shape
        across, down = (
            field.along(k, lags)[which].reshape(count, count)
            for k, (lags, which) in enumerate(self.lags)
        )
        rho = (1 - noise) * across * down
        np.fill_diagonal(rho, 1)
        root = linalg.cholesky(
            np.where(np.abs(rho) < 1e-30, 0, rho), lower=True, check_finite=False
        )
        trend = np.append(np.median(self.values), np.zeros(terms - 1))
        for _ in range(30 if lognormal else 2):
            mean = self.design @ trend
            columns = (
                [np.log(self.values / mean), self.design / mean[:, None]]
                if lognormal
                else [self.values - mean, self.design]
            )
            whitened = linalg.solve_triangular(
                root, np.column_stack(columns), lower=True, check_finite=False
            )
            residual = whitened[:, 0]
            slopes = whitened[:, 1:]
            step = np.linalg.lstsq(slopes, residual)[0]
            if np.linalg.norm(slopes @ step) <= 1e-6 * np.linalg.norm(residual):
                break
            while lognormal and (self.design @ (trend + step)).min() <= 0:
                step /= 2
            trend = trend + step
        square = residual @ residual
        information = slopes.T @ slopes
        spread = np.log(np.diag(root)).sum()
        variance = square / (count - terms)
        jacobian = np.log(self.values).sum() if lognormal else 0
        restricted = (
            -spread - (count - terms) * np.log(variance) / 2 - np.linalg.slogdet(information)[1] / 2
        )
        full = -spread - count * (np.log(2 * np.pi * square / count) + 1) / 2 - jacobian
        return Evaluation(
            trend, variance * np.linalg.inv(information), variance, float(restricted), float(full)
        )
