"""Each method takes the features that it lists, and refuses any other by name."""

import runpy
from dataclasses import fields
from pathlib import Path

import pytest

import slopejax as sj
from slopejax._capabilities import FEATURES, Feature
from slopejax.files.problem import _problem
from slopejax.files.problem._choices import ESTIMATORS, STABILITY_METHODS
from slopejax.runs._check import inspect_problem
from slopejax.runs._studies import designed, with_sensitivity
from slopejax.site._features import features_of_slope
from slopejax.stability import _analysis
from slopes import GROUND

ROOT = Path(sj.__file__).parents[1]
SLOPE = {
    "geometry": {"ground": GROUND, "base": 0},
    "soil": [{"unit_weight": 20, "cohesion": {"mean": 42, "cov": 0.2}}],
    "load": [{"x": [20, 24], "pressure": 20}],
}
DUMMY = Feature("dummy", "dummy.key")


@pytest.mark.parametrize("method", STABILITY_METHODS)
def test_every_stability_method_refuses_a_new_feature_on_loading(method, monkeypatch):
    monkeypatch.setattr(_analysis, "features_of_slope", lambda slope: [DUMMY])
    with pytest.raises(sj.InputError, match="does not take dummy") as error:
        sj.load_problem(SLOPE, {"stability.method": method})
    assert error.value.key == DUMMY.key


@pytest.fixture
def with_dummy(monkeypatch):
    """A feature that the stability method has accepted, and that nothing else has heard of."""
    monkeypatch.setattr(_problem, "features_of_analysis", lambda *analysis: [DUMMY])


@pytest.mark.usefixtures("with_dummy")
@pytest.mark.parametrize("command", [sj.run, inspect_problem])
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_refuses_a_new_feature_in_a_run_and_in_a_check(estimator, command):
    with pytest.raises(sj.InputError, match=f"{estimator} does not take dummy"):
        command(sj.load_problem(SLOPE, {"reliability.method": estimator}))


@pytest.mark.usefixtures("with_dummy")
@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("fragility", lambda problem: sj.fragility(problem, "load.0.pressure", [0, 9])),
        ("sensitivity", lambda problem: with_sensitivity(problem, "exact")),
        ("design", lambda problem: designed(problem, "angle", 2, None)),
        ("a long slope", lambda problem: problem.with_settings({"long_slope.length": 100})),
    ],
)
def test_every_study_refuses_a_new_feature(name, study):
    with pytest.raises(sj.InputError, match=f"{name} does not take dummy"):
        study(sj.load_problem(SLOPE))


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"reliability.method": "li-lumb"}, "stability.method"),
        (
            {"reliability.method": "rosenblueth", "stability.method": "upper-bound"},
            "stability.method",
        ),
        (
            {
                "reliability.method": "rosenblueth",
                "soil.0.spatial": {"model": "exponential", "scale_of_fluctuation": [20, 2]},
            },
            "reliability.method",
        ),
        ({"reliability.method": "form", "survived": [{}]}, "reliability.method"),
    ],
)
def test_a_check_refuses_what_a_run_refuses(settings, key):
    for command in inspect_problem, sj.run:
        with pytest.raises(sj.InputError) as error:
            command(sj.load_problem(SLOPE, settings))
        assert error.value.key == key


def test_a_new_argument_of_the_ground_cannot_go_without_a_feature():
    """Whoever adds one must either make it a feature, or say here that every method takes it."""
    taken_by_all = {
        sj.Slope: "ground base soils water units",
        sj.Soil: "unit_weight cohesion friction_angle tan_friction_angle name spatial correlation "
        "correlation_space top polygon piezometric_rise permeability youngs_modulus poissons_ratio "
        "permeability_ratio retention specific_storage",
        sj.Water: "rise unit_weight inclination_correction pressure_factor interpolation",
        sj.Seismic: "kh kv scale displacement_limit",
        sj.Footing: "centre width pressure depth",
    }
    source = Path(features_of_slope.__code__.co_filename).read_text("utf-8")
    forgotten = [
        f"{kind.__name__}.{field.name}"
        for kind, names in taken_by_all.items()
        for field in fields(kind)
        if field.name not in names.split() and field.name not in source
    ]
    assert forgotten == []


def test_the_examples_have_only_features_that_the_manual_lists():
    names = {
        feature.name
        for path in (ROOT / "examples" / "problems").glob("*.toml")
        for feature in _problem.features_of_problem(sj.load_problem(path))
    }
    assert len(names) > 25
    assert names <= FEATURES.keys()


def test_the_manual_s_table_is_the_one_that_the_lists_give():
    script = runpy.run_path(str(ROOT / "docs" / "hooks" / "combinations.py"))
    assert script["PAGE"].read_text("utf-8") == script["page"]()
