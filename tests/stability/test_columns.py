"""The method of columns against closed forms, fine independent sums, and the method of slices."""

from dataclasses import replace

import numpy as np
import pytest

import slopejax as sj
from slopejax.site.terrain._build import build_terrain
from slopejax.site.terrain._soils import Draw
from slopejax.stability.terrain._equilibrium import ColumnMethod
from slopejax.stability.terrain._search import Limits, _first_trials
from slopejax.stability.terrain._trials import Evaluator, outcomes_of, shapes_of
from terrains import FILL, HUNGR, ZHANG, drawn_out, plane, raster_of, section, spur

METHODS = sj.Ordinary(), sj.Bishop(), sj.Janbu(), sj.Spencer()
CLAY = sj.Soil(unit_weight=20, cohesion=40)
SEAM = sj.Soil(unit_weight=18.85, friction_angle=10, top=-1.219, name="seam")


def factor(terrain, surface, method=None, **resolution):
    return sj.terrain_stability(
        terrain, method, surface, resolution=sj.Resolution(**resolution)
    ).factor_of_safety


def codes(result):
    return {warning["code"] for warning in result.warning_details}


@pytest.mark.parametrize(
    ("terrain", "surface", "expected"),
    [
        (lambda: plane([CLAY]), HUNGR, [1.4016, 1.4016, 1.627]),
        (lambda: plane([replace(CLAY, friction_angle=30)]), HUNGR, [2.831, 3.350, 3.018, 3.343]),
        (drawn_out, ZHANG, [2.022, 2.167, 2.006, 2.162]),
        (lambda: drawn_out([FILL, SEAM], -1.524), ZHANG, [1.628, 1.733, 1.675, 1.730]),
    ],
)
def test_each_method_gives_the_sum_over_very_fine_square_columns(terrain, surface, expected):
    found = [factor(terrain(), surface, method) for method in METHODS[: len(expected)]]
    np.testing.assert_allclose(found, expected, 2e-3)


def test_f_converges_on_the_closed_form_as_the_columns_shrink():
    errors = [
        abs(factor(plane([CLAY]), HUNGR, slices=count) / 1.40160 - 1) for count in (8, 16, 128)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-4


def test_spencer_says_so_where_it_has_no_root():
    with pytest.raises(sj.AnalysisError, match="no F"):
        factor(plane([CLAY]), HUNGR, sj.Spencer())


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"soils": [replace(FILL, ru=0.25)], "seismic": sj.Seismic(kh=0.1, kv=0.05)},
        {
            "soils": [
                replace(FILL, saturated_unit_weight=21),
                replace(CLAY, top=3, friction_angle=12),
            ],
            "water": sj.Water([(-21.336, 0), (0, 0), (41.656, 7)]),
            "loads": [sj.Load((24.5, 28), 40)],
        },
    ],
    ids=["dry", "shaken", "layered"],
)
def test_a_cylinder_has_the_f_of_its_section(method, keys):
    circle = sj.Circle((6.096, 21.336), 24.384)
    by_slices = sj.factor_of_safety(
        section(**keys), method, circle, resolution=sj.Resolution(slices=200)
    )
    result = sj.terrain_stability(drawn_out(**keys), method, replace(ZHANG, across=np.inf))
    assert result.factor_of_safety == pytest.approx(by_slices.factor_of_safety, rel=5e-3)
    assert "slide-at-grid-edge" in codes(result)


@pytest.mark.parametrize("method", METHODS[1:3], ids=lambda method: method.name)
def test_a_submerged_slope_is_a_dry_one_of_buoyant_weight(method):
    soil = replace(CLAY, friction_angle=25)
    dry = factor(plane([replace(soil, unit_weight=20 - 9.81)]), HUNGR, method)
    assert factor(plane([soil], water_table=5), HUNGR, method) == pytest.approx(dry, rel=0.01)


def test_a_zone_a_depth_a_bottom_and_a_mean_by_cell_describe_the_same_ground():
    ground = plane([CLAY]).ground
    soft = replace(CLAY, cohesion=25)
    east = replace(ground, values=1.0 * (ground.x > 5) + 0 * ground.values)
    outline = [(5, -30), (30, -30), (30, 30), (5, 30)]
    by_cell = sj.Stratum(CLAY, means={"cohesion": replace(east, values=40 - 15 * east.values)})
    in_plan = (
        [CLAY, sj.Stratum(soft, zone=(east, 1))],
        [CLAY, replace(soft, polygon=outline)],
        [by_cell],
    )
    lowered = replace(ground, values=ground.values - 4)
    in_depth = (
        [CLAY, sj.Stratum(soft, depth=4)],
        [CLAY, sj.Stratum(soft, top=lowered)],
        [sj.Stratum(CLAY, bottom=lowered), soft],
    )
    for versions in in_plan, in_depth:
        found = [factor(plane(soils), HUNGR) for soils in versions]
        assert 1.4016 * 25 / 40 < found[0] < 1.3
        np.testing.assert_allclose(found, found[0], 1e-6)


@pytest.mark.parametrize("name", ["bishop", pytest.param("spencer", marks=pytest.mark.thorough)])
def test_compiled_trials_are_those_of_numpy(name):
    soils = [replace(FILL, ru=0.1), sj.Stratum(CLAY, depth=6)]
    setup = build_terrain(
        sj.Terrain(spur(), soils, base=-12, water_table=-3, seismic=sj.Seismic(0.1))
    )
    ground, method = setup.ground, ColumnMethod(name, 0.2)
    limits = Limits.of(setup, sj.TerrainSearch("ellipsoids"))
    trials = _first_trials(setup, limits, np.random.default_rng(0), 0.1)[:256]
    compiled = limits.scores(Evaluator(ground, method, 32)(trials))
    with np.errstate(all="ignore"):
        plain = limits.scores(
            outcomes_of(ground, Draw.at_mean(ground), method, shapes_of(ground, trials), 32, 4)
        )
    assert (plain < 10).sum() > 20
    assert np.isclose(compiled[plain < 10], plain[plain < 10], 2e-3).mean() > 0.95


@pytest.mark.thorough
def test_a_search_finds_the_same_slide_when_the_terrain_is_turned_or_far_from_the_origin():
    search = sj.TerrainSearch(minimum_volume=500)
    places = [(0, (0, 0), 0), (0, (630_000, 4_272_000), 1500), (37, (0, 0), 0), (200, (0, 0), 0)]
    results = [
        sj.terrain_stability(sj.Terrain(spur(*place), [FILL], base=place[2] - 30), None, search)
        for place in places
    ]
    found = [result.factor_of_safety for result in results]
    assert found[1] == pytest.approx(found[0], rel=1e-4)
    np.testing.assert_allclose(found, found[0], 3e-3)
    surface = results[2].surface
    again = factor(results[2].terrain, sj.Sphere(surface["centre"], surface["radius"]))
    assert again == pytest.approx(found[2], rel=1e-3)
    assert np.nanmin(results[2].maps["factor_of_safety"].values) == pytest.approx(found[2])


@pytest.mark.thorough
def test_a_search_meets_scoops3d_on_its_cone():
    """Scoops3D 1.0 gives 2.298 for its example L."""
    cone = raster_of(
        lambda x, y: np.maximum(1000 - np.hypot(x, y) / np.sqrt(3), 0), 2100.1179, 43.3014
    )
    terrain = sj.Terrain(
        cone, [sj.Soil(unit_weight=20, cohesion=1444, friction_angle=30)], base=-1000
    )
    assert factor(
        terrain, sj.TerrainSearch(minimum_volume=1e7, maximum_volume=1e9)
    ) == pytest.approx(2.298, rel=0.01)


@pytest.mark.thorough
def test_slides_run_along_a_weak_layer_only_if_it_is_named():
    terrain = drawn_out([FILL, SEAM, replace(FILL, top=-1.524)])
    plain, along = (
        sj.terrain_stability(terrain, None, sj.TerrainSearch(minimum_volume=500, weak_layer=name))
        for name in (None, "seam")
    )
    assert along.factor_of_safety < 0.9 * plain.factor_of_safety
    assert "shapes-may-overstate" in codes(plain)


@pytest.mark.parametrize(
    ("surface", "words"),
    [
        (sj.Sphere((0, 0, 50), 20), "cuts no soil"),
        (sj.Sphere((0, 0, -8), 15), "overhang"),
        (sj.Ellipsoid((0, 0, 0), 20, 20, 90), "azimuth"),
    ],
)
def test_a_surface_that_is_no_slide_is_refused(surface, words):
    with pytest.raises(sj.InputError, match=words):
        factor(plane([CLAY]), surface)


@pytest.mark.thorough
def test_a_search_by_spencer_finds_no_false_root():
    """A search once ended at F = 0, on a slide on which the iteration had collapsed."""
    terrain = sj.load_problem(sj.example("terrain-pit"), {"seismic.kh": 0.05}).terrain
    bishop, spencer = (
        factor(terrain, sj.TerrainSearch(minimum_volume=1e4), method) for method in METHODS[1::2]
    )
    assert spencer == pytest.approx(bishop, rel=0.02)


def test_level_ground_has_nothing_to_drive_a_slide():
    with pytest.raises(sj.AnalysisError, match="drive"):
        sj.terrain_stability(sj.Terrain(sj.Raster(np.zeros((12, 12))), [CLAY], base=-9))
