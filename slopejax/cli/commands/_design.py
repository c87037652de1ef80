"""`slopejax design` finds the size of a slope, a footing or supports that meets a target beta."""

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
    str | None,
    typer.Option(
        help="angle or height of a slope; width of a footing; capacity, length or spacing of supports."
    ),
]
Target = Annotated[
    float, typer.Option(help="The reliability index that the whole system must reach.")
]
Limits = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="The allowed range.")
]
OneSupport = Annotated[
    int | None, typer.Option(help="The one support to change, counted from 0; by default all.")
]


def command(
    file: File,
    target_beta: Target,
    variable: Variable = None,
    limits: Limits = None,
    support: OneSupport = None,
    settings: Settings = None,
    as_json: AsJson = False,
    out: Out = None,
    verbose: Verbose = False,
) -> None:
    """Find the slope angle (the default), or another size, that meets a target beta."""
    problem = opened(file, settings, out)
    from slopejax.runs._studies import designed

    with showing_stages(verbose):
        analysis = designed(problem, variable, target_beta, limits, support)
    finish(analysis, as_json, out, problem.title)
