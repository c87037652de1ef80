"""Slide's materials, their water and their statistics."""

from collections.abc import Hashable

from slopejax._result import Json
from slopejax.files.models._model import Model, is_scattered, normal, undrained_envelope
from slopejax.files.models.slide._sections import Record, Sections, number

INFINITE_STRENGTH = "3"
"""Slide's code for that type of strength."""
_RAPID_DRAWDOWN = "2"
"""Its code among the advanced options."""
_VARIED = {0: "cohesion", 1: "friction_angle", 2: "unit_weight"}
"""By Slide's code for a property."""
_NORMAL = 2
"""Slide's code for that distribution."""
_CHANGES_THE_ANSWER = {
    "use_alternate_strength": "another strength above the water",
    "mat_tensile": "a tensile strength",
    "spatially_variable_material": "a random field",
    "shansepmd": "factors on its vertical stress",
    "shansepA": "a constant in its SHANSEP strength",
    "gw_aev": "an air entry value",
}


def _strength(model: Model, sections: Sections, key: str, own: Record) -> Json:
    """Type 0 is Mohr-Coulomb, 1 undrained, 8 the generalised Hoek-Brown, and 18 SHANSEP."""
    kind, name = own["type"], model.soils[key]["name"]
    if kind == "0":
        return {"cohesion": number(own, "c"), "friction_angle": number(own, "phi")}
    if kind == "1" and own.get("ctype", "0") == "0":
        return {"cohesion": number(own, "c")}
    if kind == "1" and own["ctype"] == "1":
        if any("cutoff" in each and number(own, each) for each in own):
            model.lacks(f"The cutoff of the strength of {name!r} was left out.")
        return {"cohesion": model.trend_from_top(key, name, number(own, "c"), number(own, "dc"))}
    if kind == INFINITE_STRENGTH:
        return {"impenetrable": True}
    if kind == "8":
        rocks = {f"soil{r.get('num')}": r for r in sections.records("material gen. hoek-brown")}
        rock = {each: number(rocks[key], each) for each in ("gsi", "mi", "disturbance")}
        if not number(rocks[key], "use_gsi_mi_d"):
            model.lacks(f"{name!r} has its own mb, s and a; its stored GSI, mi and D were taken.")
        return {"hoek_brown": {"intact_strength": number(own, "sigc"), **rock}}
    if kind == "18":
        model.lacks(f"The stress history of {name!r} was left out: its OCR is 1.")
        exponent = number(own, "shansepm")
        return {"shansep": {"ratio": number(own, "shansepS"), "exponent": exponent, "ocr": 1}}
    model.lacks(f"{name!r} has Slide's strength type {kind}, in a form that was left out.")
    return {}


def add_materials(model: Model, sections: Sections) -> None:
    materials = sections.named("material types")
    labels = [line.partition("red:")[0].strip() for line in sections["material properties"]]
    names = dict(zip(materials, labels, strict=False))
    for key in map(str, model.used):
        own = materials[key]
        soil = model.soils[key] = {"name": names.get(key) or key, "unit_weight": float(own["uw"])}
        if number(own, "uwbwt", soil["unit_weight"]) != soil["unit_weight"]:
            soil["saturated_unit_weight"] = number(own, "uwbwt")
        soil |= _strength(model, sections, key, own)
        if angle := number(own, "gw_phi_b"):
            soil["suction"] = {"angle": angle}
        for what in (what for each, what in _CHANGES_THE_ANSWER.items() if number(own, each)):
            model.lacks(f"{soil['name']!r} has {what}, which was left out.")


def _drawdown(model: Model, sections: Sections, materials: dict[Hashable, Record]) -> list:
    """The line after it, if there is one that can be used."""
    settings = sections.settings
    if settings.get("advanced_options") not in ("yes", "1"):
        return []
    lines = sections.polylines("drawdown line")
    is_rapid = settings.get("advanced_options_type") == _RAPID_DRAWDOWN
    if not (is_rapid and lines and settings.get("advanced_options_rdd_method") == "0"):
        model.lacks("The excess pore pressure, or this kind of rapid drawdown, was left out.")
        return []
    for key, own in materials.items():
        if number(own, "rd_undrained"):
            intercept, angle = number(own, "rd_cr"), number(own, "rd_phir")
            model.soils[key]["undrained_envelope"] = (
                {"intercept": intercept, "angle": angle}
                if number(own, "rd_type")
                else undrained_envelope(intercept, angle, number(own, "phi"))
            )
    return lines[:1]


def add_water(model: Model, sections: Sections) -> None:
    settings, every = sections.settings, sections.named("material types")
    materials = {key: every[str(key)] for key in model.soils}
    if (method := settings.get("water", "hu")) not in ("hu", "ru") or settings.get(
        "transient"
    ) == "yes":
        model.lacks(
            f"The pore pressures of a grid or of a seepage analysis ({method}) were left out."
        )
    table = next(iter(sections.polylines("water table")), None)
    lines: dict[Hashable, object] = {}
    for key, own in materials.items():
        name, surface = model.soils[key]["name"], number(own, "wtable")
        lines[key] = table if surface == 1 and method == "hu" else None
        if surface not in (0, 1) or (sections["piezos"] and surface != 1):
            model.lacks(f"Any piezometric line of {name!r} was left out.")
        if lines[key] is not None and not number(own, "hutype") and number(own, "water", 1) != 1:
            model.lacks(f"{name!r} has Hu = {own['water']}, which was taken as 1.")
        if ru := number(own, "withru" if method == "hu" else "water"):
            model.soils[key]["ru"] = ru
            if lines[key] is not None:
                model.lacks(f"{name!r} has both a water table and Ru; here their pressures add.")
    options: Json = {"unit_weight": number(settings, "gammaw")}
    corrected = {
        bool(number(materials[k], "hutype")) for k, line in lines.items() if line is not None
    }
    if True in corrected:
        options["inclination_correction"] = True
    if len(corrected) > 1:
        model.lacks("Only some materials have an automatic Hu; here all of them have.")
    if table is not None and (after := _drawdown(model, sections, materials)):
        model.set_water(after[0], {}, before_drawdown=table, **options)
    else:
        model.set_water(table, lines, **options)


def add_statistics(model: Model, sections: Sections) -> None:
    """A row has the material from 0, the property, the law, its sd, its reach down and up, and its mean."""
    rows = [line.split(",") for line in sections["material random vars"] if "," in line]
    if not number(sections.settings, "probability_analysis"):
        if rows:
            model.account.warn("The materials have statistics, which the analysis does not use.")
        return
    for row in rows:
        material, varied, law, sd, down, up = map(float, row[:6])
        if (soil := model.soils.get(f"soil{material + 1:.0f}")) is None:
            continue
        name = _VARIED.get(int(varied), "")
        if law == _NORMAL and isinstance(mean := soil.get(name), float):
            soil[name] = normal(mean, sd, mean - down, mean + up) if down + up else mean
        else:
            what = name or f"property {varied:g}"
            model.lacks(f"Slide's distribution {law:g} of {what} in {soil['name']!r} was left out.")
    for place, is_on, rho in (line.split(",")[:3] for line in sections["materials mc correlation"]):
        soil, pair = model.soils.get(f"soil{place}", {}), ["cohesion", "friction_angle"]
        if float(is_on) and all(is_scattered(soil.get(key)) for key in pair):
            soil["correlation"] = [{"between": pair, "rho": float(rho)}]
    others = "seismic random var", "stats params loads", "stats params tension crack"
    varied_too = [own for own in others if any(number(r, "is_on") for r in sections.records(own))]
    varied_too += ["support random vars"] * any(
        "," in line for line in sections["support random vars"]
    )
    varied_too += [own for own in ("min water table", "max water table") if sections[own]]
    model.leaves_out("the statistics", varied_too)
