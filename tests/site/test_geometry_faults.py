"""Slivers, steps in the water table, and trends that would leave a soil's limits."""

import tomllib

import numpy as np
import pytest

import slopejax as sj
from slopejax.site._build import build_site

GROUND = [(0, 5), (10, 5), (20, 10), (40, 10)]
SAND = {"unit_weight": 19, "cohesion": 8, "friction_angle": 26}
PEAT = sj.Soil(name="peat", unit_weight=11, cohesion=4)


def layered(gap, skin=0.0, foot=0.0):
    upper = [(0, 4 + gap), (40, 4 + gap), *((x, y - skin) for x, y in GROUND[::-1])]
    lower = [(2, 4), (40, 4), (40, foot), (2, foot)]
    return sj.Slope(GROUND, 0, [PEAT, *(sj.Soil(polygon=each, **SAND) for each in (upper, lower))])


@pytest.mark.parametrize(
    "gaps", [(0.001, 0, 0), (0, 0.01, 0), (0, 0, 0.005)], ids=["between", "skin", "foot"]
)
def test_a_gap_beside_a_polygon_is_closed_aloud(gaps):
    site, survey = build_site(layered(*gaps), random=False)
    assert survey.regions[0].area == pytest.approx(2 * (4 + gaps[0]), abs=0.003)
    assert sum(region.area for region in survey.regions) == pytest.approx(325)
    assert ["A gap left a sliver of peat" in text for text in survey.warnings] == [True]
    x = np.linspace(3, 39, 50)
    for y in (4.0005, 0.002, np.interp(x, *np.transpose(GROUND)) - 0.004):
        assert (site.section.strata.soil_at(x, y + 0 * x) > 0).all()


def test_a_surface_along_a_closed_gap_has_the_strength_of_the_soils():
    along = sj.Polyline([(7, 5), (10, 4.0005), (18, 4.0005), (24, 10)])
    found, right = (sj.factor_of_safety(layered(gap), sj.Spencer(), along) for gap in (0.001, 0))
    assert found.factor_of_safety == pytest.approx(right.factor_of_safety, rel=1e-4)


def test_what_may_be_a_real_seam_is_kept():
    def warnings(slope):
        survey = build_site(slope, random=False)[1]
        return " ".join(survey.warnings), survey.regions

    text, regions = warnings(layered(0.05))
    assert ("A gap leaves a sliver" in text, regions[0].area) == (True, pytest.approx(10))
    sand = sj.Soil(**SAND)
    tops = [sand, sj.Soil(unit_weight=11, cohesion=4, top=4.005), sj.Soil(top=4, **SAND)]
    text, regions = warnings(sj.Slope(GROUND, 0, tops))
    assert ("There is a sliver" in text, regions[1].area) == (True, pytest.approx(0.2))
    liner = sj.Soil(unit_weight=11, cohesion=4, polygon=[(0, 4), (40, 4), (40, 4.005), (0, 4.005)])
    wedge = (
        sj.Soil(polygon=[(0, 3), (40, 3), (40, 0), (0, 0)], **SAND),
        sj.Soil(polygon=[(0, 3), (40, 4.5), (0, 4.5)], **SAND),
    )
    assert warnings(sj.Slope(GROUND, 0, [sand, liner]))[0] == ""
    assert warnings(sj.Slope(GROUND, 0, [PEAT, *wedge]))[0] == ""


@pytest.mark.parametrize("run", [0, 0.01])
def test_a_step_in_the_water_table_is_a_cut_between_slices(run):
    """Against Bishop's formula, summed over 200,000 slices."""
    table = [(0, 4), (16, 4), (16 + run, 7.5), (40, 7.5)]
    x = np.linspace(1, 27, 200_000)
    base, top = (
        16 - np.sqrt(np.maximum(169 - (x - 14) ** 2, 0)),
        np.interp(x, *np.transpose(GROUND)),
    )
    x, height, base = (each[base < top] for each in (x, top - base, base))
    pore = 9.81 * np.maximum(np.interp(x, [16, 16 + run + 1e-9], [4, 7.5]) - base, 0)
    sin, tan, factor = (x - 14) / 13, np.tan(np.radians(26)), 2.0
    for _ in range(40):
        m = np.sqrt(1 - sin**2) + sin * tan / factor
        factor = ((8 + (19 * height - pore) * tan) / m).sum() / (19 * height * sin).sum()
    slope = sj.Slope(GROUND, 0, [sj.Soil(**SAND)], water=sj.Water(table))
    found = sj.factor_of_safety(slope, sj.Bishop(), sj.Circle((14, 16), 13))
    assert found.factor_of_safety == pytest.approx(factor, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "trend", "level"),
    [
        ("cohesion", lambda d: 5 * d - 40, "depth"),
        ("cohesion", lambda d: 150 - 7 * d, "depth"),
        ("cohesion", lambda d: 5 * d - 40, "elevation"),
        ("cohesion", lambda d: 1 + 0.3 * (d - 12) ** 3, "depth"),
        ("friction_angle", lambda d: 2 * d + 1, "depth"),
    ],
    ids=["buried", "weakening", "by level", "curved", "friction"],
)
def test_what_fit_prints_runs_in_any_section_and_keeps_its_trend(name, trend, level):
    depth = np.linspace(12, 20, 40)
    values = trend(depth) * np.random.default_rng(0).lognormal(0, 0.05, 40)
    place = {level: depth if level == "depth" else -depth}
    result = sj.fit(sj.Soundings(property=name, values=values, **place), model="exponential")
    soil = {"unit_weight": 18, "cohesion": 5} | tomllib.loads(result.block)
    slope = sj.load_problem({"geometry": {"ground": GROUND, "base": -60}, "soil": [soil]}).slope
    marginal = build_site(slope, random=False)[0].soils[0].marginals[name]
    at = np.array([16.0, 18.0])
    fitted = result.estimates["mean"].value + result.estimates["gradient"].value * (
        at - 12 * (level != "depth")
    )
    assert marginal.moments(at, 60 - at)[0] == pytest.approx(fitted, rel=2e-3)
    assert (marginal.moments(np.array([0.0, 70]), np.array([70.0, 0]))[0] > 0).all()
