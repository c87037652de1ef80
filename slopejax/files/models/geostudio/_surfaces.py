"""SLOPE/W's method, its search, and the critical surface that it stored."""

import csv
import math
import re
from xml.etree.ElementTree import Element

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Json
from slopejax.files._text import decoded
from slopejax.files.models._archive import Archive
from slopejax.files.models._model import Model, StoredAnswer
from slopejax.files.models.geostudio._elements import attribute, child, line_of, number, text

_METHODS = {
    "": "morgenstern-price",
    "Morgenstern-Price": "morgenstern-price",
    "Spencer": "spencer",
    "Bishop": "bishop",
    "Janbu": "janbu",
    "Ordinary": "ordinary",
}
_ERROR_CODES = 980
"""SLOPE/W stores a number from here up in place of the F of a surface that failed."""
_ON_THE_CIRCLE = 1e-5
"""Of its radius: the most by which the corners of a circle's columns stray from it."""


def method_of(model: Model, analysis: Element, entry: Element) -> Json:
    if (name := text(analysis, "Method")) not in _METHODS:
        model.lacks(f"The method {name} has no counterpart; Spencer's was taken.")
        return {"method": "spencer"}
    method, side = {"method": _METHODS[name]}, child(entry, "Control/SideFunction")
    if _METHODS[name] == "morgenstern-price" and side.attrib:
        if "Constant" in side.attrib.values():
            return method | {"interslice_function": "constant"}
        given = ", ".join(f"{key} {value}" for key, value in side.attrib.items())
        model.lacks(f"The interslice function ({given}) was taken as a half-sine.")
    return method


def _reaches_a_wall(model: Model, x: Array) -> bool:
    ground = model.layers.ground
    walls = ground[1:, 0][np.diff(ground[:, 0]) == 0]
    return bool(((walls >= x.min()) & (walls <= x.max())).any())


def add_search(model: Model, entry: Element, method: Json, is_on_rock: bool) -> None:
    slip = child(entry, "SlipSurface")
    option = text(slip, "Option")
    given = [line_of(each, entry) for each in slip.iterfind("FullySpecifiedSlips/*")]
    if option == "FullySpecified" and len(given := [line for line in given if len(line) > 1]) == 1:
        model.stability["polyline"] = given[0]
        return
    if option in ("FullySpecified", "FromOther") and model.surface:
        model.stability, model.surface = model.stability | model.surface, {}
        model.account.say("Surface", "the critical one of those that were given")
        return
    is_optimised = any("Optimize" in each.tag and each.text == "true" for each in slip)
    if option not in ("", "EntryAndExit", "EntryExit", "GridAndRadius") or is_optimised:
        model.stability["search"] = "noncircular"
    elif is_on_rock:
        model.stability["composite"] = True
    if depth := max(
        (number(slip, each.tag) for each in slip if "MinimumDepth" in each.tag), default=0
    ):
        model.stability["minimum_depth"] = depth
    ranges, ends = child(slip, "EntryExit"), []
    for side in (
        ("Left", "Right") if option in ("", "EntryAndExit", "EntryExit") and len(ranges) else ()
    ):
        is_point = text(ranges, f"{side}Option") == "Point"
        points = (
            child(ranges, f"{side}Side{end}Pt") for end in ("Left", "Left" if is_point else "Right")
        )
        ends.append(np.array([[attribute(each, "X"), attribute(each, "Y")] for each in points]))
    if not ends:
        return
    lower, higher = sorted(ends, key=lambda points: points[:, 1].mean())
    if _reaches_a_wall(model, lower[:, 0]):
        fault = (
            "The search's exit is at a vertical face, and a limit here takes in all of that face"
        )
        if model.surface:
            model.stability, model.surface = method | model.surface, {}
            model.account.warn(f"{fault}. So the file has the critical surface, and no search.")
            return
        model.lacks(f"{fault}, so that a small slide higher up may govern.")
    model.limit_search(entry=higher[:, 0], exit=lower[:, 0])


def _rows(archive: Archive, name: str) -> list[dict[str, str]]:
    if name not in archive.names:
        return []
    return list(csv.DictReader(decoded(archive.path, archive.read(name)).content.splitlines()))


def _corners(columns: list[dict[str, str]]) -> Array:
    """Of the columns' bases, from left to right."""
    keys = "X", "Y", "ColumnWidth", "BotAlphaX"
    if not columns or not all(key in columns[0] for key in keys):
        return np.empty((0, 2))
    x, y, width, angle = np.array(sorted([float(row[key]) for key in keys] for row in columns)).T
    middles, halves = np.column_stack([x, y]), np.column_stack([width, width * np.tan(angle)]) / 2
    return np.vstack([middles - halves, middles[-1] + halves[-1]])


def _circle_through(points: Array) -> Json:
    """Empty unless they lie on one."""
    middle = points.mean(axis=0)
    terms = np.column_stack([2 * (points - middle), np.ones(len(points))])
    centre = middle + np.linalg.lstsq(terms, ((points - middle) ** 2).sum(axis=1))[0][:2]
    radii = np.linalg.norm(points - centre, axis=1)
    if len(points) < 4 or np.ptp(radii) > _ON_THE_CIRCLE * min(
        radii.mean(), 100 * np.ptp(points[:, 0])
    ):
        return {}
    return {"circle": {"centre": centre.round(6), "radius": round(radii.mean(), 6)}}


def add_answer(model: Model, archive: Archive, analysis: Element, method: Json) -> None:
    """The folder has the analysis's name, with a code after & for each sign that a path cannot hold."""
    folder = re.sub(r"\\\.$", r"(?:\\.|&.)", re.escape(text(analysis, "Name")))
    folder = re.sub(r'\\[\\*?|&]|[/:"<>]', "&.", folder)
    tables = sorted(n for n in archive.names if re.fullmatch(rf"{folder}/\d+/slip_surface.csv", n))
    slips = [row for name in tables[:1] for row in _rows(archive, name) if row.get("SlipFOS")]
    if not (slips := [row for row in slips if 0 < float(row["SlipFOS"]) < _ERROR_CODES]):
        return
    critical = min(slips, key=lambda row: float(row["SlipFOS"]))
    columns = _rows(archive, tables[0].replace("slip_surface", f"column_{critical['SlipNum']}"))
    if not len(corners := _corners(columns)):
        model.account.warn(
            f"SLOPE/W stored F = {float(critical['SlipFOS']):.4f}, but not its surface."
        )
        return
    # Two methods need a circle's centre. The others take the arc, which may stop short of the ground's
    # last crossing with its circle.
    circle = _circle_through(corners) if method["method"] in ("bishop", "ordinary") else {}
    model.surface = circle or {"polyline": _reaching_the_ground(model, corners).round(6)}
    name = text(analysis, "Method") or "Morgenstern-Price"
    model.answers.append(StoredAnswer(name, method | model.surface, float(critical["SlipFOS"])))


def _reaching_the_ground(model: Model, corners: Array) -> Array:
    """An end at the foot of a crack goes on as it was heading, and our own crack then cuts it off."""
    for _ in range(2):
        (x, y), inner = corners[0], corners[1]
        if not model.is_on_the_ground(corners[0]) and y > inner[1]:
            reach = 2 * (model.layers.ground[:, 1].max() - y) / (y - inner[1])
            if "tension_crack" in model.tables and math.isfinite(reach):
                corners = np.vstack([corners[0] + reach * (corners[0] - inner), corners])
            else:
                corners = np.vstack([[x, model.layers.level(np.array([x]))[0]], corners])
        corners = corners[::-1]
    return corners
