"""Draw the flow net of steady seepage."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.tri import Triangulation

from slopejax._errors import InputError
from slopejax.report._figures import BLUE, RED, legend_below
from slopejax.report._ground import draw_ground
from slopejax.site._frame import Frame
from slopejax.site._heads import groundwater_of
from slopejax.site._slope import Slope, units_of
from slopejax.site.seepage._boundaries import TOUCHING
from slopejax.site.seepage._free_surface import Flow
from slopejax.site.seepage._network import Network
from slopejax.site.seepage._readings import stream_function

_DROPS = 12
"""The equipotentials mark this many drops of head.

That is enough to show where head is lost, and few enough to count.
"""
_CHANNELS = 5
"""The flow lines divide the flow into this many equal channels."""


def plot_flow_net(slope: Slope, ax: Axes) -> None:
    """Draw equipotentials and flow lines at mean heads, with the total flow and the exit gradient."""
    groundwater = groundwater_of(slope)
    if groundwater is None or groundwater.seepage is None:
        raise InputError("water.boundaries", "is missing; a flow net needs seepage between them")
    draw_ground(slope, ax)
    ax.set_title(_draw_net(slope, *groundwater.seepage, ax))
    if (point := groundwater.details["exit_point"]) is not None:
        label = f"Exit gradient {groundwater.details['exit_gradient']:.2g}"
        ax.plot(*point, "v", color="black", markersize=5, label=label)
    legend_below(ax)


def _draw_net(slope: Slope, network: Network, flow: Flow, ax: Axes) -> str:
    """Draw the equipotentials and the flow lines, and return the figure's title."""
    mesh = network.mesh
    units = units_of(slope)
    is_wet = (flow.heads - mesh.nodes[:, 1] > -TOUCHING)[mesh.triangles].all(axis=1)
    heads = flow.heads[mesh.triangles[is_wet]]
    if not heads.size or (drop := np.ptp(heads) / _DROPS) < TOUCHING:
        return "The water is still"
    x, y = Frame.of(slope).world(*mesh.nodes.T).T
    wet = Triangulation(x, y, mesh.triangles, ~is_wet)
    levels = np.arange(1, _DROPS) * drop
    ax.tricontour(wet, flow.heads - heads.min(), levels, colors=RED, linewidths=0.7)
    label = f"Equipotentials, {drop:.3g} {units.length} apart"
    ax.plot([], [], color=RED, linewidth=0.7, label=label)
    stream = stream_function(network, flow) / flow.total
    levels = np.arange(1, _CHANNELS) / _CHANNELS
    ax.tricontour(Triangulation(x, y, mesh.triangles), stream, levels, colors=BLUE, linewidths=0.9)
    label = f"Flow lines, {1 / _CHANNELS:.0%} of the flow apart"
    ax.plot([], [], color=BLUE, linewidth=0.9, label=label)
    return f"Flow = {flow.total:.3g} {units.volume} per unit of time"
