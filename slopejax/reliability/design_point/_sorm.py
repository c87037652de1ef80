"""The second-order reliability method."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, special

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax.execution._compile import in_float64
from slopejax.reliability._estimate import failure_probability, reliability_index
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.design_point._design_points import DesignPoints
from slopejax.reliability.design_point._form import FormResult, form, oracle_for
from slopejax.reliability.design_point._oracle import Oracle

_MOST_FOR_WHOLE = 2048
"""In more variables than this, the whole Hessian would take memory as their square."""
_SKETCHED = 128
"""The largest curvatures that are then found one by one. Each costs two Hessian products."""
_PROBES = 64
"""Random vectors that estimate the sum of the rest, which is small and so may be rough."""

Products = Callable[[Array], Array]


@np.errstate(invalid="ignore")
def _tails(beta: float, curvatures: Array) -> dict[str, float]:
    """The probability beyond a paraboloid at a distance beta >= 0, by three formulas; NaN if none."""
    tail = failure_probability(beta)
    density = np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi)

    def product(at: complex) -> float:
        return float(np.exp(-0.5 * np.log(1 + at * curvatures).sum()).real)

    first = product(beta)
    gap = beta * tail - density
    return {
        "breitung": tail * first,
        "hohenbichler": tail * product(np.sqrt(2 / np.pi) / special.erfcx(beta / np.sqrt(2))),
        "tvedt": tail * first
        + gap * (first - product(beta + 1) + (beta + 1) * (first - product(beta + 1j))),
    }


def _within(products: Products, basis: Array) -> Array:
    """The Hessian's eigenvalues within the span of orthonormal rows."""
    hessian = products(basis) @ basis.T
    return np.linalg.eigvalsh(hessian + hessian.T) / 2


def _all_eigenvalues(products: Products, gradient: Array) -> Array:
    return _within(products, linalg.null_space(gradient[None]).T)


def _leading_eigenvalues(products: Products, gradient: Array) -> Array:
    """The largest, from a sketch of the range; the rest share what is left of the trace.

    They are so small that only their sum counts. This is Hutch++ (Meyer et al. 2021).
    """
    random = np.random.default_rng(0)
    normal = gradient / np.linalg.norm(gradient)
    sketch, probes = np.split(
        random.choice([-1.0, 1.0], (_SKETCHED + _PROBES, len(normal))), [_SKETCHED]
    )
    images = products(sketch - np.outer(sketch @ normal, normal))
    basis = np.linalg.qr(np.vstack([normal, images]).T)[0].T
    probes = probes - probes @ basis.T @ basis
    rest = (products(probes) * probes).sum() / _PROBES
    others = len(normal) - len(basis)
    return np.sort(np.append(_within(products, basis[1:]), np.full(others, rest / others)))


def second_order(
    oracle: Oracle, u: Array, mechanism: int, beta: float, gradient: Array
) -> tuple[Array, dict[str, float]]:
    """The curvatures at a design point, and the probability on the far side of the limit."""
    curvatures = np.empty(0)
    if len(u) > 1:
        whole = len(u) <= _MOST_FOR_WHOLE
        eigenvalues = (_all_eigenvalues if whole else _leading_eigenvalues)(
            lambda rows: oracle.hessian_products(u, mechanism, rows), gradient
        )
        curvatures = eigenvalues / np.linalg.norm(gradient)
    return curvatures, _tails(abs(beta), -curvatures if beta < 0 else curvatures)


def second_order_beta(oracle: Oracle, point: DesignPoints) -> float:
    """SORM's beta of one design point; FORM's own where SORM has none."""
    tail = second_order(oracle, point.u, point.mechanism, point.beta, point.gradient)[1][
        "hohenbichler"
    ]
    return float(
        np.copysign(1, point.beta) * reliability_index(tail) if 0 < tail < 1 else point.beta
    )


@in_float64
def sorm(
    model: LimitState,
    *,
    gradient: str | None = None,
    step: float = 1e-3,
    tolerance: float = 1e-3,
    max_iterations: int = 100,
) -> FormResult:
    """FORM corrected for the curvatures k of the limit at the design point, from Hessian products.

    Pf = Phi(-beta) prod(1 + k phi(beta) / Phi(-beta))^(-1/2) (Hohenbichler & Rackwitz 1988).

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        gradient: "autodiff" or "finite-difference". By default autodiff, unless the function is
            external.
        step: Of a finite difference, in standard deviations.
        tolerance: The search stops when beta, the point and the margin are all this near to
            settled, in standard deviations.
        max_iterations: The most steps in the search for one design point.

    Returns:
        FORM's result with `pf` and `beta` corrected. Its `details` also has Breitung's and Tvedt's
        values ("pf_breitung", "pf_tvedt"), FORM's own ("pf_form", "beta_form"), and the
        "curvatures".
    """
    first = form(
        model, gradient=gradient, step=step, tolerance=tolerance, max_iterations=max_iterations
    )
    oracle = oracle_for(model, gradient, step)
    fails = first.beta < 0
    curvatures, tails = second_order(
        oracle, first.u, first.mechanism, first.beta, -first._slope * first.alpha
    )
    if not 0 <= tails["hohenbichler"] < 1:
        raise AnalysisError(
            "the limit curves too sharply toward the origin for SORM (FORM's β is "
            f"{first.beta:.3f}); "
            "use the method 'importance' or 'subset'"
        )
    pf = {name: 1 - tail if fails else tail for name, tail in tails.items()}
    details = {f"pf_{name}": value for name, value in pf.items()}
    return replace(
        first,
        method="sorm",
        pf=pf["hohenbichler"],
        beta=(-1 if fails else 1) * reliability_index(tails["hohenbichler"]),
        evaluations=first.evaluations + oracle.evaluations,
        details=details | {"pf_form": first.pf, "beta_form": first.beta, "curvatures": curvatures},
    )
