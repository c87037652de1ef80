import json
import os
import re
import shutil
import subprocess
import tomllib
from html.parser import HTMLParser
from pathlib import Path

import jsonschema
import pytest
from matplotlib import pyplot

import slopejax as sj
from slopejax.files.problem._examples import example_files
from slopejax.files.problem._schema import problem_schema
from slopejax.runs._studies import with_sensitivity
from slopes import uniform

HOSTILE = '=1+1 <script>alert(1)</script> $\\frac$ & "_'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    settings = {
        "title": HOSTILE,
        "soil.0.name": HOSTILE,
        "resolution": {"surfaces": 64, "slices": 16},
        "reliability.samples": 20_000,
    }
    analysis, folder = (
        with_sensitivity(sj.load_problem(sj.example("cho-frictional"), settings), "exact"),
        tmp_path_factory.mktemp("out"),
    )
    sj.save(analysis, folder)
    return analysis, folder


def test_names_stay_text_in_html_and_csv(report):
    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed((report[1] / "report.html").read_text("utf-8"))
    assert "script" not in tags
    assert tags.count("img") >= 7
    assert HOSTILE in texts
    for name in ("slices.csv", "summary.csv"):
        assert "\"'=1+1" in (report[1] / name).read_text("utf-8-sig")


def test_a_result_loads_back_whole(report, tmp_path):
    analysis, folder = report
    saved = sj.load_result(folder)
    assert (dict(saved), saved.pf) == (analysis.to_dict(), analysis.reliability.pf)
    assert saved.problem.to_dict() == analysis.problem.to_dict()
    (tmp_path / "result.json").write_text(json.dumps({**saved, "format": 2}))
    with pytest.raises(sj.InputError, match="has format 2"):
        sj.load_result(tmp_path)


def test_a_result_of_format_1_opens_whole_and_its_problem_runs():
    stored = Path(__file__).parent / "stored" / "result-1.json"
    saved = sj.load_result(stored)
    assert dict(saved) == json.loads(stored.read_text("utf-8"))
    again = sj.run(saved.problem)
    assert again.stability.factor_of_safety == pytest.approx(saved.factor_of_safety, rel=2e-3)
    assert again.reliability.pf == pytest.approx(saved.pf, rel=0.2)
    assert again.to_dict().keys() >= saved.keys()


def test_chromium_opens_the_report_with_no_request_and_no_error(report, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or pytest.skip("Chromium is not installed")
    )
    quiet = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    options = [
        *quiet.split(),
        f"--user-data-dir={tmp_path}",
        "--enable-logging=stderr",
        "--dump-dom",
    ]
    options += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []

    def console(page):
        """The page's policy blocks every request, and each blocked one is a console error."""
        done = subprocess.run(
            [browser, *options, page.as_uri()],
            capture_output=True,
            text=True,
            timeout=120,
            check=True,
        )
        assert "Probability of failure" in done.stdout
        return re.findall(r".*:CONSOLE.*", done.stderr)

    page = report[1] / "report.html"
    assert console(page) == []
    (tmp_path / "spoilt.html").write_text(
        page.read_text("utf-8").replace("</body>", '<img src="missing.png">'), "utf-8"
    )
    assert console(tmp_path / "spoilt.html")


def test_plots_take_and_return_axes_and_objects_display_themselves(report):
    ax = pyplot.subplots()[1]
    assert report[0].plot(ax) is ax
    assert (ax.get_aspect(), ax.get_xlabel()) == (1, "Distance (m)")
    pyplot.close("all")
    assert uniform()._repr_png_().startswith(b"\x89PNG")
    assert "&lt;script&gt;" in report[0]._repr_html_()


def test_the_schema_takes_every_example_and_no_misspelling():
    validator = jsonschema.Draft202012Validator(problem_schema())
    for path in example_files().values():
        validator.validate(data := tomllib.loads(path.read_text("utf-8")))
    assert validator.is_valid(
        data | {"reliability": {"method": "subset", "level_probability": 0.2}}
    )
    assert not validator.is_valid(data | {"reliability": {"sampels": 3}})
