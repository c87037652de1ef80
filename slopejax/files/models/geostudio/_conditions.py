"""Read what steady and transient SEEP/W analyses share: their materials, and where conditions lie."""

from collections.abc import Hashable
from xml.etree.ElementTree import Element

import shapely

from slopejax.files.models._model import Model
from slopejax.files.models.geostudio._elements import attribute, by_id, child, text
from slopejax.files.models.geostudio._functions import points_of


class NoCounterpartError(Exception):
    """Raised, with the reason as a phrase, if a SEEP/W analysis cannot become `water.boundaries`."""


def permeability_of(root: Element, material: Element) -> float | list[float]:
    """Return a material's saturated permeability. Of a function, it is that at the least suction."""
    hydraulic = child(material, "Hydraulic")
    law = text(material, "SeepModel")
    functions = by_id(root, "Functions/Material/Hydraulic/KFns/KFn")
    horizontal = attribute(hydraulic, "KSat") if law == "SatOnly" else 0.0
    if law == "SatUnsat" and (key := hydraulic.get("KFnNum", "")) in functions:
        horizontal = float(points_of(functions[key])[:1, 1].sum())
    if horizontal <= 0 or attribute(hydraulic, "DipAngle"):
        raise NoCounterpartError(
            f"{text(material, 'Name')!r} has no permeability along the horizontal and the vertical"
        )
    ratio = attribute(hydraulic, "KYXRatio", 1)
    return horizontal if ratio == 1 else [horizontal, ratio * horizontal]


def context_of(root: Element, analysis: Element) -> Element:
    """Return the element that assigns an analysis its materials and conditions."""
    return by_id(root, "Contexts/*", "AnalysisID").get(text(analysis, "ID"), Element(""))


def places_of(root: Element, analysis: Element) -> dict[str, shapely.Geometry]:
    """Return the lines and the regions of an analysis's geometry, by the names that conditions use."""
    geometry = root.findall("Geometries/Geometry")[int(text(analysis, "GeometryId") or 1) - 1]
    points = {
        point.get("ID"): (attribute(point, "X"), attribute(point, "Y"))
        for point in geometry.iterfind("Points/Point")
    }
    places = {
        f"Lines-{key}": shapely.LineString([points[text(line, f"PointID{k}")] for k in (1, 2)])
        for key, line in by_id(geometry, "Lines/Line").items()
    }
    for key, region in by_id(geometry, "Regions/Region").items():
        corners = [points[name.strip()] for name in text(region, "PointIDs").split(",") if name]
        if len(corners) > 2:
            places[f"Regions-{key}"] = shapely.Polygon(corners)
    return places


def materials_for(
    model: Model, root: Element, analysis: Element, parent: Element
) -> dict[Hashable, Element]:
    """Return the material that a SEEP/W `parent` has in each soil of a stability analysis."""
    own_materials, parents_materials = (
        {
            use.get("ID"): entry
            for use in context_of(root, item).iterfind("GeometryUsesMaterials/*")
            if (entry := use.get("Entry"))
        }
        for item in (analysis, parent)
    )
    is_same = own_materials.keys() == parents_materials.keys()
    if not is_same or text(parent, "GeometryId") != text(analysis, "GeometryId"):
        raise NoCounterpartError("its regions are not those of this analysis")
    # The two analyses may fill one region with different materials.
    pairs = {(key, parents_materials[region]) for region, key in own_materials.items()}
    if len(counterparts := dict(pairs)) < len(pairs):
        raise NoCounterpartError("it has several materials within one soil of this analysis")
    materials = by_id(root, "Materials/Material")
    return {key: materials[counterparts[str(key)]] for key in model.soils}
