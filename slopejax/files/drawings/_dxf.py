"""Read the lines that a CAD program would show in the model space of a DXF file, using ezdxf."""

import io
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax.files._account import Account, quoted
from slopejax.files._names import folded
from slopejax.files._text import decoded
from slopejax.files._units import LENGTH
from slopejax.files.drawings._drawing import Drawing
from slopejax.files.drawings._layer_names import LayerRoles, option
from slopejax.files.drawings._plane import in_its_plane

_INCH = LENGTH["in"]
"""The length of an inch in metres, from which mils and microinches follow."""
_SURVEY_FOOT = 1200 / 3937
"""The length of the US survey foot in metres, by definition."""
_INSUNITS = {
    1: ("in", _INCH),
    2: ("ft", LENGTH["ft"]),
    3: ("miles", 5280 * LENGTH["ft"]),
    4: ("mm", 1e-3),
    5: ("cm", 1e-2),
    6: ("m", 1.0),
    7: ("km", 1e3),
    8: ("microinches", 1e-6 * _INCH),
    9: ("mils", 1e-3 * _INCH),
    10: ("yards", 3 * LENGTH["ft"]),
    11: ("ångströms", 1e-10),
    12: ("nm", 1e-9),
    13: ("µm", 1e-6),
    14: ("dm", 0.1),
    15: ("dam", 10.0),
    16: ("hm", 100.0),
    17: ("Gm", 1e9),
    18: ("astronomical units", 1.495978707e11),
    19: ("light years", 9.4607304725808e15),
    20: ("parsecs", 3.0856775814914e16),
    21: ("US survey feet", _SURVEY_FOOT),
    22: ("US survey inches", _SURVEY_FOOT / 12),
    23: ("US survey yards", 3 * _SURVEY_FOOT),
    24: ("US survey miles", 5280 * _SURVEY_FOOT),
}
"""The name and length in metres of the unit for each value of $INSUNITS. The value 0 names no unit."""
_LINES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_BINARY = b"AutoCAD Binary DXF"
_MOST_ENTITIES = 500_000
"""A drawing may unfold to this many entities, which is about what 50 MB can hold.

Blocks within blocks could make far more from a small file.
"""
_DEEPEST_BLOCK = 32
"""Blocks may be nested this deep, which is more than a drawing needs.

The limit stops a block that holds itself.
"""


def is_dxf(path: Path, content: bytes) -> bool:
    """Return whether the file is a DXF drawing. Raise an `InputError` for a DWG file."""
    if content.startswith(b"AC10"):
        raise InputError(str(path), "it is a DWG file; save it as DXF")
    return path.suffix.lower() == ".dxf" or content.startswith(_BINARY)


class _ModelSpace:
    """A walk through a drawing's entities, including those within blocks.

    `skipped` counts the entities that give no line, by kind. `hidden` has the frozen or
    switched-off layers on which something was passed over.
    """

    def __init__(self, path: Path, document: Any, roles: LayerRoles) -> None:
        self.path = path
        self.roles = roles
        self.entities_left = _MOST_ENTITIES
        self.frozen = {folded(layer.dxf.name) for layer in document.layers if layer.is_frozen()}
        self.off = {folded(layer.dxf.name) for layer in document.layers if layer.is_off()}
        self.skipped = Counter[str]()
        self.hidden = dict[str, None]()

    def _hides(self, layer: str, states: set[str]) -> bool:
        """Return whether a layer is among the hidden ones in `states`, and if so record it.

        A layer that the user has asked for is never hidden.
        """
        if is_hidden := folded(layer) in states and not self.roles.is_wanted(layer):
            self.hidden[layer] = None
        return is_hidden

    def lines(
        self, entities: Iterable[Any], inserted_on: str = "0", depth: int = 0
    ) -> Iterator[tuple[str, Array]]:
        """Yield the layer and the points, shaped (points, 3), of each visible line among the entities.

        Within a block, layer 0 stands for the layer that the block is inserted on. A frozen layer
        hides the whole of a block on it. A layer that is switched off hides only the entities that
        take that layer.
        """
        from ezdxf import decode_dxf_unicode
        from ezdxf import path as curves

        for entity in entities:
            self.entities_left -= 1
            if self.entities_left < 0 or depth > _DEEPEST_BLOCK:
                raise InputError(
                    str(self.path),
                    f"its blocks hold themselves, or unfold to over {_MOST_ENTITIES:,} things, the limit",
                )
            kind = entity.dxftype()
            if kind == "POLYLINE" and not (entity.is_2d_polyline or entity.is_3d_polyline):
                kind = "mesh"
            if kind not in _LINES and kind != "INSERT":
                self.skipped[kind] += 1
                continue
            layer = inserted_on if entity.dxf.layer == "0" else decode_dxf_unicode(entity.dxf.layer)
            if entity.dxf.invisible:
                self.skipped[f"invisible {kind}"] += 1
            elif self._hides(layer, self.frozen):
                continue
            elif kind == "INSERT":
                yield from self.lines(self._contents(entity), layer, depth + 1)
            elif not self._hides(layer, self.off) and len(curve := curves.make_path(entity)):
                yield layer, np.array([point.xyz for point in curve.flattening(np.inf, segments=8)])

    def _contents(self, insert: Any) -> Iterator[Any]:
        """Yield the entities of an inserted block in their places, once for each copy in an array."""

        def skip(entity: Any, _: str) -> None:
            self.skipped[f"distorted {entity.dxftype()}"] += 1

        block = insert.block()
        if block is None or block.block_record.is_xref:
            self.skipped[f"block {insert.dxf.name!r} from another file"] += 1
            return
        for placement in insert.multi_insert() if insert.mcount > 1 else [insert]:
            self.entities_left -= 1
            yield from placement.virtual_entities(skipped_entity_callback=skip)
            if self.entities_left < 0:
                # Make `lines` check the limit, even if the block is empty.
                yield placement


def _document(path: Path, content: bytes, account: Account) -> Any:
    """Load the file as an ezdxf document, repairing the faults of a text DXF where that is possible."""
    try:
        from ezdxf import document, recover
        from ezdxf.lldxf.tagger import binary_tags_loader
    except ImportError:
        raise InputError(str(path), "reading DXF needs the extra: pip install '.[cad]'") from None
    if content.startswith(_BINARY):
        return document.Drawing.load(binary_tags_loader(content))
    # A drawing names its own code page, so only UTF-16 is decoded here.
    if content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        content = decoded(path, content).content.encode()
    content = b"\n".join(line.rstrip() for line in content.splitlines()) + b"\n"
    if b"EOF" not in content[-1024:]:
        raise InputError(str(path), "it is no whole DXF file: it lacks the mark EOF at its end")
    recovered, audit = recover.read(io.BytesIO(content))
    if audit.has_errors:
        account.warn(
            f"The drawing has {len(audit.errors)} faults that could not be repaired; check the section."
        )
    if b"$INSUNITS" not in content:
        recovered.units = 0  # The library's own default is the metre.
    return recovered


def read_dxf(path: Path, content: bytes, roles: LayerRoles, account: Account) -> Drawing:
    """Return the visible lines of a DXF file, in the plane of the section and in the file's unit."""
    try:
        document = _document(path, content, account)
        space = _ModelSpace(path, document, roles)
        lines = list(space.lines(document.modelspace()))
    except InputError:
        raise
    except Exception as error:
        raise InputError(str(path), f"it is no readable DXF file ({error})") from None
    account.say("Format", "DXF")
    if space.hidden:
        account.say("Left out", f"{quoted(space.hidden)}, frozen or switched off")
    if skipped := ", ".join(f"{count:,} {kind}" for kind, count in space.skipped.items()):
        account.warn(f"These are no visible lines, and were skipped: {skipped}.")
    if not lines:
        advice = (
            f"; to read a hidden layer, give {option(min(space.hidden), 'ground')}"
            if space.hidden
            else ""
        )
        raise InputError(
            str(path), f"its model space shows no lines, only: {skipped or 'nothing'}{advice}"
        )
    if not all(np.isfinite(points).all() for _, points in lines):
        raise InputError(str(path), "it holds coordinates that are not finite")
    roles.require_present([*(layer for layer, _ in lines), *space.hidden])
    unit, metres = _INSUNITS.get(document.units, ("", None))
    drawing = Drawing(unit=unit, metres=metres)
    for layer, points in in_its_plane(lines, roles, account):
        drawing.add(layer, points)
    return drawing
