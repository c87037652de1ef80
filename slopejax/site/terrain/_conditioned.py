"""Condition the random soils of a terrain on its measurements."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Caution
from slopejax.execution._memory import require_memory
from slopejax.fields._conditioning import Readings, kriged
from slopejax.fields._variables import FieldGroup
from slopejax.fields._volume import VolumeField, scales_of
from slopejax.site._conditioned import errors_of, normals_of, scatter_warnings
from slopejax.site.terrain._build import TerrainSetup
from slopejax.site.terrain._soils import TerrainSoils
from slopejax.site.terrain._terrain import name_of

_NEARBY = 1.5
"""A field covers the readings within this many scales of fluctuation of the slides. Others tell nothing."""
_SLACK = 0.05
"""A reading may lie this share of a cell above the ground."""

ByProperty = dict[tuple[int, str], Array]
"""Rows of a local x, y and elevation, a normal z and its two errors, by a layer's index and a property."""


def readings_of(setup: TerrainSetup, shapes_from: TerrainSoils) -> tuple[ByProperty, list[str]]:
    """Return the terrain's readings as values of the underlying normals, and any warnings."""
    ground = setup.ground
    tables: dict[tuple[int, str], list[Array]] = {}
    warnings: list[str] = []
    for number, (measurements, y) in enumerate(setup.terrain.measurements):
        key, name = f"measurement.{number}", measurements.property
        x, elevation, values = measurements.points.T
        points = np.column_stack([x, y + 0 * x, elevation]) - setup.origin
        places = ground.places(*points.T[:2])
        surface = places.read(ground.surface)
        depth = np.maximum(surface - points[:, 2], 1e-6)
        is_in_soil = ground.counts(places) & (points[:, 2] < surface + _SLACK * ground.cell_size)
        layers = ground.overburden(
            places, ground.top_depths(places, surface), depth, None, ground.usual
        ).layer
        is_used = np.zeros(len(x), bool)
        for index, (layer, variables) in enumerate(
            zip(ground.layers, shapes_from.soils, strict=True)
        ):
            chosen = is_in_soil & (layers == index) & (points[:, 2] >= places.read(ground.floor))
            if not chosen.any() or name not in variables.fields():
                continue
            moments = np.broadcast_arrays(*layer.moments(name, places, depth, points[:, 2]), x)[:2]
            normals = normals_of(
                measurements,
                chosen,
                layer.marginals[name].shape,
                (moments[0][chosen], moments[1][chosen]),
            )
            label = f"{name} in {name_of(setup.terrain, layer.number)}"
            if np.isnan(normals[0]).any():
                value = values[chosen][np.isnan(normals[0]).argmax()]
                raise InputError(key, f"{value:g} is impossible for {label}; check its units")
            law = getattr(setup.terrain.soils[layer.number].soil, name)
            has_field = law.spatial or (
                name != "ru" and setup.terrain.soils[layer.number].soil.spatial
            )
            if not has_field and not errors_of(measurements)[chosen].all():
                raise InputError(
                    key, f"{label} is one variable, which exact readings would fix; give an error"
                )
            tables.setdefault((index, name), []).append(np.column_stack([points[chosen], *normals]))
            is_used |= chosen
        if not is_used.any():
            raise InputError(key, f"none of its readings lies in a soil whose {name} is random")
        if not is_used.all():
            text = (
                f"{(~is_used).sum():,} of the {len(x):,} readings of {key} lie outside the soils whose "
                f"{name} is random, and were not used."
            )
            warnings.append(
                Caution(
                    "readings-not-used", text, key=key, unused=(~is_used).sum(), readings=len(x)
                )
            )
    return {key: np.vstack(rows) for key, rows in tables.items()}, warnings


def near(points: Array, low: Array, high: Array, scales: Array) -> Array:
    """Return whether each point lies in a box, or near enough to tell anything of a field in it."""
    return (np.maximum(low - points, points - high) <= _NEARBY * scales).all(axis=1)


def _conditioned(group: FieldGroup, members: Array, table: Array) -> tuple[FieldGroup, float]:
    """Return a group conditioned on some readings, of which those in one cell are averaged, and their
    misfit.
    """
    field: Any = group.fields[0]
    cells = np.zeros(len(table), int)
    if isinstance(field, VolumeField):
        box = field._grid
        is_in = near(
            table[:, :3],
            box.low - box.step / 100,
            box.low + box.step * (np.array(box.counts) + 0.01),
            0.0,
        )
        members, table = members[is_in], table[is_in]
        cells = box.locate(*table.T[:3])
        if not len(table):
            return group, 1.0
    _, first, owner = np.unique(
        cells * len(group.names) + members, return_index=True, return_inverse=True
    )
    require_memory(
        "measurement",
        32.0 * len(first) * (len(first) + group.dimension),
        f"{len(first):,} readings",
    )
    counts = np.bincount(owner)
    average = scipy.sparse.csr_array((1 / counts[owner], (owner, np.arange(len(owner)))))
    means = average @ table
    errors = np.sqrt(average @ table[:, 4] ** 2 / counts)
    readings = Readings(members[first], means[:, :3], means[:, 3], errors, means[:, 5])
    if not isinstance(field, VolumeField):
        return kriged(group, readings, np.ones((len(first), len(first))), np.ones((len(first), 1)))
    spectrum = field._spectrum.value
    rho = np.ones((len(first), len(first)))
    for axis, numbers in enumerate(np.unravel_index(cells[first], field._grid.counts)):
        modes = spectrum.modes[axis][numbers]
        rho *= (modes * spectrum.shares[axis]) @ modes.T
    # A reading differs from its cell by as much as the field varies between it and the cell's centre.
    centres = field._grid.low + field._grid.step * (
        np.floor((means[:, :3] - field._grid.low) / field._grid.step) + 0.5
    )
    lags = np.abs(means[:, :3] - centres) / scales_of(spectrum.model)
    within = np.minimum(2 * (1 - spectrum.model.unit(lags).prod(axis=1)), 1) / 2
    readings = replace(readings, error=np.sqrt(errors**2 + within))
    return kriged(group, readings, rho, field._modes_at(*means.T[:3]))


def conditioned(
    setup: TerrainSetup, soils: TerrainSoils, readings: ByProperty
) -> tuple[TerrainSoils, list[str]]:
    """Return a terrain's variables conditioned on its readings, and any warnings."""
    warnings = []
    updated = []
    for index, variables in enumerate(soils.soils):
        groups = []
        for group in variables.groups:
            if names := [name for name in group.names if (index, name) in readings]:
                tables = [readings[index, name] for name in names]
                members = np.repeat(
                    [group.names.index(name) for name in names], list(map(len, tables))
                )
                group, misfit = _conditioned(group, members, np.vstack(tables))
                number = setup.ground.layers[index].number
                warnings += scatter_warnings(name_of(setup.terrain, number), number, names, misfit)
            groups.append(group)
        updated.append(replace(variables, groups=tuple(groups)))
    return replace(soils, soils=tuple(updated)), warnings
