"""Warnings about input that is valid, but is probably not what the user meant."""

from collections.abc import Iterator, Sequence

import numpy as np

from slopejax._arrays import Array
from slopejax.fields._distributions import Distribution, as_distribution
from slopejax.site._lines import ROUNDING, elevation, spanning
from slopejax.site._slope import Slope, span_of, units_of
from slopejax.site._soil import DRY, Soil, distributions_of

_WEIGHTS = "ground weighs", "t/m³, kg/m³ or the other system's unit"
_USUAL = {
    "unit_weight": ((3, 40), (26, 250), *_WEIGHTS),
    "saturated_unit_weight": ((3, 40), (26, 250), *_WEIGHTS),
    "intact_strength": ((400, 6e5), (3e4, 1.2e7), "intact rock has", "MPa, Pa, psi or ksf"),
    "youngs_modulus": ((200, 3e8), (4e3, 6e9), "ground has", "MPa, Pa, psi or ksf"),
}
"""For each property: its range in SI and in US units, what has that range, and units it is mistaken in."""
_WATER_RANGE = 0.9, 1.5
"""Over the unit weight of fresh water. Brine and slurry lie within it."""
_WEIGHTLESS = 0.01
"""A unit weight up to this is typed for a weightless soil, in any unit."""
_IN_RADIANS = 0.1, 1.0
"""The friction angles of real ground, if they are typed in radians."""
_SOFTEST = {"si": 0.5, "us": 10.0}
"""In kPa or psf. Clay at its liquid limit has an undrained strength about three times this."""
_STEEPEST_TANGENT = 3.0
"""Of 72 degrees, more than the friction angle of any rock."""
_DEVIATIONS = 3
"""A random rise is followed so many standard deviations up, to see whether it ponds water."""
_SEEMS_SAFER = "A higher level then only presses on the slope, which can make it seem safer."


def unit_warnings(slope: Slope) -> Iterator[str]:
    """For values that no ground has, and that another unit would explain."""
    units = units_of(slope)
    for number, soil in enumerate(slope.soils):
        laws = distributions_of(soil)
        if soil.saturated_unit_weight is not None:
            laws["saturated_unit_weight"] = as_distribution("", soil.saturated_unit_weight)
        for name, law in laws.items():
            # Under a trend the mean is only where that starts, and may well be near 0.
            if not law.gradient and (doubt := _doubt(slope, soil, name, law)):
                yield f"soil.{number}.{name} is {law.mean:g}{doubt}"
    weight = slope.water and slope.water.unit_weight
    if weight and not _WATER_RANGE[0] <= weight / units.water <= _WATER_RANGE[1]:
        yield (
            f"water.unit_weight is {weight:g} {units.unit_weight}, but fresh water weighs "
            f"{units.water:g}. Check its unit."
        )


def _doubt(slope: Slope, soil: Soil, name: str, law: Distribution) -> str | None:
    """What follows the value in a warning about one property, if it needs one."""
    units = units_of(slope)
    last_name = name.rpartition(".")[2]
    is_weight = last_name.endswith("unit_weight")
    if last_name in _USUAL and not (is_weight and law.mean <= _WEIGHTLESS):
        in_si, in_us, subject, mistaken = _USUAL[last_name]
        least, most = in_si if slope.units == "si" else in_us
        unit = units.unit_weight if is_weight else units.stress
        if not least <= law.mean <= most:
            return (
                f" {unit}, but {subject} from about {least:,.0f} to {most:,.0f} {unit}. Check that "
                f"it is not in {mistaken}."
            )
    if last_name == "friction_angle" and _IN_RADIANS[0] < law.mean < _IN_RADIANS[1]:
        return " degrees, which is almost no friction. Check that it is not in radians."
    if last_name == "tan_friction_angle" and law.mean > _STEEPEST_TANGENT:
        return ", more than any ground has. If it is in degrees, give it as friction_angle."
    is_clay = not (soil.friction_angle or soil.tan_friction_angle or soil.impenetrable)
    if name == "cohesion" and is_clay and 0 < law.mean < _SOFTEST[slope.units]:
        return (
            f" {units.stress} with no friction, which is weaker than any clay. Check that it is not "
            "in MPa or ksf."
        )
    return None


def rise_warnings(slope: Slope) -> Iterator[str]:
    """For a rise of the table that leaves pore pressures behind, so that a flood only adds support."""
    water = slope.water
    if water is None or water.table is None or water.rise == 0:
        return
    if water.points is not None:
        yield _points_left_behind("water.rise")
    rise = as_distribution("rise", water.rise)
    if not _ponds(slope, spanning(water.table, *span_of(slope)), rise):
        return
    for number, soil in enumerate(slope.soils):
        if soil.piezometric_line not in (None, DRY) and soil.piezometric_rise == 0:
            yield (
                f"water.rise moves the ponded water, but not soil.{number}.piezometric_line. {_SEEMS_SAFER} "
                "If that line follows the water, give it a piezometric_rise."
            )


def moved_table_warnings(slopes: Sequence[Slope]) -> Iterator[str]:
    """For states of one slope whose tables differ, while their pressures at points do not."""
    waters = [slope.water for slope in slopes if slope.water and slope.water.points]
    pressures = {(water.points, repr(water.pressure_factor)) for water in waters}
    if len(pressures) == 1 and len({water.table for water in waters}) > 1:
        yield _points_left_behind("water.table")


def _points_left_behind(key: str) -> str:
    return (
        f"{key} moves the ponded water, but not the pore pressures at water.points. {_SEEMS_SAFER} "
        "Give the points of each level, or use water.boundaries."
    )


def _ponds(slope: Slope, table: Array, rise: Distribution) -> bool:
    """Whether the table stands above the ground anywhere, before or after it rises."""
    ground = np.array(slope.ground)
    x = np.append(ground[:, 0], table[:, 0])
    depths = [elevation(table, x, side, np) - elevation(ground, x, side, np) for side in (-1, 1)]
    return bool(np.max(depths) + max(rise.mean + _DEVIATIONS * rise.deviation, 0) > ROUNDING)
