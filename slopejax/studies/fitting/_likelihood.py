"""The restricted likelihood of readings in a random field with a linear trend.

The restricted likelihood allows for the degrees of freedom that the trend uses up. `fit` maximises
it to estimate the parameters, and compares models by the full likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from slopejax._arrays import Array
from slopejax.fields._correlation import CorrelationModel


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The likelihood of one set of correlation parameters, with the trend and variance that fit best.

    Attributes:
        trend: The mean at depth 0 and any gradient. If the property is lognormal, they are those of
            its median.
        covariance: The covariance matrix of `trend`.
        variance: The variance of the residuals, noise included.
        restricted: The restricted log-likelihood, up to a constant.
        full: The full log-likelihood.
    """

    trend: Array
    covariance: Array
    variance: float
    restricted: float
    full: float


class Likelihood:
    """The likelihood of a set of readings, as a function of their correlation.

    Normal readings have a constant deviation about the trend, and lognormal ones have a constant
    coefficient of variation. The trend is linear in depth if `sloping`, and otherwise constant.
    """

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
        """Fit the trend by generalised least squares, and evaluate the likelihood there.

        `scales` are the horizontal and vertical scales of fluctuation. `noise` is the share of the
        variance that is independent from reading to reading.
        """
        field = model(scales)
        count, terms = self.design.shape
        across, down = (
            field.along(k, lags)[lag_indices].reshape(count, count)
            for k, (lags, lag_indices) in enumerate(self.lags)
        )
        rho = (1 - noise) * across * down
        np.fill_diagonal(rho, 1)
        root = linalg.cholesky(
            np.where(np.abs(rho) < 1e-30, 0, rho), lower=True, check_finite=False
        )
        trend = np.append(np.median(self.values), np.zeros(terms - 1))
        # These are Gauss-Newton steps. For normal readings the first is exact, and the second pass
        # only finds the residuals.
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
        sum_of_squares = residual @ residual
        information = slopes.T @ slopes
        half_log_det = np.log(np.diag(root)).sum()
        variance = sum_of_squares / (count - terms)
        log_jacobian = np.log(self.values).sum() if lognormal else 0
        restricted = (
            -half_log_det
            - (count - terms) * np.log(variance) / 2
            - np.linalg.slogdet(information)[1] / 2
        )
        full = (
            -half_log_det
            - count * (np.log(2 * np.pi * sum_of_squares / count) + 1) / 2
            - log_jacobian
        )
        return Evaluation(
            trend, variance * np.linalg.inv(information), variance, float(restricted), float(full)
        )
