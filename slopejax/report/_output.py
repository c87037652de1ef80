"""What `--out` writes."""

import json
from pathlib import Path

from slopejax.files._atomic import write_files
from slopejax.report._figures import rendered
from slopejax.runs._run import Analysis


def write_output(analysis: Analysis, folder: Path) -> list[Path]:
    """Write the result and its picture, and return their paths."""
    contents = {
        folder / "section.png": rendered(analysis),
        folder / "result.json": json.dumps(analysis.to_dict(), indent=1, allow_nan=False).encode(),
    }
    write_files(contents)
    return list(contents)
