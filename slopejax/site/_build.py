"""From the user's slope to a site in local coordinates."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import equinox as eqx
import numpy as np
import shapely

from slopejax._errors import InputError, under_key
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Constant
from slopejax.fields._finer import finer_field
from slopejax.fields._karhunen_loeve import KarhunenLoeve
from slopejax.fields._variables import Variables, build_variables
from slopejax.site._conditioned import condition
from slopejax.site._discretising import (
    default_slices,
    expansion_at,
    field_settings,
    spacing_warnings,
    truncation_warnings,
)
from slopejax.site._doubts import rise_warnings, unit_warnings
from slopejax.site._frame import Frame
from slopejax.site._heads import groundwater
from slopejax.site._lines import elevation, spanning
from slopejax.site._past_stress import past_stress_maps
from slopejax.site._resolution import Footprint, Resolution
from slopejax.site._section import build_section
from slopejax.site._site import Site
from slopejax.site._slivers import without_slivers
from slopejax.site._slope import Slope, action_laws, soil_name, span_of
from slopejax.site._soil import correlations_in, distributions_of, form_of
from slopejax.site._strata import area_between, cut, soil_regions
from slopejax.site._support_lines import support_doubts
from slopejax.site._surveyed import thinned


@dataclass(frozen=True, eq=False)
class SiteSetup:
    """What the host keeps beside a `Site`. `regions` are the soils' parts of the body, in the frame."""

    slope: Slope
    frame: Frame
    regions: list[shapely.Geometry]
    resolution: Resolution
    slices: int
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    asked: tuple[Any, ...] = ()
    """The stability method and the surfaces that the user gave."""
    resolution_warnings: tuple[str, ...] = ()
    """Those of `warnings` that guess at the error of the resolution."""
    random_site: Site | None = None
    """During an analysis at mean values, the site whose limit state will follow."""
    is_filled: bool = False
    """Whether F at mean values is found on the `filled` site. With a random site to follow it is not,
    so that the two share their compiled code instead."""
    details: dict[str, Any] = field(default_factory=dict)
    """JSON keys that a result at mean values takes from the site itself."""

    def with_resolution_warnings(self, *warnings: str) -> "SiteSetup":
        """The set-up with more warnings about its resolution."""
        doubts = (*self.resolution_warnings, *warnings)
        return replace(self.with_notes(*warnings), resolution_warnings=doubts)

    def with_notes(self, *warnings: str, **settings: Any) -> "SiteSetup":
        """The set-up with more warnings and settings."""
        merged = tuple(dict.fromkeys([*self.warnings, *warnings]))
        return replace(self, settings=self.settings | settings, warnings=merged)


def _regions(slope: Slope, frame: Frame) -> tuple[list[shapely.Geometry], shapely.Geometry, Any]:
    """Those of the soils, the body between the ground and the base, and warnings about slivers."""
    regions = soil_regions(slope, frame, frame.line(slope.ground))
    body = area_between(frame.line(slope.ground), frame.line(spanning(slope.base, *span_of(slope))))
    regions, slivers = without_slivers(slope, frame, regions, body)
    return regions, body, slivers


def footprint_of(slopes: Sequence[Slope]) -> Footprint:
    """That of several states of one slope. Their soils are matched by their numbers."""
    outlines = [[np.empty((0, 2))] for _ in range(max(len(slope.soils) for slope in slopes))]
    for slope in slopes:
        regions, body, _ = _regions(thinned(slope)[0], frame := Frame.of(slope))
        for own, region in zip(outlines, regions, strict=False):
            own.append(frame.world(*shapely.get_coordinates(cut(region, body)).T))
    return Footprint(Frame.of(slopes[0]).sign, tuple(map(np.vstack, outlines)))


def build_site(
    slope: Slope, resolution: Resolution | None = None, random: bool = True, finer: bool = False
) -> tuple[Site, SiteSetup]:
    """Without `random`, every property is at its mean and no field is expanded.

    With `finer`, each field is the `finer_field` of the one that the resolution gives.
    """
    if not isinstance(slope, Slope):
        raise InputError("slope", f"got a {type(slope).__name__}; it must be a Slope")
    resolution = resolution or Resolution()
    frame = Frame.of(slope, resolution._footprint.sign if resolution._footprint else None)
    outlined, thinning = thinned(slope)
    regions, body, slivers = _regions(outlined, frame)
    mapped = groundwater(outlined, frame, regions)
    section = build_section(outlined, frame, regions, mapped)
    regions = [cut(region, body) for region in regions]
    soils = tuple(
        _soil_variables(index, slope, frame, region, resolution, finer)
        if random and not region.is_empty
        else _mean_variables(distributions_of(soil), frame)
        for index, (soil, region) in enumerate(zip(slope.soils, regions, strict=True))
    )
    laws = action_laws(slope)
    actions = build_variables(laws) if random else _mean_variables(laws, frame)
    forms = tuple(form_of(soil, frame.sign) for soil in slope.soils)
    site = Site(section, soils, actions, forms, past_stress_maps(slope, frame, regions))
    _check_trends(site, regions)
    site, notes = (
        condition(site, slope, frame, regions) if random and slope.measurements else (site, [])
    )
    slices = resolution.slices or default_slices(site, resolution.refinement)
    settings = {
        "slices": slices,
        "dimension": site.dimension,
        "fields": field_settings(site, slope),
    }
    doubts = (*unit_warnings(slope), *rise_warnings(slope), *support_doubts(slope))
    of_geometry = (*_geometry_warnings(slope, frame, site, regions), *thinning, *slivers)
    warnings = (*doubts, *of_geometry, *notes)
    setup = SiteSetup(slope, frame, regions, resolution, slices, settings, warnings)
    if mapped is not None:
        details = {"seepage": mapped.details} if mapped.seepage else {}
        setup = replace(setup.with_notes(*mapped.warnings), details=details)
    return site, setup.with_resolution_warnings(
        *truncation_warnings(site, slope, resolution),
        *spacing_warnings(site, slope, resolution, slices),
    )


def _mean_variables(laws: dict[str, Any], frame: Frame) -> Variables:
    means = {
        k: Constant(v.mean, gradient=v.gradient, datum=v.datum, depth_range=v.depth_range)
        for k, v in laws.items()
    }
    return build_variables(means, origin=frame.y0)


def _soil_variables(
    index: int,
    slope: Slope,
    frame: Frame,
    region: shapely.Geometry,
    resolution: Resolution,
    finer: bool,
) -> Variables:
    soil = slope.soils[index]
    outline = shapely.get_coordinates(region)
    if resolution._footprint is not None:
        outline = frame.points(resolution._footprint.outlines[index])
    pins = resolution._pins
    numbers = itertools.count()

    def pinned(model: CorrelationModel) -> KarhunenLoeve:
        assert pins is not None
        key = index, next(numbers)
        if key not in pins:
            pins[key] = (first := expansion_at(resolution, model, outline)).cells, first.terms
        cells, terms = pins[key]
        held = replace(resolution, cells=cells, terms=terms, variance=None, error=None)
        return expansion_at(held, model, outline)

    def expansion(model: CorrelationModel) -> KarhunenLoeve:
        model = eqx.tree_at(lambda m: m.dip, model, np.asarray(frame.sign * model.dip + 0.0))
        with under_key("resolution"):
            usual = expansion_at(resolution, model, outline) if pins is None else pinned(model)
            return finer_field(usual, outline, bool(slope.measurements)) if finer else usual

    physical = soil.correlation_space == "physical"
    return build_variables(
        distributions_of(soil), correlations_in(soil), physical, expansion, frame.y0
    )


def _check_trends(site: Site, regions: list[shapely.Geometry]) -> None:
    for index, (soil, region) in enumerate(zip(site.soils, regions, strict=True)):
        x, y = shapely.get_coordinates(shapely.segmentize(region, site.section.width / 50)).T
        depth = np.maximum(elevation(site.section.ground, x, 1, np) - y, 0)
        for name, marginal in soil.marginals.items():
            means = marginal.moments(depth, y)[0]
            (low, high) = site.limits_of(index, name)
            if len(outside := means[(means < low - 1e-6) | (means > high + 1e-6)]):
                worst = outside[np.abs(outside - marginal.mean).argmax()]
                raise InputError(
                    f"soil.{index}.{name}.gradient",
                    f"got {marginal.gradient:g}; it takes the mean to {worst:.4g} within this "
                    f"soil, outside {low:g} to {high:g}: change it, the datum or the depth_range",
                )


def _geometry_warnings(
    slope: Slope, frame: Frame, site: Site, regions: list[shapely.Geometry]
) -> Iterator[str]:
    for index, region in enumerate(regions):
        if region.is_empty:
            yield f"No part of {soil_name(slope, index)} lies between the ground and the base."
    lines = {f"soil.{k}.top": soil.top for k, soil in enumerate(slope.soils)}
    lines |= {"geometry.base": slope.base, "water.table": slope.water and slope.water.table}
    lines |= {"water.before_drawdown": slope.water and slope.water.before_drawdown}
    lines |= {
        f"soil.{k}.piezometric_line": soil.piezometric_line for k, soil in enumerate(slope.soils)
    }
    ground = area_between(site.section.ground, site.section.base)
    for key, line in lines.items():
        if not isinstance(line, tuple):
            continue
        for (x, y), end, short in zip((line[0], line[-1]), span_of(slope), (1, -1), strict=True):
            added = shapely.LineString(frame.points([(x, y), (end, y)]))
            matters = not key.endswith(".top") or added.intersects(ground.buffer(-1e-6))
            if short * (x - end) > 1e-6 and matters:
                yield f"{key} stops at x = {x:.10g}; it was continued level to x = {end:.10g}."
