"""The classes with which the user describes a history of rain or of water levels, and an infinite slope."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_number, check_pair
from slopejax._keys import Choices, Series
from slopejax.fields._distributions import Distribution
from slopejax.site._actions import check_scalar
from slopejax.site._lines import is_list

RAIN_FACTOR = "transient.rain_factor"
"""The key of the action that multiplies the rain."""
_BASES = Choices(["fixed", "sealed", "free"])
_MOST_ROWS = 20_000
"""The most rows in a history. Every row costs at least one step in every realisation."""
_MOST_TIMES = 500
"""The most times to report. Each costs a search, and a sweep of the surfaces in every realisation."""


def check_series(key: str, rows: Any, **limits: float) -> tuple[tuple[float, float], ...]:
    """Check and return rows of an hour and a value, whose hours rise from 0 or later."""
    if not is_list(rows) or not 0 < len(rows) <= _MOST_ROWS:
        raise InputError(key, f"it must be a list of 1 to {_MOST_ROWS:,} rows of [hour, value]")
    pairs = tuple(check_pair(f"{key}.{k}", row) for k, row in enumerate(rows))
    for k, (hour, value) in enumerate(pairs):
        check_number(f"{key}.{k}", value, **limits)
        if hour < 0:
            raise InputError(f"{key}.{k}", f"got the hour {hour:g}; the analysis starts at 0")
    _check_rising(key, [hour for hour, _ in pairs])
    return pairs


def _check_rising(key: str, hours: Sequence[float]) -> None:
    for k, (earlier, later) in enumerate(pairwise(hours), 1):
        if later <= earlier:
            raise InputError(
                f"{key}.{k}", f"the hour {later:g} follows {earlier:g}; time must go forward"
            )


@dataclass(frozen=True, kw_only=True)
class Transient:
    """Saturated and unsaturated flow through time, by Richards' equation.

    The flow starts from the steady state under `initial_rain` and the first head of each boundary. Every
    soil needs a `retention`, and a `permeability` in m/s or ft/s. F is then the least at any time, and Pf
    that of failing at any time.

    Args:
        times: The times to report, in hours from the start. The last ends the analysis. Without them, only
            the steady state is solved.
        rain: Rows of an hour and an intensity in mm/h, or in in/h in US units. Each holds until the next.
            The rain falls vertically on all the ground, and enters until the surface ponds. The rest runs
            off. With any rain, water may also seep out of the ground wherever it reaches it.
        initial_rain: The steady rain before the start and until the first row of `rain`, in the same unit.
            By default there is none.
        intensity: Scales `rain` so that its mean while it rains is this, in the same unit. Without `rain`,
            it is a rain that lasts throughout. A fragility curve can vary it.
        rain_factor: Multiplies `rain`, or `initial_rain` if there are no `times`; 1 by default. A number,
            or a distribution for one random variable.
        base: The base of an infinite slope after the start. With "fixed", the default, it keeps its first
            pressure. It may also be "sealed", or "free" to drain under gravity.

    Examples:
        >>> import slopejax as sj
        >>> storm = sj.Transient(rain=[(0, 6), (18, 20), (30, 0)], initial_rain=0.1, times=[24, 48])
    """

    times: Sequence[float] = ()
    rain: Series = None
    initial_rain: float | None = None
    intensity: float | None = None
    rain_factor: float | Distribution = 1.0
    base: Annotated[str, _BASES] = "fixed"

    def __post_init__(self) -> None:
        if not is_list(self.times) or len(self.times) > _MOST_TIMES:
            raise InputError("times", f"it must be a list of at most {_MOST_TIMES} hours")
        times = tuple(check_number(f"times.{k}", t, least=0) for k, t in enumerate(self.times))
        _check_rising("times", times)
        if times == (0,):
            raise InputError("times", "the last must be after 0; leave it out for the steady state")
        object.__setattr__(self, "times", times)
        if self.rain is not None:
            object.__setattr__(self, "rain", check_series("rain", self.rain, least=0))
        for key in "initial_rain", "intensity":
            if getattr(self, key) is not None:
                check_number(key, getattr(self, key), least=0)
        check_scalar("rain_factor", self.rain_factor, least=0)
        check_choice("base", self.base, _BASES)
        later = {
            "rain": self.rain,
            "intensity": self.intensity,
            "base": self.base != "fixed" or None,
        }
        for key, value in later.items():
            if value is not None and not times:
                raise InputError(key, "it acts after the start, so give the times to report")
        if self.rain is not None and self.rain[0][0] >= times[-1]:
            raise InputError(
                "rain",
                f"it starts at the hour {self.rain[0][0]:g}, and the last of the times ends the "
                f"analysis at {times[-1]:g}",
            )
        if self.rain_factor != 1 and not (self._has_storm if times else self.initial_rain):
            raise InputError("rain_factor", "there is no rain for it to multiply")
        if self.intensity and self.rain is not None and not self._mean_intensity():
            raise InputError("intensity", "there is no rain before the last time for it to scale")

    @property
    def _has_storm(self) -> bool:
        return self.rain is not None or self.intensity is not None

    @property
    def _has_rain(self) -> bool:
        return self._has_storm or self.initial_rain is not None

    def _mean_intensity(self) -> float:
        """Return the mean of `rain` over the hours of the analysis in which it rains."""
        hours, intensities = np.array(self.rain).T
        spans = np.diff(np.minimum(np.append(hours, np.inf), self.times[-1])) * (intensities > 0)
        return float(spans @ intensities / spans.sum()) if spans.any() else 0.0

    def _storm(self) -> Array:
        """Return the rows of the rain after the start, scaled to any `intensity`. There may be none."""
        if self.rain is None:
            return np.array([] if self.intensity is None else [(0.0, self.intensity)]).reshape(
                -1, 2
            )
        if self.intensity is None:
            return np.array(self.rain)
        return np.array(self.rain) * [1, self.intensity / (self._mean_intensity() or 1)]


@dataclass(frozen=True)
class InfiniteSlope:
    """A slope without ends, in which any plane that is parallel to the ground may slide.

    Levels and lengths are measured along the normal, with the ground at 0: a soil's `top`, the water
    table, a trend and a scale of fluctuation. Below a table the water flows along the slope.

    Args:
        angle: The inclination of the ground, in degrees, between 0 and 90.
        thickness: The depth of the base along the normal, in m or ft. It is the vertical depth times the
            cosine of the angle.

    Examples:
        >>> import slopejax as sj
        >>> sand = sj.Soil(unit_weight=19, friction_angle=35)
        >>> slope = sj.Slope(infinite=sj.InfiniteSlope(angle=30, thickness=2), soils=[sand])
        >>> round(sj.factor_of_safety(slope).factor_of_safety, 3)  # tan 35 / tan 30
        1.213
    """

    angle: float
    thickness: float

    def __post_init__(self) -> None:
        check_number("angle", self.angle, above=0, below=90)
        check_number("thickness", self.thickness, above=0)
