"""Default runs against brute force at a much finer resolution; `convergence.py` has the problems."""

import math
from pathlib import Path

import pytest

import slopejax as sj
from convergence import by_default, problem_of, standard_error

pytestmark = pytest.mark.slow

BRUTE_FORCE = {
    "undrained": (0.0829, 0.0007),
    "frictional": (0.01773, 0.00009),
    "layered": (0.01854, 0.00014),
    "seam": (0.00637, 0.00004),
    "upper bound": (0.01165, 0.00022),
    "footing": (0.0929, 0.0024),
}
"""Pf and its standard error, as `python tests/convergence.py` prints them."""


@pytest.mark.parametrize("name", BRUTE_FORCE)
def test_a_long_run_is_within_3_percent_of_brute_force_or_within_their_joint_error(name):
    (exact, error), result = BRUTE_FORCE[name], by_default(name)
    joint = 1.96 * math.hypot(error, standard_error(result))
    assert abs(result.pf - exact) < max(0.03 * exact, joint)


@pytest.mark.parametrize("name", ["undrained", "frictional"])
def test_the_interval_of_a_million_samples_covers_brute_force(name):
    model, exact = sj.limit_state(problem_of(name).slope), BRUTE_FORCE[name][0]
    intervals = [sj.monte_carlo(model, 10**6, seed=seed).pf_interval for seed in range(100, 130)]
    covered = sum(low <= exact <= high for low, high in intervals)
    print(f"{name}: {covered} of {len(intervals)}")
    assert covered >= 0.9 * len(intervals)


NAILED = Path(__file__).parents[1] / "nailed-cutting.toml"


@pytest.mark.parametrize("name", ["undrained", "layered", "seam"])
def test_the_pf_that_free_shapes_imply_is_near_that_of_searching_them(name):
    problem = problem_of(name, **{"reliability.samples": 30_000})
    circles = sj.run(problem).reliability
    free = problem.with_settings({"stability": {"method": "spencer", "search": "noncircular"}})
    searched = sj.run(free).reliability.pf
    assert circles.pf < searched / 2
    assert any("Only circles were searched" in text for text in circles.warnings)
    assert 1 / 1.5 < circles.discretisation["free_shapes"]["pf"] / searched < 1.5


def test_a_nailed_cutting_that_meets_its_target_on_circles_misses_it_on_free_shapes():
    circles = sj.run(NAILED)
    settings = {"stability.method": "spencer", "stability.search": "noncircular"}
    free = sj.run(sj.load_problem(NAILED, settings), discretisation=False)
    sampled = free.reliability
    assert (circles.verdict, free.verdict) == ("undecided", "not met")
    assert sampled.failure_count > sampled.samples / 4, "the samples are drawn toward failure"
    assert 1 / 1.5 < circles.reliability.discretisation["free_shapes"]["pf"] / sampled.pf < 1.5
