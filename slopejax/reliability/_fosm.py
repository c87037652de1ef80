"""The first-order second-moment method, in the risk formats of Li & Lumb (1987, Table 3)."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError, InputError, check_choice
from slopejax.execution._compile import as_setup
from slopejax.fields._shapes import NormalShape, Shape
from slopejax.reliability._design_points import DesignPoints
from slopejax.reliability._form import FormResult, form_result, oracle_for, single_mode_warnings
from slopejax.reliability._limit_state import LimitState

FORMATS = ("difference", "ratio", "logarithm")


def _value(model: LimitState, u: Array, mechanism: Array) -> Array:
    return model._value_of(u, mechanism)


def _log_demand(model: LimitState, u: Array, mechanism: Array) -> Array:
    return jnp.log(model._demand(u, mechanism))


@as_setup
def fosm(
    model: LimitState,
    *,
    risk_format: str = "ratio",
    gradient: str | None = None,
    step: float = 1e-3,
) -> FormResult:
    """beta = mean / deviation of a margin linearised at mean values, on the worst mechanism.

    For resistance R, load S and F = R / S, `risk_format` is "difference" (R - S), "ratio" (F - 1)
    or "logarithm" (ln F). They give different answers, and `details` has all three. Only the mean
    and deviation of each variable are used. A user's own function is taken as it is written.
    """
    check_choice("risk_format", risk_format, FORMATS)
    normal = jax.tree.map(
        lambda part: NormalShape() if isinstance(part, Shape) else part,
        model,
        is_leaf=lambda part: isinstance(part, Shape),
    )
    oracle, is_factor = oracle_for(normal, gradient, step), model._value_name()[1] == 1
    if not is_factor and risk_format != "ratio":
        raise InputError("risk_format", "this limit state is no factor of safety; leave it unset")
    mechanisms, origin = (
        np.arange(model._searched, dtype=np.int32),
        np.zeros((model._searched, model.dimension)),
    )
    oracle.function = _value
    value, slope = oracle.gradients(origin, mechanisms)
    with np.errstate(divide="ignore", invalid="ignore"):
        margins = {"ratio": (value, slope)}
        if is_factor:
            oracle.function = _log_demand
            margins["difference"] = (
                value,
                slope + value[:, None] * oracle.gradients(origin, mechanisms)[1],
            )
            margins["logarithm"] = (1 + value) * np.log1p(value), slope
        betas = {
            name: np.nan_to_num(
                mean / np.linalg.norm(rate, axis=1), nan=np.inf, posinf=np.inf, neginf=-np.inf
            )
            for name, (mean, rate) in margins.items()
        }
    beta, known = betas[risk_format], np.isfinite(betas[risk_format])
    if not np.isfinite(beta.min()):
        raise AnalysisError(
            "the margin does not vary at mean values, so FOSM has no answer; sample it"
        )
    found = take(
        DesignPoints(mechanisms, origin, margins[risk_format][1], beta, known, 0 * mechanisms),
        known,
    )
    best = take(found, found.beta.argmin())
    best = replace(best, u=best.beta * best.alpha)
    return form_result(
        normal,
        best,
        oracle.evaluations,
        method="fosm",
        details={
            "risk_format": risk_format,
            "beta_by_format": {k: v.min() for k, v in betas.items()},
        },
        warnings=(*single_mode_warnings(model, found, best), *model._warnings()),
    )
