"""Solve for the heads in a `Network` by Newton's method.

The solution also decides where the free surface lies, and which part of each seepage face is wet.
"""

from typing import NamedTuple

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax.site.seepage._network import Network

_SETTLED = 1e-8
"""The imbalance that may be left at any node. It is measured as the change of head that would
remove it, as a share of the section's height."""
_LOST = 1e-4
"""The share of the flow that all the nodes together may leave unaccounted for."""
_ROUNDING = 1e-14
"""The relative rounding of a head. An imbalance that so small a change would remove is noise, which
is all there is in still water."""
_MOST_STEPS = 100
"""The limit on steps of Newton's method. It needs a few tens at most, unless it is cycling."""
_LEAST_SPILL_SHARES = (0.1, 0.3, 0.5)
"""The least share of its `Network.spill` that a node keeps in one step, for each attempt in turn.
Each attempt is more cautious than the last."""
_DRY = 1e-7
"""A node whose head is within this share of the section's height above its floor may dry out in one
step."""


class Flow(NamedTuple):
    """A solution of the seepage.

    Attributes:
        heads: The total head at each node.
        inflows: The water that enters the section at each node.
        is_held: Whether a boundary fixes each node's head.
        iterations: The number of Newton steps that were taken.
    """

    heads: Array
    inflows: Array
    is_held: Array
    iterations: int

    @property
    def total(self) -> float:
        """The flow through the section: all the water that enters at its boundaries."""
        return float(np.maximum(self.inflows[self.is_held], 0).sum())


def solve_flow(network: Network, levels: Array, start: Array = None) -> Flow:
    """Solve for the flow, or raise `Unsettled`.

    `levels` is the level of the water outside each node. It is NaN where the outline is sealed, and
    below the node on a seepage face. `start` is a guess at the heads. Without it, or if it fails,
    the soil starts saturated.
    """
    y = network.mesh.nodes[:, 1]
    saturated_heads = np.full(len(y), 2 * max(y.max(), np.nanmax(levels)))
    attempts = [] if start is None else [(start, _LEAST_SPILL_SHARES[0])]
    for heads, least_share in [
        *attempts,
        *((saturated_heads, least_share) for least_share in _LEAST_SPILL_SHARES),
    ]:
        flow, worst_node = _newton(network, levels, heads, least_share)
        if worst_node is None:
            return flow
    raise Unsettled(network.mesh.nodes[worst_node])


class Unsettled(AnalysisError):
    """Newton's method did not converge. The argument is the local point furthest from balance."""


def connected_components_of(pairs: Array, size: int) -> Array:
    """Label each of `size` items with its connected component, where `pairs` lists the links."""
    links = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), (size, size))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1]


def _newton(
    network: Network, levels: Array, heads: Array, least_share: float
) -> tuple[Flow, int | None]:
    """Iterate from `heads`. Return the last flow, and its worst node or None if it converged."""
    y = network.mesh.nodes[:, 1]
    conductances = network.node_conductances
    is_fed = levels >= y
    height = y.max()
    bodies = connected_components_of(network.edges, network.size)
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
        least_spill = np.where(heads - network.floors > _DRY * height, least_share * spill, -np.inf)
        heads = np.where(
            is_held, targets, network.heads_for(np.maximum(spill + rate * step, least_spill))
        )
    return flow, int(errors.argmax())


def solve_sparse(matrix: Array, right: Array) -> Array:
    """Solve a sparse system, or return NaN if it is singular.

    The matrix must have a symmetric pattern and a strong diagonal.
    """
    try:
        factors = scipy.sparse.linalg.splu(
            matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return np.full(len(right), np.nan)
    return factors.solve(right)
