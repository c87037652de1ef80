"""Save a result to a folder, as the option `--out` does."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from slopejax._result import Json, Result
from slopejax._storage import write_files
from slopejax._tables import Tabular, csv_text
from slopejax.files.problem._saved import RESULT_FORMAT
from slopejax.report._calculation import Calculation, calculation_of
from slopejax.report._document import Picture
from slopejax.report._html import Figures, report_html
from slopejax.report._printing import printed
from slopejax.report._views import View, code_views, section_views, views
from slopejax.site._slope import units_of


def _pictures(listed: Iterable[View], calculation: Calculation) -> list[tuple[View, Picture]]:
    """Draw each view that the report shows or that has a file of its own."""
    metres = 1.0 if calculation.slope is None else units_of(calculation.slope).metres
    wanted = [view for view in listed if view.is_telling or view.saved]
    return [(view, printed(view.caption, view.draw, metres)) for view in wanted]


def _csv_files(result: Result) -> Iterator[tuple[str, str]]:
    """Yield the file name and the CSV text of each of the result's tables that has any rows."""
    tables = result._tables() if isinstance(result, Tabular) else {}
    for name, columns in tables.items():
        if any(len(column) for column in columns.values()):
            yield f"{name}.csv", csv_text(columns)


def _section_files(result: Any, data: Json, tables: dict[str, bytes]) -> dict[str, bytes]:
    """Return the report, the `tables` and the main pictures of a result, by their names."""
    calculation = calculation_of(result)
    listed = section_views(calculation), code_views(calculation), views(result)
    groups = [_pictures(group, calculation) for group in listed]
    files = tables | {
        view.saved: drawn.image for group in groups for view, drawn in group if view.saved
    }
    shown = Figures(*([drawn for view, drawn in group if view.is_telling] for group in groups))
    return {"report.html": report_html(calculation, data, shown, list(files)).encode(), **files}


def save(result: Result, folder: str | Path) -> list[Path]:
    """Write `report.html`, `result.json`, CSV tables and the main pictures; and a terrain's maps as rasters.

    The files are moved into place only when all are complete. `load_result` reads the folder back.

    Args:
        result: The result of any analysis.
        folder: Where to write. It is made if need be, and files of the same names are replaced.

    Returns:
        The paths of the files written.
    """
    data = {"format": RESULT_FORMAT} | result.to_dict()
    quantities, values = zip(("Title", data.get("title", "")), *result.summary(), strict=True)
    summary = csv_text({"quantity": quantities, "value": values})
    # Without the byte-order mark, Excel reads a CSV file in the local code page.
    contents = {
        name: text.encode("utf-8-sig")
        for name, text in [("summary.csv", summary), *_csv_files(result)]
    }
    files_of = _section_files
    if hasattr(getattr(result, "stability", result), "terrain"):
        from slopejax.report._terrain import terrain_files as files_of
    contents = files_of(result, data, contents)
    contents["result.json"] = json.dumps(data, indent=1, allow_nan=False).encode()
    contents_by_path = {Path(folder) / name: content for name, content in contents.items()}
    write_files(contents_by_path)
    return list(contents_by_path)
