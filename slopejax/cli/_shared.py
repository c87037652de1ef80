"""The options that several commands share, and the steps that load a problem and print a result.

Modules that are slow to load are imported inside the functions, so that `--help` does without them.
"""

import importlib
import json
import sys
import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from slopejax._errors import InputError
from slopejax.cli._interruption import INTERRUPTED, current_command

if TYPE_CHECKING:
    from slopejax._result import Result
    from slopejax.files.problem._problem import Problem

File = Annotated[
    Path, typer.Argument(metavar="FILE", help="A problem file, or a saved result.json.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a value: soil.0.cohesion.cov=0.4."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results to this folder.")]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save progress here as it goes.")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue or extend the run in --checkpoint.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, on a trusted network.")
]

Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME=ROLE", help="A column's role, by its name or number."),
]
Encoding = Annotated[str | None, typer.Option(help="A text file's code page, such as cp1251.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark, if the file is unclear.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Log each stage and its time left on standard error.")
]


def opened(
    file: Path,
    settings: list[str] | None,
    out: Path | None = None,
    first: dict[str, Any] | None = None,
) -> "Problem":
    """Load a command's problem, after checking that the folder `out` can take its results.

    The changes in `first` are applied before the `settings` from `--set`. This also turns on the
    cache of compiled programs, and notes the problem for the report after an interruption.
    """
    from slopejax._storage import require_writable
    from slopejax.execution._cache import enable_compilation_cache
    from slopejax.files.problem._problem import load_problem
    from slopejax.files.problem._settings import parse_settings

    if out is not None:
        require_writable(out)
    enable_compilation_cache()
    command = current_command()
    command.out = out
    command.problem = load_problem(file, (first or {}) | parse_settings(settings or []))
    if out is not None:
        # Matplotlib loads while the analysis waits for compiled code.
        threading.Thread(target=importlib.import_module, args=["matplotlib.figure"]).start()
    return command.problem


def by_name(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    """Parse the values of a repeated option NAME=VALUE into a dictionary.

    `example` shows the right form in the error for a value that lacks a name.
    """
    pairs = [text.rpartition("=") for text in texts or []]
    if not all(name for name, _, _ in pairs):
        raise InputError(option, f"it must be like {example}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def show(result: "Result", as_json: bool, title: str = "") -> None:
    """Print a result: as JSON, or as a summary with its warnings."""
    command = current_command()
    with command.printing:
        if as_json:
            print(json.dumps(result.to_dict(), allow_nan=False), flush=True)
        else:
            show_rows(result.summary(), result.warnings, title)
        command.is_reported = True


def show_rows(rows: Iterable[tuple[str, str]], warnings: Iterable[str], title: str) -> None:
    """Print a title, and a table of labelled rows that is followed by the warnings."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(highlight=False)
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in rows:
        table.add_row(Text(label), Text(text))
    for text in warnings:
        table.add_row(Text("Warning", "yellow"), Text(text))
    if title:
        console.print(Text(title, "bold underline"))
    console.print(table)


def showing_stages(verbose: bool) -> AbstractContextManager[None]:
    """Return a context that shows the progress of long work on standard error.

    This wrapper delays the import of rich, which `--help` can do without.
    """
    from slopejax.cli import _stages

    return _stages.showing_stages(verbose)


def finish(result: "Result", as_json: bool, out: Path | None, title: str) -> None:
    """Show a result, write its files, and exit with 130 if it was interrupted."""
    show(result, as_json, title)
    if out is not None:
        current_command().unsaved = result
        from slopejax.report._output import save

        print("Wrote", *save(result, out), file=sys.stderr)
        current_command().unsaved = None
    if result.status == "interrupted":
        raise typer.Exit(INTERRUPTED)
