"""Slivers between soils that were meant to touch. A search finds any seam, however thin."""

from collections.abc import Iterator

import numpy as np
import shapely

from slopejax.site._frame import Frame
from slopejax.site._slope import Slope, soil_name, units_of
from slopejax.site._strata import cut

_CLOSED = 0.002
"""A gap thinner than this share of the section's height is closed: about a fine line on a drawing."""
_DOUBTED = 0.01
"""One thinner than this share gets a warning: about a heavy line on a drawing."""
_TALLEST = {"si": 10.0, "us": 33.0}
"""A taller section counts as this high, since a real seam may be a few centimetres thick."""
_SLENDER = 50
"""Length over thickness. The tip of a wedge is thin too, but stays so for only a little way."""
_TOUCHING = 1e-6
"""In m or ft. Outlines this close touch: above the rounding of coordinates, and far below any seam."""


def _thin_parts(region: shapely.Geometry, thickness: float) -> Iterator[shapely.Polygon]:
    """The long parts of a region in which no disc of this diameter fits."""
    core = region.buffer(-thickness / 2, join_style="mitre")
    thin = region - core.buffer(thickness / 2 + _TOUCHING, join_style="mitre")
    for part in shapely.get_parts(thin):
        if part.length / 2 > _SLENDER * thickness and part.area > _TOUCHING * part.length:
            yield part


def _described(slope: Slope, frame: Frame, soil: int, part: shapely.Polygon) -> str:
    (left, right), (low, high) = np.sort(frame.world(*np.reshape(part.bounds, (2, 2)).T).T)
    levels = f"{low:.6g}" if f"{low:.3g}" == f"{high:.3g}" else f"{low:.6g} to {high:.6g}"
    return (
        f"sliver of {soil_name(slope, soil)}, about {2 * part.area / part.length:.2g} "
        f"{units_of(slope).length} thick, from x = {left:.6g} to {right:.6g} at y = {levels}"
    )


def without_slivers(
    slope: Slope, frame: Frame, regions: list[shapely.Geometry], body: shapely.Geometry
) -> tuple[list[shapely.Geometry], list[str]]:
    """The regions with each gap beside a polygon given to that polygon, and the warnings.

    A soil that has its own polygon is as thin as the user meant. One between two tops may be.
    """
    regions = list(regions)
    notes = list[str]()
    height = min(body.bounds[3] - body.bounds[1], _TALLEST[slope.units])
    outlined = [k for k, soil in enumerate(slope.soils) if soil.polygon is not None]

    def neighbour(part: shapely.Polygon) -> int | None:
        """The polygon that lies along the part."""
        near = part.buffer(10 * _TOUCHING, join_style="mitre")
        shared = {
            k: (regions[k].boundary & near).length for k in outlined if not regions[k].is_empty
        }
        best = max(shared, key=shared.__getitem__, default=None)
        return best if best is not None and shared[best] > part.length / 8 else None

    for soil in range(len(regions)) if len(regions) > 1 else ():
        if soil in outlined:
            continue
        for part in list(_thin_parts(cut(regions[soil], body), _CLOSED * height)):
            text = _described(slope, frame, soil, part)
            if (other := neighbour(part)) is None:
                notes.append(f"There is a {text}. If it is no real seam, make its boundaries meet.")
                continue
            grown = part.buffer(_TOUCHING, join_style="mitre")
            regions = [
                cut(each, each - grown) if each.intersects(grown) else each for each in regions
            ]
            regions[other] = shapely.union_all([regions[other], grown])
            notes.append(
                f"A gap left a {text}. It was given to {soil_name(slope, other)}; a real seam "
                "needs a polygon of its own."
            )
        for part in _thin_parts(cut(regions[soil], body), _DOUBTED * height) if outlined else ():
            if neighbour(part) is not None:
                text = _described(slope, frame, soil, part)
                notes.append(f"A gap leaves a {text}. If it is no real seam, close the gap.")
    return regions, notes
