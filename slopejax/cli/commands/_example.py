"""`slopejax example` lists the example problems, or copies one with its files of soundings or its rasters."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from slopejax._errors import check_choice
from slopejax._storage import write_new
from slopejax.files.problem._examples import example_files


def command(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    file: Annotated[Path | None, typer.Argument(help="By default NAME.toml, here.")] = None,
) -> None:
    """List the starter problem files, or write one out."""
    examples = example_files(with_terrains=True)
    if name is None:
        for key, path in examples.items():
            print(f"{key:<20}{tomllib.loads(path.read_text('utf-8'))['title']}")
        return
    check_choice("example", name := name.removesuffix(".toml"), examples)
    file = file or Path()
    file = file / f"{name}.toml" if file.is_dir() else file
    write_new(file, examples[name].read_bytes())
    data = tomllib.loads(file.read_text("utf-8"))
    rasters = (value for value in data.get("terrain", {}).values() if isinstance(value, str))
    for other in *(table["file"] for table in data.get("measurement", [])), *rasters:
        write_new(file.with_name(other), examples[name].with_name(other).read_bytes())
    print(f"Wrote {file}. Next: slopejax run {file}")
