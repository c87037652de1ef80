"""Read earthquake records in SMC, the strong-motion format of the US Geological Survey.

A file has 11 lines of text, 6 lines of 8 integers, 10 lines of 5 reals and any comments. The
accelerations follow in cm/s2, in fields of a fixed width. If the header has no sampling rate, each
acceleration comes after its time.
"""

import re
from pathlib import Path

import numpy as np

from slopejax._errors import InputError
from slopejax.files._account import Account
from slopejax.files.records._trace import NUMBER, Trace, numbers_in

_INTEGERS = slice(11, 17)
"""These lines hold the header's integers."""
_REALS = slice(17, 27)
"""These lines hold the header's reals."""
_PLACES = {"angle from up": 12, "comments": 15, "count": 16, "problem": 17, "structure": 18}
"""This gives the index, from 0, of each of the header's integers that is used."""
_SAMPLING_RATE = 1
"""The sampling rate has this index among the header's reals."""
_STRUCTURES = (1, 2, 3)
"""These codes mean that the instrument was at a building, a bridge or a dam."""
_FASTEST = 1e5
"""A true rate is below this many samples per second. A file with no rate has 1.7e38 in its place."""
_SURPLUS = 8
"""A file may have this many values more than its header counts.

Many files of unevenly spaced samples have one extra line.
"""
_JITTER = 0.01
"""Times may run backward by this many seconds, as they can in a record digitised from film."""
_KIND = re.compile(
    r"\s*[0-5] +(UNKNOWN|(UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|RESPONSE SPECTRA)\s*",
    re.IGNORECASE,
)


def is_smc(text: str) -> bool:
    """Return whether the text has the first line of an SMC file, or the layout of its header."""
    lines = text.split("\n", _REALS.stop)
    if _KIND.fullmatch(lines[0]):
        return True
    rows = [numbers_in(line) or [] for line in lines[_INTEGERS.start : _REALS.stop]]
    return list(map(len, rows)) == [8] * 6 + [5] * 10


def _header(path: Path, lines: list[str], rows: slice, count: int) -> list[float]:
    """Return the numbers in some `rows` of the header, which must hold exactly `count` of them."""
    values = [value for line in lines[rows] for value in numbers_in(line) or []]
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(
            str(path),
            f"it is no whole SMC file: lines {rows.start + 1} to {rows.stop} must hold {count} numbers",
        )
    return values


def _accelerations(path: Path, lines: list[str], start: int) -> list[float]:
    """Return all the numbers from the line with index `start` onward.

    Fields may touch, so a line that cannot be split at spaces is cut at the width of its first
    field.
    """
    values = []
    for number, line in enumerate(lines[start:], start + 1):
        row = numbers_in(line)
        if row is None and (first := re.match(rf"\s*{NUMBER}(?=[\s+-]|\d\.)", line)):
            row = numbers_in(" ".join(re.findall(f".{{1,{first.end()}}}", line)))
        if row is None:
            raise InputError(str(path), f"line {number}: {line[:60]!r} is no row of SMC values")
        values += row
    return values


def _describe(lines: list[str], integers: dict[str, float], account: Account) -> None:
    """Report the format and the title, and warn of anything in the header that limits the record's use."""
    account.say("Format", "USGS SMC")
    if title := "; ".join(" ".join(lines[k].split()) for k in (3, 5) if lines[k].strip("* ")):
        account.say("Title", title[:200])
    if "UNCORRECTED" in lines[0].upper():
        account.warn("It is an uncorrected accelerogram, whose baseline may drift.")
    elif "CORRECTED" not in lines[0].upper():
        account.warn("Its first line does not say what it records; accelerations were assumed.")
    component = re.search(r"component\s*=\s*(up|down|dwn|vert)", lines[5], re.IGNORECASE)
    if component or integers["angle from up"] in (0, 180):
        account.warn("Its header names a vertical component, but it is applied horizontally.")
    if integers["problem"] == 1:
        account.warn("Its header flags a problem with the record; see the comments in the file.")
    if integers["structure"] in _STRUCTURES:
        account.warn(
            "It was recorded at a building, a bridge or a dam, and may not be the ground's motion."
        )


def _uneven_trace(path: Path, values: list[float], account: Account) -> Trace:
    """Build a record from values that alternate between time and acceleration.

    Times have five digits, so close samples may share one. Such samples are averaged.
    """
    if len(values) % 2 or (np.diff(values[::2]) < -_JITTER).any():
        raise InputError(
            str(path),
            "this SMC file gives neither a sampling rate nor rising times with its values",
        )
    times, groups, counts = np.unique(values[::2], return_inverse=True, return_counts=True)
    if (np.diff(values[::2]) <= 0).any():
        account.say("Times", "put in order, and samples that share one were averaged")
    return Trace(np.bincount(groups, values[1::2]) / counts, "cm/s2", times)


def smc_trace(path: Path, text: str, account: Account) -> Trace:
    """Read an SMC accelerogram. Refuse a file of velocities, displacements or response spectra."""
    lines = text.split("\n")
    if other_quantity := re.search("velocity|displacement|response spectra", lines[0].lower()):
        raise InputError(
            str(path), f"it is an SMC file of {other_quantity[0]}; give the accelerogram"
        )
    header = _header(path, lines, _INTEGERS, 48)
    integers = {name: header[place] for name, place in _PLACES.items()}
    rate = _header(path, lines, _REALS, 50)[_SAMPLING_RATE]
    count = int(integers["count"])
    values = _accelerations(path, lines, _REALS.stop + max(int(integers["comments"]), 0))
    if not 0 <= count <= len(values) or any(values[count + _SURPLUS :]):
        raise InputError(
            str(path), f"it has {len(values):,} values, but its SMC header says {count:,}"
        )
    if any(values[count:]):
        account.warn(f"The {len(values) - count} values beyond its header's count were left out.")
    _describe(lines, integers, account)
    if 0 < rate < _FASTEST:
        return Trace(np.array(values[:count]), "cm/s2", step=1 / rate)
    return _uneven_trace(path, values[:count], account)
