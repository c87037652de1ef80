"""Parse XML safely. A document type is refused, so there is no entity to expand or to fetch."""

from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

from slopejax._errors import InputError


class _RootReached(Exception):
    """The parser has reached the root element, and can stop."""


def refuse_document_type(path: Path, content: bytes | str) -> None:
    """Raise an `InputError` if the XML has a DOCTYPE.

    Entities are declared before the root element, so parsing stops there. Other faults are ignored.
    """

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
    """Return the root element. Raise an `InputError` if the XML is invalid or has a DOCTYPE."""
    refuse_document_type(path, text := text.lstrip())
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(str(path), f"it is not valid XML ({error})") from None
