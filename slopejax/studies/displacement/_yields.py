"""The yield acceleration of each realisation, from a model in which kh is one more variable.

The yield acceleration is the seismic coefficient kh under which the least F is 1. Since kh is a row
of u, one compiled model can test every realisation under a different kh.
"""

from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._progress import Stage
from slopejax.fields._distributions import Normal
from slopejax.physics._forces import KH
from slopejax.reliability._failures import judge, plan_for
from slopejax.reliability._limit_state import SAFE, UNSOLVED
from slopejax.reliability._offers import parameters_of
from slopejax.stability._site_model import SiteLimitState

_HALVINGS = 14
"""The number of bisections. They leave an error of 3e-5 of the record's peak, far less than the
choice of surfaces does."""
_SPREAD = 0.25
"""The deviation of kh, over the record's peak. It is wide, so that a realisation is brought to its
limit by kh, and the surfaces are chosen for usual soil at its yield acceleration."""


class Yields(NamedTuple):
    """The yield accelerations of a batch of realisations.

    Attributes:
        acceleration: The yield acceleration in g. It is 0 if the realisation fails without the
            earthquake, and inf if it stands the record's peak.
        unsolved: Whether the method had no solution just above that acceleration, so that the true
            one may be higher.
    """

    acceleration: Array
    unsolved: Array


def trial_kh(yield_acceleration: float, peak: float) -> Normal:
    """Return the distribution to give the model's kh. It only guides the choice of surfaces."""
    return Normal(min(yield_acceleration, peak), sd=_SPREAD * peak)


def row_of_kh(model: SiteLimitState) -> int:
    """Return the row of u that sets kh."""
    return parameters_of(model).variable_names().index(KH)


def yields_of(model: SiteLimitState, kh_distribution: Normal, u: Array, peaks: Array) -> Yields:
    """Find the yield acceleration of each column of u, between 0 and its entry in `peaks`.

    The method is bisection on the model's test of failure. `kh_distribution` is the one that the
    model was built with.
    """
    row = row_of_kh(model)
    plan = plan_for(model)

    def verdicts(chosen: Array, kh: Array) -> Array:
        trials = u[:, chosen]
        trials[row] = (kh - kh_distribution.mean) / kh_distribution.deviation
        return judge(model, trials, 0.0, plan) if chosen.any() else np.empty(0, np.int8)

    with Stage("Finding yield accelerations", _HALVINGS) as stage:
        low = np.zeros(len(peaks))
        high = np.array(peaks, float)
        upper_verdicts = verdicts(np.ones(len(peaks), bool), low).copy()
        stands_statically = upper_verdicts == SAFE
        upper_verdicts[stands_statically] = verdicts(stands_statically, high[stands_statically])
        slides = stands_statically & (upper_verdicts != SAFE)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            middle_verdicts = np.full(len(peaks), SAFE)
            middle_verdicts[slides] = verdicts(slides, middle[slides])
            is_safe = middle_verdicts == SAFE
            low = np.where(is_safe, middle, low)
            high = np.where(is_safe, high, middle)
            upper_verdicts = np.where(is_safe, upper_verdicts, middle_verdicts)
            stage.advance(1)
    acceleration = np.select([slides, stands_statically], [(low + high) / 2, np.inf], 0.0)
    return Yields(acceleration, upper_verdicts == UNSOLVED)
