"""The public functions that analyse a terrain, and what each of its methods takes."""

from typing import Any

from slopejax._capabilities import Capabilities, listed
from slopejax._errors import InputError
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import is_random
from slopejax.reliability._estimate import require_dimension
from slopejax.reliability._limit_state import LimitState
from slopejax.site._resolution import Resolution
from slopejax.site.terrain._build import TerrainSetup, build_terrain
from slopejax.site.terrain._terrain import Terrain, features_of_terrain
from slopejax.stability._method import StabilityMethod
from slopejax.stability.terrain._at_mean import MeanSlides, analyse_columns
from slopejax.stability.terrain._equilibrium import ColumnMethod
from slopejax.stability.terrain._result import TerrainResult
from slopejax.surfaces._ellipsoids import TerrainSearch, TerrainSurfaces

SHALLOW = "infinite-slope"
COLUMN_METHODS = "bishop", "ordinary", "janbu", "spencer"
_ANYWHERE = listed("water-table ru earthquake impenetrable saturated-weight model-factor")
_BY_COLUMNS = Capabilities(
    "the method of columns",
    _ANYWHERE | listed("load measurement"),
    advice="remove it, or analyse a section",
    advice_for=dict.fromkeys(("transient", "suction"), f"use the method {SHALLOW}, or a section"),
)
_BY_CELL = Capabilities(
    f"{SHALLOW} on a terrain",
    _ANYWHERE | listed("transient suction"),
    advice="remove it, or analyse a section",
    advice_for=dict.fromkeys(("load", "measurement"), "use a method of columns"),
)


def check_analysis(terrain: Terrain, method: Any, surfaces: Any, resolution: Resolution) -> None:
    """Raise an InputError for anything that a terrain's method does not take."""
    if not isinstance(terrain, Terrain):
        raise InputError("terrain", f"got a {type(terrain).__name__}; it must be a Terrain")
    name = "bishop" if method is None else getattr(method, "name", repr(method))
    if name not in (*COLUMN_METHODS, SHALLOW):
        choices = ", ".join((*COLUMN_METHODS, SHALLOW))
        raise InputError(
            "stability.method", f"a terrain does not take {name}; choose from {choices}"
        )
    (_BY_CELL if name == SHALLOW else _BY_COLUMNS).require(features_of_terrain(terrain))
    if not isinstance(surfaces, TerrainSurfaces | None) or (
        name == SHALLOW and surfaces is not None
    ):
        takes = "no surfaces" if name == SHALLOW else "a Sphere, an Ellipsoid or a TerrainSearch"
        raise InputError("stability", f"on a terrain, {name} takes {takes}")
    for key in "correction", "passive_limit":
        if getattr(method, key, False):
            raise InputError(
                f"stability.{key}", "it is for a section, and a terrain does not take it"
            )
    for key in "error", "elements", "solver":
        if getattr(resolution, key) != getattr(Resolution(), key):
            raise InputError(
                f"resolution.{key}", "it is for a section, and a terrain does not take it"
            )


def checked_setup(
    terrain: Terrain, method: Any, surfaces: Any, resolution: Resolution
) -> TerrainSetup:
    """Return the set-up of a terrain, after every check that needs no analysis."""
    check_analysis(terrain, method, surfaces, resolution)
    setup = build_terrain(terrain, getattr(surfaces, "weak_layer", None))
    ground = setup.ground
    if ground.water is None or not ((ground.water > ground.surface + 1e-6) & setup.is_known).any():
        return setup
    pond = "the table lies above the ground somewhere"
    if is_random(terrain.water_rise):
        raise InputError("water.rise", f"{pond}, and a pond cannot rise at random")
    if getattr(method, "name", None) == "ordinary":
        raise InputError(
            "stability.method",
            f"{pond}, and ordinary gives far too low an F under a pond; use bishop",
        )
    return setup


@as_setup
def slides_at_mean(
    terrain: Terrain, method: Any, surfaces: TerrainSurfaces | None, resolution: Resolution
) -> MeanSlides:
    """Analyse a terrain by a method of columns, at mean values."""
    setup = checked_setup(terrain, method, surfaces, resolution)
    by_columns = ColumnMethod(
        getattr(method, "name", "bishop"), float(getattr(method, "guard", 0.2))
    )
    return analyse_columns(setup, by_columns, surfaces or TerrainSearch(), resolution)


@as_setup
def model_of(found: MeanSlides, method: Any, surfaces: Any, resolution: Resolution) -> LimitState:
    """Return the limit state that follows an analysis at mean values."""
    # Nothing that only samples is imported for F alone.
    from slopejax.stability.terrain import _offers  # noqa: F401
    from slopejax.stability.terrain._building import build_model

    return build_model(found, (method, surfaces, resolution))


def terrain_stability(
    terrain: Terrain,
    method: StabilityMethod | None = None,
    surfaces: TerrainSurfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> TerrainResult:
    """Find the least factor of safety of a terrain, with every property and action at its mean.

    The methods of slices become those of columns: Hovland's (1977) for `Ordinary`, and those of Hungr,
    Salgado and Byrne (1989) for `Bishop` and `Janbu`. `Spencer` has parallel side forces in the plane of
    sliding. `InfiniteSlopeMethod` finds the F of a shallow slide in every cell.

    Args:
        terrain: The terrain to analyse.
        method: `Bishop()`, the default; `Ordinary`, `Janbu`, `Spencer` or `InfiniteSlopeMethod`.
        surfaces: A `Sphere`, an `Ellipsoid` or a `TerrainSearch`. By default it searches for spheres.
        resolution: How finely to discretise. Its `slices` are the columns along each side of a slide.

    Returns:
        The least F, its slide, the distinct mechanisms, and a map of F.
    """
    resolution = resolution or Resolution()
    if getattr(method, "name", None) == SHALLOW:
        from slopejax.stability.terrain._shallow import ShallowSlides

        return ShallowSlides(checked_setup(terrain, method, surfaces, resolution), method).at_mean()
    return slides_at_mean(terrain, method, surfaces, resolution).result


def terrain_limit_state(
    terrain: Terrain,
    method: StabilityMethod | None = None,
    surfaces: TerrainSurfaces | None = None,
    *,
    resolution: Resolution | None = None,
) -> LimitState:
    """Build a terrain as a function of standard normals, which any sampler and FORM take.

    Its value is the least F of any slide, less 1. A field has the first scale of fluctuation along x, the
    second along the vertical, and any third along y; without a third, y has that of x.

    Args:
        terrain: The terrain to analyse. At least one property or action must be random.
        method: `Bishop()`, the default; `Ordinary`, `Janbu` or `Spencer`.
        surfaces: A `Sphere`, an `Ellipsoid` or a `TerrainSearch`. By default it searches for spheres.
        resolution: How finely to discretise. By default it is chosen from the problem.

    Returns:
        A `LimitState`, which is negative at failure.
    """
    resolution = resolution or Resolution()
    check_analysis(terrain, method, surfaces, resolution)
    if getattr(method, "name", None) == SHALLOW:
        raise InputError(
            "method", "each cell has its own shallow slide and its own Pf, which `run` maps"
        )
    require_dimension(int(terrain.is_random))
    return model_of(
        slides_at_mean(terrain, method, surfaces, resolution), method, surfaces, resolution
    )
