"""The yield acceleration of a slope: the kh under which a method's least F is 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

from slopejax._errors import AnalysisError
from slopejax._result import Json
from slopejax.site._record import STRONGEST
from slopejax.stability._method import StabilityResult

_FIRST_TRIAL = 0.1
"""In g: a usual yield acceleration."""
_FURTHEST = 3.0
"""A trial is at most this many times one that stood, as methods lose their solutions far past failure."""
_BALANCED = 2e-5
"""An F this close to 1 leaves about 1e-5 g of error, far less than the slices do."""
_NARROW = 1e-3
"""A bracket of this share of kh ends the trials, since a search's F may jump across 1."""
_JUMP = 0.01
"""Of F, across a closed bracket. More than this is no noise of a search, and is warned of."""
_MOST_TRIALS = 30
"""Three to five are usual. This leaves room for bisection alone."""


class Yield(NamedTuple):
    """`acceleration` is in g. It has no `surface` if the slope fails statically, or was only shown
    to stand that much.
    """

    acceleration: float
    surface: Json | None
    warnings: tuple[str, ...] = ()


class _Trial(NamedTuple):
    kh: float
    result: StabilityResult

    @property
    def overload(self) -> float:
        """1 / F - 1, which is nearly linear in kh."""
        return 1 / max(self.result.factor_of_safety, _BALANCED) - 1

    def as_yield(self, *notes: str) -> Yield:
        return Yield(self.kh, self.result.surface, (*notes, *self.result.warnings))


def _secant(first: _Trial, second: _Trial) -> float:
    rate = (second.overload - first.overload) / (second.kh - first.kh)
    return second.kh - second.overload / rate if rate > 0 else math.inf


def _across_bracket(stands: _Trial, fails: _Trial) -> Yield:
    high = stands.result.factor_of_safety
    low = fails.result.factor_of_safety
    note = f"The least F jumps from {high:.3f} to {low:.3f} there; try another method or search."
    return fails._replace(kh=_secant(stands, fails)).as_yield(*[note][: high - low > _JUMP])


def yield_of(
    under: Callable[[float], StabilityResult], static: StabilityResult, peak: float
) -> Yield:
    """The secant method within a bracket. `under(kh)` makes a whole search, as surfaces deepen with kh.

    If the method has no solution before F falls to 1, it is enough that the slope stands the `peak`.
    """
    if static.factor_of_safety <= 1:
        return Yield(0.0, None)
    if "critical_acceleration" in static.details:
        found = static.details
        return Yield(found["critical_acceleration"], found["critical_acceleration_surface"])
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
