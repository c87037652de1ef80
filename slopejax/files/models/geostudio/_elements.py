"""Values in GeoStudio's XML, which leaves out whatever has its default."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from slopejax._arrays import Array


def child(parent: Element, path: str) -> Element:
    """An empty element stands for one that is left out."""
    found = parent.find(path)
    return Element("") if found is None else found


def text(parent: Element, path: str) -> str:
    return (parent.findtext(path) or "").strip()


def number(parent: Element, path: str, default: float = 0.0) -> float:
    return float(text(parent, path) or default)


def flag(parent: Element, path: str) -> bool:
    return text(parent, path).lower() == "true"


def attribute(element: Element, name: str, default: float = 0.0) -> float:
    return float(element.get(name) or default)


def by_id(parent: Element, path: str, key: str = "ID") -> dict[str, Element]:
    return {text(each, key): each for each in parent.iterfind(path)}


def contents(element: Element) -> Any:
    """Its text, or else a dict of its children and of its attributes, whose names begin with @."""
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


def call(expression: str) -> tuple[str, dict[str, str]]:
    """The name and the arguments in such as "Normal(Mean=0,SD=2)"."""
    return expression.partition("(")[0].strip(), dict(re.findall(r"(\w+)=([^,)]*)", expression))


def places(entry: Element) -> dict[str, list[float]]:
    """An analysis's own points, by their numbers."""
    return {
        each.get("Number", str(k)): [attribute(each, "X"), attribute(each, "Y")]
        for k, each in enumerate(entry.iterfind("DataPoints/DataPoint"), 1)
    }


def line_of(owner: Element, entry: Element) -> Array:
    """From left to right. Its points are given by their numbers in the analysis's `entry`."""
    known = places(entry)
    own = owner.iterfind("DataPoints/DataPoint")
    line = np.array([known[each.text.strip()] for each in own if each.text]).reshape(-1, 2)
    return line[::-1] if len(line) and line[0, 0] > line[-1, 0] else line
