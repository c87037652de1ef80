"""XML with no document type, and so with no entity to expand or to fetch."""

from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

from slopejax._errors import InputError


class _RootReached(Exception):
    pass


def refuse_document_type(path: Path, content: bytes | str) -> None:
    """Entities are declared before the root, so the rest is not read. Other faults are left."""

    def refuse(*_: object) -> None:
        raise InputError(str(path), "its XML has a DOCTYPE, whose entities are not read; remove it")

    def stop(*_: object) -> None:
        raise _RootReached

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = stop
    with suppress(_RootReached, expat.ExpatError):
        parser.Parse(content, True)


def parse_xml(path: Path, text: str) -> ElementTree.Element:
    refuse_document_type(path, text := text.lstrip())
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(str(path), f"it is not valid XML ({error})") from None
