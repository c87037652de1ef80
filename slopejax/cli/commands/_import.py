"""`slopejax import`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slopejax._display import picture_of
from slopejax._storage import write_files, write_new
from slopejax.cli._shared import Columns, Decimal, Encoding, by_name, show_rows


def command(
    drawing: Annotated[Path, typer.Argument(help="A DXF file, or a table of points.")],
    file: Annotated[
        Path | None, typer.Argument(help="By default the drawing's name, with .toml.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The drawing's unit: m, mm, cm, ft or in.")
    ] = None,
    gap: Annotated[float | None, typer.Option(help="Join ends this close, in m or ft.")] = None,
    layers: Annotated[
        list[str] | None,
        typer.Option("--layer", metavar="NAME=ROLE", help="ground, base, water, soil or ignore."),
    ] = None,
    columns: Columns = None,
    sheet: Annotated[str | None, typer.Option(help="An Excel sheet.")] = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
) -> None:
    """Write a problem file with the geometry of a drawing, and a picture of it."""
    from slopejax.files.drawings._import import import_section

    section = import_section(
        drawing,
        unit=unit,
        gap=gap,
        layers=by_name("--layer", layers, "EGL=ground"),
        columns=by_name("--column", columns, "Offset=x"),
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    )
    write_new(file := file or drawing.with_suffix(".toml"), section.text.encode())
    write_files({(picture := file.with_name(f"{file.name}.png")): picture_of(section)})
    show_rows(section.understood.items(), (), drawing.name)
    for text in section.warnings:
        print(f"warning: {text}", file=sys.stderr)
    print(f"Wrote {file} and {picture}. Give each soil its properties, then: slopejax check {file}")
