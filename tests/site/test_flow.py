"""Richards' equation against exact solutions, published fronts and its own invariants."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import slopejax as sj
from slopejax._arrays import in_precision
from slopejax.site._build import build_site
from slopejax.site._mesh import Mesh
from slopejax.site.flow._equations import Conditions
from slopejax.site.flow._grids import column_cells, layout_of, mesh_cells
from slopejax.site.flow._model import history_in
from slopejax.site.flow._stepping import Schedule, followed
from slopejax_kernels.banded import solve_banded

LOAM = sj.Retention(alpha=1, n=1.6, saturated=0.42, residual=0.07)
ONE = np.ones((1, 1))


def soil(**keys):
    return sj.Soil(**{"unit_weight": 19, "cohesion": 5, "friction_angle": 30} | keys)


def column(soils, thickness, angle=1e-6, **transient):
    return sj.Slope(
        infinite=sj.InfiniteSlope(angle, thickness),
        soils=soils,
        water=sj.Water(table=-thickness),
        transient=sj.Transient(**transient),
    )


def solution_of(slope, is_finer=True):
    return build_site(slope, random=False)[1].flow.solution(is_finer)


def heads_at(solution, hour):
    return solution.heads[np.abs(solution.times - hour).argmin()]


def from_given_heads(cells, held, first, seconds, permeability, alpha, n, capacity):
    """Follow a flow from the pressure heads `first`, which stay as they are at the nodes `held`."""
    elevations = cells.nodes[:, 1]
    size = len(elevations)
    layout = layout_of(
        cells,
        np.array([permeability]),
        np.zeros(1),
        elevations=elevations,
        boundaries=np.arange(size, dtype=np.int32),
        is_open=np.zeros(size, bool),
        is_fixed=held,
        catchments=np.zeros(size),
    )
    spans = np.diff([-1, 0, *seconds]).astype(float)
    levels = np.where(held, first + elevations, -1e9)
    schedule = Schedule(
        spans=spans,
        rains=0 * spans,
        levels=np.tile(levels, (len(spans), 2, 1)),
        first_steps=spans / 1e4,
        least_steps=spans / 2e3,
        slots=np.arange(len(spans), dtype=np.int32),
        first=np.int32(1),
        count=np.int32(len(spans)),
        tolerance=np.array(1e-4),
        head_scale=np.array(np.ptp(first)),
        most_turns=np.int32(50_000),
        is_scaled=spans < 0,
        saved=len(spans),
    )
    conditions = Conditions(
        permeability * layout.edge_parts.sum(axis=0)[:, None],
        alpha * ONE,
        n and n * ONE,
        None,
        capacity * layout.network.volumes[:, None],
        ONE[0],
        np.zeros((size, 1)),
        None,
    )
    given = in_precision((layout.network, schedule, conditions, first), np.float32)
    history = jax.jit(followed)(*given)[0]
    return np.asarray(history.heads[1:, :, 0]), float(history.budget.gained[0])


@pytest.mark.parametrize("band", [1, 4])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_banded_system_is_solved_as_numpy_solves_it(band, transposed):
    random = np.random.default_rng(band)
    size = 11
    rows, columns = np.indices((size, size))
    matrix = -random.lognormal(0, 2, (size, size)) * (np.abs(rows - columns) <= band)
    sums, right = random.lognormal(0, 1, (2, size))
    matrix += np.diag(sums - matrix.sum(axis=0))
    upper, lower = np.zeros((2, size, band, 1), np.float32)
    for i, j in zip(*np.nonzero((columns > rows) & (columns <= rows + band)), strict=True):
        upper[i, j % band], lower[i, j % band] = matrix[i, j], matrix[j, i]
    found = solve_banded(upper, lower, *np.float32([sums, right])[..., None], transposed)
    expected = np.linalg.solve(matrix.T if transposed else matrix, right)
    np.testing.assert_allclose(found[:, 0], expected, 1e-5)


@pytest.mark.parametrize("is_finer", [False, True])
def test_a_column_follows_the_series_of_srivastava_and_yeh(is_finer):
    curve = sj.Retention(model="exponential", alpha=10, saturated=0.4, residual=0.06)
    soils = [soil(permeability=0.01 / 3600, retention=curve)]
    solution = solution_of(
        column(soils, 1, initial_rain=1, rain=[(0, 9)], times=[10, 40]), is_finer
    )
    exact = {
        0: [-15.060, -21.500, -22.805, -22.996, -23.022],
        10: [-14.580, -16.920, -10.770, -4.973, -1.913],
        40: [-2.236, -1.922, -1.445, -1.183, -1.081],
    }
    heights = solution.model.layout.network.elevations
    for hour, centimetres in exact.items():
        found = 100 * np.interp([0.2, 0.4, 0.6, 0.8, 1], heights, heads_at(solution, hour))
        np.testing.assert_allclose(found, centimetres, atol=0.01 * 23)
    assert solution.water_balance()["error"] < 1e-3


@pytest.mark.thorough
def test_a_square_follows_the_series_of_tracy():
    side, count, alpha = 15.24, 41, 0.328
    numbers = np.arange(count**2).reshape(count, count)
    y, x = (side * index.ravel() / (count - 1) for index in np.indices((count, count)))
    a, b, c, d = (
        numbers[i : count - 1 + i, j : count - 1 + j].ravel() for i, j in np.ndindex(2, 2)
    )
    triangles = np.vstack([np.column_stack([a, b, d]), np.column_stack([a, d, c])])
    mesh = Mesh(np.column_stack([x, y]), triangles, np.zeros(len(triangles), int))
    dry = np.exp(-alpha * side)
    on_top = np.log(dry + (1 - dry) * np.abs(np.sin(np.pi * x / side))) / alpha
    first = np.where(np.isclose(y, side), on_top, -side)
    held = np.isclose(x % side, 0) | np.isclose(y % side, 0)
    cells = mesh_cells(mesh, np.ones(1))
    heads, _ = from_given_heads(cells, held, first, [2e4, 1e5], 1e-5, alpha, None, 0.3)
    exact = [[-1.843, -6.866, -15.030, -7.842], [-0.633, -1.854, -4.882, -2.895]]
    found = heads[:, numbers[[36, 30, 20, 30], [20, 20, 20, 10]]]
    np.testing.assert_allclose(found, exact, atol=0.01 * side)


@pytest.mark.parametrize(
    ("curve", "permeability", "heads", "seconds", "depth", "gained"),
    [
        pytest.param((3.35, 2, 0.266), 9.22e-5, (-10, -0.75), 86_400, 0.565, 41.1, id="Celia"),
        pytest.param((1, 1.53, 0.177), 1e-6, (-8, 0), 46_800, 0.609, 66.8, id="Warrick"),
    ],
)
def test_a_sharp_front_reaches_its_depth(curve, permeability, heads, seconds, depth, gained):
    levels = np.linspace(0, 1, 193)
    cells = column_cells(levels, np.zeros(192, int), 0, np.ones(1))
    first = np.where(levels == 1, *heads[::-1]).astype(float)
    (found,), water = from_given_heads(
        cells, levels % 1 == 0, first, [seconds], permeability, *curve
    )
    front = 1 - np.interp(heads[0] / 2, np.maximum.accumulate(found), levels)
    assert front == pytest.approx(depth, rel=0.02)
    assert 1000 * water == pytest.approx(gained, rel=0.02)


def test_a_long_rain_reaches_the_steady_state_under_that_rain():
    soils = [
        soil(permeability=5e-6, retention=LOAM),
        soil(top=-1, permeability=1e-6, retention=LOAM),
    ]
    long = solution_of(column(soils, 2, 30, rain=[(0, 5)], times=[3000]))
    steady = solution_of(column(soils, 2, 30, initial_rain=5))
    assert steady.heads.max() > 0.1
    np.testing.assert_allclose(long.heads[-1], steady.heads[0], atol=5e-3)


def test_rain_that_the_soil_cannot_take_runs_off_and_no_water_is_lost():
    soils = [soil(permeability=1e-6, retention=LOAM)]
    solution = solution_of(column(soils, 2, 30, rain=[(0, 30), (10, 0)], times=[24]))
    water = solution.water_balance()
    cos = np.cos(np.radians(30))
    assert water["rain"] == pytest.approx(0.3 * cos, rel=1e-4)
    assert 0.5 < water["run_off"] / water["rain"] < 0.9
    assert solution.heads[:, -1].max() < 1e-3
    contents = 0.35 * (1 + np.maximum(-solution.heads[[0, -1]], 0) ** 1.6) ** (1 / 1.6 - 1)
    stored = np.trapezoid(
        np.diff(contents, axis=0)[0], solution.model.layout.network.elevations / cos
    )
    assert water["entered"] - water["left"] == pytest.approx(stored, rel=1e-3)


@pytest.mark.parametrize("is_across", [True, False])
def test_random_layers_conduct_as_their_harmonic_or_their_arithmetic_mean(is_across):
    layers = sj.Gaussian(scale_of_fluctuation=(np.inf, 4))
    top_and_base = [[(0, 6), (8, 6)], [(0, 0), (8, 0)]]
    ends = top_and_base if is_across else [[(0, 0), (0, 6)], [(8, 0), (8, 6)]]
    boundaries = [
        sj.SeepageBoundary(along, head) for along, head in zip(ends, (12, 10), strict=True)
    ]
    soils = [soil(permeability=sj.LogNormal(1e-5, cov=1), spatial=layers)]
    site, setup = build_site(
        sj.Slope([(0, 6), (8, 6)], 0, soils, water=sj.Water(boundaries=boundaries))
    )
    u = np.random.default_rng(0).standard_normal((site.dimension, 6))
    flows = history_in(setup.flow.solution(True).model, site, u).budget.entered
    y = np.linspace(0.01, 5.99, 300)
    k = np.asarray(site.drawn_at("permeability", site.realise(u), 0 * y + 4, y, np.zeros(300, int)))
    expected = 2 * 8 / 6 / (1 / k).mean(axis=0) if is_across else 2 * 6 / 8 * k.mean(axis=0)
    assert np.ptp(np.log(expected)) > 0.5
    np.testing.assert_allclose(flows, expected, 0.02)


@pytest.mark.thorough
def test_the_dam_starts_from_the_heads_of_seep_w():
    slope = sj.load_problem(sj.example("drawdown-transient")).slope
    setup = build_site(slope, random=False)[1]
    solution = setup.flow.solution(True)
    points = np.array([(20, 5), (25, 5), (30, 3)], float)
    heads = solution.mesh.reader(setup.frame.points(points))(solution.heads[0]) + points[:, 1]
    np.testing.assert_allclose(heads, [7.288, 6.253, 4.981], atol=0.08)
    assert solution.water_balance()["error"] < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"soil.0.permeability.cov": 2}, {"soil.0.retention.n": 4}])
def test_fewer_than_one_history_in_a_thousand_is_unsolved(changes):
    site, setup = build_site(sj.load_problem(sj.example("rain-cutting"), changes).slope)
    model = setup.flow.solution(False).model
    batches = np.random.default_rng(0).standard_normal((48, site.dimension, 64))
    histories = [history_in(model, site, u) for u in batches]
    unsolved = sum(int(np.isnan(history.heads[0, 0]).sum()) for history in histories)
    water = jax.tree.map(lambda *parts: np.concatenate(parts), *(each.budget for each in histories))
    error = np.abs(water.entered - water.left - water.gained) / water.entered
    assert unsolved <= 2
    assert np.nanquantile(error, 0.999) < 1e-3


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"soil.0.permeability": 10}, "soil.0.permeability", "m/s"),
        ({"soil.0.retention.residual": 0.5}, "soil.0.retention", "saturated"),
        ({"soil.0.retention.n": 2}, "soil.0.retention", "exponential"),
        ({"transient.times": [6, 24, 12]}, "transient.times.2", "forward"),
        ({"transient.rain": [[5, 1], [2, 1]]}, "transient.rain.1", "forward"),
        ({"transient.rain": [[0, -1]]}, "transient.rain.0", "0"),
        ({"transient.rain": [[30, 1]]}, "transient.rain", "ends"),
        ({"transient.times": []}, "transient.rain", "times"),
        ({"geometry.infinite.angle": 90}, "geometry.infinite.angle", "90"),
        ({"water.table": 1}, "water.table", "negative"),
    ],
)
def test_bad_input_is_refused_by_its_key(changes, key, words):
    with pytest.raises(sj.InputError, match=words) as refusal:
        sj.load_problem(sj.example("rain-mantle"), changes)
    assert refusal.value.key.startswith(key)


def test_a_soil_without_a_retention_curve_is_refused():
    slope = sj.load_problem(sj.example("drawdown-transient")).slope
    with pytest.raises(sj.InputError, match=r"soil\.0\.retention: is missing"):
        replace(slope, soils=[replace(slope.soils[0], retention=None)])
