"""Save a result to a folder, as the option `--out` does."""

import json
from pathlib import Path

from slopejax._result import Result, csv_text
from slopejax._storage import write_files
from slopejax.files.problem._saved import RESULT_FORMAT
from slopejax.report._figures import rendered
from slopejax.report._html import report_html
from slopejax.report._views import tables, views


def save(result: Result, folder: str | Path) -> list[Path]:
    """Write `report.html`, `result.json`, CSV tables and the main pictures.

    The files are moved into place only when all are complete. `load_result` reads the folder back.

    Args:
        result: The result of any analysis.
        folder: Where to write. It is made if need be, and files of the same names are replaced.

    Returns:
        The paths of the files written.
    """
    data = {"format": RESULT_FORMAT} | result.to_dict()
    figures = [(view, rendered(view.subject, **view.options)) for view in views(result)]
    quantities, values = zip(("Title", data.get("title", "")), *result.summary(), strict=True)
    summary = csv_text({"quantity": quantities, "value": values})
    # Without the byte-order mark, Excel reads a CSV file in the local code page.
    contents = {
        name: text.encode("utf-8-sig") for name, text in [("summary.csv", summary), *tables(result)]
    }
    contents |= {view.saved: image for view, image in figures if view.saved}
    html = report_html(
        result, data, [(view.caption, image) for view, image in figures], list(contents)
    )
    contents = {
        "report.html": html.encode(),
        **contents,
        "result.json": json.dumps(data, indent=1, allow_nan=False).encode(),
    }
    contents_by_path = {Path(folder) / name: content for name, content in contents.items()}
    write_files(contents_by_path)
    return list(contents_by_path)
