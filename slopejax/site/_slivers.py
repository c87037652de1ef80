"""Close, or warn of, thin slivers between soils that were meant to touch.

They matter because a search finds any weak seam, however thin.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from slopejax._result import Caution
from slopejax.site._frame import Frame
from slopejax.site._slope import Slope, soil_name, units_of
from slopejax.site._strata import cut

_CLOSED = 0.002
"""A gap thinner than this share of the section's height is closed. It is about as thick as a fine
line on a drawing."""
_WARNED = 0.01
"""A gap thinner than this share of the section's height gets a warning. It is about as thick as a
heavy line on a drawing."""
_TALLEST = {"si": 10.0, "us": 33.0}
"""A taller section counts as this high, in m or ft, since a real seam may be a few centimetres
thick."""
_SLENDER = 50
"""The least ratio of length to thickness in a sliver. The tip of a wedge is thin too, but stays so
for only a little way."""
_TOUCHING = 1e-6
"""Outlines this close, in m or ft, count as touching. It is above the rounding of coordinates, and
far below the thickness of any seam."""
_MAY_GOVERN = "If its soil is weak, it may govern F."


def _thin_parts(region: shapely.Geometry, thickness: float) -> Iterator[shapely.Polygon]:
    """Yield the long parts of a region in which no disc of diameter `thickness` fits."""
    core = region.buffer(-thickness / 2, join_style="mitre")
    thin = region - core.buffer(thickness / 2 + _TOUCHING, join_style="mitre")
    for part in shapely.get_parts(thin):
        if part.length / 2 > _SLENDER * thickness and part.area > _TOUCHING * part.length:
            yield part


def _described(
    slope: Slope, frame: Frame, soil: int, sliver: shapely.Polygon
) -> tuple[str, dict[str, Any]]:
    """Return the words that describe a sliver in a warning, and the figures that they give."""
    (left, right), (low, high) = np.sort(frame.world(*np.reshape(sliver.bounds, (2, 2)).T).T)
    levels = f"{low:.6g}" if f"{low:.3g}" == f"{high:.3g}" else f"{low:.6g} to {high:.6g}"
    thickness = 2 * sliver.area / sliver.length
    text = (
        f"sliver of {soil_name(slope, soil)}, about {thickness:.2g} "
        f"{units_of(slope).length} thick, from x = {left:.6g} to {right:.6g} at y = {levels}"
    )
    return text, {"thickness": thickness, "left": left, "right": right, "bottom": low, "top": high}


def without_slivers(
    slope: Slope, frame: Frame, regions: list[shapely.Geometry], body: shapely.Geometry
) -> tuple[list[shapely.Geometry], list[str]]:
    """Return the regions with each thin gap beside a polygon given to that polygon, and any warnings.

    A soil that has its own polygon is taken to be as thin as the user meant. A thin soil between
    two tops may be meant too, so it only gets a warning.
    """
    regions = list(regions)
    warnings = list[str]()
    height = min(body.bounds[3] - body.bounds[1], _TALLEST[slope.units])
    polygon_soils = [k for k, soil in enumerate(slope.soils) if soil.polygon is not None]

    def neighbour(sliver: shapely.Polygon) -> int | None:
        """Return the number of the soil whose polygon lies along the sliver, if there is one."""
        near = sliver.buffer(10 * _TOUCHING, join_style="mitre")
        shared_lengths = {
            k: (regions[k].boundary & near).length for k in polygon_soils if not regions[k].is_empty
        }
        best = max(shared_lengths, key=shared_lengths.__getitem__, default=None)
        return best if best is not None and shared_lengths[best] > sliver.length / 8 else None

    for soil in range(len(regions)) if len(regions) > 1 else ():
        if soil in polygon_soils:
            continue
        for sliver in list(_thin_parts(cut(regions[soil], body), _CLOSED * height)):
            text, numbers = _described(slope, frame, soil, sliver)
            if (receiver := neighbour(sliver)) is None:
                text = (
                    f"There is a {text}. If it is no real seam, make its boundaries meet. "
                    f"{_MAY_GOVERN}"
                )
                warnings.append(Caution("thin-sliver", text, key=f"soil.{soil}", **numbers))
                continue
            grown = sliver.buffer(_TOUCHING, join_style="mitre")
            regions = [
                cut(region, region - grown) if region.intersects(grown) else region
                for region in regions
            ]
            regions[receiver] = shapely.union_all([regions[receiver], grown])
            text = (
                f"A gap left a {text}. It was given to {soil_name(slope, receiver)}; a real seam "
                "needs a polygon of its own. F is that of the section without the sliver."
            )
            warnings.append(Caution("gap-closed", text, key=f"soil.{receiver}.polygon", **numbers))
        for sliver in (
            _thin_parts(cut(regions[soil], body), _WARNED * height) if polygon_soils else ()
        ):
            if neighbour(sliver) is not None:
                text, numbers = _described(slope, frame, soil, sliver)
                text = f"A gap leaves a {text}. If it is no real seam, close the gap. {_MAY_GOVERN}"
                warnings.append(Caution("thin-sliver", text, key=f"soil.{soil}", **numbers))
    return regions, warnings
