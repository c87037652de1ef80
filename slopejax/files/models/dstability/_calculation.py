"""Convert a D-Stability calculation: its method, its slip surface or search, and its stored answer.

A slip surface is passed around as its key in `[stability]`: a dict with "circle" or "polyline", or
an empty dict if there is no surface.
"""

import math

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._model import Model, StoredAnswer
from slopejax.files.models.dstability._documents import line, number, point

_CHORD = math.radians(1.5)
"""The angle that each chord of Uplift-Van's arcs spans, which keeps it within 0.01% of the radius."""
_SAME_LEVEL = 0.05
"""Stored slices that lie further than this from a line, in m, do not follow that line."""


def _circle(circle: Json | None) -> Json:
    """Return one of D-Stability's circles as a surface, which is empty if the circle is incomplete."""
    centre = point(circle and circle["Center"])
    radius = number(circle and circle["Radius"])
    if math.isnan(radius + sum(centre)):
        return {}
    return {"circle": {"centre": centre, "radius": radius}}


def _arcs_and_bar(model: Model, left: list[float], right: list[float], tangent: float) -> Json:
    """Return an Uplift-Van surface, which is two arcs joined by a horizontal bar, as a polyline.

    `left` and `right` are the arcs' centres, and `tangent` is the level of the bar. Each arc rises
    to the level of its centre, and from there straight up if it is still in the soil. What lies
    above the ground is cut off later.
    """
    if math.isnan(sum(left) + sum(right) + tangent):
        return {}
    angles = np.linspace(0, math.pi / 2, round(math.pi / 2 / _CHORD) + 1)

    def arc(centre: list[float], sign: int) -> Array:
        radius = centre[1] - tangent
        points = centre + radius * np.column_stack([sign * np.sin(angles), -np.cos(angles)])
        ground = model.layers.level(points[-1:, 0])[0]
        return points if ground <= centre[1] else np.vstack([points, [points[-1, 0], ground + 1]])

    return {"polyline": np.vstack([arc(left, -1)[::-1], arc(right, 1)]).round(4)}


def _given_surface(model: Model, settings: Json, kind: str) -> Json:
    """Return the surface that the user drew for a method that has no search."""
    if kind == "Bishop":
        return _circle(settings[kind]["Circle"])
    plane = settings[kind]["SlipPlane"]
    if kind == "Spencer":
        return {"polyline": line(plane)} if plane else {}
    first, second = (point(plane and plane[f"{key}CircleCenter"]) for key in ("First", "Second"))
    tangent = first[1] - number(plane and plane["FirstCircleRadius"])
    return _arcs_and_bar(model, first, second, tangent)


def _slices_miss_arcs(result: Json | None) -> bool:
    """Return whether the slices of a stored Uplift-Van result lie off its stored arcs.

    This has been seen where a centre is near the ground.
    """
    if not (result and "TangentLine" in result and result["Points"]):
        return False
    lowest = line(result["Points"])[:, 1].min()
    return bool(abs(lowest - number(result["TangentLine"])) > _SAME_LEVEL)


def _check_slices(model: Model, result: Json) -> None:
    """Warn if the stored slices do not fit this ground, or do not follow the stored arcs."""
    tops = line([row["TopLeft"] for row in result.get("Slices") or ()])
    ground = shapely.linestrings(model.layers.ground)
    if len(tops) and shapely.distance(ground, shapely.points(tops)).max() > _SAME_LEVEL:
        model.account.warn(
            "The tops of the stored slices do not lie on this ground, so the stored answer is for "
            "another geometry."
        )
    if _slices_miss_arcs(result):
        model.account.warn(
            "D-Stability's stored slices do not follow its stored centres and tangent line, so its "
            "answer is doubtful. The comparison is on those slices, closed straight up to the ground."
        )


def _stored_surface(model: Model, result: Json) -> Json:
    """Return the slip surface of a stored result."""
    if "Circle" in result:
        return _circle(result["Circle"])
    if "TangentLine" in result:
        if _slices_miss_arcs(result):
            corners = line(result["Points"])
            end_x = corners[[0, -1], 0]
            ends = np.column_stack([end_x, model.layers.level(end_x) + 1])
            return {"polyline": np.vstack([ends[0], corners, ends[1]]).round(4)}
        centres = point(result["LeftCenter"]), point(result["RightCenter"])
        return _arcs_and_bar(model, *centres, number(result["TangentLine"]))
    return {"polyline": line(result["SlipPlane"])} if result["SlipPlane"] else {}


def _add_search(model: Model, search: Json, kind: str, stored: Json) -> None:
    """Set the kind of search and its limits from the settings of D-Stability's `search`.

    `stored` is the critical surface that D-Stability found, if any.
    """
    ranges = {"exit": model.exit_range(1)}
    if kind == "BishopBruteForce" and (grid := search["SearchGrid"]) and grid["BottomLeft"]:
        # A circle enters to the left of its centre, and leaves to the right.
        first_x = point(grid["BottomLeft"])[0]
        centres = [first_x, first_x + number(grid["Space"]) * (grid["NumberOfPointsInX"] - 1)]
        centres += [stored["circle"]["centre"][0]] if stored else []
        ranges["entry"] = [model.span[0], max(centres)]
        ranges["exit"][0] = max(ranges["exit"][0], min(centres))
    elif kind != "BishopBruteForce":
        model.stability["search"] = "noncircular"
    if kind == "SpencerGenetic" and search["SlipPlaneA"] and search["SlipPlaneB"]:
        planes = [np.sort(line(search[key])[:, 0]) for key in ("SlipPlaneA", "SlipPlaneB")]
        ranges = {"entry": [plane[0] for plane in planes], "exit": [plane[-1] for plane in planes]}
    constraints = search["SlipPlaneConstraints"] or {}
    for key, zone in (("entry", "A"), ("exit", "B")):
        if constraints.get(f"IsZone{zone}ConstraintsEnabled"):
            left = number(constraints[f"XLeftZone{zone}"])
            ranges[key] = [left, left + number(constraints[f"WidthZone{zone}"])]
    model.limit_search(**ranges)
    if constraints.get("IsSizeConstraintsEnabled"):
        if depth := number(constraints["MinimumSlipPlaneDepth"]):
            model.stability["minimum_depth"] = depth
        if length := number(constraints["MinimumSlipPlaneLength"]):
            model.add_unresolved(f"The least length of a slip surface, {length:g} m, was left out.")
    if constraints.get("IsEnabled"):
        model.account.warn("The search's limits on angles and on the line of thrust were left out.")


def add_calculation(model: Model, settings: Json, result: Json | None, forbidden: int) -> None:
    """Set the method and the slip surface or search, and record the stored answer if there is one.

    `forbidden` is the number of lines that no surface of a search may cross.
    """
    kind = settings["AnalysisType"]
    method = {"method": "bishop" if kind.startswith("Bishop") else "spencer"}
    stored = _stored_surface(model, result) if result else {}
    model.stability |= method
    if kind in ("Bishop", "Spencer", "UpliftVan"):
        surface = _given_surface(model, settings, kind) or stored
        if not surface:
            model.account.warn("The calculation has no slip surface yet, so the file has a search.")
    else:
        surface = stored if kind.startswith("UpliftVan") and not _slices_miss_arcs(result) else {}
        if not surface:
            _add_search(model, settings[kind], kind, stored)
            model.surface = stored
    model.stability |= surface
    if (least_stress := number(settings["MinimumEffectiveStress"])) > 0:
        model.add_unresolved(
            f"The least effective stress, {least_stress:g} kPa, was left out, which lowers F."
        )
    if forbidden and not surface:
        model.add_unresolved(f"The forbidden lines ({forbidden}) were left out of the search.")
    if kind.startswith("UpliftVan"):
        shape = "its two arcs and bar became a polyline" if surface else "any shape is searched for"
        model.account.warn(
            f"Uplift-Van has no counterpart: {shape}, and the method is Spencer's, whose F differs."
        )
    if kind == "UpliftVanParticleSwarm" and surface:
        model.account.warn(
            "The file has the critical surface that D-Stability's search found, and no search. It is "
            "not the critical one after any change of the soils or the water."
        )
    if result and stored:
        _check_slices(model, result)
        values = (number(result.get(key)) for key in ("FactorOfSafety", "ReliabilityIndex"))
        factor, beta = (None if math.isnan(value) else value for value in values)
        if (factor, beta) != (None, None):
            is_same_method = not kind.startswith("UpliftVan")
            model.answers.append(StoredAnswer(kind, method | stored, factor, beta, is_same_method))
