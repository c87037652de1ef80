"""The method of columns at mean values: on one given surface, or over a whole terrain."""

import math
import string
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from slopejax._arrays import Array, cast, join, take
from slopejax._errors import AnalysisError, InputError
from slopejax._result import Caution, Json
from slopejax.site._resolution import Resolution
from slopejax.site.terrain._build import TerrainSetup
from slopejax.site.terrain._ground import Ground
from slopejax.stability.terrain._columns import Shapes, columns_of, fitted, footprint
from slopejax.stability.terrain._equilibrium import ColumnMethod
from slopejax.stability.terrain._result import TerrainResult, described
from slopejax.stability.terrain._search import Found, Limits, is_at_width_limit, search_terrain
from slopejax.stability.terrain._trials import Evaluator, Outcomes, solved_closely
from slopejax.surfaces._ellipsoids import Ellipsoid, Sphere, TerrainSearch

SEARCHED_COLUMNS = 32
"""The columns each way on which trials are solved."""
_REPORTED_COLUMNS = 128
"""The columns each way that give a reported F."""
_WIDEST = 1e7
"""A cylinder is an ellipsoid that is this many times as wide as its radius."""
_NEAR_LIMIT = 0.02
_NOTABLE_CHANGE = 0.01
_FEW_CELLS = 12
_SAME_SLIDE = 0.2


@dataclass(frozen=True, eq=False)
class MeanSlides:
    """The `result` at mean values, and what a limit state is built from.

    Attributes:
        result: The result.
        setup: The terrain's set-up.
        method: The method of columns.
        slides: The slides that may be sampled, from the least F up.
        trials: Their trials, or None for a given surface.
        limits: The limits of the search, or None.
        evaluate: What solved its trials, or None.
    """

    result: TerrainResult
    setup: TerrainSetup
    method: ColumnMethod
    slides: Outcomes
    trials: Array | None = None
    limits: Limits | None = None
    evaluate: Evaluator | None = None


def _placed(setup: TerrainSetup, surface: Sphere | Ellipsoid, azimuths: Array) -> Shapes:
    """Return a given surface, sliding toward each of some bearings, with windows about its mass."""
    ground = setup.ground
    x, y, z = surface.centre - setup.origin
    across = min(getattr(surface, "across", surface.radius), _WIDEST * surface.radius)
    edges = (np.array(ground.surface.shape) - 0.5) * ground.cell_size
    east, north = (
        np.array([(i, j) for i in (0, 1) for j in (0, 1)]) * (edges + ground.cell_size / 2)
    ).T
    east, north = (
        east[:, None] - ground.cell_size / 2 - x,
        north[:, None] - ground.cell_size / 2 - y,
    )
    aside = east * np.cos(azimuths) - north * np.sin(azimuths)
    ends = np.arcsin(np.clip(np.array([aside.min(axis=0), aside.max(axis=0)]) / across, -1, 1))
    ones = np.ones(len(azimuths))
    given = (value * ones for value in (x, y, z, surface.radius, across))
    shapes = Shapes._make([*given, azimuths, -2 * ones, 2 * ones, *ends]).widened(0.01)
    return fitted(ground, fitted(ground, shapes, 192).widened(0.1), 64).widened(0.02)


def _given(setup: TerrainSetup, method: ColumnMethod, surface: Sphere | Ellipsoid) -> Shapes:
    """Return a given surface. A sphere is turned toward its direction of least F."""
    key = f"stability.{type(surface).__name__.lower()}"
    is_ellipsoid = isinstance(surface, Ellipsoid)
    azimuths = np.radians(
        [surface.azimuth] if isinstance(surface, Ellipsoid) else np.arange(0, 360, 30.0)
    )
    guide = method._replace(name="bishop") if method.name == "spencer" else method
    outcomes = solved_closely(setup.ground, guide, _placed(setup, surface, azimuths), 48)
    if not outcomes.volume.any():
        raise InputError(
            key, "it cuts no soil; its centre is [x, y, elevation], in the raster's coordinates"
        )
    if not np.isfinite(outcomes.factor).any():
        advice = "; azimuth is the bearing toward which it slides" if is_ellipsoid else ""
        raise InputError(key, f"nothing drives its mass{advice}")
    if is_ellipsoid:
        return _placed(setup, surface, azimuths)

    def factor_at(azimuth: float) -> float:
        shapes = _placed(setup, surface, np.array([azimuth]))
        return min(
            float(
                np.nan_to_num(solved_closely(setup.ground, guide, shapes, 64).factor[0], nan=1e9)
            ),
            1e9,
        )

    best = azimuths[np.nanargmin(outcomes.factor)]
    bounds = best - np.radians(30), best + np.radians(30)
    found = scipy.optimize.minimize_scalar(factor_at, bounds=bounds, options={"xatol": 2e-3})
    return _placed(
        setup, surface, np.array([found.x if found.fun < factor_at(best) * (1 - 1e-5) else best])
    )


def _overhangs(ground: Ground, slide: Outcomes) -> bool:
    """Return whether the ground rises above the centre of one slide at its rim."""
    columns = columns_of(ground, slide.shapes, 64)
    ends = np.abs([slide.shapes.toe, slide.shapes.crest, slide.shapes.left, slide.shapes.right])
    is_steep = (columns.area > 0) & (columns.upright < 0.03)
    return bool(ends.max() > 1.56 and (columns.height[is_steep] > 0.05 * slide.thickness).any())


def painted(ground: Ground, slides: Outcomes, values: Array) -> Array:
    """Return, for each cell, the least of the `values` of the slides in which it lies, or infinity."""
    least = np.full(ground.surface.size, np.inf)
    rows = np.column_stack(slides.shapes).astype(float).tolist()
    for k in np.argsort(values, kind="stable")[::-1]:
        least[footprint(ground, Shapes(*rows[k]))] = values[k]
    return least


def _search_warnings(
    setup: TerrainSetup, limits: Limits, critical: Found, evaluate: Evaluator
) -> Iterator[str]:
    """Yield what a search's limits may hide. `critical` holds one slide."""
    ground, slide = setup.ground, critical.outcomes
    for key, limit in ("minimum_volume", limits.least), ("maximum_volume", limits.most):
        if abs(slide.volume[0] / limit - 1) < _NEAR_LIMIT:
            text = (
                f"The critical slide has the {key} of {limit:.3g}, so F may be lower beyond that."
            )
            yield Caution("surface-at-search-limit", text, key=f"stability.{key}")
    if not limits.is_sphere and is_at_width_limit(critical.trials[0]):
        text = "The critical ellipsoid is as wide or as narrow as the search allows, so F may be lower."
        yield Caution("surface-at-search-limit", text, key="stability.search")
    columns = columns_of(ground, slide.shapes, 64)
    is_in = columns.area > 0
    reach = 1.02 * max(ground.cell_size, np.exp(critical.trials[0, 2]) / 20)
    steps = (reach, 0), (-reach, 0), (0, reach), (0, -reach)
    if not all(
        ground.counts(ground.places(columns.x[is_in] + x, columns.y[is_in] + y)).all()
        for x, y in steps
    ):
        text = (
            "The critical slide reaches the edge of the grid, or cells without data. No slide may cross "
            "those, so one on a wider terrain may have a lower F."
        )
        yield Caution("slide-at-grid-edge", text, key="terrain.ground")
    if len(ground.layers) > 1:
        text = (
            f"Only {'spheres' if limits.is_sphere else 'ellipsoids'} were tried, which overstate F where a "
            "weak layer lets a slide run flat. stability.weak_layer cuts them off along one."
        )
        yield Caution("shapes-may-overstate", text, key="stability.weak_layer")
    if evaluate.unsolved > _NOTABLE_CHANGE * evaluate.tried:
        text = (
            f"{evaluate.unsolved:,} of the {evaluate.tried:,} trials had no F by this method, and "
            "were left out."
        )
        yield Caution(
            "trials-without-factor", text, unsolved=evaluate.unsolved, trials=evaluate.tried
        )


def _given_warnings(setup: TerrainSetup, slide: Outcomes, key: str) -> Iterator[str]:
    if _overhangs(setup.ground, slide):
        raise InputError(
            key, "the ground rises above its centre, so it would overhang; raise the centre"
        )
    widened = columns_of(setup.ground, slide.shapes.widened(0.02), 64)
    if slide.leaves[0] or widened.leaves[0]:
        text = (
            "The slide reaches the edge of the grid, or cells without data. It was cut off there, by upright "
            "sides that carry no force."
        )
        yield Caution("slide-at-grid-edge", text, key=key)


def _result(
    setup: TerrainSetup,
    method: ColumnMethod,
    slides: Outcomes,
    count: int,
    least: Array,
    warnings: list[str],
    details: Json,
) -> TerrainResult:
    """Return the result of some mechanisms, which were solved on `count` columns each way."""
    critical = take(slides, slice(1))
    coarser = solved_closely(setup.ground, method, critical.shapes, count // 2)
    change = float(coarser.factor[0] / critical.factor[0] - 1)
    in_mass = int((columns_of(setup.ground, critical.shapes, count).area > 0).sum())
    if abs(change) > _NOTABLE_CHANGE:
        text = f"Half as many columns each way change F by {change:+.1%}. Raise resolution.slices."
        warnings.append(
            Caution("coarse-columns", text, key="resolution.slices", factor_change=change)
        )
    if (cells := len(footprint(setup.ground, take(critical.shapes, 0)))) < _FEW_CELLS:
        text = f"The critical slide covers only {cells} cells, so the grid does not resolve its ground."
        warnings.append(Caution("coarse-grid", text, key="terrain.ground", cells=cells))
    mechanisms = [
        {
            "name": name,
            "factor_of_safety": float(slides.factor[k]),
            "surface": described(setup, take(slides, k)),
        }
        for k, name in enumerate(string.ascii_uppercase[: len(slides.factor)])
    ]
    details = details | {"columns": {"count": in_mass, "factor_change": change}}
    if method.name == "spencer":
        details["lambda"] = math.tan(critical.theta[0])
    return TerrainResult(
        factor_of_safety=float(critical.factor[0]),
        surface=described(setup, take(slides, 0)),
        method=method.name,
        terrain=setup.terrain,
        mechanisms=mechanisms,
        maps={
            "factor_of_safety": setup.as_map(
                np.minimum(least, painted(setup.ground, slides, slides.factor))
            )
        },
        details=details,
        warnings=(*setup.warnings, *warnings),
        _setup=setup,
        _slides=slides,
    )


def analyse_columns(
    setup: TerrainSetup,
    method: ColumnMethod,
    surfaces: Sphere | Ellipsoid | TerrainSearch,
    resolution: Resolution,
) -> MeanSlides:
    """Find F on a given surface, or search for the least."""
    ground = setup.ground
    count = resolution.slices or round(_REPORTED_COLUMNS * math.sqrt(resolution.refinement))
    if not isinstance(surfaces, TerrainSearch):
        slides = solved_closely(ground, method, _given(setup, method, surfaces), count)
        warnings = list(
            _given_warnings(setup, slides, f"stability.{type(surfaces).__name__.lower()}")
        )
        if not np.isfinite(slides.factor[0]):
            raise AnalysisError(f"The method {method.name} found no F on this surface. Try bishop.")
        return MeanSlides(
            _result(setup, method, slides, count, np.inf, warnings, {}), setup, method, slides
        )
    limits = Limits.of(setup, surfaces)
    searched = 4 * round(SEARCHED_COLUMNS * max(resolution.refinement, 0.25) ** 0.25 / 4)
    evaluate = Evaluator(ground, method, searched)
    best, distinct = search_terrain(setup, evaluate, limits, surfaces.seed, resolution.refinement)
    slides = solved_closely(ground, method, distinct.outcomes.shapes.widened(0.02), count)
    # A slide counts only if on many columns it has about the F that the search found.
    is_sound: Array = np.isclose(slides.factor, distinct.outcomes.factor, _SAME_SLIDE)
    order = np.argsort(np.where(is_sound, slides.factor, np.inf))[: is_sound.sum()]
    if not is_sound[0]:
        raise AnalysisError(
            f"The critical slide has F = {distinct.outcomes.factor[0]:.3g} in the search, and "
            f"{slides.factor[0]:.3g} on more columns. Raise resolution.refinement, or try another method."
        )
    slides = take(slides, order)
    warnings = list(
        _search_warnings(
            setup, limits, Found(distinct.trials[order[:1]], take(slides, slice(1))), evaluate
        )
    )
    search = {
        "shape": surfaces.shape,
        "trials": evaluate.tried,
        "minimum_volume": limits.least,
        "maximum_volume": limits.most,
    }
    # On fewer columns, a slide may seem a little weaker than the critical one does on many.
    least = np.maximum(painted(ground, best.outcomes, best.outcomes.factor), slides.factor[0])
    result = _result(setup, method, slides, count, least, warnings, {"search": search})
    pool = cast(join([distinct, best]), np.float64)
    return MeanSlides(result, setup, method, pool.outcomes, pool.trials, limits, evaluate)
