"""Build the report, which is one HTML file with no script and nothing to fetch."""

import base64
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from slopejax._result import Json
from slopejax.report._assumptions import method_and_assumptions
from slopejax.report._calculation import Calculation
from slopejax.report._code import code_tables
from slopejax.report._conclusion import TitleBlock, conclusion, title_block
from slopejax.report._document import Cell, Chapter, Picture, Table, Text
from slopejax.report._inputs import Inputs
from slopejax.report._result_tables import (
    further_surfaces,
    result_tables,
    soundings_table,
    surface_tables,
)
from slopejax.runs._analysis import versions
from slopejax.studies.fitting._fit import FitResult


class Figures(NamedTuple):
    """The figures of a report, by the chapter that they go in."""

    of_section: Sequence[Picture] = ()
    of_code: Sequence[Picture] = ()
    of_results: Sequence[Picture] = ()


def _in_css(text: str) -> str:
    """Return a text for a string of CSS, with every character escaped so that none can end it."""
    return "".join(f"\\{ord(character):06x}" for character in text)


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda image: base64.b64encode(image).decode()
    environment.filters["css"] = _in_css
    for kind in Cell, Table, Text:
        environment.tests[kind.__name__.lower()] = lambda part, kind=kind: isinstance(part, kind)
    return environment.from_string(Path(__file__).with_name("report.html.jinja").read_text("utf-8"))


def record_of(data: Json, files: list[str]) -> Table:
    """Return the table of what computed the result, and of the files that go with the report."""
    rows = [("Versions", ", ".join(f"{name} {version}" for name, version in versions().items()))]
    rows += [(key.capitalize(), str(data[key])) for key in ("device", "status") if key in data]
    rows.append(("Files", ", ".join(["result.json", *files])))
    return Table("", [], rows, style="labelled")


def report_html(
    calculation: Calculation,
    data: Json,
    figures: Figures,
    files: list[str],
) -> str:
    """Return the report as HTML.

    Args:
        calculation: The result and its inputs.
        data: The content of `result.json`.
        figures: The figures that it shows.
        files: The names of the tables and pictures that are saved beside the report.
    """
    inputs = Inputs(calculation)
    result = calculation.result
    readings = [soundings_table(result)] if isinstance(result, FitResult) else []
    surface = "given" if calculation.has_given_surface else "critical"
    code_blocks = [] if calculation.code is None else code_tables(calculation.code)
    chapters = [
        Chapter("Conclusion", conclusion(calculation)),
        Chapter("The section", figures.of_section),
        Chapter("Inputs", [*inputs.blocks, *readings]),
        Chapter("Method and assumptions", method_and_assumptions(calculation)),
        Chapter("Results", [*result_tables(calculation), *figures.of_results]),
        Chapter("The design code", [*code_blocks, *figures.of_code]),
        Chapter(f"The {surface} surface", list(surface_tables(calculation))),
        *further_surfaces(calculation),
        Chapter("Record of the run", [record_of(data, files)]),
        Chapter("Appendix: lists of points", inputs.appendix),
    ]
    return rendered(title_block(calculation), chapters)


def rendered(head: TitleBlock, chapters: list[Chapter]) -> str:
    """Return the HTML of a report with this title block, and those of the chapters that hold anything."""
    return _template().render(
        head=head, chapters=[chapter for chapter in chapters if chapter.blocks]
    )
