"""The yield acceleration of a slope, which is the seismic coefficient kh under which the least F is 1.

`_displacement` uses it for Newmark's sliding block at mean values.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from slopejax._errors import AnalysisError
from slopejax._result import Caution, Json
from slopejax.site._record import STRONGEST
from slopejax.stability._method import StabilityResult

_FIRST_TRIAL = 0.1
"""The first kh that is tried, in g. It is a usual yield acceleration."""
_FURTHEST = 3.0
"""A trial kh is at most this many times one that the slope stood, since methods lose their
solutions far past failure."""
_BALANCED = 2e-5
"""An F this close to 1 leaves about 1e-5 g of error, far less than the slices do."""
_NARROW = 1e-3
"""A bracket narrower than this share of kh ends the trials, since a search's F may jump across 1."""
_JUMP = 0.01
"""A jump in F of more than this across the final bracket is too large for the noise of a search,
and gets a warning."""
_MOST_TRIALS = 30
"""The most trials of kh. Three to five are usual, and this leaves room for bisection alone."""


class Yield(NamedTuple):
    """A yield `acceleration` in g, with the critical `surface` under it as JSON data.

    There is no surface if the slope fails without an earthquake, or if it was only shown to stand
    this acceleration.
    """

    acceleration: float
    surface: Json | None
    warnings: tuple[str, ...] = ()


class _Trial(NamedTuple):
    """The result of a whole search under one kh."""

    kh: float
    result: StabilityResult

    @property
    def overload(self) -> float:
        """The value of 1 / F - 1, which is 0 at yield and is nearly linear in kh."""
        return 1 / max(self.result.factor_of_safety, _BALANCED) - 1

    def as_yield(self, *warnings: str) -> Yield:
        return Yield(self.kh, self.result.surface, (*warnings, *self.result.warnings))


def _secant(first: _Trial, second: _Trial) -> float:
    """Return the kh at which the line through two trials has no overload, or inf if it does not rise."""
    rate = (second.overload - first.overload) / (second.kh - first.kh)
    return second.kh - second.overload / rate if rate > 0 else math.inf


def _across_bracket(stands: _Trial, fails: _Trial) -> Yield:
    """Interpolate the yield acceleration within the final bracket, with a warning if F jumps across it."""
    high = stands.result.factor_of_safety
    low = fails.result.factor_of_safety
    at_yield = fails._replace(kh=_secant(stands, fails))
    if high - low > _JUMP:
        text = (
            f"The least F jumps from {high:.3f} to {low:.3f} there; try another method or search."
        )
        return at_yield.as_yield(Caution("jump-at-yield", text, from_factor=high, to_factor=low))
    return at_yield.as_yield()


def yield_of(
    under: Callable[[float], StabilityResult], static: StabilityResult, peak: float
) -> Yield:
    """Find the yield acceleration by the secant method within a bracket.

    `under(kh)` makes a whole search, since the critical surface deepens with kh, and `static` is
    its result at kh = 0. If the method has no solution before F falls to 1, it is enough that the
    slope stands the record's `peak`.
    """
    if static.factor_of_safety <= 1:
        return Yield(0.0, None)
    if "critical_acceleration" in static.details:
        details = static.details
        return Yield(details["critical_acceleration"], details["critical_acceleration_surface"])
    stands = latest = _Trial(0.0, static)
    fails = None
    ceiling = STRONGEST
    kh = _FIRST_TRIAL
    for _ in range(_MOST_TRIALS):
        try:
            trial = _Trial(kh, under(kh))
        except AnalysisError:
            fails = None
            ceiling = kh
        else:
            if abs(trial.overload) < _BALANCED:
                return trial.as_yield()
            if trial.overload < 0:
                stands = trial
            else:
                fails = trial
                ceiling = kh
            kh = min(_secant(latest, trial), _FURTHEST * kh)
            latest = trial
        if ceiling - stands.kh < _NARROW * ceiling:
            break
        if not stands.kh < kh < ceiling:
            kh = (stands.kh + ceiling) / 2
    if fails is not None:
        return _across_bracket(stands, fails)
    if stands.kh >= peak:
        return Yield(stands.kh, None)
    raise AnalysisError(
        f"{static.method} finds no yield acceleration: F is {stands.result.factor_of_safety:.3f} "
        f"under kh = {stands.kh:.3g}, and has no solution under more; try critical-acceleration"
    )
