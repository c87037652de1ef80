"""Read an earthquake record from a file, and check that its times and accelerations are plausible.

The file may be a table, a list under a count and a time step, a PEER NGA file or an SMC file.
"""

from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_count, check_number
from slopejax._storage import read_bytes
from slopejax.files._account import Account, with_problem_keys
from slopejax.files._text import LIMIT, decoded
from slopejax.files.records._counted import counted_trace
from slopejax.files.records._peer import is_peer, peer_trace
from slopejax.files.records._smc import is_smc, smc_trace
from slopejax.files.records._table import table_trace
from slopejax.files.records._trace import ACCELERATION, Trace, spelled
from slopejax.files.tables._cells import is_workbook
from slopejax.site._record import STRONGEST

_FOR_TABLES = ("time_column", "acceleration_column", "sheet", "decimal")
_HEADER_BYTES = 4096
"""This many bytes are enough to hold the header of an SMC file."""
_HIGH_PEAK = 2.0
"""Few records have a peak above this, in g, so a greater one suggests a wrong unit."""
_LOW_PEAK = 0.005
"""A peak below this, in g, moves no slope worth analysing, so it suggests a wrong unit."""
_LONGEST_DURATION = 1000.0
"""A record may last at most this many seconds.

The greatest earthquakes shake for a few minutes, so more suggests milliseconds or sample numbers.
"""
_COARSE_STEP = 0.05
"""A step of more seconds than this misses the peaks. Instruments sample every 0.02 s or faster."""
_FEWEST_MEASURED_ROWS = 50
"""A record with fewer rows than this is taken as a pulse that was typed in, and may have any steps."""
_GAP = 1.9
"""A step over this many times the median is a gap. It is just short of what one missing row makes."""


def _check(options: dict[str, Any]) -> None:
    if "time_step" in options:
        check_number("time_step", options["time_step"], above=0)
    for key in ("time_column", "acceleration_column"):
        if not isinstance(options.get(key, ""), str):
            check_count(key, options[key])


def _trace(path: Path, options: dict[str, Any], account: Account) -> Trace:
    """Recognise the file's format, and read the record as the file gives it."""
    content = read_bytes(path, LIMIT)
    if not is_workbook(path, content):
        if is_smc(content[:_HEADER_BYTES].decode("latin-1")):
            # Some SMC files are padded with zero bytes.
            content = content.replace(b"\0", b" ")
        text = decoded(path, content, options.get("encoding"))
        is_usgs = is_smc(text.content)
        if is_usgs or is_peer(path, text.content):
            if unused := options.keys() & _FOR_TABLES:
                raise InputError(min(unused), "it applies to a table, not to a PEER or SMC file")
            return (smc_trace if is_usgs else peer_trace)(path, text.content, account)
        if trace := counted_trace(path, text.content, options, account):
            return trace
    return table_trace(path, content, options, account)


def _times(path: Path, trace: Trace, step: float | None, account: Account) -> Array:
    """Return the times in seconds. A `step` from the user overrides the file's times or step."""
    if step is not None and (trace.times is not None or trace.step not in (None, step)):
        account.warn(f"The file's own times were replaced by steps of {step:g} s.")
    if step is None and trace.times is not None:
        if not (rising := np.diff(times := trace.times) > 0).all():
            row = rising.argmin() + 1
            raise InputError(
                str(path),
                f"line {trace.lines[row]}: its time, {times[row]:g} s, follows {times[row - 1]:g} "
                "s; times must rise, or else give time_step",
            )
        return times
    if not (step := step or trace.step) or step < 0:
        raise InputError("time_step", f"is missing; {path.name} gives no times")
    return step * np.arange(len(trace.accelerations))


def _check_times(path: Path, times: Array, account: Account) -> None:
    """Refuse a record that lasts too long, and warn of a long time step or a gap."""
    steps = np.diff(times)
    duration = times[-1] - times[0]
    if duration > _LONGEST_DURATION:
        raise InputError(
            str(path), f"it lasts {duration:.6g} s; if its times are not in s, give time_step"
        )
    median_step = float(np.median(steps))
    if len(times) >= _FEWEST_MEASURED_ROWS and median_step > _COARSE_STEP:
        account.warn(
            f"Its step, {median_step:g} s, is long for a record; if it is wrong, give time_step."
        )
    if len(times) >= _FEWEST_MEASURED_ROWS and steps.max() > _GAP * median_step:
        account.warn(
            f"It has a gap of {steps.max():g} s after {times[steps.argmax()]:g} s, which a "
            "straight line bridges."
        )


def _unit(path: Path, trace: Trace, stated: str | None, account: Account) -> str:
    """Return the unit of the accelerations: the one `stated` by the user, or the file's, or else g."""
    if stated is not None:
        check_choice("unit", unit := spelled(stated), ACCELERATION)
        if ACCELERATION.get(trace.unit, ACCELERATION[unit]) != ACCELERATION[unit]:
            account.warn(f"The file says {trace.unit}, but was read in {unit} as asked.")
        account.say("Unit", f"{unit}, as given")
        return unit
    if not trace.unit:
        account.warn("It names no unit of acceleration, so g was taken; give unit to settle that.")
    elif trace.unit not in ACCELERATION:
        known = ", ".join(ACCELERATION)
        raise InputError(
            str(path), f"{trace.unit!r} is no unit of acceleration; give unit: {known}"
        )
    account.say("Unit", f"{trace.unit}, from the file" if trace.unit else "g, assumed")
    return trace.unit or "g"


def _check_accelerations(path: Path, accelerations: Array, unit: str, account: Account) -> None:
    """Refuse an impossible peak, and warn of an unusual one or of accelerations (in g) of one sign."""
    peak = np.abs(accelerations).max()
    peak_text = f"peak, read in {unit}, is {peak:.3g} g"
    if not 0 < peak <= STRONGEST:
        raise InputError(
            str(path), f"its {peak_text}, which no earthquake has; check unit and columns"
        )
    if not _LOW_PEAK <= peak <= _HIGH_PEAK:
        account.warn(f"Its {peak_text}, which is unusual; if the unit is wrong, give unit.")
    if (
        len(accelerations) >= _FEWEST_MEASURED_ROWS
        and accelerations.min() * accelerations.max() >= 0
    ):
        account.warn(
            "Its accelerations all have one sign, unlike an earthquake's; check the column."
        )


def _rows(path: Path, options: dict[str, Any], account: Account) -> tuple[Array, Array]:
    """Return the checked times in seconds and accelerations in g."""
    trace = _trace(path, options, account)
    if len(trace.accelerations) < 2:
        raise InputError(str(path), "it has fewer than two rows of numbers")
    times = _times(path, trace, options.get("time_step"), account)
    _check_times(path, times, account)
    unit = _unit(path, trace, options.get("unit"), account)
    in_g = trace.accelerations * ACCELERATION[unit]
    _check_accelerations(path, in_g, unit, account)
    if options.get("reverse"):
        account.say("Sign", "reversed, as asked")
        return times, -in_g
    return times, in_g


def read_record(options: dict[str, Any], folder: Path) -> tuple[list[list[float]], Account]:
    """Return rows of time in s and acceleration in g, and the account of how they were read.

    Args:
        options: `file`, and any of `unit`, `time_step` in s, `time_column` and
            `acceleration_column` by name or by number from 1, `reverse`, `sheet`, `decimal` and
            `encoding`. The key of any error is one of these.
        folder: The folder that the file's path is relative to.
    """
    _check(options)
    path = folder / options["file"]
    account = Account()
    try:
        times, accelerations = _rows(path, options, account)
    except InputError as error:
        if error.key == str(path):
            raise InputError("file", with_problem_keys(str(error))) from None
        raise InputError(error.key, with_problem_keys(error.reason)) from None
    peak_row = np.abs(accelerations).argmax()
    peak = accelerations[peak_row]
    account.say("Rows", f"{len(times):,}, from {times[0]:g} to {times[-1]:g} s")
    account.say("Peak", f"{peak:+.3g} g at {times[peak_row]:g} s; + pushes downhill")
    account.warnings = list(map(with_problem_keys, account.warnings))
    return np.column_stack([times, accelerations]).tolist(), account
