"""The second-order reliability method (SORM), which corrects FORM for the curvature of the limit."""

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
from slopejax.reliability.design_point._form import FormResult, checked_evaluator, form
from slopejax.reliability.design_point._oracle import MarginEvaluator

_MOST_FOR_WHOLE = 2048
"""The most variables for which the whole Hessian is built, since its memory grows as their square."""
_SKETCHED = 128
"""With more variables, this many of the largest curvatures are found. Each costs two Hessian products."""
_PROBES = 64
"""This many random vectors estimate the sum of the other curvatures, which is small and so may be
rough."""

Products = Callable[[Array], Array]
"""A function that multiplies the Hessian by each row of an array."""


@np.errstate(invalid="ignore")
def _tails(beta: float, curvatures: Array) -> dict[str, float]:
    """Return the probability beyond a paraboloid at a distance beta >= 0, by each of three formulas.

    A formula that does not hold for these curvatures gives NaN.
    """
    tail = failure_probability(beta)
    density = np.exp(-(beta**2) / 2) / np.sqrt(2 * np.pi)

    def product(at: complex) -> float:
        return float(np.exp(-0.5 * np.log(1 + at * curvatures).sum()).real)

    at_beta = product(beta)
    gap = beta * tail - density
    return {
        "breitung": tail * at_beta,
        "hohenbichler": tail * product(np.sqrt(2 / np.pi) / special.erfcx(beta / np.sqrt(2))),
        "tvedt": tail * at_beta
        + gap * (at_beta - product(beta + 1) + (beta + 1) * (at_beta - product(beta + 1j))),
    }


def _eigenvalues_within(products: Products, basis: Array) -> Array:
    """Return the Hessian's eigenvalues within the span of the orthonormal rows of `basis`."""
    hessian = products(basis) @ basis.T
    return np.linalg.eigvalsh(hessian + hessian.T) / 2


def _all_eigenvalues(products: Products, gradient: Array) -> Array:
    """Return the Hessian's eigenvalues in the plane that is tangent to the limit."""
    return _eigenvalues_within(products, linalg.null_space(gradient[None]).T)


def _leading_eigenvalues(products: Products, gradient: Array) -> Array:
    """Estimate the Hessian's eigenvalues in the tangent plane, without building the whole Hessian.

    The largest come from a random sketch of its range. The rest are so small that only their sum
    counts, so they share what is left of the trace equally. This is Hutch++ (Meyer et al. 2021).
    """
    random = np.random.default_rng(0)
    normal = gradient / np.linalg.norm(gradient)
    sketch, probes = np.split(
        random.choice([-1.0, 1.0], (_SKETCHED + _PROBES, len(normal))), [_SKETCHED]
    )
    images = products(sketch - np.outer(sketch @ normal, normal))
    basis = np.linalg.qr(np.vstack([normal, images]).T)[0].T
    probes = probes - probes @ basis.T @ basis
    remaining_trace = (products(probes) * probes).sum() / _PROBES
    remaining_count = len(normal) - len(basis)
    return np.sort(
        np.append(
            _eigenvalues_within(products, basis[1:]),
            np.full(remaining_count, remaining_trace / remaining_count),
        )
    )


def second_order(
    oracle: MarginEvaluator, u: Array, mechanism: int, beta: float, gradient: Array
) -> tuple[Array, dict[str, float]]:
    """Return the curvatures at a design point, and each formula's probability beyond the limit.

    That is the probability on the side away from the origin, so it is 1 - Pf if beta is negative.
    """
    curvatures = np.empty(0)
    if len(u) > 1:
        eigenvalues_of = _all_eigenvalues if len(u) <= _MOST_FOR_WHOLE else _leading_eigenvalues
        eigenvalues = eigenvalues_of(
            lambda rows: oracle.hessian_products(u, mechanism, rows), gradient
        )
        curvatures = eigenvalues / np.linalg.norm(gradient)
    return curvatures, _tails(abs(beta), -curvatures if beta < 0 else curvatures)


def second_order_beta(oracle: MarginEvaluator, point: DesignPoints) -> float:
    """Return SORM's beta for one design point, or FORM's beta if SORM has none."""
    _, tails = second_order(oracle, point.u, point.mechanism, point.beta, point.gradient)
    tail = tails["hohenbichler"]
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
    """Correct FORM for the curvatures k of the limit at the design point, from Hessian products.

    Pf = Phi(-beta) prod(1 + k phi(beta) / Phi(-beta))^(-1/2) (Hohenbichler & Rackwitz 1988).

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        gradient: "autodiff" or "finite-difference". By default autodiff, unless the function is
            external.
        step: The size of a finite difference, in standard deviations.
        tolerance: The search stops when beta, the point and the margin are all this near to
            settled, in standard deviations.
        max_iterations: The most steps in the search for one design point.

    Returns:
        FORM's result with `pf` and `beta` corrected. Its `details` also has Breitung's and Tvedt's
        values ("pf_breitung", "pf_tvedt"), FORM's own ("pf_form", "beta_form"), and the
        "curvatures".
    """
    first_order = form(
        model, gradient=gradient, step=step, tolerance=tolerance, max_iterations=max_iterations
    )
    oracle = checked_evaluator(model, gradient, step)
    origin_fails = first_order.beta < 0
    curvatures, tails = second_order(
        oracle,
        first_order.u,
        first_order.mechanism,
        first_order.beta,
        -first_order._slope * first_order.alpha,
    )
    if not 0 <= tails["hohenbichler"] < 1:
        raise AnalysisError(
            "the limit curves too sharply toward the origin for SORM (FORM's β is "
            f"{first_order.beta:.3f}); "
            "use the method 'importance' or 'subset'"
        )
    pf = {name: 1 - tail if origin_fails else tail for name, tail in tails.items()}
    details = {f"pf_{name}": value for name, value in pf.items()}
    return replace(
        first_order,
        method="sorm",
        pf=pf["hohenbichler"],
        beta=(-1 if origin_fails else 1) * reliability_index(tails["hohenbichler"]),
        evaluations=first_order.evaluations + oracle.evaluations,
        details=details
        | {"pf_form": first_order.pf, "beta_form": first_order.beta, "curvatures": curvatures},
    )
