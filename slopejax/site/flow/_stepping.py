"""Follow the flow through time by implicit steps, each solved by Newton's method.

Every sample chooses its own steps, so its history does not depend on the others in its batch. One turn of
the loop makes one iteration in each sample, whichever step that sample has reached.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from slopejax._arrays import Array
from slopejax.physics._retention import Curve
from slopejax.site._locator import rows
from slopejax.site.flow._equations import (
    Balance,
    Conditions,
    FlowNetwork,
    State,
    Step,
    Stored,
    balance_of,
    solved,
    state_at,
)
from slopejax_kernels.sweep import greatest_row, over_slices

_SETTLED = 1e-3
"""A step has converged if no node's error is worth more than this change of its head, in m or ft, plus as
large a share of its suction."""
_LOST = 3e-4
"""The errors of all the nodes together may be this share of the water that moves in the step."""
_ROUNDING = 4.0
"""An error of this many units of rounding in a node's terms is noise."""
_MOST_ITERATIONS = 14
"""A step that has not converged in this many iterations is tried again, shorter."""
_UNDAMPED = 4
"""After this many iterations every other one is halved, which breaks cycles about saturation."""
_EASY = 6
"""A step that took more iterations than this is not followed by a longer one."""
_CUT = 0.2
"""The share of its length with which a step is tried again."""
_SHORTEST = 1e-7
"""A sample is given up if its step falls below this share of the shortest that is planned."""
_GROWTH = 1.8
"""The greatest factor by which a step grows."""
_STEADY_GROWTH = 30.0
"""The factor by which a step toward the steady state grows. No such step needs to be accurate."""
_STEADY = 1e11
"""Once those steps have grown by this factor, the steady equations themselves are solved."""
_DRY = 0.9
"""Below this saturation, a node that gains water takes its Newton step in the saturation."""
_WETTEST = 0.97
"""Such a step ends at this saturation, from where the head is the better variable."""


class Schedule(eqx.Module):
    """The intervals of time, within each of which the rain is constant and the levels change linearly.

    Interval 0 has no length, and stands for the steady state at the start. The arrays may be padded.

    Attributes:
        spans: The length of each interval, in seconds.
        rains: The intensity of the rain in each, in m/s or ft/s.
        levels: The level of each boundary at the start and at the end of each.
        first_steps: The longest step with which each may begin.
        least_steps: No step in each is made shorter than this for the sake of accuracy.
        slots: The number of the first saved time that is not before the end of each.
        first: The first interval to solve. It is 1 if the heads at the start are given.
        count: The number of intervals.
        tolerance: The error to aim for in each step, in the effective saturation.
        head_scale: A change of pressure head by this much counts as one of the saturation by 1.
        most_turns: The limit on all the iterations of a history.
        is_scaled: Whether the factor on the rain applies in each.
        saved: The number of times at which the heads are saved.
    """

    spans: Float[Array, " intervals"]
    rains: Float[Array, " intervals"]
    levels: Float[Array, "intervals 2 boundaries"]
    first_steps: Float[Array, " intervals"]
    least_steps: Float[Array, " intervals"]
    slots: Int[Array, " intervals"]
    first: Int[Array, ""]
    count: Int[Array, ""]
    tolerance: Float[Array, ""]
    head_scale: Float[Array, ""]
    most_turns: Int[Array, ""]
    is_scaled: Bool[Array, " intervals"]
    saved: int = eqx.field(static=True)


class Clock(NamedTuple):
    """Where each sample is in time: its `interval`, the `length` of its step, and the time `left` in the
    interval when that step begins.
    """

    interval: Array
    length: Array
    left: Array


class Budget(NamedTuple):
    """The water of a history, as volumes; or of a steady state, as flows.

    Attributes:
        rain: The rain that fell.
        run_off: The part of it that did not enter the ground.
        entered: All that entered the soil.
        left: All that left it.
        gained: The growth of the water that it holds.
    """

    rain: Array
    run_off: Array
    entered: Array
    left: Array
    gained: Array


class Histories(NamedTuple):
    """The pressure `heads` shaped (times, nodes, samples), which are NaN in a sample that was given up; the
    `budget` of each sample; and the `steps` and `iterations` that it took.
    """

    heads: Array
    budget: Budget
    steps: Array
    iterations: Array


class Tape(NamedTuple):
    """The `heads` at the end of every step and its `clocks`, with the samples first and the steps second.

    Entry 0 is the start, and `last` is the last entry that each sample has filled.
    """

    heads: Array
    clocks: Clock
    last: Array


class _Progress(NamedTuple):
    """The state of the loop. `trend` is the rate at which each node's wetness changed in the last step."""

    heads: Array
    start: Array
    before: Stored
    trend: Array
    clock: Clock
    tries: Array
    is_lost: Array
    histories: Histories
    tape: Tape | None


def step_of(schedule: Schedule, conditions: Conditions, clock: Clock) -> Step:
    """Return the step that each sample's clock shows."""
    interval = jnp.minimum(clock.interval, schedule.count - 1)
    is_start = interval == 0
    is_steady = is_start & (clock.length >= _STEADY * schedule.first_steps[0])
    to_go = jnp.where(is_start, 0, (clock.left - clock.length) / rows(schedule.spans, interval))
    early, late = rows(schedule.levels, interval).transpose(1, 2, 0)
    return Step(
        jnp.where(is_steady, 0, 1 / clock.length),
        rows(schedule.rains, interval)
        * jnp.where(rows(schedule.is_scaled, interval), conditions.rain_factor, 1),
        late + to_go[None] * (early - late) + conditions.lifts,
        jnp.where(is_start, 0, 1).astype(clock.length.dtype),
    )


def _inflows(balance: Balance) -> Array:
    """Return the water that enters each node from outside."""
    return balance.offered + jnp.where(balance.is_held, balance.lacking, 0)


def _has_converged(
    network: FlowNetwork,
    conditions: Conditions,
    heads: Array,
    state: State,
    balance: Balance,
    step: Step,
) -> Array:
    """Return whether each sample's step is solved."""
    held = network.over_stores(conditions.capacities * state.stored.saturation)
    noise = (_ROUNDING * jnp.finfo(heads.dtype).eps) * (
        held * step.rate[None] + state.conductances * (1 + jnp.abs(heads))
    )
    errors = jnp.where(balance.is_held, 0, jnp.abs(balance.lacking) - noise)
    is_settled = jnp.where(
        balance.is_held,
        jnp.abs(heads - balance.targets) <= _SETTLED * _SETTLED * (1 + jnp.abs(heads)),
        errors <= _SETTLED * (1 - jnp.minimum(heads, 0)) * balance.stiffness,
    )
    moved = jnp.abs(balance.storing) + jnp.abs(_inflows(balance))
    excess = over_slices(jnp.maximum(errors, 0) - _LOST * moved)
    return (over_slices((~is_settled).astype(heads.dtype)) == 0) & (excess <= 0)


def _budget_of(network: FlowNetwork, balance: Balance, step: Step) -> Budget:
    """Return the flows of a step."""
    rain = network.catchments[:, None] * step.rain[None]
    inflows = _inflows(balance)
    run_off = jnp.where(balance.is_held, jnp.clip(rain - inflows, 0, rain), 0)
    flows = run_off, jnp.maximum(inflows, 0), jnp.maximum(-inflows, 0), balance.storing
    return Budget(network.catchments.sum() * step.rain, *map(over_slices, flows))


def _updated(
    network: FlowNetwork,
    conditions: Conditions,
    heads: Array,
    state: State,
    balance: Balance,
    change: Array,
) -> Array:
    """Return the heads after Newton's `change`, limited where the curves bend too much to follow it.

    Dry soil takes the change in its saturation. A node that leaves saturation stops there, since
    until then it has no storage to hold it back. An open node stops at a pressure of 0.
    """
    curve = Curve(*(part if part is None else part[: network.size] for part in conditions.curve))
    saturation = state.stored.saturation[: network.size]
    wanted = jnp.minimum(saturation + state.wetting[: network.size] * change, _WETTEST)
    is_wetting = (saturation < _DRY) & (wanted > 1.01 * saturation)
    highest = jnp.where(is_wetting, curve.head_for(jnp.where(is_wetting, wanted, 0.5)), jnp.inf)
    lowest = jnp.where(heads > 0, 0, 3 * heads - 0.5 / curve.alpha)
    moved = jnp.maximum(jnp.minimum(heads + change, highest), lowest)
    moved = jnp.where(network.is_open[:, None], jnp.minimum(moved, 0), moved)
    return jnp.where(balance.is_held, balance.targets, moved)


def _fitted(length: Array, left: Array) -> Array:
    """Return the longest step, up to about `length`, of which a whole number fills the time `left`."""
    return left / jnp.maximum(jnp.ceil(left / length - 0.05), 1)


def _next_clock(schedule: Schedule, clock: Clock, step: Step, error: Array, tries: Array) -> Clock:
    """Return the clock of the step that follows a solved one. `error` is that of the solved one."""
    is_start = clock.interval == 0
    left = clock.left - clock.length
    is_over = jnp.where(is_start, step.rate == 0, left < 0.01 * clock.length)
    interval = clock.interval + is_over
    within = jnp.minimum(interval, schedule.count - 1)
    factor = jnp.clip(jnp.sqrt(schedule.tolerance / (error + 1e-12)), 0.5, _GROWTH)
    least = jnp.minimum(rows(schedule.least_steps, within), _GROWTH * clock.length)
    length = jnp.maximum(factor * clock.length, least)
    length = jnp.where(tries > _EASY, jnp.minimum(length, clock.length), length)
    length = jnp.where(is_over, jnp.minimum(length, rows(schedule.first_steps, within)), length)
    left = jnp.where(is_over, rows(schedule.spans, within), left)
    toward_steady = clock.length * jnp.where(tries > _EASY, _GROWTH, _STEADY_GROWTH)
    return Clock(interval, jnp.where(interval == 0, toward_steady, _fitted(length, left)), left)


def _where(is_chosen: Array, chosen: Array, other: Array) -> Array:
    """Choose between two pytrees in each sample."""

    def choose(first: Array, second: Array) -> Array:
        return jnp.where(is_chosen[(None,) * (first.ndim - 1)], first, second)

    return jax.tree.map(choose, chosen, other)


def _written(table: Array, places: Array, values: Array) -> Array:
    """Write each sample's values to its own place. `table` has the samples first, and `values` last."""
    samples = jnp.arange(len(places), dtype=jnp.int32)
    return table.at[samples, places].set(
        values.T, mode="promise_in_bounds", unique_indices=True, indices_are_sorted=True
    )


def _turn(
    network: FlowNetwork, schedule: Schedule, conditions: Conditions, now: _Progress
) -> _Progress:
    """Accept the step of each sample that has converged, and then make one iteration in every sample."""
    heads = now.heads
    clock = now.clock
    is_running = (clock.interval < schedule.count) & ~now.is_lost
    state = state_at(network, conditions, heads)
    step = step_of(schedule, conditions, clock)
    balance = balance_of(network, conditions, heads, state, now.before, step)
    is_solved = _has_converged(network, conditions, heads, state, balance, step)
    is_solved &= is_running & (now.tries > 0)

    is_start = clock.interval == 0
    counted = jnp.where(is_start, (step.rate == 0) & (schedule.count == 1), clock.length)
    budget = jax.tree.map(
        lambda total, flow: total + jnp.where(is_solved, counted * flow, 0),
        now.histories.budget,
        _budget_of(network, balance, step),
    )
    slots = rows(schedule.slots, jnp.minimum(clock.interval, schedule.count - 1))
    histories = Histories(
        _written(now.histories.heads, slots, heads),
        budget,
        now.histories.steps + (is_solved & ~is_start),
        now.histories.iterations + is_running,
    )
    tape = now.tape
    if tape is not None:
        place = jnp.where(is_start, 0, jnp.minimum(tape.last + 1, tape.heads.shape[1] - 1))
        clocks = Clock(
            *(_written(*pair[:1], place, pair[1]) for pair in zip(tape.clocks, clock, strict=True))
        )
        tape = Tape(
            _written(tape.heads, place, heads), clocks, jnp.where(is_solved, place, tape.last)
        )

    # Half the departure from a straight line through the last two steps estimates the step's error.
    saturation, pressure = (
        (new - old)[: network.size] for new, old in zip(state.stored, now.before, strict=True)
    )
    change = jnp.where(is_start[None], 0, saturation + pressure / schedule.head_scale)
    departure = jnp.where(balance.is_held, 0, jnp.abs(change - now.trend * clock.length[None]))
    following = _next_clock(schedule, clock, step, greatest_row(departure) / 2, now.tries)
    clock, start, before, trend, tries = _where(
        is_solved,
        (following, heads, state.stored, change / clock.length[None], 0 * now.tries),
        (clock, now.start, now.before, now.trend, now.tries),
    )

    # What was worked out at these heads also serves the first iteration of a new step.
    step = step_of(schedule, conditions, clock)
    balance = balance_of(network, conditions, heads, state, before, step)
    newton = solved(network, state, balance, -balance.errors)
    share = jnp.where((tries >= _UNDAMPED) & (tries % 2 == 0), 0.5, 1).astype(heads.dtype)
    moved = _updated(network, conditions, heads, state, balance, newton * share[None])
    is_running &= clock.interval < schedule.count
    has_failed = is_running & ((tries >= _MOST_ITERATIONS) | ~jnp.isfinite(over_slices(newton)))
    shorter = _CUT * clock.length
    shorter = jnp.where(clock.interval == 0, shorter, _fitted(shorter, clock.left))
    least = rows(schedule.least_steps, jnp.minimum(clock.interval, schedule.count - 1))
    is_lost = now.is_lost | (
        has_failed & (shorter < _SHORTEST * jnp.minimum(least, schedule.least_steps[0]))
    )
    is_lost |= is_running & (histories.iterations >= schedule.most_turns)
    return _Progress(
        _where(has_failed, start, _where(is_running, moved, heads)),
        start,
        before,
        trend,
        clock._replace(length=jnp.where(has_failed, shorter, clock.length)),
        jnp.where(has_failed, 0, tries + 1),
        is_lost,
        histories,
        tape,
    )


def followed(
    network: FlowNetwork,
    schedule: Schedule,
    conditions: Conditions,
    initial: Array,
    tape_length: int = 0,
) -> tuple[Histories, Tape | None]:
    """Return the history of each sample, and a tape of its steps if a `tape_length` is given.

    `initial` has the pressure head at each node, which is only a guess if the start is steady.
    """
    samples = max(leaf.shape[-1] for leaf in jax.tree.leaves(conditions))
    dtype = conditions.conductances.dtype
    heads = jnp.broadcast_to(initial.astype(dtype)[:, None], (network.size, samples))
    zeros = jnp.zeros(samples, dtype)
    counts = jnp.zeros(samples, jnp.int32)
    left = zeros + schedule.spans[schedule.first]
    length = zeros + schedule.first_steps[schedule.first]
    length = jnp.where(schedule.first == 0, length, _fitted(length, left))
    clock = Clock(counts + schedule.first, length, left)

    def repeated(values: Array, count: int) -> Array:
        return jnp.repeat(values.T[:, None], count, axis=1)

    tape = None
    if tape_length:
        tape = Tape(
            repeated(heads, tape_length),
            jax.tree.map(lambda values: repeated(values, tape_length), clock),
            counts,
        )
    histories = Histories(repeated(heads, schedule.saved), Budget(*[zeros] * 5), counts, counts)
    before = state_at(network, conditions, heads).stored
    end = jax.lax.while_loop(
        lambda now: ((now.clock.interval < schedule.count) & ~now.is_lost).any(),
        lambda now: _turn(network, schedule, conditions, now),
        _Progress(heads, heads, before, 0 * heads, clock, counts, counts > 0, histories, tape),
    )
    saved = jnp.where(end.is_lost[None, None], jnp.nan, end.histories.heads.transpose(1, 2, 0))
    return end.histories._replace(heads=saved), end.tape
