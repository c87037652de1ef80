"""Recognise the units and datums in files, and give each unit in m, kPa, kN/m3 or degrees."""

import re
import unicodedata
from functools import lru_cache

from slopejax.files._names import terms

_FOOT = 0.3048
"""The international foot is defined as this many metres."""
_GRAVITY = 9.80665
"""Standard gravity, in m/s2, turns a mass into a force and a head of water into a stress."""

LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": _FOOT, "in": _FOOT / 12}
"""This gives each unit of length in metres."""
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
"""This gives each unit of stress in kPa. t is the tonne-force, and the ton of tsf is 2,000 lb."""
PORE_PRESSURE = STRESS | {"m": _GRAVITY, "ft": _FOOT * _GRAVITY}
"""This gives each unit of pore pressure in kPa. A length stands for a head of water."""
UNIT_WEIGHT = {"kN/m3": 1.0, "pcf": 0.15708746, "Mg/m3": _GRAVITY, "kg/m3": _GRAVITY / 1e3}
"""This gives each unit of unit weight in kN/m3. A density is weighed under standard gravity."""
ANGLE = {"deg": 1.0}
"""Angles are read only in degrees."""
RATIO = {"": 1.0, "-": 1.0, "%": 0.01}
"""This gives the fraction that each unit of a ratio stands for. A ratio needs no unit."""

_OTHER_SPELLINGS = {
    "m": "meter meters metre metres mh2o м 米",
    "cm": "centimeter centimeters centimetre centimetres cmh2o см",
    "mm": "millimeter millimeters millimetre millimetres mmh2o",
    "ft": "feet foot fth2o",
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
_HEIGHT_DATUMS = (
    r"nap|a?odn?|asl|a?msl|ahd|nhn|nn|ngf|taw|dng|a?[cp]d|rl|lat|ml[lh]?w[sn]?|mh[lh]?w[sn]?"
    r"|ü ?m|npm|slm|snm|[oö]h|(?:mean )?sea level|(?:(?!below|under)\w+ ){0,2}datum"
    r"|(?:navd|ngvd|nzvd|cgvd|igld|dhhn|evrf|egm|dvr|ign|wgs)[ -]?\d*|(?:rh|nn|n|ln)[ -]?\d{2,4}"
)
_WITH_DATUM = re.compile(
    r"(?<![^\W\d])(?P<unit>[cm]?m|ft|feet|foot|(?:centi)?met(?:er|re)s?)(?! ?- ?nap)[ ,+/-]*"
    r"(?:(?P<ground>bg[ls]?|bs[fb]|bml|(?<=-)mv|(?<=- )mv|u ?gok"
    r"|below (?:ground|gl|surface|sea ?bed|sea ?floor|mudline)(?: level| surface)?)"
    r"|(?:(?:above|over|to|re|rel|relative to|wrt|tov|boven|ü|über|u) ?)?"
    rf"(?P<height>{_HEIGHT_DATUMS}))(?!\w)"
)
"""This matches a unit of length and what it is measured from, such as "m AOD" or "m bgl".

"m-NAP" is not matched, since it counts downward.
"""
_DATUM_FIRST = re.compile(rf"^({_HEIGHT_DATUMS})[ ,+]+(\w+)$")
_SAME_DATUM = {"AOD": "OD", "AODN": "OD", "ODN": "OD", "AMSL": "MSL", "ASL": "MSL", "ACD": "CD"}
GROUND = "the ground"
"""`datum_in` returns this for a depth below the ground."""
_UNCONVERTED = terms(
    "km dm yd yds yard yards mile miles fathoms mbar hpa gpa mmhg kn kip kips lb lbs lbf cfs cumecs "
    "counts volts minutes hours"
)
"""These words are certainly units, though no reader converts them."""
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_CUT = re.compile(r"[\s_,/:.]+(in\s+)?|(?=[kM]Pa$)")
"""This matches the places in a header where its name may end and its unit begin."""
_LONGEST_HEADER = 100
"""Text with more characters than this is a remark, and does not name a column."""


def _plain(text: str) -> str:
    """Return the text in lower case, with single spaces, and without brackets or full stops."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    return " ".join(re.sub(r"[_()\[\]{}]", " ", re.sub(r"[.^]", "", text)).split())


@lru_cache(4096)
def unit_named(text: str) -> str | None:
    """Return the usual spelling of a unit, or None if the text is not a unit.

    A length may come with its datum, as in "m AOD".
    """
    if len(text) > _LONGEST_HEADER:
        return None
    plain = _plain(text).removeprefix("in ")
    if match := _WITH_DATUM.fullmatch(_DATUM_FIRST.sub(r"\2 \1", plain)):
        return _UNITS[match["unit"]]
    return _UNITS.get(plain.replace(" ", ""))


def datum_in(header: str) -> str:
    """Return what a header's length is measured from: `GROUND`, a datum such as "NAVD88", or ""."""
    for text in (header, *_BRACKETED.findall(header), *_ends_of(header)):
        if match := _WITH_DATUM.search(_DATUM_FIRST.sub(r"\2 \1", _plain(text))):
            datum = re.sub("[ -]", "", match["height"] or "").upper()
            return _SAME_DATUM.get(datum, datum) or GROUND
    return ""


def _ends_of(header: str) -> list[str]:
    """Return each ending of a header that might be its unit, the longest first."""
    return [header[cut.end() :] for cut in _CUT.finditer(header[:_LONGEST_HEADER])]


def unrecognised_unit(header: str) -> str:
    """Return what looks like a unit in a header where `name_and_unit` recognised none, or ""."""
    if brackets := _BRACKETED.findall(header):
        return str(brackets[-1]).strip()
    for end in _ends_of(header):
        word = re.split(r"[\W_]", end.lower())[0]
        if word in _UNCONVERTED or (word != "in" and unit_named(word)) or re.match(r"\w+/\w", end):
            return end
    return ""


@lru_cache(4096)
def name_and_unit(header: str) -> tuple[str, str]:
    """Split a header such as "qc (MPa)", "qc [MPa]", "qc_MPa" or "qc, MPa" into its name and unit.

    An unknown unit in brackets at the end is returned as it was typed.
    """
    if len(header) > _LONGEST_HEADER:
        return "", ""
    header = unicodedata.normalize("NFKC", header.replace("º", "°"))
    brackets = list(_BRACKETED.finditer(header))
    for match in reversed(brackets):
        if unit := unit_named(match[1]):
            return f"{header[: match.start()]} {header[match.end() :]}".strip(), unit
    for cut in _CUT.finditer(header):
        if unit := unit_named(header[cut.end() :]):
            return header[: cut.start()], unit
    if brackets and brackets[-1].end() == len(header):
        return header[: brackets[-1].start()].strip(), brackets[-1][1].strip()
    return header, ""
