"""The units that files use, as multiples of m, kPa, kN/m3 and degrees."""

import re
import unicodedata
from functools import lru_cache

_FOOT = 0.3048
"""Metres in the international foot, by definition."""
_GRAVITY = 9.80665
"""Standard gravity in m/s2, by definition. It turns a mass or a head of water into a force or
stress."""

LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": _FOOT, "in": _FOOT / 12}
"""Metres in each unit."""
STRESS = {
    "kPa": 1.0,
    "MPa": 1e3,
    "Pa": 1e-3,
    "bar": 100.0,
    "atm": 101.325,
    "kg/cm2": 10 * _GRAVITY,
    "t/m2": _GRAVITY,
    "psf": 0.047880259,
    "ksf": 47.880259,
    "tsf": 95.760518,
    "psi": 6.8947573,
}
"""kPa in each unit. t is the tonne-force, and the ton of tsf is 2,000 lb."""
PORE_PRESSURE = STRESS | {"m": _GRAVITY, "ft": _FOOT * _GRAVITY}
"""It may be given as a head of water."""
UNIT_WEIGHT = {"kN/m3": 1.0, "pcf": 0.15708746, "Mg/m3": _GRAVITY, "kg/m3": _GRAVITY / 1e3}
"""kN/m3 in each unit. A density is taken under standard gravity."""
ANGLE = {"deg": 1.0}
"""Degrees in each unit; no other unit of angle is read."""
RATIO = {"": 1.0, "-": 1.0, "%": 0.01}
"""The fraction that each unit stands for. A ratio needs no unit."""

_OTHER_SPELLINGS = {
    "m": "meter meters metre metres mbgl maod mod masl mnap mahd mbsf mbsb mh2o м 米",
    "cm": "см",
    "ft": "feet foot ftbgs fth2o",
    "in": "inch inches",
    "kPa": "kn/m2 knm-2 кпа",
    "MPa": "mn/m2 mnm-2 n/mm2 мпа",
    "Pa": "n/m2",
    "bar": "bars",
    "kg/cm2": "kgf/cm2 kp/cm2 ksc",
    "t/m2": "tf/m2",
    "psf": "lb/ft2 lbf/ft2",
    "ksf": "kip/ft2 kips/ft2",
    "tsf": "ton/ft2 tons/ft2",
    "psi": "lb/in2",
    "kN/m3": "knm-3 кн/м3",
    "pcf": "lb/ft3 lbf/ft3",
    "Mg/m3": "g/cm3 t/m3",
    "deg": "° degree degrees",
    "-": "– dimensionless",
}
_UNITS = {unit.lower(): unit for unit in (*LENGTH, *STRESS, *UNIT_WEIGHT, *ANGLE, "-", "%")} | {
    other: unit for unit, others in _OTHER_SPELLINGS.items() for other in others.split()
}
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LONGEST_HEADER = 100
"""Longer text is a remark, and names no column."""


@lru_cache(4096)
def unit_named(text: str) -> str | None:
    """The usual spelling of a unit, or None if the text is no unit."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    return _UNITS.get(re.sub(r"[\s^.()\[\]{}]", "", text))


@lru_cache(4096)
def name_and_unit(header: str) -> tuple[str, str]:
    """The parts of "qc (MPa)", "qc [MPa]", "qc_MPa" or "qc, MPa". An unknown unit stays as typed."""
    if len(header) > _LONGEST_HEADER:
        return "", ""
    header = unicodedata.normalize("NFKC", header.replace("º", "°"))
    brackets = list(_BRACKETED.finditer(header))
    for match in reversed(brackets):
        if unit := unit_named(match[1]):
            return f"{header[: match.start()]} {header[match.end() :]}".strip(), unit
    for cut in re.finditer(r"[\s_,/:.]+(in\s+)?|(?=[kM]Pa$)", header):
        if unit := unit_named(header[cut.end() :]):
            return header[: cut.start()], unit
    if brackets and brackets[-1].end() == len(header):
        return header[: brackets[-1].start()].strip(), brackets[-1][1].strip()
    return header, ""
