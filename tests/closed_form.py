"""A problem of one circle in uniform clay, whose Pf under any load has a closed form."""

import functools

import numpy as np
from scipy import stats

import slopejax as sj
from slopes import GROUND

CLAY = {"unit_weight": 20, "cohesion": {"mean": 42, "cov": 0.2}}
BASE = {
    "geometry": {"ground": GROUND, "base": 0},
    "soil": [CLAY],
    "load": [{"x": [20, 24], "pressure": 20}],
    "stability": {"circle": {"centre": [9, 20], "radius": 16}},
    "reliability": {"method": "auto", "target_cov": 0.01},
}
STRENGTH = stats.lognorm(np.sqrt(np.log1p(0.2**2)), scale=1 / np.hypot(1, 0.2))
"""Over its mean."""
FIELD = {"model": "exponential", "scale_of_fluctuation": [40, 4]}
SCENARIOS = [
    {"name": "as found", "probability": 0.8},
    {"name": "softer", "probability": 0.2, "set": {"soil.0.cohesion.mean": 33}},
]
STOOD = [{"set": {"load.0.pressure": 5}}]


def problem(settings=None, **tables):
    return sj.load_problem(BASE | tables, settings)


@functools.cache
def _demands():
    asked = (problem({"load.0.pressure": pressure}) for pressure in (0, 100))
    return [
        1 / sj.factor_of_safety(each.slope, surfaces=each.surfaces).factor_of_safety
        for each in asked
    ]


def exact(pressure, mean=42):
    """1 / F is linear in the load."""
    unloaded, loaded = _demands()
    return STRENGTH.cdf((unloaded + pressure / 100 * (loaded - unloaded)) * 42 / mean)
