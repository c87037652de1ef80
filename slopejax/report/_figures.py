"""What all figures share: axes, colours, plain text, and saving."""

import importlib
import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slopejax.site._units import Units

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
COLOURS = (RED, BLUE, GREEN, ORANGE, PURPLE, SKY)
SIZE = (9.0, 5.0)
"""A figure's width and height in inches: wide, as sections are."""


def draw(function: str, subject: Any, ax: Axes | None, **options: Any) -> Axes:
    """Call the function named "module.function" in this package, on `ax` or on new pyplot axes."""
    module, name = function.split(".")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    getattr(importlib.import_module(f"{__package__}.{module}"), name)(subject, ax, **options)
    return ax


def plain(text: str) -> str:
    """A user's text as a label: never mathematics, and never hidden from a legend."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def property_label(system: Units, name: str) -> str:
    units = {
        "cohesion": system.stress,
        "unit_weight": system.unit_weight,
        "friction_angle": "°",
    }
    words = {"tan_friction_angle": "tan φ", "ru": "ru"}.get(
        name, name.replace("_", " ").capitalize()
    )
    return f"{words} ({units[name]})" if name in units else words


def legend_below(ax: Axes) -> None:
    """A legend under the axis label, where it covers nothing."""
    from matplotlib.transforms import offset_copy

    figure: Any = ax.get_figure(root=True)
    anchor = offset_copy(ax.transAxes, figure, y=-34, units="points")
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=anchor,
        ncols=3,
        frameon=False,
        fontsize="small",
    )


def rendered(subject: Any, file_format: str = "png", **options: Any) -> bytes:
    """`subject.plot()` as the bytes of an image. It needs no display and leaves pyplot alone."""
    figure, buffer = Figure(SIZE, layout="constrained"), io.BytesIO()
    subject.plot(figure.subplots(), **options)
    figure.savefig(buffer, format=file_format, dpi=150, bbox_inches="tight")
    return buffer.getvalue()
