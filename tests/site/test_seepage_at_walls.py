"""Cut-off walls, floors and other corners at which the gradient is infinite, against closed forms."""

import numpy as np
import pytest
import scipy
from scipy.special import ellipk

import slopejax as sj
from slopejax.site._heads import groundwater_of

DEPTH = 10
HEAD = 3


def soil(permeability=1.0, **place):
    return sj.Soil(unit_weight=20, cohesion=10, permeability=permeability, **place)


def solved(ground, soils, *boundaries, base=-DEPTH):
    """Each boundary is a line and its head, which is None for a seepage face."""
    made = [sj.SeepageBoundary(along, head, head is None) for along, head in boundaries]
    return groundwater_of(sj.Slope(ground, base, soils, water=sj.Water(boundaries=made)))


def wall(thickness, depth, permeability=1e-9):
    outline = [(0, 4), (thickness, 4), (thickness, -depth), (0, -depth)]
    return soil(permeability, polygon=outline)


def past_a_wall(thickness, depth, layer=1.0, tail=0.0, reach=60):
    ground = [(-reach, 0), (0, 0), (0, 4), (thickness, 4), (thickness, 0), (reach, 0)]
    downstream = ground[3:] if tail else ground[4:]
    soils = [soil(layer), wall(thickness, depth)]
    return solved(ground, soils, (ground[:3], HEAD + tail), (downstream, tail))


def sheet_pile(depth):
    """The flow under a pile in a layer of unit permeability, and the exit gradient beside it."""
    modulus = np.sin(np.pi * depth / (2 * DEPTH))
    integral = ellipk(modulus**2)
    flow = HEAD * ellipk(1 - modulus**2) / (2 * integral)
    return flow, np.pi * HEAD / (4 * DEPTH * integral * modulus)


def readings(water):
    return water.details["flow"], water.details["exit_gradient"]


@pytest.mark.parametrize(
    ("thickness", "depth"), [(0.02, 5), (0.002, 2), (0.002, 9.5), (0.001, 9.99)]
)
def test_a_thin_wall_is_a_sheet_pile(thickness, depth):
    water = past_a_wall(thickness, depth)
    assert readings(water) == pytest.approx(sheet_pile(depth), rel=0.015)
    assert water.warnings == ()


def test_a_wall_in_anisotropic_soil_passes_the_flow_of_the_mean_permeability():
    flow, gradient = sheet_pile(5)
    water = past_a_wall(0.02, 5, layer=(9, 1), reach=180)
    assert readings(water) == pytest.approx((3 * flow, gradient), rel=0.015)


def test_the_face_of_a_wall_under_the_tailwater_is_no_exit():
    water = past_a_wall(0.02, 5, tail=0.5)
    assert readings(water) == pytest.approx(sheet_pile(5), rel=0.015)
    assert water.warnings == ()


def test_a_thin_wall_that_ends_at_the_ground_keeps_two_boundaries_apart():
    ground = [(-60, 0), (60, 0)]
    sides = ([ground[0], (0, 0)], HEAD), ([(0.01, 0), ground[1]], 0)
    water = solved(ground, [soil(), wall(0.01, 5)], *sides)
    assert readings(water) == pytest.approx(sheet_pile(5), rel=0.015)


@pytest.mark.parametrize("contrast", [1e-2, 1e-5])
def test_a_leaky_wall_across_the_flow_adds_its_resistance(contrast):
    ends = [(-10, -DEPTH), (-10, 0)], [(10, -DEPTH), (10, 0)]
    soils = [soil((1, 0.1)), wall(0.01, DEPTH, contrast)]
    water = solved([(-10, 0), (10, 0)], soils, (ends[0], 4), (ends[1], 1))
    assert water.details["flow"] == pytest.approx(DEPTH * 3 / (19.99 + 0.01 / contrast), rel=1e-3)


@pytest.mark.parametrize("half_width", [0.25, 10])
def test_the_gradient_beyond_a_floor_has_its_exact_mean(half_width):
    """The gradient is infinite at the floor's end. The layer is mapped on a half-plane by tanh."""
    rate = np.pi / (2 * DEPTH)
    modulus = np.tanh(rate * half_width)
    integral = ellipk(modulus**2)

    def gradient(x):
        root = np.sqrt(np.tanh(rate * x) ** 2 - modulus**2)
        return HEAD * rate / (2 * integral * np.cosh(rate * x) * root)

    reach = 0.025 * DEPTH
    mean = scipy.integrate.quad(gradient, half_width, half_width + reach)[0] / reach
    flow = HEAD * ellipk(1 - modulus**2) / (2 * integral)
    sides = ([(-60, 0), (-half_width, 0)], HEAD), ([(half_width, 0), (60, 0)], 0)
    water = solved([(-60, 0), (60, 0)], [soil()], *sides)
    assert readings(water) == pytest.approx((flow, mean), rel=0.025)


@pytest.mark.parametrize(("ratio", "tolerance"), [(1, 1e-3), (1.001, 0.02)])
def test_splitting_a_soil_changes_nothing(ratio, tolerance):
    """Soils that are equal are joined. Those that are nearly so are not, and get another mesh."""
    ground = [(-10, 0), (0, 0), (30, 12), (34, 12), (58, 0), (70, 0)]
    sides = (ground[:3], 9), (ground[3:], None)
    whole = [soil((4, 1))]
    split = [*whole, soil((4 * ratio, ratio), top=[(-10, 1.3), (70, 2.9)])]
    first, second = (readings(solved(ground, soils, *sides, base=-5)) for soils in (whole, split))
    assert second == pytest.approx(first, rel=tolerance)


def test_a_wall_that_closes_its_layer_at_a_point_is_warned_of():
    ground = [(-30, 0), (30, 0)]
    pointed = soil(1e-9, polygon=[(-1, 0), (1, 0), (0, -DEPTH)])
    sides = ([ground[0], (-1, 0)], HEAD), ([(1, 0), ground[1]], 0)
    warnings = solved(ground, [soil(), pointed], *sides).warnings
    assert any("crowds through (0, -10)" in warning for warning in warnings)
