"""The groundwater that a section is built with, if a plain table cannot describe it."""

from dataclasses import dataclass, field
from typing import Any

from slopejax._arrays import Array
from slopejax.physics._pore_pressure import HeadSource
from slopejax.site.seepage._free_surface import Flow
from slopejax.site.seepage._network import Network


@dataclass(frozen=True, eq=False)
class Groundwater:
    """The pressure heads in the soil, with the standing water that goes with it.

    Attributes:
        heads: The pressure heads in the soil.
        pond: The level of standing water, as a local polyline that lies underground wherever no
            water stands. It is None if the slope has no such level.
        pond_ranges: For each boundary whose head is random, the first and last local x of the water
            that stands there, and the mean head as an elevation. The keys are the heads' keys in the
            problem file.
        warnings: The warnings from solving the seepage.
        details: Entries for the result, in the user's coordinates.
        seepage: If seepage was solved, the mesh with the conductance of each edge, and the flow through
            it at mean heads.
        of_the_flow: What a source of heads that is not linear reads among the actions, by default.
    """

    heads: HeadSource
    pond: Array | None
    pond_ranges: dict[str, tuple[float, float, float]]
    warnings: tuple[str, ...]
    details: dict[str, Any]
    seepage: tuple[Network, Flow] | None = None
    of_the_flow: dict[str, Array] = field(default_factory=dict)
