"""The cross-section at true scale: soils, water and loads."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from shapely.plotting import patch_from_polygon

from slopejax._arrays import Array
from slopejax.report._figures import BLUE, GREEN, SKY, plain
from slopejax.site._actions import footing_span
from slopejax.site._build import build_site
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation, spanning
from slopejax.site._slope import Slope, action_laws, pressures_on, soil_name, span_of, units_of

_EARTHS = ("#E8D8B0", "#B9A07A", "#CFD8C0", "#8F8F8F", "#E3B98F", "#A9BCC9", "#D9C2D0", "#F3EFE0")


def region_patch(region: shapely.Geometry, frame: Frame, **style: object) -> PathPatch:
    """A region of the local frame as a patch in the user's coordinates."""
    world = shapely.transform(region, lambda points: frame.world(*points.T))
    return patch_from_polygon(shapely.orient_polygons(world), **style)


def draw_ground(slope: Slope, ax: Axes, filled: bool = True) -> None:
    """Without `filled`, soils are outlined only, for a map that lies under them."""
    setup = build_site(slope, random=False)[1]
    for index, region in enumerate(setup.regions):
        if not region.is_empty:
            colour = _EARTHS[index % len(_EARTHS)] if filled else "none"
            label = plain(soil_name(slope, index)) if filled else None
            style = {"facecolor": colour, "edgecolor": "0.25", "linewidth": 0.6, "label": label}
            ax.add_patch(region_patch(region, setup.frame, **style))
    ground = np.array(slope.ground)
    ax.plot(*ground.T, color="black", linewidth=1.4)
    ax.plot(*spanning(slope.base, *span_of(slope)).T, color="0.25", linewidth=2.5)
    _draw_water(slope, ground, ax)
    _draw_loads(slope, ground, ax)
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
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.use_sticky_edges = False
    ax.margins(0.02, 0.05)


def _draw_water(slope: Slope, ground: Array, ax: Axes) -> None:
    if slope.water is None:
        return
    table = spanning(slope.water.table, *span_of(slope))
    table[:, 1] += action_laws(slope)["water.rise"].mean
    x = np.linspace(*span_of(slope), 800)
    level, bed = elevation(table, x, 1, np), elevation(ground, x, 1, np)
    ax.fill_between(x, bed, np.maximum(level, bed), color=SKY, alpha=0.35, linewidth=0)
    ax.plot(*table.T, color=BLUE, linestyle="--", linewidth=1.2, label="Water table")


def _draw_loads(slope: Slope, ground: Array, ax: Axes) -> None:
    size, laws, units = 0.05 * np.ptp(ground[:, 0]), action_laws(slope), units_of(slope)

    def arrows(x: Array, angle: Array, label: str, lengths: Array = 1.0) -> None:
        y = elevation(ground, x, 1, np)
        dx, dy = size * lengths * np.sin(angle), -size * lengths * np.cos(angle)
        ax.quiver(
            x - dx, y - dy, dx, dy, angles="xy", scale_units="xy", scale=1, width=0.002, headwidth=4
        )
        top = (y - dy).max()
        ax.text(x.mean(), top + 0.1 * size, label, ha="center", va="bottom", fontsize="small")
        ax.update_datalim([(x.mean(), top + 0.6 * size)])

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
