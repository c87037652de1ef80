"""Figures of an earthquake's displacement."""

import numpy as np
from matplotlib.axes import Axes

from slopejax._errors import InputError, check_choice
from slopejax.physics._sliding_block import sliding_history
from slopejax.report._figures import BLUE, ORANGE, RED, legend_below
from slopejax.report._section import draw_surface, plot_stability
from slopejax.site._shaking import GRAVITY, scaled_record
from slopejax.site._slope import units_of
from slopejax.stability._displacement import ShakenResult
from slopejax.studies.displacement._distribution import DisplacementResult, exceedance_curve

_SMOOTH = 1000
"""Times added to a record for drawing, so that the curve under a pulse of a few rows is no polygon."""


def plot_shaken(result: ShakenResult, ax: Axes, kind: str = "section") -> None:
    """`kind` is "section", "record" or "displacement"."""
    charts = {"section": _plot_section, "record": _plot_record, "displacement": _plot_history}
    check_choice("kind", kind, charts)
    charts[kind](result, ax)
    legend_below(ax)


def _plot_section(result: ShakenResult, ax: Axes) -> None:
    plot_stability(result, ax)
    if surface := result.details["yield_surface"]:
        label = f"Yields at {result.details['yield_acceleration']:.3f} g"
        draw_surface(surface["points"], ax, label, BLUE, "--", width=1.5)


def _plot_record(result: ShakenResult, ax: Axes) -> None:
    assert result.slope.seismic is not None
    ax.plot(*scaled_record(result.slope.seismic).T, color=BLUE, linewidth=0.8, label="Record")
    if result.details["yield_surface"]:
        ax.axhline(result.details["yield_acceleration"], color=RED, label="Yield acceleration")
    ax.set(xlabel="Time (s)", ylabel="Acceleration, pushing downhill (g)")


def _plot_history(result: ShakenResult, ax: Axes) -> None:
    slope = result.slope
    assert slope.seismic is not None
    if result.details["fails_statically"] or not result.details["yield_surface"]:
        raise InputError("kind", "this slope has no yield acceleration, so no sliding to draw")
    time, acceleration = scaled_record(slope.seismic).T
    finer = np.union1d(time, np.linspace(time[0], time[-1], _SMOOTH))
    for sign, colour, label in ((1, BLUE, "As given"), (-1, ORANGE, "Reversed")):
        record = np.column_stack([finer, sign * np.interp(finer, time, acceleration)])
        times, slid = sliding_history(record, result.details["yield_acceleration"])
        ax.plot(times, GRAVITY[slope.units] * slid, color=colour, label=label)
    ax.set(xlabel="Time (s)", ylabel=f"Displacement ({units_of(slope).length})")


def plot_exceedance(result: DisplacementResult, ax: Axes) -> None:
    curve = exceedance_curve(result)
    seismic = result.slope.seismic
    assert seismic is not None
    levels = curve["displacement"]
    seen = curve["probability"] > 0
    if seen.any():
        low = curve["low"][seen]
        high = curve["high"][seen]
        label = f"{len(result.displacements):,} samples"
        ax.loglog(levels[seen], curve["probability"][seen], color=BLUE, label=label)
        ax.fill_between(levels[seen], low, high, color=BLUE, alpha=0.2, label="95% interval")
    else:
        ax.set_title("No sample slides a finite way")
    if seismic.displacement_limit is not None:
        ax.axvline(seismic.displacement_limit, color=RED, label="Limit")
    ax.set(xlabel=f"Displacement ({units_of(result.slope).length})", ylabel="Probability of more")
    legend_below(ax)
