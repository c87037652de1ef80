"""A line load is spread, so that no search ends on a few litres of soil under it."""

import numpy as np
import pytest

import slopejax as sj
from slopejax.site._build import build_site
from slopejax.site._line_loads import line_load_spans
from slopes import SMALL, uniform

BANK = [(0, 0), (12, 0), (27, 7.5), (50, 7.5)]
CUT = [(-10, 0), (0, 0), (0, 4), (20, 4)]
FELLENIUS = 5.52
"""The least bearing capacity of clay on a circle, over its strength."""


def clay(**actions):
    return uniform(BANK, -8, cohesion=30, friction_angle=0, unit_weight=19, **actions)


def test_a_light_load_gives_the_f_of_the_slope():
    result = sj.factor_of_safety(clay(line_loads=[sj.LineLoad(32, 50)]))
    spread = sj.factor_of_safety(clay(loads=[sj.Load((31.5, 32.5), 50)]))
    assert result.factor_of_safety == pytest.approx(spread.factor_of_safety, rel=1e-3)
    assert not any("line_load" in text for text in result.warnings)


def test_a_heavy_load_fails_in_bearing_and_says_so():
    result = sj.factor_of_safety(clay(line_loads=[sj.LineLoad(40, 200)]))
    assert result.factor_of_safety == pytest.approx(FELLENIUS * 30 / 200, rel=0.01)
    assert any("under line_load.0" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("method", "search"),
    [
        (None, None),
        pytest.param(sj.Spencer(), sj.NoncircularSearch(), marks=pytest.mark.slow),
        pytest.param(sj.UpperBound(), None, marks=pytest.mark.slow),
    ],
)
def test_no_search_ends_on_a_few_litres_of_a_frictional_soil(method, search):
    """Even under a strip, the smallest mass at its edge would have the least F."""
    slope = uniform(BANK, -8, cohesion=3, line_loads=[sj.LineLoad(35, 150, angle=-20)])
    assert sj.factor_of_safety(slope, method, search).surface["volume"] > 0.2


@pytest.mark.slow
def test_the_sampled_surfaces_see_the_slope_and_not_the_point_under_the_load():
    soil = sj.Soil(unit_weight=19, cohesion=sj.LogNormal(30, 0.2))
    slope = sj.Slope(BANK, -8, [soil], line_loads=[sj.LineLoad(32, 50)])
    deviation = np.sqrt(np.log1p(0.2**2))
    beta = np.log(sj.factor_of_safety(slope).factor_of_safety) / deviation - deviation / 2
    assert sj.form(sj.limit_state(slope, resolution=SMALL)).beta == pytest.approx(beta, abs=0.03)


@pytest.mark.parametrize(
    ("x", "span"), [(5, (4.5, 5.5)), (0.3, (0, 0.6)), (0, (0, 0.5)), (20, (19.5, 20))]
)
def test_a_load_beside_an_edge_stays_on_top(x, span):
    slope = uniform(CUT, -5, cohesion=40, friction_angle=0, line_loads=[sj.LineLoad(x, 60)])
    site, setup = build_site(slope, random=False)
    ends = line_load_spans(site.section.line_loads)[0]
    assert sorted(setup.frame.world(ends, 0 * ends)[:, 0]) == pytest.approx(span)
    wedge = sj.factor_of_safety(slope, sj.Janbu(), sj.Polyline([(0, 0), (4, 4)]))
    assert wedge.factor_of_safety == pytest.approx(40 * 8 / (160 + 60 * (x < 4)))
