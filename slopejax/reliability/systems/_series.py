"""The probability that any of several correlated linear modes fails.

Each mode is a standard normal variable that fails where it exceeds its reliability index beta.
`series_system` is the public entry, and the methods of representative surfaces also use the pieces.
PNET keeps one mode of each highly correlated group, and takes those as independent.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import optimize, special

from slopejax._arrays import Array, floats
from slopejax._errors import InputError, check_number
from slopejax._result import Caution, Json, Result
from slopejax.reliability._estimate import failure_probability, reliability_index

_POINTS = 2**13
"""The number of Sobol points in each integral. A power of 2 keeps them balanced, and more would
trade time for digits."""
_JITTER = 1e-9
"""This is added to the diagonal. It is above the rounding of a singular matrix, and too small to
move Pf."""
_MOST_INDEFINITE = -0.1
"""The least eigenvalue that is repaired. Rounded or estimated entries may explain this much, but no more."""


@cache
def uniform_points(dimension: int) -> Array:
    """Return fixed Sobol points strictly inside the unit cube, shaped (dimension, points)."""
    from scipy.stats import qmc

    return qmc.Sobol(dimension, rng=0).random(_POINTS).T.clip(1e-12, 1 - 1e-12)


def root_of(correlation: Array) -> Array:
    """Return the lower Cholesky factor of a correlation matrix, which may be singular."""
    return np.linalg.cholesky(correlation + _JITTER * np.eye(len(correlation)))


def fails_alone(beta: Array, correlation: Array) -> float:
    """Return P(the last mode fails and no other does), by Genz's (1992) separation of variables.

    The failing mode is integrated first, over its own tail, so the error is relative however small
    the probability.
    """
    order = [len(beta) - 1, *np.argsort(-correlation[-1, :-1])]
    beta = beta[order]
    root = root_of(correlation[np.ix_(order, order)])
    # The dimension is rounded up to a multiple of 8, so that few sets of points are cached.
    points = uniform_points(8 * -(-len(beta) // 8))
    z = np.zeros((len(beta), _POINTS))
    z[0] = -special.ndtri_exp(special.log_ndtr(-beta[0]) + np.log(points[0]))
    weight = np.ones(_POINTS)
    for k in range(1, len(beta)):
        safe = special.ndtr((beta[k] - root[k, :k] @ z[:k]) / root[k, k])
        z[k] = special.ndtri(np.maximum(safe * points[k], 1e-300))
        weight = weight * safe
    return failure_probability(beta[0]) * float(weight.mean())


def contributions(beta: Array, correlation: Array) -> Array:
    """Return the probability that each mode adds to the union of the modes before it."""
    return np.array([fails_alone(beta[:k], correlation[:k, :k]) for k in range(1, len(beta) + 1)])


def _given_failure(beta: Array, rho: Array, failed: Array) -> tuple[Array, Array, Array]:
    """Return a mode's beta and deviation given that another has failed, and B (Chen et al., Eq. 13).

    `failed` is the beta of the other mode, and `rho` is the correlation of the two.
    """
    a = np.sqrt(2 / np.pi) / special.erfcx(failed / np.sqrt(2))
    b = a * (a - failed)
    deviation = np.sqrt(1 - rho**2 * b)
    return (beta - rho * a) / deviation, deviation, b


def _union_beta(first: float, second: float, rho: float) -> float:
    """Return the beta of the union of two modes (Chen et al., Eq. 11).

    The probability is integrated, because their Eq. 14 fails as rho nears 1.
    """
    first, second = sorted((first, second))
    added = fails_alone(np.array([first, second]), np.array([[1, rho], [rho, 1]]))
    if first < 0:
        return float(special.ndtri(max(special.ndtr(first) - added, 1e-300)))
    return reliability_index(max(special.ndtr(-first) + added, 1e-300))


def compounded(beta: Array, correlation: Array) -> float:
    """Return the system's Pf by sequential compounding (Kang & Song 2010; Chen et al., Eqs. 11 to 17).

    The modes are merged into one equivalent mode, in order of rising beta. After each merge, its
    correlation with each remaining mode is chosen so that it has the right beta given that mode's
    failure.
    """
    order = np.argsort(beta)
    beta = beta[order]
    correlation = correlation[np.ix_(order, order)]
    joint_beta = beta[0]
    joint_correlations = correlation[0].copy()
    for k in range(1, len(beta)):
        merged_beta = _union_beta(joint_beta, beta[k], joint_correlations[k])
        for i in range(k + 1, len(beta)):
            first_beta, first_sd, b = _given_failure(joint_beta, joint_correlations[i], beta[i])
            second_beta, second_sd, _ = _given_failure(beta[k], correlation[k, i], beta[i])
            rho = np.clip(
                (joint_correlations[k] - joint_correlations[i] * correlation[k, i] * b)
                / (first_sd * second_sd),
                -1,
                1,
            )

            def misfit(
                trial_rho: float,
                known: tuple[float, ...] = (
                    merged_beta,
                    beta[i],
                    _union_beta(first_beta, second_beta, rho),
                ),
            ) -> float:
                return float(_given_failure(known[0], trial_rho, known[1])[0] - known[2])

            bracketed = misfit(-1) * misfit(1) < 0
            joint_correlations[i] = (
                optimize.brentq(misfit, -1, 1)
                if bracketed
                else min(-1, 1, key=lambda r: abs(misfit(r)))
            )
        joint_beta = merged_beta
    return failure_probability(joint_beta)


def representatives(beta: Array, correlation: Array, threshold: float) -> list[int]:
    """Return the indices of the modes that PNET keeps.

    In order of rising beta, a mode is kept if its correlation with every mode already kept is at
    most `threshold`.
    """
    chosen: list[int] = []
    for k in np.argsort(beta, kind="stable"):
        if (correlation[k, chosen] <= threshold).all():
            chosen.append(int(k))
    return chosen


def _independent(beta: Array) -> float:
    """Return the probability that any of several independent modes fails."""
    return float(-np.expm1(special.log_ndtr(beta).sum()))


def _ditlevsen(beta: Array, correlation: Array) -> tuple[float, float]:
    """Return Ditlevsen's lower and upper bounds on Pf, which use the joint failure of each pair of
    modes.
    """
    order = np.argsort(beta)
    low = high = failure_probability(beta[order[0]])
    for place, k in enumerate(order[1:], 1):
        pf = failure_probability(beta[k])
        pair_pfs = [
            pf - fails_alone(beta[[j, k]], correlation[np.ix_([j, k], [j, k])])
            for j in order[:place]
        ]
        low = low + max(pf - sum(pair_pfs), 0)
        high = high + pf - max(pair_pfs)
    return low, min(high, 1.0)


def checked_correlation(correlation: Any, count: int) -> tuple[Array, list[str]]:
    """Check the correlation matrix of `count` modes, and return it with any warning.

    A slightly indefinite matrix is made semi-definite. There is a warning if that was needed, or if
    the matrix is singular.
    """
    matrix = floats(correlation)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise InputError("correlation", f"it must be a {count} by {count} matrix of finite numbers")
    if (
        np.abs(matrix - matrix.T).max() > 1e-6
        or np.abs(np.diag(matrix) - 1).max() > 1e-6
        or np.abs(matrix).max() > 1 + 1e-6
    ):
        raise InputError(
            "correlation", "it must be symmetric, from -1 to 1, with ones on its diagonal"
        )
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < _MOST_INDEFINITE:
        raise InputError(
            "correlation", f"no modes have it: its least eigenvalue is {eigenvalues[0]:.3g}"
        )
    repaired = (eigenvectors * np.maximum(eigenvalues, 0)) @ eigenvectors.T
    repaired = (repaired / np.sqrt(np.outer(np.diag(repaired), np.diag(repaired)))).clip(-1, 1)
    if eigenvalues[0] < -1e-6:
        largest_change = np.abs(repaired - matrix).max()
        indefinite = Caution(
            "indefinite-correlation",
            f"The correlation matrix is indefinite (least eigenvalue {eigenvalues[0]:.3g}). Its "
            "negative eigenvalues were set to zero, which moved no entry by more than "
            f"{largest_change:.2g}.",
            least_eigenvalue=eigenvalues[0],
            largest_change=largest_change,
        )
        return repaired, [indefinite]
    singular = Caution(
        "singular-correlation",
        "The correlation matrix is singular: some modes are combinations of others.",
    )
    return repaired, [singular] if eigenvalues[0] < 1e-10 else []


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SeriesResult(Result):
    """The probability that any mode of a series system fails, with approximations and bounds.

    Attributes:
        pf: The multivariate normal probability.
        beta: The reliability index of `pf`.
        pf_compounded: The approximation by sequential compounding (Kang & Song 2010).
        pf_pnet: The approximation by PNET.
        simple_bounds: The lower and upper bounds on Pf from the single modes.
        ditlevsen_bounds: Ditlevsen's lower and upper bounds on Pf, from pairs of modes.
    """

    pf: float
    beta: float
    pf_compounded: float
    pf_pnet: float
    simple_bounds: tuple[float, float]
    ditlevsen_bounds: tuple[float, float]

    def _entries(self) -> Json:
        names = "pf", "beta", "pf_compounded", "pf_pnet", "simple_bounds", "ditlevsen_bounds"
        return {name: getattr(self, name) for name in names}

    def summary(self) -> list[tuple[str, str]]:
        return [
            ("Multivariate normal", f"{self.pf:.4g}"),
            ("Sequential compounding", f"{self.pf_compounded:.4g}"),
            ("PNET", f"{self.pf_pnet:.4g}"),
            ("Simple bounds", "{:.4g} to {:.4g}".format(*self.simple_bounds)),
            ("Ditlevsen's bounds", "{:.4g} to {:.4g}".format(*self.ditlevsen_bounds)),
        ]


def series_system(beta: Any, correlation: Any, *, threshold: float = 0.9) -> SeriesResult:
    """Find the probability that any of several correlated linear modes fails.

    It is a sum of "this mode fails and none before it", each by Genz's (1992) method, so its error
    is relative however small the probability.

    Args:
        beta: Each mode's reliability index, from -37 to 37.
        correlation: The modes' correlation matrix. Negative eigenvalues down to -0.1 are set to
            zero, with a warning.
        threshold: PNET takes modes as independent unless their correlation exceeds this; from 0 to
            1.

    Returns:
        The multivariate normal probability, two approximations to it, and bounds.

    Examples:
        >>> import slopejax as sj
        >>> result = sj.series_system([2.0, 2.5], [[1.0, 0.5], [0.5, 1.0]])
        >>> round(result.pf, 3), round(result.beta, 2)
        (0.027, 1.92)
    """
    beta = floats(
        [check_number(f"beta.{k}", b, least=-37, most=37) for k, b in enumerate(np.ravel(beta))]
    )
    if not len(beta):
        raise InputError("beta", "it is empty; give at least one mode")
    matrix, warnings = checked_correlation(correlation, len(beta))
    order = np.argsort(beta)
    mode_pfs = special.ndtr(-beta)
    pf = min(float(contributions(beta[order], matrix[np.ix_(order, order)]).sum()), 1.0)
    pnet_modes = representatives(
        beta, floats(correlation), check_number("threshold", threshold, least=0, most=1)
    )
    return SeriesResult(
        pf=pf,
        beta=reliability_index(pf),
        pf_compounded=compounded(beta, matrix),
        pf_pnet=_independent(beta[pnet_modes]),
        simple_bounds=(
            float(mode_pfs.max()),
            _independent(beta) if matrix.min() >= 0 else min(float(mode_pfs.sum()), 1.0),
        ),
        ditlevsen_bounds=_ditlevsen(beta, matrix),
        warnings=tuple(warnings),
    )
