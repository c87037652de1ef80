"""Input that is valid, but probably not what was meant, gets a warning."""

import numpy as np
import pytest

import slopejax as sj
from slopejax.site._build import build_site
from slopes import CIRCLE, GROUND

POINTS = [(0, 0, 70), (0, 16, -90), (30, 0, 70), (30, 16, -90)]


def warnings_of(units="si", water=None, **soil):
    soil = sj.Soil(**{"unit_weight": 20 if units == "si" else 125, **soil})
    slope = sj.Slope(GROUND, 0, [soil], water=water, units=units)
    return " ".join(build_site(slope, random=False)[1].warnings)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"strength": sj.HoekBrown(40, 45, 12)}, "intact_strength is 40 kPa"),
        ({"strength": sj.HoekBrown(sj.LogNormal(250, 0.2), 45, 12)}, "not in MPa"),
        ({"strength": sj.HoekBrown(4e7, 45, 12)}, "Pa"),
        ({"strength": sj.HoekBrown(5800, 45, 12), "units": "us"}, "psi"),
        ({"cohesion": 30, "unit_weight": 1.9}, "t/m³"),
        ({"cohesion": 30, "unit_weight": 120}, "unit_weight is 120 kN/m³"),
        ({"cohesion": 600, "unit_weight": 19, "units": "us"}, "unit_weight is 19 pcf"),
        ({"cohesion": 30, "saturated_unit_weight": 2000}, "saturated_unit_weight"),
        ({"cohesion": 30, "youngs_modulus": 25, "poissons_ratio": 0.3}, "youngs_modulus is 25"),
        ({"cohesion": 0.03}, "weaker than any clay"),
        ({"friction_angle": 0.52}, "radians"),
        ({"tan_friction_angle": 30}, "give it as friction_angle"),
        ({"cohesion": 30, "water": sj.Water(4, unit_weight=1)}, "fresh water weighs 9.81"),
    ],
)
def test_a_value_in_the_wrong_unit_is_named(keys, words):
    assert words in warnings_of(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"strength": sj.HoekBrown(1000, 45, 12)},
        {"strength": sj.HoekBrown(8e5, 45, 12), "units": "us"},
        {"cohesion": 5, "unit_weight": 10.5, "youngs_modulus": 500, "poissons_ratio": 0.3},
        {"cohesion": 20, "unit_weight": 0},
        {"cohesion": 0.1, "friction_angle": 35},
        {"cohesion": sj.Constant(0.1, gradient=1.5)},
    ],
)
def test_unusual_but_real_ground_gets_no_warning(keys):
    assert not warnings_of(**keys)


@pytest.mark.parametrize("rise", [2, sj.Normal(0, sd=1)])
def test_a_rise_that_leaves_the_pore_pressures_behind_is_named(rise):
    at_points, table = sj.Water(7, rise, points=POINTS), sj.Water(7, rise)
    assert "not the pore pressures at water.points" in warnings_of(water=at_points, cohesion=30)
    assert "not soil.0.piezometric_line" in warnings_of(water=table, piezometric_line=7)
    assert not warnings_of(water=table, piezometric_line=7, piezometric_rise=rise)
    assert not warnings_of(water=sj.Water(1, rise), piezometric_line=7)
    assert not warnings_of(water=sj.Water(7, points=POINTS), cohesion=30)


@pytest.mark.slow
@pytest.mark.parametrize(("vary", "levels"), [("water.rise", [0, 2]), ("water.table", [7, 9])])
def test_a_fragility_curve_says_that_the_flood_leaves_the_pore_pressures_behind(vary, levels):
    problem = {
        "geometry": {"ground": GROUND, "base": 0},
        "soil": [{"unit_weight": 20, "cohesion": {"mean": 20, "cov": 0.3}, "friction_angle": 25}],
        "water": {"table": 7, "points": POINTS},
        "stability": {"circle": {"centre": CIRCLE.centre, "radius": CIRCLE.radius}},
    }
    curve = sj.fragility(sj.load_problem(problem), vary, levels, samples=1024, discretisation=False)
    assert any("not the pore pressures at water.points" in text for text in curve.warnings)


def test_there_is_no_soil_in_the_air_under_the_base_or_beyond_the_ends():
    clay = sj.Soil(unit_weight=20, cohesion=sj.LogNormal(40, 0.3))
    model = sj.limit_state(sj.Slope(GROUND, 0, [clay]), None, CIRCLE)
    x, y = np.array([(15, 9), (15, 10), (30, 0), (15, 10.01), (15, -0.01), (-0.01, 2), (31, 2)]).T
    for values in model.soil_at(np.zeros((1, 2)), x, y).values():
        assert np.isnan(values).tolist() == [[False] * 2] * 3 + [[True] * 2] * 4
    assert np.isnan(model.soil_at(np.zeros(1), 5, 9)["cohesion"])
