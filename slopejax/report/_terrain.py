"""The report and the files of a terrain."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from slopejax._result import Json
from slopejax.files._rasters import raster_files
from slopejax.files.problem._writing import inline
from slopejax.report._calculation import Calculation
from slopejax.report._conclusion import title_block
from slopejax.report._document import Chapter, Picture, Table, Text
from slopejax.report._html import record_of, rendered
from slopejax.report._printing import printed
from slopejax.report._terrain_figures import caption_of, kinds_of
from slopejax.report._words import unit_of_key, with_unit, words_for
from slopejax.site._units import UNITS

_SECTIONS = 4
_MOST_ROWS = 12
_METHODS = {
    "bishop": "Bishop's method as Hungr, Salgado and Byrne (1989) extend it, which balances the "
    "vertical forces on each "
    "column and the moments about the axis",
    "janbu": "Janbu's method as Hungr, Salgado and Byrne (1989) extend it, which balances the "
    "vertical forces on each "
    "column and the horizontal forces on the whole, without a correction",
    "ordinary": "the Ordinary method as Hovland (1977) extends it, which neglects the forces between columns",
    "spencer": "Spencer's method, with parallel side forces in the plane of sliding and no shear "
    "between rows of columns",
}


def _assumptions(stability: Any, reliability: Any) -> Iterator[str]:
    terrain = stability.terrain
    yield "Strength is Mohr–Coulomb's. F divides the cohesion and tan φ alike, and is given at mean values."
    if stability.method == "infinite-slope":
        yield "Each cell is an infinite slope at the angle of its own ground, and no cell holds another up."
        yield "Below the table the water flows along the slope. No water passes from cell to cell."
        if terrain.transient is not None:
            yield (
                "Rain enters each cell by Richards' equation until it ponds, and the rest is lost. "
                "Cells that are alike share one solution."
            )
        if reliability is not None:
            yield (
                "Within a cell each property is one random variable. Pf is that of the cell alone, "
                "and not of any cell."
            )
        return
    yield f"F is found by {_METHODS[stability.method]}."
    yield (
        "A slide is the soil above a sphere or an ellipsoid, cut off by the base and by impenetrable "
        "soil. These shapes overstate F where a weak layer lets a slide run flat."
    )
    if "search" in stability.details:
        yield (
            "The search covers the whole terrain between its limits of volume. No slide may "
            "overhang, leave the grid or touch a cell without data."
        )
    if terrain._has_water:
        yield (
            "The pore pressure is the vertical head below the table, and water above the ground "
            "ponds on it."
        )
    if terrain.loads:
        yield "Loads are vertical, and are spread over the cells that they touch."
    if terrain.seismic is not None:
        yield (
            "The earthquake is pseudo-static. It acts on the soil's weight, in the direction in "
            "which each mass slides."
        )
    if reliability is not None:
        yield (
            "Fields are separable along x, y and the vertical. A sampler's Pf is that of any of the "
            "sampled slides."
        )
        yield "The map of Pf counts a cell whenever any slide that contains it fails."


def _inputs(data: Json, units: str) -> Iterator[Table]:
    """Yield a table of the values under each heading of the problem file."""
    for heading, value in data.items():
        tables = (
            {f"{heading}.{k}": table for k, table in enumerate(value)}
            if isinstance(value, list)
            else {heading: value}
        )
        for prefix, table in tables.items():
            if isinstance(table, dict) and heading != "project":
                rows = []
                for key, entry in table.items():
                    is_long = isinstance(entry, list) and len(entry) > _MOST_ROWS
                    text = (
                        f"{len(entry):,} rows; see result.json"
                        if is_long
                        else inline(entry).strip('"')
                    )
                    unit = unit_of_key(f"{prefix}.{key}", UNITS[units])
                    unit = f"{UNITS[units].length}³" if key.endswith("volume") else unit
                    rows.append((with_unit(words_for(key), unit), text, f"{prefix}.{key}"))
                yield Table(prefix, ["Input", "Value", "Key"], rows, style="inputs")


def _figures(result: Any, stability: Any) -> Iterator[tuple[str, Picture]]:
    metres = UNITS[stability.terrain.units].metres
    captions = {
        "volume": "The probability of any slide of at least each volume",
        "history": "The share of the area that slides, through time",
    }
    for kind in kinds_of(result):
        if kind != "section":
            caption = captions.get(kind) or caption_of(kind, stability)
            yield f"{kind}.png", printed(caption, partial(result.plot, kind=kind), metres)
    for name in (mechanism["name"] for mechanism in stability.mechanisms[:_SECTIONS]):
        draw = partial(result.plot, kind="section", name=name)
        file = "section.png" if name == "A" else f"section-{name}.png"
        yield (
            file,
            printed(
                f"A section through mechanism {name}, along its direction of sliding", draw, metres
            ),
        )


def terrain_files(result: Any, data: Json, tables: dict[str, bytes]) -> dict[str, bytes]:
    """Return the report, the `tables`, the pictures and the rasters of a terrain's result, by their names."""
    stability, problem = getattr(result, "stability", result), getattr(result, "problem", None)
    pictures = dict(_figures(result, stability))
    files = tables | {name: picture.image for name, picture in pictures.items()}
    for name, raster in result.maps.items():
        files |= raster_files(name, raster)
    given = data.get("input", {})
    cautions = [Text(result.warnings, "warnings", "Warnings")] if result.warnings else []
    accepted = (
        [Text(given["accepted"], "list", "Knowingly left out")] if given.get("accepted") else []
    )
    chapters = [
        Chapter("Results", [Table("", [], result.summary(), style="labelled"), *cautions]),
        Chapter("Maps and sections", list(pictures.values())),
        Chapter("Inputs", list(_inputs(given, stability.terrain.units))),
        Chapter(
            "Method and assumptions",
            [
                Text(list(_assumptions(stability, getattr(result, "reliability", None))), "list"),
                *accepted,
            ],
        ),
        Chapter("Record of the run", [record_of(data, list(files))]),
    ]
    head = title_block(Calculation(result, problem))
    purpose = "Stability of a terrain"
    head = head._replace(purpose=purpose, title=(problem and problem.title) or purpose)
    return {"report.html": rendered(head, chapters).encode(), **files}
