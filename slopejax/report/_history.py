"""Draw F, Pf and the pore pressures through time, and the planes of an infinite slope."""

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Json
from slopejax.report._figures import BLUE, ORANGE, RED, SKY, colour_bar_below, legend_below
from slopejax.report._ground import draw_ground
from slopejax.site._lines import elevation
from slopejax.site._slope import units_of
from slopejax.site.flow._schedule import Forcing
from slopejax.site.flow._solution import Solution
from slopejax.stability._method import StabilityResult

_MOST_PROFILES = 7
"""A figure has the pressures of at most this many times, so that they can be told apart."""


def _flow_of(result: StabilityResult) -> Solution:
    if result._flow is None:
        raise InputError("kind", "this result has no transient flow to draw")
    return result._flow


def _rows_of(result: StabilityResult, key: str) -> list[Json]:
    if key not in (rows := result.details.get("history", [{}]))[0]:
        raise InputError("kind", f"this result has no {key.replace('_', ' ')} through time to draw")
    return rows


def _draw_forcing(result: StabilityResult, ax: Axes) -> None:
    """Draw the rain hanging from the top of the axes, or else the heads that change, on a second scale."""
    solution = _flow_of(result)
    inputs = solution.inputs
    units = units_of(result.slope)
    assert inputs.transient is not None
    forcing = Forcing(inputs.transient, inputs.hydrographs, inputs.rain_depth)
    hours = forcing.changes()
    if not inputs.transient._has_storm and not solution.moving:
        return
    other = ax.twinx()
    ax.set_zorder(other.get_zorder() + 1)
    ax.patch.set_visible(False)
    if inputs.transient._has_storm:
        rain = forcing.rain_from(hours[:-1])
        other.stairs(rain, hours, fill=True, color=SKY, alpha=0.45)
        other.set(ylim=(2.5 * rain.max() or 1, 0), ylabel=f"Rain ({units.rain})")
        ax.fill_between([], [], color=SKY, alpha=0.45, linewidth=0, label="Rain")
        return
    other.plot(hours, forcing.levels_at(hours)[:, solution.moving] + inputs.frame.y0, color=SKY)
    other.set_ylabel(f"Head on the boundary ({units.length})")
    ax.plot([], [], color=SKY, label="Head")


def plot_history(result: StabilityResult, ax: Axes) -> None:
    """Plot F at mean values against time, under the rain or beside the heads that change."""
    rows = _rows_of(result, "factor_of_safety")
    hours, factors = np.array([(row["time"], row["factor_of_safety"]) for row in rows]).T
    reported = [k for k, row in enumerate(rows) if row["is_reported"]]
    ax.plot(
        hours,
        factors,
        "o-",
        color="black",
        markevery=reported,
        markersize=4,
        label="F at mean values",
    )
    critical = result.details["critical_time"]
    label = f"Least: {result.factor_of_safety:.3f} at {critical:.4g} h"
    ax.plot(critical, result.factor_of_safety, "v", color=RED, label=label)
    if factors.min() < 1 + np.ptp(factors):
        ax.axhline(1, color=RED, linewidth=0.8)
    ax.set(xlabel="Time (h)", ylabel="Factor of safety", xlim=(0, 1.01 * hours[-1]))
    _draw_forcing(result, ax)
    legend_below(ax)


def plot_probability(result: StabilityResult, ax: Axes) -> None:
    """Plot against time the probability of failing then, and that of having failed by then."""
    rows = _rows_of(result, "pf")
    hours, at_time, by_then = np.array(
        [(row["time"], row["pf"], row["cumulative_pf"]) for row in rows]
    ).T
    ax.plot(hours, by_then, color=RED, label="Has failed by then")
    ax.plot(hours, at_time, "--", color=ORANGE, label="F is below 1 then")
    ax.set(
        xlabel="Time (h)",
        ylabel="Probability of failure",
        xlim=(0, 1.01 * hours[-1]),
        ylim=(0, None),
    )
    _draw_forcing(result, ax)
    legend_below(ax)


def _times_to_draw(result: StabilityResult) -> Array:
    """Return the numbers of the start, the critical time and some of the times to report."""
    rows = result.details.get("history", [])
    reported = [k for k, row in enumerate(rows) if row["is_reported"]]
    critical = [k for k, row in enumerate(rows) if row["time"] == result.details["critical_time"]]
    step = -(-len(reported) // (_MOST_PROFILES - 2)) or 1
    return np.unique([0, *critical, *reported[::-1][::step]])


def plot_pressure_profiles(result: StabilityResult, ax: Axes) -> None:
    """Plot the pressure head against depth at several times. In a section it is that on the vertical
    through the deepest part of the critical surface.
    """
    solution = _flow_of(result)
    frame = solution.inputs.frame
    ground = solution.inputs.ground
    length = units_of(result.slope).length
    if solution.mesh is None:
        elevations = solution.model.layout.network.elevations
        depths = ground[0, 1] * (1 - elevations / elevations[-1])
        profiles = solution.heads
        deepest = result.surface["depth"]
        ax.set_ylabel(f"Depth along the normal ({length})")
    else:
        x, y = frame.points(result.surface["points"]).T
        cover = elevation(ground, x, 1, np) - y
        place, deepest = x[cover.argmax()], cover.max()
        top = float(elevation(ground, np.array(place), 1, np))
        vertical = shapely.LineString([(place, 0), (place, top)])
        thickness = (shapely.union_all(list(solution.inputs.regions)) & vertical).length
        depths = np.linspace(0, min(thickness, 3 * deepest), 200)
        read = solution.mesh.reader(np.column_stack([np.full(len(depths), place), top - depths]))
        profiles = np.array([read(heads) for heads in solution.heads])
        ax.set_ylabel(f"Depth at x = {frame.world(place, 0)[0]:.4g} ({length})")
    times = _times_to_draw(result)
    for k, colour in zip(times, colormaps["viridis"](np.linspace(0, 0.9, len(times))), strict=True):
        label = f"{solution.times[k]:.4g} h" if len(solution.times) > 1 else "Steady"
        ax.plot(profiles[k], depths, color=colour, label=label)
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.axhline(deepest, color=RED, linestyle="--", linewidth=1, label="Critical surface")
    ax.set(xlabel=f"Pressure head at mean values ({length})", ylim=(1.02 * depths.max(), 0))
    legend_below(ax)


def plot_pressures(result: StabilityResult, ax: Axes) -> None:
    """Draw a map of the pressure head at the critical time, with the lines of no pressure at other times."""
    solution = _flow_of(result)
    if solution.mesh is None:
        plot_pressure_profiles(result, ax)
        return
    x, y = solution.inputs.frame.world(*solution.mesh.nodes.T).T
    triangles = solution.mesh.triangles
    critical = int(np.abs(solution.times - result.details.get("critical_time", 0)).argmin())
    heads = solution.heads[critical]
    low, high = min(heads.min(), -1e-3), max(heads.max(), 1e-3)
    levels = np.union1d(MaxNLocator(6).tick_values(low, 0), MaxNLocator(6).tick_values(0, high))
    mesh = Triangulation(x, y, triangles)
    shaded = ax.tricontourf(
        mesh,
        heads,
        levels,
        cmap="BrBG",
        norm=TwoSlopeNorm(0, levels[0], levels[-1]),
        zorder=0,
    )
    draw_ground(result.slope, ax, filled=False, with_water=False)
    times = _times_to_draw(result)
    for k, colour in zip(times, colormaps["plasma"](np.linspace(0, 0.8, len(times))), strict=True):
        if solution.heads[k].min() < 0 < solution.heads[k].max():
            ax.tricontour(
                mesh,
                solution.heads[k],
                [-1e-3],
                colors=[colour],
                linewidths=1,
                linestyles="solid",
            )
            ax.plot(
                [], [], color=colour, linewidth=1, label=f"No pressure at {solution.times[k]:.4g} h"
            )
    ax.plot(*np.array(result.surface["points"]).T, color=RED, linewidth=2, label="Critical surface")
    length = units_of(result.slope).length
    colour_bar_below(ax, shaded, f"Pressure head at {solution.times[critical]:.4g} h ({length})")
    legend_below(ax)


def plot_planes(result: StabilityResult, ax: Axes) -> None:
    """Plot F against the depth of the plane, in an infinite slope."""
    if (planes := result.details.get("planes")) is None:
        raise InputError("kind", "only an infinite slope has planes to draw")
    least = result.factor_of_safety
    ax.plot(planes["factor_of_safety"], planes["depth"], color=BLUE, label="F at mean values")
    ax.plot(
        least, result.surface["depth"], "o", color=RED, label=f"Least: {least:.3f}", clip_on=False
    )
    ax.axvline(1, color=RED, linewidth=0.8)
    ax.set(
        xlabel="Factor of safety",
        ylabel=f"Depth along the normal ({units_of(result.slope).length})",
        xlim=(0, max(3 * least, 1.5)),
        ylim=(1.02 * max(planes["depth"]), 0),
    )
    legend_below(ax)
