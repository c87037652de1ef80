"""End a command within five seconds of Ctrl-C or SIGTERM, and report what it had finished.

Python runs a signal's handler only between its own instructions, so it cannot stop a compiler or a long
compiled call. A thread therefore hears of the signal too. It gives the command a few seconds to end by
itself, with a whole result, and then ends the process with whatever was recorded as finished.
"""

import json
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slopejax._errors import InputError
from slopejax._progress import Finished, recording
from slopejax._storage import write_files

if TYPE_CHECKING:
    from slopejax._result import Result
    from slopejax.files.problem._problem import Problem

INTERRUPTED = 130
"""This is the exit code that shells use for Ctrl-C: 128 plus the number of SIGINT."""
_GRACE = 3.5
"""A command has this many seconds to end by itself. The rest of the five are for the report and the
exit."""
_SHOW_CURSOR = "\x1b[?25h\n"
"""This escape sequence shows the cursor again, which a progress bar that is cut off leaves hidden."""


@dataclass(eq=False)
class Command:
    """The state of the running command, which it shares with the thread that watches for signals.

    Attributes:
        as_json: Whether the result is printed as JSON.
        out: The folder for the result's files, or None.
        problem: The problem, once it has been loaded.
        finished: The parts of the result that are known so far.
        is_reported: Whether a result, whole or not, has been printed.
        unsaved: A result that has been printed, and whose files are still being drawn.
        printing: The lock that a thread must hold while it reports a result.
    """

    as_json: bool = False
    out: Path | None = None
    problem: "Problem | None" = None
    finished: Finished = field(default_factory=Finished)
    is_reported: bool = False
    unsaved: "Result | None" = None
    printing: threading.Lock = field(default_factory=threading.Lock)

    def _write_json(self, data: dict[str, Any]) -> None:
        """Write `result.json` alone, which takes far less time than the figures of a report do."""
        if self.out is None:
            return
        from slopejax.files.problem._saved import RESULT_FORMAT

        content = json.dumps({"format": RESULT_FORMAT} | data, indent=1, allow_nan=False)
        try:
            write_files({self.out / "result.json": content.encode()})
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
        else:
            print(f"Wrote {self.out / 'result.json'}, but no report or tables.", file=sys.stderr)

    def report_unfinished(self) -> None:
        """Report what was recorded, unless the command has already reported a result."""
        with self.printing:
            if self.unsaved is not None:
                self._write_json(self.unsaved.to_dict())
                self.unsaved = None
            if self.is_reported or self.problem is None:
                return
            # This loads NumPy, so it is not imported at the top. The problem has already loaded it.
            from slopejax._result import Caution, details_of, strict

            self.is_reported = True
            rows = dict(self.finished.rows)
            warning = Caution(
                "interrupted",
                "Interrupted. These parts were finished, but none of the later checks was made on them."
                if rows
                else "Interrupted before any part was finished.",
            )
            data = dict(self.finished.entries) | {
                "finished": rows,
                "title": self.problem.title,
                "input": self.problem.to_dict(),
                "status": "interrupted",
                "warnings": [warning, *self.problem.warnings],
                "warning_details": strict(details_of([warning, *self.problem.warnings])),
            }
            if self.as_json:
                print(json.dumps(data, allow_nan=False), flush=True)
            else:
                lines = (f"{label}: {text}" for label, text in rows.items())
                print(warning, *lines, *self.problem.warnings, sep="\n", flush=True)
            # If nothing was finished, an earlier result in the folder is not overwritten.
            if rows:
                self._write_json(data)


_command: ContextVar[Command] = ContextVar("command")


def current_command() -> Command:
    """Return the state of the running command, or a blank one if no command is running."""
    return _command.get(None) or Command()


def _end_after_signal(listener: socket.socket, command: Command) -> None:
    """Wait for SIGINT or SIGTERM and then for the grace period, report, and end the process.

    Python writes the number of each signal to the `listener` as one byte.
    """
    while (received := listener.recv(1)) and received[0] not in (signal.SIGINT, signal.SIGTERM):
        pass
    if not received:
        return
    time.sleep(_GRACE)
    try:
        # A progress bar may have taken over the streams.
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        if sys.stderr is not None and sys.stderr.isatty():
            sys.stderr.write(_SHOW_CURSOR)
        command.report_unfinished()
        print(end="", file=sys.stderr, flush=True)
    finally:
        os._exit(INTERRUPTED)


def _watch_for_signals(command: Command) -> None:
    """Start the thread that ends the process after a signal.

    The thread lasts as long as the process, which may still wait for other threads as it exits.
    """
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_end_after_signal, args=(listener, command), daemon=True).start()


@contextmanager
def interruptible(as_json: bool, owns_process: bool) -> Iterator[None]:
    """Run a command so that SIGTERM stops it as Ctrl-C does, and report what it had finished.

    The process is ended by force only if the command `owns_process`.
    """
    command = Command(as_json)
    with ExitStack() as stack:
        stack.callback(_command.reset, _command.set(command))
        stack.enter_context(recording(command.finished))
        if threading.current_thread() is threading.main_thread():
            previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, previous_handler)
            if owns_process:
                _watch_for_signals(command)
        try:
            yield
        except (SystemExit, KeyboardInterrupt) as stop:
            if getattr(stop, "code", INTERRUPTED) != INTERRUPTED:
                raise
            with suppress(KeyboardInterrupt):
                command.report_unfinished()
            sys.exit(INTERRUPTED)
