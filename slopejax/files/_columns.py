"""What the columns of a sounding may be called, and their units."""

import re
import unicodedata

_LENGTH = {
    "m": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "ft": 0.3048,
    "feet": 0.3048,
    "in": 0.0254,
    "mbgl": 1.0,
    "maod": 1.0,
    "mod": 1.0,
}
_STRESS = {
    "kpa": 1.0,
    "kn/m2": 1.0,
    "mpa": 1e3,
    "mn/m2": 1e3,
    "pa": 1e-3,
    "bar": 100.0,
    "kg/cm2": 98.0665,
    "psf": 0.047880259,
    "ksf": 47.880259,
    "tsf": 95.760518,
    "psi": 6.8947573,
}
_WEIGHT = {"kn/m3": 1.0, "pcf": 0.15708746, "lb/ft3": 0.15708746}
_ANGLE = {"deg": 1.0, "°": 1.0, "degree": 1.0, "degrees": 1.0}

QUANTITIES: dict[str, tuple[str, dict[str, float]]] = {
    "location": ("location|locationid|locaid|id|sounding|borehole|hole|cpt|test", {}),
    "x": ("x|chainage|distance|station", _LENGTH),
    "depth": ("depth|d|penetration|penetrationlength|sampledepth|depthbelowground", _LENGTH),
    "elevation": ("elevation|elev|level|rl|reducedlevel|y", _LENGTH),
    "qc": ("qc|coneresistance|coneresistanceqc|tipresistance", _STRESS),
    "qt": ("qt|correctedconeresistance|correctedconeresistanceqt", _STRESS),
    "u2": ("u2|porepressure|porepressureu2", _STRESS),
    "cohesion": (
        "su|cu|c|cohesion|undrainedstrength|undrainedshearstrength|shearstrength",
        _STRESS,
    ),
    "friction_angle": ("phi|φ|frictionangle", _ANGLE),
    "unit_weight": ("gamma|γ|unitweight|bulkunitweight", _WEIGHT),
}
"""Each quantity's names, and its units as multiples of m, kPa, kN/m3 or degrees."""

US = {
    "length": _LENGTH["ft"],
    "cohesion": _STRESS["psf"],
    "unit_weight": _WEIGHT["pcf"],
    "friction_angle": 1.0,
}

_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


def plain_unit(text: str) -> str:
    return re.sub(r"[\s^()\[\]]", "", unicodedata.normalize("NFKC", text.replace("º", "°")).lower())


def _quantity(name: str) -> str | None:
    name = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).lower())
    return next((key for key, (names, _) in QUANTITIES.items() if name in names.split("|")), None)


def column_of(header: str) -> tuple[str | None, str]:
    """The quantity that a header names, and its unit or ""; as in "qc (MPa)", "qc [MPa]" or "qc_MPa"."""
    if len(header) > 100:
        return None, ""
    if (match := _WITH_UNIT.fullmatch(header)) is not None:
        return _quantity(match[1]), plain_unit(match[2])
    for cut in re.finditer(r"[\s_,/]", header):
        key, unit = _quantity(header[: cut.start()]), plain_unit(header[cut.end() :]).lstrip(",/")
        if key is not None and unit in QUANTITIES[key][1]:
            return key, unit
    return _quantity(header), ""
