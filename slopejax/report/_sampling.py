"""Figures of a sampling result."""

import numpy as np
from matplotlib.axes import Axes

from slopejax._errors import InputError, check_choice
from slopejax.reliability._sampled import SamplingResult
from slopejax.report._figures import BLUE, RED
from slopejax.report._section import plot_failures
from slopejax.stability._model import SiteLimitState


def plot_sampling(
    result: SamplingResult, ax: Axes, kind: str | None = None, name: str | None = None
) -> None:
    """`kind` is "section" (the default for a slope), "distribution" or "convergence".

    `name` chooses the property that colours the section.
    """
    model = result.model
    kind = kind or ("section" if isinstance(model, SiteLimitState) else "convergence")
    check_choice("kind", kind, ("section", "distribution", "convergence"))
    if kind != "section":
        (_plot_distribution if kind == "distribution" else _plot_convergence)(result, ax)
    elif isinstance(model, SiteLimitState):
        plot_failures(result, model, ax, name)
    else:
        raise InputError("kind", "this limit state has no section; use distribution or convergence")


def _plot_distribution(result: SamplingResult, ax: Axes) -> None:
    name, offset = result.model._value_name()
    values = result.values[np.isfinite(result.values)] + offset
    if not len(values):
        raise InputError("kind", "this result holds no subsample of values to draw")
    ax.hist(values, bins=40, density=True, color=BLUE, label=f"{len(values):,} samples")
    ax.axvline(offset, color=RED, label="Failure")
    ax.set(xlabel=name.replace("_", " ").capitalize(), ylabel="Probability density")
    ax.legend(frameon=False)


def _plot_convergence(result: SamplingResult, ax: Axes) -> None:
    rows = (
        result.convergence
        if len(result.convergence)
        else [(result.samples, result.pf, *result.pf_interval)]
    )
    samples, pf, low, high = np.array(rows).T
    errors = np.maximum([pf - low, high - pf], 0)
    ax.errorbar(samples, pf, errors, color=BLUE, marker="o", markersize=3, capsize=2)
    ax.set(xscale="log", xlabel="Samples", ylabel="Probability of failure, with its 95% interval")
