"""Find the aquifers of a section: the levels at which water pressure may lift the soil above."""

import numpy as np

from slopejax._arrays import Array
from slopejax.site._cover import ABSENT, reference_levels, top_of
from slopejax.site._frame import Frame
from slopejax.site._section import Section
from slopejax.site._slope import Slope
from slopejax.site._soil import DRY, Soil, mean_permeabilities

_MORE_PERMEABLE = 10
"""Under seepage, a soil is an aquifer if it is this many times as permeable as the tightest one."""


def _is_aquifer(slope: Slope, soil: Soil) -> bool:
    if soil.piezometric_line is not None or slope.water is None:
        return soil.piezometric_line not in (None, DRY)
    if not slope.water.boundaries:
        return slope.water.points is not None
    tightest = min(
        (min(mean_permeabilities(other)) for other in slope.soils if other.permeability),
        default=np.inf,
    )
    return bool(soil.permeability) and max(mean_permeabilities(soil)) >= _MORE_PERMEABLE * tightest


def aquifer_tops(slope: Slope, frame: Frame, section: Section) -> tuple[Array, ...]:
    """Return the top of each aquifer as a local polyline, which is `ABSENT` where it has no cover.

    They are the reference lines, and the tops of the soils that have a piezometric line of their own.
    Under seepage the permeable soils count too, and with pressures at points every soil does.
    """
    tops = [
        top_of(section.strata, k, section.ground)
        for k, soil in enumerate(slope.soils)
        if _is_aquifer(slope, soil)
    ]
    lines = *tops, *reference_levels(slope, frame)
    return tuple(line for line in lines if line[:, 1].max() > ABSENT / 2)
