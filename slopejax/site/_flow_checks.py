"""Check that a slope has what its flow of water needs, and that an infinite slope has nothing it cannot."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from slopejax._errors import InputError
from slopejax._result import Caution
from slopejax.fields._distributions import as_distribution, is_random
from slopejax.site._soil import Soil, distributions_of, mean_permeabilities
from slopejax.site._units import UNITS

_MOST_PERMEABLE = 1.0
"""No soil is more permeable than this, in m/s. Clean gravel reaches about a tenth of it."""
_CAPILLARY_LIMIT = 3e-4
"""The permeability over alpha squared of a bundle of straight capillaries, in m3/s. It is sigma^2 / (2 eta
rho g) for water, and real soils have a hundredth of it or less."""
_PLAINLY_BEYOND = 30
"""If every soil exceeds that limit by this factor, the permeabilities are in another unit."""
_HEAVIEST_RAIN = 0.5
"""No hour on record has had more rain than this, in m."""


def has_random_flow(slope: Any) -> bool:
    """Return whether a slope with seepage has a random permeability."""
    has_seepage = slope.water is not None and bool(slope.water.boundaries)
    return has_seepage and any(is_random(soil.permeability) for soil in slope.soils)


def _beyond_capillaries(soil: Soil, metres: float) -> float:
    """Return the soil's permeability as a multiple of the most that its retention curve allows."""
    assert soil.retention is not None
    alpha = as_distribution("alpha", soil.retention.alpha).mean / metres
    return max(mean_permeabilities(soil)) * metres / alpha**2 / _CAPILLARY_LIMIT


def _unit_advice(slope: Any) -> str:
    length = UNITS[slope.units].length
    return f"under [transient] it is in {length}/s, and retention.alpha is per {length} of head"


def check_flow(slope: Any) -> None:
    """Raise an InputError if the slope's `transient`, its water and its soils do not go together."""
    transient = slope.transient
    boundaries = slope.water.boundaries if slope.water else ()
    for k, boundary in enumerate(boundaries):
        if isinstance(boundary.head, tuple) and not (transient and transient.times):
            key = f"water.boundaries.{k}.head"
            raise InputError(key, "it changes with time, so give transient.times")
    if transient is None:
        return
    if slope.infinite is not None and (slope.water is None or slope.water.table is None):
        raise InputError(
            "water.table",
            "is missing; it gives the pressures at the start, and may lie below the base",
        )
    if slope.infinite is None and not boundaries:
        raise InputError(
            "water.boundaries",
            "is missing; the flow starts from the steady seepage between them, so give the head at the "
            "ends of the section in place of a table",
        )
    if slope.infinite is None and transient.base != "fixed":
        raise InputError("transient.base", "it is for an infinite slope; use water.boundaries")
    metres = UNITS[slope.units].metres
    for k, soil in enumerate(slope.soils):
        for key in "permeability", "retention":
            if getattr(soil, key) is None:
                raise InputError(
                    f"soil.{k}.{key}", "is missing; [transient] needs one in every soil"
                )
    is_plain = all(_beyond_capillaries(soil, metres) > _PLAINLY_BEYOND for soil in slope.soils)
    for k, soil in enumerate(slope.soils):
        if is_plain or (permeability := max(mean_permeabilities(soil))) * metres > _MOST_PERMEABLE:
            permeability = max(mean_permeabilities(soil))
            raise InputError(
                f"soil.{k}.permeability",
                f"got {permeability:g}, which no soil with this retention curve has; {_unit_advice(slope)}",
            )


def check_infinite(slope: Any) -> None:
    """Raise an InputError for any line or field of an infinite slope that changes along it."""
    levels = {f"soil.{k}.top": soil.top for k, soil in enumerate(slope.soils)}
    levels |= {
        f"soil.{k}.piezometric_line": soil.piezometric_line for k, soil in enumerate(slope.soils)
    }
    levels["water.table"] = slope.water and slope.water.table
    for key, level in levels.items():
        if isinstance(level, tuple):
            raise InputError(key, "in an infinite slope it is one level, along the normal")
        if isinstance(level, float) and level > 0 and not key.endswith("line"):
            raise InputError(
                key, f"got {level:g}; the ground is at 0, so a level under it is negative"
            )
    if slope.water is not None and slope.water.inclination_correction:
        raise InputError(
            "water.inclination_correction", "the water of an infinite slope already flows along it"
        )
    for k, soil in enumerate(slope.soils):
        if soil.polygon is not None:
            raise InputError(f"soil.{k}.polygon", "an infinite slope has only layers; give a top")
        for name, law in distributions_of(soil).items():
            if law.spatial is not None and law.spatial.dip:
                raise InputError(
                    f"soil.{k}.{name}.spatial.dip",
                    "the fields of an infinite slope follow the ground",
                )


def flow_warnings(slope: Any) -> Iterator[str]:
    """Warn of a permeability or a rain that seems to be in another unit, and of a scale that is unused."""
    for k, soil in enumerate(slope.soils if slope.infinite else ()):
        models = [law.spatial for law in distributions_of(soil).values() if law.spatial]
        scales = (model.scale_of_fluctuation for model in models)
        if any(np.isfinite(along) and along != normal for along, normal in scales):
            text = (
                "An infinite slope is the same all along it, so only the second scale of fluctuation "
                f"of soil.{k} is used, along the normal."
            )
            yield Caution("scale-along-unused", text, key=f"soil.{k}.spatial")
    if (transient := slope.transient) is None:
        return
    units = UNITS[slope.units]
    for k, soil in enumerate(slope.soils):
        if _beyond_capillaries(soil, units.metres) > 1:
            permeability = max(mean_permeabilities(soil))
            text = (
                f"soil.{k}.permeability is {permeability:g}, more than pores as fine as those of its "
                f"retention curve can pass. Check both: {_unit_advice(slope)}."
            )
            yield Caution("suspect-unit", text, key=f"soil.{k}.permeability", value=permeability)
    heaviest = transient._storm()[:, 1].max(initial=transient.initial_rain or 0)
    if heaviest * units.rain_depth * units.metres > _HEAVIEST_RAIN:
        text = (
            f"The rain reaches {heaviest:g} {units.rain}, more than any on record. Check its unit."
        )
        yield Caution("suspect-unit", text, key="transient.rain", value=heaviest)
