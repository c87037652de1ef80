"""Build a `Site`, in local coordinates, from the user's `Slope`.

`build_site` finds each soil's region, solves any seepage, expands the random fields and conditions
them on any measurements. It also returns a `SiteSetup`, with the warnings and everything else that
compiled code does not need.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
import shapely

from slopejax._arrays import Array, floats
from slopejax._errors import InputError, under_key
from slopejax._result import Caution
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Constant
from slopejax.fields._finer import finer_field
from slopejax.fields._karhunen_loeve import KarhunenLoeve
from slopejax.fields._variables import Variables, build_variables
from slopejax.physics._pore_pressure import RISE
from slopejax.site._aquifers import aquifer_tops
from slopejax.site._conditioned import condition
from slopejax.site._cover import ABSENT
from slopejax.site._discretising import (
    default_slices,
    expansion_at,
    field_settings,
    spacing_warnings,
    truncation_warnings,
)
from slopejax.site._doubts import history_warnings, rise_warnings, unit_warnings
from slopejax.site._flow_checks import flow_warnings
from slopejax.site._frame import Frame
from slopejax.site._groundwater import Groundwater
from slopejax.site._heads import flow_in, groundwater
from slopejax.site._history import JUST_BELOW
from slopejax.site._lines import elevation, spanning
from slopejax.site._past_stress import past_stress_maps
from slopejax.site._resolution import Resolution
from slopejax.site._section import EarlierStage, Section, build_section
from slopejax.site._site import Site
from slopejax.site._slivers import without_slivers
from slopejax.site._slope import (
    Slope,
    distributions_of_actions,
    links_of,
    slope_in,
    soil_name,
    span_of,
)
from slopejax.site._soil import Soil, correlations_in, distributions_of, strength_form_of
from slopejax.site._strata import area_between, cut, soil_regions
from slopejax.site._support_lines import support_warnings
from slopejax.site._surveyed import thinned

if TYPE_CHECKING:
    from slopejax.site.flow._solution import SlopeFlow

FieldSizes = Mapping[tuple[int, int], tuple[tuple[int, int], int]]
"""The cells and terms of each field, by the number of its soil and its own number within that soil."""


@dataclass(frozen=True, eq=False)
class FieldLayout:
    """What several sites share so that their fields match. By default a site lays out its own.

    Attributes:
        sign: The sign of their local frames.
        outlines: For each soil, the points that its fields must cover, in the user's coordinates.
        sizes: The cells and terms that the fields must have.
    """

    sign: int | None = None
    outlines: tuple[Array, ...] | None = None
    sizes: FieldSizes = field(default_factory=dict)


OWN_LAYOUT = FieldLayout()


@dataclass(frozen=True, eq=False)
class SiteSetup:
    """The facts about a `Site` that are used only outside compiled code.

    `regions` holds each soil's part of the area between the ground and the base, in the local
    `frame`. `slices` is the number of slices to use, and `settings` describes the discretisation
    for the result.
    """

    slope: Slope
    frame: Frame
    regions: list[shapely.Geometry]
    resolution: Resolution
    slices: int
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    asked: tuple[Any, ...] = ()
    """The stability method and the surfaces that the user gave."""
    layout: FieldLayout = OWN_LAYOUT
    """The layout that the fields were given."""
    field_sizes: FieldSizes = field(default_factory=dict)
    """The cells and terms that they came to have."""
    is_resolution_given: bool = False
    """Whether the user chose any part of the resolution. Its error is then reported, but not corrected."""
    random_site: Site | None = None
    """During an analysis at mean values, this is the random site whose limit state is built next."""
    is_filled: bool = False
    """Whether F at mean values is found on the `filled` site. It is False if there is a
    `random_site`, so that the analysis at mean values shares its compiled code with that site
    instead."""
    details: dict[str, Any] = field(default_factory=dict)
    """JSON keys that a result at mean values takes from the site itself."""
    flow: "SlopeFlow | None" = None
    """Any flow that changes with time or between realisations. The site itself has only its first state."""

    def with_water(self, site: Site, water: Groundwater) -> Site:
        """Return a site of this set-up with other groundwater, such as that of its `flow` at some time."""
        slope, _ = thinned(self.slope)
        section = build_section(slope, self.frame, _regions(slope, self.frame)[0], water)
        return replace(site, section=section, of_the_flow=water.of_the_flow)

    def with_notes(self, *warnings: str, **settings: Any) -> "SiteSetup":
        """Return a copy with these warnings and settings added. A repeated warning is kept once."""
        merged = tuple(dict.fromkeys([*self.warnings, *warnings]))
        return replace(self, settings=self.settings | settings, warnings=merged)


def _regions(slope: Slope, frame: Frame) -> tuple[list[shapely.Geometry], shapely.Geometry, Any]:
    """Return the soils' regions, the area between the ground and the base, and any sliver warnings.

    The regions still reach above the ground and below the base.
    """
    regions = soil_regions(slope, frame, frame.line(slope.ground))
    body = area_between(frame.line(slope.ground), frame.line(spanning(slope.base, *span_of(slope))))
    regions, slivers = without_slivers(slope, frame, regions, body)
    return regions, body, slivers


def _with_stages(section: Section, slope: Slope, frame: Frame) -> Section:
    """Return a slope's section with that of each of its earlier stages."""
    stages = []
    for number, stage in enumerate(slope.stages):
        with under_key(f"stage.{number}"):
            earlier, _ = thinned(slope_in(slope, stage))
            regions = _regions(earlier, frame)[0]
            built = build_section(earlier, frame, regions, groundwater(earlier, frame, regions))
        has_own_rise = stage.water is not None or stage.rise is not None
        actions = {
            key: floats(law.mean)
            for key, law in distributions_of_actions(earlier).items()
            if key in built.load_keys or (key == RISE and has_own_rise)
        }
        stages.append(EarlierStage(built, actions, stage.ground is None))
    return replace(section, stages=tuple(stages))


def _with_uplift(section: Section, slope: Slope, frame: Frame) -> Section:
    """Return a slope's section with its rule for uplift, if it has one."""
    if (rule := slope.uplift) is None:
        return section
    if not (aquifers := aquifer_tops(slope, frame, section)):
        raise InputError(
            "uplift",
            "no aquifer lies under a cover; give a buried soil a piezometric_line, or give "
            "water.reference_lines",
        )
    thickest = min(rule.thickest_cover or np.inf, -ABSENT) + JUST_BELOW
    return replace(section, aquifers=aquifers, uplift=floats([rule.limit, thickest]))


def _names_in(keys: Iterable[str], soil: int) -> set[str]:
    """Return the names of a soil's properties among some keys such as "soil.1.cohesion"."""
    return {key.split(".", 2)[2] for key in keys if key.startswith(f"soil.{soil}.")}


def shared_layout(slopes: Sequence[Slope]) -> FieldLayout:
    """Return the layout of fields that cover several states of one slope.

    The soils of the states are matched by their numbers.
    """
    outlines = [[np.empty((0, 2))] for _ in range(max(len(slope.soils) for slope in slopes))]
    for slope in slopes:
        thinned_slope, _ = thinned(slope)
        frame = Frame.of(slope)
        regions, body, _ = _regions(thinned_slope, frame)
        for soil_outlines, region in zip(outlines, regions, strict=False):
            soil_outlines.append(frame.world(*shapely.get_coordinates(cut(region, body)).T))
    return FieldLayout(Frame.of(slopes[0]).sign, tuple(map(np.vstack, outlines)))


def build_site(
    slope: Slope,
    resolution: Resolution | None = None,
    random: bool = True,
    finer: bool = False,
    layout: FieldLayout = OWN_LAYOUT,
) -> tuple[Site, SiteSetup]:
    """Return the site of a slope, and its set-up.

    If `random` is False, every property is at its mean and no field is expanded. If `finer` is
    True, each field is the `finer_field` of the one that the resolution gives.
    """
    if not isinstance(slope, Slope):
        raise InputError("slope", f"got a {type(slope).__name__}; it must be a Slope")
    resolution = resolution or Resolution()
    frame = Frame.of(slope, layout.sign)
    thinned_slope, thinning_warnings = thinned(slope)
    regions, body, sliver_warnings = _regions(thinned_slope, frame)
    mapped_water = groundwater(thinned_slope, frame, regions, resolution.refinement)
    flow = flow_in(thinned_slope, frame, regions, resolution.refinement)
    section = build_section(thinned_slope, frame, regions, mapped_water)
    section = _with_uplift(_with_stages(section, slope, frame), thinned_slope, frame)
    regions = [cut(region, body) for region in regions]
    linked, pairs = links_of(slope)
    expander = _Expander(
        frame, resolution, layout, finer, bool(slope.measurements), slope.infinite is not None
    )
    soils = tuple(
        _soil_variables(
            soil, frame, _names_in(linked, index), partial(expander.expand, index, region)
        )
        if random and not region.is_empty
        else _mean_variables(distributions_of(soil), frame)
        for index, (soil, region) in enumerate(zip(slope.soils, regions, strict=True))
    )
    action_distributions = distributions_of_actions(slope)
    actions = (
        build_variables(action_distributions | linked, pairs)
        if random
        else _mean_variables(action_distributions, frame)
    )
    forms = tuple(strength_form_of(soil, frame.sign) for soil in slope.soils)
    if slope.uplift is not None:
        forms = tuple(replace(form, can_be_lifted=True) for form in forms)
    past_stresses = past_stress_maps(slope, frame, regions)
    site = Site(
        section=section,
        soils=soils,
        actions=actions,
        laws=forms,
        past_stresses=past_stresses,
        of_the_flow=mapped_water.of_the_flow if mapped_water else {},
    )
    _check_trends(site, regions)
    measurement_warnings: list[str] = []
    if random and slope.measurements:
        site, measurement_warnings = condition(site, slope, frame, regions)
    slices = resolution.slices or default_slices(site, resolution.refinement)
    settings = {
        "slices": slices,
        "dimension": site.dimension,
        "fields": field_settings(site, slope),
    }
    input_warnings = (
        *unit_warnings(slope),
        *(() if slope.infinite else rise_warnings(slope)),
        *flow_warnings(slope),
        *history_warnings(slope),
        *support_warnings(slope),
    )
    geometry_warnings = (
        *_geometry_warnings(slope, frame, site, regions),
        *thinning_warnings,
        *sliver_warnings,
    )
    warnings = (*input_warnings, *geometry_warnings, *measurement_warnings)
    setup = SiteSetup(
        slope,
        frame,
        regions,
        resolution,
        slices,
        settings,
        warnings,
        layout=layout,
        field_sizes=expander.sizes,
        is_resolution_given=resolution != Resolution(),
        flow=flow,
    )
    if mapped_water is not None:
        details = {"seepage": mapped_water.details} if mapped_water.seepage else {}
        setup = replace(setup.with_notes(*mapped_water.warnings), details=details)
    return site, setup.with_notes(
        *truncation_warnings(site, slope, resolution),
        *spacing_warnings(site, slope, resolution, slices),
    )


def _mean_variables(distributions: dict[str, Any], frame: Frame) -> Variables:
    """Return variables that are fixed at the means of these distributions, with the same trends."""
    means = {
        name: Constant(
            distribution.mean,
            gradient=distribution.gradient,
            datum=distribution.datum,
            depth_range=distribution.depth_range,
        )
        for name, distribution in distributions.items()
    }
    return build_variables(means, origin=frame.y0)


@dataclass(eq=False)
class _Expander:
    """Expands the random fields of one site in turn, and records their `sizes`."""

    frame: Frame
    resolution: Resolution
    layout: FieldLayout
    finer: bool
    is_conditioned: bool
    is_infinite: bool
    sizes: dict[tuple[int, int], tuple[tuple[int, int], int]] = field(default_factory=dict)

    def expand(self, soil: int, region: shapely.Geometry, model: CorrelationModel) -> KarhunenLoeve:
        """Return the expansion of a soil's next field, over its region or the layout's outline."""
        outlines = self.layout.outlines
        outline = (
            shapely.get_coordinates(region)
            if outlines is None
            else self.frame.points(outlines[soil])
        )
        model = eqx.tree_at(lambda m: m.dip, model, np.asarray(self.frame.sign * model.dip + 0.0))
        if self.is_infinite:
            scales = np.array([np.inf, model.scale_of_fluctuation[1]])
            model = eqx.tree_at(lambda m: m.scale_of_fluctuation, model, scales)
        key = soil, sum(earlier == soil for earlier, _ in self.sizes)
        resolution = self.resolution
        if key in self.layout.sizes:
            cells, terms = self.layout.sizes[key]
            resolution = replace(resolution, cells=cells, terms=terms, variance=None, error=None)
        with under_key("resolution"):
            usual = expansion_at(resolution, model, outline)
            self.sizes[key] = usual.cells, usual.terms
            return finer_field(usual, outline, self.is_conditioned) if self.finer else usual


def _soil_variables(
    soil: Soil,
    frame: Frame,
    linked: set[str],
    expansion: Callable[[CorrelationModel], KarhunenLoeve],
) -> Variables:
    """Return the variables of one soil. `expansion` expands each of its random fields.

    The `linked` properties are drawn with the actions, and so are left at their means here.
    """
    physical = soil.correlation_space == "physical"
    laws = {
        name: Constant(law.mean) if name in linked else law
        for name, law in distributions_of(soil).items()
    }
    pairs = {pair: rho for pair, rho in correlations_in(soil).items() if linked.isdisjoint(pair)}
    return build_variables(laws, pairs, physical, expansion, frame.y0)


def _check_trends(site: Site, regions: list[shapely.Geometry]) -> None:
    """Raise an InputError if a gradient takes a property's mean beyond its limits within the soil."""
    for index, (soil, region) in enumerate(zip(site.soils, regions, strict=True)):
        x, y = shapely.get_coordinates(shapely.segmentize(region, site.section.width / 50)).T
        depth = np.maximum(elevation(site.section.ground, x, 1, np) - y, 0)
        for name, marginal in soil.marginals.items():
            means = marginal.moments(depth, y)[0]
            (low, high) = site.limits_of(index, name)
            outside = means[(means < low - 1e-6) | (means > high + 1e-6)]
            if len(outside):
                worst = outside[np.abs(outside - marginal.mean).argmax()]
                raise InputError(
                    f"soil.{index}.{name}.gradient",
                    f"got {marginal.gradient:g}; it takes the mean to {worst:.4g} within this "
                    f"soil, outside {low:g} to {high:g}: change it, the datum or the depth_range",
                )


def _geometry_warnings(
    slope: Slope, frame: Frame, site: Site, regions: list[shapely.Geometry]
) -> Iterator[str]:
    """Warn of soils that lie outside the section, and of lines that had to be continued to its ends.

    A soil may have been dug out or replaced since an earlier stage, which is no cause for a warning.
    """
    for index, region in enumerate(regions):
        if region.is_empty and not any(stage.ground or stage.without for stage in slope.stages):
            yield Caution(
                "soil-outside-section",
                f"No part of {soil_name(slope, index)} lies between the ground and the base. "
                "No slip surface can pass through it.",
                key=f"soil.{index}",
            )
    lines = {f"soil.{k}.top": soil.top for k, soil in enumerate(slope.soils)}
    lines |= {"geometry.base": slope.base, "water.table": slope.water and slope.water.table}
    lines |= {"water.before_drawdown": slope.water and slope.water.before_drawdown}
    lines |= {
        f"soil.{k}.piezometric_line": soil.piezometric_line for k, soil in enumerate(slope.soils)
    }
    body = area_between(site.section.ground, site.section.base)
    for key, line in lines.items():
        if not isinstance(line, tuple):
            continue
        for (x, y), end, inward in zip((line[0], line[-1]), span_of(slope), (1, -1), strict=True):
            extension = shapely.LineString(frame.points([(x, y), (end, y)]))
            matters = not key.endswith(".top") or extension.intersects(body.buffer(-1e-6))
            if inward * (x - end) > 1e-6 and matters:
                yield Caution(
                    "line-continued-level",
                    f"{key} stops at x = {x:.10g}; it was continued level to x = {end:.10g}.",
                    key=key,
                    stops_at=x,
                    continued_to=end,
                )
