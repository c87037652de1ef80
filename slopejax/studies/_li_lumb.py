"""Li & Lumb's (1987) reliability index, from the explicit margins of Morgenstern and Price."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, floats, in_precision, take
from slopejax._errors import AnalysisError, InputError, check_flag, check_number
from slopejax.execution._compile import as_setup, compiled, in_batches
from slopejax.reliability._estimate import ReliabilityResult, failure_probability, require_dimension
from slopejax.site._build import build_site
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._analysis import analyse_at_mean, chosen_method
from slopejax.stability._model import StabilityMethod, StabilityResult, surface_text
from slopejax.stability._morgenstern_price import LAMBDA_RANGE, MorgensternPrice
from slopejax.stability._objective import SliceObjective
from slopejax.studies._slice_variables import SliceVariables
from slopejax.surfaces._circular_search import CircularSearch, least_arc
from slopejax.surfaces._paths import Path
from slopejax.surfaces._slicing import Slices
from slopejax.surfaces._surfaces import Surfaces, describe

_SLICES, _BATCH, _SCATTERED = 10, 32, 1024
_MOST_ITERATIONS, _SETTLED = 15, 1e-7
_FIRST_LAMBDAS, _MOST_LAMBDAS, _BALANCED = (0.3, 1.0), 12, 1e-5


def rational_root(arguments: Sequence[float], values: Sequence[float]) -> float:
    """Where a function is zero, by inverse rational interpolation (Li & Lumb, Eq. 32 and Table 5)."""
    a, q = floats(arguments).copy(), floats(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(1, len(a)):
            a[k:] = (q[k:] - q[k - 1]) / (a[k:] - a[k - 1])
        fraction = a[-1]
        for k in reversed(range(len(a) - 1)):
            fraction = a[k] - q[k] / fraction
    return float(fraction)


@compiled
def _indices(
    method: MorgensternPrice, site: Site, slices: Slices, lam: Array, margin: Array, averaged: bool
) -> Array:
    """Signed beta of the moment (0) or force (1) margin on each surface; NaN if it does not settle.

    Parkinson's iteration (their Eqs. 25 and 28), with each point returned to the limit along
    V grad G rather than through the last slice's cohesion.
    """

    def index(one: Slices) -> Array:
        variables = SliceVariables.of(site, one, averaged)

        def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, beta, _, count = state
            g, gradient = jax.value_and_grad(
                lambda x: method._equilibrium(variables.loaded(x), 1.0, lam)[margin]
            )(x)
            direction = variables.covariance @ gradient
            deviation = jnp.sqrt(gradient @ direction)
            after = (g - (x - variables.mean) @ gradient) / deviation
            return (
                variables.mean - after * direction / deviation,
                after,
                jnp.abs(after - beta),
                count + 1,
            )

        state: tuple[Array, ...] = variables.mean, jnp.inf * lam**0, lam**0, jnp.int32(0)
        x, beta, change, _ = jax.lax.while_loop(
            lambda s: (s[2] > _SETTLED) & (s[3] < _MOST_ITERATIONS), improve, state
        )
        sound = (change <= _SETTLED) & method._admissible(
            (loaded := variables.loaded(x)), method._sides(loaded), 1.0, lam, method.guard
        )
        return jnp.where(sound, beta, jnp.nan)

    return jax.vmap(index)(slices)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LiLumbResult(ReliabilityResult):
    """Hasofer and Lind's `beta` on the `design_surface`, at `lam`.

    `history` has rows of (lambda, beta of the moment margin, beta of the force margin), and
    `beta_of_critical` is beta on the surface of least F.
    """

    lam: float
    history: Array
    design_surface: dict[str, Any]
    beta_of_critical: float
    stability: StabilityResult

    _figure: ClassVar[str] = "_system.plot_li_lumb"

    def _entries(self) -> dict[str, Any]:
        return super()._entries() | {
            "design_surface": self.design_surface,
            "sliding_volume": self.design_surface["volume"],
            "design_lambda": self.lam,
            "lambda_history": self.history,
            "beta_of_critical_surface": self.beta_of_critical,
        }

    def summary(self) -> list[tuple[str, str]]:
        return [
            *super().summary(),
            ("Method", f"li-lumb, λ = {self.lam:.4f}"),
            ("Design surface", surface_text(self.design_surface, self.stability.slope)),
            ("β on the surface of least F", f"{self.beta_of_critical:.3f}"),
        ]


@as_setup
def li_lumb(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
    fixed_lambda: float | None = None,
    averaging: bool = True,
) -> LiLumbResult:
    """The least beta over circles, or that of a given surface, from means and covariances alone.

    lambda is adjusted until the moment and force margins have the same beta; `fixed_lambda` gives
    the quick form, the moment margin's alone. With `averaging`, cohesion and weight are averages
    over each slice; otherwise, and always for tan(phi), values at its middle. No field is expanded,
    and there are 10 slices by default.
    """
    method = chosen_method(slope, method or MorgensternPrice(), surfaces)
    if not isinstance(method, MorgensternPrice):
        raise InputError(
            "stability.method", f"got {method.name}; li-lumb needs morgenstern-price or spencer"
        )
    if (surfaces := surfaces or CircularSearch())._free_form:
        raise InputError(
            "stability.search", "li-lumb searches circles or takes a given surface; use 'form'"
        )
    if slope.measurements:
        raise InputError(
            "measurement", "li-lumb works from the unconditioned covariances; use 'form'"
        )
    if fixed_lambda is not None:
        check_number("fixed_lambda", fixed_lambda, least=LAMBDA_RANGE[0], most=LAMBDA_RANGE[1])
    resolution, averaging = resolution or Resolution(), check_flag("averaging", averaging)
    site, survey = build_site(slope, replace(resolution, slices=resolution.slices or _SLICES))
    require_dimension(site.dimension)
    survey = replace(survey, warnings=build_site(slope, random=False)[1].warnings)
    at_mean, objective = (
        analyse_at_mean(method, site.at_mean(), survey, surfaces),
        SliceObjective(method, site, survey),
    )
    held = in_precision(site, np.float64)

    def indices(paths: Path, lam: float, margin: int) -> Array:
        fixed = floats(lam), np.int32(margin), averaging
        return in_batches(
            lambda slices: _indices(method, held, slices, *fixed),
            objective.slices(paths),
            _BATCH,
            True,
        )

    def history_on(path: Path) -> Array:
        rows: list[tuple[float, ...]] = []
        trials = list(_FIRST_LAMBDAS if fixed_lambda is None else [fixed_lambda])
        while len(rows) < _MOST_LAMBDAS:
            row = trials[0], *(indices(path, trials[0], margin)[0] for margin in (0, 1))
            if np.isfinite(row[1]) and (
                fixed_lambda is not None or abs(row[1] - row[2]) < _BALANCED
            ):
                return np.array([*rows, row])
            if np.isnan(row).any():
                if (
                    fixed_lambda is not None
                    or not abs(trials[0] - (known := at_mean.details["lambda"])) > 0.01
                ):
                    break
                trials[0] = (trials[0] + known) / 2
                continue
            rows.append(row)
            lams, moment, force = np.array(rows).T
            trials = trials[1:] or [
                float(np.clip(rational_root(lams, moment - force), *LAMBDA_RANGE))
            ]
        raise AnalysisError(
            "no admissible λ gives the two margins one β; set fixed_lambda, or use 'form'"
        )

    path = at_mean._memo.path
    first = history = history_on(path)
    if isinstance(surfaces, CircularSearch):
        family, least_depth = surfaces._family(objective), surfaces._least_depth(site.section)

        def score(arcs: Array) -> Array:
            factors, depths = objective.scores(paths := family.paths(arcs))
            betas, tried = (
                np.full(len(arcs), np.inf),
                np.isfinite(factors) & (depths >= least_depth),
            )
            if tried.any():
                betas[tried] = indices(take(paths, tried), first[-1, 0], 0)
            return betas

        found = family.paths(least_arc(family, score, _SCATTERED)[0][None])
        if (there := history_on(found))[-1, 1] < first[-1, 1]:
            path, history = found, there
    lam, beta = map(float, history[-1, :2])
    return LiLumbResult(
        method="li-lumb",
        pf=failure_probability(beta),
        beta=beta,
        lam=lam,
        history=history,
        design_surface=describe(*objective.first(path), survey.frame),
        beta_of_critical=float(first[-1, 1]),
        stability=at_mean,
        warnings=(
            "This is one surface; the probability that any fails is higher.",
            *survey.warnings,
        ),
    )
