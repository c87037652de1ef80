"""Rasters, the problem file of a terrain, and the input files of Scoops3D."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import rasterio

import slopejax as sj
from slopejax.files._rasters import raster_files
from slopejax.files.problem._problem import problem_in
from slopejax.runs._check import inspect_problem
from slopejax.runs._import import import_terrain
from slopejax.site.terrain._build import build_terrain
from terrains import plane

GROUND = plane([sj.Soil(unit_weight=20, cohesion=40)]).ground
PROBLEM = """
terrain = { ground = "ground.asc", base = -40 }
soil = [{ unit_weight = 20, cohesion = 40 }]
stability = { sphere = { centre = [0, 0, 0], radius = 20 } }
"""
SCOOPS = """title
A plane
lengthunits   ceeunits  gammaunits
m   kPa   kN/m^3
water
pz 9.8
nmat
2
lnum   cee   phi   gamps gams
1   40   0   20   21
2   .3E+2   5.   19   19
eq
0.1
method
B
srch
single
xcen ycen zcen rad angle
0 0 0 20 180
DEM file
ground.asc
layer file
layer
piezometric file
layer_1.asc
"""


def write(folder, name, raster):
    for file, content in raster_files(name, raster).items():
        (folder / file).write_bytes(content)


def loaded(folder, changes=None, **rasters):
    for name, raster in ({"ground": GROUND} | rasters).items():
        write(folder, name, raster)
    (folder / "problem.toml").write_text(PROBLEM)
    return sj.load_problem(folder / "problem.toml", changes)


def with_values(values):
    return replace(GROUND, values=values + 0 * GROUND.values)


def codes(result):
    return [warning["code"] for warning in result.warning_details]


@pytest.mark.parametrize("seed", range(6))
def test_a_raster_is_written_and_read_back_in_its_place(tmp_path, seed):
    random = np.random.default_rng(seed)
    values = random.normal(100, 30, random.integers(2, 9, 2))
    values[random.random(values.shape) < 0.2] = np.nan
    crs = rasterio.CRS.from_epsg(32610).to_wkt()
    raster = sj.Raster(
        values,
        tuple(random.uniform(1e5, 6e6, 2)),
        random.uniform(0.5, 90),
        crs,
        _is_geotiff=seed % 2,
    )
    write(tmp_path, "grid", raster)
    path = tmp_path / f"grid.{'tif' if seed % 2 else 'asc'}"
    again = sj.read_raster(path)
    np.testing.assert_allclose(again.values, values, 1e-4)
    np.testing.assert_allclose(again.corner, raster.corner, 0, 1e-6)
    with rasterio.open(path) as data:
        np.testing.assert_allclose(data.xy(1, 0), (raster.x[0], raster.y[1]), 0, 1e-6)
        assert data.crs.to_epsg() == 32610


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3", "3 values"),
        ("ncols 2\nnrows 2\nxllcorner 0\ncellsize 1\n1 2 3 4", "yllcenter"),
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ndx 1\ndy 2\n1 2 3 4", "square"),
        ("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3 x", "no number"),
        ("II*\0damaged", "damaged"),
    ],
)
def test_a_broken_raster_is_refused(tmp_path, text, words):
    (tmp_path / "grid.asc").write_text(text)
    with pytest.raises(sj.InputError, match=words):
        sj.read_raster(tmp_path / "grid.asc")


FEET = 'PROJCS["a",GEOGCS["b",UNIT["Degree",0.01745]],UNIT["Foot_US",0.3048]]'
MARKED = with_values(np.where(GROUND.x > 22, -32768, GROUND.values))


@pytest.mark.parametrize(
    ("changes", "rasters", "words"),
    [
        ({}, {"ground": replace(GROUND, corner=(7, 46), cell_size=3e-4)}, "degrees"),
        ({}, {"ground": replace(GROUND, crs='GEOGCS["WGS 84",UNIT["degree",0.01745]]')}, "degrees"),
        ({}, {"ground": replace(GROUND, crs=FEET)}, "coordinates in ft"),
        ({}, {"ground": replace(GROUND, crs="Zunits FEET\nUnits METERS")}, "elevation_unit"),
        ({}, {"ground": MARKED}, "no data"),
        ({"water.table": "far.asc"}, {"far": replace(GROUND, corner=(900, 0))}, "same coordinates"),
        ({"terrain.base": 5}, {}, "no soil lies above"),
        ({"soil.0.cohesion": "c.asc"}, {"c": with_values(GROUND.x + 10)}, "mean reaches"),
        ({"soil.0.top": 3}, {}, "first soil"),
        ({"stability.method": "morgenstern-price"}, {}, "does not take morgenstern-price"),
        ({"stability.method": "ordinary", "water.table": 0}, {}, "under a pond"),
        ({"support": [{}]}, {}, "does not take it"),
        (
            {"soil.0.bedding": {"dip": 5, "tolerance": 2, "cohesion": 1, "friction_angle": 9}},
            {},
            "does not take bedding",
        ),
        ({"transient.times": [5]}, {}, "infinite-slope"),
        ({"load": [{"x": [90, 99], "y": [0, 5], "pressure": 5}]}, {}, "outside the terrain"),
        (
            {"soil.0.cohesion": {"mean": 9, "cov": 0.2}, "reliability.method": "li-lumb"},
            {},
            "does not take li-lumb",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, changes, rasters, words):
    with pytest.raises(sj.InputError, match=words):
        inspect_problem(loaded(tmp_path, changes, **rasters))


def test_a_terrain_too_large_for_memory_is_refused():
    with pytest.raises(sj.InputError, match="memory"):
        sj.extrude(sj.Slope([(0, 0), (9, 5)], -1, [sj.Soil(unit_weight=20, cohesion=9)]), 1e5, 1e-3)


def test_elevations_in_feet_are_warned_of_or_converted(tmp_path):
    steep = with_values(GROUND.values * 4)
    assert "suspect-unit" in codes(inspect_problem(loaded(tmp_path, ground=steep)))
    changes = {"terrain.elevation_unit": "ft"}
    analysis = sj.run(loaded(tmp_path, changes, ground=with_values(GROUND.values / 0.3048)))
    assert analysis.stability.factor_of_safety == pytest.approx(1.4016, rel=1e-3)


def test_grids_that_differ_follow_the_stated_rules(tmp_path):
    coarse = sj.Raster(np.tile(0.5 * np.arange(-27.5, 30, 5) - 15, (12, 1)), (-30, -30), 5)
    holed = with_values(np.where(GROUND.x < -22, np.nan, GROUND.values - 3.81966))
    soil = {"soil.0.friction_angle": 20}
    resampled, cut = (
        sj.run(loaded(tmp_path, soil | {"water.table": "w.asc"}, w=table))
        for table in (coarse, holed)
    )
    assert resampled.stability.factor_of_safety == pytest.approx(
        cut.stability.factor_of_safety, rel=1e-4
    )
    assert (codes(resampled), codes(cut)) == (["raster-resampled"], ["cells-left-out"])
    layers = [{"unit_weight": 20, "cohesion": 40} | top for top in ({}, {"top": -15}, {"depth": 3})]
    assert "layers-cross" in codes(inspect_problem(loaded(tmp_path, {"soil": layers})))


def test_soundings_from_a_file_lie_under_their_places_in_plan(tmp_path):
    (tmp_path / "cpt.csv").write_text("Location,Depth (m),su (kPa)\nA,1,30\nA,2,35\nB,1,45\n")
    places = {"x": {"A": 4, "B": -6}, "y": {"A": 3, "B": 9}}
    changes = {
        "soil.0.cohesion": {"mean": 40, "cov": 0.3},
        "measurement": [{"file": "cpt.csv", "cov": 0.1, **places}],
    }
    points = loaded(tmp_path, changes).to_dict()["measurement"][0]["points"]
    np.testing.assert_allclose(
        points, [(4, 3, -10.18, 30), (4, 3, -11.18, 35), (-6, 9, -15.18, 45)], atol=2e-3
    )


def test_what_needs_a_section_refuses_a_terrain_by_name(tmp_path):
    problem = loaded(tmp_path, {"soil.0.cohesion": {"mean": 40, "cov": 0.3}})
    for name, call in {
        "sweep": lambda: sj.sweep(problem, {"soil.0.unit_weight": [19, 20]}),
        "fragility": lambda: sj.fragility(problem, "soil.0.unit_weight", [19, 20]),
        "realisations": lambda: sj.realisations(problem, 4),
        "the editor": lambda: problem_in(tmp_path, tomllib.loads(PROBLEM)),
    }.items():
        with pytest.raises(sj.InputError, match=f"{name} does not take a terrain"):
            call()


def test_a_file_of_scoops3d_becomes_the_same_terrain(tmp_path):
    lowered = with_values(GROUND.values - 4)
    write(tmp_path, "ground", GROUND)
    write(tmp_path, "layer_1", lowered)
    (tmp_path / "plane.scp").write_text(SCOOPS)
    (tmp_path / "plane.toml").write_text(import_terrain(tmp_path / "plane.scp", tmp_path).text)
    upper = sj.Soil(unit_weight=20, saturated_unit_weight=21, cohesion=40)
    lower = sj.Stratum(sj.Soil(unit_weight=19, cohesion=30, friction_angle=5), depth=4)
    terrain = plane([upper, lower], water_depth=4, water_unit_weight=9.8, seismic=sj.Seismic(0.1))
    expected = sj.terrain_stability(terrain, None, sj.Sphere((0, 0, 0), 20)).factor_of_safety
    assert sj.run(tmp_path / "plane.toml").stability.factor_of_safety == pytest.approx(
        expected, rel=1e-3
    )
    (tmp_path / "plane.scp").write_text(SCOOPS[:120])
    with pytest.raises(sj.InputError, match="damaged"):
        import_terrain(tmp_path / "plane.scp", tmp_path)


def test_a_hole_in_the_ground_is_warned_of_and_cuts_a_given_slide(tmp_path):
    values = GROUND.values.copy()
    values[10:13, 14:17] = np.nan
    analysis = sj.run(loaded(tmp_path, ground=with_values(values)))
    assert codes(analysis) == ["cells-left-out", "slide-at-grid-edge"]
    assert analysis.stability.surface["volume"] < 5236 - 6 * 6 * 9


def test_a_wall_is_no_mark_of_missing_data():
    wall = sj.Slope([(0, 0), (10, 0), (10, 6), (20, 7)], -5, [sj.Soil(unit_weight=20, cohesion=40)])
    assert build_terrain(sj.extrude(wall, 10)).is_known.all()
