"""A site conditioned on its slope's measurements."""

from dataclasses import replace

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.fields._conditioning import Readings, conditioned
from slopejax.fields._karhunen_loeve import grid_of
from slopejax.fields._variables import Marginal
from slopejax.site._frame import Frame
from slopejax.site._lines import elevation
from slopejax.site._measurements import Measurements
from slopejax.site._site import Site
from slopejax.site._slope import Slope, soil_name
from slopejax.site._soil import full_name

_REACH = 8.0
"""Standard deviations. A reading so far out has a chance of about 1e-15, so it is taken as a mistake."""
_MISFIT = 4.0
"""The mean square residual, ideally 1, that gets a warning: readings scatter twice as much as they should."""


def _as_normals(
    marginal: Marginal, depth: Array, y: Array, values: Array, error: Array
) -> tuple[Array, Array]:
    """Each value's standard normal, NaN if it has none, and its error in those units."""
    shape = marginal.shape
    moments = marginal.moments(depth, y)
    assert shape is not None

    def value(z: Array) -> Array:
        return np.asarray(shape.from_normal(z, *moments))

    z = np.zeros(len(values))
    for step in _REACH / 2 ** np.arange(1, 34):
        z += np.where(value(z) < values, step, -step)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(z) < _REACH - 0.1, z, np.nan), error * 2e-3 / (
            value(z + 1e-3) - value(z - 1e-3)
        )


def _scales(given: Measurements) -> Array:
    if given.nkt is None:
        return np.ones(3)
    return given.nkt.mean / np.asarray(given.nkt.from_normal(np.array([0.0, -1.0, 1.0])))


def condition(
    site: Site, slope: Slope, frame: Frame, regions: list[shapely.Geometry]
) -> tuple[Site, list[str]]:
    """The conditioned site, and warnings. Call it inside `in_float64`."""
    found: dict[tuple[int, str], list[Array]] = {}
    notes = []
    for number, given in enumerate(slope.measurements):
        key = f"measurement.{number}"
        values = given.points[:, 2]
        points = frame.points(given.points[:, :2])
        distances = np.nan_to_num(
            [shapely.distance(region, shapely.points(points)) for region in regions], nan=np.inf
        )
        soils = np.where(distances.min(axis=0) < 1e-6, distances.argmin(axis=0), -1)
        used = 0
        errors = np.full(len(values), given.sd) if given.cov is None else given.cov * np.abs(values)
        readings = np.stack([values, errors])
        for k, variables in enumerate(site.soils):
            name = full_name(slope.soils[k], given.property)
            if not (own := soils == k).any() or name not in variables.fields():
                continue
            (x, y) = points[own].T
            label = f"{name} in {soil_name(slope, k)}"
            if grid_of(variables.fields()[name]).size == 1 and not errors[own].all():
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
            # The readings as they would be with Nkt at its median, and a deviation to each side.
            (z, error), (above, _), (below, _) = (
                _as_normals(variables.marginals[name], depth, y, *(scale * readings[:, own]))
                for scale in _scales(given)
            )
            z = np.where(np.isnan(above - below), np.nan, z)
            common = (above - below) / 2
            if np.isnan(z).any():
                x, y, value = given.points[own][np.isnan(z).argmax()]
                raise InputError(
                    key,
                    f"{value:g} at ({x:.10g}, {y:.10g}) is impossible for {label}; check its "
                    "units and the distribution",
                )
            found.setdefault((k, name), []).append(np.column_stack([points[own], z, error, common]))
            used += int(own.sum())
        if not used:
            raise InputError(
                key,
                f"none of its readings lies in a soil whose {given.property} is random; y is an elevation",
            )
        if used < len(values):
            notes.append(
                f"{len(values) - used:,} of the {len(values):,} readings of {key} lie outside the "
                f"soils whose {given.property} is random, and were not used."
            )
    updated = []
    for k, variables in enumerate(site.soils):
        groups = []
        for group in variables.groups:
            rows = [
                (np.full(len(part), i), part)
                for i, name in enumerate(group.names)
                for part in found.get((k, name), [])
            ]
            if rows:
                member, table = (np.concatenate(parts) for parts in zip(*rows, strict=True))
                group, misfit = conditioned(group, Readings(member, table[:, :2], *table[:, 2:].T))
                if misfit > _MISFIT:
                    notes.append(
                        f"The readings in {soil_name(slope, k)} scatter {misfit**0.5:.3g} times "
                        "as much as its "
                        "distribution, scales of fluctuation and their error allow; check those."
                    )
            groups.append(group)
        updated.append(replace(variables, groups=tuple(groups)))
    return replace(site, soils=tuple(updated)), notes
