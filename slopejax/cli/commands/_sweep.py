"""`slopejax sweep` runs a problem for each value of one or two keys."""

from typing import Annotated, Any

import typer

from slopejax._errors import InputError
from slopejax.cli._shared import (
    AsJson,
    File,
    Out,
    Scheduler,
    Settings,
    Verbose,
    finish,
    opened,
    showing_stages,
)
from slopejax.files.problem._settings import parse_value

Vary = Annotated[list[str], typer.Option(metavar="KEY=V1,V2,...", help="Give it once or twice.")]


def _varied(options: list[str]) -> dict[str, list[Any]]:
    """Parse the options `--vary KEY=V1,V2,...` into a list of values for each key.

    The values are read as a TOML list. If that fails, as with bare words, they are split at the
    commas and read one by one.
    """
    varied = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        if not key or not text or key in varied:
            raise InputError(
                "--vary",
                f"got {option!r}; it must be like soil.0.cohesion.cov=0.1,0.2, once for each key",
            )
        values = parse_value(f"[{text}]")
        varied[key] = (
            values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]
        )
    return varied


def command(
    file: File,
    vary: Vary,
    settings: Settings = None,
    as_json: AsJson = False,
    out: Out = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Run a problem for each value of one or two keys, with the same random numbers."""
    problem = opened(file, settings, out)
    from slopejax.runs._sweep import sweep

    with showing_stages(verbose):
        result = sweep(problem, _varied(vary), scheduler=scheduler)
    finish(result, as_json, out, problem.title)
