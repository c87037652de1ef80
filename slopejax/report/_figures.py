"""What all figures share: axes, colours, plain text, and saving."""

import importlib
import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, offset_copy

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
_UNDER_LABEL = 34
"""From the foot of the axes to just under their label, in points."""
_BAR_ROOM = 34
"""The height of a colour bar with its ticks, in points."""
_LINE = 10
"""The height of a line of the bar's label, in points."""
_BAR = "colour bar"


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
    """Such as "Cohesion (kPa)", or "Hoek brown: intact strength (kPa)"."""
    own = name.rpartition(".")[2]
    stresses = "cohesion", "shift", "intact_strength", "pop", "minimum", "maximum", "intercept"
    units = dict.fromkeys(stresses, system.stress)
    units |= {"unit_weight": system.unit_weight, "friction_angle": "°", "angle": "°"}
    spelt = name.replace("_", " ").replace(".", ": ").capitalize()
    modulus = f"Young's modulus ({system.stress})"
    known = {"tan_friction_angle": "tan φ", "ru": "ru", "poissons_ratio": "Poisson's ratio"}
    words = (known | {"youngs_modulus": modulus}).get(name, spelt)
    # A user's own law has no prefix, and its units are not known.
    is_known = own in units and (
        own != name or own in ("cohesion", "unit_weight", "friction_angle")
    )
    return f"{words} ({units[own]})" if is_known else words


def colour_bar_below(
    ax: Axes, colours: ScalarMappable, label: str, extend: str = "neither"
) -> None:
    """A bar under the axis label. Its size does not follow the axes' height, which may be slight."""

    def place(*_: object) -> Bbox:
        box = ax.bbox
        point = ax.figure.dpi / 72
        foot = box.y0 - (_UNDER_LABEL + 14) * point
        bar = Bbox.from_bounds(box.x0 + 0.1 * box.width, foot, 0.8 * box.width, 8 * point)
        return bar.transformed(ax.figure.transSubfigure.inverted())

    cax = ax.inset_axes((0, 0, 1, 1), label=_BAR)
    cax.set_axes_locator(place)
    bar = ax.figure.colorbar(colours, cax=cax, orientation="horizontal", extend=extend)
    bar.set_label(label, fontsize="small")
    cax.tick_params(labelsize="small")


def legend_below(ax: Axes) -> None:
    """A legend under the axis label and any colour bar, where it covers nothing."""
    if not ax.get_legend_handles_labels()[0]:
        return
    figure: Any = ax.get_figure(root=True)
    labels = [each.get_xlabel() for each in ax.child_axes if each.get_label() == _BAR]
    drop = _UNDER_LABEL + sum(_BAR_ROOM + _LINE * len(label.splitlines()) for label in labels)
    anchor = offset_copy(ax.transAxes, figure, y=-drop, units="points")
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
    figure = Figure(SIZE, layout="constrained")
    buffer = io.BytesIO()
    subject.plot(figure.subplots(), **options)
    figure.savefig(buffer, format=file_format, dpi=150, bbox_inches="tight")
    return buffer.getvalue()
