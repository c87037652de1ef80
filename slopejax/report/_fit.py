"""Figures of a fit."""

import numpy as np
from matplotlib.axes import Axes

from slopejax._arrays import Array
from slopejax._errors import check_choice
from slopejax.fields._correlation import CORRELATION_MODELS
from slopejax.report._figures import BLUE, RED, property_label
from slopejax.site._units import UNITS
from slopejax.studies.fitting._fit import FitResult

_LAGS = 30
"""Bins of lag in the plot of correlation: enough to show the curve, with many pairs in each."""
_MOST_READINGS = 1500
"""A sounding is thinned to this many readings for that plot, which makes about a million pairs."""


def plot_fit(result: FitResult, ax: Axes, kind: str = "profile") -> None:
    """`kind` is "profile", the readings about their trend, or "correlation" against vertical lag."""
    check_choice("kind", kind, ("profile", "correlation"))
    data = result.soundings
    found = {key: each.value for key, each in result.estimates.items()}
    level: Array = data.elevation if data.depth is None else data.depth
    depth = level if result.datum is None else result.datum - level
    units = UNITS[data.units]
    mean = found["mean"] + found.get("gradient", 0) * depth
    order = np.argsort(level)
    if "cov" in found:
        s = np.sqrt(np.log1p(found["cov"] ** 2))
        residual = np.log(data.values / np.maximum(mean, 1e-9))
        band = mean * np.exp(np.array([[-1.645], [1.645]]) * s - s**2 / 2)
    else:
        residual = data.values - mean
        band = mean + np.array([[-1.645], [1.645]]) * found["sd"]
    if kind == "profile":
        ax.plot(data.values, level, ".", color=BLUE, markersize=2, label="Readings")
        ax.plot(mean[order], level[order], color=RED, label="Mean")
        ax.fill_betweenx(
            level[order], *band[:, order], color=RED, alpha=0.15, label="5% to 95% of the field"
        )
        ax.set(
            xlabel=property_label(units, data.property),
            ylabel=f"{'Elevation' if data.depth is None else 'Depth'} ({units.length})",
        )
        ax.yaxis.set_inverted(data.depth is not None)
    else:
        edges = np.linspace(0, min(3 * found["vertical_scale"], np.ptp(level) / 2), _LAGS + 1)
        names = np.unique(np.asarray(data.location), return_inverse=True)[1]
        sounding = names if data.x is None else data.x
        sums = np.zeros((2, _LAGS))
        residual = (residual - residual.mean()) / residual.std()
        for own in (np.flatnonzero(sounding == each) for each in np.unique(sounding)):
            own = own[:: -(-len(own) // _MOST_READINGS)]
            first, second = (own[k] for k in np.triu_indices(len(own), 1))
            lags = np.abs(level[first] - level[second])
            sums += [
                np.histogram(lags, edges, weights=w)[0]
                for w in (residual[first] * residual[second], None)
            ]
        middle = (edges[:-1] + edges[1:]) / 2
        ax.plot(
            middle[sums[1] > 0], np.divide(*sums[:, sums[1] > 0]), "o", color=BLUE, label="Readings"
        )
        model = CORRELATION_MODELS[result.model](found["vertical_scale"])
        ax.plot(edges, model.along(1, edges), color=RED, label=f"Fitted, {result.model}")
        ax.set(xlabel=f"Vertical lag ({units.length})", ylabel="Correlation")
    ax.legend()
