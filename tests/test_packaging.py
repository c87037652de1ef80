import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("source", [str(ROOT), f"git+{ROOT.as_uri()}"], ids=["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(tmp_path, source):
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", tmp_path / "site"]
    subprocess.run([*pip, source], check=True)
    # -S leaves out the editable install, which would otherwise stand in for missing files.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])

    def slopejax(*arguments):
        command = [sys.executable, "-S", "-m", "slopejax", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path})

    slopejax("example", "wang-undrained")
    result = json.loads(slopejax("run", "wang-undrained.toml", "--json", "--out", "out"))
    assert 0.192 < result["pf"] < 0.211
    assert (tmp_path / "out" / "section.png").exists()
