"""Slide's text: sections under a heading, whose lines hold pairs of a key and a value."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slopejax._arrays import Array

Record = dict[str, str]
UNNAMED = "values"
"""The key that stands for a line of values with no key of its own."""
_NO_ROWS = re.compile(r"num\w*:\s*0|#.*")
_IDENTIFIER = re.compile(r"\w*guid|unique_id", re.IGNORECASE)
_PAIR = re.compile(r"(\w+):[ \t]*(\[[^\]]*\]|(?!\w+:)\S+)?")


def record(line: str) -> Record:
    return {key: value.rstrip(",") for key, value in _PAIR.findall(line)}


def number(own: Record, key: str, default: float = 0.0) -> float:
    return float(own.get(key) or default)


@dataclass(frozen=True)
class Sections:
    lines: dict[str, list[str]]

    @classmethod
    def of(cls, text: str) -> "Sections":
        own: list[str] = []
        lines = {"text before the first heading": own}
        for line in map(str.rstrip, text.split("\n")):
            if line.endswith(":") and not line[0].isspace():
                own = lines.setdefault(line[:-1], [])
            elif line:
                own.append(line.strip())
        return cls(lines)

    def __getitem__(self, heading: str) -> list[str]:
        return self.lines.get(heading, [])

    def records(self, heading: str) -> list[Record]:
        return [record(line) for line in self[heading]]

    def contents(self, heading: str) -> list[Record]:
        """Every line that says anything, without the identifiers of drawn objects."""
        lines = (line for line in self[heading] if not _NO_ROWS.fullmatch(line))
        rows = (record(line) or {UNNAMED: line} for line in lines)
        return [{key: row[key] for key in row if not _IDENTIFIER.fullmatch(key)} for row in rows]

    def named(self, heading: str) -> dict[str, Record]:
        """Of lines like "soil1 = type: 0"."""
        parts = (line.partition("=") for line in self[heading])
        return {name.strip(): record(rest) for name, _, rest in parts if rest}

    @cached_property
    def settings(self) -> Record:
        """A key of these may have spaces, and its value is the rest of its line."""
        parts = (line.partition(":") for line in self["model description"])
        return {key.strip(): value.strip() for key, _, value in parts if key[:1] != "#"}

    @cached_property
    def _vertices(self) -> dict[int, list[float]]:
        pairs = zip(self["vertices"], self.records("vertices"), strict=True)
        return {int(line.split()[0]): [float(own["x"]), float(own["y"])] for line, own in pairs}

    def points(self, own: Record) -> Array:
        numbers = re.findall(r"\d+", own.get("vertices", ""))
        return np.array([self._vertices[int(each)] for each in numbers]).reshape(-1, 2)

    def polylines(self, heading: str) -> list[Array]:
        """Each from left to right."""
        found = (self.points(own) for own in self.records(heading))
        return [line[::-1] if line[0, 0] > line[-1, 0] else line for line in found if len(line) > 1]
