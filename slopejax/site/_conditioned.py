"""Condition a site's random fields on the measurements of its slope.

Each reading is assigned to the soil in which it lies, and turned into a value of that property's
underlying standard normal. `fields/_conditioning.py` then does the kriging.
"""

from dataclasses import replace

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Caution
from slopejax.fields._conditioning import Readings, conditioned
from slopejax.fields._shapes import Shape
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._measurements import Measurements
from slopejax.site._site import Site
from slopejax.site._slope import Slope, soil_name
from slopejax.site._soil import full_name

_REACH = 8.0
"""The furthest that a reading may lie from the median, in standard deviations. A reading so far out
has a chance of about 1e-15, so it is taken as a mistake."""
_MISFIT = 4.0
"""A mean square residual above this gets a warning. It is ideally 1, and at 4 the readings scatter
twice as much as they should."""


def _as_normals(
    shape: Shape | None, moments: tuple[Array, Array], values: Array, error: Array
) -> tuple[Array, Array]:
    """Return the standard normal z of each value, and the value's error in units of z.

    z is found by bisection, and is NaN for a value that the distribution cannot reach.
    """
    assert shape is not None

    def value(z: Array) -> Array:
        return np.asarray(shape.from_normal(z, *moments))

    z = np.zeros(len(values))
    for step in _REACH / 2 ** np.arange(1, 34):
        z += np.where(value(z) < values, step, -step)
    with np.errstate(divide="ignore", invalid="ignore"):
        reached_z = np.where(np.abs(z) < _REACH - 0.1, z, np.nan)
        error_in_z = error * 2e-3 / (value(z + 1e-3) - value(z - 1e-3))
        return reached_z, error_in_z


def _nkt_factors(measurements: Measurements) -> Array:
    """Return the factors on the readings for Nkt at its median, and one deviation below and above it."""
    if measurements.nkt is None:
        return np.ones(3)
    return measurements.nkt.mean / np.asarray(
        measurements.nkt.from_normal(np.array([0.0, -1.0, 1.0]))
    )


def errors_of(measurements: Measurements) -> Array:
    """Return the standard deviation of each reading's own error."""
    values = measurements.points[:, 2]
    if measurements.cov is None:
        return np.full(len(values), measurements.sd)
    return measurements.cov * np.abs(values)


def normals_of(
    measurements: Measurements, chosen: Array, shape: Shape | None, moments: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Return the normal z of the `chosen` readings, their own errors, and the error that they share, in z.

    z is NaN for a reading that the distribution cannot reach.
    """
    readings = np.stack([measurements.points[:, 2], errors_of(measurements)])[:, chosen]
    # Convert the readings with Nkt at its median, and one standard deviation to each side.
    (z, error), (above, _), (below, _) = (
        _as_normals(shape, moments, *(scale * readings)) for scale in _nkt_factors(measurements)
    )
    return np.where(np.isnan(above - below), np.nan, z), error, (above - below) / 2


def scatter_warnings(name: str, soil: int, properties: list[str], misfit: float) -> list[str]:
    """Return a warning if the mean square residual of a soil's readings is large."""
    return [_scatter_warning(name, soil, properties, misfit**0.5)] if misfit > _MISFIT else []


def _scatter_warning(name: str, soil: int, properties: list[str], ratio: float) -> Caution:
    """Return the warning that a soil's readings scatter `ratio` times as much as they should."""
    return Caution(
        "readings-scatter-widely",
        f"The readings in {name} scatter {ratio:.3g} times as much as its "
        "distribution, scales of fluctuation and their error allow; check those. Pf is still "
        f"conditioned on these readings of {' and '.join(properties)}.",
        key=f"soil.{soil}.{properties[0]}" if len(properties) == 1 else f"soil.{soil}",
        ratio=ratio,
    )


def condition(
    site: Site, slope: Slope, frame: Frame, regions: list[shapely.Geometry]
) -> tuple[Site, list[str]]:
    """Return the site conditioned on the slope's measurements, and any warnings.

    Call it inside `in_float64`.
    """
    tables_by_property: dict[tuple[int, str], list[Array]] = {}
    warnings: list[str] = []
    for number, measurements in enumerate(slope.measurements):
        key = f"measurement.{number}"
        values = measurements.points[:, 2]
        points = frame.points(measurements.points[:, :2])
        distances = np.nan_to_num(
            [shapely.distance(region, shapely.points(points)) for region in regions], nan=np.inf
        )
        soils = np.where(distances.min(axis=0) < 1e-6, distances.argmin(axis=0), -1)
        used_count = 0
        errors = errors_of(measurements)
        for k, variables in enumerate(site.soils):
            name = full_name(slope.soils[k], measurements.property)
            in_soil = soils == k
            if not in_soil.any() or name not in variables.fields():
                continue
            (x, y) = points[in_soil].T
            label = f"{name} in {soil_name(slope, k)}"
            if variables.fields()[name]._grid.size == 1 and not errors[in_soil].all():
                raise InputError(
                    key,
                    f"{label} is one variable, which exact readings would fix; give an error, or "
                    "a spatial model",
                )
            depth = np.maximum(elevation(site.section.ground, x, 1, np) - y, 0)
            if f"soil.{k}.{name}.gradient" in site.actions.fields():
                raise InputError(
                    key,
                    f"{label} has a random gradient, which readings would not update; give the "
                    "gradient that `slopejax fit` finds in them",
                )
            marginal = variables.marginals[name]
            z, error, common_error = normals_of(
                measurements, in_soil, marginal.shape, marginal.moments(depth, y)
            )
            if np.isnan(z).any():
                x, y, value = measurements.points[in_soil][np.isnan(z).argmax()]
                raise InputError(
                    key,
                    f"{value:g} at ({x:.10g}, {y:.10g}) is impossible for {label}; check its "
                    "units and the distribution",
                )
            tables_by_property.setdefault((k, name), []).append(
                np.column_stack([points[in_soil], z, error, common_error])
            )
            used_count += int(in_soil.sum())
        if not used_count:
            raise InputError(
                key,
                f"none of its readings lies in a soil whose {measurements.property} is random; "
                "y is an elevation",
            )
        if used_count < len(values):
            warnings.append(
                Caution(
                    "readings-not-used",
                    f"{len(values) - used_count:,} of the {len(values):,} readings of {key} lie "
                    f"outside the soils whose {measurements.property} is random, and were not "
                    "used. They have no effect on Pf.",
                    key=key,
                    unused=len(values) - used_count,
                    readings=len(values),
                )
            )
    updated_soils = []
    for k, variables in enumerate(site.soils):
        groups = []
        for group in variables.groups:
            rows = [
                (np.full(len(reading_rows), i), reading_rows)
                for i, name in enumerate(group.names)
                for reading_rows in tables_by_property.get((k, name), [])
            ]
            if rows:
                member, table = (np.concatenate(parts) for parts in zip(*rows, strict=True))
                group, misfit = conditioned(group, Readings(member, table[:, :2], *table[:, 2:].T))
                measured = [name for name in group.names if (k, name) in tables_by_property]
                warnings += scatter_warnings(soil_name(slope, k), k, measured, misfit)
            groups.append(group)
        updated_soils.append(replace(variables, groups=tuple(groups)))
    return replace(site, soils=tuple(updated_soils)), warnings
