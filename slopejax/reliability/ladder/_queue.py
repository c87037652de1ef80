"""Samples on their way up the ladder. They are judged, selected and counted on the devices."""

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
"""The host reads a list's first sixteenth with the counts, and the rest only if that is full."""


class Queue(eqx.Module):
    """Each device's first `count` entries of `columns`. The columns have a fixed room.

    Every queue has the columns "numbers", and "odds": how many samples an entry stands for.
    """

    columns: dict[str, Array]
    count: Int[Array, "*devices"]

    def extended(self, entries: dict[str, Array], chosen: Array) -> "Queue":
        """One device's queue with the `chosen` entries at its end."""
        ranks = jnp.cumsum(chosen, dtype=jnp.int32)
        places = jnp.where(chosen, self.count + ranks - 1, len(self.columns["numbers"]))
        columns = {
            name: column.at[places].set(entries[name], mode="drop", wrap_negative_indices=False)
            for name, column in self.columns.items()
        }
        return Queue(columns, self.count + ranks[-1])


class Sifted(eqx.Module):
    """A rung's outcome. `settled` also has the columns "unsolved" and, if weighted, "log_weights".

    `head` is the start of `settled`, and `audited` counts those that came only as a check.
    """

    climbing: Queue
    settled: Queue
    head: Queue
    audited: Int[Array, " devices"]


@compiled
def consecutive(first: Array, count: Array, room: int, mesh: Mesh | None) -> Queue:
    """On each device, `count` sample numbers from `first`."""

    def on_device(_: None, own: tuple[Array, Array]) -> Queue:
        numbers = own[0] + jnp.arange(room, dtype=jnp.uint32)
        return Queue({"numbers": numbers, "odds": jnp.ones(room, jnp.int32)}, own[1])

    return on_each_device(on_device, None, (first, count), mesh)


def _steps(count: Array, size: int) -> Array:
    return (count + (size - 1)) // size


def in_tiles(judge: Callable[[Array], Any], count: Array, room: int, tile: int) -> Any:
    """Traced: apply `judge` to the places of `count` entries, in as many tiles as they fill.

    Its results fill arrays with `room` for so many entries.
    """
    judge = jax.jit(judge)

    def step(index: Array, found: Any) -> Any:
        # The last tile repeats the last sample, so that no model meets a sample of no run.
        own = judge(jnp.minimum(index * tile + jnp.arange(tile, dtype=jnp.int32), count - 1))
        return jax.tree.map(lambda every, one: every.at[index].set(one), found, own)

    shapes = jax.eval_shape(judge, jax.ShapeDtypeStruct((tile,), jnp.int32))
    empty = jax.tree.map(lambda one: jnp.zeros((_steps(room, tile), tile), one.dtype), shapes)
    found = jax.lax.fori_loop(0, _steps(count, tile), step, empty)
    return jax.tree.map(lambda every: every.ravel()[:room], found)


@partial(compiled, sweeps=True, on_device=True)
def judged(
    rung: Rung, draws: Any, threshold: Array, queue: Queue, plan: TilePlan, mesh: Mesh | None
) -> tuple[Array, Array | None]:
    """The margins and log weights of a queue's samples. `draws` is what the rung reads of them."""

    def on_device(shared: tuple[Rung, Any, Array], queue: Queue) -> Any:
        rung, draws, threshold = shared
        numbers = queue.columns["numbers"]

        def judge(places: Array) -> Any:
            own = numbers.at[places].get(mode="promise_in_bounds")
            return rung.margins(draws, own, threshold, plan)

        return in_tiles(judge, queue.count, len(numbers), plan.samples)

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
    """Sort a judged queue by its audit, `block` entries at a time. `block` divides the room."""

    def on_device(audit: Audit, own: tuple[Queue, Array, Array | None]) -> Sifted:
        queue, margins, log_weights = own
        waiting = queue.columns | {"margins": margins}
        waiting |= {} if log_weights is None else {"log_weights": log_weights}

        def step(index: Array, state: tuple[Queue, Queue, Array]) -> tuple[Queue, Queue, Array]:
            climbing, settled, audited = state
            entries = {
                name: jax.lax.dynamic_slice_in_dim(column, index * block, block)
                for name, column in waiting.items()
            }
            real = index * block + jnp.arange(block, dtype=jnp.int32) < queue.count
            ends = audit.settles(entries["margins"])
            odds = audit.odds(entries["margins"])
            odds = jnp.maximum(
                entries["odds"], odds * jnp.where(odds > 1, thinning(entries["numbers"]), 1)
            )
            climbs = ~ends & ~audit.top & is_drawn(entries["numbers"], odds)
            return (
                climbing.extended(entries | {"odds": odds}, real & climbs),
                settled.extended(
                    entries | {"unsolved": jnp.isnan(entries["margins"])}, real & ends
                ),
                audited + (real & (entries["odds"] > 1)).sum(dtype=jnp.int32),
            )

        none = jnp.int32(0)
        blank = jax.tree.map(jnp.zeros_like, waiting)
        blank["unsolved"] = blank.pop("margins").astype(bool)
        start = Queue({name: blank[name] for name in queue.columns}, none), Queue(blank, none), none
        climbing, settled, audited = jax.lax.fori_loop(0, _steps(queue.count, block), step, start)
        head = {name: column[: len(column) // _HEAD] for name, column in settled.columns.items()}
        return Sifted(climbing, settled, Queue(head, settled.count), audited)

    return on_each_device(on_device, audit, (queue, margins, log_weights), mesh)
