"""Figures of a terrain: maps over its hillshade, sections through its slides, and Pf against volume."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.patheffects import withStroke

from slopejax._arrays import take
from slopejax._errors import check_choice
from slopejax.report._figures import (
    BLUE,
    RED,
    SKY,
    SURFACE_COLOURS,
    colour_bar_below,
    legend_below,
    plain,
)
from slopejax.site._units import UNITS
from slopejax.site.terrain._raster import Raster, gradient_of
from slopejax.site.terrain._terrain import Terrain, name_of
from slopejax.stability.terrain._columns import columns_of

_SOIL_COLOURS = "#E4D5B0", "#C2A878", "#A9B98B", "#D9A98C", "#B0B7BF", "#CDBFD9"
_MOST_PIXELS = 1200
_OUTLINED: list[Any] = [withStroke(linewidth=2.2, foreground="white")]


def _image(ax: Axes, raster: Raster, values: Any = None, **style: Any) -> Any:
    (west, south), (rows, columns) = raster.corner, raster.values.shape
    extent = west, west + columns * raster.cell_size, south, south + rows * raster.cell_size
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    return ax.imshow(raster.values if values is None else values, extent=extent, **style)


def plot_raster(raster: Raster, ax: Axes) -> None:
    """Draw a raster's values."""
    colour_bar_below(ax, _image(ax, raster), "")


def plot_terrain(terrain: Terrain, ax: Axes) -> None:
    """Draw a terrain's hillshade and contours, with its loads and its soundings."""
    ground = terrain.ground
    step = max(ground.values.shape) // _MOST_PIXELS + 1
    heights = ground.values[::step, ::step]
    size = ground.cell_size * step
    east, north = gradient_of(heights[::-1].T, size)
    shade = (0.5 * east - 0.5 * north + 0.7) / np.sqrt(1 + east**2 + north**2)
    shade = shade.T[::-1] + 0 * heights
    _image(ax, ground, shade, cmap="gray", vmin=-0.5, vmax=1.1)
    if min(heights.shape) > 1 and np.nanmax(heights) > np.nanmin(heights):
        lines = ax.contour(
            ground.x[::step], ground.y[::step], heights, 8, colors="0.2", linewidths=0.3, zorder=2
        )
        ax.clabel(lines, list(lines.levels)[::2], fontsize=6)
    for k, load in enumerate(terrain.loads):
        ax.fill(
            *np.transpose(load.polygon),
            fill=False,
            hatch="///",
            color="black",
            lw=0.6,
            label="Load" * (not k),
            zorder=3,
        )
    for k, (readings, y) in enumerate(terrain.measurements):
        x = readings.points[:, 0]
        ax.plot(x, y + 0 * x, "o", color=BLUE, markersize=3, label="Soundings" * (not k), zorder=3)
    length = UNITS[terrain.units].length
    west, south = ground.corner
    ax.set(xlabel=f"x ({length})", ylabel=f"y ({length})")
    ax.set(xlim=(west, 2 * ground.x.mean() - west), ylim=(south, 2 * ground.y.mean() - south))


def plot_imported(imported: Any, ax: Axes) -> None:
    """Draw the terrain of an import."""
    plot_terrain(imported._slope, ax)


def caption_of(name: str, stability: Any) -> str:
    """Return what a map shows, as a phrase."""
    length = UNITS[stability.terrain.units].length
    is_shallow = stability.surface["type"] == "plane"
    if name.startswith("sensitivity_"):
        _, number, key = name.split(".", 2)
        where = f"{key.replace('_', ' ')} in {name_of(stability.terrain, int(number))}"
        return f"Gain in β for one standard deviation more of {where}, per {length}²"
    if name.endswith("h") and name[-2].isdigit():
        hour = name.rpartition("_")[2][:-1]
        return (
            f"Probability of a slide by {hour} h"
            if name.startswith("pf")
            else f"Factor of safety at {hour} h"
        )
    return {
        "factor_of_safety": "Least factor of safety"
        + " of a slide in which each cell lies" * (not is_shallow),
        "pf": "Probability that each cell lies in a slide",
        "sounding": "Share of the margin's variance that a sounding would remove",
        "slide_depth": f"Vertical depth of the critical plane ({length})",
    }[name]


def _plot_map(result: Any, stability: Any, ax: Axes, name: str) -> None:
    plot_terrain(stability.terrain, ax)
    raster = result.maps[name]
    values, extend = raster.values, "neither"
    most = np.nanmax(values, initial=1e-30)
    if name.startswith("factor"):
        least = stability.factor_of_safety
        style: dict[str, Any] = {"cmap": "RdYlBu", "norm": Normalize(least, max(1.6 * least, 1.5))}
        extend = "max"
    elif name.startswith("pf"):
        most = np.nanmax(result.maps["pf"].values, initial=1e-30)
        style = {"cmap": "YlOrRd", "norm": LogNorm(most / 1e3, most)}
        values = np.where(values >= most / 1e3, values, np.nan)
    else:
        style = {"cmap": "viridis", "norm": Normalize(0, most)}
        values = np.where(values > most / 100, values, np.nan)
    image = _image(ax, raster, values, alpha=0.65, interpolation="nearest", **style)
    colour_bar_below(ax, image, plain(caption_of(name, stability)), extend)
    setup = stability._setup
    for k, mechanism in enumerate(stability.mechanisms):
        columns = columns_of(
            setup.ground, take(stability._slides.shapes, slice(k, k + 1)).widened(0.05), 80
        )
        x, y = (
            values[..., 0] + origin
            for values, origin in zip((columns.x, columns.y), setup.origin, strict=False)
        )
        outline = ax.contour(
            x,
            y,
            1.0 * (columns.area[..., 0] > 0),
            [0.5],
            colors="black",
            linewidths=1.2 if k == 0 else 0.6,
        )
        outline.set_path_effects(_OUTLINED)
        ax.annotate(
            mechanism["name"],
            mechanism["surface"]["centroid"],
            ha="center",
            va="center",
            path_effects=_OUTLINED,
        )
    if stability.surface["type"] == "plane":
        ax.plot(
            *stability.surface["centroid"],
            "o",
            mfc="none",
            color=SKY,
            label=f"Least F: {stability.factor_of_safety:.3f}",
        )
    if name == "sounding":
        place = result._findings["next_sounding"]
        ax.plot(
            place["x"], place["y"], "*", color=RED, markersize=9, label="Next sounding", zorder=4
        )
    legend_below(ax)


def _plot_section(stability: Any, ax: Axes, name: str) -> None:
    names = [mechanism["name"] for mechanism in stability.mechanisms]
    check_choice("name", name, names)
    setup, slide = stability._setup, take(stability._slides, names.index(name))
    ground, shape = setup.ground, slide.shapes
    east, north = np.sin(shape.azimuth), np.cos(shape.azimuth)
    aside = (slide.x - shape.x) * north - (slide.y - shape.y) * east
    radius = shape.radius * np.sqrt(1 - (aside / shape.across) ** 2)
    toe, crest = radius * np.sin([shape.toe, shape.crest])
    back = np.linspace(toe - 0.35 * (crest - toe), crest + 0.35 * (crest - toe), 500)
    places = ground.places(
        shape.x + aside * north - back * east, shape.y - aside * east - back * north
    )
    surface = np.where(ground.counts(places), places.read(ground.surface), np.nan)
    floor = places.read(ground.floor) + 0 * surface
    slip = np.maximum(shape.z - np.sqrt(np.maximum(radius**2 - back**2, 0)), floor)
    slip = np.where((slip < surface) & (back > toe) & (back < crest), slip, np.nan)
    lowest = min(np.nanmin(surface), np.nanmin(slip, initial=np.inf)) - 0.3 * slide.thickness
    along, datum = back - back[0], setup.origin[2]
    for layer, depth in zip(ground.layers, ground.top_depths(places, surface), strict=True):
        top, bottom = (
            np.maximum(surface - depth, np.maximum(floor, lowest)),
            np.maximum(floor, lowest),
        )
        if (top > bottom).any():
            label = plain(name_of(setup.terrain, layer.number))
            ax.fill_between(
                along,
                bottom + datum,
                top + datum,
                color=_SOIL_COLOURS[layer.number % 6],
                lw=0,
                label=label,
            )
    ax.plot(along, surface + datum, color="black", lw=1)
    if ground.water is not None:
        ax.plot(
            along,
            places.read(ground.water) + 0 * surface + datum,
            "--",
            color=BLUE,
            lw=1,
            label="Water table",
        )
    ax.plot(
        along,
        slip + datum,
        color=SURFACE_COLOURS[0],
        lw=2,
        label=f"Mechanism {name}: F = {slide.factor:.3f}",
    )
    length = UNITS[setup.terrain.units].length
    bearing = np.degrees(shape.azimuth) % 360
    ax.set(
        xlabel=f"Distance ({length}); the slide moves left, toward {bearing:.0f}°",
        ylabel=f"Elevation ({length})",
    )
    ax.set(
        aspect=1,
        xlim=(0, along[-1]),
        ylim=(lowest + datum, np.nanmax(surface) + datum + 0.1 * slide.thickness),
    )
    legend_below(ax)


def kinds_of(result: Any) -> list[str]:
    """Return the kinds of figure that a terrain's result has."""
    stability = getattr(result, "stability", result)
    others = {
        "section": stability.mechanisms,
        "volume": len(getattr(result, "pf_by_volume", ())) > 1,
        "history": "history" in stability.details,
    }
    return [*result.maps, *(kind for kind, has in others.items() if has)]


def plot_result(result: Any, ax: Axes, kind: str | None = None, name: str = "A") -> None:
    """Draw one of the maps by its name, the "section" of the mechanism `name`, Pf by "volume", or a
    "history".
    """
    stability = getattr(result, "stability", result)
    kind = kind or ("pf" if "pf" in result.maps else "factor_of_safety")
    check_choice("kind", kind, kinds_of(result))
    if kind == "section":
        _plot_section(stability, ax, name)
    elif kind == "volume":
        ax.loglog(*np.transpose(result.pf_by_volume), color=RED)
        ax.set(
            xlabel=f"Volume ({UNITS[stability.terrain.units].length}³)",
            ylabel="Probability of a slide at least so large",
        )
    elif kind == "history":
        rows = stability.details["history"]
        shares = [100 * row["failing_cells"] / stability.details["cells"]["count"] for row in rows]
        ax.plot(
            [row["time"] for row in rows],
            shares,
            color="black",
            label="With F below 1, at mean values",
        )
        if expected := getattr(getattr(result, "reliability", None), "details", {}).get(
            "expected_share"
        ):
            points = [(row["time"], 100 * row["share"]) for row in expected]
            ax.plot(*np.transpose(points), "o", color=RED, label="Expected to have slid by then")
        ax.set(xlabel="Time (h)", ylabel="Share of the area (%)", ylim=(0, None))
        legend_below(ax)
    else:
        _plot_map(result, stability, ax, kind)
