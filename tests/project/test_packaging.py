import json
import os
import subprocess
import sys
import sysconfig
import urllib.request
from pathlib import Path

import pytest

import model_files

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(tmp_path, source):
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tmp_path / "site"]
    subprocess.run([*pip, source], check=True)
    # -S leaves out the editable install, which would otherwise stand in for missing files.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])

    command = [sys.executable, "-S", "-m", "slopejax"]
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}}

    def slopejax(*arguments):
        return subprocess.check_output([*command, *arguments], **outside)

    slopejax("example", "wang-undrained")
    result = json.loads(slopejax("run", "wang-undrained.toml", "--json", "--out", "out"))
    assert 0.192 < result["pf"] < 0.211
    assert (tmp_path / "out" / "section.png").exists()
    assert b"Wrote a.toml" in slopejax("import", model_files.stix(tmp_path / "a.stix").name)
    editing = [*command, "edit", "a.toml", "--no-browser"]
    with subprocess.Popen(editing, stdout=subprocess.PIPE, text=True, **outside) as editor:
        try:
            address = editor.stdout.readline().split()[-1]
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for asset in (ROOT / "slopejax" / "editor" / "static").iterdir():
                with opener.open(address + asset.name) as response:
                    assert response.read() == asset.read_bytes()
            with opener.open(address + "problem") as response:
                state = response.read()
            with opener.open(address + "analyse", state) as response:
                assert json.loads(response.readlines()[-1])["kind"] == "done"
        finally:
            editor.terminate()
