"""Richards' equation in its mixed form, as a balance of water at each node of a network.

A node stores water in the soil around it, and an edge carries T kr (h1 - h2). T is the edge's conductance
when saturated, as linear finite elements give it, and h is the total head. The share kr is that of the node
which the water leaves, corrected toward the mean along the edge (see `_flows`). Steps are implicit, and what
leaves one node enters another, so water is conserved (Celia et al. 1990).

Pressure heads are shaped (nodes, samples). A *store* is the part of a node that lies in one soil. Store k
belongs to node k, and any further stores, of nodes between soils, follow those.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from slopejax._arrays import Array
from slopejax.physics._retention import Curve
from slopejax.site._locator import rows
from slopejax_kernels.banded import solve_banded

NO_WATER = -1e9
"""The level of a boundary at which no water stands."""
_LEAK = 1e-9
"""The driest soil keeps this share of its permeability, which gives it a head but no real flow."""
_HELD = 1e7
"""A node whose head is held is tied to that head this many times more firmly than to its neighbours."""
_TOUCHING = 1e-4
"""Water that stands this little below a node, in m or ft, counts as reaching it."""


class FlowNetwork(eqx.Module):
    """The nodes and edges through which water flows. The last edge and the last store are idle.

    Attributes:
        elevations: The elevation of each node.
        further_nodes: The node of each further store.
        further_stores: The further stores of each node, or else the idle one.
        volumes: The volume of each store.
        storages: The specific storage of each store, times its volume.
        ends: The two nodes of each edge, the lower number first.
        end_stores: The stores whose retention curves each edge follows.
        edges_at: The edges that meet at each node, or else the idle one.
        signs: For each of those, 1 where the edge starts at the node, and -1 where it ends there.
        band: The edge from each node to each later one, in the layout of `solve_banded`.
        boundaries: The number of the boundary whose water reaches each node.
        is_open: Whether water may seep out of each node.
        is_fixed: Whether each node takes its boundary's head even where that means suction.
        catchments: The width, in plan, from which each node takes the rain.
    """

    elevations: Float[Array, " nodes"]
    further_nodes: Int[Array, " further"]
    further_stores: Int[Array, "most nodes"]
    volumes: Float[Array, " stores"]
    storages: Float[Array, " stores"]
    ends: Int[Array, "2 edges"]
    end_stores: Int[Array, "2 edges"]
    edges_at: Int[Array, "degree nodes"]
    signs: Float[Array, "degree nodes"]
    band: Int[Array, "nodes band"]
    boundaries: Int[Array, " nodes"]
    is_open: Bool[Array, " nodes"]
    is_fixed: Bool[Array, " nodes"]
    catchments: Float[Array, " nodes"]

    @property
    def size(self) -> int:
        return len(self.elevations)

    def in_stores(self, values: Array) -> Array:
        """Repeat the values at the nodes for every store."""
        if not len(self.further_nodes):
            return values
        return jnp.concatenate([values, rows(values, self.further_nodes)])

    def over_stores(self, values: Array) -> Array:
        """Sum the values of each node's stores."""
        return sum((rows(values, stores) for stores in self.further_stores), values[: self.size])

    def over_edges(self, values: Array, is_signed: bool) -> Array:
        """Sum the values of each node's edges. A flow `is_signed`, and then gives the node's outflow."""
        terms = [rows(values, edges) for edges in self.edges_at]
        if is_signed:
            terms = [term * sign[:, None] for term, sign in zip(terms, self.signs, strict=True)]
        return sum(terms[1:], terms[0])


class Conditions(NamedTuple):
    """All that may differ between samples. Each array has the samples last, or a last axis of 1.

    Attributes:
        conductances: T of each edge, per second.
        alpha: The retention curve's alpha in each store.
        n: Its n, or None if every soil has the exponential law.
        is_exponential: Whether each store has that law, if the soils have both.
        capacities: The water that each store can gain from residual to saturated.
        rain_factor: The factor on the rain.
        lifts: What is added to the level of each boundary.
        drains: The outflow from each node under gravity alone when it is saturated, if any node drains so.
    """

    conductances: Array
    alpha: Array
    n: Array | None
    is_exponential: Array | None
    capacities: Array
    rain_factor: Array
    lifts: Array
    drains: Array | None

    @property
    def curve(self) -> Curve:
        return Curve(self.alpha, self.n, self.is_exponential)


class Step(NamedTuple):
    """One step of time in each sample.

    Attributes:
        rate: One over its length in seconds. It is 0 for the steady state.
        rain: The intensity of the rain, in m/s or ft/s, with any factor.
        levels: The level of each boundary's water at its end, with any lift.
        is_draining: 1 if the `drains` of the conditions act, and otherwise 0.
    """

    rate: Array
    rain: Array
    levels: Array
    is_draining: Array


class Stored(NamedTuple):
    """The effective `saturation` of each store, and its `pressure` head where that is above 0.

    They are kept apart, since their sum would lose the smaller in single precision.
    """

    saturation: Array
    pressure: Array


class State(NamedTuple):
    """Everything that follows from the pressure heads alone, with its derivatives by them.

    Attributes:
        stored: The water in each store.
        wetting: The derivative of each store's saturation.
        outflows: The net flow from each node along its edges.
        drained: The flow from each node's drain, if it acts.
        draining: The derivative of that.
        conductances: The summed conductance of each node's edges at these heads.
        by_first: The derivative of each edge's flow by the head at its first node.
        by_second: That by the head at its second node.
    """

    stored: Stored
    wetting: Array
    outflows: Array
    drained: Array
    draining: Array
    conductances: Array
    by_first: Array
    by_second: Array


class _End(NamedTuple):
    """The pressure head at one end of each edge, its kr, and the power of Se that resembles kr, in logs."""

    head: Array
    permeability: Array
    log_power: Array


def _flows(
    conductances: Array, fall: Array, share: Array, first: _End, second: _End
) -> tuple[Array, Array]:
    """Return the flow along each edge from its first end to its second, and its present conductance.

    Taking kr from the end that the water leaves always converges, but smears a front. So kr is moved
    toward its logarithmic mean along the edge, which is exact for the exponential law. The move uses a
    power of Se, which is smooth at saturation. Only a `share` of it is made, which falls as the edge's
    `fall` outgrows the capillary fringe.
    """
    drop = first.head - second.head + fall
    is_forward = conductances * drop >= 0
    drier_by = share * jnp.where(is_forward, 0.5, -0.5) * (first.log_power - second.log_power)
    correction = jnp.where(drier_by > 0, 1 / (1 + jnp.abs(drier_by)), 1 - drier_by)
    upstream = jnp.where(is_forward, first.permeability, second.permeability)
    present = conductances * (upstream * correction + _LEAK)
    return present * drop, jnp.abs(present)


def state_at(network: FlowNetwork, conditions: Conditions, heads: Array) -> State:
    """Return the water that is stored and that flows at these pressure heads."""
    in_stores = network.in_stores(heads)
    curve = conditions.curve
    power, steepness = curve.power_and_steepness()

    def read(head: Array) -> tuple[Array, _End]:
        wetness = curve.at(head)
        return wetness.saturation, _End(head, wetness.permeability, power * wetness.log_saturation)

    # Without the barriers XLA would work each curve out again for every edge that reads it.
    (saturation, values), (wetting, slopes) = jax.lax.optimization_barrier(
        jax.jvp(read, (in_stores,), (jnp.ones_like(in_stores),))
    )
    first, second, first_slopes, second_slopes = (
        _End(*(rows(table, stores) for table in tables))
        for tables in (values, slopes)
        for stores in network.end_stores
    )
    fall = jnp.subtract(*rows(network.elevations, network.ends))[:, None]
    peclet = fall * sum(rows(steepness, stores) for stores in network.end_stores) / 2
    share = jax.lax.rsqrt(1 + (peclet / 2) ** 2)
    (flows, conductances), linear = jax.linearize(
        lambda *ends: _flows(conditions.conductances, fall, share, *ends), first, second
    )
    still = jax.tree.map(jnp.zeros_like, first)
    flows, conductances, by_first, by_second = jax.lax.optimization_barrier(
        (flows, conductances, linear(first_slopes, still)[0], linear(still, second_slopes)[0])
    )
    drains = 0.0 if conditions.drains is None else conditions.drains
    return State(
        Stored(saturation, jnp.where(in_stores > 0, in_stores, 0)),
        wetting,
        network.over_edges(flows, True),
        drains * values.permeability[: network.size],
        drains * slopes.permeability[: network.size],
        network.over_edges(conductances, False),
        by_first,
        by_second,
    )


def gained(network: FlowNetwork, conditions: Conditions, now: Stored, before: Stored) -> Array:
    """Return the water that each node has gained."""
    return network.over_stores(
        conditions.capacities * (now.saturation - before.saturation)
        + network.storages[:, None] * (now.pressure - before.pressure)
    )


class Balance(NamedTuple):
    """The balance of water at each node over one step, as flows.

    Attributes:
        storing: The rate at which the node gains water.
        offered: The rain on it, less what its drain takes.
        lacking: What must also enter it from outside. At a solution that is 0, unless the node `is_held`.
        is_held: Whether a boundary holds its head, or water ponds on it or seeps from it.
        targets: The pressure head at which it is held.
        column_sums: The derivative by its head of all the nodes' `errors` together.
        stiffness: About the derivative of `lacking` by its own head.
        errors: What Newton's method must bring to 0.
    """

    storing: Array
    offered: Array
    lacking: Array
    is_held: Array
    targets: Array
    column_sums: Array
    stiffness: Array
    errors: Array


def balance_of(
    network: FlowNetwork,
    conditions: Conditions,
    heads: Array,
    state: State,
    before: Stored,
    step: Step,
) -> Balance:
    """Return the balance of a step that starts from the water `before`, and ends at these heads.

    Water that stands on a node holds its head. Any other open node is held at a pressure of 0 for as long
    as it is offered more water than it takes, and the rest runs off.
    """
    rate = step.rate[None]
    storing = gained(network, conditions, state.stored, before) * rate
    offered = network.catchments[:, None] * step.rain[None] - state.drained * step.is_draining[None]
    lacking = storing + state.outflows - offered
    depths = rows(step.levels, network.boundaries) - network.elevations[:, None]
    is_fed = depths > jnp.where(network.is_fixed, NO_WATER / 2, -_TOUCHING)[:, None]
    is_full = (heads > 0) | ((heads == 0) & (lacking < 0))
    is_held = is_fed | (network.is_open[:, None] & is_full)
    targets = jnp.where(is_fed, depths, 0)
    elastic = jnp.where(state.stored.pressure > 0, network.storages[:, None], 0)
    capacity = network.over_stores(conditions.capacities * state.wetting + elastic)
    own = capacity * rate + state.draining * step.is_draining[None]
    stiffness = jax.lax.stop_gradient(own + state.conductances)
    column_sums = jnp.where(is_held, _HELD * stiffness, own)
    errors = jnp.where(is_held, _HELD * stiffness * (heads - targets), lacking)
    return Balance(storing, offered, lacking, is_held, targets, column_sums, stiffness, errors)


def solved(
    network: FlowNetwork, state: State, balance: Balance, right: Array, transposed: bool = False
) -> Array:
    """Solve a system whose matrix is the derivative of the balance's errors by the heads."""
    upper = rows(state.by_second, network.band)
    lower = -rows(state.by_first, network.band)
    return solve_banded(upper, lower, balance.column_sums, right, transposed)
