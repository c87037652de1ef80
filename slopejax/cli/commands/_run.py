"""`slopejax run`."""

import sys

import typer

from slopejax.cli._shared import (
    INTERRUPTED,
    AsJson,
    File,
    Out,
    Settings,
    opened,
    progress_bar,
    show,
)


def command(
    file: File, settings: Settings = None, as_json: AsJson = False, out: Out = None
) -> None:
    """Analyse a problem: its factor of safety and, in random soil, its probability of failure.

    Ctrl-C during sampling reports what was done so far, and exits with 130.
    """
    problem = opened(file, settings, out)
    from slopejax.runs._run import run

    with progress_bar() as progress:
        analysis = run(problem, progress=progress)
    show(analysis, as_json, problem.title)
    if out is not None:
        from slopejax.report._output import write_output

        print("Wrote", *write_output(analysis, out), file=sys.stderr)
    if analysis.status == "interrupted":
        raise typer.Exit(INTERRUPTED)
