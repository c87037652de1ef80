"""PEER NGA .AT2 files: titles, a line of units, a count and a time step, then the accelerations."""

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
"""As NGA-West2 writes them, and as the first NGA did."""
_HEADER_LINES = 12
"""The header has four. The rest allow for blank lines and remarks."""
_LONGEST_LINE = 200
"""Of a header, whose lines are about 80 characters."""


def _header(lines: list[str]) -> tuple[int, int, float] | None:
    """The number of its lines, the count and the time step."""
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for form in _COUNT_AND_STEP:
            if match := form.match(line[:_LONGEST_LINE]):
                return number, int(match[1]), (numbers_in(match[2]) or [0])[0]
    return None


def is_peer(path: Path, text: str) -> bool:
    has_header = _header(text.split("\n", _HEADER_LINES)) is not None
    return has_header or path.suffix.lower() in (".at2", ".vt2", ".dt2")


def peer_trace(path: Path, text: str, account: Account) -> Trace:
    lines = text.split("\n")
    if (header := _header(lines)) is None:
        raise InputError(str(path), "it has no line such as 'NPTS= 2000, DT= .0100 SEC'")
    start, count, step = header
    titles = [line.strip()[:_LONGEST_LINE] for line in lines[: start - 1] if line.strip()]
    if other := re.search(r"(VELOCITY|DISPLACEMENT) TIME", "\n".join(titles).upper()):
        raise InputError(str(path), f"it is a record of {other[1].lower()}; give the .AT2 file")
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
