"""SLOPE/W's materials, and their statistics."""

import math
import re
from xml.etree.ElementTree import Element

from slopejax._result import Json
from slopejax.files.models._model import Model, is_scattered, normal, undrained_envelope
from slopejax.files.models.geostudio._elements import (
    attribute,
    call,
    child,
    contents,
    flag,
    number,
    text,
)
from slopejax.files.models.geostudio._known import MATERIAL, SAMPLING

ROCK = "Bedrock"
_ANY_WEIGHT = 20.0
"""For bedrock that has none. It lies under every surface, or else the import says so."""
_USUAL_MI = 10.0
"""What SLOPE/W takes for a Hoek-Brown constant that is left blank."""
_VARIED = {
    "UnitWeight": "unit_weight",
    "EffectiveCohesion": "cohesion",
    "TotalCohesion": "cohesion",
    "EffectivePhi": "friction_angle",
    "TotalPhi": "friction_angle",
}
_CHANGES_STRENGTH = {
    "ShearAnisoFnNum": "an anisotropic function",
    "PoreAirPressure": "a pore air pressure",
    "CMaximum": "a greatest strength",
    "UseTensileStrength": "a tensile strength",
    "UseSteadyStrength": "a strength for liquefaction",
}


def _strength(model: Model, key: str, law: str, own: Element) -> Json:
    name = model.soils[key]["name"]
    if law == "MohrCoulomb":
        return {"cohesion": number(own, "CohesionPrime"), "friction_angle": number(own, "PhiPrime")}
    if law == "UndrainedPhiZero":
        return {"cohesion": number(own, "Cohesion")}
    if law == ROCK:
        return {"impenetrable": True}
    if law == "SFnDepth":
        trend = number(own, "CTopOfLayer"), number(own, "CRateOfIncrease")
        return {"cohesion": model.trend_from_top(key, name, *trend) if trend[1] else trend[0]}
    if law == "SHANSEP" and not text(own, "SlopeUndrainedStrengthModel"):
        least = {"minimum": minimum} if (minimum := number(own, "MinimumStrength")) else {}
        return {"shansep": {"ratio": number(own, "TauSigmaRatio"), **least}}
    is_derived = flag(own, "IsHoekBrownDerivedCalc") or not text(own, "HoekBrownMB")
    if law == "HoekBrown" and is_derived:
        rock = {
            "intact_strength": number(own, "UniaxialCompressiveStrength"),
            "gsi": number(own, "GeologicalStrengthIndex"),
            "mi": number(own, "IntactRockParam", _USUAL_MI),
            "disturbance": number(own, "DisturbanceFactor"),
        }
        return {"hoek_brown": rock}
    model.lacks(f"{name!r} has the strength model {law or 'None'}, in a form that was left out.")
    return {}


def add_material(model: Model, key: str, material: Element, is_drawn_down: bool) -> None:
    own = child(material, "StressStrain")
    law = text(material, "SlopeModel")
    name = text(material, "Name")
    weight = number(own, "UnitWeight")
    soil = model.soils[key] = {"name": name, "unit_weight": weight or _ANY_WEIGHT * (law == ROCK)}
    if (above := text(own, "SlopeUseUnitWeightAboveWT")) == "ConstantValue":
        soil |= {"unit_weight": number(own, "DryWeight"), "saturated_unit_weight": weight}
    elif above:
        model.lacks(
            f"{name!r} has another unit weight above the water ({above}), which was left out."
        )
    soil |= _strength(model, key, law, own)
    if text(own, "SlopeSuctionModel") == "Function":
        model.lacks(f"The strength that {name!r} has from its water content was left out.")
    elif angle := number(own, "UnsatPhiB"):
        soil["suction"] = {"angle": angle}
    for tag, what in _CHANGES_STRENGTH.items():
        if text(own, tag).lower() not in ("", "0", "false"):
            model.lacks(f"{name!r} has {what}, which was left out.")
    model.check_keys(f"the material {name!r}", contents(material), MATERIAL)
    total = number(own, "DrawdownCohesion"), number(own, "DrawdownPhi")
    if is_drawn_down and any(total):
        soil["undrained_envelope"] = undrained_envelope(*total, number(own, "PhiPrime"))


def add_statistics(model: Model, sampling: Element) -> None:
    """Each distribution is that of an offset from the material's own value."""
    correlations = []
    for modifier in sampling.iterfind("ProbabilisticModifiers/Modifier"):
        key = text(modifier, "Key")
        entry = child(modifier, "Entry")
        law, given = call(entry.get("Function", ""))
        found = re.fullmatch(r"Materials\[(\d+)\]\.(?:Applied\.)?(\w+)", key)
        if not law or (found and found[1] not in model.soils):
            continue
        soil, name = (model.soils[found[1]], _VARIED.get(found[2], "")) if found else ({}, "")
        if law != "Normal" or not isinstance(value := soil.get(name), float):
            model.lacks(f"The distribution of {key}, {entry.get('Function')}, was left out.")
            continue
        defaults = {"Mean": 0, "SD": 0, "Min": -math.inf, "Max": math.inf}
        offset, sd, low, high = (float(given.get(k) or usual) for k, usual in defaults.items())
        soil[name] = normal(value + offset, sd, value + low, value + high)
        if rho := attribute(entry, "CorrelationCoefficient"):
            correlations.append((found[1] if found else "", name, entry.get("CorrelationTag"), rho))
    for key, name, tag, rho in correlations:
        usual = "friction_angle" if name == "cohesion" else "cohesion"
        other = _VARIED.get(tag.rpartition(".")[2], "") if tag else usual
        soil = model.soils[key]
        if other != name and is_scattered(soil.get(name)) and is_scattered(soil.get(other)):
            model.correlate(key, sorted([name, other]), rho)
        else:
            model.lacks(f"A correlation in {soil['name']!r} was left out.")
    model.check_keys("the sampling", contents(sampling), SAMPLING)
