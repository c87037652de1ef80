"""`slopejax fragility` gives Pf against a level, and the yearly Pf under a hazard."""

from pathlib import Path
from typing import Annotated, Any

import typer

from slopejax._errors import InputError
from slopejax.cli._shared import (
    AsJson,
    Checkpoint,
    File,
    Out,
    Resume,
    Scheduler,
    Settings,
    Verbose,
    finish,
    opened,
    showing_stages,
)

Vary = Annotated[
    str | None,
    typer.Option(
        metavar="KEY[=H1,H2,...]", help="What the level is, such as water.rise, and its values."
    ),
]
HazardFile = Annotated[
    Path | None,
    typer.Option("--hazard", metavar="FILE", help="A table of return periods and levels."),
]
Life = Annotated[
    float | None, typer.Option(metavar="YEARS", help="Also give Pf over so many years.")
]
Target = Annotated[float | None, typer.Option(help="The yearly reliability index to reach.")]
ThresholdPf = Annotated[
    float | None,
    typer.Option(
        metavar="PF", help="Also find the level that gives this Pf by each reported time."
    ),
]


def _varied(vary: str) -> dict[str, Any]:
    """Turn the option `--vary KEY[=H1,H2,...]` into settings of the problem's table [fragility]."""
    key, has_levels, text = (part.strip() for part in vary.partition("="))
    try:
        levels = (
            {"fragility.levels": [float(level) for level in text.split(",")]} if has_levels else {}
        )
    except ValueError:
        raise InputError("--vary", f"got {vary!r}; it must be like water.rise=0,0.5,1") from None
    return {"fragility.vary": key} | levels


def command(
    file: File,
    vary: Vary = None,
    hazard: HazardFile = None,
    service_life: Life = None,
    target_beta: Target = None,
    settings: Settings = None,
    as_json: AsJson = False,
    out: Out = None,
    checkpoint: Checkpoint = None,
    resume: Resume = False,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
    threshold_pf: ThresholdPf = None,
) -> None:
    """Give Pf against a water level, rain, kh or a load; and with a hazard curve, the yearly Pf."""
    changes = {} if vary is None else _varied(vary)
    changes |= {} if hazard is None else {"hazard": {"file": str(hazard.absolute())}}
    changes |= {} if service_life is None else {"fragility.service_life": service_life}
    changes |= {} if target_beta is None else {"reliability.target_beta": target_beta}
    changes |= {} if threshold_pf is None else {"fragility.threshold_pf": threshold_pf}
    problem = opened(file, settings, out, changes)
    from slopejax.runs._fragility import fragility

    with showing_stages(verbose):
        result = fragility(
            problem,
            target_beta=target_beta,
            checkpoint=checkpoint,
            resume=resume,
            scheduler=scheduler,
        )
    finish(result, as_json, out, problem.title)
