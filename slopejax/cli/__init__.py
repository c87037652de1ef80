"""The `slopejax` command.

Each module of `commands` defines one subcommand. It imports JAX only when it runs, so that `--help`
is quick.
"""

import atexit
import gc
import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

from slopejax import __version__
from slopejax._errors import AnalysisError, InputError
from slopejax.cli import commands
from slopejax.cli._interruption import interruptible
from slopejax.execution._memory import share_freed_memory


def _print_version(is_requested: bool) -> None:
    if is_requested:
        print(f"slopejax {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Reliability of soil slopes and footings in random fields.

    Exit codes: 0 for an answer, 2 for bad input, 1 for an analysis that reached no answer.
    """


def _application() -> typer.Typer:
    """Build the Typer application, with a subcommand named after each module of `commands`."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name.strip("_"))(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run the command, and exit with its code.

    Without `arguments` it reads those of the process, and may then end the process by force after
    an interruption.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    # Set-up work multiplies small matrices, for which idle BLAS threads only spin against XLA's.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    share_freed_memory()
    # Importing and tracing make millions of objects that last, and looking for cycles among them
    # at the usual rate takes a fifth of a short run. Freezing them skips the search at exit too.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        with interruptible("--json" in (arguments or sys.argv), owns_process=arguments is None):
            _application()(arguments, prog_name="slopejax")
    except (InputError, AnalysisError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print("error: memory ran out; lower the keys of [resolution]", file=sys.stderr)
        sys.exit(2)
