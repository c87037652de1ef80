"""`slopejax benchmark` checks and times published cases, or compiles them for a GPU."""

from typing import TYPE_CHECKING, Annotated

import typer

from slopejax._errors import AnalysisError
from slopejax.cli._shared import AsJson, Verbose, show, showing_stages

if TYPE_CHECKING:
    from slopejax._result import Result

Seconds = Annotated[float, typer.Option(help="About how long to sample each case.")]
Cases = Annotated[
    list[str] | None,
    typer.Argument(
        help="By default bishop, undrained, spencer and upper-bound; with --compile-for, all of them."
    ),
]
Target = Annotated[
    str | None,
    typer.Option(metavar="GPU", help="a100: compile for this GPU, which need not be present."),
]


def command(
    cases: Cases = None,
    seconds: Seconds = 5.0,
    compile_for: Target = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Check the answers to published cases on this machine's devices, and print their rates.

    With --compile-for, compile every method, search and sampler for one such GPU and for four, and
    print the kernel launches and the bytes of each program. The main cases are also run on the CPU, to
    show what share of a run would stay on the host.
    """
    from slopejax.execution._cache import enable_compilation_cache
    from slopejax.runs import _benchmark, _compile_for

    enable_compilation_cache()
    with showing_stages(verbose):
        if compile_for is None:
            result: Result = _benchmark.benchmark(cases, seconds)
        else:
            result = _compile_for.compile_for(compile_for, cases)
    show(result, as_json)
    if result.status != "ok":
        wrong = "an answer is outside its accepted range on this device"
        raise AnalysisError(
            wrong if compile_for is None else f"a program does not compile for {compile_for}"
        )
