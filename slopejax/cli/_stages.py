"""Show the stages of long work, as progress bars on a terminal or as a log.

Both are made from the log records that `slopejax._progress.Stage` writes.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

from slopejax._progress import Stage, logger


class _Bars(logging.Handler):
    """A logging handler that draws a bar for each stage that is under way.

    Any other record is printed above the bars. While no stage is under way, a bar says "Preparing".
    """

    def __init__(self, bars: Progress) -> None:
        super().__init__()
        self.bars = bars
        self.tasks = dict[Stage, TaskID]()
        self.idle = bars.add_task("Preparing", total=None, status="")

    def emit(self, record: logging.LogRecord) -> None:
        if (stage := getattr(record, "stage", None)) is None:
            self.bars.console.print(record.getMessage(), markup=False)
            return
        if stage not in self.tasks:
            self.tasks[stage] = self.bars.add_task(stage.name, total=stage.total, status="")
        task = self.tasks[stage]
        self.bars.update(task, completed=stage.done, total=stage.total, status=stage.status)
        if stage.ended:
            self.bars.remove_task(self.tasks.pop(stage))
        self.bars.update(self.idle, visible=not self.tasks)


@contextmanager
def showing_stages(verbose: bool) -> Iterator[None]:
    """Show the progress of the block on standard error.

    With `verbose` it is shown as a log. Otherwise a terminal gets progress bars, and any other
    stream gets only the logged warnings.
    """
    console = Console(stderr=True)
    handler: logging.Handler
    with ExitStack() as stack:
        if console.is_terminal and not verbose:
            name = TextColumn("{task.description}")
            status = TextColumn("{task.fields[status]}")
            columns = SpinnerColumn(), name, BarColumn(20), TimeElapsedColumn(), status
            handler = _Bars(
                stack.enter_context(Progress(*columns, console=console, transient=True))
            )
            level = logging.DEBUG
        else:
            handler = logging.StreamHandler(sys.stderr)
            handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
            level = logging.INFO if verbose else logging.WARNING
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.setLevel(level)
        logger.addHandler(handler)
        yield
