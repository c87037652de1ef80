"""`slopejax check` validates a problem file without analysing it."""

from slopejax.cli._shared import AsJson, File, Settings, opened, show


def command(file: File, settings: Settings = None, as_json: AsJson = False) -> None:
    """Check a problem file and show how it is understood, without searching or sampling."""
    problem = opened(file, settings)
    from slopejax.runs._check import inspect_problem

    show(inspect_problem(problem), as_json, f"{problem.title or file}: valid")
