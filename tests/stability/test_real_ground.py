"""Every kind of support, water and strength, in sampling and under differentiation."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import slopejax as sj
from real_ground import SLOPES
from slopejax.reliability._limit_state import UNSOLVED
from slopejax.reliability._offers import sampling_of
from slopejax.stability.batched._undrained import UndrainedSet
from slopes import SMALL

METHODS = {
    "bishop": sj.Bishop(),
    "spencer": sj.Spencer(),
    "kc": sj.CriticalAcceleration(),
    "janbu": sj.Janbu(correction=True),
    "ordinary": sj.Ordinary(),
    "half-sine": sj.MorgensternPrice(),
}
PAIRS = [
    *((name, method) for name in SLOPES for method in ("bishop", "spencer")),
    *((name, method) for name in ("nails", "power", "drawdown") for method in list(METHODS)[2:]),
]


def normals(model, count):
    return np.random.default_rng(1).standard_normal((model.dimension, count), np.float32)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_the_tuned_path_and_the_gradient_agree_with_plain_values(name, method):
    model = sj.limit_state(SLOPES[name], METHODS[method], resolution=SMALL)
    u = normals(model, 256)
    plain = np.asarray(jax.jit(lambda u: jax.lax.map(model.value, u.T))(u))
    assert np.isfinite(plain).all()
    assert plain.std() > 0.01
    tuned, test = sampling_of(model).tuned(), jax.jit(lambda model, u, at: model.test(u, at))
    for threshold in np.quantile(plain, [0.05, 0.5]):
        clear = np.abs(plain - threshold) > 2e-4
        found = np.asarray(test(tuned, u, np.float32(threshold)))
        # A surface that has no solution may leave a sample in doubt, which plain values cannot say.
        assert (in_doubt := found == UNSOLVED).sum() <= 1
        assert (found == (plain < threshold))[clear & ~in_doubt].all()
    assert np.asarray(jax.jit(model.assess)(u).value) == pytest.approx(plain, abs=5e-4)

    with jax.enable_x64(True):
        point, direction = u.T[:2].astype(float)
        both = jax.jit(lambda u: jax.value_and_grad(model.value)(u))
        ahead, behind = (float(both(point + step * direction)[0]) for step in (1e-5, -1e-5))
        assert np.dot(both(point)[1], direction) == pytest.approx((ahead - behind) / 2e-5, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nails", "power", "drawdown", "shansep", "seepage"])
def test_samplers_and_design_points_agree_on_a_given_surface(name):
    slope = SLOPES[name]
    circle = sj.factor_of_safety(slope).surface
    surface = sj.Circle(circle["centre"], circle["radius"])
    # An earthquake brings a safe slope to a Pf that counting can measure.
    kh = 0.0
    for _ in range(4):
        shaken = replace(slope, seismic=sj.Seismic(kh))
        factor = sj.factor_of_safety(shaken, surfaces=surface).factor_of_safety
        kh = max(kh + 0.4 * (1 - 1.1 / factor), 0)
    model = sj.limit_state(replace(slope, seismic=sj.Seismic(kh)), surfaces=surface)
    counted = sj.monte_carlo(model, 40_000, subsample=0)
    assert 1e-3 < counted.pf < 0.999
    first = sj.form(model)
    assert first.beta == pytest.approx(counted.beta, abs=0.3)
    for result in (
        sj.sorm(model),
        sj.importance_sampling(model, subsample=0),
        sj.subset_simulation(model, subsample=0),
        sj.sobol(model, 8192, subsample=0),
    ):
        assert result.beta == pytest.approx(counted.beta, abs=0.12)
    assert sj.sensitivity(first).to_dict()


@pytest.mark.slow
def test_shansep_with_a_random_ratio_is_one_matrix_product():
    field = sj.Exponential(scale_of_fluctuation=(40, 4))
    clay = sj.Soil(
        unit_weight=18,
        strength=sj.Shansep(sj.LogNormal(0.3, 0.3), 0.8, pop=50),
        spatial=field,
        top=7,
    )
    crust = sj.Soil(unit_weight=19, cohesion=sj.LogNormal(25, 0.2), spatial=field)
    slope = sj.Slope([(0, 5), (10, 5), (20, 10), (30, 10)], 0, [crust, clay], water=sj.Water(6))
    model = sj.limit_state(slope, resolution=SMALL)
    tuned, u = sampling_of(model).tuned(), normals(model, 64)
    assert isinstance(tuned, UndrainedSet)
    plain = jax.jit(lambda u: jax.lax.map(model.value, u.T))(u)
    assert np.asarray(jax.jit(tuned.value)(u)) == pytest.approx(np.asarray(plain), abs=1e-4)
