"""`slopejax example` lists the example problems, or copies one with its files of soundings."""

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
    examples = example_files()
    if name is None:
        for key, path in examples.items():
            print(f"{key:<20}{tomllib.loads(path.read_text('utf-8'))['title']}")
        return
    check_choice("example", name := name.removesuffix(".toml"), examples)
    file = file or Path()
    file = file / f"{name}.toml" if file.is_dir() else file
    write_new(file, examples[name].read_bytes())
    for table in tomllib.loads(file.read_text("utf-8")).get("measurement", []):
        write_new(
            file.with_name(table["file"]), examples[name].with_name(table["file"]).read_bytes()
        )
    print(f"Wrote {file}. Next: slopejax run {file}")
