import json

import numpy as np
import pytest
from scipy import stats

import slopejax as sj
from slopejax.reliability._estimate import failure_probability, reliability_index
from slopejax.reliability.sampling._counting import Count
from slopejax.reliability.sampling._tally import Sums, Tally
from slopes import Plane


def test_the_interval_covers_the_exact_value():
    intervals = np.array(
        [sj.monte_carlo(Plane(2), 4000, seed=seed, subsample=0).pf_interval for seed in range(200)]
    )
    exact = stats.norm.sf(2)
    assert 0.9 <= ((intervals[:, 0] <= exact) & (exact <= intervals[:, 1])).mean() <= 0.99


def test_the_tile_size_changes_nothing():
    results = [
        sj.monte_carlo(Plane(1), 40_001, subsample=0, plan=sj.TilePlan(size))
        for size in (256, 1000)
    ]
    assert results[0].failure_count == results[1].failure_count == pytest.approx(6346, abs=250)


def test_a_target_precision_stops_the_run():
    result = sj.monte_carlo(Plane(3), target_cov=0.05)
    assert 400 <= result.failure_count < 440
    short = sj.monte_carlo(Plane(3), 20_000, target_cov=0.05)
    assert (short.status, short.samples) == ("imprecise", 20_000)


@pytest.mark.parametrize(("beta", "pf"), [(9, 0), (-9, 1)])
def test_no_failure_or_no_survivor_gives_a_bound(beta, pf):
    result = sj.monte_carlo(Plane(beta), 10_000)
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (data["status"], data["pf"], data["beta"]) == ("bound", pf, None)
    assert np.ptp(data["pf_interval"]) == pytest.approx(1 - 0.025 ** (1 / 10_000))
    assert pf or "'importance' or 'subset'" in data["warnings"][0]


def test_unsolved_samples_are_counted_and_widen_the_interval():
    result = sj.monte_carlo(Plane(2, unsolved_above=2), 50_000)
    assert result.unsolved == pytest.approx(50_000 * stats.norm.sf(2), rel=0.1)
    assert result.pf_interval[0] < stats.norm.sf(2) < 0.044 < result.pf_interval[1]
    assert "could not be solved" in result.warnings[0]
    with pytest.raises(sj.AnalysisError, match="none of the"):
        sj.monte_carlo(Plane(2, unsolved_above=-99), 100)


def test_an_interrupt_returns_the_samples_so_far():
    def interrupt(done, total):
        if done > 30_000:
            raise KeyboardInterrupt

    result = sj.monte_carlo(Plane(2), 10**9, progress=interrupt)
    assert result.status == "interrupted"
    assert result.failure_count == sj.monte_carlo(Plane(2), result.samples).failure_count


def test_huge_counts_and_far_tails_are_exact():
    tally = Tally(10**10, Sums(2**32, 2**32, 2**32))
    tally = tally.plus(Count(10**10 + 1, np.array([10**10]), np.ones(1), np.ones(0)), 5)
    assert (tally.samples, tally.failed.count) == (10**10 + 1, 2**32 + 1)
    assert failure_probability(8) == pytest.approx(6.22096e-16, rel=1e-5, abs=0)
    assert reliability_index(6.22096e-16) == pytest.approx(8)
