"""`slopejax run`."""

from slopejax.cli._shared import (
    AsJson,
    File,
    Out,
    Settings,
    finish,
    opened,
    progress_bar,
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
    finish(analysis, as_json, out, problem.title)
