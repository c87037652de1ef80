"""Pf on a terrain: fields in three dimensions, single variables, conditioning, maps and shallow slides."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import stats

import slopejax as sj
from slopejax.fields._volume import Box, Spectrum
from slopejax.reliability._failures import assess, plan_for
from slopejax.reliability._offers import sampling_of
from terrains import HUNGR, plane, raster_of

FIELD = sj.Exponential((40, 4, 15))
NORMAL = sj.Soil(unit_weight=20, cohesion=sj.Normal(40, cov=0.2), spatial=FIELD)
SHALLOW = sj.InfiniteSlopeMethod()
LOAM = sj.Retention(alpha=2, n=1.6, saturated=0.42, residual=0.07)


def on_the_sphere(count=3000):
    """Points that are evenly spread over the base of Hungr's slide, and each one's distance from its axis."""
    heights = 1 - 0.5 * (np.arange(count) + 0.5) / count
    turns = np.arange(count) * np.pi * (3 - np.sqrt(5))
    first, second = np.sqrt(1 - heights**2) * [np.cos(turns), np.sin(turns)]
    points = 20 * np.column_stack(
        [(heights + 2 * first) / np.sqrt(5), second, (first - 2 * heights) / np.sqrt(5)]
    )
    return points, np.hypot(points[:, 0], points[:, 2])


def correlation(first, second):
    return np.exp(-2 * (np.abs(first[:, None] - second) / [40, 15, 4]).sum(axis=2))


def test_a_field_has_the_covariance_of_its_model_along_each_axis():
    box = Box(np.zeros(3), np.array([4.0, 2.0, 0.5]), (5, 4, 6))
    spectrum = Spectrum.of(FIELD, box)
    field = spectrum.field(np.array(np.unravel_index(spectrum.order(), spectrum.variances.shape)))
    loadings = field._on_cells(np.eye(field.terms))
    centres = np.stack(np.meshgrid(*map(box.centres, range(3)), indexing="ij"), -1).reshape(-1, 3)
    np.testing.assert_allclose(loadings @ loadings.T, correlation(centres, centres), atol=1e-5)


def test_beta_of_a_sphere_in_a_normal_field_is_that_of_the_average_over_it():
    points, arms = on_the_sphere()
    weights = arms / arms.sum()
    exact = (1 - 1 / 1.4016) / (0.2 * np.sqrt(weights @ correlation(points, points) @ weights))
    result = sj.form(sj.terrain_limit_state(plane([NORMAL]), None, HUNGR))
    assert result.beta == pytest.approx(exact, rel=0.02)
    # One standard deviation everywhere moves the mean of F by 20%, which is so many of its own deviations.
    gain = np.nansum(sj.terrain_maps(result)["sensitivity_soil.0.cohesion"].values) * 2**2
    assert gain == pytest.approx(0.2 * exact / (1 - 1 / 1.4016), rel=0.12)
    with pytest.raises(sj.InputError, match="no derivatives"):
        result.derivatives  # noqa: B018


def test_a_sounding_changes_beta_as_kriging_says():
    points, arms = on_the_sphere()
    weights = arms / arms.sum()
    read = np.column_stack([np.full(12, 4.0), np.full(12, 3.0), np.linspace(-21, -11, 12)])
    gain = np.linalg.solve(
        correlation(read, read) + 0.25**2 * np.eye(12), correlation(read, points) @ weights
    )
    mean = 1 + 0.2 * gain.sum() * (32 - 40) / 8
    variance = (
        weights @ correlation(points, points) @ weights - gain @ correlation(read, points) @ weights
    )
    readings = sj.Measurements("cohesion", [(4, level, 32) for level in read[:, 2]], sd=2)
    model = sj.terrain_limit_state(plane([NORMAL], measurements=[(readings, 3)]), None, HUNGR)
    assert sj.form(model).beta == pytest.approx(
        (mean - 1 / 1.4016) / (0.2 * np.sqrt(variance)), rel=0.06
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    "method", [sj.Ordinary(), sj.Bishop(), sj.Spencer()], ids=lambda method: method.name
)
def test_each_sample_has_the_f_of_a_terrain_with_its_values(method):
    def terrain(weight, cohesion, angle, ru, lower, pressure, kh, rise, factor):
        upper = sj.Soil(unit_weight=weight, cohesion=cohesion, friction_angle=angle, ru=ru)
        soils = [
            upper,
            sj.Stratum(sj.Soil(unit_weight=21, cohesion=lower, friction_angle=20), depth=6),
        ]
        loads = [sj.AreaLoad([(8, -9), (16, -9), (16, 9), (8, 9)], pressure)]
        keys = {
            "seismic": sj.Seismic(kh),
            "water_depth": 4,
            "water_rise": rise,
            "model_factor": factor,
        }
        return plane(soils, loads=loads, **keys)

    means = np.array([19, 12, 24, 0.2, 15, 50, 0.1, 0.5, 0.9])
    deviations = means * [0.04, 0.2, 0.1, 0.2, 0.2, 0.2, 0.2, 1, 0.05]
    model = sj.terrain_limit_state(
        terrain(*(sj.Normal(m, sd=s) for m, s in zip(means, deviations, strict=True))),
        method,
        HUNGR,
    )
    u = np.random.default_rng(0).standard_normal((9, 4))
    sampled = 1 + assess(model, u, plan_for(model)).value
    finer = (
        1
        + sampling_of(model)
        .finer()
        .compare(u, np.zeros(4, int), np.random.default_rng(0), 0, False)
        .values[0]
    )
    by_argument = u[[4, 0, 1, 2, 3, 5, 6, 7, 8]].T
    exact = [
        sj.terrain_stability(terrain(*(means + deviations * z)), method, HUNGR).factor_of_safety
        for z in by_argument
    ]
    np.testing.assert_allclose(sampled, exact, 8e-3)
    np.testing.assert_allclose(finer, exact, 2e-3)


@pytest.mark.thorough
def test_a_run_maps_its_failures_and_saves_rasters_that_read_back(tmp_path):
    analysis = sj.run(sj.example("terrain-pit"))
    pf, maps = analysis.reliability.pf, analysis.maps
    # The nose in the north wall fails in nearly every failure, and the floor of the pit in none.
    assert 0.8 * pf < np.nanmax(maps["pf"].values) <= pf * 1.0001
    assert abs(analysis.to_dict()["next_sounding"]["x"] - 400_150) < 20
    volumes, chances = np.transpose(analysis.pf_by_volume)
    assert chances[0] == pytest.approx(pf)
    assert (np.diff(volumes) > 0).all()
    assert (np.diff(chances) <= 0).all()
    # The tuned sweep gives what a plain call does.
    failures = analysis.reliability.failures
    plain = jax.jit(analysis.reliability.model.value)
    np.testing.assert_allclose(
        [plain(u) for u in failures.u.T[:40]], failures.value[:40], atol=1e-4
    )
    assert (failures.value < 1e-4).all()
    sj.save(analysis, tmp_path)
    saved = sj.read_raster(tmp_path / "pf.asc")
    assert saved.corner == (400_000, 5_600_000)
    np.testing.assert_allclose(saved.values, maps["pf"].values, 1e-4)
    assert "weathered clay" in (tmp_path / "report.html").read_text("utf-8")
    assert sj.load_result(tmp_path).problem.terrain.ground.values.shape == (75, 95)


@pytest.mark.slow
def test_pf_is_the_same_with_and_without_shortcuts_and_by_every_sampler():
    problem = sj.load_problem(sj.example("terrain-extruded"), {"soil.0.cohesion.mean": 8})
    model = sj.terrain_limit_state(problem.terrain, problem.method, problem.surfaces)
    plain = sj.monte_carlo(model, 2**16, shortcuts=False, discretisation=False)
    assert sj.monte_carlo(model, 2**16, discretisation=False).pf == pytest.approx(
        plain.pf, rel=0.02
    )
    for sampler, samples in (
        (sj.importance_sampling, 4096),
        (sj.subset_simulation, 3000),
        (sj.sobol, 2**15),
        (sj.latin_hypercube, 2**15),
    ):
        low, high = sampler(model, samples, discretisation=False).pf_interval
        assert low < plain.pf_interval[1]
        assert high > plain.pf_interval[0]
    assert plain.pf / 20 < sj.form(model).pf < plain.pf


def bowl(soils, **keys):
    """Ground whose slope is x / 40, and whose soil is 1 to 3 m deep."""
    ground = raster_of(lambda x, y: (x + 20) ** 2 / 80, 18, 2)
    depth = raster_of(lambda x, y: 2 + y / 18, 18, 2)
    return sj.Terrain(ground, soils, depth=depth, **keys)


def one_cell(terrain, row, column, soils, table, **keys):
    """The infinite slope of one cell of a `bowl`. Its levels are vertical depths."""
    angle = np.arctan((terrain.ground.x[column] + 20) / 40)
    cos = np.cos(angle)
    infinite = sj.InfiniteSlope(np.degrees(angle), cos * terrain.depth.values[row, column])
    soils = [replace(soil, top=depth and -depth * cos) for soil, depth in soils]
    return sj.Slope(infinite=infinite, soils=soils, water=sj.Water(table=-table * cos), **keys)


def test_each_cell_has_the_f_of_its_own_infinite_slope():
    upper = sj.Soil(
        unit_weight=17,
        saturated_unit_weight=19,
        cohesion=2,
        friction_angle=28,
        suction=sj.Suction(15),
    )
    lower = sj.Soil(unit_weight=20, cohesion=5, friction_angle=33, ru=0.1)
    keys = {"seismic": sj.Seismic(0.05)}
    terrain = bowl([upper, sj.Stratum(lower, depth=1.5)], water_depth=1.2, **keys)
    found = sj.terrain_stability(terrain, SHALLOW).maps["factor_of_safety"].values
    for row, column in (1, 15), (9, 8), (16, 3), (16, 16):
        slope = one_cell(terrain, row, column, [(upper, None), (lower, 1.5)], 1.2, **keys)
        assert found[row, column] == pytest.approx(
            sj.factor_of_safety(slope).factor_of_safety, rel=1e-3
        )


@pytest.mark.parametrize("maximum", [0, 5, None])
def test_a_cell_counts_suction_up_to_its_maximum(maximum):
    suction = sj.Suction(15, maximum=maximum)
    soil = sj.Soil(unit_weight=18, cohesion=2, friction_angle=28, suction=suction)
    terrain = bowl([soil], water_depth=5)
    found = sj.terrain_stability(terrain, SHALLOW).maps["factor_of_safety"].values
    expected = sj.factor_of_safety(one_cell(terrain, 9, 8, [(soil, None)], 5)).factor_of_safety
    assert found[9, 8] == pytest.approx(expected, rel=1e-3)


def run_of(terrain):
    from slopejax.stability.terrain._analysis import checked_setup
    from slopejax.stability.terrain._shallow import ShallowSlides

    slides = ShallowSlides(checked_setup(terrain, SHALLOW, None, sj.Resolution()), SHALLOW)
    return slides.at_mean().maps | slides.probabilities().maps


def test_each_cell_has_the_pf_of_a_lognormal_cohesion():
    maps = run_of(bowl([sj.Soil(unit_weight=20, cohesion=sj.LogNormal(20, cov=0.3))]))
    spread = np.sqrt(np.log1p(0.3**2))
    exact = stats.norm.cdf((spread**2 / 2 - np.log(maps["factor_of_safety"].values)) / spread)
    assert exact.max() > 0.5
    np.testing.assert_allclose(maps["pf"].values, exact, atol=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("base", "permeability"),
    [("sealed", 1e-5), ("free", 3e-6), ("fixed", sj.LogNormal(3e-6, cov=1))],
)
def test_each_cell_follows_the_rain_as_its_own_infinite_slope_does(base, permeability):
    soil = sj.Soil(
        unit_weight=19,
        cohesion=sj.LogNormal(3, cov=0.4),
        friction_angle=33,
        suction=sj.Suction(effective_saturation=True),
        permeability=permeability,
        retention=LOAM,
    )
    storm = {"transient": sj.Transient(rain=[(0, 10), (18, 0)], times=[12, 30], base=base)}
    terrain = bowl([soil], water_depth=2.5, **storm)
    maps = run_of(terrain)
    for row, column in (3, 14), (12, 15):
        slope = one_cell(terrain, row, column, [(soil, None)], 2.5, **storm)
        result = sj.factor_of_safety(slope)
        at_12 = next(row for row in result.details["history"] if row["time"] == 12)[
            "factor_of_safety"
        ]
        assert maps["factor_of_safety_12h"].values[row, column] == pytest.approx(at_12, rel=0.01)
        assert maps["factor_of_safety"].values[row, column] == pytest.approx(
            result.factor_of_safety, rel=0.01
        )
        pf = sj.monte_carlo(sj.limit_state(slope), 8192, discretisation=False).pf
        assert maps["pf"].values[row, column] == pytest.approx(pf, abs=0.035)
