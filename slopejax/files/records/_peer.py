"""Read earthquake records from PEER NGA .AT2 files.

A file has titles, a line that names the unit, a line with the count of samples and the time step,
and then the accelerations.
"""

import re
from pathlib import Path

import numpy as np

from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files.records._trace import NUMBER, Trace, numbers_in, spelled

_COUNT_AND_STEP = (
    re.compile(rf"\s*NPTS\s*=\s*(\d+)[\s,]*DT\s*=\s*({NUMBER})\s*(?:SEC|S\b|,|$)", re.IGNORECASE),
    re.compile(rf"\s*(\d+)[\s,]+({NUMBER})\s+NPTS\s*,\s*DT", re.IGNORECASE),
)
"""These match the count and the time step as NGA-West2 writes them, and as the first NGA did."""
_HEADER_LINES = 12
"""The header is sought in this many lines. It has four, and the rest allow for blanks and remarks."""
_LONGEST_LINE = 200
"""Only this many characters of a header's line are read. Real ones have about 80."""


def _header(lines: list[str]) -> tuple[int, int, float] | None:
    """Return the number of lines in the header, the count of samples and the time step, or None."""
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for form in _COUNT_AND_STEP:
            if match := form.match(line[:_LONGEST_LINE]):
                return number, int(match[1]), (numbers_in(match[2]) or [0])[0]
    return None


def is_peer(path: Path, text: str) -> bool:
    """Return whether a file has a PEER header or a PEER suffix."""
    has_header = _header(text.split("\n", _HEADER_LINES)) is not None
    return has_header or path.suffix.lower() in (".at2", ".vt2", ".dt2")


def peer_trace(path: Path, text: str, account: Account) -> Trace:
    """Read a PEER file of accelerations. Refuse one of velocities or displacements."""
    lines = text.split("\n")
    if (header := _header(lines)) is None:
        raise InputError(str(path), "it has no line such as 'NPTS= 2000, DT= .0100 SEC'")
    start, count, step = header
    titles = [line.strip()[:_LONGEST_LINE] for line in lines[: start - 1] if line.strip()]
    if other_quantity := re.search(r"(VELOCITY|DISPLACEMENT) TIME", "\n".join(titles).upper()):
        raise InputError(
            str(path), f"it is a record of {other_quantity[1].lower()}; give the .AT2 file"
        )
    values = []
    for number, line in enumerate(lines[start:], start + 1):
        if (row := numbers_in(line)) is None:
            word = next(word for word in line.split() if numbers_in(word) is None)
            raise InputError(str(path), f"line {number}: {word[:60]!r} is no number")
        values += row
    if len(values) < count or any(values[count:]):
        raise InputError(str(path), f"it has {len(values):,} values, but NPTS is {count:,}")
    account.say("Format", "PEER NGA")
    if len(titles) > 1:
        account.say("Title", titles[1])
        if re.search(r"(,\s*(UP|DWN|DOWN|V|VER|VRT|UD)|[BEH][HLN]Z)$", titles[1].upper()):
            account.warn("Its title names a vertical component, but it is applied horizontally.")
    unit = re.search(r"UNITS OF\s+([^\s,]+)", "\n".join(titles), re.IGNORECASE)
    return Trace(np.array(values[:count]), spelled(unit[1]) if unit else "", step=step)
