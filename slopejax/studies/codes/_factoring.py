"""Apply the partial factors of one combination to a slope at its characteristic values.

A factor on the weight of the soil and the water is not applied to them. F does not change if every force
and every strength of the dimension of a stress is divided by one number. So the weights are left as they
are, and all the others are divided by that factor instead. Seepage, ponds and cracks then need no change.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from slopejax._errors import InputError, under_key
from slopejax.fields._distributions import as_distribution, mean_gradient, scaled
from slopejax.physics._laws import (
    HoekBrown,
    PowerCurve,
    ReducedHoekBrown,
    Shansep,
    ShearTable,
    UndrainedTable,
)
from slopejax.physics._strength import MohrCoulomb
from slopejax.site._actions import Seismic
from slopejax.site._slope import Slope
from slopejax.site._soil import Soil
from slopejax.site._support import Support

Factors = Mapping[str, float]
"""All the factors of a combination, by their names in `PartialFactors`."""


def _is_zero(value: Any) -> bool:
    law = as_distribution("", value or 0.0)
    return law.mean == 0 and mean_gradient(law) == 0


def _divided(value: Any, divisor: float) -> Any:
    """Divide a number or a trend. A value that was not given stays None."""
    return None if value is None else scaled(value, 1 / divisor)


def _flattened(key: str, angle: Any, divisor: float) -> float | None:
    """Return the angle in degrees whose tangent is that of `angle` over the divisor."""
    if angle is None or divisor == 1:
        return angle
    law = as_distribution(key, angle)
    if mean_gradient(law):
        raise InputError(
            f"{key}.gradient",
            "a design code divides the angle's tangent, so it takes no trend in the angle itself; for "
            "a soil's friction, give tan_friction_angle instead",
        )
    return math.degrees(math.atan(math.tan(math.radians(law.mean)) / divisor))


def _straight(owner: Any, factors: Factors, scale: float) -> Any:
    """Factor the cohesion and friction of a soil, a bedding or a `MohrCoulomb`."""
    tangent = getattr(owner, "tan_friction_angle", None)
    is_undrained = _is_zero(owner.friction_angle) and _is_zero(tangent)
    divisor = factors["undrained" if is_undrained else "cohesion"]
    changes = {
        "cohesion": _divided(owner.cohesion, divisor * scale),
        "friction_angle": _flattened("friction_angle", owner.friction_angle, factors["friction"]),
    }
    if tangent is not None:
        changes["tan_friction_angle"] = _divided(tangent, factors["friction"])
    return replace(owner, **changes)


def _law(law: Any, factors: Factors, scale: float) -> Any:
    """Factor a law of strength. An undrained strength does not grow with the factor on the weights."""
    friction = factors["friction"]
    if isinstance(law, MohrCoulomb):
        return _straight(law, factors, scale)
    if isinstance(law, Shansep):
        divisor = factors["undrained"] * scale
        return replace(
            law, ratio=_divided(law.ratio, divisor), minimum=_divided(law.minimum, divisor)
        )
    if isinstance(law, UndrainedTable):
        return replace(law, factor=_divided(law.factor, factors["undrained"] * scale))
    if isinstance(law, ShearTable):
        points = [(stress / scale, strength / scale) for stress, strength in law.points]
        return ShearTable(points, _divided(law.factor, friction))
    if isinstance(law, PowerCurve):
        power = as_distribution("b", law.b)
        if scale != 1 and mean_gradient(power):
            raise InputError(
                "power_curve.b.gradient", "a factor on the weights takes no such trend"
            )
        a = _divided(law.a, friction * scale ** (1 - power.mean))
        return replace(law, a=a, shift=_divided(law.shift, scale))
    assert isinstance(law, HoekBrown)
    weaker = replace(law, intact_strength=_divided(law.intact_strength, scale))
    return ReducedHoekBrown(**vars(weaker), divisor=friction)


def _soil(soil: Soil, factors: Factors, scale: float) -> Soil:
    """Factor all the strengths of a soil."""
    if soil.strength is None:
        soil = _straight(soil, factors, scale)
    changes = {}
    for key in "strength", "above_water":
        if (law := getattr(soil, key)) is not None:
            with under_key("" if key == "strength" else key):
                changes[key] = _law(law, factors, scale)
    if soil.bedding is not None:
        with under_key("bedding"):
            changes["bedding"] = _straight(soil.bedding, factors, scale)
    if (suction := soil.suction) is not None and suction.angle is not None:
        angle = _flattened("suction.angle", suction.angle, factors["cohesion"] * scale)
        changes["suction"] = replace(suction, angle=angle)
    if (envelope := soil.undrained_envelope) is not None:
        changes["undrained_envelope"] = replace(
            envelope,
            intercept=_divided(envelope.intercept, factors["undrained"] * scale),
            angle=_flattened("undrained_envelope.angle", envelope.angle, factors["undrained"]),
        )
    return replace(soil, **changes)


def _support(support: Support, factors: Factors, scale: float) -> Support:
    """Factor a support. A grip by friction does not grow with the factor on the weights."""
    on_capacity = factors["support_capacity"] * scale
    on_grip = factors["support_bond"] * scale
    bonds = support.bond_by_soil
    return replace(
        support,
        capacity=_divided(support.capacity, on_capacity),
        plate=_divided(support.plate, on_capacity),
        bond=_divided(support.bond, on_grip),
        bond_by_soil=bonds and {name: _divided(bond, on_grip) for name, bond in bonds.items()},
        interface_friction_angle=_flattened("", support.interface_friction_angle, on_grip),
        interface_friction_ratio=_divided(support.interface_friction_ratio, on_grip),
    )


def factored(slope: Slope, factors: Factors, left_out: Collection[str] = ()) -> Slope:
    """Return a slope that has the design values, relative to the weight of its soil and water.

    `slope` has the characteristic values. The loads whose keys are `left_out` become 0. Under a record,
    the new slope has no earthquake.
    """
    weight = factors["weight"]
    scale = 1.0 if factors["on_effects"] else weight
    soils = []
    for number, soil in enumerate(slope.soils):
        with under_key(f"soil.{number}"):
            soils.append(_soil(soil, factors, scale))

    def loading(key: str, action: str, value: Any) -> Any:
        ratio = 0.0 if key in left_out else factors[action] / weight
        if isinstance(value, tuple):
            return tuple(ratio * end for end in value)
        return ratio * value

    loads = [
        replace(load, pressure=loading(f"load.{number}", load.action, load.pressure))
        for number, load in enumerate(slope.loads)
    ]
    line_loads = [
        replace(load, force=loading(f"line_load.{number}", load.action, load.force))
        for number, load in enumerate(slope.line_loads)
    ]
    seismic = None
    if (given := slope.seismic) is not None and given.record is None:
        seismic = Seismic(*(scaled(k, factors["earthquake"]) for k in (given.kh, given.kv)))
    supports = [_support(support, factors, scale) for support in slope.supports]
    return replace(
        slope, soils=soils, loads=loads, line_loads=line_loads, supports=supports, seismic=seismic
    )


def divisor_of_factor(factors: Factors) -> float:
    """Return the number by which F of the `factored` slope is divided to give the overdesign factor."""
    return factors["resistance"] * (factors["weight"] if factors["on_effects"] else 1.0)
