"""A record as a file gives it, and the units that it may be in."""

import re
import unicodedata
from typing import NamedTuple

from slopejax._arrays import Array
from slopejax.files._units import LENGTH
from slopejax.site._shaking import GRAVITY

ACCELERATION = {"g": 1.0, "%g": 0.01, "mg": 0.001, "gal": LENGTH["cm"] / GRAVITY["si"]} | {
    f"{length}/s2": metres / GRAVITY["si"] for length, metres in LENGTH.items()
}
"""g in each unit."""
TIME = {"s": 1.0, "ms": 0.001}
"""Seconds in each unit."""
NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[EDed][+-]?\d+)?"
"""As Fortran writes one."""
_JOINED = re.compile(r"(?<=\d)(?=-)")
"""Fixed columns leave no space before a minus."""


class Trace(NamedTuple):
    """`unit` is "" if the file names none. It has `times` in s and their `lines`, a `step`, or neither."""

    accelerations: Array
    unit: str
    times: Array | None = None
    lines: tuple[int, ...] = ()
    step: float | None = None


def numbers_in(line: str) -> list[float] | None:
    """The numbers in a line that has spaces between them, or None if it holds anything else."""
    words = _JOINED.sub(" ", line).split()
    if not all(re.fullmatch(NUMBER, word) for word in words):
        return None
    return [float(word.upper().replace("D", "E")) for word in words]


def is_unit(text: str) -> bool:
    return spelled(text) in ACCELERATION | TIME


def spelled(unit: str) -> str:
    """The usual spelling of a unit of time or acceleration, such as "cm/s2" for "CM/SEC/SEC"."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-")
    text = re.sub(r"[\s^*·.'’()\[\]{}]", "", text)
    text = re.sub(r"sec(ond)?s?", "s", text).replace("milli", "m")
    text = re.sub(r"(/s/s|/ss|s-2|(?<=[mtn])p?s2)$", "/s2", text)
    return {"gs": "g", "gals": "gal", "m-g": "mg"}.get(text, text)
