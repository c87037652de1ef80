"""Draw the cross-section at true scale, with its soils, water, supports and loads."""

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from shapely.plotting import patch_from_polygon

from slopejax._arrays import Array
from slopejax.fields._distributions import as_distribution
from slopejax.report._dykes import draw_reference_lines, draw_stages
from slopejax.report._figures import BLUE, GREEN, SKY, plain
from slopejax.report._groundwater import draw_groundwater
from slopejax.report._labels import LoadLabel, name_loads, name_soils
from slopejax.report._supports import draw_supports
from slopejax.site._actions import footing_span
from slopejax.site._build import build_site
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import (
    Slope,
    distributions_of_actions,
    pressures_on,
    soil_name,
    span_of,
    units_of,
)
from slopejax.site._soil import DRY
from slopejax.site._support_lines import lines_of
from slopejax.site._water import table_at_mean

_EARTHS = ("#E8D8B0", "#B9A07A", "#CFD8C0", "#8F8F8F", "#E3B98F", "#A9BCC9", "#D9C2D0", "#F3EFE0")
_UNMAPPED = {"facecolor": "white", "edgecolor": "0.8", "hatch": "////"}
_CLOSER = 0.4
"""A closer view is worth having if it is at most this share of the section's width."""
_MARGIN = 0.2
"""It shows this share of the surfaces' size on each side of them."""
_LEAST_MARGIN = 0.03
"""That is at least this share of the section's width, so that a small slide can be placed."""


class Window(NamedTuple):
    """The part of a section that is shown, in the user's coordinates."""

    left: float
    right: float
    bottom: float
    top: float


def window_around(slope: Slope, surfaces: list[Array]) -> Window | None:
    """Return a view around some surfaces and the supports, or None if it would be little closer."""
    lines = [lines_of(slope, number).reshape(-1, 2) for number in range(len(slope.supports))]
    points = np.vstack([*surfaces, *lines])
    ends = span_of(slope)
    margin = max(_MARGIN * np.ptp(points, axis=0).max(), _LEAST_MARGIN * (ends[1] - ends[0]))
    left = max(points[:, 0].min() - margin, ends[0])
    right = min(points[:, 0].max() + margin, ends[1])
    if right - left > _CLOSER * (ends[1] - ends[0]):
        return None
    ground = elevation(np.array(slope.ground), np.linspace(left, right, 200), 1, np)
    return Window(left, right, points[:, 1].min() - margin / 2, ground.max() + margin / 2)


def _in_world(region: shapely.Geometry, frame: Frame) -> shapely.Geometry:
    return shapely.transform(region, lambda points: frame.world(*points.T))


def region_patch(region: shapely.Geometry, frame: Frame, **style: object) -> PathPatch:
    """Return a region, given in the local frame, as a Matplotlib patch in the user's coordinates."""
    return patch_from_polygon(shapely.orient_polygons(_in_world(region, frame)), **style)


def draw_ground(
    slope: Slope,
    ax: Axes,
    filled: bool = True,
    window: Window | None = None,
    with_water: bool = True,
) -> None:
    """Draw the soils with their boundaries and names, and the water, supports, loads and measurements.

    Pass `filled=False` to let the colours of a map show through, and to leave out any earlier stages.
    `window` limits the view. An infinite slope is turned to lie level.
    """
    setup = build_site(slope, random=False)[1]
    regions = {k: region for k, region in enumerate(setup.regions) if not region.is_empty}
    for k, region in regions.items():
        # Under a map, the hatching is left showing in the soils that the map has no values for.
        fill = {"facecolor": _EARTHS[k % len(_EARTHS)]} if filled else _UNMAPPED
        ax.add_patch(region_patch(region, setup.frame, linewidth=0, zorder=-1, **fill))
        edge = {"facecolor": "none", "edgecolor": "0.1", "linewidth": 0.7, "zorder": 1.4}
        ax.add_patch(region_patch(region, setup.frame, **edge))
    ground = np.array(slope.ground)
    ax.plot(*ground.T, color="black", linewidth=1.4)
    ax.plot(*spanning(slope.base, *span_of(slope)).T, color="0.25", linewidth=2.5)
    if with_water:
        _draw_water(slope, ground, ax)
    _draw_lines_of_water(slope, ax)
    draw_reference_lines(slope, ax)
    if filled:
        draw_stages(slope, ax)
    draw_supports(slope, ax)
    top_of_loads = _draw_loads(slope, ground, span_of(slope) if window is None else window[:2], ax)
    for k, readings in enumerate(slope.measurements):
        ax.plot(
            *readings.points[:, :2].T,
            ".",
            color=GREEN,
            markersize=2.5,
            label=None if k else "Measurements",
        )
    length = units_of(slope).length
    ax.set(aspect="equal", xlabel=f"Distance ({length})", ylabel=f"Elevation ({length})")
    if slope.infinite is not None:
        along = (
            f"Distance along the slope, which is inclined at {slope.infinite.angle:g}° ({length})"
        )
        ax.set(xlabel=along, ylabel=f"Height along the normal ({length})")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.use_sticky_edges = False
    ax.margins(0.02, 0.05)
    if window is not None:
        ax.set(
            xlim=(window.left, window.right), ylim=(window.bottom, max(window.top, top_of_loads))
        )
    if len(regions) > 1 or any(slope.soils[k].name for k in regions):
        soils = [(plain(soil_name(slope, k)), _in_world(regions[k], setup.frame)) for k in regions]
        name_soils(soils, ax)


def _draw_water(slope: Slope, ground: Array, ax: Axes) -> None:
    """Draw the groundwater, and any water table at its mean rise with the water that stands on the
    ground.
    """
    draw_groundwater(ax, slope)
    if slope.water is None or slope.water.table is None:
        return
    table = table_at_mean(slope.water, *span_of(slope))
    x = np.linspace(*span_of(slope), 800)
    level = elevation(table, x, 1, np)
    bed = elevation(ground, x, 1, np)
    ax.fill_between(x, bed, np.maximum(level, bed), color=SKY, alpha=0.35, linewidth=0)
    ax.plot(*table.T, color="white", linewidth=1.2)
    ax.plot(*table.T, "--", color=BLUE, linewidth=1.2, label="Water table")


def _draw_lines_of_water(slope: Slope, ax: Axes) -> None:
    """Draw each distinct piezometric line, and the water table before a drawdown."""
    soils_by_line = dict[tuple[Any, float], list[str]]()
    for k, soil in enumerate(slope.soils):
        if soil.piezometric_line not in (None, DRY):
            rise = as_distribution("piezometric_rise", soil.piezometric_rise).mean
            soils_by_line.setdefault((soil.piezometric_line, rise), []).append(soil_name(slope, k))
    for style, ((line, rise), names) in zip(cycle(("-.", ":", "-")), soils_by_line.items()):
        x, y = spanning(line, *span_of(slope)).T
        label = plain(f"Piezometric line, {', '.join(names)}")
        ax.plot(x, y + rise, style, color=BLUE, linewidth=1, label=label)
    if slope.water is not None and slope.water.before_drawdown is not None:
        before = spanning(slope.water.before_drawdown, *span_of(slope))
        ax.plot(*before.T, "--", color=SKY, linewidth=1.2, label="Before the drawdown")


def _draw_loads(slope: Slope, ground: Array, x_range: tuple[float, float], ax: Axes) -> float:
    """Draw the footing, and the loads as arrows sized for the visible `x_range`.

    Return the elevation that the view must reach to show the arrows and their labels.
    """
    size = 0.035 * (x_range[1] - x_range[0])
    laws = distributions_of_actions(slope)
    units = units_of(slope)
    labels: list[LoadLabel] = []

    def arrows(x: Array, angle: Array, label: str, lengths: Array = 1.0) -> None:
        if not (is_visible := (x >= x_range[0]) & (x <= x_range[1])).any():
            return
        y = elevation(ground, x, 1, np)
        dx = size * lengths * np.sin(angle)
        dy = -size * lengths * np.cos(angle)
        ax.quiver(
            x - dx, y - dy, dx, dy, angles="xy", scale_units="xy", scale=1, width=0.002, headwidth=4
        )
        labels.append((((x - dx)[is_visible].mean(), (y - dy)[is_visible].max()), label))

    if (footing := slope.footing) is not None:
        level = elevation(ground, np.array(footing.centre, float), 1, np)
        ax.fill_between(
            footing_span(footing),
            level - footing.depth,
            level + 0.12 * size,
            color="0.55",
            zorder=1.5,
        )
    for key, span, pressure in pressures_on(slope):
        count = int(np.clip(2.5 * abs(span[1] - span[0]) / size, 2, 40))
        x = np.linspace(*span, count)
        rise = elevation(ground, np.minimum(x + 1e-3 * size, max(span)), -1, np)
        rise = rise - elevation(ground, np.maximum(x - 1e-3 * size, min(span)), 1, np)
        ends = pressure if isinstance(pressure, tuple) else (laws[key].mean,) * 2
        label = " to ".join(f"{end:g}" for end in dict.fromkeys(ends))
        lengths = np.linspace(ends[0], ends[1], count) / (max(ends) or 1)
        arrows(x, np.arctan(rise / (2e-3 * size)), f"{label} {units.stress}", lengths)
    for k, load in enumerate(slope.line_loads):
        label = f"{laws[f'line_load.{k}.force'].mean:g} {units.force}"
        arrows(np.array([load.x], float), np.radians([load.angle]), label, 1.5)
    if not labels:
        return -np.inf
    visible_ground = elevation(ground, np.linspace(*x_range, 200), 1, np)
    level = max(visible_ground.max(), *(y for (_, y), _ in labels)) + 0.15 * size
    name_loads(labels, level, x_range[1] - x_range[0], ax)
    ax.update_datalim([(x_range[0], level + 1.0 * size)])
    return level + 1.1 * size
