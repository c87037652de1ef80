"""Slide's loads, tension crack and supports."""

import math

from slopejax._result import Json
from slopejax.files.models._model import Model
from slopejax.files.models.slide._known import SUPPORT
from slopejax.files.models.slide._sections import Record, Sections, number

_DOWN = 270
"""The direction of gravity, in degrees anticlockwise from +x."""
_LINE_LOAD = "1"
"""Slide's code for that type of force; 0 is a distributed one."""
_ALIGNED = 0.5
"""Degrees. A stored direction this near to the vertical, or to the ground's normal, is that one."""
_FULL_ANCHORAGE = "2"
"""Of a geosynthetic: at the slope's face."""


def _ends(own: Record) -> list[list[float]]:
    return [[float(own[f"x{k}"]), float(own[f"y{k}"])] for k in "12"]


def _add_pressure(model: Model, own: Record) -> None:
    (x1, y1), (x2, y2) = ends = _ends(own)
    angle = number(own, "angle")
    first = number(own, "load")
    pressures = [first, number(own, "load2", first)]
    inclination = math.atan((y2 - y1) / (x2 - x1)) if x1 != x2 else math.pi / 2
    inward = _DOWN + math.degrees(inclination)
    is_normal, is_vertical = (
        abs((angle - a + 180) % 360 - 180) < _ALIGNED for a in (inward, _DOWN)
    )
    if model.is_on_the_ground(*ends) and (is_normal or is_vertical):
        # Slide's pressure is for each unit of the boundary's length.
        widths = 1 if is_normal else math.cos(inclination)
        model.add_pressure([x1, x2], [each / widths for each in pressures], not is_normal)
    else:
        model.lacks(
            f"The load from x = {x1:g} to {x2:g}, oblique or under the ground, was left out."
        )


def add_loads(model: Model, sections: Sections) -> None:
    for own in sections.records("forces"):
        if own["type"] == _LINE_LOAD:
            place = [float(own["x1"]), float(own["y1"])]
            model.add_line_load(place, number(own, "load"), number(own, "angle"))
        else:
            _add_pressure(model, own)
    settings = sections.settings
    model.set_earthquake(number(settings, "seismic"), number(settings, "seismicv"))
    if number(settings, "seismic_stage2"):
        model.lacks("The staged pseudo-static analysis was taken as one of a single stage.")
    for line in sections.polylines("tension crack"):
        water = next(iter(sections.records("tension crack properties")), {}).get("type", "dry")
        model.set_crack(line, float(water != "dry"))
        if water not in ("dry", "filled"):
            model.lacks(f"The tension crack is partly filled ({water}); here it is full.")


def _support(own: Record, length: float) -> Json | None:
    """Type 1 is anchored at its ends, 2 a grouted tieback, 3 a nail, and 4 a geosynthetic."""
    held = {"spacing": number(own, "sp", 1), "capacity": number(own, "cap")}
    if own["type"] == "1":
        return {"kind": "anchor", **held}
    if own["type"] == "2":
        held["capacity"] = min(held["capacity"], number(own, "pc", math.inf))
        bonded = number(own, "bl") * (length / 100 if own.get("bt") == "1" else 1)
        return {
            "kind": "anchor",
            **held,
            "bond": number(own, "bs"),
            "bonded_length": round(bonded, 6),
        }
    if own["type"] == "3":
        return {"kind": "nail", **held, "plate": number(own, "pc"), "bond": number(own, "bs")}
    if own["type"] == "4":
        strength = number(own, "ts")
        cover = number(own, "cov_perc", 100) / 100
        tangent = cover * math.tan(math.radians(number(own, "po_fric")))
        plate = number(own, "conn_strength", strength) * (own.get("anch") == _FULL_ANCHORAGE)
        grip = {"interface_friction_angle": math.degrees(math.atan(tangent))}
        return {
            "kind": "geosynthetic",
            "capacity": cover * strength,
            "plate": cover * plate,
            **grip,
        }
    return None


def add_supports(model: Model, sections: Sections) -> None:
    kinds = sections.named("anchor types")
    for line in sections.records("anchors"):
        own = kinds[line["material"]]
        ends = _ends(line)
        name = line["material"]
        if (table := _support(own, math.dist(*ends))) is None:
            model.lacks(f"The supports {name}, of Slide's type {own['type']}, were left out.")
            continue
        model.check_keys(f"the supports {name}", own, SUPPORT)
        if f"{name}:" in sections["pullout strengths"]:
            model.lacks(f"The pullout strengths of {name} in each material were left out.")
        table["application"] = "passive" if number(own, "fa") else "active"
        model.add_support(table, ends, is_directed=False)
