"""One stage of construction: its layers, and the stresses in them as D-Stability finds them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._layers import envelope, merged
from slopejax.files.models.dstability._documents import line, number
from slopejax.files.models.dstability._flow import Flow

_PARTS = {
    "geometries": "GeometryId",
    "decorations": "DecorationsId",
    "soillayers": "SoilLayersId",
    "waternets": "WaternetId",
    "states": "StateId",
    "statecorrelations": "StateCorrelationsId",
    "loads": "LoadsId",
    "reinforcements": "ReinforcementsId",
}
"""Each list of documents, and the key by which a stage names its own."""
_STEP = 0.01
"""In m. A head that jumps at a reference line changes over this height."""


class Layer(NamedTuple):
    id: str
    soil: Json
    shape: shapely.Geometry


def level(points: Array, x: float) -> float:
    """A line goes on level beyond its ends."""
    order = np.argsort(points[:, 0], kind="stable")
    return float(np.interp(x, *points[order].T))


def law_of(soil: Json, side: str) -> str:
    """Its strength model "Above" or "Below" the phreatic line."""
    return soil[f"ShearStrengthModelType{side}PhreaticLevel"]


def degree_in(load: Json, layer: Layer) -> float:
    """The share of a load that the layer's grains carry."""
    degrees = {each["LayerId"]: number(each["Degree"]) for each in load["Consolidations"] or ()}
    return degrees.get(layer.id, 100.0) / 100


@dataclass(frozen=True, eq=False)
class Stage:
    """`own` is its entry in a scenario, and `parts` are its documents. A `flow` overrides its water."""

    own: Json
    parts: dict[str, Json]
    soils: dict[str, Json]
    flow: Flow | None

    @classmethod
    def of(cls, own: Json, documents: Json) -> "Stage":
        parts = {
            kind: {each["Id"]: each for each in documents[kind]}[own[key]]
            for kind, key in _PARTS.items()
        }
        meshes = {each["Id"]: each for each in documents["watermeshes"]}
        flow = None
        if own["WaterDefinitionType"] == "WaterMesh":
            parts["watermeshes"] = meshes[own["WaterMeshId"]]
            flow = Flow(parts["watermeshes"])
        return cls(own, parts, {soil["Id"]: soil for soil in documents["soils"]["Soils"]}, flow)

    @cached_property
    def layers(self) -> list[Layer]:
        """After any excavation. A raise is a layer already."""
        soils = {e["LayerId"]: e["SoilId"] for e in self.parts["soillayers"]["SoilLayers"]}
        given = self.parts["geometries"]["Layers"]
        shapes = [merged([shapely.Polygon(line(each["Points"]))]) for each in given]
        for k, outer in enumerate(shapes):
            # A layer's outline takes no notice of those that lie within it.
            inner = [
                s for s in shapes if s.area < outer.area and s.representative_point().within(outer)
            ]
            shapes[k] = merged([outer.difference(merged(inner))])
        sky = max((shape.bounds[3] for shape in shapes), default=0) + 1
        for each in self.parts["decorations"]["Excavations"] or ():
            floor = line(each["Points"])
            pit = merged([shapely.Polygon([(floor[0, 0], sky), *floor, (floor[-1, 0], sky)])])
            shapes = [merged([shape.difference(pit)]) for shape in shapes]
        return [
            Layer(each["Id"], self.soils[soils[each["Id"]]], shape)
            for each, shape in zip(given, shapes, strict=True)
            if not shape.is_empty
        ]

    @cached_property
    def ground(self) -> Array:
        return envelope(merged([layer.shape for layer in self.layers]), 1)

    @cached_property
    def column(self) -> Callable[[float], list[tuple[float, float, Layer]]]:
        """The bottom and the top of each layer at x."""

        def at(x: float) -> list[tuple[float, float, Layer]]:
            found = []
            for layer in self.layers:
                _, low, _, high = layer.shape.bounds
                cut = layer.shape.intersection(shapely.LineString([(x, low), (x, high)]))
                found += [
                    (p.bounds[1], p.bounds[3], layer) for p in shapely.get_parts(cut) if p.length
                ]
            return found

        return cache(at)

    def layer_at(self, x: float, z: float) -> Layer | None:
        return next((layer for low, high, layer in self.column(x) if low <= z <= high), None)

    @cached_property
    def head_lines(self) -> dict[str, Array]:
        lines = self.parts["waternets"]["HeadLines"] or ()
        return {each["Id"]: line(each["Points"]) for each in lines if each["Points"]}

    @cached_property
    def phreatic(self) -> Array | None:
        if self.flow is not None:
            return self.flow.phreatic(self.ground)
        return self.head_lines.get(self.parts["waternets"]["PhreaticLineId"])

    def sides_of(self, layer: Layer) -> list[str]:
        """Those of the phreatic line on which some of the layer lies; the lower one first."""
        if self.phreatic is None:
            return ["Above"]
        corners = shapely.get_coordinates(layer.shape.segmentize(0.5))
        heights = np.array([z - level(self.phreatic, x) for x, z in corners])
        return ["Below"] * bool((heights < 0).any()) + ["Above"] * bool((heights > 0).any())

    @property
    def water_weight(self) -> float:
        own = number(self.parts["waternets"]["UnitWeightWater"])
        return own if self.flow is None else self.flow.water_weight

    @cached_property
    def references(self) -> list[tuple[Array, Array, Array]]:
        """Each reference line that has a head, with the head line above it and that below it."""
        found = []
        for each in self.parts["waternets"]["ReferenceLines"] or ():
            ids = [each[key] for key in ("TopHeadLineId", "BottomHeadLineId")]
            if heads := [self.head_lines[key] for key in ids if key in self.head_lines]:
                found.append((line(each["Points"]), heads[0], heads[-1]))
        return found

    def heads(self, x: float) -> Array:
        """Rows of a level and the head there, from the top of the wet soil down. It is linear between."""
        assert self.phreatic is not None
        phreatic = level(self.phreatic, x)
        rows = [(min(phreatic, level(self.ground, x)), phreatic)]
        crossed = [
            tuple(level(each, x) for each in lines)
            for lines in self.references
            if lines[0][:, 0].min() <= x <= lines[0][:, 0].max()
        ]
        for z, above, below in sorted(crossed, reverse=True):
            if z < rows[-1][0] - _STEP:
                rows += [(z, above)] + [(z - _STEP, below)] * (below != above)
            elif z >= rows[0][0] - _STEP and below != phreatic:
                rows[1:] = [(rows[0][0] - _STEP, below)]
        return np.array(rows)

    def pore_pressure(self, x: float, z: float) -> float:
        if self.flow is not None:
            return max(float(self.flow.pressure(x, z)), 0)
        if self.phreatic is None or z >= level(self.phreatic, x):
            return 0.0
        return self.water_weight * max(float(np.interp(z, *self.heads(x)[::-1].T)) - z, 0)

    def effective_stress(self, x: float, z: float) -> float:
        """Vertical, and without loads."""
        water = -np.inf if self.phreatic is None else level(self.phreatic, x)
        total = self.water_weight * max(water - level(self.ground, x), 0)
        for bottom, top, layer in self.column(x):
            start = max(bottom, z)
            wet = max(min(top, water) - start, 0)
            whole = max(top - start, 0)
            total += wet * layer.soil["VolumetricWeightBelowPhreaticLevel"]
            total += (whole - wet) * layer.soil["VolumetricWeightAbovePhreaticLevel"]
        return max(total - self.pore_pressure(x, z), 0)

    def consolidated_load(self, x: float, layer: Layer) -> float:
        return sum(
            number(load["Magnitude"]) * degree_in(load, layer)
            for load in self.parts["loads"]["UniformLoads"] or ()
            if number(load["Start"]) <= x <= number(load["End"])
        )
