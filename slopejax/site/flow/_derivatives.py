"""The histories of pressure as a function that JAX can differentiate and map.

The derivatives come from the adjoint of each implicit step, with the lengths of the steps held fixed. They
cost one linear solve for each step, and exist in reverse mode only.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.execution._hardware import hardware
from slopejax.site._locator import rows
from slopejax.site.flow._equations import Conditions, FlowNetwork, balance_of, solved, state_at
from slopejax.site.flow._stepping import Clock, Histories, Schedule, Tape, followed, step_of

LANES = 64
"""The number of samples that a CPU takes through a history together. XLA does not vectorise fewer well,
and more would leave the cache and wait longer for the slowest."""
_SPARE_STEPS = 400
"""The tape has room for this many steps, and two more for each interval. A history that takes more has no
derivatives."""


def _in_lanes(function: Callable[[Any], Any], batch: Any) -> Any:
    """Apply a function to arrays whose last axis has the samples, or has length 1, a few at a time."""
    samples = max(leaf.shape[-1] for leaf in jax.tree.leaves(batch))
    if samples <= LANES or hardware().platform != "cpu":
        return function(batch)
    groups = -(-samples // LANES)
    numbers = jnp.minimum(jnp.arange(groups * LANES), samples - 1).reshape(groups, LANES)

    def of_group(group: Array) -> Any:
        return function(jax.tree.map(lambda a: a if a.shape[-1] == 1 else a[..., group], batch))

    def joined(parts: Array) -> Array:
        return jnp.moveaxis(parts, 0, -2).reshape(*parts.shape[1:-1], -1)[..., :samples]

    return jax.tree.map(joined, jax.lax.map(of_group, numbers))


def _with_samples_last(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Make `vmap` of `function(shared, batch)` add to the samples on the last axis, where they vectorise."""
    mapped = jax.custom_batching.custom_vmap(
        lambda shared, batch: _in_lanes(partial(function, shared), batch)
    )

    @mapped.def_vmap
    def merged(size: int, is_mapped: Any, shared: Any, batch: Any) -> tuple[Any, Any]:
        assert not any(jax.tree.leaves(is_mapped[0]))
        samples = max(leaf.shape[-1] for leaf in jax.tree.leaves(batch))

        def folded(leaf: Array, has_axis: bool) -> Array:
            if not has_axis and leaf.shape[-1] == 1:
                return leaf
            leaf = jnp.moveaxis(leaf, 0, -2) if has_axis else leaf[..., None, :]
            return jnp.broadcast_to(leaf, (*leaf.shape[:-2], size, samples)).reshape(
                *leaf.shape[:-2], -1
            )

        outputs = jax.tree.map(
            lambda leaf: jnp.moveaxis(leaf.reshape(*leaf.shape[:-1], size, samples), -2, 0),
            mapped(shared, jax.tree.map(folded, batch, is_mapped[1])),
        )
        return outputs, jax.tree.map(lambda _: True, outputs)

    return mapped


Shared = tuple[FlowNetwork, Schedule, Array]
"""The network, the schedule and the initial heads."""


@_with_samples_last
def histories_of(shared: Shared, conditions: Conditions) -> Histories:
    """Return the history of each sample, without derivatives."""
    return followed(*shared[:2], conditions, shared[2])[0]


@_with_samples_last
def _taped(shared: Shared, conditions: Conditions) -> tuple[Array, Tape]:
    """Return the heads of each sample, and its tape with the samples on the last axis."""
    length = _SPARE_STEPS + 2 * len(shared[1].spans) if shared[1].saved > 1 else 2
    histories, tape = followed(*shared[:2], conditions, shared[2], length)
    return histories.heads, jax.tree.map(lambda table: jnp.moveaxis(table, 0, -1), tape)


@_with_samples_last
def _pulled_back(shared: Shared, batch: tuple[Conditions, Tape, Array]) -> Conditions:
    """Turn derivatives by the saved heads into those by the conditions, from the last step to the first."""
    network, schedule, _ = shared
    conditions, tape, by_saved = batch
    samples = len(tape.last)
    is_exponential = conditions.is_exponential
    varied = jax.tree.map(
        lambda leaf: jnp.broadcast_to(leaf, (*leaf.shape[:-1], samples)),
        conditions._replace(is_exponential=None),
    )

    def entry(table: Array, places: Array) -> Array:
        places = places[(None,) * (table.ndim - 1)]
        return jnp.take_along_axis(table, places, axis=0, mode="clip")[0]

    def earlier(carried: tuple[Array, Array, Conditions]) -> tuple[Array, Array, Conditions]:
        places, by_heads, by_conditions = carried
        is_real = places >= 0
        place = jnp.maximum(places, 0)
        clock = Clock(*(entry(table, place) for table in tape.clocks))
        heads = entry(tape.heads, place)
        slot = rows(schedule.slots, clock.interval)
        next_slot = schedule.slots.at[entry(tape.clocks.interval, place + 1)].get(mode="clip")
        is_saved = (place == tape.last) | (next_slot > slot)
        by_heads = by_heads + jnp.where(is_saved[None], entry(by_saved, slot), 0)

        def errors(values: Conditions, start: Array) -> tuple[Array, Any]:
            values = values._replace(is_exponential=is_exponential)
            state = state_at(network, values, heads)
            before = state_at(network, values, start).stored
            step = step_of(schedule, values, clock)
            balance = balance_of(network, values, heads, state, before, step)
            return balance.errors, (state, balance)

        start = entry(tape.heads, jnp.maximum(place - 1, 0))
        _, transpose, (state, balance) = jax.vjp(errors, varied, start, has_aux=True)
        adjoint = solved(network, state, balance, by_heads, transposed=True)
        is_real &= (place > 0) | (schedule.first == 0)
        change, by_start = transpose(jnp.where(is_real[None], -adjoint, 0))
        return places - 1, by_start, jax.tree.map(jnp.add, by_conditions, change)

    start = tape.last, jnp.zeros_like(by_saved[0]), jax.tree.map(jnp.zeros_like, varied)
    derivatives = jax.lax.while_loop(lambda carried: (carried[0] >= 0).any(), earlier, start)[2]
    has_overflowed = tape.last == len(tape.heads) - 1
    return jax.tree.map(
        lambda leaf: jnp.where(has_overflowed[(None,) * (leaf.ndim - 1)], jnp.nan, leaf),
        derivatives,
    )


@jax.custom_vjp
def heads_of(shared: Shared, conditions: Conditions) -> Array:
    """Return the pressure heads at the saved times, shaped (times, nodes, samples)."""
    return histories_of(shared, conditions).heads


def _forward(shared: Shared, conditions: Conditions) -> tuple[Array, Any]:
    heads, tape = _taped(shared, conditions)
    return heads, (shared, conditions, tape)


def _backward(kept: tuple[Shared, Conditions, Tape], by_saved: Array) -> tuple[None, Conditions]:
    shared, conditions, tape = kept
    derivatives = jax.tree.map(
        lambda given, found: found.sum(axis=-1, keepdims=True) if given.shape[-1] == 1 else found,
        conditions._replace(is_exponential=None),
        _pulled_back(shared, (conditions, tape, by_saved)),
    )
    return None, derivatives


heads_of.defvjp(_forward, _backward)
