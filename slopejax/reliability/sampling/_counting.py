"""Count the failures among a run of consecutive samples, by sending them up a ladder."""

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
"""Selection does so little for each sample that a step takes this many tiles."""


@dataclass(frozen=True)
class Count:
    """The outcome of samples up to `stop`: which failed, with their weights and the unsolved's.

    Under shortcuts, `realised` samples had their fields made, `examined` met the whole model, and
    `audited` of those only as a check. `missed` were found not to be safe by an audit alone.
    `tile` is the size that memory forced, or 0.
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
    """Counts failures chunk by chunk. It holds host arrays, and puts them on the devices when first used."""

    ladder: Ladder
    stream: Stream
    pace: Pace
    sharded: bool = True
    """Whether the model can run on several devices."""
    _cramped: TilePlan | None = field(default=None, init=False)

    def __getstate__(self) -> Json:
        return {name: getattr(self, name) for name in ("ladder", "stream", "pace", "sharded")}

    @property
    def plan(self) -> TilePlan:
        """For the devices of the process that asks, and cut down if their memory has run out."""
        return self._cramped or self.pace.plan()

    @cached_property
    def _held(self) -> tuple[Mesh | None, list[Detached[Rung]], tuple[Audit, ...], Draws]:
        mesh = local_mesh() if self.sharded else None
        rungs = [rung_on_devices(rung, mesh) for rung in self.ladder.rungs]
        arrays = self.ladder.audits, self.stream.draws()
        return mesh, rungs, *replicated(in_precision(arrays, np.float32), mesh)

    def _climb(self, span: tuple[int, int], plan: TilePlan) -> tuple[dict[str, Array], Array]:
        """The samples of a span that fits the room which are not safe; and the tallies.

        Unless fields are detached, every step is sent to the devices before the one transfer that waits
        for them.
        """
        mesh, rungs, audits, draws = self._held
        devices = 1 if mesh is None else mesh.size
        (epoch, first) = divmod(span[0], EPOCH)
        room = power_above(self.pace.queue_room(plan) / devices)
        bounds = np.arange(devices + 1) * (span[1] - span[0]) // devices
        queue = consecutive(
            (first + bounds[:-1]).astype(np.uint32), np.diff(bounds).astype(np.int32), room, mesh
        )
        draws = self.stream.draws(epoch, draws)
        outcomes = []
        counts = []
        block = min(power_above(_TILES_SIFTED * plan.samples * plan.surfaces), room)
        for held, audit, share in zip(rungs, audits, self.pace.shares, strict=True):
            rung = held.model
            own = replace(plan, samples=self.pace.tile(rung.tile(plan), share, devices))
            margins, log_weights = margins_of(held, draws, np.float32(0), queue, own, mesh)
            outcome = sifted(audit, queue, margins, log_weights, block, mesh)
            counts.append(queue.count)
            queue = outcome.climbing
            outcomes += [outcome] if rung.conclusive else []
        heads, counts, audited = jax.device_get(
            ([outcome.head for outcome in outcomes], counts, outcome.audited)
        )
        sampling_of(rung.model).raise_pending()  # type: ignore[attr-defined]
        found = join(
            [_entries(*pair) for pair in zip(heads, (o.settled for o in outcomes), strict=True)]
        )
        found["indices"] = found.pop("numbers").astype(np.int64) + epoch * EPOCH
        realised = counts[1 if self.ladder.directions else 0]
        return found, np.array([counts[-1].sum(), audited.sum(), realised.sum()])

    @in_float32
    def __call__(self, span: tuple[int, int]) -> Count:
        """Count a span that lies within one epoch. Running out of memory halves the tile."""

        def attempt(plan: TilePlan) -> list[tuple[dict[str, Array], Array]]:
            return [self._climb(part, plan) for part in spans(*span, self.pace.room(plan))]

        parts, fitted = within_memory(attempt, self.plan)
        if fitted.samples < self.plan.samples:
            self._cramped = fitted
        found = join([entries for entries, _ in parts])
        order = np.argsort(found["indices"], kind="stable")
        indices, odds, unsolved = (found[name][order] for name in ("indices", "odds", "unsolved"))
        weights = odds.astype(float)
        if "log_weights" in found:
            weights *= np.exp(found["log_weights"][order].astype(float))
        screened = len(self.ladder.rungs) > 1
        examined, audited, realised = np.sum([screened * own for _, own in parts], axis=0).tolist()
        return Count(
            span[1],
            indices[~unsolved],
            weights[~unsolved],
            weights[unsolved],
            examined=examined,
            audited=audited,
            missed=int((odds > 1).sum()),
            realised=realised,
            tile=0 if self._cramped is None else self._cramped.samples,
        )


def _entries(head: Queue, whole: Queue) -> dict[str, Array]:
    """A queue's entries on the host, device by device: from its `head`, unless that is too short."""
    fits = head.count.max() <= head.columns["numbers"].shape[1]
    columns = head.columns if fits else jax.device_get(whole.columns)
    return {
        name: np.concatenate([row[:count] for row, count in zip(rows, head.count, strict=True)])
        for name, rows in columns.items()
    }
