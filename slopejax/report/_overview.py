"""Draw a whole analysis, and the report's first figures: the section with all its surfaces."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from slopejax.report._arcs_and_bar import draw_arcs_and_bar
from slopejax.report._calculation import Calculation, calculation_of
from slopejax.report._dykes import draw_uplift
from slopejax.report._figures import RED, SURFACE_COLOURS, legend_below, plain
from slopejax.report._ground import Window, draw_ground, window_around
from slopejax.report._mechanisms import draw_mechanisms, plot_pf_by_volume
from slopejax.report._section import OF_A_HISTORY, draw_surface
from slopejax.report._supports import draw_crossings
from slopejax.runs._analysis import Analysis
from slopejax.site._slope import distributions_of_actions
from slopejax.stability._method import StabilityResult


def closer_view(calculation: Calculation) -> Window | None:
    """Return a view around all the mechanisms, or else around the critical surface.

    It is None if it would be little closer than the whole section.
    """
    if (stability := calculation.stability) is None:
        return None
    critical = stability.surface["points"]
    others = [way.surface["points"] for way in calculation.mechanisms if way.surface is not None]
    around_all = window_around(stability.slope, [critical, *others])
    return around_all or window_around(stability.slope, [critical])


def _draw_surfaces(calculation: Calculation, stability: StabilityResult, ax: Axes) -> None:
    """Draw the mechanisms or the one critical surface, and any surface of a yield acceleration."""
    mechanisms = calculation.mechanisms
    points = stability.surface["points"]
    name = "Given surface" if calculation.has_given_surface else "Critical surface"
    label = f"{name}: F = {stability.factor_of_safety:.3f}"
    if not mechanisms:
        draw_surface(points, ax, label)
    else:
        draw_mechanisms(mechanisms, ax)
        if f"{mechanisms[0].factor_of_safety or 0:.3f}" != f"{stability.factor_of_safety:.3f}":
            draw_surface(points, ax, label, RED, ":", width=1.5)
    ax.add_collection(
        LineCollection(stability.surface.get("radii", []), colors=RED, linewidths=0.6)
    )
    draw_arcs_and_bar(stability.surface, stability.slope, ax)
    draw_uplift(stability, ax)
    draw_crossings(stability.details.get("supports", []), ax)
    if surface := stability.details.get("yield_surface"):
        label = f"Yields at {stability.details['yield_acceleration']:.3f} g"
        draw_surface(surface["points"], ax, label, SURFACE_COLOURS[2], "--", width=1.2)


def draw_overview(calculation: Calculation, window: Window | None, ax: Axes) -> None:
    """Draw the soils, water, loads and supports within any `window`, and any surfaces over them."""
    slope = calculation.drawn_slope
    assert slope is not None
    draw_ground(slope, ax, window=window)
    if calculation.stability is not None:
        _draw_surfaces(calculation, calculation.stability, ax)
    if slope.seismic is not None and slope.seismic.record is None:
        actions = distributions_of_actions(slope)
        label = ", ".join(f"{key} = {actions[f'seismic.{key}'].mean:g}" for key in ("kh", "kv"))
        ax.plot([], [], " ", label=f"Earthquake: {label}")
    legend_below(ax)


def plot_analysis(analysis: Analysis, ax: Axes, **options: Any) -> None:
    """Draw an analysis's reliability result, or else its stability result, under the problem's title.

    A section of a reliability result also gets the critical surface at mean values. Besides the kinds
    of those results, `kind` may be "mechanisms", which is the default if there are several and nothing
    was sampled, or "least-volume", for Pf against the least volume that counts.
    """
    stability = analysis.stability
    has_only_mechanisms = analysis.reliability is None and len(analysis.mechanisms) > 1
    if options == {"kind": "mechanisms"} or (has_only_mechanisms and not options):
        draw_overview(calculation_of(analysis), None, ax)
        ax.set_title(f"F = {stability.factor_of_safety:.3f} ({stability.method})")
    elif options.get("kind") in OF_A_HISTORY:
        stability.plot(ax, **options)
    elif options == {"kind": "least-volume"}:
        plot_pf_by_volume(analysis, ax)
    else:
        (analysis.reliability or stability).plot(ax, **options)
        if analysis.reliability is not None and ax.get_aspect() == 1:
            label = f"At mean values: F = {stability.factor_of_safety:.3f}"
            draw_surface(stability.surface["points"], ax, label, "black", "--", width=1.5)
            draw_uplift(stability, ax)
            legend_below(ax)
    ax.set_title("\n".join(filter(None, [plain(analysis.problem.title), ax.get_title()])))
