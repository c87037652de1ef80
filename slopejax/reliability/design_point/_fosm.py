"""The first-order second-moment method, in the risk formats of Li & Lumb (1987, Table 3)."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError, InputError, check_choice
from slopejax.execution._compile import as_setup
from slopejax.fields._shapes import NormalShape, Shape
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of, smoothness_of
from slopejax.reliability.design_point._design_points import DesignPoints
from slopejax.reliability.design_point._form import (
    FormResult,
    checked_evaluator,
    form_result,
    single_mode_warnings,
)

FORMATS = ("difference", "ratio", "logarithm")


def _value(model: LimitState, u: Array, mechanism: Array) -> Array:
    """Return the value of one mechanism; for a slope, its F less 1."""
    return smoothness_of(model).value_of(u, mechanism)


def _log_demand(model: LimitState, u: Array, mechanism: Array) -> Array:
    """Return ln S of one mechanism, up to a constant, where F = R / S."""
    return jnp.log(smoothness_of(model).demand(u, mechanism))


@as_setup
def fosm(
    model: LimitState,
    *,
    risk_format: str = "ratio",
    gradient: str | None = None,
    step: float = 1e-3,
) -> FormResult:
    """Find beta as the mean over the deviation of the worst margin, linearised at mean values.

    This is the first-order second-moment method. Only the mean and deviation of each variable are
    used.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        risk_format: For resistance R, load S and F = R / S: "difference" (R - S), "ratio" (F - 1)
            or "logarithm" (ln F), as in Li & Lumb (1987, Table 3). They give different answers. A
            user's own function is taken as it is written, and needs the default.
        gradient: "autodiff" or "finite-difference". By default autodiff, unless the function is
            external.
        step: The size of a finite difference, in standard deviations.

    Returns:
        beta and Pf in that format. For a factor of safety, `details["beta_by_format"]` has all
        three.
    """
    check_choice("risk_format", risk_format, FORMATS)
    # With every distribution made normal, the origin of u lies at the mean values.
    normal_model = jax.tree.map(
        lambda node: NormalShape() if isinstance(node, Shape) else node,
        model,
        is_leaf=lambda node: isinstance(node, Shape),
    )
    oracle = checked_evaluator(normal_model, gradient, step)
    is_factor = description_of(model).value_name()[1] == 1
    if not is_factor and risk_format != "ratio":
        raise InputError("risk_format", "this limit state is no factor of safety; leave it unset")
    mechanisms = np.arange(smoothness_of(model).searched, dtype=np.int32)
    origin = np.zeros((smoothness_of(model).searched, model.dimension))
    oracle.function = _value
    value, value_gradient = oracle.gradients(origin, mechanisms)
    with np.errstate(divide="ignore", invalid="ignore"):
        # Each format has a mean and a gradient. Only their ratio matters, so R - S is divided by S,
        # and ln F is multiplied by F.
        margins = {"ratio": (value, value_gradient)}
        if is_factor:
            oracle.function = _log_demand
            demand_gradient = oracle.gradients(origin, mechanisms)[1]
            margins["difference"] = value, value_gradient + value[:, None] * demand_gradient
            margins["logarithm"] = (1 + value) * np.log1p(value), value_gradient
        betas = {
            name: np.nan_to_num(
                mean / np.linalg.norm(rate, axis=1), nan=np.inf, posinf=np.inf, neginf=-np.inf
            )
            for name, (mean, rate) in margins.items()
        }
    beta = betas[risk_format]
    is_finite = np.isfinite(betas[risk_format])
    if not np.isfinite(beta.min()):
        raise AnalysisError(
            "the margin does not vary at mean values, so FOSM has no answer; sample it"
        )
    gradients = margins[risk_format][1]
    points = take(
        DesignPoints(mechanisms, origin, gradients, beta, is_finite, 0 * mechanisms), is_finite
    )
    best = take(points, points.beta.argmin())
    best = replace(best, u=best.beta * best.alpha)
    return form_result(
        normal_model,
        best,
        oracle.evaluations,
        method="fosm",
        details={
            "risk_format": risk_format,
            "beta_by_format": {name: values.min() for name, values in betas.items()},
        },
        warnings=(*single_mode_warnings(model, points, best), *description_of(model).warnings()),
    )
