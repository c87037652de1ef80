"""The infinite slope against closed forms."""

import numpy as np
import pytest
from scipy import stats

import slopejax as sj


def slope_of(soils, angle=30, thickness=2, **keys):
    return sj.Slope(infinite=sj.InfiniteSlope(angle, thickness), soils=soils, **keys)


@pytest.mark.parametrize("seed", range(5))
def test_f_is_that_of_the_closed_form_with_a_table_and_an_earthquake(seed):
    random = np.random.default_rng(seed)
    angle, thickness, cohesion, friction, wet, kh = random.uniform(
        [15, 1, 2, 20, 0, 0], [45, 5, 15, 40, 1, 0.2]
    )
    slope = slope_of(
        [sj.Soil(unit_weight=19, cohesion=cohesion, friction_angle=friction)],
        angle,
        thickness,
        water=sj.Water(table=(wet - 1) * thickness),
        seismic=sj.Seismic(kh=kh),
    )
    sin, cos, weight = np.sin(np.radians(angle)), np.cos(np.radians(angle)), 19 * thickness
    effective = weight * (cos - kh * sin) - 9.81 * wet * thickness * cos
    exact = (cohesion + effective * np.tan(np.radians(friction))) / (weight * (sin + kh * cos))
    assert sj.factor_of_safety(slope).factor_of_safety == pytest.approx(exact, rel=1e-4)


def test_a_thin_weak_layer_governs_at_its_bottom():
    layers = [(None, 30), (-0.9, 9), (-0.93, 30)]
    soils = [sj.Soil(unit_weight=20, cohesion=cohesion, top=top) for top, cohesion in layers]
    assert sj.factor_of_safety(slope_of(soils)).factor_of_safety == pytest.approx(9 / 9.3, rel=1e-3)


def test_pf_of_one_lognormal_strength_is_exact_and_a_field_raises_it():
    spread = np.sqrt(np.log1p(0.15**2))
    exact = stats.norm.cdf((np.log(21.65 / 25) + spread**2 / 2) / spread)
    in_a_field = sj.load_problem(sj.example("infinite-clay"))
    uniform = {"soil.0.spatial.scale_of_fluctuation": np.inf, "reliability.method": "form"}
    found = sj.run(sj.load_problem(sj.example("infinite-clay"), uniform)).reliability.pf
    assert found == pytest.approx(exact, rel=2e-3)

    # The same field, by the factor of its covariance at 400 depths.
    depths = np.linspace(1.0, 2.165, 400)
    values, modes = np.linalg.eigh(np.exp(-np.pi * (np.subtract.outer(depths, depths) / 0.5) ** 2))
    normals = np.random.default_rng(1).standard_normal((30, 100_000))
    fields = modes[:, -30:] * np.sqrt(np.maximum(values[-30:], 0)) @ normals
    counted = (
        (25 * np.exp(spread * fields - spread**2 / 2) < 10 * depths[:, None]).any(axis=0).mean()
    )
    assert sj.run(in_a_field).reliability.pf == pytest.approx(counted, abs=0.006)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stability.method": "bishop"}, "infinite"),
        ({"load": [{"x": [0, 1], "pressure": 5}]}, "loads"),
        ({"geometry.base": -2}, "infinite"),
    ],
)
def test_what_has_no_meaning_without_ends_is_refused(changes, words):
    with pytest.raises(sj.InputError, match=words):
        sj.run(sj.load_problem(sj.example("infinite-clay"), changes))
