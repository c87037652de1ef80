"""Interpolate the pore pressures on a mesh that D-Stability took from D-Geo Flow."""

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._layers import merged
from slopejax.files.models.dstability._documents import number, point
from slopejax.site._strata import area_between

_VERTICALS = 500
"""The phreatic level is found on this many verticals, besides those through the ground's corners."""
_LEVELS = 200
"""The pressure is read at this many levels on each vertical, and taken as linear between them."""
_LINE_TOLERANCE = 0.005
"""A corner of the phreatic line is dropped if it is nearer than this, in m, to a straight line."""
_MESH_MARGIN = 0.05
"""A point this near the mesh, in m, counts as within it. D-Stability takes any other point as dry."""
_DRY = -0.01
"""The pressure at a dry point, in kPa. It is just under 0, so the point is not on the water's surface.
"""
_POINT_SPACING = 1.0
"""The spacing, in m, of the points that are added along the ground and along the edge of the mesh."""


class Flow:
    """The pore pressures of a groundwater flow solution.

    `nodes` has rows of x, z and the pressure in kPa, which is negative above the water.
    """

    def __init__(self, mesh: Json) -> None:
        node_lists = [element["WaterMeshNodes"] for element in mesh["Elements"]]
        elements = [
            np.array([[*point(node["Point"]), number(node["TotalPorePressure"])] for node in nodes])
            for nodes in node_lists
        ]
        rows = np.vstack(elements)
        self.nodes = rows[np.unique(rows[:, :2].round(3), axis=0, return_index=True)[1]]
        self.water_weight = number(mesh["UnitWeightWater"])
        self._area = merged([shapely.Polygon(nodes[:, :2]) for nodes in elements]).buffer(
            _MESH_MARGIN
        )
        self._linear = scipy.interpolate.LinearNDInterpolator(self.nodes[:, :2], self.nodes[:, 2])
        self._nearest = scipy.interpolate.NearestNDInterpolator(self.nodes[:, :2], self.nodes[:, 2])
        shapely.prepare(self._area)

    def pressure(self, x: Array, z: Array) -> Array:
        """Return the pore pressure at points, in kPa.

        It is linear between the nodes, that of the nearest node just outside them, and `_DRY` away
        from the mesh.
        """
        pressures = self._linear(x, z)
        if np.isnan(pressures).any():
            pressures = np.where(np.isnan(pressures), self._nearest(x, z), pressures)
        return np.where(shapely.contains_xy(self._area, x, z), pressures, _DRY)

    def covering(self, ground: Array) -> Array:
        """Return rows of x, z and pressure that cover the soil.

        They are the nodes, points along the ground, and points in any soil just outside the mesh.
        """
        edge = shapely.get_coordinates(
            self._area.buffer(_MESH_MARGIN, join_style="mitre")
            .simplify(_LINE_TOLERANCE)
            .segmentize(_POINT_SPACING)
        )
        bottom = self.nodes[:, 1].min()
        soil = area_between(ground, np.array([(ground[0, 0], bottom), (ground[-1, 0], bottom)]))
        is_in_soil = shapely.contains_xy(soil, *edge.T)
        surface = shapely.get_coordinates(shapely.linestrings(ground).segmentize(_POINT_SPACING))
        added = np.vstack([edge[is_in_soil], surface + np.array([0, _LINE_TOLERANCE])])
        return np.vstack([self.nodes, np.column_stack([added, self.pressure(*added.T)])])

    def phreatic(self, ground: Array) -> Array:
        """Return the phreatic line, shaped (points, 2).

        It follows the surface of any water that stands on the ground, and elsewhere the highest
        level at which the pressure is zero.
        """
        x = np.union1d(ground[:, 0], np.linspace(ground[0, 0], ground[-1, 0], _VERTICALS))
        z = np.linspace(np.interp(x, *ground.T), self.nodes[:, 1].min(), _LEVELS)
        heads = self.pressure(np.broadcast_to(x, z.shape), z) / self.water_weight
        is_wet = heads >= 0
        first_wet = np.where(is_wet.any(axis=0), is_wet.argmax(axis=0), -1)
        highest_wet = first_wet, np.arange(len(x))
        # Under dry soil that has no mesh, the water stays at the top of the mesh.
        step = np.where(first_wet > 0, z[0] - z[1], np.inf)
        line = shapely.linestrings(x, z[highest_wet] + np.minimum(heads[highest_wet], step))
        return shapely.get_coordinates(line.simplify(_LINE_TOLERANCE)).round(3)
