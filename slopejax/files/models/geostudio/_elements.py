"""Read values from GeoStudio's XML, which leaves out whatever has its default value."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from slopejax._arrays import Array


def child(parent: Element, path: str) -> Element:
    """Return the element at `path`, or an empty element if the file leaves it out."""
    element = parent.find(path)
    return Element("") if element is None else element


def text(parent: Element, path: str) -> str:
    """Return the stripped text of the element at `path`, or "" if the file leaves it out."""
    return (parent.findtext(path) or "").strip()


def number(parent: Element, path: str, default: float = 0.0) -> float:
    """Return the number in the element at `path`, or the default if the file leaves it out."""
    return float(text(parent, path) or default)


def flag(parent: Element, path: str) -> bool:
    """Return whether the element at `path` says "true". One that is left out is false."""
    return text(parent, path).lower() == "true"


def attribute(element: Element, name: str, default: float = 0.0) -> float:
    """Return the number in an attribute, or the default if the file leaves it out."""
    return float(element.get(name) or default)


def by_id(parent: Element, path: str, key: str = "ID") -> dict[str, Element]:
    """Return the elements at `path`, each under the text of its child named `key`."""
    return {text(element, key): element for element in parent.iterfind(path)}


def contents(element: Element) -> Any:
    """Return an element as plain data, for `Model.check_keys`.

    The result is a dict of its children and its attributes, with @ before the name of each
    attribute. An element that has neither gives its text, and one that is marked as missing gives
    None.
    """
    if element.get("Missing") == "true":
        return None
    children: dict[str, list[Any]] = {}
    for item in element:
        children.setdefault(item.tag, []).append(contents(item))
    parts: dict[str, Any] = {
        f"@{name}": value for name, value in element.attrib.items() if name != "Len"
    }
    parts |= {tag: items[0] if len(items) == 1 else items for tag, items in children.items()}
    return parts or (element.text or "").strip()


def parse_call(expression: str) -> tuple[str, dict[str, str]]:
    """Return the name and the arguments of an expression such as "Normal(Mean=0,SD=2)"."""
    return expression.partition("(")[0].strip(), dict(re.findall(r"(\w+)=([^,)]*)", expression))


def data_points(entry: Element) -> dict[str, list[float]]:
    """Return the [x, y] of each data point in an analysis's `entry`, by the point's number."""
    return {
        point.get("Number", str(k)): [attribute(point, "X"), attribute(point, "Y")]
        for k, point in enumerate(entry.iterfind("DataPoints/DataPoint"), 1)
    }


def line_of(owner: Element, entry: Element) -> Array:
    """Return the line of an element such as a surcharge, from left to right, shaped (points, 2).

    The `owner` gives its points by their numbers in the analysis's `entry`.
    """
    points = data_points(entry)
    references = owner.iterfind("DataPoints/DataPoint")
    line = np.array(
        [points[reference.text.strip()] for reference in references if reference.text]
    ).reshape(-1, 2)
    return line[::-1] if len(line) and line[0, 0] > line[-1, 0] else line
