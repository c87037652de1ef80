"""Interpolate the greatest effective stress that a soil has had, from the points that the user gives."""

from collections.abc import Sequence

import numpy as np
import shapely

from slopejax._errors import InputError
from slopejax.site._frame import Frame
from slopejax.site._head_map import HeadMap, build_head_map
from slopejax.site._scattered import surface_through
from slopejax.site._slope import Slope
from slopejax.site.seepage._boundaries import place_text

_BEYOND = 0.01
"""A soil may reach beyond its points by this share of the section's height. The values at the edge
of the points are then used there."""


def past_stress_maps(
    slope: Slope, frame: Frame, regions: Sequence[shapely.Geometry]
) -> dict[int, HeadMap]:
    """Return a map of the past stress for each soil that has one, by the soil's number.

    Each map is linear on the Delaunay triangles of its points.
    """
    maps = {}
    height = max(y for _, y in slope.ground) - frame.y0
    for k, (soil, region) in enumerate(zip(slope.soils, regions, strict=True)):
        if soil.past_stress is None:
            continue
        key = f"soil.{k}.past_stress"
        rows = np.array(soil.past_stress)
        places = frame.points(rows[:, :2])
        covered = shapely.multipoints(places).convex_hull.buffer(_BEYOND * height)
        if not (uncovered := region.difference(covered)).is_empty:
            place = place_text(frame, shapely.get_coordinates(uncovered.representative_point())[0])
            raise InputError(
                key, f"its points do not cover the soil, as at {place}; add some there"
            )
        mesh, stresses = surface_through(key, places, rows[:, 2], frame, is_smooth=False)
        maps[k] = build_head_map(mesh, stresses, level=np.zeros((2, 2)))
    return maps
