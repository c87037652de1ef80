"""Representative surfaces from Rosenblueth's corner points (Chen et al. 2025)."""

import itertools
from dataclasses import replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int
from scipy.linalg import block_diag

from slopejax._arrays import Array
from slopejax._errors import (
    AnalysisError,
    InputError,
    check_choice,
    check_flag,
    check_number,
    check_seed,
)
from slopejax.execution._compile import as_setup, compiled, in_float64
from slopejax.execution._plan import TilePlan
from slopejax.fields._physical import at_deviations, by_part
from slopejax.reliability._estimate import reliability_index, require_dimension
from slopejax.reliability._failures import assess
from slopejax.reliability._importance import importance_sampling
from slopejax.reliability._limit_state import Assessment, LimitState, verdict
from slopejax.reliability._series import representatives, series_system
from slopejax.reliability._subset import subset_simulation
from slopejax.site._build import build_site
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._analysis import analyse_at_mean, chosen_method
from slopejax.stability._critical_acceleration import CriticalAcceleration
from slopejax.stability._model import StabilityMethod
from slopejax.stability._surface_set import SurfaceSet, surface_set
from slopejax.studies._system import SystemResult, discrepancy, listed, require_surfaces, sampled
from slopejax.surfaces._surfaces import Surfaces

_MOST_VARIABLES, _MOST_FOR_FREE_SHAPES, _FEW_CORNERS = 12, 7, 16
_PLAN = TilePlan(2048)


def _points(site: Site, offsets: Array) -> Array:
    """Rows of u at which the variables lie `offsets` deviations from their means."""
    u = by_part(at_deviations, [*site.soils, site.actions], offsets)
    if np.isnan(u).any():
        raise InputError(
            "reliability.method",
            "a mean less or plus one deviation lies outside its distribution, so rosenblueth has "
            "no corner there; use 'representative-surfaces'",
        )
    return u


@as_setup
def _corners(site: Site, most: int) -> Array:
    count = site.dimension
    groups = [group for part in (*site.soils, site.actions) for group in part.groups]
    if (
        count > most
        or site.is_conditioned
        or any(group.dimension > len(group.names) for group in groups)
    ):
        raise InputError(
            "reliability.method",
            f"rosenblueth would need 2^{count} corners. With this search it takes at most {most} "
            "single variables, with no spatial model, tests or measurements; "
            "use 'representative-surfaces'",
        )
    return _points(site, np.array(list(itertools.product([1.0, -1.0], repeat=count))))


_factors = compiled(lambda model, u: model.factors_of_safety(u))


def _critical_at(model: SurfaceSet, corners: Array) -> tuple[Array, Array]:
    """Each corner's least F and its surface. A few do not repay compiling the tuned sweep."""
    if corners.shape[1] > _FEW_CORNERS:
        found = assess(model, corners, TilePlan.for_platform())
        return found.value + 1, found.mechanism
    factors = np.stack([as_setup(_factors)(model, corner) for corner in corners.T], axis=1)
    factors = np.nan_to_num(factors, nan=np.inf, posinf=np.inf)
    return factors.min(axis=0), factors.argmin(axis=0)


class _Acceleration(LimitState):
    """Kc - kh of one `surface` of a set: Chen's performance function, which needs no iteration."""

    surfaces: SurfaceSet
    surface: Int[Array, ""]

    _may_hide_modes: ClassVar[bool] = False

    @property
    def dimension(self) -> int:
        return self.surfaces.dimension

    def value(self, u: Array) -> Array:
        return self.assess(u[:, None]).value[0]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        return verdict(self.assess(u).value - threshold)

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        margin = self.surfaces._batch_margin(u, self.surface)
        return Assessment(margin, jnp.zeros(len(margin), jnp.int32), None)


def _correlations(modes: list[_Acceleration], site: Site) -> Array:
    """Chowdhury and Xu's, from each margin a deviation either side of the mean (Chen, Eqs. 8, 9)."""
    count = site.dimension
    u = _points(site, np.vstack([np.eye(count), -np.eye(count)]))
    margins = np.array([assess(mode, u.T, _PLAN).value for mode in modes], float)
    ahead, behind = margins.reshape(-1, 2, count).swapaxes(0, 1)
    # Correlated variables weigh in through the root of their correlation matrix.
    slopes = (ahead - behind) @ block_diag(
        *(g.mixing for part in (*site.soils, site.actions) for g in part.groups)
    )
    slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
    return np.where(np.eye(len(modes)), 1, np.clip(slopes @ slopes.T, -1, 1))


@in_float64
def rosenblueth(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
    threshold: float = 0.9,
    estimator: str = "subset",
    samples: int = 50_000,
    check: bool = False,
    seed: int = 0,
) -> SystemResult:
    """The system's Pf from the critical surfaces at the 2^n corners, mean +- one deviation.

    Each distinct surface gets its beta from Kc, by the `estimator` "subset" or "importance" with
    `samples`. PNET keeps those correlated by at most `threshold`, and they are compounded in turn.
    `check` samples both the representative surfaces and the search's whole set.
    """
    method, seed = chosen_method(slope, method, surfaces), check_seed(seed)
    check_choice("estimator", estimator, ("subset", "importance"))
    threshold = check_number("threshold", threshold, least=0, most=1)
    site, survey = as_setup(build_site)(slope, resolution)
    require_dimension(site.dimension)
    corners = _corners(
        site, _MOST_FOR_FREE_SHAPES if surfaces and surfaces._free_form else _MOST_VARIABLES
    ).T
    at_mean = analyse_at_mean(method, site.at_mean(), replace(survey, random_site=site), surfaces)
    model = require_surfaces(
        as_setup(method._limit_state)(
            site, survey.noting(*at_mean.warnings, method=method.name), surfaces, at_mean, corners
        ),
        "rosenblueth",
    )
    least, critical = _critical_at(model, corners)
    if not (solved := np.isfinite(least)).any():
        raise AnalysisError("no corner point has a factor of safety")
    distinct, which = np.unique(critical[solved], return_inverse=True)
    few = model._only(distinct)
    explicit = as_setup(surface_set)(CriticalAcceleration(), site, survey, few._paths, few._slices)
    modes = [_Acceleration(explicit, np.asarray(k, np.int32)) for k in range(len(distinct))]
    estimate = subset_simulation if estimator == "subset" else importance_sampling
    runs = [estimate(mode, samples, seed=seed, subsample=0, plan=_PLAN) for mode in modes]
    beta, matrix = np.clip([run.beta for run in runs], -37, 37), _correlations(modes, site)
    among_corners = matrix[np.ix_(which, which)]
    kept = representatives(beta, matrix, threshold)
    matrix, series = (
        matrix[np.ix_(kept, kept)],
        series_system(beta[kept], matrix[np.ix_(kept, kept)], threshold=threshold),
    )
    described, history = listed(model, distinct[kept], beta[kept], matrix)
    checks = {}
    if check_flag("check", check):
        checks = {
            "representative": sampled(model._only(distinct[kept]), seed),
            "all": sampled(model, seed),
        }
    notes = (
        []
        if solved.all()
        else [f"{(~solved).sum()} corner points have no factor of safety and were left out."]
    )
    notes += [f"A surface's own estimate: {run.warnings[0]}" for run in runs if run.status != "ok"][
        :1
    ]
    at_corners = [
        {"factor_of_safety": float(factor), "beta": beta[k], "volume": few._slices.volume[k]}
        for factor, k in zip(least[solved], which, strict=True)
    ]
    return SystemResult(
        method="rosenblueth",
        pf=series.pf_compounded,
        beta=reliability_index(series.pf_compounded),
        model=model,
        surfaces=described,
        correlation=matrix,
        history=history,
        series=series,
        sampled=checks,
        details={"corners": at_corners, "corner_correlation": among_corners, "seed": seed},
        stability=at_mean,
        warnings=(
            *notes,
            *discrepancy(series.pf_compounded, checks),
            *series.warnings,
            *model._warnings(),
        ),
    )
