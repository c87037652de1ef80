"""Lay out the random fields of a terrain over the slides that are sampled."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Caution, Json
from slopejax.execution._memory import require_memory
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._volume import Box, Spectrum, VolumeField, scales_of
from slopejax.site._resolution import Resolution
from slopejax.site.terrain._build import TerrainSetup
from slopejax.site.terrain._conditioned import ByProperty, near
from slopejax.site.terrain._soils import TerrainSoils
from slopejax.site.terrain._terrain import name_of

_CELLS_TO_A_SCALE = 8
_MOST_CELLS = 200_000
"""The cells of one field, unless it needs more to have `_CELLS_TO_A_SLIDE`."""
_CELLS_TO_A_SLIDE = 6
"""The fewest cells along each extent of the leading slides, unless the scale of fluctuation needs fewer."""
_MOST_ALONG = 600
_KEPT = 0.985
"""The terms keep this share of the variance of the average over each leading slide."""
_FEWEST_TERMS = 200
_TERMS_TO_A_CELL = 1 / 12
"""By default a field has at most this many terms for each of its cells, or of `_MOST_CELLS`."""
_NOTABLE_LOSS = 0.85
_WEIGHED = 6
"""The leading slides by whose averages the terms are chosen."""
_FINER_CELLS = 1.5
_FINER_TERMS = 6


class Bases(NamedTuple):
    """The bases of the columns in one soil: their local `points`, their `areas` and their `slides`."""

    points: Array
    areas: Array
    slides: Array


class Expander:
    """Expands each field of a terrain in turn. `kept` has the share of a slide's variance that each keeps."""

    def __init__(self, bases: list[Bases], resolution: Resolution, readings: ByProperty) -> None:
        self.bases = bases
        self.resolution = resolution
        self.readings = readings
        self.kept: list[float] = []

    def _box(self, layer: int, scales: Array, slides: list[Array]) -> Box:
        bases, refinement = self.bases[layer], self.resolution.refinement
        low, high = bases.points.min(axis=0), bases.points.max(axis=0)
        read = np.vstack(
            [low, *(table[:, :3] for (k, _), table in self.readings.items() if k == layer)]
        )
        read = read[near(read, low, high, scales)]
        low, high = np.minimum(low, read.min(axis=0)), np.maximum(high, read.max(axis=0))
        extents = np.maximum(high - low, 1e-3 * np.max(high - low, initial=1e-3))
        wanted = np.ceil(_CELLS_TO_A_SCALE * refinement ** (1 / 3) * extents / scales)
        sizes = np.median([np.ptp(bases.points[rows], axis=0) for rows in slides], axis=0)
        needed = np.minimum(
            np.ceil(_CELLS_TO_A_SLIDE * extents / np.maximum(sizes, extents / 1e3)),
            np.ceil(wanted / 3),
        )
        counts = wanted = np.clip(wanted, 1, _MOST_ALONG)
        while counts.prod() > _MOST_CELLS * refinement and (counts > np.maximum(needed, 1)).any():
            wanted = wanted / 1.05
            counts = np.maximum(np.ceil(wanted), np.minimum(needed, counts))
        if self.resolution.cells is not None:
            horizontal, vertical = self.resolution.cells
            counts = np.array([horizontal, horizontal, vertical])
        counts = np.where(np.isinf(scales), 1, counts)
        require_memory(
            "soil.spatial",
            1500.0 * counts.prod(),
            "a field of {:,.0f} × {:,.0f} × {:,.0f} cells".format(*counts),
        )
        return Box(low, extents / counts, tuple(map(int, counts)))

    def __call__(self, layer: int, model: CorrelationModel) -> VolumeField:
        bases, resolution = self.bases[layer], self.resolution
        if not len(bases.points):
            self.kept.append(1.0)
            return Spectrum.of(model, Box(np.zeros(3), np.full(3, 1e-9), (1, 1, 1))).field(
                np.zeros((3, 1), int)
            )
        slides = [np.flatnonzero(bases.slides == k) for k in np.unique(bases.slides)[:_WEIGHED]]
        spectrum = Spectrum.of(model, self._box(layer, scales_of(model), slides))
        box, order = spectrum.box, spectrum.order()
        sums = [
            np.bincount(box.locate(*bases.points[rows].T), bases.areas[rows], box.size)
            for rows in slides
        ]
        kept = np.cumsum([spectrum.variances_of(weights)[order] for weights in sums], axis=1)
        kept = (kept / kept[:, -1:]).mean(axis=0)
        most = _TERMS_TO_A_CELL * max(box.size, _MOST_CELLS * resolution.refinement)
        terms = int(
            np.clip(
                np.searchsorted(kept, 1 - (1 - _KEPT) / resolution.refinement) + 1,
                _FEWEST_TERMS,
                most,
            )
        )
        if resolution.variance is not None:
            terms = (
                int(
                    np.searchsorted(spectrum.variances.ravel()[order].cumsum(), resolution.variance)
                )
                + 1
            )
        terms = min(resolution.terms or terms, len(order))
        self.kept.append(float(kept[terms - 1]))
        return spectrum.field(np.array(np.unravel_index(order[:terms], spectrum.variances.shape)))


def finer_field(field: VolumeField) -> VolumeField:
    """Return a field on smaller cells, whose first terms are those of this one, and which has many more."""
    coarser, box = field._spectrum.value, field._grid
    counts = tuple(count if count == 1 else math.ceil(_FINER_CELLS * count) for count in box.counts)
    spectrum = Spectrum.of(
        coarser.model, Box(box.low, box.step * box.counts / counts, counts), coarser
    )
    shape = spectrum.variances.shape
    first = np.ravel_multi_index(tuple(field._modes), shape)
    order = spectrum.order()
    chosen = np.append(first, order[~np.isin(order, first)][: (_FINER_TERMS - 1) * field.terms])
    return spectrum.field(np.array(np.unravel_index(chosen, shape)))


def volume_fields(soils: TerrainSoils) -> Iterator[tuple[int, Any, VolumeField]]:
    """Yield each group of fields in three dimensions, after its layer's index and before its first field."""
    for layer, variables in enumerate(soils.soils):
        for group in variables.groups:
            if isinstance(field := group.fields[0], VolumeField):
                yield layer, group, field


def field_settings(
    setup: TerrainSetup, soils: TerrainSoils, kept: list[float]
) -> tuple[list[Json], list[str]]:
    """Return the resolution of each field as JSON data, and a warning for any that keeps too little."""
    settings = []
    warnings: list[str] = []
    for (layer, group, field), share in zip(volume_fields(soils), kept, strict=True):
        number = setup.ground.layers[layer].number
        soil = name_of(setup.terrain, number)
        sizes = {"cells": field._grid.counts, "terms": field.terms, "retained_variance": share}
        settings += [{"soil": soil, "property": name, **sizes} for name in group.names]
        if share < _NOTABLE_LOSS:
            text = (
                f"The field of {' and '.join(group.names)} in {soil} keeps only {share:.0%} of the variance "
                "of a slide's average, so Pf may be too low. Raise resolution.terms, or crop the terrain."
            )
            remedy = "raise resolution.terms"
            warnings.append(
                Caution("few-terms", text, key="resolution.terms", remedy=remedy, retained=share)
            )
    return settings, warnings
