"""Convert rates and probabilities of exceedance to return periods.

A level of return period T is exceeded in a year with the probability 1 / T.
"""

import numpy as np

from slopejax._arrays import Array


def return_periods_from_rates(rates: Array) -> Array:
    """Return the periods for mean yearly numbers of exceedances, which come as a Poisson process."""
    return -1 / np.expm1(-rates)


def return_periods_from_probabilities(probabilities: Array, years: float) -> Array:
    """Return the periods for probabilities of at least one exceedance in `years` independent years."""
    if years == 1:
        return 1 / probabilities
    return return_periods_from_rates(-np.log1p(-probabilities) / years)
