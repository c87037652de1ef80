import tomllib

import numpy as np
import pytest

import slopejax as sj

TRUTH = {"mean": 25, "gradient": 1.5, "cov": 0.25, "vertical_scale": 1.2}


def simulated(seed, places=(0,), readings=120, model=sj.Exponential, horizontal=15):
    x, depth = (
        a.ravel() for a in np.meshgrid(places, np.linspace(0.1, 18, readings), indexing="ij")
    )
    rho, random = (
        model((horizontal, 1.2))(x[:, None] - x, depth[:, None] - depth),
        np.random.default_rng(seed),
    )
    z, s = (
        np.linalg.cholesky(rho + 1e-8 * np.eye(len(x))) @ random.standard_normal(len(x)),
        np.sqrt(np.log1p(0.25**2)),
    )
    values = (25 + 1.5 * depth) * np.exp(s * z - s**2 / 2 + 0.04 * random.standard_normal(len(x)))
    return sj.Soundings(values=values, depth=depth, x=x)


@pytest.mark.slow
def test_several_soundings_give_every_parameter_and_the_model():
    result = sj.fit(simulated(0, (0, 4, 9, 20), 70, sj.Gaussian))
    assert (result.distribution, result.model) == ("lognormal", "gaussian")
    for key, value in (TRUTH | {"horizontal_scale": 15}).items():
        estimate = result.estimates[key]
        assert estimate.value == pytest.approx(value, abs=estimate.high - estimate.low), key
        assert estimate.high - estimate.low < value


def test_one_sounding_cannot_tell_the_horizontal_scale():
    result = sj.fit(simulated(1), model="exponential")
    assert "horizontal_scale" not in result.estimates
    assert "there is one sounding" in result.warnings[0]


@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_claim():
    fits = [
        sj.fit(
            simulated(seed, readings=100), distribution="lognormal", model="exponential"
        ).estimates
        for seed in range(120)
    ]
    covered = {
        key: np.mean([each[key].low <= value <= each[key].high for each in fits])
        for key, value in TRUTH.items()
    }
    assert all(share >= 0.88 for share in covered.values())
    assert np.mean(list(covered.values())) < 0.985


def test_the_command_prints_a_block_that_a_problem_file_takes(cli, tmp_path):
    data = sj.example("conditioned").with_name("simulated-cpt.csv")
    code, out, _ = cli(
        "fit",
        data,
        "--nkt",
        14,
        "--unit-weight",
        18,
        "--model",
        "exponential",
        "--max-readings",
        150,
        "--out",
        tmp_path,
    )
    saved = sj.load_result(tmp_path)
    assert (code, out.endswith(saved.block + "\n")) == (0, True)
    soil = sj.load_problem(
        sj.example("cho-undrained"),
        {f"soil.0.{k}": v for k, v in tomllib.loads(saved.block).items()},
    ).slope.soils[0]
    assert soil.cohesion.mean + 5 * soil.cohesion.gradient == pytest.approx(33, rel=0.15)
    assert "One reading in 2 was used" in saved.warnings[0]
