"""Problems at the default resolution, and by brute force at a much finer one.

`python tests/convergence.py [NAME...]` prints the table of the manual's verification page. The brute
force takes about half an hour, so `test_convergence.py` holds the default runs to its recorded values.
"""

import math
import sys
from typing import NamedTuple

import slopejax as sj


class Case(NamedTuple):
    example: str
    settings: dict
    samples: int
    brute_force: dict
    brute_samples: int


def field(horizontal, vertical):
    return {"model": "exponential", "scale_of_fluctuation": [horizontal, vertical]}


SOFT_CLAY = {
    "geometry": {"ground": [[0, 0], [12, 0], [20, 4], [32, 4]], "base": -6},
    "soil": [
        {"name": "fill", "unit_weight": 19, "cohesion": 3, "friction_angle": 30},
        {"name": "crust", "top": 0, "unit_weight": 17, "cohesion": {"mean": 22, "cov": 0.3}}
        | {"spatial": field(20, 0.4)},
        {"name": "soft clay", "top": -1.5, "unit_weight": 15, "spatial": field(30, 0.5)}
        | {"cohesion": {"mean": 13, "gradient": 1.5, "datum": -1.5, "cov": 0.3}},
    ],
}
SEAM = {
    "soil.0.cohesion": {"mean": 28.5, "cov": 0.3},
    "soil.0.spatial": field(40, 4),
    "soil.1.friction_angle": {"mean": 10, "cov": 0.3},
    "soil.1.spatial": field(20, "inf"),
}
COMPOSITE = SEAM | {
    "soil.0.friction_angle": 20,
    "stability": {"method": "bishop", "composite": True},
    "reliability": {"method": "monte-carlo"},
}
IMPORTANCE = {"reliability": {"method": "importance"}}
COUNTING = {"reliability": {"method": "monte-carlo"}}
CASES = {
    "undrained": Case("cho-undrained", {}, 10**6, {"refinement": 4, "surfaces": 40_000}, 600_000),
    "frictional": Case("cho-frictional", {}, 10**6, {"refinement": 4}, 2 * 10**6),
    "layered": Case(
        "cho-undrained", SOFT_CLAY, 10**6, {"refinement": 3, "surfaces": 16_000}, 10**6
    ),
    "seam": Case("acads-3a-random", COMPOSITE, 5 * 10**6, {"refinement": 4}, 5 * 10**6),
    "seam, free shapes": Case(
        "acads-3a", SEAM, 300_000, {"refinement": 3, "surfaces": 16_000}, 200_000
    ),
    "upper bound": Case("sun-upper-bound", IMPORTANCE, 32_768, {"refinement": 3}, 12_000),
    "footing": Case("lin-footing", COUNTING, 30_000, {"refinement": 2}, 15_000),
}


def problem_of(name, **settings):
    case = CASES[name]
    return sj.load_problem(sj.example(case.example), case.settings | settings)


def standard_error(result):
    low, high = result.pf_interval
    return (high - low) / (2 * 1.96)


def by_default(name):
    return sj.run(problem_of(name), samples=CASES[name].samples, seed=1).reliability


def by_brute_force(name, subsample=0):
    """With a `subsample`, its `discretisation` shows what error the brute force still has."""
    case = CASES[name]
    problem = problem_of(name, resolution=case.brute_force)
    return sj.run(problem, samples=case.brute_samples, seed=2, subsample=subsample).reliability


if __name__ == "__main__":
    sj.enable_compilation_cache()
    for name in sys.argv[1:] or CASES:
        usual, fine = by_default(name), by_brute_force(name)
        joint = math.hypot(standard_error(usual), standard_error(fine))
        print(
            f"{name}: sampled {usual.discretisation['pf_coarser']:.4g}, corrected {usual.pf:.4g} ± "
            f"{standard_error(usual):.2g}; brute force {fine.pf:.4g} ± {standard_error(fine):.2g}; "
            f"apart by {usual.pf / fine.pf - 1:+.1%} ± {joint / fine.pf:.1%}",
            flush=True,
        )
