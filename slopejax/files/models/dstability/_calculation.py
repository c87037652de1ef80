"""D-Stability's method, its surface or search, and the answer that it stored."""

import math

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files.models._model import Model, StoredAnswer
from slopejax.files.models.dstability._documents import line, number, point

_CHORD = math.radians(1.5)
"""The angle that each chord of Uplift-Van's arcs spans. They then lie within 0.01% of the radius."""
_SAME_LEVEL = 0.05
"""In m. Stored slices that are further from a line do not follow it."""


def _circle(given: Json | None) -> Json:
    centre = point(given and given["Center"])
    radius = number(given and given["Radius"])
    return (
        {} if math.isnan(radius + sum(centre)) else {"circle": {"centre": centre, "radius": radius}}
    )


def _arcs_and_bar(model: Model, left: list[float], right: list[float], tangent: float) -> Json:
    """Each arc rises to the level of its centre, and from there straight up if it is still in the soil.

    What lies above the ground is cut off later.
    """
    if math.isnan(sum(left) + sum(right) + tangent):
        return {}
    turns = np.linspace(0, math.pi / 2, round(math.pi / 2 / _CHORD) + 1)

    def arc(centre: list[float], sign: int) -> Array:
        radius = centre[1] - tangent
        points = centre + radius * np.column_stack([sign * np.sin(turns), -np.cos(turns)])
        ground = model.layers.level(points[-1:, 0])[0]
        return points if ground <= centre[1] else np.vstack([points, [points[-1, 0], ground + 1]])

    return {"polyline": np.vstack([arc(left, -1)[::-1], arc(right, 1)]).round(4)}


def _given_surface(model: Model, settings: Json, kind: str) -> Json:
    if kind == "Bishop":
        return _circle(settings[kind]["Circle"])
    plane = settings[kind]["SlipPlane"]
    if kind == "Spencer":
        return {"polyline": line(plane)} if plane else {}
    first, second = (point(plane and plane[f"{key}CircleCenter"]) for key in ("First", "Second"))
    return _arcs_and_bar(
        model, first, second, first[1] - number(plane and plane["FirstCircleRadius"])
    )


def _strays(result: Json | None) -> bool:
    """Whether Uplift-Van's stored slices lie off its stored arcs, as seen with a centre near the ground."""
    if not (result and "TangentLine" in result and result["Points"]):
        return False
    lowest = line(result["Points"])[:, 1].min()
    return bool(abs(lowest - number(result["TangentLine"])) > _SAME_LEVEL)


def _check_slices(model: Model, result: Json) -> None:
    tops = line([row["TopLeft"] for row in result.get("Slices") or ()])
    ground = shapely.linestrings(model.layers.ground)
    if len(tops) and shapely.distance(ground, shapely.points(tops)).max() > _SAME_LEVEL:
        model.account.warn(
            "The tops of the stored slices do not lie on this ground, so the stored answer is for "
            "another geometry."
        )
    if _strays(result):
        model.account.warn(
            "D-Stability's stored slices do not follow its stored centres and tangent line, so its "
            "answer is doubtful. The comparison is on those slices, closed straight up to the ground."
        )


def _stored_surface(model: Model, result: Json) -> Json:
    if "Circle" in result:
        return _circle(result["Circle"])
    if "TangentLine" in result:
        if _strays(result):
            corners = line(result["Points"])
            ends = np.column_stack(
                [corners[[0, -1], 0], model.layers.level(corners[[0, -1], 0]) + 1]
            )
            return {"polyline": np.vstack([ends[0], corners, ends[1]]).round(4)}
        centres = point(result["LeftCenter"]), point(result["RightCenter"])
        return _arcs_and_bar(model, *centres, number(result["TangentLine"]))
    return {"polyline": line(result["SlipPlane"])} if result["SlipPlane"] else {}


def _add_search(model: Model, own: Json, kind: str, stored: Json) -> None:
    ranges = {"exit": model.toward(1)}
    if kind == "BishopBruteForce" and (grid := own["SearchGrid"]) and grid["BottomLeft"]:
        # A circle enters to the left of its centre, and leaves to the right.
        first = point(grid["BottomLeft"])[0]
        centres = [first, first + number(grid["Space"]) * (grid["NumberOfPointsInX"] - 1)]
        centres += [stored["circle"]["centre"][0]] if stored else []
        ranges["entry"] = [model.span[0], max(centres)]
        ranges["exit"][0] = max(ranges["exit"][0], min(centres))
    elif kind != "BishopBruteForce":
        model.stability["search"] = "noncircular"
    if kind == "SpencerGenetic" and own["SlipPlaneA"] and own["SlipPlaneB"]:
        planes = [np.sort(line(own[key])[:, 0]) for key in ("SlipPlaneA", "SlipPlaneB")]
        ranges = {"entry": [each[0] for each in planes], "exit": [each[-1] for each in planes]}
    limits = own["SlipPlaneConstraints"] or {}
    for key, zone in (("entry", "A"), ("exit", "B")):
        if limits.get(f"IsZone{zone}ConstraintsEnabled"):
            left = number(limits[f"XLeftZone{zone}"])
            ranges[key] = [left, left + number(limits[f"WidthZone{zone}"])]
    model.limit_search(**ranges)
    if limits.get("IsSizeConstraintsEnabled"):
        if depth := number(limits["MinimumSlipPlaneDepth"]):
            model.stability["minimum_depth"] = depth
        if length := number(limits["MinimumSlipPlaneLength"]):
            model.lacks(f"The least length of a slip surface, {length:g} m, was left out.")
    if limits.get("IsEnabled"):
        model.account.warn("The search's limits on angles and on the line of thrust were left out.")


def add_calculation(model: Model, settings: Json, result: Json | None, forbidden: int) -> None:
    """`forbidden` is the number of lines that no surface of a search may cross."""
    kind = settings["AnalysisType"]
    method = {"method": "bishop" if kind.startswith("Bishop") else "spencer"}
    stored = _stored_surface(model, result) if result else {}
    model.stability |= method
    if kind in ("Bishop", "Spencer", "UpliftVan"):
        surface = _given_surface(model, settings, kind) or stored
        if not surface:
            model.account.warn("The calculation has no slip surface yet, so the file has a search.")
    else:
        surface = stored if kind.startswith("UpliftVan") and not _strays(result) else {}
        if not surface:
            _add_search(model, settings[kind], kind, stored)
            model.surface = stored
    model.stability |= surface
    if (least := number(settings["MinimumEffectiveStress"])) > 0:
        model.lacks(f"The least effective stress, {least:g} kPa, was left out, which lowers F.")
    if forbidden and not surface:
        model.lacks(f"The forbidden lines ({forbidden}) were left out of the search.")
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
        found = (number(result.get(key)) for key in ("FactorOfSafety", "ReliabilityIndex"))
        factor, beta = (None if math.isnan(each) else each for each in found)
        if (factor, beta) != (None, None):
            is_same_method = not kind.startswith("UpliftVan")
            model.answers.append(StoredAnswer(kind, method | stored, factor, beta, is_same_method))
