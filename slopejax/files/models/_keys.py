"""What a reader knows of its format, so that it can list whatever else a file holds."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

_SAME_NUMBER = 1e-6
"""The relative difference within which a stored number is the same as a default."""
_LONGEST_VALUE = 40
"""The most characters of a value that a message quotes."""


def _is_among(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern.strip()) for pattern in patterns.split(","))


def _holds_anything(value: Any) -> bool:
    """A zero counts, since it may switch off something that is on by default."""
    if isinstance(value, Mapping):
        return any(map(_holds_anything, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_anything, value))
    if isinstance(value, str):
        return value not in ("", "NaN")
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def _is_same(value: Any, default: object) -> bool:
    try:
        return math.isclose(float(value), float(str(default)), rel_tol=_SAME_NUMBER)
    except (TypeError, ValueError):
        return str(value) == str(default)


def _described(path: str, value: Any) -> str:
    if isinstance(value, str | int | float):
        return f"{path!r} = {str(value)[:_LONGEST_VALUE]}"
    return repr(path)


@dataclass(frozen=True)
class Keys:
    """The keys of one part of a file. Names are separated by commas, and may hold `*` and `?`.

    Attributes:
        read: The reader converts these, or says itself what it left out. Each holds plain values.
        harmless: These cannot change the answer, whatever they hold. They are labels, the settings of the
            program's own solver, or data that only counts under a switch which is reported.
        accepted: The values at which a key needs no report, such as that which switches a feature off.
        parts: The keys within each key that has some.
    """

    read: str = ""
    harmless: str = ""
    accepted: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    parts: Mapping[str, "Keys"] = field(default_factory=dict)

    def unknown(self, data: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
        """The path and a description of each key in nested dicts and lists that is not accounted for."""
        if isinstance(data, list | tuple):
            for item in data:
                yield from self.unknown(item, prefix)
        elif isinstance(data, Mapping):
            for key, value in data.items():
                yield from self._unknown_in(str(key), value, prefix)

    def _unknown_in(self, key: str, value: Any, prefix: str) -> Iterator[tuple[str, str]]:
        path = prefix + key
        part = next((keys for names, keys in self.parts.items() if _is_among(key, names)), None)
        if key in self.accepted:
            is_accepted = any(_is_same(value, default) for default in self.accepted[key])
            if not is_accepted and _holds_anything(value):
                yield path, _described(path, value)
        elif part is not None:
            yield from part.unknown(value, f"{path}/")
        elif _is_among(key, self.read):
            yield from Keys().unknown(value, f"{path}/")
        elif not _is_among(key, self.harmless) and _holds_anything(value):
            yield path, _described(path, value)


def switched_off(names: str) -> dict[str, tuple[object, ...]]:
    """For `accepted`: switches that are harmless at 0."""
    return {name.strip(): (0,) for name in names.split(",")}
