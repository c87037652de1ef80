"""Slide's materials, their water and their statistics."""

from collections.abc import Hashable

from slopejax._result import Json
from slopejax.files.models._model import Model, normal, undrained_envelope
from slopejax.files.models.slide._known import MATERIAL
from slopejax.files.models.slide._sections import Record, Sections, number

INFINITE_STRENGTH = "3"
"""Slide's code for that type of strength."""
HOEK_BROWN = "8"
"""Its code for the generalised Hoek-Brown strength."""
_RAPID_DRAWDOWN = "2"
"""Its code among the advanced options."""
_VARIED = {0: "cohesion", 1: "friction_angle", 2: "unit_weight"}
"""By Slide's code for a property."""
_NORMAL = 2
"""Slide's code for that distribution."""
_CHANGES_THE_ANSWER = {
    "use_alternate_strength": "another strength above the water",
    "spatially_variable_material": "a random field",
    "shansepmd": "factors on its vertical stress",
    "shansepA": "a constant in its SHANSEP strength",
    "gw_aev": "an air entry value",
}


def _strength(model: Model, sections: Sections, key: str, own: Record) -> Json:
    """Type 0 is Mohr-Coulomb, 1 undrained, and 18 SHANSEP."""
    kind = own["type"]
    name = model.soils[key]["name"]
    if kind == "0":
        return {"cohesion": number(own, "c"), "friction_angle": number(own, "phi")}
    if kind == "1" and own.get("ctype", "0") == "0":
        return {"cohesion": number(own, "c")}
    if kind == "1" and own["ctype"] == "1":
        return {"cohesion": model.trend_from_top(key, name, number(own, "c"), number(own, "dc"))}
    if kind == INFINITE_STRENGTH:
        return {"impenetrable": True}
    if kind == HOEK_BROWN:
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


def _suction(model: Model, settings: Record, name: str, angle: float) -> Json:
    """Later versions have a cutoff on negative pressure that is for water surfaces alone."""
    prefix = "watersurf_" if "watersurf_usemaxnegporepressure" in settings else ""
    cutoff = abs(number(settings, f"{prefix}maxnegporepressure"))
    if not number(settings, f"{prefix}usemaxnegporepressure", cutoff):
        if number(settings, "usemaxnegporepressure"):
            model.lacks(
                f"The general cutoff on negative pore pressure was not applied to {name!r}."
            )
        return {"suction": {"angle": angle}}
    if not cutoff:
        model.account.say("Suction", f"{name!r} has none, since negative pressure is cut off at 0")
        return {}
    return {"suction": {"angle": angle, "maximum": cutoff}}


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
            soil |= _suction(model, sections.settings, soil["name"], angle)
        # The key is written only when the option is on, and a strength of 0 then opens a crack.
        if "mat_tensile" in own:
            model.lacks(f"{soil['name']!r} has a tensile strength, which was left out.")
        model.check_keys(f"the material {soil['name']!r}", own, MATERIAL)
        for what in (what for each, what in _CHANGES_THE_ANSWER.items() if number(own, each)):
            model.lacks(f"{soil['name']!r} has {what}, which was left out.")


def _drawdown(model: Model, sections: Sections, materials: dict[Hashable, Record]) -> list:
    """The line after it, if there is one that can be used."""
    settings = sections.settings
    if settings.get("advanced_options") not in ("yes", "1"):
        return []
    lines = sections.polylines("drawdown line") if sections.polylines("water table") else []
    is_rapid = settings.get("advanced_options_type") == _RAPID_DRAWDOWN
    if not (is_rapid and lines and settings.get("advanced_options_rdd_method") == "0"):
        model.lacks("The excess pore pressure, or this kind of rapid drawdown, was left out.")
        return []
    if number(settings, "rdd_interpolation_method"):
        model.lacks(
            "The drawdown interpolates its strengths after VandenBerge and Wright; here it follows "
            "Duncan, Wright and Wong."
        )
    for key, own in materials.items():
        if number(own, "rd_undrained"):
            intercept = number(own, "rd_cr")
            angle = number(own, "rd_phir")
            model.soils[key]["undrained_envelope"] = (
                {"intercept": intercept, "angle": angle}
                if number(own, "rd_type")
                else undrained_envelope(intercept, angle, number(own, "phi"))
            )
    return lines[:1]


def add_water(model: Model, sections: Sections) -> None:
    settings = sections.settings
    every = sections.named("material types")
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
        name = model.soils[key]["name"]
        surface = number(own, "wtable")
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
    if after := _drawdown(model, sections, materials):
        dry = {key: None for key, line in lines.items() if line is None}
        model.set_water(after[0], dry, before_drawdown=table, **options)
    else:
        model.set_water(table, lines, **options)


def add_statistics(model: Model, sections: Sections) -> None:
    """A row has the material from 0, the property, the law, its sd, its reach down and up, and its mean."""
    rows = [line.split(",") for line in sections["material random vars"] if "," in line]
    if sections.settings.get("sensitivity analysis") in ("yes", "1"):
        model.account.warn("The sensitivity analysis was left out; see `slopejax sweep`.")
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
    _add_correlations(model, sections)


def _add_correlations(model: Model, sections: Sections) -> None:
    """Earlier versions correlate c with phi. Later ones give a material and a property twice, then rho."""
    for place, is_on, rho in (line.split(",")[:3] for line in sections["materials mc correlation"]):
        if float(is_on) and f"soil{place}" in model.soils:
            model.correlate(f"soil{place}", ["cohesion", "friction_angle"], float(rho))
    for line in (line for line in sections["material correlation entries"] if "," in line):
        *codes, coefficient = map(float, line.rstrip(",").split(","))
        soils = {f"soil{code + 1:.0f}" for code in codes[::2]}
        pair = [_VARIED.get(int(code), "") for code in codes[1::2]]
        if len(codes) != 4 or len(soils) > 1 or not all(pair) or pair[0] == pair[1]:
            model.lacks(
                f"The material correlation entry ({line}) was left out. Only c, φ and the unit weight "
                "of one material are correlated here."
            )
        elif (soil := soils.pop()) in model.soils:
            model.correlate(soil, pair, coefficient)
