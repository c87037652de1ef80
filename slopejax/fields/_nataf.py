"""Correlation between properties, and its conversion from physical to normal space (Nataf).

Each property is a function of an underlying standard normal. A "physical" correlation is that of
the properties themselves, and differs from that of their normals unless both are normal.
"""

from collections.abc import Callable, Mapping

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_number
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import Distribution


@as_setup
def normal_correlation(first: Distribution, second: Distribution) -> Callable[[Array], Array]:
    """Return the map from the correlation of two variables to that of their underlying normals.

    It inverts rho(r) = corr(x1(z1), x2(r z1 + sqrt(1 - r^2) z2)), found by Gauss-Hermite
    quadrature, and refuses a correlation outside [rho(-1), rho(1)].
    """
    from scipy.interpolate import CubicSpline

    if first.deviation == 0 or second.deviation == 0:
        return np.asarray
    z, weight = np.polynomial.hermite_e.hermegauss(64)
    weight /= weight.sum()
    normal = np.linspace(-1, 1, 41)

    def standardised(law: Distribution, at: Array) -> Array:
        values = np.asarray(law.from_normal(z))
        centre = weight @ values
        return (np.asarray(law.from_normal(at)) - centre) / np.sqrt(weight @ (values - centre) ** 2)

    r = normal[:, None, None]
    partner = standardised(second, r * z[:, None] + np.sqrt(1 - r**2) * z)
    physical = (partner @ weight) @ (weight * standardised(first, z))
    inverse = CubicSpline(physical, normal)

    def convert(rho: Array) -> Array:
        if np.min(rho) < physical[0] - 1e-9 or np.max(rho) > physical[-1] + 1e-9:
            worst = np.min(rho) if np.min(rho) < physical[0] else np.max(rho)
            attainable = f"from {physical[0]:.3f} to {physical[-1]:.3f}"
            raise InputError("", f"got {worst:g}; these distributions can only reach {attainable}")
        return np.clip(inverse(rho), -1, 1)

    return convert


def correlation_matrix(
    variables: Mapping[str, Distribution], pairs: Mapping[tuple[str, str], float], physical: bool
) -> Array:
    """Return the correlation matrix of the underlying normals, in the order of `variables`.

    If `physical` is true, `pairs` holds physical correlations, which are converted. An InputError
    is raised if no joint distribution has the correlations.
    """
    names = list(variables)
    matrix = np.eye(len(names))
    seen = set()
    for pair, rho in pairs.items():
        label = f"between {' and '.join(pair)}"
        if len(pair) != 2 or pair[0] == pair[1] or frozenset(pair) in seen:
            raise InputError("correlation", f"{label}: name two different properties, once")
        seen.add(frozenset(pair))
        try:
            for name in pair:
                check_choice("", name, names or ["(nothing here is random)"])
            rho = check_number("", rho, least=-1, most=1)
            if physical:
                rho = float(normal_correlation(*(variables[name] for name in pair))(rho))
        except InputError as error:
            reason = error.reason.replace("is not known", "is not a random property")
            raise InputError("correlation", f"{label}: {reason}") from None
        i, j = (names.index(name) for name in pair)
        matrix[i, j] = matrix[j, i] = rho
    if len(names) and np.linalg.eigvalsh(matrix)[0] < -1e-9:
        raise InputError("correlation", _conflict(matrix, names, list(pairs)))
    return matrix


def _conflict(matrix: Array, names: list[str], pairs: list[tuple[str, str]]) -> str:
    """Return the reason why a correlation matrix is impossible, for an error message.

    If it can, it names one pair and the range that the other correlations leave for that pair.
    """
    for pair in reversed(pairs):
        i, j = (names.index(name) for name in pair)
        rest = [k for k in range(len(names)) if k not in (i, j)]
        if any(np.linalg.eigvalsh(matrix[np.ix_(*[[k, *rest]] * 2)])[0] < 0 for k in (i, j)):
            continue
        with_rest = matrix[np.ix_([i, j], rest)]
        explained = with_rest @ np.linalg.pinv(matrix[np.ix_(rest, rest)]) @ with_rest.T
        half_range = np.sqrt(max((1 - explained[0, 0]) * (1 - explained[1, 1]), 0))
        return (
            f"between {pair[0]} and {pair[1]}: no joint distribution has {matrix[i, j]:.3g} for "
            f"the underlying normals; the other correlations leave it the range "
            f"{explained[0, 1] - half_range:.3f} to {explained[0, 1] + half_range:.3f}"
        )
    listed = "; ".join(" and ".join(pair) for pair in pairs)
    return f"no joint distribution has these correlations ({listed}); weaken several of them"


def mixing_matrix(matrix: Array) -> Array:
    """Return a matrix L with L L^T = `matrix`.

    It is the Cholesky factor, unless a correlation of +-1 makes the matrix singular.
    """
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]
