"""The verbs that apply a stability method to a slope."""

from collections.abc import Callable
from dataclasses import replace

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup
from slopejax.reliability._estimate import require_dimension
from slopejax.site._build import SiteSetup, build_site
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._limit_equilibrium import analyse_slices
from slopejax.stability._method import StabilityMethod, StabilityResult, UpperBound
from slopejax.stability._shallow import shallow_warnings
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability.finer._surfaces import compile_finer_model
from slopejax.stability.slices._simplified import Bishop
from slopejax.stability.slices._slice_method import SliceMethod
from slopejax.surfaces._circular_search import CircularSearch
from slopejax.surfaces._surfaces import Surfaces


def chosen_method(
    slope: Slope, method: StabilityMethod | None, surfaces: Surfaces | None
) -> StabilityMethod:
    if not isinstance(method, StabilityMethod | None):
        raise InputError("method", f"got {method!r}; it must be a method such as Bishop()")
    if not isinstance(surfaces, Surfaces | None):
        raise InputError("surfaces", f"got {surfaces!r}; it must be a surface or a search")
    if getattr(slope, "footing", None) is None:
        return method or Bishop()
    if not isinstance(method, UpperBound | None):
        raise InputError("stability.method", f"got {method.name}; a footing needs upper-bound")
    return method or UpperBound()


def search_at_mean(
    method: StabilityMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> MeanAnalysis:
    """For a site in which nothing is random. Call it inside `as_setup`."""
    if isinstance(method, SliceMethod):
        return analyse_slices(method, site, setup, surfaces)
    # Limit analysis needs Optax, whose import a method of slices should not wait for.
    from slopejax.stability.limit_analysis._upper_bound import analyse_upper_bound

    return analyse_upper_bound(site, setup, surfaces)


@as_setup
def analyse_at_mean(
    method: StabilityMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> tuple[StabilityResult, MeanAnalysis]:
    """The result, with a warning if the default least depth hides a lower F; and its search."""
    found = search_at_mean(method, site, setup, surfaces)
    notes = shallow_warnings(method, site, setup, surfaces, found.result.factor_of_safety)
    return replace(found.result, warnings=(*found.result.warnings, *notes)), found


@as_setup
def analyse_site(
    method: StabilityMethod,
    site: Site,
    setup: SiteSetup,
    surfaces: Surfaces | None,
    realisations: Array | None = None,
) -> tuple[StabilityResult, SiteLimitState]:
    """The result at a random site's mean, and its limit state, from one search."""
    at_mean, found = analyse_at_mean(
        method, site.at_mean(), replace(setup, random_site=site), surfaces
    )
    setup = setup.noting(*at_mean.warnings, method=method.name)
    return at_mean, found.limit_state(site, setup, realisations)


@as_setup
def factor_of_safety(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> StabilityResult:
    """The least factor of safety, with every property and action at its mean.

    Args:
        slope: The section to analyse.
        method: The stability method. By default `Bishop()`, or `UpperBound()` under a footing.
        surfaces: One `Circle` or `Polyline`, or a search. By default `CircularSearch()`.
            `UpperBound` builds its own mechanism, and takes only the limits of a `CircularSearch`.
        resolution: How finely to discretise. By default it is chosen from the problem.

    Returns:
        The factor of safety, its surface and, for a method of slices, the slice table.

    Examples:
        >>> import slopejax as sj
        >>> clay = sj.Soil(unit_weight=20, cohesion=23)
        >>> slope = sj.Slope(ground=[(0, 5), (10, 5), (20, 10), (30, 10)], base=0, soils=[clay])
        >>> circle = sj.Circle(centre=(15, 14.5), radius=14)
        >>> round(sj.factor_of_safety(slope, sj.Bishop(), circle).factor_of_safety, 2)
        1.37
    """
    method = chosen_method(slope, method, surfaces)
    site, setup = build_site(slope, resolution, random=False)
    return analyse_at_mean(
        method, site, replace(setup, is_padded=site.section.is_ordinary), surfaces
    )[0]


@as_setup
def analyse_and_model(
    slope: Slope,
    method: StabilityMethod | None,
    surfaces: Surfaces | None,
    resolution: Resolution | None,
    in_background: Callable[..., object] | None = None,
) -> tuple[StabilityResult, SiteLimitState]:
    """The result at mean values and the limit state, from one search.

    If a finer model will follow, `in_background(function, *arguments)` is asked to compile it.
    """
    method = chosen_method(slope, method, surfaces)
    site, setup = build_site(slope, resolution)
    setup = replace(setup, asked=(method, surfaces))
    require_dimension(site.dimension)
    if in_background and isinstance(method, SliceMethod):
        in_background(compile_finer_model, method, surfaces or CircularSearch(), site, setup)
    return analyse_site(method, site, setup, surfaces)


def limit_state(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> SiteLimitState:
    """The slope as a function of standard normals, which any estimator takes.

    Its value is the least factor of safety less 1, over one given surface or over a set that a
    search builds around the surfaces that govern near failure.

    Args:
        slope: The section to analyse. At least one property or action must be random.
        method: The stability method. By default `Bishop()`, or `UpperBound()` under a footing.
        surfaces: One `Circle` or `Polyline`, or a search. By default `CircularSearch()`.
            `UpperBound` builds its own mechanism, and takes only the limits of a `CircularSearch`.
        resolution: How finely to discretise. By default it is chosen from the problem.

    Returns:
        A `LimitState`, which is negative at failure. It also has the `slope`, and `soil_at(u, x,
        y)` for the soil's properties in a realisation.

    Examples:
        >>> import slopejax as sj
        >>> clay = sj.Soil(unit_weight=20, cohesion=sj.LogNormal(mean=23, cov=0.3))
        >>> slope = sj.Slope(ground=[(0, 5), (10, 5), (20, 10), (30, 10)], base=0, soils=[clay])
        >>> circle = sj.Circle(centre=(15, 14.5), radius=14)
        >>> model = sj.limit_state(slope, sj.Bishop(), circle)
        >>> model.dimension
        1
        >>> round(sj.form(model).beta, 2)
        0.92
    """
    return analyse_and_model(slope, method, surfaces, resolution)[1]
