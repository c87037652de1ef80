"""The heads in a network, with its free surface and the wet part of each seepage face."""

from typing import NamedTuple

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax.site.seepage._network import Network

_SETTLED = 1e-8
"""Of the section's height: the imbalance left at any node, as the head that would remove it."""
_LOST = 1e-4
"""Of the flow: the water that all the nodes together may leave unaccounted for."""
_ROUNDING = 1e-14
"""Of a head. An imbalance that this would remove is noise, which is all there is in still water."""
_MOST_STEPS = 100
"""Of Newton's method. It needs a few tens at most, unless it is going round in a circle."""
_KEPT = (0.1, 0.3, 0.5)
"""The least share of its spill that a node keeps in one step. Each attempt is more cautious."""
_DRY = 1e-7
"""Of the section's height. A node with less water above its floor may dry out in one step."""


class Flow(NamedTuple):
    """At each node: the total head, the water that enters there, and whether a boundary holds it."""

    heads: Array
    inflows: Array
    is_held: Array
    iterations: int

    @property
    def total(self) -> float:
        return float(np.maximum(self.inflows[self.is_held], 0).sum())


def solve_flow(network: Network, levels: Array, start: Array = None) -> Flow:
    """`levels` is the water outside each node: NaN where sealed, and below it on a seepage face.

    `start` is a guess at the heads. By default, and if that fails, the soil starts saturated.
    """
    y = network.mesh.nodes[:, 1]
    full = np.full(len(y), 2 * max(y.max(), np.nanmax(levels)))
    attempts = [] if start is None else [(start, _KEPT[0])]
    for heads, kept in [*attempts, *((full, kept) for kept in _KEPT)]:
        flow, unsettled = _newton(network, levels, heads, kept)
        if unsettled is None:
            return flow
    raise Unsettled(network.mesh.nodes[unsettled])


class Unsettled(AnalysisError):
    """Its argument is the place, in the local frame, that was furthest from balance."""


def bodies_of(pairs: Array, size: int) -> Array:
    """A number for each of `size` items, which those joined through `pairs` share."""
    links = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), (size, size))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


def _newton(network: Network, levels: Array, heads: Array, kept: float) -> tuple[Flow, int | None]:
    """The last flow, and its worst node unless it settled."""
    y = network.mesh.nodes[:, 1]
    conductances = network.node_conductances
    is_fed = levels >= y
    height = y.max()
    bodies = bodies_of(network.edges, network.size)
    is_dry = ~np.isin(bodies, bodies[is_fed])
    targets = np.where(is_dry, network.floors, np.where(is_fed, levels, y))
    noise = _ROUNDING * height * conductances.sum()
    for iteration in range(_MOST_STEPS):
        inflows = network.inflows(heads)
        is_held = is_fed | is_dry | ((levels < y) & ((heads - y) * conductances > inflows))
        flow = Flow(heads, np.where(is_dry, 0, inflows), is_held & ~is_dry, iteration)
        errors = np.abs(np.where(is_held, heads - targets, inflows / conductances))
        lost = np.abs(inflows[~is_held]).sum()
        if errors.max() < _SETTLED * height and lost <= _LOST * flow.total + noise:
            return flow, None
        jacobian = network.jacobian(heads)
        free = np.flatnonzero(~is_held)
        step = np.where(is_held, targets - heads, 0)
        step[free] = solve_sparse(jacobian[free][:, free], -(inflows + jacobian @ step)[free])
        if not np.isfinite(step).all():
            break
        # Flow is far more nearly linear in the spill than in the head, so the step is taken in that.
        spill, rate = network.spill(heads)
        least = np.where(heads - network.floors > _DRY * height, kept * spill, -np.inf)
        heads = np.where(
            is_held, targets, network.heads_for(np.maximum(spill + rate * step, least))
        )
    return flow, int(errors.argmax())


def solve_sparse(matrix: Array, right: Array) -> Array:
    """For a matrix with a symmetric pattern and a strong diagonal. NaN if it is singular."""
    try:
        factors = scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return np.full(len(right), np.nan)
    return factors.solve(right)
