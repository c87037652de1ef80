import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize

import slopejax as sj
from slopejax.site._build import build_site
from slopes import GROUND

MODELS = [sj.Exponential, sj.Gaussian, sj.SecondOrder, sj.Cosine]
Z, WEIGHT = np.polynomial.hermite_e.hermegauss(120)
WEIGHT = WEIGHT / WEIGHT.sum()


def sampled(soils, x, y, samples=40_000):
    site, _ = build_site(sj.Slope(GROUND, 0, soils))
    u = np.random.default_rng(0).standard_normal((site.dimension, samples), np.float32)
    read = jax.jit(
        lambda site, u: site.state_at(site.realise(u), np.array(x, float), np.array(y, float))
    )
    return jax.tree.map(lambda a: np.asarray(a, float), read(site, u))


@pytest.mark.parametrize("model", MODELS)
def test_each_model_integrates_to_its_scale_of_fluctuation(model):
    rho = model((6, 1.5))
    assert 2 * integrate.quad(lambda d: rho(d, 0.0), 0, 200, limit=200)[0] == pytest.approx(6)
    assert 2 * integrate.quad(lambda d: rho(0.0, d), 0, 50, limit=200)[0] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("model", "at_distance"), list(zip(MODELS, np.array([1, 1, 2, np.cos(1)]) / np.e, strict=True))
)
def test_an_autocorrelation_distance_is_the_length_in_the_formula(model, at_distance):
    assert model(autocorrelation_distance=3)(3.0, 0.0) == pytest.approx(at_distance)


def test_eigenvalues_match_the_closed_form_of_the_exponential_model():
    """Ghanem and Spanos (1991): 2 c / (w^2 + c^2), for roots w of two transcendental equations."""
    half, c = 3.0, 1.0
    roots = [
        optimize.brentq(
            lambda w, k=k: np.arctan(c / w) + k * np.pi / 2 - w * half,
            1e-9,
            (k + 1) * np.pi / 2 / half,
        )
        for k in range(8)
    ]
    field = sj.karhunen_loeve(
        sj.Exponential(autocorrelation_distance=1), y=(0, 6), terms=8, cells=(1, 400)
    )
    np.testing.assert_allclose(field.eigenvalues, 2 * c / (np.square(roots) + c**2), rtol=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_the_expansion_has_the_covariance_of_its_model_between_cells(model):
    rho = model((12, 3))
    field = sj.karhunen_loeve(rho, (0, 20), (0, 8), variance=0.995)
    x, y = np.random.default_rng(1).uniform((0, 0), (20, 8), (40, 2)).T
    modes = np.asarray(field.modes(x, y))
    error = modes @ modes.T - rho(x[:, None] - x, y[:, None] - y)
    assert field.retained_variance >= 0.995
    assert np.abs(error[np.triu_indices(40, 1)]).max() < 0.04


@given(cov=st.floats(0.02, 0.45), mean=st.floats(5, 100))
def test_every_distribution_has_the_asked_moments(cov, mean):
    laws = [kind(mean, cov) for kind in (sj.Normal, sj.LogNormal, sj.Uniform, sj.TruncatedNormal)]
    with jax.enable_x64(True):
        for law in [*laws, sj.Beta(mean, cov, upper=3 * mean)]:
            values = np.asarray(law.from_normal(Z))
            assert WEIGHT @ values == pytest.approx(mean, rel=1e-4)
            assert np.sqrt(WEIGHT @ (values - mean) ** 2) == pytest.approx(cov * mean, rel=1e-3)


def test_fields_have_the_asked_mean_deviation_and_correlations():
    soil = sj.Soil(
        unit_weight=20,
        cohesion=sj.LogNormal(10, 0.3, gradient=2),
        tan_friction_angle=sj.Normal(0.6, sd=0.05),
        spatial=sj.Exponential((40, 4)),
        correlation={("cohesion", "tan_friction_angle"): -0.5},
    )
    state = sampled([soil], [21.5, 21.5, 29], [10.1, 8.1, 10.1])
    means = 10 + 2 * np.array([4.9, 6.9, 4.9])
    np.testing.assert_allclose(state.cohesion.mean(1), means, rtol=0.01)
    np.testing.assert_allclose(state.cohesion.std(1), 0.3 * means, rtol=0.03)
    np.testing.assert_allclose(state.tan_phi.std(1), 0.05, rtol=0.03)
    rho = np.corrcoef(np.log(state.cohesion[:1]), state.tan_phi)[0, 1:]
    np.testing.assert_allclose(rho, -0.5 * np.exp([0, -1, -0.375]), atol=0.02)


def test_a_physical_correlation_is_that_of_the_properties_themselves():
    laws = {"cohesion": sj.LogNormal(10, 0.8), "tan_friction_angle": sj.LogNormal(0.5, 0.6)}
    pairs = {tuple(laws): -0.5}
    state = sampled(
        [sj.Soil(unit_weight=20, **laws, correlation=pairs, correlation_space="physical")],
        [20],
        [5],
    )
    assert np.corrcoef(state.cohesion, state.tan_phi)[0, 1] == pytest.approx(-0.5, abs=0.02)


def test_soils_are_independent_and_never_share_a_cell():
    def clay(mean, **place):
        return sj.Soil(
            unit_weight=20, cohesion=sj.LogNormal(mean, 0.2), spatial=sj.Gaussian(30), **place
        )

    state = sampled([clay(50), clay(5, top=3), clay(50, top=2.98)], [20] * 3, [3.001, 2.99, 2.979])
    np.testing.assert_allclose(state.cohesion.mean(1), [50, 5, 50], rtol=0.01)
    assert np.abs(np.corrcoef(state.cohesion) - np.eye(3)).max() < 0.02


def test_impossible_correlations_name_the_pair_and_its_range():
    laws = {name: sj.LogNormal(0.5, 1.0) for name in ("cohesion", "friction_angle", "unit_weight")}
    # Two lognormals of cov 1 reach (exp(-ln 2) - 1) / (exp(ln 2) - 1) = -0.5.
    with pytest.raises(sj.InputError, match=r"cohesion and friction_angle.*from -0.500 to 1.000"):
        sj.Soil(
            **laws, correlation={("cohesion", "friction_angle"): -0.7}, correlation_space="physical"
        )
    pairs = {("cohesion", "friction_angle"): 0.9, ("cohesion", "unit_weight"): 0.9}
    with pytest.raises(sj.InputError, match=r"friction_angle and unit_weight.*0.620 to 1.000"):
        sj.Soil(**laws, correlation=pairs | {("friction_angle", "unit_weight"): -0.9})


def test_a_given_term_count_is_honoured_with_a_warning():
    soil = sj.Soil(unit_weight=20, cohesion=sj.LogNormal(30, 0.3), spatial=sj.Exponential((40, 4)))
    site, survey = build_site(sj.Slope(GROUND, 0, [soil]), sj.Resolution(terms=6))
    assert site.dimension == 6
    assert survey.settings["fields"][0]["retained_variance"] < 0.7
    assert "β may be up to 42% too high" in survey.warnings[0]


def test_truncation_keeps_a_lognormal_mean():
    soil = sj.Soil(
        unit_weight=20, cohesion=sj.LogNormal(30, 0.6), spatial=sj.Exponential((np.inf, 2))
    )
    site, _ = build_site(sj.Slope(GROUND, 0, [soil]), sj.Resolution(terms=6))
    u, y = np.random.default_rng(0).normal(size=(6, 20_000)), np.linspace(0, 15, 60)
    state = jax.jit(lambda u: site.state_at(site.realise(u), 25 + 0 * y, y))(u)
    assert float(state.cohesion.mean()) == pytest.approx(30, rel=0.005)


def test_an_isotropic_field_has_finite_gradients():
    field = sj.karhunen_loeve(sj.Gaussian(5), (0, 10), (0, 10), terms=12)
    gradient = jax.grad(lambda x: field(np.ones(12), x, 4.0))(3.0)
    assert gradient == pytest.approx(
        float(field(np.ones(12), 3.01, 4.0) - field(np.ones(12), 2.99, 4.0)) / 0.02, rel=1e-2
    )
