"""Find the level, such as a storm's intensity, at which a slope fails by a given time with a given Pf.

Together, the levels for several durations are a threshold of intensity against duration.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy

from slopejax._progress import Stage
from slopejax._result import Caution, Json

_MOST_BETA = 8.0
"""A Pf of 0 or 1 is interpolated as this beta, or its negative."""

Chance = tuple[float, float, float]
"""A Pf, and the lower and the upper end of its 95% interval."""


class Threshold(NamedTuple):
    """The `pf` to reach by each of some `durations`, in hours."""

    pf: float
    durations: Sequence[float]


def _crossing(levels: Sequence[float], chances: Sequence[float], pf: float) -> float:
    """Return the level at which beta, taken as linear between two levels, is that of `pf`.

    Levels above 0 are interpolated in their logarithm, in which a threshold of rain is nearly straight.
    """
    first, last, wanted = np.clip(scipy.special.ndtri([*chances, pf]), -_MOST_BETA, _MOST_BETA)
    share = (wanted - first) / (last - first) if last != first else 0.5
    if min(levels) > 0:
        return float(levels[0] * (levels[1] / levels[0]) ** share)
    return float(levels[0] + share * (levels[1] - levels[0]))


def _row(levels: Sequence[float], chance_at: Callable[[float], Chance], pf: float) -> Json | None:
    """Return the level at which the chance is `pf`, with its interval; or None if no two levels bracket it.

    The levels are bisected, and one more is then sampled where those two put the threshold.
    """
    low, high = 0, len(levels) - 1
    if (chance_at(levels[low])[0] < pf) == (chance_at(levels[high])[0] < pf):
        return None

    def is_on_first_side(level: float) -> bool:
        return (chance_at(level)[0] < pf) == (chance_at(levels[0])[0] < pf)

    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if is_on_first_side(levels[middle]) else (low, middle)
    ends = [levels[low], levels[high]]
    # The new level keeps clear of the ends, so that the slope between it and either is not mere noise.
    guess = _crossing(ends, [chance_at(level)[0] for level in ends], pf)
    between = float(np.clip(guess, *np.interp([0.15, 0.85], [0, 1], ends)))
    ends[0 if is_on_first_side(between) else 1] = between
    level, *bounds = (
        _crossing(ends, chances, pf) for chances in zip(*map(chance_at, ends), strict=True)
    )
    return {"level": level, "level_low": min(level, *bounds), "level_high": max(level, *bounds)}


def threshold_rows(
    threshold: Threshold, levels: Sequence[float], chance_by: Callable[[float, float], Chance]
) -> tuple[list[Json], list[str]]:
    """Return a row for each duration, and any warning. `chance_by(duration, level)` samples one Pf."""
    rows = []
    with Stage("Finding the threshold of each duration", len(threshold.durations)) as stage:
        for duration in threshold.durations:
            found = _row(levels, cache(partial(chance_by, duration)), threshold.pf)
            rows.append(
                {"duration": duration}
                | (found or dict.fromkeys(("level", "level_low", "level_high")))
            )
            stage.advance()
    if not (missing := [f"{row['duration']:g}" for row in rows if row["level"] is None]):
        return rows, []
    text = (
        f"By {', '.join(missing)} h, Pf does not pass {threshold.pf:g} between the levels {levels[0]:g} "
        f"and {levels[-1]:g}. Widen the levels. Rain that the soil cannot take in runs off, so no "
        "intensity may be enough for a short storm."
    )
    return rows, [Caution("no-threshold", text, key="fragility.levels", durations=len(missing))]
