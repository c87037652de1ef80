"""`slopejax design`."""

from typing import Annotated

import typer

from slopejax.cli._shared import (
    AsJson,
    File,
    Out,
    Settings,
    Verbose,
    finish,
    opened,
    showing_stages,
)

Variable = Annotated[
    str | None, typer.Option(help="angle or height of a slope, or width of a footing.")
]
Target = Annotated[
    float, typer.Option(help="The reliability index that the whole system must reach.")
]
Limits = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The allowed range.")
]


def command(
    file: File,
    target_beta: Target,
    variable: Variable = None,
    limits: Limits = None,
    settings: Settings = None,
    as_json: AsJson = False,
    out: Out = None,
    verbose: Verbose = False,
) -> None:
    """Find the slope angle (the default), height or footing width that meets a target beta."""
    problem = opened(file, settings, out)
    from slopejax.runs._studies import designed

    with showing_stages(verbose):
        analysis = designed(problem, variable, target_beta, limits)
    finish(analysis, as_json, out, problem.title)
