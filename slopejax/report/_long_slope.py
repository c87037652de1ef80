"""Draw the results for a long slope: its slides in plan, their sizes, and Pf against length."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from slopejax._errors import InputError, check_choice
from slopejax.reliability.sampling._sampled import histogram
from slopejax.report._figures import BLUE, ORANGE, RED, legend_below
from slopejax.report._section import weighted_sample
from slopejax.site._section import bends
from slopejax.site._slope import span_of, units_of
from slopejax.studies.decision._long_slope import LongSlopeResult

_MOST_SLIDES = 40
"""At most this many slides are drawn in plan, so that their spread shows and each can be seen."""


def _plot_plan(result: LongSlopeResult, ax: Axes, unit: str) -> None:
    """Draw a sample of the slides as rectangles in plan, with the lines of the toes and crests."""
    slides = result.slides
    drawn = weighted_sample(result.slides["weight"], _MOST_SLIDES)[0]
    label = f"The weakest slide in each of {len(drawn)} realisations that fail"
    for k in drawn:
        toe = slides["exit_x"][k]
        crest = slides["entry_x"][k]
        patch = Rectangle((slides["start"][k], toe), slides["width"][k], crest - toe)
        patch.set(facecolor=(RED, 0.2), edgecolor=RED, linewidth=0.6)
        ax.add_patch(patch)
    patch.set_label(label)
    corners = bends(np.array(result.slope.ground))[:, 0]
    ax.hlines(corners, 0, result.length, "black", "--", linewidth=0.7, label="Toes and crests")
    ax.set(xlim=(0, result.length), ylim=span_of(result.slope))
    ax.set(xlabel=f"Along the slope ({unit})", ylabel=f"x in the section ({unit})")
    legend_below(ax)


def _plot_length(result: LongSlopeResult, ax: Axes, unit: str) -> None:
    """Plot Pf against the slope's length, beside the Pf of the section in plane strain."""
    length, pf, low, high = np.array([list(row.values()) for row in result.by_length]).T
    errors = np.maximum([pf - low, high - pf], 0)
    ax.errorbar(
        length, pf, errors, color=BLUE, marker="o", capsize=2, label="With its 95% interval"
    )
    ax.axhline(result.section_pf, color=ORANGE, linestyle="--", label="The section in plane strain")
    ax.set(xscale="log", yscale="log" if pf.all() and result.section_pf else "linear")
    ax.set(xlabel=f"Length ({unit})", ylabel="Probability of a slide anywhere")
    legend_below(ax)


def plot_long_slope(result: LongSlopeResult, ax: Axes, kind: str | None = None) -> None:
    """Draw the slides in "plan", Pf against "length", or a histogram of "width" or "volume".

    The default is "plan" if any sample failed, and otherwise "length".
    """
    has_slides = len(result.slides["weight"]) > 0
    unit = units_of(result.slope).length
    kind = kind or ("plan" if has_slides else "length")
    check_choice("kind", kind, ("plan", "length", "width", "volume"))
    if kind == "length":
        _plot_length(result, ax, unit)
    elif not has_slides:
        raise InputError("kind", "this result holds no slide to draw")
    elif kind == "plan":
        _plot_plan(result, ax, unit)
    else:
        ax.stairs(*histogram(result.slides[kind], result.slides["weight"]), fill=True, color=BLUE)
        ax.set(
            xlabel=f"Slide {kind} ({unit}{'³' * (kind == 'volume')})", ylabel="Share of failures"
        )
    ax.set_title(f"Pf = {result.pf:.3g} in {result.length:g} {unit}")
