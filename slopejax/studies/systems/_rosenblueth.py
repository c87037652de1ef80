"""Representative surfaces from Rosenblueth's corner points (Chen et al. 2025)."""

import itertools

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
from slopejax.reliability._limit_state import Assessment, LimitState, verdict
from slopejax.reliability._offers import OneModeEach, description_of, smoothness_of
from slopejax.reliability.sampling._importance import importance_sampling
from slopejax.reliability.sampling._subset import subset_simulation
from slopejax.reliability.systems._series import representatives, series_system
from slopejax.site._build import build_site
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._analysis import analyse_site, chosen_method
from slopejax.stability._method import StabilityMethod
from slopejax.stability.batched._surface_set import SurfaceSet
from slopejax.stability.batched._view import SurfacesOf
from slopejax.stability.slices._critical_acceleration import CriticalAcceleration
from slopejax.studies.systems._system import (
    SystemResult,
    discrepancy,
    listed,
    require_surfaces,
    sampled,
)
from slopejax.surfaces._surfaces import Surfaces, is_free_form

_MOST_VARIABLES = 12
"""They make 4,096 corners, and each further variable would double the work."""
_MOST_FOR_FREE_SHAPES = 7
"""Variables under a non-circular search, for which each corner costs far more. They make 128 corners."""
_FEW_CORNERS = 16
"""Up to this many are solved one by one, since they do not repay compiling the tuned sweep."""
_PLAN = TilePlan(2048)
"""A mode is one surface, so its samples are cheap and a tile can hold more than usual."""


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

    @property
    def dimension(self) -> int:
        return self.surfaces.dimension

    def value(self, u: Array) -> Array:
        return self.assess(u[:, None]).value[0]

    def test(self, u: Array, threshold: Array = 0.0, plan: TilePlan | None = None) -> Array:
        return verdict(self.assess(u).value - threshold)

    def assess(self, u: Array, plan: TilePlan | None = None) -> Assessment:
        margin = SurfacesOf(self.surfaces).margin_in_batch(u, self.surface)
        return Assessment(margin, jnp.zeros(len(margin), jnp.int32), None)


smoothness_of.register(_Acceleration, OneModeEach)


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

    Each distinct surface gets its beta from the critical acceleration Kc. PNET chooses among them,
    and they are compounded in turn (Chen et al. 2025).

    Args:
        slope: A slope with at most 12 single random variables, or 7 under a non-circular search. It
            may have no spatial model, tests or measurements.
        method: The method of slices that finds the critical surfaces. By default Bishop's.
        surfaces: A search or a given surface. By default a search of circles.
        resolution: How finely the problem is discretised. By default `Resolution()`.
        threshold: PNET keeps the surfaces that are correlated by at most this; from 0 to 1.
        estimator: How each surface's beta is found: "subset" or "importance".
        samples: For each surface: in each level of subset simulation, or in all for importance
            sampling.
        check: Whether to sample both the representative surfaces and the search's whole set.
        seed: Of the random numbers. The same seed gives the same samples.

    Returns:
        Pf by sequential compounding, the surfaces that were kept, and any checks.
    """
    method = chosen_method(slope, method, surfaces)
    seed = check_seed(seed)
    check_choice("estimator", estimator, ("subset", "importance"))
    threshold = check_number("threshold", threshold, least=0, most=1)
    site, setup = as_setup(build_site)(slope, resolution)
    require_dimension(site.dimension)
    corners = _corners(site, _MOST_FOR_FREE_SHAPES if is_free_form(surfaces) else _MOST_VARIABLES).T
    at_mean, found = analyse_site(method, site, setup, surfaces, corners)
    model = require_surfaces(found, "rosenblueth")
    least, critical = _critical_at(model, corners)
    if not (solved := np.isfinite(least)).any():
        raise AnalysisError("no corner point has a factor of safety")
    distinct, which = np.unique(critical[solved], return_inverse=True)
    few = SurfacesOf(SurfacesOf(model).only(distinct))
    explicit = few.judged_by(CriticalAcceleration())
    modes = [_Acceleration(explicit, np.asarray(k, np.int32)) for k in range(len(distinct))]
    estimate = subset_simulation if estimator == "subset" else importance_sampling
    runs = [estimate(mode, samples, seed=seed, subsample=0, plan=_PLAN) for mode in modes]
    beta = np.clip([run.beta for run in runs], -37, 37)
    matrix = _correlations(modes, site)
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
            "representative": sampled(SurfacesOf(model).only(distinct[kept]), seed),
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
        {"factor_of_safety": float(factor), "beta": beta[k], "volume": few.slices.volume[k]}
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
            *description_of(model).warnings(),
        ),
    )
