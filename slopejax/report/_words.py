"""Put the keys of a problem, their units and their values into words.

A key that is not listed here is spelt as it is in the file, and takes the unit that the docstring of its
class gives it.
"""

import functools
import math
import re
from collections.abc import Iterator
from typing import Any, get_args

from slopejax.files.problem._choices import SEARCHES, STABILITY_METHODS, chosen
from slopejax.files.problem._class_tables import descriptions_of
from slopejax.files.problem._problem_table import ProblemTable
from slopejax.files.problem._property_tables import PropertyTable
from slopejax.files.problem._table import Table
from slopejax.site._slope import Slope
from slopejax.site._support import BOND_IN
from slopejax.site._units import Units

_WORDS = {
    "friction_angle": "friction angle φ",
    "tan_friction_angle": "tan φ",
    "ru": "pore pressure ratio ru",
    "youngs_modulus": "Young's modulus",
    "poissons_ratio": "Poisson's ratio",
    "shansep": "SHANSEP",
    "shansep.ratio": "strength ratio",
    "shansep.minimum": "least strength",
    "ocr": "OCR",
    "pop": "pre-overburden pressure",
    "hoek_brown": "Hoek–Brown",
    "gsi": "GSI",
    "shear_table": "table of shear strength",
    "shear_table.points": "σ′n and τ",
    "undrained_table": "table of undrained strength",
    "undrained_table.points": "σ′v and su",
    "consolidation": "degree of consolidation",
    "soil.consolidation": "degree of consolidation under it",
    "spread": "angle of spread",
    "correlation.between": "variables",
    "rho": "correlation coefficient ρ",
    "suction.maximum": "most that counts",
    "spatial": "fields",
    "spatial.model": "correlation model",
    "scale_of_fluctuation": "scales of fluctuation: horizontal, vertical and any along the slope",
    "autocorrelation_distance": "the same as autocorrelation distances",
    "correlation_space": "space of the correlations",
    "past_stress": "past stress: x, y and σ′v",
    "record": "record: time and acceleration",
    "polygon": "outline",
    "ground": "ground surface",
    "water.table": "water table",
    "water.rise": "rise of the water table",
    "water.unit_weight": "unit weight of water",
    "water.points": "points: x, y and pore pressure",
    "inclination_correction": "head corrected for the table's slope",
    "before_drawdown": "water table before the drawdown",
    "boundaries": "seepage boundary",
    "water.rise_share": "share of the rise that lifts the table",
    "reference_lines": "reference line",
    "reference_lines.along": "position",
    "reference_lines.head": "head on it",
    "head_below": "head just below it",
    "reference_lines.rise_share": "share of the rise that lifts its head",
    "uplift.limit": "factor below which the cover has no strength",
    "thickest_cover": "thickest cover that loses its strength",
    "stage.rise": "rise of the water table",
    "piezometric_lines": "piezometric line",
    "without": "soils not yet placed",
    "loads": "load",
    "loads.x": "from x, to x",
    "fragility.state": "state",
    "action": "action, for a design code",
    "bond_by_soil": "bond",
    "characteristic": "characteristic value",
    "design_code.factors": "partial factor",
    "factors.permanent": "on permanent loads",
    "factors.variable": "on variable loads",
    "factors.weight": "on the weight of soil and water",
    "factors.on_effects": "on the effects of the actions",
    "factors.earthquake": "on the earthquake",
    "factors.cohesion": "on effective cohesion",
    "factors.friction": "on tan φ",
    "factors.undrained": "on undrained strength",
    "factors.resistance": "on the resistance",
    "factors.support_capacity": "on a support's capacity",
    "factors.support_bond": "on a support's bond",
    "load.x": "from x, to x",
    "line_load.angle": "angle from straight down toward +x",
    "seismic": "earthquake",
    "kh": "horizontal acceleration kh",
    "kv": "upward acceleration kv",
    "seismic.scale": "factor on the record",
    "row.first": "first head",
    "row.last": "last head",
    "row.inclination": "inclination below the horizontal",
    "lines": "lines, from head to tip",
    "support.spacing": "spacing along the slope",
    "capacity": "capacity of one element",
    "plate": "plate's capacity",
    "measurement.points": "readings: x, y and value",
    "measurement.sd": "standard deviation of the error",
    "measurement.cov": "coefficient of variation of the error",
    "cov": "coefficient of variation",
    "sd": "standard deviation",
    "nkt": "cone factor Nkt",
    "entry": "limits on x at the crest end",
    "exit": "limits on x at the toe end",
    "arcs_and_bar": "two arcs and a bar",
    "arcs_and_bar.level": "level of the bar",
    "bar_level": "limits on the level of the bar",
    "composite": "the base may cut circles off",
    "guard": "least m of a slice",
    "passive_limit": "m takes no base as steeper than 45° − φ/2 toward the toe, at the mobilised φ",
    "stability.correction": "Janbu's correction f0",
    "stability.seed": "seed of the search",
    "target_beta": "target reliability index β",
    "target_cov": "target coefficient of variation of Pf",
    "subsample": "samples whose F is solved for",
    "shortcuts": "samples far from failure are screened",
    "discretisation": "Pf is checked on a finer model",
    "resolution.solver": "solver of the fields' expansion",
    "survived": "survived state",
    "failed": "failed state",
    "infinite": "infinite slope",
    "infinite.thickness": "thickness along the normal",
    "retention": "retention curve",
    "retention.saturated": "saturated water content",
    "retention.residual": "residual water content",
    "permeability_ratio": "vertical over horizontal permeability",
    "effective_saturation": "adds suction × Se × tan φ",
    "transient": "transient flow",
    "transient.times": "times to report",
    "transient.intensity": "intensity of the rain",
    "rain_factor": "factor on the rain",
    "threshold_pf": "Pf of the threshold",
    "vary": "what the level sets",
    "independent": "variables drawn anew",
}
"""The words for a key, by its last name or its last two."""

_UNITS = {
    "support.capacity": "{element}",
    "support.plate": "{element}",
    "soil.permeability": "{length}/s",
    "soil.permeability_ratio": "",
    "soil.specific_storage": "1/{length}",
    "retention.alpha": "1/{length}",
    "transient.times": "h",
    "transient.rain": "h, {rain}",
    "transient.initial_rain": "{rain}",
    "transient.intensity": "{rain}",
    "soil.past_stress": "{length}, {length}, {stress}",
    "water.points": "{length}, {length}, {stress}",
    "measurement.x": "{length}",
    "measurement.range": "{length}",
    "measurement.unit_weight": "{unit_weight}",
    "seismic.record": "s, g",
    "power_curve.a": "{stress}^(1 − b)",
    "stability.polyline": "{length}",
    "stability.exit": "{length}",
    "stability.maximum_volume": "{volume}",
    "row.last": "{length}",
    "fragility.service_life": "years",
    "hazard.return_periods": "years",
    "spatial.scale_of_fluctuation": "{length}",
    "spatial.autocorrelation_distance": "{length}",
    "spatial.dip": "°",
    "soil.piezometric_line": "{length}",
    "reference_lines.head_below": "{length}",
}
"""These keys have a unit that their description does not give plainly."""

_UNITS_IN_DESCRIPTIONS = {
    "kN/m3 or pcf": "{unit_weight}",
    "kPa or psf": "{stress}",
    "kN/m or lb/ft": "{force}",
    "kN or lb": "{element}",
    "m3": "{volume}",
    "m or ft": "{length}",
    "degrees": "°",
    "in g": "g",
}

_BY_SOIL = BOND_IN[:-1], "consolidation", "piezometric_lines"
"""The keys within these tables are the names of soils."""

_METHOD_NAMES = {
    "bishop": "Bishop's simplified method",
    "ordinary": "the Ordinary method of slices",
    "janbu": "Janbu's simplified method",
    "uplift-van": "Van's method (Uplift-Van)",
    "spencer": "Spencer's method",
    "morgenstern-price": "Morgenstern and Price's method",
    "critical-acceleration": "the method of critical acceleration",
    "upper-bound": "upper-bound limit analysis",
    "finite-element": "finite elements",
    "infinite-slope": "the method of the infinite slope",
}


def method_name(name: str) -> str:
    """Return a stability method's name as it reads after "by" in a sentence."""
    return _METHOD_NAMES.get(name, f"the method {name}")


def capitalised(text: str) -> str:
    """Return the text with a capital first letter. Unlike `str.capitalize`, this leaves the rest alone."""
    is_symbol = text.startswith("tan ") or len(text.partition(" ")[0]) < 2
    return text if is_symbol else text[0].upper() + text[1:]


def listed(items: list[str]) -> str:
    """Join some phrases as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def number(value: float) -> str:
    """Return a number in full if it could have been typed, and otherwise to seven significant figures.

    The second kind comes from a calculation, such as a design. It keeps at least four decimals, so that
    survey coordinates lose nothing that matters.
    """
    text = f"{value:z.12g}"
    if not math.isfinite(value) or math.isclose(float(text), value, rel_tol=1e-15):
        return text
    return f"{value:z.{max(7, 5 + math.floor(math.log10(abs(value))))}g}"


def parts_of(key: str) -> list[str]:
    """Split a dotted key. The name of a soil, as after "bond_by_soil", is one part, whatever it holds."""
    match = re.fullmatch(rf"(.*?)\.({'|'.join(_BY_SOIL)})\.(.*)", key, re.DOTALL)
    if match is None:
        return key.split(".")
    before, table, after = match.groups()
    name, _, last = after.rpartition(".")
    is_of_a_bond = table == BOND_IN[:-1] and last in PropertyTable.model_fields and name
    return [*before.split("."), table, *([name, last] if is_of_a_bond else [after])]


def _names(key: str) -> list[str]:
    """Return the parts of a dotted key, without its places in lists."""
    parts = parts_of(key)
    return [
        part
        for parent, part in zip(["", *parts], parts, strict=False)
        if not part.isdecimal() or parent in _BY_SOIL
    ]


def words_for(key: str, after: int = 0) -> str:
    """Return a dotted key in words, such as "SHANSEP, exponent", leaving out its first names."""
    names = _names(key)
    words = [
        f"in {name}"
        if parent in _BY_SOIL
        else _WORDS.get(f"{parent}.{name}") or _WORDS.get(name) or name.replace("_", " ")
        for parent, name in zip(["", *names], names, strict=False)
    ]
    return ", ".join(words[after:]).replace(", in ", " in ").replace("factor, on ", "factor on ")


def owner_of(key: str, slope: Slope) -> str:
    """Return the name of the entry of a list that a key lies in, such as "clay" or "load 0".

    Entries count from 0, as they do in keys and in warnings.
    """
    match = re.match(r"(.*?)\.(\d+)(\.|$)", key)
    if match is None:
        return ""
    table = match[1]
    place = int(match[2])
    if table == "soil" and place < len(slope.soils):
        return slope.soils[place].name or f"soil {place + 1}"
    return f"{words_for(table.rpartition('.')[2])} {place}"


def quantity_of(key: str, slope: Slope) -> str:
    """Return what a dotted key is, such as "cohesion of clay" or "pressure of load 0"."""
    if owner := owner_of(key, slope):
        before = re.split(r"\.\d+", key)[0]
        words = words_for(key, after=len(_names(before)))
        words = words.removesuffix(" of one element")
        if (end := re.search(r"\.pressure\.([01])$", key)) is not None:
            words = f"{('first', 'second')[int(end[1])]} pressure"
        return f"{words} of {owner}" if words else owner
    is_plain_alone = key.partition(".")[0] in (
        "geometry",
        "water",
        "transient",
        "seismic",
        "stability",
    )
    return words_for(key, after=int(is_plain_alone and "." in key))


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    """Yield the tables of the problem file that a type is made of."""
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for member in get_args(annotation):
        yield from _tables_in(member)


@functools.cache
def _description(names: tuple[str, ...]) -> str:
    """Return what the problem file's schema, or else a method's docstring, says of a key."""
    tables: list[type[Table]] = [ProblemTable]
    description = ""
    for name in names:
        fields = [table.model_fields[name] for table in tables if name in table.model_fields]
        description = next((field.description for field in fields if field.description), "")
        tables = [table for field in fields for table in _tables_in(field.annotation)]
    if description or names[0] != "stability":
        return description
    choices = SEARCHES | STABILITY_METHODS
    options = (descriptions_of(chosen("", choice, choices)) for choice in choices)
    return next((texts[names[-1]] for texts in options if names[-1] in texts), "")


def unit_of_key(key: str, units: Units) -> str:
    """Return the unit of a dotted key's value, or "" if it has none."""
    names = _names(key)
    if names[-2:-1] in (["consolidation"], ["piezometric_lines"]):
        names = names[:-1]
    if names and names[-1] in ("mean", "sd", "lower", "upper", "characteristic"):
        names = names if names[0] == "measurement" else names[:-1]
    if names[-2:-1] == [BOND_IN[:-1]]:
        return units.force
    if names[-1:] == ["gradient"] and names[0] != "reliability":
        return f"{unit_of_key('.'.join(names[:-1]), units) or 1}/{units.length}"
    if names[-1:] in (["datum"], ["depth_range"]):
        return units.length
    if not names:
        return ""
    template = _UNITS.get(".".join(names[-2:]))
    if template is None:
        pattern = rf"\b({'|'.join(_UNITS_IN_DESCRIPTIONS)})\b"
        match = re.search(pattern, _description(tuple(names)))
        template = _UNITS_IN_DESCRIPTIONS[match[1]] if match else ""
    element = units.force.partition("/")[0]
    return template.format(**units._asdict(), volume=units.volume, element=element)


def with_unit(words: str, unit: str) -> str:
    """Return a label with any unit in brackets, such as "Cohesion (kPa)"."""
    return f"{capitalised(words)} ({unit})" if unit else capitalised(words)
