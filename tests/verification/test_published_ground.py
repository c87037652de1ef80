"""Published problems with supports, seepage, drawdown and other laws of strength."""

import pytest

import slopejax as sj

PUBLISHED = [
    # 4 ft is the grids' spacing. At 2 ft a slide in the bare fill above the top grid governs.
    ("geosynthetic-stabgm", {"stability.minimum_depth": 4}, 1.61, 1.620),
    ("geosynthetic-borges", {}, 1.23, 1.25),
    ("geosynthetic-tiered-wall", {}, 1.040, 1.040),
    ("nails-amherst", {}, 0.887, 0.890),
    ("anchor-duncan-wright", {}, 1.51, 1.531),
    ("anchor-duncan-wright", {"support.0.application": "passive"}, 1.32, 1.324),
    ("anchor-snailz", {}, 1.446, 1.446),
    ("pile-cai-ugai", {}, 1.31, 1.33),
    ("seepage-homogeneous-dam", {}, 1.075, 1.08),
    ("seepage-thick-core", {}, 1.724, 1.724),
    ("grid-cubzac", {}, 1.24, 1.314),
    ("saturated-usace", {}, 2.71, 2.716),
    ("drawdown-usace", {}, 1.44, 1.443),
    ("drawdown-pilarcitos", {}, 1.043, 1.05),
    ("power-baker-1", {}, 0.960, 0.97),
    ("power-charles-soares", {}, 1.656, 1.66),
    ("hoek-brown-hammah", {}, 1.152, 1.152),
    ("anisotropic-bedding", {}, 1.352, 1.352),
]
"""The least and the greatest F that are published. The verification page gives their sources."""


@pytest.mark.slow
@pytest.mark.parametrize(("name", "settings", "least", "greatest"), PUBLISHED)
def test_f_is_within_2_percent_of_the_published_values(name, settings, least, greatest):
    factor = sj.run(sj.load_problem(sj.example(name), settings)).stability.factor_of_safety
    print(name, round(factor, 3))
    assert 0.98 * least < factor < 1.02 * greatest
