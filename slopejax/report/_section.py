"""Draw figures of the section: the slope, its critical surface, and where it fails."""

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.path import Path

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice
from slopejax.execution._streams import draw_samples
from slopejax.files.drawings._import import ImportedSection, preview_slope
from slopejax.reliability._estimate import ModelResult
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.report._arcs_and_bar import draw_arcs_and_bar
from slopejax.report._dykes import draw_uplift
from slopejax.report._figures import RED, colour_bar_below, draw, legend_below
from slopejax.report._flow_net import plot_flow_net
from slopejax.report._ground import Window, draw_ground, window_around
from slopejax.report._realisation import draw_realisation, is_field, random_properties
from slopejax.report._supports import draw_crossings
from slopejax.site._lines import elevation
from slopejax.site._slope import Slope
from slopejax.stability._method import StabilityResult
from slopejax.stability._site_model import SiteLimitState

_MOST_SURFACES = 200
"""At most this many failure surfaces are drawn, to show their spread without hiding the section."""
_PIXELS = (300, 150)
"""The map of how often each place slides has this many points across and up the ground that fails."""
_CLOUD = "#3B1F5E"
"""The sample of failure surfaces is drawn in this dark colour.

It differs from the colours of the highlighted surface, the supports, the soils' boundaries and the
water.
"""
OF_A_HISTORY = {
    "history": "plot_history",
    "probability": "plot_probability",
    "pressures": "plot_pressures",
    "profiles": "plot_pressure_profiles",
    "planes": "plot_planes",
}
"""The functions of `_history.py` that draw the further kinds of figure of a result at mean values."""


def draw_surface(
    points: Array, ax: Axes, label: str, colour: str = RED, style: str = "-", width: float = 2
) -> None:
    """Draw a slip surface with a white halo, to stand out on any background. Dashed ones lie on top."""
    halo = [patheffects.withStroke(linewidth=1.8 * width, foreground="white")]
    ax.plot(
        *np.array(points).T,
        color=colour,
        linestyle=style,
        linewidth=width,
        label=label,
        path_effects=halo,
        zorder=2.2 if style == "-" else 2.3,
    )


def draw_site(
    result: ModelResult, u: Array, ax: Axes, name: str | None = None, window: Window | None = None
) -> None:
    """Draw a result's section, coloured by the random property `name` at `u`.

    By default that is the property that matters most to Pf. If it would give the whole section one
    colour, or if no soil is random, the soils have their plain colours.
    """
    model = result.model
    assert isinstance(model, SiteLimitState)
    names = random_properties(result)
    if name is not None:
        check_choice("name", name, names)
    elif names and (is_field(model.slope, names[0]) or len(model.slope.soils) > 1):
        name = names[0]
    if name is not None:
        draw_realisation(model, u, ax, name)
    draw_ground(model.slope, ax, filled=name is None, window=window)


def plot_slope(slope: Slope, ax: Axes, kind: str = "section") -> None:
    """Draw a slope's "section" or its "flow-net"."""
    check_choice("kind", kind, ("section", "flow-net"))
    if kind == "flow-net":
        plot_flow_net(slope, ax)
        return
    draw_ground(slope, ax)
    legend_below(ax)


def plot_imported(section: ImportedSection, ax: Axes) -> None:
    """Draw a section that was imported from a drawing."""
    plot_slope(preview_slope(section), ax)


def plot_stability(result: StabilityResult, ax: Axes, kind: str = "section") -> None:
    """Draw the "section" with its critical surface, and put the factor of safety in the title.

    Under a transient flow, `kind` may be "history" for F against time, "probability" for Pf against time,
    "pressures" for a map of them, or "profiles" for them against depth. An infinite slope has its "planes".
    """
    check_choice("kind", kind, ("section", *OF_A_HISTORY))
    if kind != "section":
        draw(f"_history.{OF_A_HISTORY[kind]}", result, ax)
        return
    draw_ground(result.slope, ax)
    draw_surface(result.surface["points"], ax, "Critical surface")
    draw_arcs_and_bar(result.surface, result.slope, ax)
    draw_uplift(result, ax)
    draw_crossings(result.details.get("supports", []), ax)
    ax.add_collection(LineCollection(result.surface.get("radii", []), colors=RED, linewidths=0.6))
    ax.set_title(f"F = {result.factor_of_safety:.3f} ({result.method})")
    legend_below(ax)


def weighted_sample(weight: Array, count: int = _MOST_SURFACES) -> tuple[Array, Array]:
    """Choose up to `count` failures, evenly spaced in cumulative weight. The weights must sum to 1.

    Return their indices, and the share of the total weight that each stands for.
    """
    marks = (np.arange(count) + 0.5) / count
    drawn = np.searchsorted(np.cumsum(weight), marks).clip(0, len(weight) - 1)
    drawn, counts = np.unique(drawn, return_counts=True)
    return drawn, counts / count


def plot_frequency(result: SamplingResult, model: SiteLimitState, ax: Axes) -> None:
    """Draw a map of the probability that each place lies within a sliding mass."""
    if not len(failures := result.failures):
        raise InputError("kind", "this result holds no failure to draw")
    drawn, shares = weighted_sample(failures.weight)
    ground = np.array(model.slope.ground)
    lines = model._outlines(failures.u[:, drawn], failures.mechanism[drawn])
    low = np.vstack(lines).min(axis=0)
    high = (np.vstack(lines)[:, 0].max(), ground[:, 1].max())
    x, y = np.meshgrid(*map(np.linspace, low, high, _PIXELS))
    share = np.zeros(x.shape)
    for line, line_share in zip(lines, shares, strict=True):
        mass = Path(np.vstack([line, line[[-1, 0]] * [1, 0] + [0, high[1] + 1]]))
        inside = mass.contains_points(np.column_stack([x.ravel(), y.ravel()]))
        share += line_share * inside.reshape(x.shape)
    share[(share == 0) | (y > elevation(ground, x, 1, np))] = np.nan
    draw_ground(model.slope, ax)
    shaded = ax.pcolormesh(x, y, result.pf * share, cmap="Reds", vmin=0, vmax=result.pf)
    colour_bar_below(ax, shaded, "Probability that the ground here slides")
    ax.set_title(f"Pf = {result.pf:.3g}, placed by {len(lines)} failures")
    legend_below(ax)


def plot_failures(
    result: SamplingResult, model: SiteLimitState, ax: Axes, name: str | None = None
) -> None:
    """Draw a failed realisation and its surface, over the surfaces of other failures.

    The view closes in on them if they are a small part of the section. If no sample failed,
    draw the first realisation of the result's seed.
    """
    failures = result.failures
    low, high = result.pf_interval
    if len(failures):
        drawn = weighted_sample(failures.weight)[0]
        lines = model._outlines(failures.u[:, drawn], failures.mechanism[drawn])
        draw_site(result, failures.u[:, drawn[0]], ax, name, window_around(model.slope, lines))
        alpha = min(3 / np.sqrt(len(lines)), 0.8)
        ax.add_collection(LineCollection(lines, colors=_CLOUD, alpha=alpha, linewidths=0.5))
        # These lines are too faint to see in the legend, so an empty, opaque one stands for them.
        ax.plot([], [], color=_CLOUD, linewidth=0.8, label=f"Surfaces of {len(lines)} failures")
        factor = failures.value[drawn[0]] + 1
        draw_surface(lines[0], ax, f"The realisation shown: F = {factor:.3f}", width=3)
    else:
        draw_site(result, draw_samples(result.seed, np.arange(1), model.dimension)[:, 0], ax, name)
    ax.set_title(f"Pf = {result.pf:.3g} (95% interval {low:.3g} to {high:.3g})")
    legend_below(ax)
