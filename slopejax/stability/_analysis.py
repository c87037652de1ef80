"""The functions that apply a stability method to a slope.

`factor_of_safety` and `limit_state` are the public entries. Both check that the method takes the
slope's features, build the site, and search for the critical surface at mean values. A limit state
is then built from that search. The other entries serve callers that want both results from one
search.
"""

import importlib
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from types import ModuleType

from slopejax._arrays import Array
from slopejax._capabilities import METHODS_OF_SLICES, Feature
from slopejax._errors import InputError
from slopejax._progress import record_finished
from slopejax.execution._compile import as_setup
from slopejax.reliability._estimate import require_dimension
from slopejax.site._build import OWN_LAYOUT, FieldLayout, SiteSetup, build_site
from slopejax.site._features import features_of_slope
from slopejax.site._flow_checks import has_random_flow
from slopejax.site._line_loads import line_load_warnings
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope, mean_model_factor
from slopejax.stability._coverage import require_pressures
from slopejax.stability._displacement import notes_on_pf, recorded, shaken_result
from slopejax.stability._method import (
    WITH_A_FLOW,
    FiniteElement,
    InfiniteSlopeMethod,
    Origin,
    StabilityMethod,
    StabilityResult,
    UpperBound,
    surfaces_for,
)
from slopejax.stability._shallow import shallow_warnings
from slopejax.stability._site_model import MeanAnalysis, SiteLimitState
from slopejax.stability._uplift import uplift_at_mean, uplift_warnings
from slopejax.stability.finer._surfaces import compile_finer_model
from slopejax.stability.slices._simplified import Bishop
from slopejax.surfaces._limits import Search
from slopejax.surfaces._surfaces import Surfaces, features_of_surfaces, require_searchable


def usual_method(slope: Slope) -> StabilityMethod:
    """Return the method that a slope or a footing gets if none is named."""
    if getattr(slope, "infinite", None) is not None:
        return InfiniteSlopeMethod()
    if (footing := getattr(slope, "footing", None)) is None:
        return Bishop()
    return UpperBound() if footing.settlement is None else FiniteElement()


def features_of_analysis(
    slope: Slope, method: StabilityMethod, surfaces: Surfaces | None
) -> list[Feature]:
    """Return the features of a slope and of its surfaces, after the method itself as a feature."""
    is_built_in = method.name in METHODS_OF_SLICES or not method._kind.uses_slices
    return [
        Feature(method.name if is_built_in else "custom-method", "stability.method"),
        *features_of_slope(slope),
        *features_of_surfaces(surfaces),
    ]


def chosen_method(
    slope: Slope, method: StabilityMethod | None, surfaces: Surfaces | None
) -> StabilityMethod:
    """Return the method, or else the usual one. It and any search must take all of the slope's features."""
    if not isinstance(slope, Slope):
        raise InputError("slope", f"got a {type(slope).__name__}; it must be a Slope")
    if not isinstance(method, StabilityMethod | None):
        raise InputError("method", f"got {method!r}; it must be a method such as Bishop()")
    if not isinstance(surfaces, Surfaces | None):
        raise InputError("surfaces", f"got {surfaces!r}; it must be a surface or a search")
    method = method or usual_method(slope)
    kind = method._kind
    capabilities = kind.on_a_slope if slope.footing is None else kind.under_a_footing
    capabilities.require([*features_of_slope(slope), *features_of_surfaces(surfaces)])
    if isinstance(method, InfiniteSlopeMethod) and slope.infinite is None:
        raise InputError("stability.method", "infinite-slope needs geometry.infinite")
    if slope.transient is not None or has_random_flow(slope):
        WITH_A_FLOW.require(features_of_slope(slope))
    require_searchable(surfaces, slope)
    return method


def _module_of(method: StabilityMethod) -> ModuleType:
    """Import and return the module that implements the method."""
    return importlib.import_module(f"slopejax.stability.{method._kind.module}")


def refuse_site(method: StabilityMethod, site: Site, setup: SiteSetup) -> None:
    """Raise an InputError if the method cannot take the shape of the ground, or lacks a property."""
    if (refuse := getattr(_module_of(method), "refuse_site", None)) is not None:
        refuse(site, setup)


def search_at_mean(
    method: StabilityMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> MeanAnalysis:
    """Analyse a site in which nothing is random. Call it inside `as_setup`."""
    refuse_site(method, site, setup)
    analyse = _module_of(method).analyse
    if setup.flow is None:
        return analyse(method, site, setup, surfaces)
    # Most slopes have no such flow, and should not wait for this import.
    from slopejax.stability.transient._analysis import analyse_in_time

    return analyse_in_time(analyse, method, site, setup, surfaces)


def _checked_search(
    method: StabilityMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> tuple[StabilityResult, MeanAnalysis]:
    """Search at mean values and check the outcome. Return the result and the search that it came from.

    The result gains the site's details and any factor against uplift. It also gains warnings about line
    loads, and about a lower F that the default least depth hides.
    """
    search = search_at_mean(method, site, setup, surfaces)
    result = search.result
    if setup.flow is not None and result._origin is not None:
        _, site, setup, *_ = result._origin  # They have the water of the critical time.
    require_pressures(site.section, setup, result.surface["points"])
    warnings: Iterable[str] = ()
    if "search-limit" in method._kind.on_a_slope.takes:
        warnings = shallow_warnings(method, site, setup, surfaces, result.factor_of_safety)
    warnings = *warnings, *line_load_warnings(setup.slope, result.surface)
    details = result.details | setup.details
    if setup.slope.infinite is None and (uplift := uplift_at_mean(site, setup)) is not None:
        details["uplift"] = uplift
        warnings = *warnings, *uplift_warnings(result, uplift)
    if setup.slope.model_factor is not None:
        details["model_factor"] = mean_model_factor(setup.slope)
    origin = result._origin or Origin(method, site, setup, surfaces, None, None)
    warnings = *result.warnings, *warnings
    return replace(result, details=details, warnings=warnings, _origin=origin), search


@as_setup
def searched_again(result: StabilityResult, search: Search) -> StabilityResult:
    """Repeat the analysis behind a result with another search, on the site that it had."""
    assert result._origin is not None
    method, site, setup, *_ = result._origin
    if recorded(result.slope):
        return factor_of_safety(result.slope, method, search, resolution=setup.resolution)
    return search_at_mean(method, site, setup, search).result


def _as_reported(
    result: StabilityResult, method: StabilityMethod, setup: SiteSetup, surfaces: Surfaces | None
) -> StabilityResult:
    """Return the result to show to the user, which is `result` itself unless the slope has a record.

    With a record, the site is under the kh of the displacement limit. The F to report is that
    without the earthquake, so the slope is analysed again.
    """
    if not recorded(setup.slope):
        return result
    return factor_of_safety(setup.slope, method, surfaces, resolution=setup.resolution)


@as_setup
def analyse_at_mean(
    method: StabilityMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> tuple[StabilityResult, MeanAnalysis]:
    """Return the result to report and the search behind it, for a site in which nothing is random."""
    result, search = _checked_search(method, site, setup, surfaces)
    return _as_reported(result, method, setup, surfaces), search


def _search_before_modelling(
    method: StabilityMethod, site: Site, setup: SiteSetup, surfaces: Surfaces | None
) -> tuple[StabilityResult, Callable[..., SiteLimitState]]:
    """Search a random site at its mean. Return the result, and a function that builds the limit state."""
    at_mean, search = _checked_search(
        method, site.at_mean(), replace(setup, random_site=site), surfaces
    )
    if not recorded(setup.slope) and math.isfinite(factor := at_mean.factor_of_safety):
        text = f"{factor:.3f} ({method.name}, at mean values)"
        record_finished("Factor of safety", text, factor_of_safety=factor)
    setup = setup.with_notes(*notes_on_pf(setup.slope), *at_mean.warnings, method=method.name)
    return at_mean, partial(search.limit_state, site, setup)


def _search_and_model(
    method: StabilityMethod,
    site: Site,
    setup: SiteSetup,
    surfaces: Surfaces | None,
    realisations: Array | None = None,
) -> tuple[StabilityResult, SiteLimitState]:
    """Search a random site at its mean, and return the result and the limit state."""
    at_mean, build_model = _search_before_modelling(method, site, setup, surfaces)
    return at_mean, build_model(realisations)


@as_setup
def analyse_site(
    method: StabilityMethod,
    site: Site,
    setup: SiteSetup,
    surfaces: Surfaces | None,
    realisations: Array | None = None,
) -> tuple[StabilityResult, SiteLimitState]:
    """Return the result to report at a random site's mean, and its limit state, from one search.

    The limit state also holds the critical surfaces of any `realisations`, which are columns of u.
    """
    at_mean, model = _search_and_model(method, site, setup, surfaces, realisations)
    return _as_reported(at_mean, method, setup, surfaces), model


@as_setup
def factor_of_safety(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> StabilityResult:
    """Find the least factor of safety, with every property and action at its mean.

    Args:
        slope: The section to analyse.
        method: The stability method. By default `Bishop()`, or `UpperBound()` under a footing.
        surfaces: One `Circle`, `Polyline` or `ArcsAndBar`, or a search. By default `CircularSearch()`,
            or `ArcsAndBarSearch()` for `UpliftVan`.
            `UpperBound` builds its own mechanism, and takes only the limits of a `CircularSearch`.
        resolution: How finely to discretise. By default it is chosen from the problem.

    Returns:
        The factor of safety, its surface and, for a method of slices, the slice table. Under a
        `Seismic` record these are without the earthquake, and the result also has Newmark's
        `displacement`, in m or ft, from the kh at which the method's least F is 1.

    Examples:
        >>> import slopejax as sj
        >>> clay = sj.Soil(unit_weight=20, cohesion=23)
        >>> slope = sj.Slope(ground=[(0, 5), (10, 5), (20, 10), (30, 10)], base=0, soils=[clay])
        >>> circle = sj.Circle(centre=(15, 14.5), radius=14)
        >>> round(sj.factor_of_safety(slope, sj.Bishop(), circle).factor_of_safety, 2)
        1.37
    """
    method = chosen_method(slope, method, surfaces)

    def analyse(slope: Slope) -> StabilityResult:
        site, setup = build_site(slope, resolution, random=False)
        setup = replace(setup, is_filled=site.section.is_ordinary)
        return _checked_search(method, site, setup, surfaces)[0]

    return shaken_result(slope, analyse) if recorded(slope) else analyse(slope)


def _random_site(
    slope: Slope,
    method: StabilityMethod,
    surfaces: Surfaces | None,
    resolution: Resolution | None,
    layout: FieldLayout = OWN_LAYOUT,
) -> tuple[Site, SiteSetup]:
    """Build the site with its random properties, and raise an error if it has none."""
    site, setup = build_site(slope, resolution, layout=layout)
    require_dimension(site.dimension)
    return site, replace(setup, asked=(method, surfaces))


@as_setup
def analyse_and_model(
    slope: Slope,
    method: StabilityMethod | None,
    surfaces: Surfaces | None,
    resolution: Resolution | None,
    in_background: Callable[..., object] | None = None,
    layout: FieldLayout = OWN_LAYOUT,
    is_refined_by_the_run: bool = False,
) -> tuple[StabilityResult, SiteLimitState]:
    """Return the result at mean values and the limit state, from one search.

    A caller that will need a finer model passes `in_background(function, *arguments)`, which is
    asked to compile it. `layout` lets the fields match those of other sites. If the resolution
    `is_refined_by_the_run`, it does not count as the user's choice, so Pf is still corrected.
    """
    method = chosen_method(slope, method, surfaces)
    site, setup = _random_site(slope, method, surfaces, resolution, layout)
    if is_refined_by_the_run:
        setup = replace(setup, is_resolution_given=False)
    if in_background and method._kind.uses_slices and setup.flow is None:
        in_background(compile_finer_model, method, surfaces_for(method, surfaces), site, setup)
    return analyse_site(method, site, setup, surfaces)


@as_setup
def analyse_before_modelling(
    slope: Slope, method: StabilityMethod, surfaces: Surfaces | None, resolution: Resolution
) -> tuple[StabilityResult, Callable[[], SiteLimitState]]:
    """Return the result at mean values, and a function that builds the limit state.

    This is `analyse_and_model` in two steps, so that F can be shown while the limit state is built.
    """
    site, setup = _random_site(slope, method, surfaces, resolution)
    at_mean, build_model = _search_before_modelling(method, site, setup, surfaces)
    return _as_reported(at_mean, method, setup, surfaces), as_setup(lambda: build_model(None))


def limit_state(
    slope: Slope,
    method: StabilityMethod | None = None,
    surfaces: Surfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> SiteLimitState:
    """Build the slope as a function of standard normals, which any estimator takes.

    Its value is the least factor of safety less 1, over one given surface or over a set that a
    search builds around the surfaces that govern near failure. Under a `Seismic` record with a
    `displacement_limit`, F is under the yield acceleration of the block that slides just so far. The
    value is then negative exactly where the displacement exceeds the limit.

    Args:
        slope: The section to analyse. At least one property or action must be random.
        method: The stability method. By default `Bishop()`, or `UpperBound()` under a footing.
        surfaces: One `Circle`, `Polyline` or `ArcsAndBar`, or a search. By default `CircularSearch()`,
            or `ArcsAndBarSearch()` for `UpliftVan`.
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
    return model_with_layout(slope, method, surfaces, resolution, OWN_LAYOUT)


@as_setup
def model_with_layout(
    slope: Slope,
    method: StabilityMethod | None,
    surfaces: Surfaces | None,
    resolution: Resolution | None,
    layout: FieldLayout,
) -> SiteLimitState:
    """Do what `limit_state` does, with fields that match those of other sites."""
    method = chosen_method(slope, method, surfaces)
    site, setup = _random_site(slope, method, surfaces, resolution, layout)
    return _search_and_model(method, site, setup, surfaces)[1]
