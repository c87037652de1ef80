"""Draw a fragility curve, and what each level or scenario contributes to Pf."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from slopejax._errors import InputError, check_choice
from slopejax.report._calculation import level_of
from slopejax.report._figures import BLUE, ORANGE, RED, legend_below, plain
from slopejax.report._words import with_unit
from slopejax.studies.decision._fragility import FragilityResult
from slopejax.studies.decision._scenarios import ScenariosResult

_BINS = 60
"""The contributions of the levels are drawn in this many bins."""
_DRAWN = 0.001, 0.999
"""Only the levels between these cumulative shares of the yearly Pf are drawn."""


def _plot_curve(result: FragilityResult, ax: Axes) -> None:
    """Plot Pf against the level with its 95% band, and an upper bound where no sample failed."""

    def column(key: str) -> np.ndarray:
        return np.array([row[key] or np.nan for row in result.table])

    levels = [row["level"] for row in result.table]
    is_updated = "pf_before" in result.table[0]
    ax.fill_between(
        levels, column("pf_low"), column("pf_high"), color=BLUE, alpha=0.2, label="95% band"
    )
    ax.plot(
        levels,
        column("pf"),
        "o-",
        color=BLUE,
        label="After the observations" if is_updated else "Pf",
    )
    if is_updated:
        ax.plot(levels, column("pf_before"), "s--", color=ORANGE, label="Before them")
    if (has_no_failure := np.isnan(column("pf"))).any():
        bounds = np.where(has_no_failure, column("pf_high"), np.nan)
        ax.plot(levels, bounds, "v", color=BLUE, label="None failed: Pf is below this")
    if spread := result.contributing_levels:
        ax.axvspan(
            spread["p05"], spread["p95"], color=RED, alpha=0.08, label="90% of the yearly Pf"
        )
    ax.grid(color="0.9")
    ax.set(yscale="log", ylabel="Probability of failure at this level")
    legend_below(ax)


def _plot_contributions(result: FragilityResult, ax: Axes) -> None:
    """Plot how the yearly Pf is distributed over the levels, as a density."""
    if (contributions := result._contributions) is None or not result.yearly_pf:
        raise InputError("kind", "this result has no yearly Pf to divide; give a hazard")
    levels, shares = contributions
    low, high = np.interp(_DRAWN, np.cumsum(shares), levels)
    edges = np.linspace(low, high, _BINS + 1)
    cumulative_share = np.interp(edges, levels, np.cumsum(shares))
    ax.stairs(np.diff(cumulative_share) / np.diff(edges), edges, fill=True, color=BLUE)
    ax.set(ylabel="Share of the yearly Pf for a unit of the level")


def _plot_threshold(result: FragilityResult, ax: Axes) -> None:
    """Plot the level that gives the threshold's Pf against the duration, with its 95% band."""
    keys = "duration", "level", "level_low", "level_high"
    rows = [[row[key] for key in keys] for row in result.thresholds if row["level"] is not None]
    if not rows:
        raise InputError("kind", "this result has no threshold to draw; give threshold_pf")
    durations, levels, low, high = np.array(rows).T
    ax.fill_between(durations, low, high, color=BLUE, alpha=0.2, label="95% band")
    ax.plot(durations, levels, "o-", color=BLUE, label=f"Pf = {result.threshold_pf:g} by then")
    ax.set(xscale="log", yscale="log" if low.min() > 0 else "linear", xlabel="Duration (h)")
    for axis in ax.xaxis, ax.yaxis:
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(LogFormatter(labelOnlyBase=False, minor_thresholds=(2, 1)))
    ax.set_ylabel(plain(with_unit(*level_of(result._problem))))
    ax.grid(color="0.9", which="both")
    legend_below(ax)


def plot_fragility(result: FragilityResult, ax: Axes, kind: str = "curve") -> None:
    """Plot the fragility "curve", the "contributions" of the levels to the yearly Pf, or a "threshold"."""
    check_choice("kind", kind, ("curve", "contributions", "threshold"))
    if kind == "threshold":
        _plot_threshold(result, ax)
        return
    (_plot_curve if kind == "curve" else _plot_contributions)(result, ax)
    ax.set_xlabel(plain(with_unit(*level_of(result._problem))))
    if result.yearly_pf is not None:
        verdict = f"; the target is {result.verdict}" if result.verdict else ""
        ax.set_title(f"Yearly Pf = {result.yearly_pf:.3g}{verdict}")


def plot_scenarios(result: ScenariosResult, ax: Axes) -> None:
    """Draw a bar for each scenario's contribution to Pf."""
    rows = result.scenarios[::-1]
    labels = [plain(f"{row['name']} ({row['probability_after']:.3g})") for row in rows]
    ax.barh(labels, [row["share"] * result.pf for row in rows], color=BLUE)
    ax.set(xlabel="The scenario's probability times its Pf", title=f"Pf = {result.pf:.3g}")
