"""`slopejax benchmark`."""

from typing import Annotated

import typer

from slopejax._errors import AnalysisError
from slopejax.cli._shared import AsJson, progress_bar, show

Seconds = Annotated[float, typer.Option(help="About how long to sample each case.")]
Cases = Annotated[
    list[str] | None, typer.Argument(help="By default bishop, undrained, spencer and upper-bound.")
]


def command(cases: Cases = None, seconds: Seconds = 5.0, as_json: AsJson = False) -> None:
    """Check the answers to published cases on this machine's devices, and print their rates."""
    from slopejax.execution._cache import enable_compilation_cache
    from slopejax.runs._benchmark import benchmark

    enable_compilation_cache()
    with progress_bar() as progress:
        result = benchmark(cases, seconds, progress)
    show(result, as_json)
    if result.status != "ok":
        raise AnalysisError("an answer is outside its accepted range on this device")
