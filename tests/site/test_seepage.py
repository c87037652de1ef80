"""Steady seepage and the map of heads, against closed forms and independent interpolation."""

from functools import partial

import jax
import numpy as np
import pytest
import scipy
import shapely

import slopejax as sj
from slopejax.execution._compile import in_float64
from slopejax.site._frame import Frame
from slopejax.site._heads import groundwater_of
from slopejax.site._mesh import mesh_regions
from slopejax.site._water import SeepageBoundary, Water
from slopejax.site.seepage import _free_surface, _levels
from slopejax.site.seepage._readings import stream_function

DAM = [(0, 0), (30, 12), (34, 12), (58, 0)]
RESERVOIR = "water.boundaries.0.head"


def soil(permeability=1.0, **place):
    return sj.Soil(unit_weight=20, cohesion=10, permeability=permeability, **place)


def seeping(ground, soils, *boundaries, base=0):
    """Each boundary is a line and its head, which is None for a seepage face."""
    made = [SeepageBoundary(along, head, head is None) for along, head in boundaries]
    return sj.Slope(ground, base, soils, water=Water(boundaries=made))


def dam(head=10.0, soils=None):
    return seeping(DAM, soils or [soil()], (DAM[:2], head), (DAM[2:], None))


def block(soils, left, right, width=20):
    ends = [(0, 0), (0, 10)], [(width, 0), (width, 10)]
    return seeping([(0, 10), (width, 10)], soils, (ends[0], left), (ends[1], right))


def scattered(points, **options):
    return sj.Slope([(0, 10), (20, 10)], 0, [soil()], water=Water(points=points, **options))


@jax.jit
def _read(heads, x, y, actions):
    head, changes = heads.at(x, y)
    return head + changes @ heads.weights(actions), heads.covers(x, y)


@in_float64
def read(slope, points, actions=None):
    """The pressure heads at the user's points, and whether each is covered."""
    x, y = Frame.of(slope).points(points).T
    return tuple(map(np.asarray, _read(groundwater_of(slope).heads, x, y, actions or {})))


def flow_of(slope):
    return groundwater_of(slope).details["flow"]


def points_in(ground, count=300):
    shape = shapely.Polygon(ground)
    points = np.random.default_rng(0).uniform(*np.reshape(shape.bounds, (2, 2)), (count, 2))
    return points[shapely.contains_xy(shape, *points.T)]


def at_nodes(slope):
    """The nodes in the user's coordinates, and the pressure heads there."""
    found = groundwater_of(slope)
    nodes = found.seepage[0].mesh.nodes
    return Frame.of(slope).world(*nodes.T), found.heads.values[: len(nodes), 0]


def test_flow_along_layers_adds_their_horizontal_permeabilities():
    slope = block([soil((3, 0.1)), soil(500, top=4.05), soil(0.2, top=4)], 15, 12)
    assert flow_of(slope) == pytest.approx((3 * 5.95 + 500 * 0.05 + 0.2 * 4) * 3 / 20, rel=1e-5)
    nodes, _ = at_nodes(slope)
    passed = np.interp(nodes[:, 1], [0, 4, 4.05, 10], np.cumsum([0, 0.8, 25, 17.85])) * 3 / 20
    stream = stream_function(*groundwater_of(slope).seepage)
    inner = (nodes[:, 0] > 0) & (nodes[:, 0] < 20)
    assert stream[inner] == pytest.approx(passed[inner], abs=1e-3)


def test_flow_across_a_thin_seam_loses_its_head_in_the_seam():
    ground, soils = [(0, 10), (20, 10)], [soil((9, 1)), soil(1e-3, top=4.05), soil(2, top=4)]
    slope = seeping(ground, soils, (ground, 11), ([(0, 0), (20, 0)], 14))
    resistances = np.cumsum([0, 4 / 2, 0.05 / 1e-3, 5.95 / 1])
    speed, details = 3 / resistances[-1], groundwater_of(slope).details
    assert details["flow"] == pytest.approx(20 * speed, rel=1e-5)
    assert details["exit_gradient"] == pytest.approx(speed / 1, rel=1e-5)
    assert details["exit_point"][1] == 10
    y = np.array([1, 3.99, 4.01, 4.04, 4.06, 9])
    exact = 14 - speed * np.interp(y, [0, 4, 4.05, 10], resistances) - y
    assert read(slope, np.column_stack([y + 5, y]))[0] == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(("tail", "width", "vertical"), [(2, 20, 1), (0, 5, 1), (2, 20, 0.1)])
def test_a_rectangular_dam_passes_dupuits_discharge(tail, width, vertical):
    """Charny showed it to be exact, whatever the seepage face and the vertical permeability."""
    slope = block([soil((1, vertical))], 9, tail, width)
    assert flow_of(slope) == pytest.approx((9**2 - tail**2) / (2 * width), rel=0.01)


def test_a_sheet_of_water_too_thin_for_the_mesh_is_warned_of():
    (warning,) = groundwater_of(block([soil()], 1, 0, width=100)).warnings
    assert "flow may be in error" in warning
    assert groundwater_of(dam()).warnings == ()


def test_the_free_surface_over_a_drain_is_kozenys_parabola():
    """The drain begins at the focus x = 0, and the upstream face is the equipotential for h."""
    h, y0 = 10, 2.0
    y = np.linspace(0, h, 25)
    face = np.column_stack([(y**2 * y0 / h**2 - h**2 / y0) / 2, y]).tolist()
    ground = [*face, (face[-1][0], 11), (5, 11)]
    slope = seeping(ground, [soil()], (face, h), ([(0, 0), (5, 0)], None))
    assert flow_of(slope) == pytest.approx(y0, rel=0.01)
    x = np.linspace(-23, 0, 24)
    level = groundwater_of(slope).heads.level
    found = np.interp(Frame.of(slope).x(x), *level.T)
    assert found == pytest.approx(np.sqrt(y0**2 - 2 * y0 * x), abs=0.01 * h)
    nodes, heads = at_nodes(slope)
    exact = np.sqrt(y0 * (np.hypot(*nodes.T) - nodes[:, 0])) - nodes[:, 1]
    assert heads[exact > 0] == pytest.approx(exact[exact > 0], abs=0.01 * h)


def test_the_exit_gradient_at_a_toe_on_a_sealed_base_is_the_slope_of_the_face():
    details = groundwater_of(dam()).details
    assert details["exit_gradient"] == pytest.approx(12 / 24, rel=0.01)
    assert details["exit_point"] == pytest.approx([58, 0], abs=0.3)


def test_an_anisotropic_dam_is_an_isotropic_one_made_narrower():
    narrow = np.array(DAM) / [3, 1]
    wide = dam(soils=[soil((9, 1))])
    plain = seeping(narrow, [soil(3)], (narrow[:2], 10), (narrow[2:], None))
    assert flow_of(wide) == pytest.approx(flow_of(plain), rel=0.01)
    nodes, heads = at_nodes(wide)
    assert read(plain, nodes[heads > 0] / [3, 1])[0] == pytest.approx(heads[heads > 0], abs=0.1)


def test_a_mirror_image_in_survey_coordinates_has_the_same_water():
    moved = np.array(DAM) * [-1, 1] + [512_000, 340]
    image = seeping(moved, [soil()], (moved[:2], 350), (moved[2:], None), base=340)
    first, second = groundwater_of(dam()), groundwater_of(image)
    np.testing.assert_allclose(second.heads.values, first.heads.values, atol=1e-9)
    np.testing.assert_allclose(second.pond, first.pond)
    x, y = first.details["exit_point"]
    assert second.details["exit_point"] == pytest.approx([512_000 - x, 340 + y], abs=1e-6)


def test_still_water_is_hydrostatic_above_and_below_its_level():
    slope = seeping(DAM, [soil(), soil(1e-4, top=3)], (DAM[:2], 7), (DAM[2:], 7))
    nodes, heads = at_nodes(slope)
    assert heads == pytest.approx(7 - nodes[:, 1], abs=1e-3)
    assert groundwater_of(slope).details["exit_gradient"] is None


@pytest.mark.parametrize("seed", range(4))
def test_any_zoned_dam_conserves_water_and_keeps_its_heads_within_those_given(seed):
    random = np.random.default_rng(seed)
    ground = [(-20, 0), *DAM, (80, 0)]
    vertical, ratios = 10 ** random.uniform(-9, -4, 4), random.choice([1, 4, 25], 4)
    pairs = list(zip(ratios * vertical, vertical, strict=True))
    left, right, half, head = random.uniform([-7, -7, 2, 5], [0, 0, 12, 11])
    soils = [
        soil(pairs[0]),
        soil(pairs[1], top=0),
        soil(pairs[2], polygon=[(-20, left), (80, right), (80, right + 0.2), (-20, left + 0.2)]),
        soil(pairs[3], polygon=[(32 - half, -1), (32 + half, -1), (33, 12), (31, 12)]),
    ]
    slope = seeping(ground, soils, (ground[:3], head), (ground[3:], None), base=-8)
    flow, (nodes, heads) = groundwater_of(slope).seepage[1], at_nodes(slope)
    assert abs(flow.inflows[flow.is_held].sum()) < 1e-3 * flow.total
    stream = stream_function(*groundwater_of(slope).seepage)
    assert np.ptp(stream) == pytest.approx(flow.total, rel=0.01)
    total = (heads + nodes[:, 1])[heads >= 0]
    assert -0.01 < total.min() < total.max() < head + 0.01
    face = shapely.dwithin(shapely.LineString(ground[3:]), shapely.points(nodes), 1e-5)
    assert heads[face].max() < 1e-6
    assert flow.inflows[face].max() < 1e-4 * flow.total


def test_the_mesh_follows_a_thin_seam_and_fills_each_region():
    box, seam = (
        shapely.box(0, 0, 100, 40),
        shapely.Polygon([(0, 5), (100, 23), (100, 23.1), (0, 5.1)]),
    )
    mesh = mesh_regions([box - seam, seam], 4.0)
    assert np.bincount(mesh.soils, mesh.areas) == pytest.approx([3990, 10])
    assert mesh.areas.min() > 0
    assert len(mesh.triangles) < 3000
    assert shapely.dwithin(seam, shapely.points(mesh.corners[mesh.soils == 1]), 1e-5).all()


def test_an_inclined_seam_costs_two_triangles_to_each_length_of_the_size():
    """Its two sides end at different places, so that halving each would leave their nodes unpaired."""
    box = shapely.box(0, 0, 20, 20)
    seam = shapely.Polygon([(0, 2), (20, 12), (20, 12.02), (0, 2.02)])
    distance = partial(shapely.distance, seam)
    mesh = mesh_regions([box - seam, seam], lambda at: 0.2 + 0.4 * distance(shapely.points(at)))
    assert np.bincount(mesh.soils)[1] < 1.5 * 2 * np.hypot(20, 10) / 0.2


@pytest.mark.thorough
def test_a_random_head_gives_the_pressures_of_a_solution_at_that_head():
    slope, points = dam(sj.Normal(9, sd=0.5)), points_in(DAM)
    found = groundwater_of(slope)
    assert found.heads.keys == (RESERVOIR,)
    assert found.pond_ranges == {RESERVOIR: (*sorted(Frame.of(slope).x([0, 30])), 9)}
    assert 0 < found.details["interpolation_error"] <= 0.002
    for head in (7.3, 10.0):
        between, solved = read(slope, points, {RESERVOIR: head})[0], read(dam(head), points)[0]
        assert between[solved > 0] == pytest.approx(solved[solved > 0], abs=0.1)


def test_confined_flow_is_linear_in_each_random_head():
    slope = block([soil()], sj.LogNormal(20, sd=1), sj.Uniform.between(11, 13))
    assert groundwater_of(slope).heads.ramp_keys == (RESERVOIR, "water.boundaries.1.head")
    heads = read(slope, [(5, 3)], {RESERVOIR: 30.0, "water.boundaries.1.head": 11.5})[0]
    assert heads == pytest.approx(0.75 * 30 + 0.25 * 11.5 - 3, abs=1e-4)


def test_overtopping_and_a_poor_interpolation_are_warned_of(monkeypatch):
    monkeypatch.setattr(_levels, "_MOST_RAMPS", 2)
    spill, error = groundwater_of(dam(sj.Normal(9, sd=1.5))).warnings
    assert "exceeds 12" in spill
    assert "probability of 0.023" in spill
    assert "interpolated, with an error" in error


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: seeping(DAM, [soil()], (DAM[2:], None)), "none has a fixed head"),
        (lambda: dam(-1), "no water enters"),
        (lambda: seeping(DAM, [soil()], ([(0, 0), (30, 9)], 8)), "0.along.*from the outline"),
        (lambda: seeping(DAM, [soil()], (DAM[:2], 8), (DAM, None)), "overlaps"),
        (lambda: seeping(DAM, [soil()], ([(0, 0), (10, 4)], 8)), "above the end of its `along`"),
        (lambda: dam(soils=[soil(), soil(None, top=3)]), "soil.1.permeability: is missing"),
    ],
)
def test_bad_seepage_is_refused(make, message):
    with pytest.raises(sj.InputError, match=message):
        groundwater_of(make())


def test_a_free_surface_that_does_not_settle_is_an_error(monkeypatch):
    monkeypatch.setattr(_free_surface, "_MOST_STEPS", 3)
    with pytest.raises(sj.AnalysisError, match=r"did not settle, near \("):
        groundwater_of(dam(9.87))


def test_dense_points_are_interpolated_linearly_as_scipy_does():
    random = np.random.default_rng(1)
    places, pressures = random.uniform(0, [20, 10], (2000, 2)).round(5), random.uniform(1, 90, 2000)
    factor = sj.Normal(1.1, sd=0.1)
    slope = scattered(np.column_stack([places, pressures]), pressure_factor=factor, unit_weight=10)
    asked = random.uniform(-1, [21, 9], (3000, 2)).round(5)
    exact = scipy.interpolate.LinearNDInterpolator(places, pressures)(asked)
    heads, covered = read(slope, asked, {"water.pressure_factor": 1.3})
    assert heads[~np.isnan(exact)] == pytest.approx(1.3 * exact[~np.isnan(exact)] / 10, abs=1e-6)
    gaps = shapely.distance(shapely.multipoints(places).convex_hull, shapely.points(asked))
    assert covered[gaps == 0].all()
    assert not covered[(gaps > 0.01) & (asked[:, 1] < 1)].any()


def test_sparse_points_follow_a_bulge_of_pressure_better_than_straight_lines():
    def pressure(x, y):
        return 10 * (10 - y) + 80 * np.exp(-(((x - 8) / 6) ** 2)) * np.sin(np.pi * y / 10)

    random, corners = np.random.default_rng(2), [(0, 0), (20, 0), (0, 10), (20, 10)]
    places = np.vstack([corners, random.uniform(0, [20, 10], (30, 2)).round(2)])
    given, asked = pressure(*places.T), np.vstack([places, random.uniform(0, [20, 10], (500, 2))])
    found = 10 * read(scattered(np.column_stack([places, given]), unit_weight=10), asked)[0]
    straight = scipy.interpolate.LinearNDInterpolator(places, given)(asked)
    errors = np.linalg.norm([found, straight] - pressure(*asked.T), axis=1)
    assert errors[0] < 0.8 * errors[1]
    assert found[: len(given)] == pytest.approx(given, abs=1e-6)


def test_one_high_reading_makes_no_suction_around_it():
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    grid = [(*(np.array([x, y]) @ turn), 90 * (x == y == 2)) for x in range(5) for y in range(5)]
    asked = np.random.default_rng(3).uniform(0, 4, (2000, 2)) @ turn
    heads, covered = read(scattered(grid, unit_weight=10), asked)
    assert heads.min() == pytest.approx(0, abs=1e-6)
    assert 8 < heads.max() <= 9
    assert covered.all()


def test_soil_above_the_points_is_covered_only_where_it_is_dry():
    slope = scattered([(0, 6, -10), (20, 6, 30), (0, 2, 30), (20, 2, 70)], unit_weight=10)
    heads, covered = read(slope, [(2, 9), (15, 7), (15, 9), (10, 1), (10, 4)])
    assert heads == pytest.approx([-0.6, 1, 0, 6, 3])
    assert covered.tolist() == [True, False, True, False, True]
    level = groundwater_of(slope).heads.level
    assert np.interp([1, 10], *level.T) == pytest.approx([5.2, 7], abs=1e-3)


def test_the_gradient_of_the_head_is_that_of_its_plane_even_on_an_edge():
    grid = [(x, y, 100 + 2 * x - 8 * y) for x in (0, 10, 20) for y in (0, 5, 10)]
    heads = groundwater_of(scattered(grid, unit_weight=10)).heads
    slopes = jax.jit(jax.vmap(jax.grad(lambda x, y: heads.at(x, y)[0], (0, 1))))
    found = slopes(np.array([3.0, 10, 15, 10]), np.array([1.0, 2, 5, 5]))
    np.testing.assert_allclose(np.transpose(found), [[0.2, -0.8]] * 4, atol=1e-5)
