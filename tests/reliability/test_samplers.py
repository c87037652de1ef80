import jax.numpy as jnp
import numpy as np
import pytest

import slopejax as sj
from problems import PROBLEMS, exact, model
from slopes import Plane, example_slope, small_model

SAMPLERS = {
    "subset": lambda m, seed, size=1: sj.subset_simulation(m, 2000 * size, seed=seed, subsample=0),
    "importance": lambda m, seed, size=1: sj.importance_sampling(
        m, 2000 * size, seed=seed, subsample=0
    ),
    "latin-hypercube": lambda m, seed, size=1: sj.latin_hypercube(
        m, 32_768 * size, seed=seed, subsample=0
    ),
    "sobol": lambda m, seed, size=1: sj.sobol(m, 32_768 * size, seed=seed, subsample=0),
}
QUICK = {
    ("subset", "500 dimensions"),
    ("importance", "500 dimensions"),
    *((s, p) for s in SAMPLERS for p in ("four branches", "failing mean")),
}


@pytest.mark.parametrize(
    ("sampler", "name"),
    [
        pytest.param(s, p, marks=[] if (s, p) in QUICK else [pytest.mark.slow])
        for s in SAMPLERS
        for p in PROBLEMS
    ],
)
def test_samplers_find_the_exact_pf(sampler, name):
    result = SAMPLERS[sampler](model(name), 0, 5)
    low, high = result.pf_interval
    # Twice the interval's reach, so that 32 checks do not fail by chance.
    assert 2 * low - result.pf <= exact(name) <= 2 * high - result.pf
    assert high < 2 * exact(name) or result.failure_count < 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "name"),
    [
        *((s, "convex") for s in SAMPLERS),
        ("subset", "500 dimensions"),
        ("importance", "four branches"),
    ],
)
def test_intervals_cover_the_exact_value(sampler, name):
    intervals = np.array([SAMPLERS[sampler](model(name), seed).pf_interval for seed in range(200)])
    covered = ((intervals[:, 0] <= exact(name)) & (exact(name) <= intervals[:, 1])).mean()
    assert 0.9 <= covered <= 0.99


@pytest.mark.parametrize(
    ("function", "pf", "status"),
    [
        (lambda u: -1 + 0 * u[0], 1, "bound"),
        (lambda u: 1 + 0 * u[0], 0, "bound"),
        (lambda u: 1 + u[0] ** 2, 0, "bound"),
        (lambda u: jnp.floor(3 - u[0]), 1.35e-3, "ok"),
    ],
    ids=["always", "no variance", "unreachable", "ties"],
)
def test_subset_simulation_at_its_limits(function, pf, status):
    result = sj.subset_simulation(sj.function_limit_state(function, 2), 4000)
    assert result.status == status
    assert result.pf == pytest.approx(pf, rel=0.35)
    assert result.pf_interval[0] <= pf <= result.pf_interval[1]
    assert np.ptp(result.pf_interval) < 3e-3


def test_convergence_is_recorded_within_the_first_chunk():
    rows = sj.monte_carlo(Plane(1), 4096, subsample=0).convergence
    assert rows[:, 0].tolist()[-5:] == [256, 512, 1024, 2048, 4096]
    assert rows[-3, 1] == sj.monte_carlo(Plane(1), 1024, subsample=0).pf


def test_few_chains_and_unsolved_samples_are_reported():
    assert "very few chains" in sj.subset_simulation(Plane(3), 50).warnings[0]
    result = sj.subset_simulation(Plane(3, unsolved_above=3), 5000)
    assert result.pf_interval[0] < 1.35e-3 < 2.7e-3 < result.pf_interval[1]
    assert "could not be solved" in result.warnings[0]


@pytest.mark.slow
def test_on_a_slope_the_samplers_agree_and_early_exits_save_solving():
    plain = sj.monte_carlo(small_model(), 60_000)
    subset, every = (
        sj.subset_simulation(small_model(), 8000, early_exits=exits) for exits in (True, False)
    )
    weighted = sj.importance_sampling(small_model(), 20_000)
    assert subset.pf == pytest.approx(every.pf, rel=0.02)
    assert subset.solved < 0.3 * every.solved
    for result in (subset, weighted):
        assert result.pf == pytest.approx(plain.pf, rel=0.15)
        assert result.sliding_volume == pytest.approx(plain.sliding_volume, rel=0.04)
    assert np.interp(0.04, *subset.tail.T) == pytest.approx((plain.values < 0.04).mean(), rel=0.25)


@pytest.mark.slow
def test_on_cho_frictional_the_samplers_agree():
    whole = sj.limit_state(example_slope("cho-frictional"))
    plain = sj.monte_carlo(whole, 400_000, subsample=0)
    for result in (
        sj.subset_simulation(whole, 20_000, subsample=0),
        sj.importance_sampling(whole, subsample=0),
    ):
        assert result.pf_interval[0] < plain.pf_interval[1]
        assert plain.pf_interval[0] < result.pf_interval[1]
