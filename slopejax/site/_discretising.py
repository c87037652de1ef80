"""From a `Resolution` to a site's cells, terms and slices, and warnings where they are too few."""

import math
from collections.abc import Iterator

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._grid import grid_over
from slopejax.fields._karhunen_loeve import KarhunenLoeve, expand, grid_of
from slopejax.site._resolution import Resolution
from slopejax.site._site import Site
from slopejax.site._slope import Slope, soil_name

DEFAULT_SLICES = 40
"""Before cuts at corners and layers. A practical balance: more cost time in every sample and change
F little."""
ALONG_BASE = 4
"""Points averaged along a base. One would add noise to F; each more is another look-up for every slice."""
_DEFAULT_COUNTS = (DEFAULT_SLICES, 64, 96, 128, 160, 192)
"""Of slices. They are few, so that similar sites share their programs. The last caps the time that a very
fine field costs, and a warning says if that leaves too few slices."""
_FEWEST_SLICES = 4
"""However low the refinement: the fewest that `Resolution.slices` allows."""
_NOTABLE_IN_BETA = 0.025
"""A smaller share of beta gets no warning. At beta = 2.5 it is a fifth of Pf, and these are upper limits."""


def expansion_at(resolution: Resolution, model: CorrelationModel, outline: Array) -> KarhunenLoeve:
    """The field of a soil whose region has the points `outline`."""
    refinement = resolution.refinement
    solver = resolution.solver
    grid = grid_over(outline, model, resolution.cells, refinement)
    given = resolution.terms, resolution.variance, resolution.error
    if refinement == 1 or any(each is not None for each in given):
        return expand(model, grid, *given, solver)
    usual = expand(model, grid_over(outline, model, resolution.cells))
    terms = max(round(usual.terms * refinement), 1)
    field = expand(model, grid, terms, solver=solver)
    if refinement < 1 or field.retained_variance > usual.retained_variance:
        return field
    # Finer cells show more of a rough field's variance, and so need far more terms to retain it.
    variance = min(1 - (1 - usual.retained_variance) / refinement, 1)
    return expand(model, grid, variance=variance, solver=solver)


def _fields(site: Site) -> Iterator[tuple[int, str, KarhunenLoeve]]:
    for index, soil in enumerate(site.soils):
        for name, field in soil.fields().items():
            if grid_of(field).size > 1:
                yield index, name, field


def _scales_crossed(site: Site) -> float:
    """About how many scales of fluctuation a large slip surface passes through."""
    reach = np.array([3.0, 1.5]) * site.section.height
    reach = np.minimum(reach, [site.section.width, site.section.ground[:, 1].max()])
    crossed: list[Array] = [reach / f.model.scale_of_fluctuation for _, _, f in _fields(site)]
    return float(np.max(crossed, initial=0))


def default_slices(site: Site, refinement: float) -> int:
    """Enough for four slices to a scale of fluctuation, times the refinement."""
    wanted = 4 * _scales_crossed(site)
    usual = next((count for count in _DEFAULT_COUNTS if count >= wanted), _DEFAULT_COUNTS[-1])
    return max(round(usual * refinement), _FEWEST_SLICES)


def field_settings(site: Site, slope: Slope) -> list[Json]:
    return [
        {
            "soil": soil_name(slope, index),
            "property": name,
            "cells": field.cells,
            "terms": field.terms,
            "retained_variance": field.retained_variance,
        }
        for index, name, field in _fields(site)
    ]


def truncation_warnings(site: Site, slope: Slope, resolution: Resolution) -> Iterator[str]:
    """If no surface averaged the missing terms out, beta would rise as 1 / sqrt(retained variance)."""
    given = [key for key in ("terms", "variance", "error") if getattr(resolution, key) is not None]
    advice = f"Leave resolution.{given[0]} unset" if given else "Raise resolution.refinement"
    for index, name, field in _fields(site):
        if (excess := field.retained_variance**-0.5 - 1) > _NOTABLE_IN_BETA:
            yield (
                f"The {field.terms} terms of {name} in {soil_name(slope, index)} retain "
                f"{field.retained_variance:.1%} of its variance, so β may be up to {excess:.0%} "
                f"too high. {advice}."
            )


def _shortfall_of_beta(spacing: float) -> float:
    """Values h scales of fluctuation apart have a mean with h coth h times the variance of the line's own.

    That holds for a long line in an exponential field; smoother fields err less.
    """
    return 1 - math.sqrt(math.tanh(spacing) / spacing) if spacing > 0 else 0.0


def spacing_warnings(
    site: Site, slope: Slope, resolution: Resolution, slices: int
) -> Iterator[str]:
    """Where cells or slices are so long that averages along a surface scatter too much."""

    def key(given: str) -> str:
        return f"resolution.{'refinement' if getattr(resolution, given) is None else given}"

    for index, name, field in _fields(site):
        spacing = float((grid_of(field).step / field.model.scale_of_fluctuation).max())
        if (shortfall := _shortfall_of_beta(spacing)) > _NOTABLE_IN_BETA:
            yield (
                f"A cell of {name} in {soil_name(slope, index)} spans {spacing:.2g} scales of "
                f"fluctuation, so β may be up to {shortfall:.0%} too low. Raise {key('cells')}."
            )
    spacing = _scales_crossed(site) / (slices * ALONG_BASE)
    if (shortfall := _shortfall_of_beta(spacing)) > _NOTABLE_IN_BETA:
        yield (
            f"{slices} slices are too few for the scales of fluctuation, so β may be up to "
            f"{shortfall:.0%} too low. Raise {key('slices')}."
        )
