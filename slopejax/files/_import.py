"""From a drawing's lines to the geometry of a problem file."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from slopejax._arrays import Array
from slopejax._errors import InputError, check_choice, check_number
from slopejax.files._columns import QUANTITIES
from slopejax.files._drawing import read_drawing
from slopejax.site._lines import check_polyline, elevation

_ROLES = {
    "water": "water|phreatic|gwl|gwt|piezo",
    "ground": "ground|surface|terrain|profile",
    "base": "base|bedrock|bottom",
}

Line = tuple[str, Array]


@dataclass(frozen=True)
class ImportedSection:
    """A problem file's `text`, which lacks only the soils' properties, and `warnings` about it."""

    text: str
    warnings: tuple[str, ...]


def _chains(pieces: list[Array], gap: float) -> tuple[list[Array], float]:
    """Pieces joined end to end, whichever way each runs; and the widest gap that was closed."""
    pieces = [piece[np.append(True, np.diff(piece, axis=0).any(axis=1))] for piece in pieces]
    if not (pieces := [piece for piece in pieces if len(piece) > 1]):
        return [], 0.0
    ends = np.array([piece[[0, -1]] for piece in pieces]).reshape(-1, 2)
    distances, nearest = KDTree(ends).query(ends, k=min(3, len(ends)))
    numbers = np.arange(len(ends))[:, None]
    # An end meets the nearest other end; that of its own piece only if the piece is long.
    long = np.repeat([shapely.length(shapely.LineString(piece)) > 3 * gap for piece in pieces], 2)
    distances[(nearest == numbers) | ((nearest // 2 == numbers // 2) & ~long[:, None])] = np.inf
    reach, partner = distances.min(axis=1), nearest[numbers[:, 0], distances.argmin(axis=1)]
    meets = (reach <= gap) & (reach <= reach[partner] * (1 + 1e-9))
    graph = coo_array(
        (np.ones(meets.sum()), (numbers[meets, 0], partner[meets])), shape=(len(ends),) * 2
    )
    labels = connected_components(graph, directed=False)[1]
    ends = ends[np.unique(labels, return_index=True)[1]][labels].reshape(-1, 2, 2)
    lines = [
        shapely.LineString([first, *piece[1:-1], last])
        for piece, (first, last) in zip(pieces, ends, strict=True)
    ]
    merged = shapely.get_parts(shapely.line_merge(shapely.union_all(lines)))
    return [shapely.get_coordinates(line.simplify(1e-9)) for line in merged], float(
        reach[meets].max(initial=0)
    )


def _role(layer: str) -> str:
    return next((role for role, words in _ROLES.items() if re.search(words, layer.lower())), "soil")


def _open_line(path: Path, line: Line) -> Array:
    try:
        return np.array(check_polyline("", line[1].tolist()))
    except InputError as error:
        raise InputError(str(path), f"the line on layer {line[0]!r}: {error.reason}") from None


def _outline(path: Path, polygons: list[Line], gap: float) -> tuple[Array, Array]:
    """The top and the bottom of closed shapes taken together."""
    shapes = [
        shapely.make_valid(shapely.Polygon(points)).buffer(gap, join_style="mitre")
        for _, points in polygons
    ]
    body = shapely.union_all(shapes).buffer(-gap, join_style="mitre").simplify(1e-6 * gap)
    if not isinstance(body, shapely.Polygon):
        raise InputError(
            str(path),
            "its closed shapes do not touch; draw a line on a layer named ground, or raise the gap",
        )
    ring = shapely.get_coordinates(shapely.orient_polygons(body).exterior)[:-1].round(7)
    halves = []
    for sign in (-1, 1):
        first, last = (
            np.lexsort((sign * ring[:, 1], way * ring[:, 0]))[0] for way in (sign, -sign)
        )
        halves.append(
            _open_line(
                path, ("outline", np.roll(ring, -first, axis=0)[: (last - first) % len(ring) + 1])
            )
        )
    return halves[0], halves[1]


def _points(line: Array) -> str:
    return f"[{', '.join(f'[{x:.12g}, {y:.12g}]' for x, y in line.round(6) + 0.0)}]"


def import_section(
    path: str | Path, *, unit: str | None = None, gap: float | None = None
) -> ImportedSection:
    """The section in a DXF drawing, or in a CSV file of x, y and layer, of up to 50 MB.

    Layers named like ground, base and water give those lines. Any other open line is the top of a
    soil, and a closed one its outline. `unit` overrides the file's unit of length. Ends within
    `gap` of each other, 0.2% of the section's width by default, are joined.
    """
    path, lengths = Path(path), QUANTITIES["x"][1]
    drawing = read_drawing(path)
    check_choice("unit", unit or "m", lengths)
    metres, notes = lengths[unit] if unit else drawing.metres or 1.0, drawing.notes
    if not unit and drawing.metres is None:
        notes.append("The file names no unit of length, so metres were taken.")
    is_us = any(np.isclose(metres, lengths[name], rtol=1e-4) for name in ("ft", "in"))
    scale = metres / lengths["ft" if is_us else "m"]
    width = scale * np.ptp(
        np.concatenate([piece[:, 0] for own in drawing.layers.values() for piece in own])
    )
    gap = 2e-3 * width if gap is None else check_number("gap", gap, above=0)
    lines: dict[str, list[Line]] = {role: [] for role in (*_ROLES, "soil", "closed")}
    for layer, pieces in drawing.layers.items():
        chains, closed = _chains([scale * piece for piece in pieces], gap)
        notes += (
            [f"Gaps of up to {closed:.3g} were closed on layer {layer!r}."]
            if closed > 1e-9 * width
            else []
        )
        for chain in chains:
            is_ring = len(chain) > 3 and (chain[0] == chain[-1]).all()
            lines["closed" if is_ring else _role(layer)].append(
                (layer, chain if is_ring else _open_line(path, (layer, chain)))
            )
    for role in _ROLES:
        if len(lines[role]) > 1:
            (first, a), (second, b) = sorted(lines[role], key=lambda line: line[1][0, 0])[:2]
            where = (
                f"one on {first!r} ends at x = {a[-1, 0]:.10g} and one on {second!r} starts at "
                f"{b[0, 0]:.10g}"
            )
            raise InputError(
                str(path),
                f"the {role} is in {len(lines[role])} pieces: {where}; join them, or raise the gap",
            )
    return _composed(path, lines, gap, is_us, notes)


def _composed(
    path: Path, lines: dict[str, list[Line]], gap: float, is_us: bool, notes: list[str]
) -> ImportedSection:
    def height(line: Line) -> float:
        return float(
            elevation(line[1], np.linspace(line[1][0, 0], line[1][-1, 0], 50), 1, np).mean()
        )

    tops, polygons = sorted(lines["soil"], key=height, reverse=True), lines["closed"]
    polygons.sort(key=lambda line: -shapely.Polygon(line[1]).area)
    first, base = "soil 1", lines["base"][0][1] if lines["base"] else None
    if lines["ground"]:
        ground = lines["ground"][0][1]
    elif polygons:
        (ground, bottom), first = _outline(path, polygons, gap), polygons.pop(0)[0]
        base = bottom if base is None else base
        notes.append("No layer is named ground, so the outline of the closed shapes was taken.")
    elif tops:
        widest = max(np.ptp(line[:, 0]) for _, line in tops)
        first, ground = tops.pop(
            next(k for k, (_, line) in enumerate(tops) if np.ptp(line[:, 0]) >= widest - 2 * gap)
        )
        notes.append(
            f"No layer is named ground, so the highest line across the section, on {first!r}, was "
            "taken."
        )
    else:
        raise InputError(str(path), "it holds no line for the ground")
    if base is None:
        notes.append("No layer is named base; give geometry.base.")
    text = [
        "format = 1",
        f"title = {json.dumps(path.stem, ensure_ascii=False)}",
        f'units = "{"us" if is_us else "si"}"',
        "",
        "[geometry]",
    ]
    text += [
        f"ground = {_points(ground)}",
        "# base =" if base is None else f"base = {_points(base)}",
    ]
    soils = [(first, []), *((name, [f"top = {_points(line)}"]) for name, line in tops)]
    for name, place in [
        *soils,
        *((name, [f"polygon = {_points(ring[:-1])}"]) for name, ring in polygons),
    ]:
        text += [
            "",
            "[[soil]]",
            f"name = {json.dumps(name, ensure_ascii=False)}",
            *place,
            "# unit_weight =",
            "# cohesion =",
            "# friction_angle =",
        ]
    text += [
        row for _, line in lines["water"] for row in ("", "[water]", f"table = {_points(line)}")
    ]
    return ImportedSection("\n".join(text) + "\n", tuple(notes))
