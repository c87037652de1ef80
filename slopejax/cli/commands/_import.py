"""`slopejax import`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slopejax._storage import write_new


def command(
    drawing: Annotated[Path, typer.Argument(help="A DXF file, or a CSV file of x, y and layer.")],
    file: Annotated[
        Path | None, typer.Argument(help="By default the drawing's name, with .toml.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="The drawing's unit: m, mm, cm, ft or in.")
    ] = None,
    gap: Annotated[float | None, typer.Option(help="Join ends this close, in m or ft.")] = None,
) -> None:
    """Write a problem file with the geometry of a drawing."""
    from slopejax.files._import import import_section

    section = import_section(drawing, unit=unit, gap=gap)
    write_new(file := file or drawing.with_suffix(".toml"), section.text.encode())
    for text in section.warnings:
        print(f"warning: {text}", file=sys.stderr)
    print(f"Wrote {file}. Give each soil its properties, then: slopejax check {file}")
