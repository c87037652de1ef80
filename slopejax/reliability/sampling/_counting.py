"""Count the failures in a chunk of consecutive samples.

The samples are sent up the ladder of shortcuts (see `ladder/`): each rung is a costlier way to
evaluate them, and passes on only those that it cannot settle. The top rung is the whole model.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import jax
import numpy as np
from jax.sharding import Mesh

from slopejax._arrays import Array, in_precision, join
from slopejax._result import Json
from slopejax.execution._compile import in_float32
from slopejax.execution._devices import local_mesh, replicated
from slopejax.execution._plan import TilePlan, power_above, within_memory
from slopejax.execution._streams import EPOCH
from slopejax.fields._synthesis import Detached
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder._judging import margins_of, rung_on_devices
from slopejax.reliability.ladder._ladder import Audit, Ladder, Rung
from slopejax.reliability.ladder._pace import Pace, spans
from slopejax.reliability.ladder._queue import Queue, consecutive, sifted
from slopejax.reliability.ladder._stream import Draws, Stream

_TILES_SIFTED = 16
"""The tiles in one step of selecting the samples that climb. Selection does so little for each
sample that a step needs several."""


@dataclass(frozen=True)
class Count:
    """The outcome of one chunk of samples.

    The counts from `examined` to `realised` are 0 unless shortcuts are used.

    Attributes:
        stop: The index after the chunk's last sample.
        failed: The indices of the samples that failed, in order.
        weights: The weights of those failures.
        unsolved: The weights of the samples that could not be solved.
        examined: The number of samples that the whole model evaluated.
        audited: The number of those that looked safe, and were evaluated only as a check.
        missed: The number of samples that only such a check found to be failed or unsolved.
        realised: The number of samples whose fields were made.
        tile: The size to which a lack of memory cut the tiles, or 0.
    """

    stop: int
    failed: Array
    weights: Array
    unsolved: Array
    examined: int = 0
    audited: int = 0
    missed: int = 0
    realised: int = 0
    tile: int = 0


@dataclass(eq=False)
class Counter:
    """A function that counts the failures in a chunk, and that can be sent to a worker.

    It holds its arrays on the host, and puts them on the devices when it is first called.
    """

    ladder: Ladder
    stream: Stream
    pace: Pace
    sharded: bool = True
    """Whether the model can run on several devices."""
    _reduced_plan: TilePlan | None = field(default=None, init=False)

    def __getstate__(self) -> Json:
        return {name: getattr(self, name) for name in ("ladder", "stream", "pace", "sharded")}

    @property
    def plan(self) -> TilePlan:
        """The plan of tiles for this process's devices, which is cut down if their memory has run out."""
        return self._reduced_plan or self.pace.plan()

    @cached_property
    def _on_devices(self) -> tuple[Mesh | None, list[Detached[Rung]], tuple[Audit, ...], Draws]:
        """The mesh of devices, and the rungs, the audits and the draws as placed on it."""
        mesh = local_mesh() if self.sharded else None
        rungs = [rung_on_devices(rung, mesh) for rung in self.ladder.rungs]
        arrays = self.ladder.audits, self.stream.draws()
        return mesh, rungs, *replicated(in_precision(arrays, np.float32), mesh)

    def _climb(self, span: tuple[int, int], plan: TilePlan) -> tuple[dict[str, Array], Array]:
        """Send the samples of a span up the ladder. The span must fit in one queue.

        Unless fields are detached, every step is sent to the devices before the one transfer that
        waits for them.

        Returns:
            Columns that describe the failed or unsolved samples, and (examined, audited, realised).
        """
        mesh, rungs, audits, draws = self._on_devices
        devices = 1 if mesh is None else mesh.size
        epoch, first = divmod(span[0], EPOCH)
        room = power_above(self.pace.queue_room(plan) / devices)
        bounds = np.arange(devices + 1) * (span[1] - span[0]) // devices
        queue = consecutive(
            (first + bounds[:-1]).astype(np.uint32), np.diff(bounds).astype(np.int32), room, mesh
        )
        draws = self.stream.draws(epoch, draws)
        outcomes = []
        counts = []
        block = min(power_above(_TILES_SIFTED * plan.samples * plan.surfaces), room)
        for detached, audit, share in zip(rungs, audits, self.pace.shares, strict=True):
            rung = detached.model
            rung_plan = replace(plan, samples=self.pace.tile(rung.tile(plan), share, devices))
            margins, log_weights = margins_of(
                detached, draws, np.float32(0), queue, rung_plan, mesh
            )
            outcome = sifted(audit, queue, margins, log_weights, block, mesh)
            counts.append(queue.count)
            queue = outcome.climbing
            outcomes += [outcome] if rung.conclusive else []
        heads, counts, audited = jax.device_get(
            ([outcome.head for outcome in outcomes], counts, outcome.audited)
        )
        sampling_of(rung.model).raise_pending()  # type: ignore[attr-defined]
        settled = (kept_outcome.settled for kept_outcome in outcomes)
        unsafe = join([_entries(head, whole) for head, whole in zip(heads, settled, strict=True)])
        unsafe["indices"] = unsafe.pop("numbers").astype(np.int64) + epoch * EPOCH
        realised = counts[1 if self.ladder.directions else 0]
        return unsafe, np.array([counts[-1].sum(), audited.sum(), realised.sum()])

    @in_float32
    def __call__(self, span: tuple[int, int]) -> Count:
        """Count a span that lies within one epoch. Running out of memory halves the tile."""

        def attempt(plan: TilePlan) -> list[tuple[dict[str, Array], Array]]:
            return [self._climb(subspan, plan) for subspan in spans(*span, self.pace.room(plan))]

        climbs, fitted_plan = within_memory(attempt, self.plan)
        if fitted_plan.samples < self.plan.samples:
            self._reduced_plan = fitted_plan
        unsafe = join([entries for entries, _ in climbs])
        order = np.argsort(unsafe["indices"], kind="stable")
        indices, odds, unsolved = (unsafe[name][order] for name in ("indices", "odds", "unsolved"))
        weights = odds.astype(float)
        if "log_weights" in unsafe:
            weights *= np.exp(unsafe["log_weights"][order].astype(float))
        has_shortcuts = len(self.ladder.rungs) > 1
        examined, audited, realised = np.sum(
            [has_shortcuts * counts for _, counts in climbs], axis=0
        ).tolist()
        return Count(
            span[1],
            indices[~unsolved],
            weights[~unsolved],
            weights[unsolved],
            examined=examined,
            audited=audited,
            missed=int((odds > 1).sum()),
            realised=realised,
            tile=0 if self._reduced_plan is None else self._reduced_plan.samples,
        )


def _entries(head: Queue, whole: Queue) -> dict[str, Array]:
    """Return a queue's entries on the host, device by device.

    They come from its `head`, which is already on the host, unless that is too short to hold them
    all.
    """
    fits = head.count.max() <= head.columns["numbers"].shape[1]
    columns = head.columns if fits else jax.device_get(whole.columns)
    return {
        name: np.concatenate([row[:count] for row, count in zip(rows, head.count, strict=True)])
        for name, rows in columns.items()
    }
