"""Check the record of accelerations that the user gives for an earthquake."""

import reprlib
from typing import Any

import numpy as np

from slopejax._errors import InputError

STRONGEST = 5.0
"""The greatest acceleration in a record, and the greatest kh, in g. A record that exceeds it is
taken to be in other units."""


def check_record(key: str, record: Any) -> tuple[tuple[float, float], ...]:
    """Check and return a record, as rows of a time in s and an acceleration in g."""
    try:
        rows = np.asarray(record)
    except ValueError:
        rows = np.empty(0)
    if rows.dtype.kind not in "iuf" or rows.shape[1:] != (2,) or len(rows) < 2:
        raise InputError(
            key,
            f"got {reprlib.repr(record)}; it must be two or more rows of a time in s and an "
            "acceleration in g",
        )
    if not (finite := np.isfinite(rows).all(axis=1)).all():
        raise InputError(f"{key}.{finite.argmin()}", "it must be two finite numbers")
    time, acceleration = rows.astype(float).T
    if not (rising := np.diff(time) > 0).all():
        row = rising.argmin() + 1
        raise InputError(
            f"{key}.{row}", f"its time, {time[row]:g}, follows {time[row - 1]:g}; times must rise"
        )
    if (peak := np.abs(acceleration).max()) > STRONGEST:
        raise InputError(
            key, f"its peak is {peak:g}; accelerations are in g, and at most {STRONGEST:g}"
        )
    if peak == 0:
        raise InputError(key, "every acceleration is 0")
    return tuple(zip(time.tolist(), acceleration.tolist(), strict=True))
