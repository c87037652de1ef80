"""Draw finite-element results: shear strain, the displaced mesh and a load-settlement curve."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap

from slopejax._errors import InputError, check_choice
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.report._figures import BLUE, RED, colour_bar_below, legend_below
from slopejax.report._ground import draw_ground
from slopejax.report._section import OF_A_HISTORY, draw_site, plot_stability
from slopejax.site._slope import distributions_of_actions, units_of
from slopejax.stability.finite_elements._deformation import Deformation
from slopejax.stability.finite_elements._model import FiniteElementModel, deformation_in
from slopejax.stability.finite_elements._result import FiniteElementResult

_SHADES = np.linspace(0, 1, 256)
"""There are as many shades as in a Matplotlib colour map."""
_STRAIN = ListedColormap(
    np.column_stack([colormaps["Reds"](0.35 + 0.65 * _SHADES)[:, :3], np.minimum(3 * _SHADES, 1)])
)
"""These reds fade out where nothing shears, so that the soil shows through."""
_FULL_STRAIN = 0.9
"""The colour saturates at this quantile of the shear strain, weighted by strain times area.

The greatest strain would not serve, because corners have far more than the rest.
"""
_MOTION = 0.025
"""A typical displacement is drawn as this share of the section's width."""
_TYPICAL = 0.9
"""This quantile of the speeds counts as typical, since the soil at a footing's edge is far faster."""


def _draw_strain(deformation: Deformation, ax: Axes) -> None:
    """Shade the section in red by its shear strain."""
    triangles, shear = deformation.patches()
    sides = triangles[:, 1:] - triangles[:, :1]
    work = np.abs(np.linalg.det(sides)) * shear
    saturation_strain = np.quantile(shear, _FULL_STRAIN, weights=work, method="inverted_cdf")
    patches = PolyCollection(
        triangles,
        array=shear / saturation_strain,
        cmap=_STRAIN,
        clim=(0, 1),
        linewidths=0,
        antialiased=False,
    )
    ax.add_collection(patches).set_zorder(1.2)


def _draw_mesh(deformation: Deformation, ax: Axes) -> None:
    """Draw the outlines of the elements, displaced by enough to show the mechanism."""
    scale = _MOTION * np.ptp(deformation.outlines[..., 0])
    speeds = np.linalg.norm(deformation.motion, axis=-1)
    moved = deformation.outlines + scale * deformation.motion / np.quantile(speeds, _TYPICAL)
    style: dict[str, Any] = {
        "facecolors": (1, 1, 1, 0.55),
        "edgecolors": "0.15",
        "linewidths": 0.3,
        "zorder": 1.6,
    }
    ax.add_collection(PolyCollection(moved, **style))


def _plot_settlement(result: FiniteElementResult, ax: Axes) -> None:
    """Plot a footing's settlement against pressure, and mark its mean applied pressure."""
    if (curve := result.details.get("load_settlement")) is None:
        raise InputError("kind", "only a footing with a settlement has this curve")
    units = units_of(result.slope)
    applied = distributions_of_actions(result.slope)["footing.pressure"].mean
    ax.plot(curve["pressure"], curve["settlement"], "o-", color=BLUE, markersize=3)
    ax.axvline(applied, color=RED, label="The footing's pressure")
    ax.invert_yaxis()
    ax.set(xlabel=f"Pressure ({units.stress})", ylabel=f"Settlement ({units.length})")
    ax.set_title(f"Capacity {result.details['bearing_capacity']:.4g} {units.stress}")
    legend_below(ax)


def plot_finite_elements(result: FiniteElementResult, ax: Axes, kind: str = "section") -> None:
    """Draw the "section", the shear "strain", the displaced "mesh" or a footing's "settlement"."""
    check_choice("kind", kind, ("section", "strain", "mesh", "settlement", *OF_A_HISTORY))
    if kind in ("section", *OF_A_HISTORY):
        plot_stability(result, ax, kind)
        return
    if kind == "settlement":
        _plot_settlement(result, ax)
        return
    draw_ground(result.slope, ax)
    ax.set_title(f"F = {result.factor_of_safety:.3f} ({result.method})")
    if kind == "mesh":
        _draw_mesh(result._deformation, ax)
    else:
        _draw_strain(result._deformation, ax)
        colour_bar_below(ax, ax.collections[-1], "Shear strain at collapse, with no scale", "max")
    legend_below(ax)


def plot_failed_realisation(result: SamplingResult, ax: Axes, kind: str, name: str | None) -> None:
    """Draw the "strain" or the "mesh" of the first failure, over a map of its property `name`."""
    if not isinstance(result.model, FiniteElementModel) or not len(result.failures):
        raise InputError("kind", f"{kind} needs a failure that finite elements found")
    u = result.failures.u[:, 0]
    factor = result.failures.value[0] + 1
    draw_site(result, u, ax, name)
    draw = _draw_mesh if kind == "mesh" else _draw_strain
    draw(deformation_in(result.model, u), ax)
    caption = "Its displaced mesh" if kind == "mesh" else "Shear strain in red"
    ax.set_title(f"A realisation with F = {factor:.3f}. {caption}")
    legend_below(ax)
