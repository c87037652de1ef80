"""The loop that runs every sampler.

A `Sampler` knows how to draw samples and how to weigh them. `drive` does everything else, in the same
way for all of them: it hands the work to threads or to a cluster, reports progress, saves the checkpoint,
and stops when the sampler has enough or the user presses Ctrl-C.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from slopejax._errors import InputError
from slopejax._progress import Stage, logger
from slopejax._result import Caution
from slopejax.execution._cluster import connected, map_anywhere
from slopejax.execution._plan import TilePlan
from slopejax.reliability.sampling._checkpoint import Checkpoint

_SAVE_EVERY = 2.0
"""The seconds between checkpoints. A crash then loses little, and writing takes little of the run."""

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Running:
    """The options that say how a run is carried out. `monte_carlo` describes each of them."""

    shortcuts: bool = True
    checkpoint: str | Path | Checkpoint | None = None
    resume: bool = False
    scheduler: Any = None
    progress: Progress | None = None
    plan: TilePlan | None = None


class Round(NamedTuple):
    """A set of `tasks` that do not depend on one another, and the `work` that turns each into an outcome.

    On a cluster, `work` is sent to every worker. On this machine it is called from a thread for
    each core, unless it `fills_the_cores` by itself.
    """

    work: Callable[[Any], Any]
    tasks: Iterable[Any]
    fills_the_cores: bool = False


class Sampler(ABC):
    """A way to draw and weigh samples, together with what it has found so far."""

    stage_name: ClassVar[str] = "Sampling"

    @property
    @abstractmethod
    def drawn(self) -> int:
        """The number of samples so far."""

    @property
    @abstractmethod
    def expected(self) -> int:
        """The number of samples that the whole run seems to need."""

    @property
    @abstractmethod
    def is_finished(self) -> bool:
        """Whether no more samples are wanted."""

    @property
    def has_estimate(self) -> bool:
        """Whether the samples so far are enough for a result, should the run be interrupted."""
        return self.drawn > 0

    @abstractmethod
    def next_round(self, client: Any) -> Round:
        """Return the next tasks. `client` is that of a Dask cluster, or None on this machine."""

    @abstractmethod
    def add(self, outcome: Any) -> None:
        """Take in the outcome of the next task. An interrupt must not leave the totals half updated."""

    def save(self) -> None:  # noqa: B027
        """Write the samples so far to the checkpoint, if there is one."""


class Ending(NamedTuple):
    """How a run ended: its `status`, which is "ok" or "interrupted", and any `warnings`."""

    status: str
    warnings: tuple[str, ...]


def _tried_saving(sampler: Sampler) -> InputError | None:
    """Write any checkpoint. A failure does not end the run: it is returned, and tried again later."""
    try:
        if sampler.drawn:
            sampler.save()
    except InputError as error:
        logger.warning("The checkpoint was not saved. %s", error)
        return error
    return None


def _outcomes(batch: Round, client: Any) -> Iterator[Any]:
    """Yield the outcome of each task of a round, in order."""
    if batch.fills_the_cores and client is None:
        yield from map(batch.work, batch.tasks)
    else:
        yield from map_anywhere(batch.work, batch.tasks, client)


def _sample(sampler: Sampler, client: Any, progress: Progress | None) -> None:
    """Run the sampler's rounds until it is finished, saving and reporting progress on the way."""
    # The first round may take long to set up, which is no part of the stage of sampling.
    batch = sampler.next_round(client)
    last_saved = time.monotonic()
    with Stage(sampler.stage_name, sampler.expected) as stage:
        stage.reach(sampler.drawn, sampler.expected)
        while True:
            with closing(_outcomes(batch, client)) as outcomes:  # type: ignore[type-var]
                for outcome in outcomes:
                    sampler.add(outcome)
                    if time.monotonic() - last_saved > _SAVE_EVERY:
                        _tried_saving(sampler)
                        last_saved = time.monotonic()
                    stage.reach(sampler.drawn, sampler.expected)
                    if progress is not None:
                        progress(sampler.drawn, sampler.expected)
                    if sampler.is_finished:
                        return
            batch = sampler.next_round(client)


def drive(sampler: Sampler, running: Running) -> Ending:
    """Draw samples until the sampler is finished, or until Ctrl-C.

    The interrupt is raised again if the sampler has no estimate yet. However the run ends, its checkpoint
    is saved.
    """
    status = "ok"
    try:
        if not sampler.is_finished:
            with connected(running.scheduler) as client:
                _sample(sampler, client, running.progress)
    except KeyboardInterrupt:
        if not sampler.has_estimate:
            raise
        status = "interrupted"
    finally:
        error = _tried_saving(sampler)
    if error is None:
        return Ending(status, ())
    text = f"The checkpoint lacks the last samples of this result. {error}."
    return Ending(status, (Caution("checkpoint-not-saved", text),))
