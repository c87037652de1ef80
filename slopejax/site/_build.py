"""From the user's slope to a site in local coordinates."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError, under_key
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Constant
from slopejax.fields._grid import grid_over
from slopejax.fields._karhunen_loeve import KarhunenLoeve, expand, grid_of
from slopejax.fields._variables import Variables, build_variables
from slopejax.physics._strength import LawForm
from slopejax.site._conditioned import condition
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, spanning
from slopejax.site._resolution import Resolution
from slopejax.site._section import build_section
from slopejax.site._site import Site
from slopejax.site._slivers import without_slivers
from slopejax.site._slope import Slope, action_laws, soil_name, span_of
from slopejax.site._soil import Soil, distributions_of, strength_of
from slopejax.site._strata import area_between, cut, soil_regions

DEFAULT_SLICES = 40
"""Before cuts at corners and layers. A practical balance: more cost time in every sample and change
F little."""
_MOST_DEFAULT_SLICES = 192
"""It caps the time that a very fine field costs. A warning says if that leaves too few slices."""
_LOW_VARIANCE = 0.95
"""A field that retains a smaller share of its variance gets a warning. The default keeps 98%."""
_COARSE = 0.5
"""Scales of fluctuation in a cell or a slice. Beyond this, one value stands poorly for its average."""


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
    random_site: Site | None = None
    """During an analysis at mean values, the site whose limit state will follow."""

    def noting(self, *warnings: str, **settings: Any) -> "SiteSetup":
        """The set-up with more warnings and settings."""
        merged = tuple(dict.fromkeys([*self.warnings, *warnings]))
        return replace(self, settings=self.settings | settings, warnings=merged)


def build_site(
    slope: Slope, resolution: Resolution | None = None, random: bool = True
) -> tuple[Site, SiteSetup]:
    """Without `random`, every property is at its mean and no field is expanded."""
    if not isinstance(slope, Slope):
        raise InputError("slope", f"got a {type(slope).__name__}; it must be a Slope")
    resolution, frame = resolution or Resolution(), Frame.of(slope)
    regions = soil_regions(slope, frame, frame.line(slope.ground))
    body = area_between(frame.line(slope.ground), frame.line(spanning(slope.base, *span_of(slope))))
    regions, slivers = without_slivers(slope, frame, regions, body)
    section = build_section(slope, frame, regions)
    regions = [cut(region, body) for region in regions]
    soils = tuple(
        _soil_variables(index, soil, frame, region, resolution)
        if random and not region.is_empty
        else _mean_variables(distributions_of(soil), frame)
        for index, (soil, region) in enumerate(zip(slope.soils, regions, strict=True))
    )
    laws = action_laws(slope)
    actions = build_variables(laws) if random else _mean_variables(laws, frame)
    site = Site(
        section, soils, actions, tuple(LawForm.of(strength_of(soil)) for soil in slope.soils)
    )
    _check_trends(site, regions)
    site, notes = (
        condition(site, slope, frame, regions) if random and slope.measurements else (site, [])
    )
    slices = resolution.slices or _default_slices(site)
    settings = {
        "slices": slices,
        "dimension": site.dimension,
        "fields": _field_settings(site, slope),
    }
    warnings = (
        *_geometry_warnings(slope, frame, site, regions),
        *slivers,
        *_field_warnings(site, slope, slices),
        *notes,
    )
    return site, SiteSetup(slope, frame, regions, resolution, slices, settings, warnings)


def _mean_variables(laws: dict[str, Any], frame: Frame) -> Variables:
    means = {
        k: Constant(v.mean, gradient=v.gradient, datum=v.datum, depth_range=v.depth_range)
        for k, v in laws.items()
    }
    return build_variables(means, origin=frame.y0)


def _soil_variables(
    index: int, soil: Soil, frame: Frame, region: shapely.Geometry, resolution: Resolution
) -> Variables:
    def expansion(
        model: CorrelationModel, resolution: Resolution = resolution, every_mode: bool = False
    ) -> KarhunenLoeve:
        model = eqx.tree_at(lambda m: m.dip, model, np.asarray(frame.sign * model.dip + 0.0))
        outline, refinement = shapely.get_coordinates(region), resolution.refinement
        with under_key("resolution"):
            grid = grid_over(outline, model, resolution.cells, refinement)
            terms = resolution.terms
            if terms is resolution.variance is resolution.error is None and refinement != 1:
                usual = expand(model, grid_over(outline, model, resolution.cells)).terms
                terms = max(round(usual * refinement), 1)
            return expand(
                model,
                grid,
                terms,
                resolution.variance,
                resolution.error,
                resolution.solver,
                every_mode,
            )

    def pinned(model: CorrelationModel) -> KarhunenLoeve:
        assert pins is not None
        key = index, next(numbers)
        if key not in pins:
            pins[key] = (first := expansion(model)).cells, first.terms
        cells, terms = pins[key]
        held = replace(resolution, cells=cells, terms=terms, variance=None, error=None)
        return expansion(model, held, every_mode=True)

    pins, numbers = resolution._padding.fields, itertools.count()
    physical = soil.correlation_space == "physical"
    return build_variables(
        distributions_of(soil),
        soil.correlation,
        physical,
        expansion if pins is None else pinned,
        frame.y0,
    )


def _check_trends(site: Site, regions: list[shapely.Geometry]) -> None:
    for index, (soil, region) in enumerate(zip(site.soils, regions, strict=True)):
        x, y = shapely.get_coordinates(shapely.segmentize(region, site.section.width / 50)).T
        depth = np.maximum(elevation(site.section.ground, x, 1, np) - y, 0)
        for name, marginal in soil.marginals.items():
            means, (low, high) = marginal.moments(depth, y)[0], site.limits_of(index, name)
            if len(outside := means[(means < low - 1e-6) | (means > high + 1e-6)]):
                worst = outside[np.abs(outside - marginal.mean).argmax()]
                raise InputError(
                    f"soil.{index}.{name}.gradient",
                    f"got {marginal.gradient:g}; it takes the mean to {worst:.4g} within this "
                    f"soil, outside {low:g} to {high:g}: change it, the datum or the depth_range",
                )


def _fields(site: Site) -> Iterator[tuple[int, str, KarhunenLoeve]]:
    for index, soil in enumerate(site.soils):
        for name, field in soil.fields().items():
            if grid_of(field).size > 1:
                yield index, name, field


def _scales_crossed(site: Site) -> float:
    """About how many scales of fluctuation a large slip surface passes through."""
    reach = np.array([3.0, 1.5]) * site.section.height
    reach = np.minimum(reach, [site.section.width, site.section.ground[:, 1].max()])
    crossed: list[Array] = [reach / f.model.scale_of_fluctuation for _, _, f in _fields(site)]
    return float(np.max(crossed, initial=0))


def _default_slices(site: Site) -> int:
    """Enough for four slices to a scale of fluctuation."""
    wanted = 8 * int(np.ceil(4 * _scales_crossed(site) / 8))
    return min(max(wanted, DEFAULT_SLICES), _MOST_DEFAULT_SLICES)


def _field_settings(site: Site, slope: Slope) -> list[dict[str, Any]]:
    return [
        {
            "soil": soil_name(slope, index),
            "property": name,
            "cells": field.cells,
            "terms": field.terms,
            "retained_variance": field.retained_variance,
        }
        for index, name, field in _fields(site)
    ]


def _field_warnings(site: Site, slope: Slope, slices: int) -> Iterator[str]:
    for index, name, field in _fields(site):
        label = f"{name} in {soil_name(slope, index)}"
        if field.retained_variance < _LOW_VARIANCE:
            yield (
                f"The {field.terms} terms of {label} retain {field.retained_variance:.1%} of its "
                "variance, which biases Pf, mostly low. Raise resolution.terms or leave it unset."
            )
        if (coarse := (grid_of(field).step / field.model.scale_of_fluctuation).max()) > _COARSE:
            yield (
                f"A cell of {label} spans {coarse:.2g} scales of fluctuation, so averages along a "
                "surface scatter too much and Pf is too high. Raise resolution.cells."
            )
    if _scales_crossed(site) > _COARSE * slices:
        yield (
            f"{slices} slices are too few for the scales of fluctuation, so Pf is too high. "
            "Raise resolution.slices."
        )


def _geometry_warnings(
    slope: Slope, frame: Frame, site: Site, regions: list[shapely.Geometry]
) -> Iterator[str]:
    for index, region in enumerate(regions):
        if region.is_empty:
            yield f"No part of {soil_name(slope, index)} lies between the ground and the base."
    lines = {f"soil.{k}.top": soil.top for k, soil in enumerate(slope.soils)}
    lines |= {"geometry.base": slope.base, "water.table": slope.water and slope.water.table}
    ground = area_between(site.section.ground, site.section.base)
    for key, line in lines.items():
        if not isinstance(line, tuple):
            continue
        for (x, y), end, short in zip((line[0], line[-1]), span_of(slope), (1, -1), strict=True):
            added = shapely.LineString(frame.points([(x, y), (end, y)]))
            matters = not key.startswith("soil") or added.intersects(ground.buffer(-1e-6))
            if short * (x - end) > 1e-6 and matters:
                yield f"{key} stops at x = {x:.10g}; it was continued level to x = {end:.10g}."
