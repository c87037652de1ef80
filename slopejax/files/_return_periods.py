"""Return periods from the other ways to say how often a level is exceeded.

A level of return period T is exceeded in a year with the probability 1 / T.
"""

import numpy as np

from slopejax._arrays import Array


def periods_of_rates(rates: Array) -> Array:
    """From mean numbers of exceedances in a year, which are taken to come as a Poisson process."""
    return -1 / np.expm1(-rates)


def periods_of_probabilities(probabilities: Array, years: float) -> Array:
    """From probabilities of at least one exceedance in so many independent years."""
    if years == 1:
        return 1 / probabilities
    return periods_of_rates(-np.log1p(-probabilities) / years)
