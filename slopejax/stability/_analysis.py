"""The verbs that apply a stability method to a slope."""

from dataclasses import replace

from slopejax._errors import InputError
from slopejax.execution._compile import as_setup
from slopejax.reliability._estimate import require_dimension
from slopejax.site._build import Survey, build_site
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope
from slopejax.stability._model import SiteLimitState, StabilityMethod, StabilityResult
from slopejax.stability._shallow import shallow_warnings
from slopejax.stability._simplified import Bishop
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
    if method is not None and not method._takes_footings:
        raise InputError("stability.method", f"got {method.name}; a footing needs upper-bound")
    from slopejax.stability._upper_bound import UpperBound

    return method or UpperBound()


@as_setup
def analyse_at_mean(
    method: StabilityMethod, site: Site, survey: Survey, surfaces: Surfaces | None
) -> StabilityResult:
    """The method's result, with a warning if the default least depth hides a lower F."""
    result = method._analyse(site, survey, surfaces)
    notes = shallow_warnings(method, site, survey, surfaces, result.factor_of_safety)
    return replace(result, warnings=(*result.warnings, *notes))


@as_setup
def factor_of_safety(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> StabilityResult:
    """The least factor of safety at mean values: by default Bishop's, or a footing's."""
    method = chosen_method(slope, method, surfaces)
    return analyse_at_mean(method, *build_site(slope, resolution, random=False), surfaces)


@as_setup
def analyse_and_model(
    slope: Slope,
    method: StabilityMethod | None,
    surfaces: Surfaces | None,
    resolution: Resolution | None,
) -> tuple[StabilityResult, SiteLimitState]:
    """The result at mean values and the limit state, from one search."""
    method = chosen_method(slope, method, surfaces)
    site, survey = build_site(slope, resolution)
    survey = replace(survey, asked=(method, surfaces))
    require_dimension(site.dimension)
    at_mean = analyse_at_mean(method, site.at_mean(), replace(survey, random_site=site), surfaces)
    return at_mean, method._limit_state(
        site, survey.noting(*at_mean.warnings, method=method.name), surfaces, at_mean
    )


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
    """
    return analyse_and_model(slope, method, surfaces, resolution)[1]
