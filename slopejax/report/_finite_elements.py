"""Figures of finite elements: the shear strain, the displaced mesh, and a footing's curve."""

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
from slopejax.report._section import draw_site, plot_stability
from slopejax.site._slope import action_laws, units_of
from slopejax.stability.finite_elements._deformation import Deformation
from slopejax.stability.finite_elements._model import FiniteElementModel, deformation_in
from slopejax.stability.finite_elements._result import FiniteElementResult, deformation_of

_SHADES = np.linspace(0, 1, 256)
"""As many as a colour map of Matplotlib has."""
_STRAIN = ListedColormap(
    np.column_stack([colormaps["Reds"](0.35 + 0.65 * _SHADES)[:, :3], np.minimum(3 * _SHADES, 1)])
)
"""Reds that fade out where nothing shears, so that the soil shows through."""
_FULL_STRAIN = 0.9
"""Colours are full at the strain below which this share of the shearing is done. Corners have more."""
_MOTION = 0.025
"""As it is drawn, over the width of the section."""
_TYPICAL = 0.9
"""The quantile of the speeds that is drawn so. The soil at a footing's edge is far faster."""


def _draw_strain(deformation: Deformation, ax: Axes) -> None:
    triangles, shear = deformation.patches()
    sides = triangles[:, 1:] - triangles[:, :1]
    work = np.abs(np.linalg.det(sides)) * shear
    full = np.quantile(shear, _FULL_STRAIN, weights=work, method="inverted_cdf")
    patches = PolyCollection(
        triangles, array=shear / full, cmap=_STRAIN, clim=(0, 1), linewidths=0, antialiased=False
    )
    ax.add_collection(patches).set_zorder(1.2)


def _draw_mesh(deformation: Deformation, ax: Axes) -> None:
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
    if (curve := result.details.get("load_settlement")) is None:
        raise InputError("kind", "only a footing with a settlement has this curve")
    units = units_of(result.slope)
    applied = action_laws(result.slope)["footing.pressure"].mean
    ax.plot(curve["pressure"], curve["settlement"], "o-", color=BLUE, markersize=3)
    ax.axvline(applied, color=RED, label="The footing's pressure")
    ax.invert_yaxis()
    ax.set(xlabel=f"Pressure ({units.stress})", ylabel=f"Settlement ({units.length})")
    ax.set_title(f"Capacity {result.details['bearing_capacity']:.4g} {units.stress}")
    legend_below(ax)


def plot_finite_elements(result: FiniteElementResult, ax: Axes, kind: str = "section") -> None:
    check_choice("kind", kind, ("section", "strain", "mesh", "settlement"))
    if kind == "section":
        plot_stability(result, ax)
        return
    if kind == "settlement":
        _plot_settlement(result, ax)
        return
    draw_ground(result.slope, ax)
    ax.set_title(f"F = {result.factor_of_safety:.3f} ({result.method})")
    if kind == "mesh":
        _draw_mesh(deformation_of(result), ax)
    else:
        _draw_strain(deformation_of(result), ax)
        colour_bar_below(ax, ax.collections[-1], "Shear strain at collapse, with no scale", "max")
    legend_below(ax)


def plot_failed_realisation(result: SamplingResult, ax: Axes, kind: str, name: str | None) -> None:
    """The first failure's "strain" or "mesh", over its property `name`."""
    if not isinstance(result.model, FiniteElementModel) or not len(result.failures):
        raise InputError("kind", f"{kind} needs a failure that finite elements found")
    u = result.failures.u[:, 0]
    factor = result.failures.value[0] + 1
    draw_site(result.model, u, ax, name)
    (_draw_mesh if kind == "mesh" else _draw_strain)(deformation_in(result.model, u), ax)
    shown = "Its displaced mesh" if kind == "mesh" else "Shear strain in red"
    ax.set_title(f"A realisation with F = {factor:.3f}. {shown}")
    legend_below(ax)
