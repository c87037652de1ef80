"""`slopejax import` writes a problem file from another program's model or from a drawing."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from slopejax._display import picture_of
from slopejax._errors import InputError
from slopejax._storage import write_files, write_new
from slopejax.cli._shared import Columns, Decimal, Encoding, by_name, show_rows


def command(
    drawing: Annotated[
        Path,
        typer.Argument(
            help="A .stix, .gsz, .slim, .sli or .scp model, a workbook of xslope, a DXF file, or a table "
            "of points."
        ),
    ],
    file: Annotated[Path | None, typer.Argument(help="By default that name, with .toml.")] = None,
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
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of a model; by default its first.")
    ] = None,
    lists: Annotated[bool, typer.Option("--list", help="Only list a model's scenarios.")] = False,
) -> None:
    """Write a problem file from another program's model or from a drawing, and a picture of it."""
    from slopejax.execution._cache import enable_compilation_cache
    from slopejax.files.drawings._import import import_section
    from slopejax.files.models._open import is_model, model_scenarios

    drawing_options: dict[str, Any] = {
        "unit": unit,
        "gap": gap,
        "layers": by_name("--layer", layers, "EGL=ground") or None,
        "columns": by_name("--column", columns, "Offset=x") or None,
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
    }
    file = file or drawing.with_suffix(".toml")
    unresolved = tuple[str, ...]()
    is_terrain = drawing.suffix.lower() == ".scp" and not lists and scenario is None
    if not (is_terrain or lists or scenario is not None or is_model(drawing)):
        section = import_section(drawing, **drawing_options)
        advice = f"Give each soil its properties, then: slopejax check {file}"
    elif misplaced := [key for key, value in drawing_options.items() if value is not None]:
        raise InputError(f"--{misplaced[0].removesuffix('s')}", "it is for a drawing, not a model")
    elif lists:
        print(*model_scenarios(drawing), sep="\n")
        return
    else:
        from slopejax.runs._import import import_model, import_terrain

        enable_compilation_cache()
        section = model = (
            import_terrain(drawing, file.parent) if is_terrain else import_model(drawing, scenario)
        )
        unresolved = model.unresolved
        lead_in = (
            "Model each entry of `unresolved` in it, or move it to `accepted`. Then"
            if unresolved
            else "Next"
        )
        advice = f"{lead_in}: slopejax run {file}"
    write_new(file, section.text.encode())
    picture = file.with_name(f"{file.name}.png")
    write_files({picture: picture_of(section)})
    rows = [*section.understood.items(), *(("Unresolved", text) for text in unresolved)]
    show_rows(rows, (), drawing.name)
    for text in section.warnings:
        print(f"warning: {text}", file=sys.stderr)
    print(f"Wrote {file} and {picture}. {advice}")
