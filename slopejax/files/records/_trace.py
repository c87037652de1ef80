"""Define `Trace`, which the reader of each record format returns, and parse its units and numbers."""

import re
import unicodedata
from typing import NamedTuple

from slopejax._arrays import Array
from slopejax.files._units import LENGTH
from slopejax.site._shaking import GRAVITY

ACCELERATION = {"g": 1.0, "%g": 0.01, "mg": 0.001, "gal": LENGTH["cm"] / GRAVITY["si"]} | {
    f"{length}/s2": metres / GRAVITY["si"] for length, metres in LENGTH.items()
}
"""This gives each unit of acceleration in g."""
TIME = {"s": 1.0, "ms": 0.001}
"""This gives each unit of time in seconds."""
NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[EDed][+-]?\d+)?"
"""This pattern matches a number as Fortran writes it, with E or D before the exponent."""
_JOINED = re.compile(r"(?<=\d)(?=-)")
"""This finds where two numbers touch, since fields of a fixed width leave no space before a minus."""


class Trace(NamedTuple):
    """An earthquake record as its file gives it. It has `times`, a `step` or neither.

    Attributes:
        accelerations: The samples, in the file's unit.
        unit: That unit, or "" if the file names none.
        times: The time of each sample, in seconds.
        lines: The line number of each sample in a table with times, for messages.
        step: The time between samples, in seconds.
    """

    accelerations: Array
    unit: str
    times: Array | None = None
    lines: tuple[int, ...] = ()
    step: float | None = None


def numbers_in(line: str) -> list[float] | None:
    """Return the numbers in a line that has spaces between them, or None if it holds anything else."""
    words = _JOINED.sub(" ", line).split()
    if not all(re.fullmatch(NUMBER, word) for word in words):
        return None
    return [float(word.upper().replace("D", "E")) for word in words]


def is_unit(text: str) -> bool:
    """Return whether the text is a unit of acceleration or of time."""
    return spelled(text) in ACCELERATION | TIME


def spelled(unit: str) -> str:
    """Return the usual spelling of a unit of time or acceleration, such as "cm/s2" for "CM/SEC/SEC"."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("\u2212", "-")
    text = re.sub(r"[\s^*·.'’()\[\]{}]", "", text)
    text = re.sub(r"sec(ond)?s?", "s", text).replace("milli", "m")
    text = re.sub(r"(/s/s|/ss|s-2|(?<=[mtn])p?s2)$", "/s2", text)
    return {"gs": "g", "gals": "gal", "m-g": "mg"}.get(text, text)
