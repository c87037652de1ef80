"""Build the report, which is one HTML file with no script and nothing to fetch."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2

from slopejax._result import Json, Result
from slopejax.runs._analysis import versions
from slopejax.site._units import UNITS

_LONGEST_LIST = 40
"""A list with more rows would swamp the report's table, so it is left to `result.json`."""
_OTHER_LAWS = {"power_curve", "hoek_brown", "shansep", "above_water"}
"""These keys of a soil may give it a law of strength other than Mohr–Coulomb."""


def _flattened(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Yield an input as rows of a dotted key and its value. A property's table stays in one row."""
    if isinstance(value, dict) and key.count(".") < 2:
        for name, item in value.items():
            yield from _flattened(item, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for k, item in enumerate(value):
            yield from _flattened(item, f"{key}.{k}")
    elif isinstance(value, list) and len(value) > _LONGEST_LIST:
        yield key, f"{len(value):,} rows, listed in result.json"
    elif isinstance(value, dict):
        yield key, ", ".join(f"{name} = {item}" for name, item in value.items())
    else:
        yield key, value if isinstance(value, str) else json.dumps(value)


def _assumptions_of(problem: Json) -> Iterator[str]:
    """Yield the assumptions about strength, water and supports that follow from the problem."""
    water = problem.get("water", {})
    keys = {key for soil in problem["soil"] for key in soil}
    others = " unless the input names another law" if keys & _OTHER_LAWS else ""
    shape = (
        "Slides are cylinders with plane ends"
        if "long_slope" in problem
        else "The section is in plane strain"
    )
    yield (f"{shape} and the soils are Mohr–Coulomb{others}. No surface crosses the base.")
    source = "the vertical head of the water table"
    if "boundaries" in water:
        source = "that of steady seepage"
    elif "points" in water:
        source = "interpolated between the given points"
    elif water.get("inclination_correction"):
        source += " times the squared cosine of its slope"
    if "piezometric_line" in keys:
        source += " (or from a soil's own piezometric line)"
    yield f"Pore pressure is {source}, plus ru times the overburden."
    if "before_drawdown" in water:
        yield "The drawdown is too quick for any soil with an undrained envelope to drain."
    if problem.get("support"):
        yield "A support pulls along its line, and a pile pushes level. A passive force is divided by F."


def _assumptions(data: Json) -> Iterator[str]:
    """Yield the sentences of the report's list of assumptions, from the result's JSON."""
    units = UNITS[data.get("units", "si")]
    yield (
        f"Lengths are in {units.length}, stresses in {units.stress}, unit weights in "
        f"{units.unit_weight}, angles in degrees."
    )
    if "input" in data:
        yield from _assumptions_of(data["input"])
    if "displacement" in data:
        yield (
            "The displacement is that of a rigid block, which slides downhill only and keeps its "
            "strength. The record is the acceleration of the whole mass."
        )
    if "pf" in data:
        yield (
            "Soils are independent. Correlations are those of the underlying normals unless the "
            "input says physical."
        )
        yield "The factor of safety is at the given means, without regard to measurements."
    if "pf_interval" in data or "fragility" in data:
        yield (
            "Pf is the probability that any surface fails. Its interval covers the errors of the "
            "calculation, not those of the model or its inputs."
        )
    if "evidence_probability" in data:
        yield "The soil and the model factor are the same now as in the past states that were observed."
    if "yearly_pf" in data:
        yield (
            "Only the level varies from year to year, and years are independent. The soil and every other "
            "variable stay as they are."
        )
    if "sliding_volume_distribution" in data:
        yield "The sliding volume of a failure is that above its surface of least factor of safety."


def report_html(
    result: Result, data: Json, figures: list[tuple[str, bytes]], files: list[str]
) -> str:
    """Return the report as HTML.

    Args:
        result: The result, which gives the summary and the warnings.
        data: The content of `result.json`.
        figures: The caption and the PNG image of each figure.
        files: The names of the tables and pictures that are saved beside the report.
    """
    template = jinja2.Template(
        Path(__file__).with_name("report.html.jinja").read_text("utf-8"), autoescape=True
    )
    run = versions() | {key: str(data[key]) for key in ("device", "seed", "format") if key in data}
    return template.render(
        title=data.get("title") or "slopejax report",
        summary=result.summary(),
        warnings=result.warnings,
        block=data.get("block"),
        figures=[(caption, base64.b64encode(image).decode()) for caption, image in figures],
        inputs=list(_flattened(data.get("input", {}))),
        assumptions=list(_assumptions(data)),
        run=[*run.items(), ("files", ", ".join(["result.json", *files]))],
    )
