import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import slopejax as sj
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
    assert variance.max() < 64 / 4
    assert peak < 1e9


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
    assert 4 * strong < prior < weak / 4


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
    assert "1 of the 2 readings" in build((20, 5, 60), (2, 14, 60))._warnings()[0]


def test_a_problem_file_names_its_soundings_and_its_result_stands_alone(cli, tmp_path):
    assert cli("example", "conditioned", tmp_path)[0] == 0
    problem = sj.load_problem(tmp_path / "conditioned.toml")
    (tmp_path / "simulated-cpt.csv").unlink()
    (readings,) = sj.load_problem(problem.to_dict()).slope.measurements
    assert readings.points.shape == (300, 3)
    assert readings.points[0, :2] == pytest.approx([8, 9.9])
