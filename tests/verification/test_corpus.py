"""Problems from the Slide2 and SLOPE/W verification sets. `corpus/expected.toml` has their sources."""

import tomllib
from pathlib import Path

import pytest

import slopejax as sj
from slopejax.files.problem._settings import parse_settings

FOLDER = Path(__file__).parents[1] / "corpus"
CHECKS = tomllib.loads((FOLDER / "expected.toml").read_text("utf-8"))["check"]


@pytest.mark.slow
@pytest.mark.case
@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check["case"])
def test_a_published_problem(check):
    problem = sj.load_problem(
        FOLDER / f"{check['case']}.toml", parse_settings(check.get("set", []))
    )
    result = sj.run(problem).to_dict()
    for key, (low, high) in check["expect"].items():
        assert low <= result[key] <= high, key
