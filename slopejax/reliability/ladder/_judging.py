"""A rung's margins for a queue of samples: by one program, or with the fields made apart from it."""

from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax.sharding import Mesh

from slopejax._arrays import Array, in_precision, pad_to
from slopejax.execution._compile import compiled
from slopejax.execution._devices import replicated
from slopejax.execution._hardware import hardware
from slopejax.execution._plan import TilePlan, power_below
from slopejax.fields._synthesis import Detached, Synthesis
from slopejax.reliability.ladder._ladder import FieldRung, Rung
from slopejax.reliability.ladder._queue import Queue, in_tiles, judged
from slopejax.reliability.ladder._stream import Draws

_ENTRIES_IN_A_CALL = 2**20
"""Of the table of normals. A small model so takes many tiles in a call, which repays making it."""
_MOST_TILES = 16
"""In a call. More would only add to the padding of a short queue."""


@partial(compiled, on_device=True, in_numpy=True)
def _tabulated(synthesis: Synthesis, draws: Draws, numbers: Array) -> tuple[Array, Array | None]:
    u = draws(numbers)
    return synthesis.table(u), draws.log_weight(u)


@partial(compiled, sweeps=True, on_device=True)
def judged_on_table(
    rung: FieldRung, table: Array, count: Array, threshold: Array, plan: TilePlan
) -> Array:
    """The margins of the first `count` columns of a table of normals. The rest repeat the last of those."""
    if (room := table.shape[1]) == plan.samples:
        return rung.margins_at(table, threshold, plan)

    def judge(places: Array) -> Array:
        tile = jax.lax.dynamic_slice_in_dim(table, places[0], plan.samples, axis=1)
        return rung.margins_at(jax.lax.optimization_barrier(tile), threshold, plan)

    return in_tiles(judge, count, room, plan.samples)


def held_rung(rung: Rung, mesh: Mesh | None) -> Detached[Rung]:
    """Return the rung in float32, on the devices. On several, it makes its fields in its own program."""
    if mesh is None:
        return Detached.of(rung, np.float32)
    return Detached(None, replicated(in_precision(rung, np.float32), mesh), np.float32)


def margins_in_steps(
    held: Detached[Rung], draws: Draws, threshold: Array, numbers: Array, plan: TilePlan
) -> tuple[Array, Array | None]:
    """The margins and log weights of some samples, on a rung whose fields are detached."""
    rung = held.model
    synthesis = held.synthesis
    assert isinstance(rung, FieldRung)
    assert synthesis is not None
    assert synthesis.rows is not None
    plan = replace(plan, samples=held.tile(plan.samples))
    tiles = min(power_below(_ENTRIES_IN_A_CALL / (synthesis.rows * plan.samples)), _MOST_TILES)
    margins, log_weights = np.zeros((2, len(numbers)), np.float32)
    for start in range(0, len(numbers), size := tiles * plan.samples):
        own = numbers[start : start + size]
        table, weights = _tabulated(synthesis, draws, pad_to(own, size))
        found = judged_on_table(rung, table, np.int32(len(own)), threshold, plan)
        margins[start : start + size] = np.asarray(found)[: len(own)]
        if weights is not None:
            log_weights[start : start + size] = np.asarray(weights)[: len(own)]
    return margins, None if draws.mixture is None else log_weights


def margins_of(
    held: Detached[Rung],
    draws: Draws,
    threshold: Array,
    queue: Queue,
    plan: TilePlan,
    mesh: Mesh | None,
) -> tuple[Array, Array | None]:
    """The margins and log weights of a queue's samples, shaped like its columns."""
    if held.synthesis is None:
        return judged(held.model, held.model.read_of(draws), threshold, queue, plan, mesh)
    (numbers,) = np.asarray(queue.columns["numbers"])
    (count,) = np.asarray(queue.count)
    # A stand-in for a device gives empty queues, and must still meet each program.
    count = count if hardware().stand_in is None else 1
    found = margins_in_steps(held, draws, threshold, numbers[:count], plan)
    return jax.tree.map(lambda values: np.pad(values, (0, len(numbers) - count))[None], found)
