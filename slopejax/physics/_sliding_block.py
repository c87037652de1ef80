"""Newmark's (1965) rigid block, which slides downhill only.

A record has rows of time in s and acceleration in g, joined by straight lines, and is zero after
its last row. A positive acceleration pushes the block downhill. Displacements are in g s².
"""

import math

import numpy as np
import scipy

from slopejax._arrays import Array

_SLIGHTEST = 1e-9
"""The least yield acceleration that is tried, in g. A block that yields at less cannot be told from
one that does not stand at all."""


def peak_of(record: Array) -> float:
    """Return the record's greatest downhill acceleration in g, or 0 if it has none.

    A block whose yield acceleration is at least this does not move.
    """
    return max(float(record[:, 1].max()), 0.0)


def _one_signed(time: Array, excess: Array) -> tuple[Array, Array]:
    """Return the polyline of `excess` against `time`, with a point added wherever it crosses zero."""
    (before,) = np.nonzero(excess[:-1] * excess[1:] < 0)
    share = excess[before] / (excess[before] - excess[before + 1])
    crossings = time[before] + share * (time[before + 1] - time[before])
    return np.insert(time, before + 1, crossings), np.insert(excess, before + 1, 0.0)


def sliding_history(record: Array, yield_acceleration: float) -> tuple[Array, Array]:
    """Return times and the exact displacement at each, until the block rests after the record ends.

    The block's speed is the integral of the excess of the record over the yield acceleration, less
    the least value that this integral has had. Where the excess has one sign the integral is
    monotonic, so its least value is at a point, and the block stops at most once between two.
    """
    time, excess = _one_signed(record[:, 0], record[:, 1] - yield_acceleration)
    step = np.diff(time)
    start_excess = excess[:-1]
    end_excess = excess[1:]
    integral = np.append(0.0, np.cumsum(step * (start_excess + end_excess) / 2))
    speeds = integral - np.minimum.accumulate(integral)
    speed = speeds[:-1]
    jerk = (end_excess - start_excess) / np.where(step > 0, step, 1)
    braking = np.sqrt(np.maximum(start_excess**2 - 2 * jerk * speed, 0)) - start_excess
    until_rest = np.minimum(2 * speed / np.where(braking > 0, braking, np.inf), step)
    moving_time = np.where(speeds[1:] > 0, step, until_rest)
    increments = moving_time * (speed + moving_time * (start_excess / 2 + moving_time * jerk / 6))
    distances = np.append(0.0, np.cumsum(increments))
    run_out_time = speeds[-1] / yield_acceleration
    final_distance = distances[-1] + speeds[-1] * run_out_time / 2
    return np.append(time, time[-1] + run_out_time), np.append(distances, final_distance)


def displacement(record: Array, yield_acceleration: float) -> float:
    """Return the block's final displacement, in g s².

    It is infinite for a block that does not stand without the earthquake.
    """
    if yield_acceleration <= 0:
        return math.inf
    if yield_acceleration >= peak_of(record):
        return 0.0
    return float(sliding_history(record, yield_acceleration)[1][-1])


def yield_acceleration_for(record: Array, slid: float) -> float:
    """Return the yield acceleration in g of the block that slides the distance `slid`, in g s².

    It is 0 if every block that stands slides less than that.
    """
    if displacement(record, _SLIGHTEST) <= slid:
        return 0.0
    return scipy.optimize.brentq(
        lambda trial: displacement(record, trial) - slid, _SLIGHTEST, peak_of(record)
    )
