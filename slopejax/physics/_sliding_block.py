"""Newmark's (1965) rigid block, which slides downhill only.

A record has rows of time in s and acceleration in g, joined by straight lines, and is zero after
its last row. A positive acceleration pushes the block downhill. Displacements are in g s².
"""

import math

import numpy as np
import scipy

from slopejax._arrays import Array

_SLIGHTEST = 1e-9
"""In g. A block that yields at less than this cannot be told from one that does not stand at all."""


def peak_of(record: Array) -> float:
    """The greatest push downhill. A block whose yield acceleration is no less does not move."""
    return max(float(record[:, 1].max()), 0.0)


def _one_signed(time: Array, excess: Array) -> tuple[Array, Array]:
    """The same broken line, with a point wherever it crosses zero."""
    (before,) = np.nonzero(excess[:-1] * excess[1:] < 0)
    share = excess[before] / (excess[before] - excess[before + 1])
    crossings = time[before] + share * (time[before + 1] - time[before])
    return np.insert(time, before + 1, crossings), np.insert(excess, before + 1, 0.0)


def sliding_history(record: Array, yield_acceleration: float) -> tuple[Array, Array]:
    """Times, and the exact displacement at each, until the block rests after the record's end.

    The block's speed is the integral of the excess of the record over the yield acceleration, less
    the least value that this integral has had. Where the excess has one sign the integral is
    monotonic, so its least value is at a point, and the block stops at most once between two.
    """
    time, excess = _one_signed(record[:, 0], record[:, 1] - yield_acceleration)
    step = np.diff(time)
    first = excess[:-1]
    last = excess[1:]
    gained = np.append(0.0, np.cumsum(step * (first + last) / 2))
    speeds = gained - np.minimum.accumulate(gained)
    speed = speeds[:-1]
    jerk = (last - first) / np.where(step > 0, step, 1)
    braking = np.sqrt(np.maximum(first**2 - 2 * jerk * speed, 0)) - first
    until_rest = np.minimum(2 * speed / np.where(braking > 0, braking, np.inf), step)
    moving = np.where(speeds[1:] > 0, step, until_rest)
    slid = np.append(0.0, np.cumsum(moving * (speed + moving * (first / 2 + moving * jerk / 6))))
    run_out = speeds[-1] / yield_acceleration
    return np.append(time, time[-1] + run_out), np.append(slid, slid[-1] + speeds[-1] * run_out / 2)


def displacement(record: Array, yield_acceleration: float) -> float:
    """It is infinite for a block that does not stand without the earthquake."""
    if yield_acceleration <= 0:
        return math.inf
    if yield_acceleration >= peak_of(record):
        return 0.0
    return float(sliding_history(record, yield_acceleration)[1][-1])


def yield_acceleration_for(record: Array, slid: float) -> float:
    """That of the block which slides so far; 0 if every block that stands slides less."""
    if displacement(record, _SLIGHTEST) <= slid:
        return 0.0
    return scipy.optimize.brentq(
        lambda trial: displacement(record, trial) - slid, _SLIGHTEST, peak_of(record)
    )
