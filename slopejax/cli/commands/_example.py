"""`slopejax example`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from slopejax._errors import InputError, check_choice
from slopejax.files._atomic import write_files
from slopejax.files._examples import example_files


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
    content = examples[name].read_bytes()
    if file.exists() and file.read_bytes() != content:
        raise InputError(str(file), "it exists and was left alone; give another file name")
    write_files({file: content})
    print(f"Wrote {file}. Next: slopejax run {file}")
