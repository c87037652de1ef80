"""Find a drawing's unit of length, and check that it gives the section a plausible size."""

from pathlib import Path
from typing import NamedTuple

from slopejax._errors import InputError, check_choice
from slopejax.files._account import Account
from slopejax.files._units import LENGTH, unit_named
from slopejax.files.drawings._drawing import Drawing

_IMPERIAL = ("in", "ft", "feet", "inches", "yards", "miles", "mils", "microinches")
_POSSIBLE = (2.0, 10e3)
"""The range of widths, in metres, that a slope can have. A section outside it has the wrong unit."""
_USUAL = (15.0, 3e3)
"""The range of widths, in metres, of most sections. One outside it may have the wrong unit."""
_MOST_DRAWN = 2000
"""A small section gets a warning only if its width, in the drawing's numbers, is less than this.

Read as metres or feet, such numbers would make a section of a usual size.
"""


class Scale(NamedTuple):
    """The `factor` that converts a drawing's numbers to lengths in the problem's `units`, "si" or "us"."""

    factor: float
    units: str


def checked_unit(unit: str | None) -> str | None:
    """Return the standard name of the user's unit of length. Raise an `InputError` if it is unknown."""
    if unit is not None:
        check_choice("unit", unit := unit_named(unit) or unit, LENGTH)
    return unit


def scale_of(drawing: Drawing, unit: str | None) -> Scale:
    """Return the scale for the user's `unit`, or else for the drawing's unit, or else for metres.

    Feet, inches and other imperial units give a problem in US units.
    """
    metres = LENGTH[unit] if unit else drawing.metres or 1.0
    if (unit or drawing.unit).split(" ")[-1] in _IMPERIAL:
        return Scale(metres / LENGTH["ft"], "us")
    return Scale(metres, "si")


def check_size(
    path: Path, drawing: Drawing, unit: str | None, drawn: float, account: Account
) -> None:
    """Record the unit, warn if it makes the section's size unusual, and refuse an impossible size.

    `drawn` is the width of the ground in the drawing's numbers. A `unit` that the user gave is not
    questioned.
    """
    source = "as told" if unit else "as the file says" if drawing.metres else "assumed"
    account.say("Unit", f"{unit or drawing.unit or 'm'}, {source}")
    if unit:
        return
    width = drawn * (drawing.metres or 1)
    finding = f"in {drawing.unit or 'm'}, the section is {width:.4g} m wide ({drawn:.6g} as drawn)"
    advice = f"give its unit with --unit: {', '.join(LENGTH)}"
    if not _POSSIBLE[0] <= width <= _POSSIBLE[1]:
        raise InputError(str(path), f"{finding}, which no slope is; {advice}")
    if drawing.metres is None:
        account.warn(
            f"The file names no unit of length, so metres were taken. If that is wrong, {advice}."
        )
    is_small = width < _USUAL[0] and (drawing.metres or 1) < LENGTH["ft"] and drawn < _MOST_DRAWN
    if is_small or width > _USUAL[1]:
        account.warn(f"Read {finding}. If that is wrong, {advice}.")
