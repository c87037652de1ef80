"""The evaluation of a queue of samples on one rung of the ladder.

A long run screens each sample by cheap approximations, and passes only those near failure on to the
full model. That sequence is the *ladder*, and each approximation or model in it is a *rung*. A rung
gives each sample a *margin*, which is negative at failure, and works on a *tile* of samples at a time.

A rung either makes its random fields inside its own compiled program, or has them `Detached`. In
the second case a separate step turns the sample's normals u into a table of the normals in the fields'
cells, and the rung only reads that table. Its program then does not depend on the sizes of the fields,
and so serves other sites. `margins_of` handles both cases: the `synthesis` is None in the first.
"""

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
"""The table of normals for one call has about this many entries. A small model thus takes many
tiles in a call, which repays the cost of the call."""
_MOST_TILES = 16
"""The most tiles in one call. More would only add to the padding of a short queue."""


@partial(compiled, on_device=True, in_numpy=True)
def _tabulated(synthesis: Synthesis, draws: Draws, numbers: Array) -> tuple[Array, Array | None]:
    """Return the table of normals and the log weights of the samples with these numbers."""
    u = draws(numbers)
    return synthesis.table(u), draws.log_weight(u)


@partial(compiled, sweeps=True, on_device=True)
def judged_on_table(
    rung: FieldRung, table: Array, count: Array, threshold: Array, plan: TilePlan
) -> Array:
    """Return the margins of the first `count` columns of a table of normals.

    The other columns are padding, and repeat the last of those.
    """
    if (room := table.shape[1]) == plan.samples:
        return rung.margins_at(table, threshold, plan)

    def evaluate(places: Array) -> Array:
        tile = jax.lax.dynamic_slice_in_dim(table, places[0], plan.samples, axis=1)
        return rung.margins_at(jax.lax.optimization_barrier(tile), threshold, plan)

    return in_tiles(evaluate, count, room, plan.samples)


def rung_on_devices(rung: Rung, mesh: Mesh | None) -> Detached[Rung]:
    """Return the rung in float32, on the devices. On several, it makes its fields in its own program."""
    if mesh is None:
        return Detached.of(rung, np.float32)
    return Detached(None, replicated(in_precision(rung, np.float32), mesh), np.float32)


def margins_in_steps(
    detached: Detached[Rung], draws: Draws, threshold: Array, numbers: Array, plan: TilePlan
) -> tuple[Array, Array | None]:
    """Return the margins and log weights of some samples, on a rung whose fields are detached."""
    rung = detached.model
    synthesis = detached.synthesis
    assert isinstance(rung, FieldRung)
    assert synthesis is not None
    assert synthesis.rows is not None
    plan = replace(plan, samples=detached.tile(plan.samples))
    tiles = min(power_below(_ENTRIES_IN_A_CALL / (synthesis.rows * plan.samples)), _MOST_TILES)
    margins, log_weights = np.zeros((2, len(numbers)), np.float32)
    batch_size = tiles * plan.samples
    for start in range(0, len(numbers), batch_size):
        batch = numbers[start : start + batch_size]
        table, batch_log_weights = _tabulated(synthesis, draws, pad_to(batch, batch_size))
        batch_margins = judged_on_table(rung, table, np.int32(len(batch)), threshold, plan)
        margins[start : start + batch_size] = np.asarray(batch_margins)[: len(batch)]
        if batch_log_weights is not None:
            log_weights[start : start + batch_size] = np.asarray(batch_log_weights)[: len(batch)]
    return margins, None if draws.mixture is None else log_weights


def margins_of(
    detached: Detached[Rung],
    draws: Draws,
    threshold: Array,
    queue: Queue,
    plan: TilePlan,
    mesh: Mesh | None,
) -> tuple[Array, Array | None]:
    """Return the margins and log weights of a queue's samples, shaped like the queue's columns.

    The log weights are None unless the samples are drawn by importance sampling.
    """
    if detached.synthesis is None:
        return judged(
            detached.model, detached.model.draws_needed(draws), threshold, queue, plan, mesh
        )
    (numbers,) = np.asarray(queue.columns["numbers"])
    (count,) = np.asarray(queue.count)
    # While code is only being compiled for an absent GPU, nothing runs and the queue is empty. One
    # sample is then passed all the same, so that each program is compiled.
    count = count if hardware().stand_in is None else max(count, 1)
    outputs = margins_in_steps(detached, draws, threshold, numbers[:count], plan)
    return jax.tree.map(lambda values: np.pad(values, (0, len(numbers) - count))[None], outputs)
