import doctest
import re
import tomllib
from pathlib import Path

import pytest
from matplotlib import pyplot

import slopejax as sj
from slopejax.files.problem._schema import problem_schema

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = {"README.md": (ROOT / "README.md").read_text("utf-8")} | {
    path.relative_to(DOCS).as_posix(): path.read_text("utf-8")
    for path in sorted(DOCS.rglob("*.md"))
}


def samples(language):
    """The blocks that name no file. Those that do are run when the manual is built."""
    found = {
        name: re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
        for name, text in PAGES.items()
    }
    return [pytest.param(blocks, id=name) for name, blocks in found.items() if blocks]


@pytest.mark.notebook
@pytest.mark.parametrize("blocks", samples("python"))
def test_the_python_samples_of_a_page_run_and_print_what_they_say(
    blocks, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks), {})
    pyplot.close("all")
    printed, promised = capsys.readouterr().out, re.findall(r"# prints (.*)", "\n".join(blocks))
    assert printed.splitlines() == promised


@pytest.mark.parametrize("blocks", samples("toml"))
def test_the_toml_samples_of_a_page_make_a_problem(blocks, monkeypatch):
    monkeypatch.chdir(sj.example("terrain-pit").parent)
    assert sj.load_problem(tomllib.loads("\n".join(blocks))).slope.is_random


def test_every_public_name_and_every_key_is_in_the_manual():
    assert [name for name in sj.__all__ if not re.search(rf"`{name}\b", PAGES["api.md"])] == []
    keys = {key for table in problem_schema()["$defs"].values() for key in table["properties"]}
    assert [
        key for key in sorted(keys) if not re.search(rf"\b{key}\b", PAGES["problem-file.md"])
    ] == []


def test_the_manual_lists_the_code_of_every_warning_and_no_other():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "slopejax").rglob("*.py"))
    built = set(re.findall(r'\bCaution\(\s*"([a-z-]+)"', source))
    listed = set(re.findall(r"^\| `([a-z-]+)` \|", PAGES["warnings.md"], re.MULTILINE))
    assert built - listed == set()
    assert [code for code in listed if f'"{code}"' not in source] == []


@pytest.mark.notebook
@pytest.mark.parametrize(
    "name", [name for name in sj.__all__ if ">>>" in (getattr(sj, name).__doc__ or "")]
)
def test_the_example_in_a_docstring_prints_what_it_says(name):
    test = doctest.DocTestParser().get_doctest(getattr(sj, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0
