from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def pictures(notebook):
    return sum(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )


@pytest.mark.notebook
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_at_reduced_size_and_is_saved_with_its_pictures(path, monkeypatch):
    monkeypatch.setenv("SLOPEJAX_QUICK", "1")
    notebook = nbformat.read(path, 4)
    saved = pictures(notebook)
    assert pictures(nbclient.execute(notebook)) == saved > 0
