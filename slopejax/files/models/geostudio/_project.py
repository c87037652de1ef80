"""A .gsz file. Each of its SLOPE/W analyses is a scenario."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import shapely

from slopejax._errors import InputError
from slopejax.files._text import decoded
from slopejax.files._xml import parse_xml
from slopejax.files.models._archive import Archive
from slopejax.files.models._layers import Zone
from slopejax.files.models._model import Model
from slopejax.files.models.geostudio._actions import add_loads, add_reinforcement, add_water
from slopejax.files.models.geostudio._elements import attribute, by_id, child, flag, others, text
from slopejax.files.models.geostudio._materials import ROCK, add_material, add_statistics
from slopejax.files.models.geostudio._surfaces import add_answer, add_search, method_of

_VERSIONS = "10", "11"
"""Of the file. Earlier ones lay an analysis out in another way."""
_UNITS = {"Metric": "si", "Imperial": "us"}
_OF_ENTRY = {
    *("DataPoints", "SlipSurface", "Control", "Seismic", "TensionCrack", "Surcharges"),
    *("LineLoadPoints", "ReinforcementLines", "ReinforcementSets", "PiezometricSurfaces"),
    *("MaterialUsesPiezs", "MaterialUsesRuParams", "MaterialUsesBBarParams"),
    *("LambdaSettings", "Convergence", "IterationControls", "UnderRelaxationCriteria"),
    *("InitialInputInfo", "ResultInputInfo"),
}
"""What is read, or only steers SLOPE/W's own solver. A set's lines are among the others too."""
_OF_CONTROL = {"IsPiezPhreatic", "IsRapidDrawdown", "SideFunction"}
_OF_CONTEXT = {"AnalysisID", "IsDefined", "GeometryUsesMaterials"}


def _zones(model: Model, geometry: Element, context: Element) -> Iterator[Zone]:
    """A region with no material is no part of the analysis. One that floats lies within another."""
    uses = {e.get("ID"): e.get("Entry") for e in context.iterfind("GeometryUsesMaterials/*")}
    points = {
        each.get("ID"): (attribute(each, "X"), attribute(each, "Y"))
        for each in geometry.iterfind("Points/Point")
    }
    regions = by_id(geometry, "Regions/Region").items()
    for key, region in sorted(regions, key=lambda pair: flag(pair[1], "IsFloating")):
        corners = [points[each.strip()] for each in text(region, "PointIDs").split(",") if each]
        material = uses.get(f"Regions-{key}")
        if material and len(corners) > 2 and text(region, "Kind") != "Circular":
            yield Zone(material, shapely.Polygon(corners))
        elif corners and (material or flag(region, "IsFloating")):
            model.lacks(f"Region {key}, a circle or an opening, was left out.")


class GeoStudio:
    def __init__(self, path: Path, content: bytes) -> None:
        self._archive = Archive(path, content)
        names = [n for n in self._archive.names if "/" not in n and n.lower().endswith(".xml")]
        if not names:
            raise InputError(str(path), "it holds no model in XML, so it is no GeoStudio file")
        root = self._root = parse_xml(path, decoded(path, self._archive.read(names[0])).content)
        if root.tag != "GSIData":
            raise InputError(str(path), f"its XML is a {root.tag}, so it is no GeoStudio file")
        if (version := root.get("Version", "")).partition(".")[0] not in _VERSIONS:
            raise InputError(
                str(path),
                f"its version is {version!r}, and only {' and '.join(_VERSIONS)} are known. If it is "
                "older, save it in a later GeoStudio",
            )
        analyses = (a for a in root.iterfind("Analyses/Analysis") if text(a, "Kind") == "SLOPE/W")
        self._analyses = sorted(analyses, key=lambda each: text(each, "Name"))
        self.scenarios = [text(each, "Name") for each in self._analyses]

    def _units(self) -> str:
        system = child(self._root, "Coordinates/EngCoords").get("UnitSystem", "Metric")
        if system not in _UNITS:
            raise InputError("", f"its units are {system!r}; only Metric and Imperial are known")
        return _UNITS[system]

    def model(self, scenario: int) -> Model:
        root, analysis = self._root, self._analyses[scenario]

        def own(path: str) -> Element:
            return by_id(root, path, "AnalysisID").get(text(analysis, "ID"), Element(""))

        entry, context = child(own("StabilityItems/*"), "Entry"), own("Contexts/*")
        geometry = root.findall("Geometries/Geometry")[int(text(analysis, "GeometryId") or 1) - 1]
        if kind := text(geometry, "Settings/Kind"):
            raise InputError("", f"the geometry of this analysis is {kind}, and no plane section")
        model = Model("SLOPE/W", child(root, "FileInfo").get("Title", ""), self._units())
        materials = by_id(root, "Materials/Material")
        rock = [key for key, each in materials.items() if text(each, "SlopeModel") == ROCK]
        is_on_rock = model.lay(list(_zones(model, geometry, context)), rock)
        for key in map(str, model.used):
            add_material(model, key, materials[key], flag(entry, "Control/IsRapidDrawdown"))
        if text(analysis, "SampleSettings/Type") == "Probabilistic":
            add_statistics(model, child(analysis, "SampleSettings"))
        elif kind := text(analysis, "SampleSettings/Type"):
            model.account.warn(f"The study of the kind {kind} was left out; see `slopejax sweep`.")
        add_water(model, child(own("WaterItems/*"), "Entry"), entry)
        add_loads(model, entry)
        add_reinforcement(model, root, entry)
        model.stability |= (method := method_of(model, analysis, entry))
        add_answer(model, self._archive, analysis, method)
        add_search(model, entry, method, is_on_rock)
        model.leaves_out("the analysis", others(entry, _OF_ENTRY) | others(context, _OF_CONTEXT))
        model.leaves_out("its settings", others(child(entry, "Control"), _OF_CONTROL))
        return model
