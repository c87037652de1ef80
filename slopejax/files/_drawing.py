"""The lines of a section, from a DXF drawing or a CSV file of points."""

import io
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._storage import read_bytes
from slopejax.files._cells import LIMIT, number_reader, read_rows
from slopejax.files._columns import QUANTITIES, column_of
from slopejax.files._text import read_text

_DXF_METRES = {1: 0.0254, 2: 0.3048, 4: 0.001, 5: 0.01, 6: 1.0, 21: 0.3048006}
_LINES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_LAYER_NAMES = {"layer", "name", "line", "soil"}


@dataclass
class Drawing:
    """Pieces of line by layer. `metres` is the length of a unit, if the file says."""

    layers: dict[str, list[Array]] = field(default_factory=dict)
    metres: float | None = None
    notes: list[str] = field(default_factory=list)


def _dxf(path: Path) -> Drawing:
    # A drawing names its own code page, so only UTF-16 is decoded here.
    content = read_bytes(path, LIMIT)
    text = read_text(path, LIMIT) if content[:2] in (b"\xff\xfe", b"\xfe\xff") else None
    lines = (content if text is None else text.encode()).splitlines()
    content = b"\n".join(line.rstrip() for line in lines) + b"\n"
    try:
        from ezdxf import disassemble, recover
        from ezdxf import path as curves
    except ImportError:
        raise InputError(str(path), "reading DXF needs the extra: pip install '.[cad]'") from None
    drawing, skipped = Drawing(), Counter[str]()
    if b"EOF" not in content[-1024:]:
        raise InputError(str(path), "it is no whole DXF file: it lacks the mark EOF at its end")
    try:
        document, audit = recover.read(io.BytesIO(content))
        for entity in disassemble.recursive_decompose(document.modelspace()):
            if entity.dxftype() not in _LINES:
                skipped[entity.dxftype()] += 1
            elif len(curve := curves.make_path(entity)):
                points = [(p.x, p.y) for p in curve.flattening(np.inf, segments=8)]
                drawing.layers.setdefault(entity.dxf.layer, []).append(np.array(points))
    except Exception as error:
        raise InputError(str(path), f"it is no readable text DXF file ({error})") from None
    drawing.metres = _DXF_METRES.get(document.units)
    if skipped:
        drawing.notes.append(
            "These are no lines, and were skipped: "
            f"{', '.join(f'{n} {kind}' for kind, n in skipped.items())}."
        )
    if audit.has_errors:
        drawing.notes.append(
            f"The drawing has {len(audit.errors)} faults that could not be repaired; check the "
            "section."
        )
    return drawing


def _csv(path: Path) -> Drawing:
    def columns(cells: list[str]) -> list[str | None]:
        return [
            "elevation" if cell.lower().split("(")[0].strip() == "z" else column_of(cell)[0]
            for cell in cells
        ]

    (line, header), *rows = read_rows(
        path, lambda cells: {"x", "elevation"} <= set(columns(cells)), "x, and y or elevation"
    )
    if columns(header).count("x") + columns(header).count("elevation") > 2:
        raise InputError(
            str(path), f"line {line}: several columns give x or the elevation; keep one of each"
        )
    places, lengths = [columns(header).index(key) for key in ("x", "elevation")], QUANTITIES["x"][1]
    name = next((k for k, cell in enumerate(header) if cell.lower() in _LAYER_NAMES), None)
    rows = [(number, cells + [""] * len(header)) for number, cells in rows]
    units = {column_of(header[k])[1] for k in places}
    if rows and (below := {rows[0][1][k].lower().strip("()[]") for k in places}) <= lengths.keys():
        units, rows = below, rows[1:]
    if len(units) > 1 or not units <= {"", *lengths}:
        raise InputError(
            str(path),
            f"line {line}: x and the elevation must have one unit, among {', '.join(lengths)}",
        )
    read = number_reader(path, ((number, cells[k]) for number, cells in rows for k in places))
    points: dict[str, list[list[float | None]]] = {}
    layer, spellings = "ground", dict[str, str]()
    for number, cells in rows:
        if None in (point := [read(cells[k]) for k in places]) or any(cells[len(header) :]):
            raise InputError(
                str(path), f"line {number}: it must hold one number for x and one for the elevation"
            )
        given = (name is not None and cells[name]) or layer
        layer = spellings.setdefault(
            unicodedata.normalize("NFKC", given).casefold().strip(". "), given
        )
        points.setdefault(layer, []).append(point)
    if alone := [key for key, own in points.items() if len(own) < 2]:
        raise InputError(str(path), f"the layer {alone[0]!r} has one point; a line needs two")
    return Drawing({key: [np.array(own)] for key, own in points.items()}, lengths.get(units.pop()))


def read_drawing(path: Path) -> Drawing:
    drawing = _dxf(path) if path.suffix.lower() == ".dxf" else _csv(path)
    if not drawing.layers or not all(
        np.isfinite(piece).all() for own in drawing.layers.values() for piece in own
    ):
        raise InputError(str(path), "it holds no lines, or coordinates that are not finite")
    return drawing
