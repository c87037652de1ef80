"""A warning about the critical surface comes only if F could move, and its size is right."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import optimize

import slopejax as sj
from slopejax.stability import _limit_equilibrium
from slopejax.stability.slices._effects import place_of
from slopejax.stability.slices._slice_table import slice_table, table_warnings
from slopes import CIRCLE, uniform

BENT = sj.Polyline([(8, 5), (12, 4.2), (18, 7.5), (23.5, 15)])


def said(result, words):
    """The warning with those words, and the change in F that it gives; a lower F is negative."""
    (text,) = [text for text in result.warnings if words in text]
    size, way = re.search(r"about ([\d.]+)% (higher|lower)", text).groups()
    return text, float(size) / (100 if way == "higher" else -100)


def change(result, other):
    return float(getattr(other, "factor_of_safety", other)) / result.factor_of_safety - 1


@pytest.fixture
def solve(monkeypatch, float64):
    """A result, its loaded slices, and the method's own F for other loaded slices."""
    seen = []

    def watching(loaded, *rest):
        seen.append(loaded)
        return slice_table(loaded, *rest)

    def solved(slope, method, surface):
        result = sj.factor_of_safety(slope, method, surface)
        return result, seen[-1], jax.jit(lambda other: method._factor(other))

    monkeypatch.setattr(_limit_equilibrium, "slice_table", watching)
    return solved


@pytest.mark.parametrize(
    ("method", "surface", "cohesion", "friction_angle"),
    [
        (sj.Spencer(), CIRCLE, 30, 30),
        (sj.Spencer(), BENT, 40, 0),
        (sj.MorgensternPrice(), CIRCLE, 60, 10),
    ],
)
def test_a_crack_of_the_depth_named_lowers_f_as_said(method, surface, cohesion, friction_angle):
    slope = uniform(cohesion=cohesion, friction_angle=friction_angle)
    result = sj.factor_of_safety(slope, method, surface)
    text, size = said(result, "tension between")
    crack = sj.TensionCrack(float(re.search(r"depth ([\d.]+),", text)[1]))
    cracked = sj.factor_of_safety(replace(slope, tension_crack=crack), method, surface)
    assert size == pytest.approx(change(result, cracked), abs=0.002)
    assert not any("tension between" in text for text in cracked.warnings)


@pytest.mark.parametrize("method", [sj.Bishop(), sj.Spencer()])
def test_tension_too_slight_to_move_f_is_not_mentioned(method):
    result = sj.factor_of_safety(uniform(), method, CIRCLE)
    column = "effective_normal_force" if method.name == "bishop" else "interslice_normal"
    assert result.slices[column].min() < -0.1
    assert result.warnings == ()


@pytest.mark.parametrize("method", [sj.Bishop(), sj.Janbu(correction=True), sj.Spencer()])
def test_f_rises_as_said_when_bases_in_tension_lose_their_friction(solve, method):
    result, loaded, factor_of = solve(uniform(cohesion=20, ru=0.6), method, CIRCLE)
    pulled = np.zeros(len(loaded.tan_phi), bool)
    pulled[loaded.slices.width > 0] = result.slices["effective_normal_force"] < 0
    freed = factor_of(replace(loaded, tan_phi=np.where(pulled, 0, loaded.tan_phi)))
    assert said(result, "tensile")[1] == pytest.approx(change(result, freed), rel=0.05)


def test_the_guard_costs_what_is_said():
    slope, deep = uniform(), sj.Circle((10, 15), 14)
    held, slightly, free = (
        sj.factor_of_safety(slope, sj.Bishop(guard=guard), deep) for guard in (0.9, 0.58, 0.01)
    )
    assert said(held, "was held at 0.9")[1] == pytest.approx(change(held, free), abs=6e-4)
    assert 1e-6 < change(slightly, free) < 0.005
    assert not any("was held" in text for text in slightly.warnings)


@pytest.mark.parametrize("method", [sj.Bishop(), sj.Ordinary()])
def test_f_moves_with_the_moment_centre_as_said(solve, method):
    result, loaded, factor_of = solve(uniform(), method, BENT)
    slices = loaded.slices
    moved = (
        replace(slices, **{arm: getattr(slices, arm) + share * slices.width.sum()})
        for arm in ("arm_x", "arm_y")
        for share in (0.25, -0.25)
    )
    changes = [change(result, factor_of(replace(loaded, slices=each))) for each in moved]
    assert said(result, "moment centre")[1] == pytest.approx(max(changes, key=abs), rel=0.03)


def test_on_a_plane_the_moment_centre_does_not_matter():
    plane = sj.factor_of_safety(
        uniform(friction_angle=0), sj.Ordinary(), sj.Polyline([(10, 5), (25, 15)])
    )
    assert not any("moment centre" in text for text in plane.warnings)


def columns(result):
    table = result.slices
    alpha, tan_phi = np.radians(table["base_angle"]), np.tan(np.radians(table["friction_angle"]))
    return table, alpha, tan_phi, table["pore_pressure"] * table["width"]


def test_the_ordinary_method_says_what_its_negative_forces_would_do():
    result = sj.factor_of_safety(uniform(cohesion=20, ru=0.6), sj.Ordinary(), CIRCLE)
    table, alpha, tan_phi, uplift = columns(result)
    normal = table["weight"] * np.cos(alpha) - uplift / np.cos(alpha)
    strength = table["cohesion"] * table["width"] / np.cos(alpha) + normal * tan_phi
    textbook = strength.sum() / (table["weight"] @ np.sin(alpha))
    assert said(result, "is negative")[1] == pytest.approx(change(result, textbook), abs=0.006)


def test_pore_pressure_above_the_overburden_matters_only_with_friction():
    wet = {"cohesion": 40, "ru": 0.9, "water": sj.Water([(0, 5), (10, 5), (20, 14), (30, 14)])}
    result = sj.factor_of_safety(uniform(**wet), sj.Bishop(), CIRCLE)
    table, alpha, tan_phi, uplift = columns(result)
    strength = table["cohesion"] * table["width"] + (table["weight"] - uplift) * tan_phi
    textbook = optimize.brentq(
        lambda f: (
            (strength / (f * np.cos(alpha) + np.sin(alpha) * tan_phi)).sum()
            - table["weight"] @ np.sin(alpha)
        ),
        0.3,
        3,
    )
    # The estimate holds m at its present value.
    assert said(result, "overburden")[1] == pytest.approx(change(result, textbook), rel=0.25)
    clay = sj.factor_of_safety(uniform(friction_angle=0, **wet), sj.Bishop(), CIRCLE)
    assert not any("overburden" in text for text in clay.warnings)


def test_the_line_of_thrust_is_mentioned_only_if_it_strays_in_much_of_the_mass():
    table = sj.factor_of_safety(uniform(), sj.Spencer(), CIRCLE).slices
    middle = table["interslice_normal"].argmax()

    def straying(reach):
        near = np.abs(np.arange(len(table["x"])) - middle) <= reach
        height = np.where(near, -1, table["side_height"] / 3)
        return " ".join(table_warnings(table | {"thrust_height": height})), near

    assert straying(0)[0] == ""
    text, near = straying(6)
    assert f"hold {table['weight'][near].sum() / table['weight'].sum():.0%} of its weight" in text


def test_a_range_never_has_equal_ends():
    assert place_of(np.array([55.36]), np.array([0.4])) == "from x = 55.16 to 55.56"
    assert place_of(np.array([55.36]), np.array([0.004])) == "at x = 55.36"
    assert place_of(np.array([0.0]), np.array([0.004])) == "at x = 0.00"
