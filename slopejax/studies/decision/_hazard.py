"""The hazard: the probability distribution of the highest level in a year.

A hazard is a `HazardCurve` of return periods, or a `Distribution`. Both map a standard normal value
to a level, which is all that the integral in `_yearly.py` needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import InputError, check_number
from slopejax.execution._compile import as_setup
from slopejax.fields._distributions import Distribution, is_random

_DEFAULT_LEVELS = 10
"""A fragility curve has this many levels if none are given. Beta is smooth in the level, so ten
interpolate it closely."""
_DEFAULT_RANGE = 0.95, 1e-6
"""If the hazard is a distribution, the first and the last default level are exceeded in a year with
these probabilities."""


@dataclass(frozen=True)
class HazardCurve:
    """The highest level in a year, described by return periods.

    A level of return period T is exceeded in a year with the probability 1 / T. Between the points, and
    beyond them, the level is linear in ln T.

    Args:
        return_periods: The return periods in years, each at least 1.
        levels: The level for each return period, in the unit of what is varied. They must rise with
            the period.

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
            values = getattr(self, key)
            if isinstance(values, str) or np.ndim(values) != 1 or len(values) < 2:
                raise InputError(key, f"got {values!r}; it must be a list of two or more numbers")
        if len(self.levels) != len(self.return_periods):
            counts = f"{len(self.levels)} levels for {len(self.return_periods)} return periods"
            raise InputError("levels", f"got {counts}; give one for each")
        periods = [check_number("return_periods", value, least=1) for value in self.return_periods]
        rows = sorted(
            zip(periods, (check_number("levels", value) for value in self.levels), strict=True)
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
        """Return the level with the same cumulative probability as a standard normal value.

        Args:
            z: Standard normal values.

        Returns:
            The levels that a year exceeds with the probability Phi(-z).
        """
        log_periods = -scipy.special.log_ndtr(-np.asarray(z, float))
        return extended(log_periods, np.log(self.return_periods), np.array(self.levels))


Hazard = HazardCurve | Distribution
"""Either of these can describe the distribution of a year's highest level."""


def extended(x: Array, known_x: Array, known_y: Array) -> Array:
    """Interpolate linearly, and extrapolate along the first and the last segment."""
    slopes = np.diff(known_y) / np.diff(known_x)
    below = np.minimum(x - known_x[0], 0)
    above = np.maximum(x - known_x[-1], 0)
    return np.interp(x, known_x, known_y) + slopes[0] * below + slopes[-1] * above


def check_hazard(hazard: object) -> None:
    """Raise an InputError unless this is a `HazardCurve` or a single random variable."""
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
    """Return the levels of a hazard at the standard normal values `z`, as a NumPy array."""
    return np.asarray(hazard.from_normal(z), float)


def levels_between(low: float, high: float) -> list[float]:
    """Return the default number of evenly spaced levels from `low` to `high`.

    The levels between the two ends are rounded to about 1% of the range.
    """
    decimals = 2 - int(np.floor(np.log10(high - low)))
    inner = np.linspace(low, high, _DEFAULT_LEVELS)[1:-1].round(decimals)
    return [low, *inner.tolist(), high]


def usual_levels(hazard: Hazard) -> list[float]:
    """Return the default levels, which span a hazard curve or nearly all of a distribution."""
    if isinstance(hazard, HazardCurve):
        low = hazard.levels[0]
        high = hazard.levels[-1]
    else:
        low, high = levels_at(hazard, -scipy.special.ndtri(_DEFAULT_RANGE))
    return levels_between(float(low), float(high))
