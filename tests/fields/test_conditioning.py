import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import slopejax as sj
from slopejax.reliability._offers import description_of
from slopes import CIRCLE, GROUND, SMALL, example_slope


def normal_clay(spatial, *measurements):
    soil = sj.Soil(unit_weight=20, cohesion=sj.Normal(60, sd=8), spatial=spatial)
    return sj.limit_state(sj.Slope(GROUND, 0, [soil], measurements=measurements), None, CIRCLE)


def moments(model, x, y):
    values = model.soil_at(np.eye(model.dimension, model.dimension + 1, 1), x, y)["cohesion"]
    return values[:, 0], ((values[:, 1:] - values[:, :1]) ** 2).sum(axis=1)


@pytest.mark.parametrize("dip", [0, 20])
def test_the_conditioned_mean_and_variance_match_kriging_by_gstools(dip):
    gs = pytest.importorskip("gstools")
    points = np.array([(12, 2, 50), (12, 4.5, 66), (22, 9, 45), (26, 3, 71), (18, 6.3, 58)], float)
    model = normal_clay(sj.Gaussian((20, 6), dip=dip), sj.Measurements("cohesion", points, sd=2))
    grid = model._site.soils[0].fields()["cohesion"]._grid
    x, y = grid.centres()
    x, y = (
        a[(x > 0) & (x < 30) & (y > 0) & (y < np.interp(x, *np.array(GROUND).T))] for a in (x, y)
    )
    # GSTools' Gaussian length is the integral over one side, half the scale of fluctuation.
    reference = gs.Gaussian(dim=2, var=64, len_scale=[10, 3], angles=np.radians(dip))
    mean, variance = gs.krige.Simple(
        reference, points.T[:2], points[:, 2], mean=60, cond_err=4, exact=False
    )((x, y))
    ours = moments(model, x, y)
    np.testing.assert_allclose(ours[0], mean, atol=0.15)
    np.testing.assert_allclose(ours[1], variance, atol=0.5)


def test_repeated_exact_and_very_close_readings_work_within_memory():
    random, y = np.random.default_rng(0), np.linspace(0, 5, 1000)
    soundings = [
        np.column_stack([x + 0 * y, y, 55 + 3 * np.sin(y) + random.normal(0, 0.1, 1000)])
        for x in np.linspace(0, 30, 10)
    ]
    exact = sj.Measurements("cohesion", [(22.5, 10, 40)] * 3, sd=0)
    tracemalloc.start()
    model = normal_clay(
        sj.Exponential((40, 4)), sj.Measurements("cohesion", np.vstack(soundings), cov=0.01), exact
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    mean, variance = moments(model, [10, 22.5], [1.6, 10])
    assert mean == pytest.approx([58, 40], abs=2.5)
    # The exact reading is on the ground, so up to half a cell from the centre at which its cell is
    # read. One reading at the correlation rho leaves the variance sd^2 (1 - rho^2).
    half_cell = model._site.soils[0].fields()["cohesion"]._grid.step / 2
    assert variance[0] < 8
    assert variance[1] < 64 * (1 - np.exp(-2 * half_cell @ [1 / 40, 1 / 4]) ** 2)
    assert peak < 1e9


@pytest.mark.parametrize("strength", [16, 19])
def test_readings_on_a_circle_give_the_pf_of_kriging_by_hand(strength):
    """Cho's clay on 300 points of one arc, with the exact covariance. Without friction F is linear in c."""
    slope, circle = example_slope("cho-undrained"), sj.Circle((15, 14.5), 14.5)
    turn = np.linspace(-np.arccos(9.5 / 14.5), np.arccos(4.5 / 14.5), 601)[1::2]
    arc, read = (
        np.column_stack([15 + 14.5 * np.sin(turn), 14.5 - 14.5 * np.cos(turn)]),
        slice(12, None, 25),
    )
    rho = np.exp(-2 * np.abs(arc[:, None] - arc) @ [1 / 40, 1 / 4])
    spread = np.sqrt(np.log(1 + 0.3**2))
    gain = np.linalg.solve(rho[read, read] + (0.1 / spread) ** 2 * np.eye(12), rho[read]).T
    mean = gain.sum(axis=1) * (np.log(strength / 23) / spread + spread / 2)
    z = np.random.default_rng(0).multivariate_normal(mean, rho - gain @ rho[read], 20_000)
    at_mean = sj.factor_of_safety(slope, surfaces=circle).factor_of_safety
    by_hand = (at_mean * np.exp(spread * z - spread**2 / 2).mean(axis=1) < 1).mean()

    readings = sj.Measurements("cohesion", np.column_stack([arc[read], [strength] * 12]), cov=0.1)
    model = sj.limit_state(replace(slope, measurements=[readings]), surfaces=circle)
    # 2% of the variance is left out, and each estimate has a standard error of up to 0.01.
    assert sj.monte_carlo(model, 2048, subsample=0).pf == pytest.approx(by_hand, abs=0.04)


@pytest.mark.slow
def test_strong_readings_on_the_critical_surface_lower_pf_and_weak_ones_raise_it():
    slope = example_slope("cho-undrained")
    points = np.array(sj.factor_of_safety(slope, resolution=SMALL).surface["points"])[2:-2:3]

    def model(*strength):
        readings = [
            sj.Measurements(
                "cohesion", np.column_stack([points, value + 0 * points[:, 0]]), cov=0.1
            )
            for value in strength
        ]
        return sj.limit_state(replace(slope, measurements=readings), resolution=SMALL)

    strong, prior, weak = (
        sj.monte_carlo(model(*strength), 20_000, subsample=0).pf for strength in ([30], [], [16])
    )
    # The test above holds the size of the effect to a calculation by hand. This one holds its
    # direction for a whole search, by ten standard errors; the ratios are 4.8 and more.
    error = np.sqrt(2 * weak / 20_000)
    assert strong + 10 * error < prior < weak - 10 * error


def test_the_next_sounding_removes_the_variance_that_it_promises():
    first = sj.form(normal_clay(spatial := sj.Gaussian((8, 3))))
    ranked = sj.next_sounding(first, places=16)
    y = np.arange(0.09375, np.interp(ranked.x[0], *np.array(GROUND).T), 0.1875)
    readings = sj.Measurements(
        "cohesion", np.column_stack([ranked.x[0] + 0 * y, y, 60 + 0 * y]), sd=0.3 * 8
    )
    after = sj.form(normal_clay(spatial, readings))
    assert 1 - (first.beta / after.beta) ** 2 == pytest.approx(ranked.share[0], abs=0.02)
    assert ranked.share[0] > 0.3 > 0.1 > ranked.share[-1]
    assert abs(sj.next_sounding(after, places=16).x[0] - ranked.x[0]) > 3


def test_readings_that_cannot_be_used_are_refused_or_counted():
    def build(*points):
        return normal_clay(sj.Gaussian((8, 3)), sj.Measurements("cohesion", points, sd=1))

    with pytest.raises(sj.InputError, match=r"measurement.0: 6000 at \(20, 5\) is impossible"):
        build((20, 5, 6000))
    with pytest.raises(sj.InputError, match="none of its readings"):
        build((20, -5, 60))
    assert "1 of the 2 readings" in description_of(build((20, 5, 60), (2, 14, 60))).warnings()[0]


def test_a_problem_file_names_its_soundings_and_its_result_stands_alone(cli, tmp_path):
    assert cli("example", "conditioned", tmp_path)[0] == 0
    problem = sj.load_problem(tmp_path / "conditioned.toml")
    (tmp_path / "simulated-cpt.csv").unlink()
    (readings,) = sj.load_problem(problem.to_dict()).slope.measurements
    assert readings.points.shape == (300, 3)
    assert readings.points[0, :2] == pytest.approx([8, 9.9])
