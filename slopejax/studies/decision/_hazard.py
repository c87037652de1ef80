"""How often a level is exceeded."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import InputError, check_number
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import Distribution, is_random

_USUAL_LEVELS = 10
"""Of a curve whose levels are not given. beta is smooth in the level, so ten interpolate it closely."""
_USUAL_RANGE = 0.95, 1e-6
"""The yearly chances of exceeding the first and the last of them, under a distribution."""


@dataclass(frozen=True)
class HazardCurve:
    """The yearly highest level, by its return periods.

    A level of return period T is exceeded in a year with the probability 1 / T. Between the points, and
    beyond them, the level is linear in ln T.

    Args:
        return_periods: In years, each at least 1.
        levels: The level of each, in the unit of what is varied. They must rise with the period.

    Examples:
        >>> import slopejax as sj
        >>> river = sj.HazardCurve([10, 100, 1000], [2.0, 2.6, 3.0])
        >>> round(float(river.from_normal(2.326)), 2)  # once in 100 years
        2.6
    """

    return_periods: Sequence[float]
    levels: Sequence[float]

    def __post_init__(self) -> None:
        for key in ("return_periods", "levels"):
            if (
                isinstance(given := getattr(self, key), str)
                or np.ndim(given) != 1
                or len(given) < 2
            ):
                raise InputError(key, f"got {given!r}; it must be a list of two or more numbers")
        if len(self.levels) != len(self.return_periods):
            counts = f"{len(self.levels)} levels for {len(self.return_periods)} return periods"
            raise InputError("levels", f"got {counts}; give one for each")
        periods = [check_number("return_periods", each, least=1) for each in self.return_periods]
        rows = sorted(
            zip(periods, (check_number("levels", each) for each in self.levels), strict=True)
        )
        for (period, level), (longer, higher) in pairwise(rows):
            if longer == period or higher <= level:
                raise InputError(
                    "levels",
                    f"the hazard curve does not rise: it has {level:g} at {period:g} years and "
                    f"{higher:g} at {longer:g}. A rarer level must be higher",
                )
        object.__setattr__(self, "return_periods", tuple(period for period, _ in rows))
        object.__setattr__(self, "levels", tuple(level for _, level in rows))

    def from_normal(self, z: Array) -> Array:
        """The level with the same cumulative probability as a standard normal value.

        Args:
            z: Standard normal values.

        Returns:
            The levels that a year exceeds with the probability Phi(-z).
        """
        logs = -scipy.special.log_ndtr(-np.asarray(z, float))
        return extended(logs, np.log(self.return_periods), np.array(self.levels))


Hazard = HazardCurve | Distribution
"""The law of a year's highest level."""


def extended(x: Array, known_x: Array, known_y: Array) -> Array:
    """Linear interpolation, which goes on along the first and the last segment."""
    slopes = np.diff(known_y) / np.diff(known_x)
    below = np.minimum(x - known_x[0], 0)
    above = np.maximum(x - known_x[-1], 0)
    return np.interp(x, known_x, known_y) + slopes[0] * below + slopes[-1] * above


def check_hazard(hazard: object) -> None:
    if isinstance(hazard, HazardCurve):
        return
    if not isinstance(hazard, Distribution) or not is_random(hazard) or not hazard.deviation:
        raise InputError(
            "hazard", f"got {hazard!r}; it must be a HazardCurve, or a law with scatter"
        )
    if hazard.gradient or hazard.spatial is not None or hazard.tests:
        raise InputError("hazard", "it is one variable, so it takes no gradient, spatial or tests")


@as_setup
def levels_at(hazard: Hazard, z: Array) -> Array:
    return np.asarray(hazard.from_normal(z), float)


def levels_between(low: float, high: float) -> list[float]:
    """The usual number, with those between the ends rounded to about 1% of the range."""
    inner = np.linspace(low, high, _USUAL_LEVELS)[1:-1].round(
        2 - int(np.floor(np.log10(high - low)))
    )
    return [low, *inner.tolist(), high]


def usual_levels(hazard: Hazard) -> list[float]:
    """Evenly spaced over the curve's own range, or over nearly all of a distribution."""
    if isinstance(hazard, HazardCurve):
        low = hazard.levels[0]
        high = hazard.levels[-1]
    else:
        low, high = levels_at(hazard, -scipy.special.ndtri(_USUAL_RANGE))
    return levels_between(float(low), float(high))
