"""The lines that a CAD program would show in a DXF file's model space."""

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
"""Metres in an inch, from which mils and microinches follow."""
_SURVEY_FOOT = 1200 / 3937
"""Metres in the US survey foot, by definition."""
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
"""Each value of $INSUNITS, with its length in metres. 0 says nothing."""
_LINES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_BINARY = b"AutoCAD Binary DXF"
_MOST_ENTITIES = 500_000
"""About what 50 MB can hold. Blocks within blocks could make far more from a small file."""
_DEEPEST_BLOCK = 32
"""Levels of blocks within blocks: more than a drawing needs, so it stops a block that holds itself."""


def is_dxf(path: Path, content: bytes) -> bool:
    if content.startswith(b"AC10"):
        raise InputError(str(path), "it is a DWG file; save it as DXF")
    return path.suffix.lower() == ".dxf" or content.startswith(_BINARY)


class _ModelSpace:
    """Walks into blocks, and counts what it passes over."""

    def __init__(self, path: Path, document: Any, roles: LayerRoles) -> None:
        self.path = path
        self.roles = roles
        self.room = _MOST_ENTITIES
        self.frozen = {folded(each.dxf.name) for each in document.layers if each.is_frozen()}
        self.off = {folded(each.dxf.name) for each in document.layers if each.is_off()}
        self.skipped = Counter[str]()
        self.hidden = dict[str, None]()

    def _hides(self, layer: str, states: set[str]) -> bool:
        if is_hidden := folded(layer) in states and not self.roles.is_wanted(layer):
            self.hidden[layer] = None
        return is_hidden

    def lines(
        self, entities: Iterable[Any], inserted_on: str = "0", depth: int = 0
    ) -> Iterator[tuple[str, Array]]:
        """In a block, layer 0 is the layer that the block is inserted on.

        A frozen layer hides a whole block on it; one that is off hides only what takes that layer.
        """
        from ezdxf import decode_dxf_unicode
        from ezdxf import path as curves

        for entity in entities:
            self.room -= 1
            if self.room < 0 or depth > _DEEPEST_BLOCK:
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
        def skip(entity: Any, _: str) -> None:
            self.skipped[f"distorted {entity.dxftype()}"] += 1

        block = insert.block()
        if block is None or block.block_record.is_xref:
            self.skipped[f"block {insert.dxf.name!r} from another file"] += 1
            return
        for each in insert.multi_insert() if insert.mcount > 1 else [insert]:
            self.room -= 1
            yield from each.virtual_entities(skipped_entity_callback=skip)
            if self.room < 0:
                yield each


def _document(path: Path, content: bytes, account: Account) -> Any:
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
    found, audit = recover.read(io.BytesIO(content))
    if audit.has_errors:
        account.warn(
            f"The drawing has {len(audit.errors)} faults that could not be repaired; check the section."
        )
    if b"$INSUNITS" not in content:
        found.units = 0  # The library's own default is the metre.
    return found


def read_dxf(path: Path, content: bytes, roles: LayerRoles, account: Account) -> Drawing:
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
