import numpy as np
import pytest

import slopejax as sj
from slopes import example_slope, moved, uniform


def test_a_vertical_cut_in_clay_stands_to_taylors_height():
    cut = uniform([(0, 10), (20, 10), (20, 20), (50, 20)], cohesion=50, friction_angle=0)
    assert sj.factor_of_safety(cut).factor_of_safety * 20 * 10 / 50 == pytest.approx(3.83, rel=3e-3)


def test_sand_tends_to_the_infinite_slope_until_a_depth_is_set():
    sand = uniform([(0, 5), (10, 5), (30, 15), (45, 15)], cohesion=0, friction_angle=35)
    shallow = sj.factor_of_safety(sand)
    deep = sj.factor_of_safety(sand, None, sj.CircularSearch(minimum_depth=3))
    assert shallow.factor_of_safety == pytest.approx(2 * np.tan(np.radians(35)), rel=2e-3)
    assert any("minimum depth" in text for text in shallow.warnings)
    assert deep.factor_of_safety > 1.03 * shallow.factor_of_safety
    assert deep.surface["volume"] > 10 * shallow.surface["volume"]


def test_mirroring_and_survey_coordinates_change_nothing():
    slope = example_slope("acads-1c")
    here, there = (
        sj.factor_of_safety(slope),
        sj.factor_of_safety(moved(slope, -1, 630_000, 4_272_000)),
    )
    assert there.factor_of_safety == pytest.approx(here.factor_of_safety, rel=1e-9)
    x, y = here.surface["centre"]
    assert there.surface["centre"] == pytest.approx([630_000 - x, 4_272_000 + y], abs=1e-5)


def test_seeds_agree():
    factors = [
        sj.factor_of_safety(
            example_slope("acads-1c"), None, sj.CircularSearch(seed=s)
        ).factor_of_safety
        for s in range(4)
    ]
    assert np.ptp(factors) < 2e-3


@pytest.mark.parametrize("steep_side", [0, 1])
def test_the_steeper_face_of_an_embankment_governs(steep_side):
    crest = [(20, 15), (50, 15)] if steep_side == 0 else [(40, 15), (70, 15)]
    result = sj.factor_of_safety(uniform([(0, 5), (10, 5), *crest, (80, 5), (90, 5)]))
    assert result.factor_of_safety == pytest.approx(1.204, abs=3e-3)
    assert result.surface["exit"] == pytest.approx([(10, 80)[steep_side], 5], abs=0.1)


def test_a_load_far_behind_the_crest_is_found():
    """A circle under a strip load on clay fails at q = 5.52 c (Fellenius)."""
    ground, load = [(0, 20), (10, 20), (20, 22), (200, 22)], sj.Load((150, 154), 400)
    result = sj.factor_of_safety(uniform(ground, cohesion=50, friction_angle=0, loads=[load]))
    assert result.factor_of_safety == pytest.approx(5.52 * 50 / 400, rel=5e-3)


def test_limits_hold_and_are_reported():
    result = sj.factor_of_safety(uniform(), None, sj.CircularSearch(entry=(26, 29)))
    assert result.surface["entry"][0] == pytest.approx(26)
    assert any("stability.entry" in text for text in result.warnings)


def test_level_ground_has_no_answer():
    with pytest.raises(sj.AnalysisError, match="nothing drives"):
        sj.factor_of_safety(uniform([(0, 5), (30, 5)]))
