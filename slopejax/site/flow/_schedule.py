"""Choose the times at which stability is checked, and the intervals through which the flow is followed."""

from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax.site._transient import Transient
from slopejax.site.flow._stepping import Schedule

HOUR = 3600.0
_FEW_CHANGES = 12
"""Stability is checked at every change of the rain or the levels if there are no more than this. Otherwise
it is checked at this many of the sharpest turns for the better, which end the worst times."""
_STEPS_IN_ALL = 12
"""For the sake of accuracy alone, no step is shorter than the mean time between checks over this."""
_TURNS_FOR_EACH = 15
"""A history is given up after this many iterations for each interval and for each of the shortest steps
that would fill it. Most need fewer than three."""


class Forcing(NamedTuple):
    """What drives the flow.

    Attributes:
        transient: The times and the rain.
        hydrographs: For each boundary, rows of an hour and a local level.
        rain_depth: The length, in m or ft, of the unit in which the rain is given.
    """

    transient: Transient
    hydrographs: list[Array]
    rain_depth: float

    def rain_from(self, hours: Array) -> Array:
        """Return the rain that falls just after each of some hours, in the user's unit."""
        rows = self.transient._storm()
        intensities = np.append(self.transient.initial_rain or 0.0, rows[:, 1])
        return intensities[np.searchsorted(rows[:, 0], hours, "right")]

    def levels_at(self, hours: Array) -> Array:
        """Return the level of each boundary, on a last axis, at some hours."""
        return np.stack([np.interp(hours, *rows.T) for rows in self.hydrographs], axis=-1)

    def changes(self) -> Array:
        """Return the start, the end, and each hour between them at which the rain or a level turns."""
        end = self.transient.times[-1]
        hours = np.concatenate(
            [rows[:, 0] for rows in (self.transient._storm(), *self.hydrographs)]
        )
        hours = np.unique([0, end, *hours[hours < end]])
        rates = np.diff(self.levels_at(hours), axis=0) / np.diff(hours)[:, None]
        drives = np.column_stack([self.rain_from(hours[:-1]), rates])
        is_turn = ~np.isclose(drives[1:], drives[:-1], 1e-9, 0).all(axis=1)
        return hours[np.concatenate([[True], is_turn, [True]])]


def _merged(kept: Array, further: Array) -> Array:
    """Return the sorted hours `kept`, with those of `further` that single precision can tell from them."""
    gaps = np.abs(further[:, None] - kept).min(axis=1, initial=np.inf)
    return np.union1d(kept, further[gaps > 1e-7 * kept[-1]])


def checked_times(forcing: Forcing, count: int) -> Array:
    """Return the hours at which stability is checked: those to report, and others up to about `count`.

    The others are spread evenly over the sum of the time, the rain that has fallen, and the distance that
    the levels have moved, each as a share of its total.
    """
    if not forcing.transient.times:
        return np.zeros(1)
    changes = forcing.changes()
    rain = forcing.rain_from(changes[:-1]) * np.diff(changes)
    moves = np.abs(np.diff(forcing.levels_at(changes), axis=0)).sum(axis=1)
    parts = [part / part.sum() for part in (np.diff(changes), rain, moves) if part.any()]
    progress = np.append(0, np.sum(parts, axis=0).cumsum())
    turns = changes[1:-1]
    most = _FEW_CHANGES * max(count // 24, 1)
    if len(turns) > most:
        easing = -np.diff(np.diff(progress) / np.diff(changes))
        turns = turns[np.argsort(-easing, kind="stable")[:most]]
    times = _merged(np.union1d(0, forcing.transient.times), turns)
    marks = np.interp(times, changes, progress)
    pieces = np.ones(len(times) - 1, int)
    while pieces.sum() < count or (np.diff(marks) / pieces).max() > 2 * marks[-1] / count:
        pieces[(np.diff(marks) / pieces).round(9).argmax()] += 1
    between = [np.linspace(marks[k], marks[k + 1], n + 1)[1:-1] for k, n in enumerate(pieces)]
    return _merged(times, np.interp(np.concatenate(between), progress, changes))


class Pace(NamedTuple):
    """How finely time is divided.

    Attributes:
        tolerance: The error to aim for in each step, in the effective saturation.
        checks: About how many times stability is checked.
        surface_water: The depth of water that saturates the driest soil at the surface, as far down as one
            node reaches.
        quickest: The shortest time in which water may fill that soil, in seconds.
        head_scale: The range over which pressure heads may change.
    """

    tolerance: float
    checks: int
    surface_water: float
    quickest: float
    head_scale: float


def schedule_of(forcing: Forcing, pace: Pace) -> tuple[Schedule, Array]:
    """Return the schedule of a flow that starts steady, and the hours at which it saves the heads."""
    times = checked_times(forcing, pace.checks)
    ends = _merged(times, forcing.changes()) if len(times) > 1 else times
    starts = np.append(0, ends[:-1])
    spans = np.append(1, np.diff(ends) * HOUR)
    rains = forcing.rain_from((starts + ends) / 2)
    rains[0] = forcing.transient.initial_rain or 0
    rains *= forcing.rain_depth / HOUR
    levels = np.stack([forcing.levels_at(starts), forcing.levels_at(ends)], axis=1)
    shortest = ends[-1] * HOUR / (pace.checks * _STEPS_IN_ALL)
    least_steps = np.minimum(shortest, spans / 4)

    # A change of the rain or of a level's speed starts with a step that it does not outrun.
    speeds = np.diff(levels, axis=1)[:, 0] / spans[:, None]
    jolts = np.abs(np.diff(rains, prepend=rains[0])) / pace.surface_water
    jolts += np.abs(np.diff(speeds, axis=0, prepend=0)).max(axis=1) / pace.head_scale
    first_steps = np.maximum(3 * pace.tolerance / np.maximum(jolts, 1e-30), least_steps / 2)
    first_steps[1:2] = np.minimum(first_steps[1:2], shortest)
    first_steps[0] = least_steps[0] = pace.quickest
    turns = _TURNS_FOR_EACH * (len(spans) + pace.checks * _STEPS_IN_ALL)
    schedule = Schedule(
        spans=spans,
        rains=rains,
        levels=levels,
        first_steps=first_steps,
        least_steps=least_steps,
        slots=np.searchsorted(times, ends).astype(np.int32),
        first=np.array(0, np.int32),
        count=np.array(len(spans), np.int32),
        tolerance=np.array(pace.tolerance),
        head_scale=np.array(pace.head_scale),
        most_turns=np.array(turns, np.int32),
        is_scaled=np.append(len(spans) == 1, (starts + ends)[1:] / 2 > _storm_start(forcing)),
        saved=len(times),
    )
    return schedule, times


def _storm_start(forcing: Forcing) -> float:
    """Return the hour at which the rain takes over from the initial rain, or infinity if it never does."""
    return float(forcing.transient._storm()[:, 0].min(initial=np.inf))
