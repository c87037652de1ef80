"""Describe the keys that a reader knows, so that it can report any others that a file holds.

An unknown key may switch on a feature that changes the answer. So each reader lists its format's
keys as `Keys`, and `Model.check_keys` marks the rest as unresolved.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

_SAME_NUMBER = 1e-6
"""A stored number counts as equal to a default if their relative difference is within this."""
_LONGEST_VALUE = 40
"""A message quotes at most this many characters of a value."""


def _is_among(key: str, patterns: str) -> bool:
    """Return whether the key matches one of the comma-separated `patterns`."""
    return any(fnmatchcase(key, pattern.strip()) for pattern in patterns.split(","))


def _holds_anything(value: Any) -> bool:
    """Return whether a value, or anything nested in it, is not blank.

    A zero is not blank, since it may switch off something that is on by default.
    """
    if isinstance(value, Mapping):
        return any(map(_holds_anything, value.values()))
    if isinstance(value, list | tuple):
        return any(map(_holds_anything, value))
    if isinstance(value, str):
        return value not in ("", "NaN")
    return value is not None and not (isinstance(value, float) and math.isnan(value))


def _is_same(value: Any, default: object) -> bool:
    """Compare the two values as numbers if both are numbers, and otherwise as text."""
    try:
        return math.isclose(float(value), float(str(default)), rel_tol=_SAME_NUMBER)
    except (TypeError, ValueError):
        return str(value) == str(default)


def _described(path: str, value: Any) -> str:
    """Return a key's path for a message, with its value if that is a string or a number."""
    if isinstance(value, str | int | float):
        return f"{path!r} = {str(value)[:_LONGEST_VALUE]}"
    return repr(path)


@dataclass(frozen=True)
class Keys:
    """The known keys of one part of a file. Names are separated by commas, and may hold `*` and `?`.

    Attributes:
        read: The keys that the reader converts, or that it reports itself if it leaves them out.
            Each holds plain values, so any key nested in one of them is unknown.
        harmless: The keys that cannot change the answer, whatever they hold. They are labels, the
            settings of the other program's solver, or data that only counts under a switch which
            is reported.
        accepted: For each single key, the values at which it needs no report, such as the one that
            switches a feature off.
        parts: The known keys within each key that has nested ones.
    """

    read: str = ""
    harmless: str = ""
    accepted: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    parts: Mapping[str, "Keys"] = field(default_factory=dict)

    def unknown(self, data: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
        """Yield the path and a description of each unknown key in nested dicts and lists."""
        if isinstance(data, list | tuple):
            for item in data:
                yield from self.unknown(item, prefix)
        elif isinstance(data, Mapping):
            for key, value in data.items():
                yield from self._unknown_in(str(key), value, prefix)

    def _unknown_in(self, key: str, value: Any, prefix: str) -> Iterator[tuple[str, str]]:
        """Yield this key if it is unknown, or else any unknown keys that are nested in its value."""
        path = prefix + key
        nested_keys = next(
            (keys for names, keys in self.parts.items() if _is_among(key, names)), None
        )
        if key in self.accepted:
            is_accepted = any(_is_same(value, default) for default in self.accepted[key])
            if not is_accepted and _holds_anything(value):
                yield path, _described(path, value)
        elif nested_keys is not None:
            yield from nested_keys.unknown(value, f"{path}/")
        elif _is_among(key, self.read):
            yield from Keys().unknown(value, f"{path}/")
        elif not _is_among(key, self.harmless) and _holds_anything(value):
            yield path, _described(path, value)


def switched_off(names: str) -> dict[str, tuple[object, ...]]:
    """Return entries for `Keys.accepted` that accept each of the comma-separated switches at 0."""
    return {name.strip(): (0,) for name in names.split(",")}
