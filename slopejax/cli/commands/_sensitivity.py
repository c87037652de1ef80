"""`slopejax sensitivity` analyses a problem, and maps the sensitivity of beta to its soil."""

from typing import Annotated

import typer

from slopejax._errors import check_choice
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

Formula = Annotated[str, typer.Option(help="exact, or closed-form for FORM.")]


def command(
    file: File,
    settings: Settings = None,
    formula: Formula = "exact",
    as_json: AsJson = False,
    out: Out = None,
    verbose: Verbose = False,
) -> None:
    """Analyse a problem, and map where its soil matters.

    FORM gives one surface's maps, and ranks the derivatives of beta. A sampling method gives the
    whole system's. For a field in two dimensions, the places for a next sounding are ranked too.
    """
    check_choice("--formula", formula, ("exact", "closed-form"))
    problem = opened(file, settings, out)
    from slopejax.runs._studies import with_sensitivity

    with showing_stages(verbose):
        analysis = with_sensitivity(problem, formula)
    finish(analysis, as_json, out, problem.title)
