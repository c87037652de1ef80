"""The yield acceleration of each realisation, from a model in which kh is one more variable."""

from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array
from slopejax._progress import Stage
from slopejax.execution._plan import TilePlan
from slopejax.fields._distributions import Normal
from slopejax.physics._forces import KH
from slopejax.reliability._failures import judge
from slopejax.reliability._limit_state import SAFE, UNSOLVED
from slopejax.reliability._offers import parameters_of, sampling_of
from slopejax.stability._site_model import SiteLimitState

_HALVINGS = 14
"""They leave 3e-5 of the record's peak in doubt, far less than the surfaces do."""
_SPREAD = 0.25
"""The deviation of kh, over the record's peak. It is wide, so that a realisation is brought to its
limit by kh, and the surfaces are chosen for usual soil at its yield acceleration."""


class Yields(NamedTuple):
    """In g: 0 for a static failure, and inf where the peak is stood. `unsolved` ones may be higher."""

    acceleration: Array
    unsolved: Array


def trial_kh(yield_acceleration: float, peak: float) -> Normal:
    """The law of the model's kh. It only guides the choice of surfaces."""
    return Normal(min(yield_acceleration, peak), sd=_SPREAD * peak)


def row_of_kh(model: SiteLimitState) -> int:
    return parameters_of(model).variable_names().index(KH)


def yields_of(model: SiteLimitState, law: Normal, u: Array, peaks: Array) -> Yields:
    """Bisection on the model's own test of failure, for each column of u up to its peak."""
    row = row_of_kh(model)
    plan = TilePlan.fitting(sampling_of(model).bytes_per_sample())

    def verdicts(chosen: Array, kh: Array) -> Array:
        trials = u[:, chosen]
        trials[row] = (kh - law.mean) / law.deviation
        return judge(model, trials, 0.0, plan) if chosen.any() else np.empty(0, np.int8)

    with Stage("Finding yield accelerations", _HALVINGS) as stage:
        low = np.zeros(len(peaks))
        high = np.array(peaks, float)
        above = verdicts(np.ones(len(peaks), bool), low).copy()
        stands = above == SAFE
        above[stands] = verdicts(stands, high[stands])
        slides = stands & (above != SAFE)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            found = np.full(len(peaks), SAFE)
            found[slides] = verdicts(slides, middle[slides])
            held = found == SAFE
            low = np.where(held, middle, low)
            high = np.where(held, high, middle)
            above = np.where(held, above, found)
            stage.advance(1)
    acceleration = np.select([slides, stands], [(low + high) / 2, np.inf], 0.0)
    return Yields(acceleration, above == UNSOLVED)
