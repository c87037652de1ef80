"""Pore pressures on a mesh that D-Stability took from D-Geo Flow."""

import numpy as np
import scipy
import shapely

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._layers import merged
from slopejax.files.models.dstability._documents import number, point
from slopejax.site._strata import area_between

_VERTICALS = 500
"""On which the phreatic level is found, beside those through the ground's corners."""
_LEVELS = 200
"""On each of them. The pressure is taken as linear between these."""
_STRAIGHT = 0.005
"""In m. A corner of the phreatic line that strays less from a straight one is dropped."""
_MISSED = 0.05
"""In m. A place this near the mesh is within it. D-Stability takes any other as dry."""
_DRY = -0.01
"""In kPa: no pressure, and not quite at the water's surface."""
_APART = 1.0
"""In m, between the points that are added along the ground and along the edge of the mesh."""


class Flow:
    """Its nodes are rows of x, z and the pressure, which is negative above the water."""

    def __init__(self, mesh: Json) -> None:
        elements = [
            np.array(
                [
                    [*point(n["Point"]), number(n["TotalPorePressure"])]
                    for n in each["WaterMeshNodes"]
                ]
            )
            for each in mesh["Elements"]
        ]
        rows = np.vstack(elements)
        self.nodes = rows[np.unique(rows[:, :2].round(3), axis=0, return_index=True)[1]]
        self.water_weight = number(mesh["UnitWeightWater"])
        self._area = merged([shapely.Polygon(each[:, :2]) for each in elements]).buffer(_MISSED)
        self._within = scipy.interpolate.LinearNDInterpolator(self.nodes[:, :2], self.nodes[:, 2])
        self._beside = scipy.interpolate.NearestNDInterpolator(self.nodes[:, :2], self.nodes[:, 2])
        shapely.prepare(self._area)

    def pressure(self, x: Array, z: Array) -> Array:
        found = self._within(x, z)
        found = (
            np.where(np.isnan(found), self._beside(x, z), found) if np.isnan(found).any() else found
        )
        return np.where(shapely.contains_xy(self._area, x, z), found, _DRY)

    def covering(self, ground: Array) -> Array:
        """The nodes; and points along the ground, and in any soil just outside the mesh."""
        edge = shapely.get_coordinates(
            self._area.buffer(_MISSED, join_style="mitre").simplify(_STRAIGHT).segmentize(_APART)
        )
        bottom = self.nodes[:, 1].min()
        soil = area_between(ground, np.array([(ground[0, 0], bottom), (ground[-1, 0], bottom)]))
        is_in_soil = shapely.contains_xy(soil, *edge.T)
        surface = shapely.get_coordinates(shapely.linestrings(ground).segmentize(_APART))
        added = np.vstack([edge[is_in_soil], surface + np.array([0, _STRAIGHT])])
        return np.vstack([self.nodes, np.column_stack([added, self.pressure(*added.T)])])

    def phreatic(self, ground: Array) -> Array:
        """The surface of any water on the ground; elsewhere, the highest level of no pressure."""
        x = np.union1d(ground[:, 0], np.linspace(ground[0, 0], ground[-1, 0], _VERTICALS))
        z = np.linspace(np.interp(x, *ground.T), self.nodes[:, 1].min(), _LEVELS)
        heads = self.pressure(np.broadcast_to(x, z.shape), z) / self.water_weight
        first = (
            np.where((heads >= 0).any(axis=0), (heads >= 0).argmax(axis=0), -1),
            np.arange(len(x)),
        )
        # Under dry soil that has no mesh, the water stays at the top of the mesh.
        step = np.where(first[0] > 0, z[0] - z[1], np.inf)
        line = shapely.linestrings(x, z[first] + np.minimum(heads[first], step))
        return shapely.get_coordinates(line.simplify(_STRAIGHT)).round(3)
