import json
import math

import pytest

import slopejax as sj
from slopejax.files.problem._examples import example_files

TEXT = sj.example("cho-frictional").read_text().replace("Cho 2010", "Böschung – 45°")


@pytest.mark.parametrize("name", example_files())
def test_every_example_loads_and_survives_strict_json(name):
    problem = sj.load_problem(sj.example(name))
    data = json.loads(json.dumps(problem.to_dict(), allow_nan=False))
    assert sj.load_problem(data).to_dict() == problem.to_dict()
    assert data["format"] == 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_encodings_and_line_endings_change_nothing(tmp_path, encoding, ending):
    (tmp_path / "clean.toml").write_bytes(TEXT.encode())
    (tmp_path / "saved.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    clean, saved = (
        sj.load_problem(tmp_path / name).to_dict() for name in ("clean.toml", "saved.toml")
    )
    assert saved == clean


def test_settings_replace_their_alternatives_and_leave_the_original():
    problem = sj.load_problem(sj.example("cho-frictional"))
    changed = problem.with_settings(
        {
            "soil.0.cohesion.sd": 2,
            "soil.0.spatial.autocorrelation_distance": (math.inf, 1),
            "soil.0.unit_weight.cov": 0.1,
        }
    )
    soil = changed.slope.soils[0]
    assert (soil.cohesion, soil.unit_weight) == (sj.LogNormal(10, sd=2), sj.LogNormal(20, 0.1))
    assert changed.to_dict()["soil"][0]["spatial"]["autocorrelation_distance"] == ["inf", 1]
    assert problem.slope.soils[0].cohesion.cov == 0.3


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("soil.0.cohesoin=3", "soil.0.cohesoin: this key is unknown; did you mean 'cohesion'?"),
        ("soil.0.cohesion.cv=3", "soil.0.cohesion.cv: this key is unknown; did you mean 'cov'?"),
        ("reliability.sampels=3", "did you mean 'samples'?"),
        ("stability.minimum_dept=3", "did you mean 'minimum_depth'?"),
        (
            "stability.method=bishp",
            "stability.method: 'bishp' is not known; did you mean 'bishop'?",
        ),
        ("soil.0.cohesion={cov=0.3}", "soil.0.cohesion.mean: is missing"),
        ("soil.1.top=3", "soil.1.unit_weight: is missing"),
        ("soil.0.unit_weight=nan", "soil.0.unit_weight: got nan; it must be a finite number"),
        ("soil.0.unit_weight=true", "soil.0.unit_weight: got True; it must be a number"),
        ("soil.0.unit_weight=heavy", "got 'heavy'; it must be a number"),
        ("soil.0.cohesion.sd=-1", "soil.0.cohesion.sd: got -1; it must be at least 0"),
        ("soil.0.cohesion.cov=30", "30% is 0.3"),
        ("soil.0.cohesion.upper=30", "a lognormal distribution has no bounds"),
        (
            "soil.0.spatial.scale_of_fluctuation=[0,4]",
            "soil.0.spatial.scale_of_fluctuation: got [0",
        ),
        ("geometry.ground=[[0,5],[10,5],[8,9],[30,9]]", "doubles back from (10, 5) to (8, 9)"),
        ("geometry.base=7", "geometry.base: it is not below the ground"),
        (
            "stability.circle={centre=[0,90],radius=3}",
            "stability.circle: with centre (0, 90) and radius 3 it misses",
        ),
        ("stability.entry=[50,60]", "stability.entry: got [50.0, 60.0]"),
        ("soil.0.correlation.0.rho=-1.2", "between cohesion and friction_angle: got -1.2"),
        ("reliability.samples=0", "reliability.samples: got 0"),
        ("resolution.surfaces=1e11", "GB of memory"),
        ("soil.7.cohesion=3", "no place in a list of 1"),
        ("format=2", "format: got 2"),
        ("nonsense", "--set: got 'nonsense'"),
    ],
)
def test_bad_input_exits_2_and_names_its_cause(cli, setting, message):
    code, out, err = cli("run", sj.example("cho-frictional"), "--json", "--set", setting)
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"a = [1,\nb", "not valid TOML"),
        (b"\x89PNG\0\0\0\r\x81" * 9, "not text"),
        (None, "cannot be read"),
    ],
)
def test_a_file_that_is_no_problem_is_named(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(sj.InputError, match=f"a.toml: .*{message}"):
        sj.load_problem(tmp_path / "a.toml")
