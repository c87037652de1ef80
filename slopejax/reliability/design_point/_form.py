"""The first-order reliability method (FORM), and the result that it shares with SORM and FOSM."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError, InputError, check_choice, check_count, check_number
from slopejax._result import Caution, Json
from slopejax.execution._compile import in_float64
from slopejax.reliability._estimate import ModelResult, failure_probability, require_random
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of, parameters_of, smoothness_of
from slopejax.reliability.design_point._derivatives import beta_derivatives, parameter_values
from slopejax.reliability.design_point._design_points import (
    DISTINCT,
    ROUGH_ITERATIONS,
    ROUGH_TOLERANCE,
    DesignPoints,
    Space,
    all_design_points,
    design_points,
    unsearched_warnings,
)
from slopejax.reliability.design_point._oracle import MarginEvaluator

_REFINED = 16
"""This many mechanisms of least rough beta are solved in full. There are several, since the rough
order may be wrong."""
_RIVAL = 0.05
"""A distinct mode gets a warning above this share of the leading Pf; a lesser one changes little."""


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FormResult(ModelResult):
    """The least reliable single mechanism and its design point, from `form`, `sorm` or `fosm`.

    Attributes:
        model: The limit state that was analysed.
        mechanism: The number of that mechanism, from 0.
        u: The design point in standard normals: the first-order beta times `alpha`.
        alpha: The unit vector toward failure there.
        evaluations: The points at which the model was evaluated. A gradient by autodiff counts as
            one.
        iterations: The steps that the search for this point took; 0 for FOSM.
        design_point: That point in the model's own terms and units.
        design_surface: The mechanism's slip surface as JSON data, in m or ft. None if it has none.
        details: What SORM or FOSM adds; see `sorm` and `fosm`.
    """

    mechanism: int
    u: Array
    alpha: Array
    evaluations: int
    iterations: int
    design_point: Json
    design_surface: Json | None
    details: Json = field(default_factory=dict)
    _slope: float
    """The length of the margin's gradient by u at the design point."""

    _figure: ClassVar[str] = "_design_point.plot_design_point"

    @property
    def importance_factors(self) -> dict[str, float]:
        """The share of alpha^2 that each variable or field holds, the greatest first."""
        names = np.array(parameters_of(self.model).variable_names())
        shares = {
            str(name): float((self.alpha[names == name] ** 2).sum())
            for name in dict.fromkeys(names)
        }
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    @property
    def sliding_volume(self) -> float | None:
        """The volume above the design surface, in m3 per m or ft3 per ft. None if there is no surface."""
        return self.design_surface and self.design_surface.get("volume")  # type: ignore[return-value]

    @property
    def parameters(self) -> dict[str, float]:
        """Every mean, deviation, scale of fluctuation and cross-correlation, by a dotted key."""
        return parameter_values(self.model)

    @property
    def derivatives(self) -> dict[str, float]:
        """The derivative of FORM's beta by each of `parameters`, with the others held."""
        return self._derivatives[0]

    @cached_property
    def _derivatives(self) -> tuple[dict[str, float], dict[str, Array]]:
        """The derivatives of beta by each parameter, and by each field's values in each cell."""
        if self.method == "fosm":
            raise InputError("method", "FOSM has no design point to differentiate at; use form")
        if not parameters_of(self.model).are_differentiable:
            raise InputError("model", "this model has no derivatives by its parameters")
        return beta_derivatives(
            self.model, self.u, self.mechanism, float(self.u @ self.alpha), self._slope
        )

    def beta_at(self, parameters: Mapping[str, Array]) -> Array:
        """Return beta with some parameters changed, to first order. `jax.grad` accepts this function.

        Args:
            parameters: New values by the keys of the property `parameters`, each in its own units.
                The others are held.

        Returns:
            The reliability index.
        """
        known = self.parameters
        for key in parameters:
            check_choice("parameters", key, known)
        return self.beta + sum(
            self.derivatives[key] * (value - known[key]) for key, value in parameters.items()
        )

    def _entries(self) -> Json:
        entries = {
            "design_point": self.design_point,
            "design_point_u": self.u,
            "importance_factors": self.importance_factors,
            "evaluations": self.evaluations,
            "iterations": self.iterations,
        }
        if self.design_surface is not None:
            entries |= {
                "design_surface": self.design_surface,
                "sliding_volume": self.sliding_volume,
            }
        return super()._entries() | entries | self.details

    def summary(self) -> list[tuple[str, str]]:
        leading = list(self.importance_factors.items())[:5]
        rows = [
            *super().summary(),
            (
                "Method",
                f"{self.method}, {self.iterations} iterations, {self.evaluations:,} evaluations",
            ),
            ("Importance", ", ".join(f"{name} {share:.0%}" for name, share in leading)),
        ]
        if self.design_surface is not None:
            rows.append(
                ("Design surface", description_of(self.model).surface_text(self.design_surface))
            )
        return rows


def checked_evaluator(
    model: LimitState, gradient: str | None, step: float, scales: Array = 1.0
) -> MarginEvaluator:
    """Check the user's `gradient` and `step`, and return the `MarginEvaluator` that evaluates the model with
    them.

    The finite-difference step of each variable is `step` divided by its entry in `scales`.
    """
    require_random(model)
    gradient = gradient or (
        "autodiff" if smoothness_of(model).differentiable else "finite-difference"
    )
    check_choice("gradient", gradient, ("autodiff", "finite-difference"))
    if gradient == "autodiff" and not smoothness_of(model).differentiable:
        raise InputError("gradient", "an external function has no autodiff; use finite-difference")
    steps = check_number("step", step, above=0) * np.ones(model.dimension) / scales
    return MarginEvaluator(model, None if gradient == "autodiff" else steps)


def form_result(
    model: LimitState, best: DesignPoints, evaluations: int, **fields: Any
) -> FormResult:
    """Build the result for the one design point `best`. `fields` are further fields of `FormResult`."""
    beta = float(best.beta)
    mechanism = int(best.mechanism)
    return FormResult(
        pf=failure_probability(beta),
        beta=beta,
        model=model,
        mechanism=mechanism,
        u=best.u,
        alpha=best.alpha,
        evaluations=evaluations,
        iterations=int(best.iterations),
        design_point=description_of(model).realised(best.u, mechanism),
        design_surface=description_of(model).describe(best.u, mechanism),
        _slope=float(np.linalg.norm(best.gradient)),
        **fields,
    )


def single_mode_warnings(
    model: LimitState, points: DesignPoints, best: DesignPoints
) -> Iterator[str]:
    """Yield warnings about the ways to fail that the Pf of `best` leaves out.

    `points` holds all the design points that were found.
    """
    if description_of(model).stands_for_many:
        yield Caution(
            "single-mode",
            "This is the least reliable single surface or mode. The probability that any fails is "
            "higher; a sampling method or 'representative-surfaces' gives it.",
            key="reliability.method",
        )
    yield from unsearched_warnings(model)
    rival_betas = points.beta[points.converged & (points.alpha @ best.alpha < DISTINCT)]
    if len(rival_betas) and failure_probability(rival_betas.min()) > _RIVAL * failure_probability(
        best.beta
    ):
        yield Caution(
            "omitted-mode",
            f"A distinct mode of failure has β = {rival_betas.min():.2f}, and is not in this Pf. The "
            "method 'importance' includes it.",
            key="reliability.method",
            beta=rival_betas.min(),
        )


@in_float64
def form(
    model: LimitState,
    *,
    space: str = "standard",
    gradient: str | None = None,
    step: float = 1e-3,
    tolerance: float = 1e-3,
    max_iterations: int = 100,
) -> FormResult:
    """Find the signed reliability index of the least reliable mechanism, by iHLRF on all of them.

    This is the first-order reliability method, with the improved Hasofer-Lind-Rackwitz-Fiessler
    iteration.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        space: "standard" takes steps in standard normals. "physical" takes them in the variables'
            own units, and in sqrt(lambda) xi for a field (iHLRF-x and KL-FORM-x of Lin et al.).
        gradient: "autodiff" or "finite-difference". By default autodiff, unless the function is
            external.
        step: The size of a finite difference, in standard deviations. In the physical space, every
            term of a field takes the step in sqrt(lambda) xi that its first term does.
        tolerance: The search stops when beta, the point and the margin are all this near to
            settled, in standard deviations.
        max_iterations: The most steps in the search for one design point.

    Returns:
        beta, Pf and the design point of that one mechanism. The probability that any fails may be
        higher.

    Examples:
        >>> import slopejax as sj
        >>> variables = {"r": sj.Normal(mean=10, sd=0.8), "s": sj.Normal(mean=8, sd=0.6)}
        >>> model = sj.function_limit_state(lambda r, s: r - s, variables)
        >>> result = sj.form(model)
        >>> round(result.beta, 3), round(result.pf, 4)
        (2.0, 0.0228)
        >>> round(result.importance_factors["r"], 2)
        0.64
    """
    require_random(model)
    check_choice("space", space, ("standard", "physical"))
    tolerance = check_number("tolerance", tolerance, above=0)
    iteration_limit = check_count("max_iterations", max_iterations)
    step_space = (
        Space(parameters_of(model).physical_step, parameters_of(model).scales())
        if space == "physical"
        else Space()
    )
    oracle = checked_evaluator(model, gradient, step, step_space.scales)
    if model.mechanisms <= _REFINED:
        points = leading = all_design_points(oracle, tolerance, iteration_limit, step_space)
    else:
        points = all_design_points(
            oracle,
            max(tolerance, ROUGH_TOLERANCE),
            min(iteration_limit, ROUGH_ITERATIONS),
            step_space,
        )
        rough = take(points, slice(_REFINED))
        leading = design_points(
            oracle, rough.mechanism, rough.u, tolerance, iteration_limit, step_space
        )
        leading.iterations[:] += rough.iterations
    # Where two values of beta all but tie, prefer the search that converged.
    best = take(leading, np.argmin(leading.beta - 10 * tolerance * leading.converged))
    if not np.isfinite(best.beta):
        raise AnalysisError("the search for the design point diverged; use the method 'subset'")
    warnings = [*single_mode_warnings(model, points, best), *description_of(model).warnings()]
    if not best.converged:
        unconverged = Caution(
            "unconverged-design-point",
            f"FORM did not converge in {iteration_limit} iterations, so β is rough. Use 'subset'.",
            key="reliability.max_iterations",
            iterations=iteration_limit,
        )
        warnings.insert(0, unconverged)
    status = "ok" if best.converged else "unconverged"
    return form_result(
        model, best, oracle.evaluations, method="form", status=status, warnings=tuple(warnings)
    )
