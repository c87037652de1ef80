from dataclasses import replace

import jax
import numpy as np
import pytest

import slopejax as sj
from real_ground import SLOPES
from slopes import CIRCLE, GROUND, uniform

TABLE = [(0, 4), (10, 5), (22, 11), (30, 11)]


def with_soil(slope, **changes):
    return replace(slope, soils=[replace(slope.soils[0], **changes), *slope.soils[1:]])


def solved(slope, method=None):
    return sj.factor_of_safety(slope, method, CIRCLE)


def test_a_piezometric_line_replaces_the_table_in_its_soil_alone():
    upper = uniform().soils[0]
    soils = [
        replace(upper, piezometric_line="none"),
        replace(upper, top=10, piezometric_line=TABLE, piezometric_rise=2),
        replace(upper, top=6, saturated_unit_weight=23),
    ]
    water = sj.Water([(0, 4.5), (10, 5), (30, 15)], inclination_correction=True)
    table = solved(sj.Slope(GROUND, 0, soils, water=water)).slices
    x, y = table["x"], table["y"]
    own = (np.interp(x, *np.transpose(TABLE)) + 2 - y) / (1 + np.where(x < 22, 0.25, 0))
    level = np.interp(x, *np.transpose(water.table))
    shared = (level - y) / (1 + np.where(x < 10, 0.05, 0.5) ** 2)
    heads = np.choose(table["soil"], [0 * x, own, shared])
    assert set(table["soil"]) == {0, 1, 2}
    assert table["pore_pressure"] == pytest.approx(9.81 * np.maximum(heads, 0))
    height, wet = np.interp(x, *np.transpose(GROUND)) - y, np.maximum(np.minimum(level, 6) - y, 0)
    assert table["weight"] == pytest.approx(table["width"] * (20 * height + 3 * wet))


@pytest.mark.slow
@pytest.mark.parametrize("method", [sj.Bishop(), sj.Spencer(), sj.UpperBound()])
def test_a_saturated_weight_equals_a_second_soil_under_the_table(method):
    slope = uniform(water=sj.Water(TABLE, rise=-0.5), seismic=sj.Seismic(0.1))
    lower = replace(slope.soils[0], unit_weight=23, top=[(x, y - 0.5) for x, y in TABLE])
    layered, saturated = (
        sj.factor_of_safety(each, method).factor_of_safety
        for each in (
            replace(slope, soils=[*slope.soils, lower]),
            with_soil(slope, saturated_unit_weight=23),
        )
    )
    assert saturated == pytest.approx(layered, rel=2e-3)


@pytest.mark.slow
def test_a_realisation_of_the_water_equals_a_slope_that_is_given_its_values(float64):
    def slope(weight, line_rise, rise):
        upper = replace(uniform().soils[0], saturated_unit_weight=weight)
        lower = replace(upper, top=6, piezometric_line=TABLE, piezometric_rise=line_rise)
        lower = replace(lower, saturated_unit_weight=22)
        return sj.Slope(GROUND, 0, [upper, lower], water=sj.Water([(0, 2), (30, 11)], rise=rise))

    random = slope(sj.Normal(22, sd=0.5), sj.Normal(-0.5, sd=1), sj.Normal(0.2, sd=0.5))
    function = sj.safety_function(random)
    found = jax.jit(function.circle)(np.array(CIRCLE.centre, float), 16.0, np.ones(3))
    assert float(found) == pytest.approx(solved(slope(22.5, 0.5, 0.7)).factor_of_safety, rel=1e-4)


@pytest.mark.slow
def test_a_random_head_moves_the_pond_the_pressures_and_the_weight(float64):
    slope, circle = SLOPES["two-heads"], sj.Circle((10, 22), 18)
    slope = with_soil(slope, cohesion=8, friction_angle=26)
    model = sj.limit_state(slope, surfaces=circle)
    usual = sj.factor_of_safety(slope, None, circle).factor_of_safety
    for u in (1, 0), (0, 1), (1, 1):
        pairs = zip(slope.water.boundaries, u, strict=True)
        heads = [replace(each, head=each.head.mean + up * each.head.sd) for each, up in pairs]
        raised = sj.factor_of_safety(replace(slope, water=sj.Water(boundaries=heads)), None, circle)
        # Each head's effect is interpolated, and the two are added. That costs up to 0.15% of F.
        value = float(model.value(np.array(u, float)))
        assert value + 1 == pytest.approx(raised.factor_of_safety, abs=2.5e-3)
    assert usual - raised.factor_of_safety > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", [sj.Bishop(), sj.Spencer()])
def test_still_water_is_the_same_by_table_by_seepage_and_by_points(method):
    slope = with_soil(uniform(water=sj.Water(9)), permeability=1e-6)
    ends = [sj.SeepageBoundary(GROUND[:3], head=9), sj.SeepageBoundary([(30, 0), (30, 15)], head=9)]
    points = [(x, y, 9.81 * (9 - y)) for x in (0, 15, 30) for y in (0, 9)]
    expected = solved(slope, method).factor_of_safety
    for water in (sj.Water(boundaries=ends), sj.Water(9, points=points)):
        found = solved(replace(slope, water=water), method).factor_of_safety
        assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_points_that_do_not_cover_the_surface_are_refused():
    points = [(x, y, 9.81 * (9 - y)) for x in (14, 30) for y in (0, 9)]
    with pytest.raises(
        sj.InputError, match="do not cover the critical surface from x = 3"
    ) as raised:
        solved(uniform(water=sj.Water(points=points)))
    assert raised.value.key == "water.points"


@pytest.mark.slow
def test_three_stages_of_drawdown_equal_a_calculation_from_the_slice_tables():
    """By the steps of EM 1110-2-1902 (2003), appendix G, and Bishop's method in NumPy."""
    sand = uniform(cohesion=0, friction_angle=36)
    first = solved(replace(sand, water=sj.Water(14))).slices
    clay = with_soil(sand, undrained_envelope=sj.UndrainedEnvelope(12, 20))
    result = solved(replace(clay, water=sj.Water(6, before_drawdown=14)))
    table, phi = result.slices, np.radians(36)

    def earlier(name):
        stress = first[name] * np.cos(np.radians(first["base_angle"])) / first["width"]
        return np.interp(table["x"], first["x"], stress)

    normal, shear = earlier("effective_normal_force"), earlier("shear_force")
    kc = (normal + shear * (np.sin(phi) + 1) / np.cos(phi)) / (
        normal + shear * (np.sin(phi) - 1) / np.cos(phi)
    )
    kf = (1 + np.sin(phi)) / (1 - np.sin(phi))
    at_one = 12 + normal * np.tan(np.radians(20))
    su = ((kf - kc) * at_one + (kc - 1) * normal * np.tan(phi)) / (kf - 1)
    undrained = table["friction_angle"] == 0
    assert 0 < undrained.sum() < len(undrained)
    assert table["cohesion"][undrained] == pytest.approx(su[undrained], rel=0.01)
    angle = np.radians(table["base_angle"])
    drained = table["effective_normal_force"] * np.cos(angle) / table["width"] * np.tan(phi)
    assert (drained < su)[~undrained].all()


def test_a_drawdown_is_refused_where_it_would_have_no_effect_or_no_method():
    water = sj.Water(6, before_drawdown=14)
    with pytest.raises(sj.InputError, match="no soil has an undrained_envelope"):
        uniform(water=water)
    clay = replace(uniform().soils[0], undrained_envelope=sj.UndrainedEnvelope(12, 20))
    rockfill = sj.Soil(unit_weight=20, top=3, strength=sj.PowerCurve(2, 0.8))
    with pytest.raises(sj.InputError, match="curved") as raised:
        sj.Slope(GROUND, 0, [clay, rockfill], water=water)
    assert raised.value.key == "water.before_drawdown"
