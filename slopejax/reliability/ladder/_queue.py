"""Queues of samples on their way up the ladder, and the compiled steps that process them.

`consecutive` makes the first queue of a chunk. On each rung, `judged` finds the samples' margins,
and `sifted` sorts them into those that climb to the next rung and those that are settled. All of
this runs on the devices, so the host reads only the settled samples and the counts.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.sharding import Mesh
from jaxtyping import Int

from slopejax._arrays import Array
from slopejax.execution._compile import compiled
from slopejax.execution._devices import on_each_device
from slopejax.execution._plan import TilePlan
from slopejax.reliability.ladder._ladder import Audit, Rung, is_drawn, thinning

_HEAD = 16
"""The host reads the first sixteenth of a queue along with the counts, and the rest only if that
overflows."""


class Queue(eqx.Module):
    """A table of samples on each device, of which the first `count` entries are in use.

    The columns have a fixed length, called the room. Every queue has the columns "numbers", which
    identifies the samples, and "odds", which is how many samples an entry stands for.
    """

    columns: dict[str, Array]
    count: Int[Array, "*devices"]

    def extended(self, entries: dict[str, Array], chosen: Array) -> "Queue":
        """Return one device's queue with those `entries` appended for which `chosen` is true."""
        ranks = jnp.cumsum(chosen, dtype=jnp.int32)
        places = jnp.where(chosen, self.count + ranks - 1, len(self.columns["numbers"]))
        columns = {
            name: column.at[places].set(entries[name], mode="drop", wrap_negative_indices=False)
            for name, column in self.columns.items()
        }
        return Queue(columns, self.count + ranks[-1])


class Sifted(eqx.Module):
    """The outcome of one rung.

    Attributes:
        climbing: The samples that go on to the next rung.
        settled: The samples that failed or are unsolved. It also has the columns "unsolved" and,
            if the samples are weighted, "log_weights".
        head: The start of `settled`.
        audited: The number of samples that reached this rung only as an audit.
    """

    climbing: Queue
    settled: Queue
    head: Queue
    audited: Int[Array, " devices"]


@compiled
def consecutive(first: Array, count: Array, room: int, mesh: Mesh | None) -> Queue:
    """Return a queue that has, on each device, `count` consecutive sample numbers from `first`."""

    def on_device(_: None, span: tuple[Array, Array]) -> Queue:
        start, length = span
        numbers = start + jnp.arange(room, dtype=jnp.uint32)
        return Queue({"numbers": numbers, "odds": jnp.ones(room, jnp.int32)}, length)

    return on_each_device(on_device, None, (first, count), mesh)


def _steps(count: Array, size: int) -> Array:
    """Return the number of steps of `size` that cover `count` entries."""
    return (count + (size - 1)) // size


def in_tiles(evaluate: Callable[[Array], Any], count: Array, room: int, tile: int) -> Any:
    """Apply `evaluate` to the indices of `count` entries, one tile at a time, in traced code.

    It runs only as many tiles as the entries fill. Each array that is returned has the length
    `room`.
    """
    evaluate = jax.jit(evaluate)

    def step(index: Array, outputs: Any) -> Any:
        # The last tile repeats the last sample, so that a model sees only samples of the run.
        tile_outputs = evaluate(
            jnp.minimum(index * tile + jnp.arange(tile, dtype=jnp.int32), count - 1)
        )
        return jax.tree.map(
            lambda column, values: column.at[index].set(values), outputs, tile_outputs
        )

    shapes = jax.eval_shape(evaluate, jax.ShapeDtypeStruct((tile,), jnp.int32))
    empty = jax.tree.map(lambda values: jnp.zeros((_steps(room, tile), tile), values.dtype), shapes)
    outputs = jax.lax.fori_loop(0, _steps(count, tile), step, empty)
    return jax.tree.map(lambda column: column.ravel()[:room], outputs)


@partial(compiled, sweeps=True, on_device=True)
def judged(
    rung: Rung, draws: Any, threshold: Array, queue: Queue, plan: TilePlan, mesh: Mesh | None
) -> tuple[Array, Array | None]:
    """Return the margins and log weights of a queue's samples. `draws` comes from `Rung.draws_needed`."""

    def on_device(shared: tuple[Rung, Any, Array], queue: Queue) -> Any:
        rung, draws, threshold = shared
        numbers = queue.columns["numbers"]

        def evaluate(places: Array) -> Any:
            tile_numbers = numbers.at[places].get(mode="promise_in_bounds")
            return rung.margins(draws, tile_numbers, threshold, plan)

        return in_tiles(evaluate, queue.count, len(numbers), plan.samples)

    return on_each_device(on_device, (rung, draws, threshold), queue, mesh)


@partial(compiled, scatters=True)
def sifted(
    audit: Audit,
    queue: Queue,
    margins: Array,
    log_weights: Array | None,
    block: int,
    mesh: Mesh | None,
) -> Sifted:
    """Sort a queue by its margins into the samples that climb and those that are settled.

    The rest are taken as safe, and dropped. It works on `block` entries at a time, and `block` must
    divide the room of the queue.
    """

    def on_device(audit: Audit, device_inputs: tuple[Queue, Array, Array | None]) -> Sifted:
        queue, margins, log_weights = device_inputs
        waiting = queue.columns | {"margins": margins}
        waiting |= {} if log_weights is None else {"log_weights": log_weights}

        def step(index: Array, state: tuple[Queue, Queue, Array]) -> tuple[Queue, Queue, Array]:
            climbing, settled, audited = state
            entries = {
                name: jax.lax.dynamic_slice_in_dim(column, index * block, block)
                for name, column in waiting.items()
            }
            is_in_use = index * block + jnp.arange(block, dtype=jnp.int32) < queue.count
            is_settled = audit.settles(entries["margins"])
            odds = audit.odds(entries["margins"])
            odds = jnp.maximum(
                entries["odds"], odds * jnp.where(odds > 1, thinning(entries["numbers"]), 1)
            )
            climbs = ~is_settled & ~audit.top & is_drawn(entries["numbers"], odds)
            return (
                climbing.extended(entries | {"odds": odds}, is_in_use & climbs),
                settled.extended(
                    entries | {"unsolved": jnp.isnan(entries["margins"])}, is_in_use & is_settled
                ),
                audited + (is_in_use & (entries["odds"] > 1)).sum(dtype=jnp.int32),
            )

        zero = jnp.int32(0)
        blank = jax.tree.map(jnp.zeros_like, waiting)
        blank["unsolved"] = blank.pop("margins").astype(bool)
        none_climbing = Queue({name: blank[name] for name in queue.columns}, zero)
        start = none_climbing, Queue(blank, zero), zero
        climbing, settled, audited = jax.lax.fori_loop(0, _steps(queue.count, block), step, start)
        head = {name: column[: len(column) // _HEAD] for name, column in settled.columns.items()}
        return Sifted(climbing, settled, Queue(head, settled.count), audited)

    return on_each_device(on_device, audit, (queue, margins, log_weights), mesh)
