"""F and Pf through time. The mantle's exact values come from the series of Srivastava and Yeh (1991)."""

import jax
import numpy as np
import pytest

import slopejax as sj

FIELD = {
    "soil.0.permeability": {"mean": 2.7778e-6, "cov": 0.5},
    "soil.0.spatial": {"model": "gaussian", "scale_of_fluctuation": 1},
}
SMALL_CUTTING = {
    "geometry.ground": [[0, 0], [6, 0], [14, 6], [24, 6]],
    "geometry.base": -3,
    "water.boundaries": [
        {"along": [[0, -3], [0, 0]], "head": -1},
        {"along": [[24, -3], [24, 6]], "head": 0.5},
    ],
    "soil.0.cohesion.mean": 1.5,
    "soil.0.spatial": {"model": "gaussian", "scale_of_fluctuation": [20, 4]},
    "transient.rain": [[0, 10], [18, 0]],
    "transient.times": [18, 24],
}


def problem(name, changes=None):
    return sj.load_problem(sj.example(name), changes or {})


def history_of(analysis):
    return {row["time"]: row for row in analysis.stability.details["history"]}


@pytest.mark.parametrize("method", ["monte-carlo", "form"])
def test_the_mantle_has_the_exact_f_and_pf_at_each_time(method):
    changes = {"transient.times": [24, 48], "reliability.method": method}
    analysis = sj.run(problem("rain-mantle", changes))
    history = history_of(analysis)
    for hour, factor, pf in (0, 1.0872, 0.00729), (24, 1.0354, 0.2472), (48, 0.9815, 0.6958):
        assert history[hour]["factor_of_safety"] == pytest.approx(factor, abs=1e-3)
        # Pf at a time is a share of the 2,000 failures that are kept, of which 20 fail at the start.
        error = 0.5 if method != "form" and not hour else 0.08
        assert history[hour]["pf"] == pytest.approx(pf, rel=error)
    assert analysis.stability.details["critical_time"] == 48
    assert analysis.reliability.pf == pytest.approx(0.6958, abs=0.006)


def test_the_least_f_between_two_reported_times_is_found():
    storm = {"transient.rain": [[0, 9], [20, 0]]}
    sparse, dense = (
        sj.factor_of_safety(problem("rain-mantle", storm | {"transient.times": times}).slope)
        for times in ([200], list(range(2, 201, 2)))
    )
    assert 20 < sparse.details["critical_time"] < 60
    assert sparse.factor_of_safety == pytest.approx(dense.factor_of_safety, abs=1e-3)


def test_us_units_give_the_same_f():
    foot = 0.3048
    changes = {
        "units": "us",
        "geometry.infinite.thickness": 2 / foot,
        "water": {"table": -2 / foot, "unit_weight": 9.81 / 0.157087},
        "transient.rain": [[0, 9 / 25.4]],
        "soil.0.cohesion": 2 / 0.0478803,
        "soil.1.top": -1 / foot,
    }
    for k in 0, 1:
        changes[f"soil.{k}.unit_weight"] = 19 / 0.157087
        changes[f"soil.{k}.permeability"] = 2.7778e-6 / foot
        changes[f"soil.{k}.retention.alpha"] = foot
    found = sj.factor_of_safety(problem("rain-mantle", changes).slope).factor_of_safety
    assert found == pytest.approx(1.0354, abs=1e-3)


def test_a_threshold_of_rain_is_the_intensity_that_brings_f_to_one():
    changes = {
        "soil.0.cohesion": {"mean": 2, "cov": 0.05, "distribution": "normal"},
        "transient.times": [38, 46.73, 64.75],
        "fragility": {"vary": "transient.intensity", "levels": [6, 8, 10], "threshold_pf": 0.5},
    }
    curve = sj.fragility(problem("rain-mantle", changes))
    assert [row["level"] for row in curve.thresholds] == pytest.approx([9, 8, 7], rel=0.01)


def test_a_survived_storm_rules_out_what_it_would_have_failed():
    lighter = sj.run(problem("rain-mantle", {"transient.intensity": 7})).reliability.pf
    survived = {"survived": [{"name": "A storm", "set": {"transient.intensity": 7}}]}
    updated = sj.run(problem("rain-mantle", survived)).reliability.pf
    assert updated == pytest.approx((0.2472 - lighter) / (1 - lighter), abs=0.01)


@pytest.mark.thorough
def test_perched_water_fails_a_slope_as_its_closed_form_says():
    analysis = sj.run(problem("rain-perched"))
    assert analysis.stability.factor_of_safety > 1.1
    assert analysis.reliability.pf == pytest.approx(perched_pf(), abs=0.008)


def perched_pf(count=20_000, cells=400):
    """Integrate the steady flow of `rain-perched` up from its table, in a Markov field of permeability."""
    random = np.random.default_rng(2)
    step, cos, sin, spread = 2 / cells, np.cos(np.pi / 6), 0.5, np.sqrt(np.log(2))
    kept = np.exp(-2 * step)
    field = random.standard_normal(count)
    layers = []
    for _ in range(cells):
        layers.append(1e-6 * np.exp(spread * field - spread**2 / 2))
        field = kept * field + np.sqrt(1 - kept**2) * random.standard_normal(count)

    def heads_under(flux):
        heads = [np.zeros(count)]
        for k in layers:
            heads.append(heads[-1] + step * (flux / (k * np.exp(np.minimum(heads[-1], 0))) - cos))
        return np.array(heads)

    # Where the ground would pond, it takes only what keeps its pressure at 0.
    low, high = np.zeros(count), np.full(count, 2 * 5e-7 * cos)
    for _ in range(12):
        middle = (low + high) / 2
        is_over = (middle > 5e-7 * cos * 1.0001) | (heads_under(middle)[-1] > 0)
        low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
    heads = heads_under(low)[:-1]
    weights = 19 * (2 - step * np.arange(cells))[:, None]
    effective = weights * cos - 9.81 * heads * np.exp(np.minimum(heads, 0))
    return (1 + effective * np.tan(np.radians(32)) < weights * sin).any(axis=0).mean()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "changes", "worst"),
    [
        ("rain-mantle", FIELD | {"transient.rain_factor": {"mean": 1, "cov": 0.2}}, 0.01),
        # A gradient holds the lengths of the steps fixed. A difference does not, and a section's are long.
        (
            "rain-cutting",
            SMALL_CUTTING | {"soil.0.retention.alpha": {"mean": 1, "cov": 0.2}},
            0.025,
        ),
    ],
)
def test_gradients_through_the_flow_match_finite_differences(name, changes, worst):
    given = problem(name, changes | {"soil.0.cohesion": 2, "soil.0.friction_angle": 32})
    model = sj.limit_state(given.slope)
    function = jax.jit(jax.value_and_grad(lambda u, model: model.value(u)))
    errors = []
    with jax.enable_x64(True):
        for seed in range(4):
            u = 0.5 * np.random.default_rng(seed).standard_normal(model.dimension)
            gradient = np.asarray(function(u, model)[1])
            size = np.linalg.norm(gradient)
            behind, ahead = (
                function(u + step * gradient / size, model)[0] for step in (-1e-4, 1e-4)
            )
            errors.append(abs(float(ahead - behind) / 2e-4 / size - 1))
    assert np.median(errors) < 0.01
    assert max(errors) < worst


@pytest.mark.thorough
def test_form_converges_where_the_ground_begins_to_pond():
    result = sj.run(problem("rain-perched", {"reliability.method": "form"})).reliability
    assert not any("converge" in warning for warning in result.warnings)
    assert 0.1 < result.pf < 0.25


@pytest.mark.thorough
def test_the_dam_has_the_f_of_slope_w_and_xslope_through_its_drawdown():
    history = history_of(sj.run(problem("drawdown-transient")))
    found = [history[hour]["factor_of_safety"] for hour in (0, 6, 80.9, 128.4, 308.4, 720)]
    np.testing.assert_allclose(found, [1.672, 1.579, 1.107, 1.078, 1.151, 1.231], 0.012)
    np.testing.assert_allclose(found, [1.669, 1.570, 1.116, 1.085, 1.156, 1.233], 0.005)


@pytest.mark.thorough
def test_a_mirrored_cutting_in_survey_coordinates_has_the_same_f():
    def moved(points):
        return [[155_000 - x, y + 300] for x, y in points[::-1]]

    changes = {
        "geometry.ground": moved(SMALL_CUTTING["geometry.ground"]),
        "geometry.base": 297,
        "water.boundaries": [
            {"along": moved(table["along"]), "head": table["head"] + 300}
            for table in SMALL_CUTTING["water.boundaries"]
        ],
    }
    here, there = (
        sj.factor_of_safety(problem("rain-cutting", SMALL_CUTTING | own).slope).factor_of_safety
        for own in ({}, changes)
    )
    assert there == pytest.approx(here, rel=5e-3)


@pytest.mark.slow
def test_pf_is_the_same_with_and_without_shortcuts():
    sampling = {"reliability": {"method": "monte-carlo", "samples": 16_384}}
    fixed = SMALL_CUTTING | sampling | {"soil.0.cohesion.mean": 2.5}
    quick, plain = (
        sj.run(problem("rain-cutting", fixed | {"reliability.shortcuts": taken})).reliability
        for taken in (True, False)
    )
    assert quick.pf_interval[0] < plain.pf < quick.pf_interval[1]
