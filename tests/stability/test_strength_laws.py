import math
from dataclasses import replace

import jax
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

import slopejax as sj
from real_ground import SLOPES
from slopes import CIRCLE, GROUND, moved, uniform

METHODS = [
    sj.Bishop(),
    *(
        pytest.param(method, marks=pytest.mark.slow, id=method.name)
        for method in (sj.Ordinary(), sj.Janbu(), sj.Spencer(), sj.CriticalAcceleration())
    ),
]


def slope_of(water=None, **keys):
    return sj.Slope(GROUND, 0, [sj.Soil(unit_weight=20, **keys)], water=water)


def factor(slope, method=None, surface=CIRCLE):
    return sj.factor_of_safety(slope, method, surface).factor_of_safety


@pytest.mark.thorough
@pytest.mark.parametrize("method", METHODS)
def test_a_power_curve_that_is_straight_equals_cohesion_and_friction(method):
    tan = math.tan(math.radians(30))
    straight = slope_of(strength=sj.PowerCurve(tan, 1.0, 10 / tan))
    assert factor(straight, method) == pytest.approx(factor(uniform(), method), rel=1e-6)


@given(st.floats(0.5, 4), st.floats(0.4, 0.95), st.floats(0, 5))
def test_bishop_on_a_power_curve_equals_a_solution_slice_by_slice(a, b, shift):
    result = sj.factor_of_safety(slope_of(strength=sj.PowerCurve(a, b, shift)), None, CIRCLE)
    table = result.slices
    angle, width = np.radians(table["base_angle"]), table["width"]
    arm = CIRCLE.centre[1] - table["y"]

    least = 1e-3 * table["weight"].sum() / width.sum()

    def envelope(normal):
        """As the manual says, the tangent stands for the curve below a thousandth of the mean stress."""
        held = max(normal, least)
        return a * (held + shift) ** b * (1 + b * (normal - held) / (held + shift))

    def strength(vertical, tan, trial):
        def unbalanced(normal):
            return normal + envelope(normal) * tan / trial - vertical

        bracket = (least, 1e7) if unbalanced(least) < 0 else (-1e7, least)
        return envelope(scipy.optimize.brentq(unbalanced, *bracket))

    def surplus(trial):
        pairs = zip(table["weight"] / width, np.tan(angle), strict=True)
        shear = np.array([strength(*pair, trial) for pair in pairs]) * width / np.cos(angle)
        return ((shear / trial - table["weight"] * np.sin(angle)) * arm / np.cos(angle)).sum()

    expected = scipy.optimize.brentq(surplus, *np.multiply([0.8, 2], result.factor_of_safety))
    assert result.factor_of_safety == pytest.approx(expected, rel=1e-5)


@given(st.floats(1e3, 1e5), st.floats(5, 90), st.floats(4, 30), st.floats(0, 1), st.floats(1, 2e3))
def test_hoek_and_browns_strength_is_the_envelope_of_its_circles(intact, gsi, mi, damage, normal):
    mb = mi * math.exp((gsi - 100) / (28 - 14 * damage))
    s = math.exp((gsi - 100) / (9 - 3 * damage))
    a = 0.5 + (math.exp(-gsi / 15) - math.exp(-20 / 3)) / 6
    minor = np.linspace(-s * intact / mb, normal, 200_001)[1:]
    major = minor + intact * (mb * minor / intact + s) ** a
    envelope = np.sqrt(np.maximum((major - normal) * (normal - minor), 0)).max()
    with jax.enable_x64(True):
        law = sj.HoekBrown(intact, gsi, mi, damage)
        cohesion, tan_phi = law.shear_strength(sj.SliceBase(None, None, normal))
        assert float(cohesion + normal * tan_phi) == pytest.approx(envelope, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["power", "drawdown"])
def test_second_derivatives_pass_through_a_strength_that_is_iterated(name, float64):
    model = sj.limit_state(SLOPES[name], surfaces=sj.Circle((10, 22), 17))
    point, direction = np.random.default_rng(0).standard_normal((2, model.dimension))
    rate = jax.jit(jax.grad(lambda step: model.value(point + step * direction)))
    expected = float(rate(1e-5) - rate(-1e-5)) / 2e-5
    assert float(jax.grad(rate)(0.0)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_shansep_at_one_ocr_equals_cohesion_that_grows_with_depth(method):
    growing = slope_of(cohesion=sj.Constant(0, gradient=0.3 * 20 * 2.5**0.8))
    found = factor(slope_of(strength=sj.Shansep(0.3, 0.8, ocr=2.5)), method)
    assert found == pytest.approx(factor(growing, method), rel=1e-6)


def test_each_law_holds_on_its_side_of_the_water():
    law = sj.Shansep(0.25, 0.8, pop=40, minimum=19)
    slope = slope_of(
        sj.Water(9), strength=law, above_water=sj.MohrCoulomb(5, 30), suction=sj.Suction(15, 20)
    )
    table = sj.factor_of_safety(slope, None, CIRCLE).slices
    ground = np.interp(table["x"], *np.transpose(GROUND))
    stress = 20 * (ground - table["y"]) - 9.81 * (np.minimum(ground, 9) - table["y"])
    wet, dry = table["y"] < 8.5, table["y"] > 9.5
    su = np.maximum(0.25 * stress[wet] * (1 + 40 / stress[wet]) ** 0.8, 19)
    assert su.min() == 19 < su.max()
    assert table["cohesion"][wet] == pytest.approx(su)
    suction = np.minimum(9.81 * (table["y"][dry] - 9), 20)
    assert table["cohesion"][dry] == pytest.approx(5 + suction * math.tan(math.radians(15)))
    assert table["friction_angle"][wet | dry] == pytest.approx(30 * dry[wet | dry])


@pytest.mark.parametrize("sign", [1, pytest.param(-1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("dip", "is_along"), [(28, True), (-152, True), (-28, False), (33, False)])
def test_bedding_holds_within_its_tolerance_and_mirrors_with_the_ground(dip, is_along, sign):
    slope = slope_of(cohesion=50, friction_angle=40, bedding=sj.Bedding(sign * dip, 3, 5, 20))
    angle, plane = math.atan2(10, 18), sj.Polyline([(sign * 10, 5), (sign * 28, 15)])
    cohesion, friction = (5, 20) if is_along else (50, 40)
    expected = cohesion * math.hypot(10, 18) / (800 * math.sin(angle))
    expected += math.tan(math.radians(friction)) / math.tan(angle)
    assert factor(moved(slope, sign), sj.Janbu(), plane) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("search", [sj.CircularSearch(), sj.NoncircularSearch()])
@pytest.mark.parametrize("dip", [29.5, 36])
def test_a_search_finds_a_narrow_bedding(search, dip):
    slope = slope_of(cohesion=200, friction_angle=40, bedding=sj.Bedding(dip, 0.5, 5, 20))
    plane = sj.Polyline([(10, 5), (10 + 10 / math.tan(math.radians(dip)), 15)])
    assert factor(slope, sj.Janbu(), search) == pytest.approx(
        factor(slope, sj.Janbu(), plane), 0.03
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "search", [sj.CircularSearch(), sj.NoncircularSearch(), sj.CriticalSlipField()]
)
def test_impenetrable_bedrock_acts_as_the_base(search):
    clay = uniform(cohesion=40, friction_angle=0)
    rock = sj.Soil(unit_weight=20, top=3, impenetrable=True)
    on_rock = replace(clay, soils=[*clay.soils, rock])
    expected = factor(replace(clay, base=3), sj.Spencer(), search)
    # In this uncracked clay the best free shapes lie where Spencer's λ vanishes, and that search ends
    # between 1.07 and 1.12 by its seed, on the base and on rock alike.
    tolerance = 0.045 if isinstance(search, sj.NoncircularSearch) else 0.015
    assert factor(on_rock, sj.Spencer(), search) == pytest.approx(expected, rel=tolerance)
    with pytest.raises(sj.InputError, match="cuts soil 2, which is impenetrable"):
        factor(on_rock, None, sj.Circle((14, 18), 16))


@pytest.mark.parametrize(
    ("soil", "key", "words"),
    [
        ({"cohesion": 5, "shansep": {"ratio": 0.2}}, "shansep", "two laws"),
        ({"power_curve": {"a": 1, "b": 1}, "shansep": {"ratio": 0.2}}, "shansep", "two laws"),
        ({}, "cohesion", "missing"),
        ({"power_curve": {"a": 1, "b": 1.2}}, "power_curve.b", "got 1.2"),
        ({"power_curve": {"a": 1}}, "power_curve.b", "missing"),
        (
            {"hoek_brown": {"intact_strength": 0, "gsi": 5, "mi": 5}},
            "hoek_brown.intact_strength",
            "0",
        ),
        ({"shansep": {"ratio": 0.2, "ocr": 2}}, "shansep.exponent", "missing"),
        ({"shansep": {"ratio": 0.2, "exponent": 1, "ocr": 2, "pop": 5}}, "shansep.ocr", "not both"),
        ({"shansep": {"ratio": 0.2, "exponent": 1, "ocr": 0.5}}, "shansep.ocr", "got 0.5"),
        ({"cohesion": 5, "bedding": {"dip": 5, "tolerance": 0}}, "bedding.tolerance", "got 0"),
        ({"cohesion": 5, "suction": {"angle": 15}}, "suction", "no water"),
        ({"cohesion": 5, "above_water": {}}, "above_water.cohesion", "missing"),
        ({"cohesion": 5, "piezometric_line": "dry"}, "piezometric_line", "none"),
        ({"cohesion": 5, "piezometric_rise": 1}, "piezometric_rise", "no piezometric_line"),
        ({"cohesion": 5, "saturated_unit_weight": 18}, "saturated_unit_weight", "got 18"),
        ({"cohesion": 5, "permeability": {"mean": -1, "cov": 1}}, "permeability.mean", "-1"),
    ],
)
def test_a_faulty_soil_is_named(soil, key, words):
    data = {"geometry": {"ground": GROUND, "base": 0}, "soil": [{"unit_weight": 20, **soil}]}
    with pytest.raises(sj.InputError, match=words) as raised:
        sj.load_problem(data)
    assert raised.value.key == f"soil.0.{key}"


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("power", "soil.0.power_curve"),
        ("bedding", "soil.0.bedding"),
        ("suction", "soil.0.suction"),
        ("drawdown", "water.before_drawdown"),
    ],
)
def test_the_upper_bound_refuses_by_name(name, key):
    with pytest.raises(sj.InputError, match="upper-bound") as raised:
        sj.factor_of_safety(SLOPES[name], sj.UpperBound())
    assert raised.value.key == key
