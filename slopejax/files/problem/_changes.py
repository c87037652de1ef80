"""Describe another state of a problem as changes to its data.

Past states, scenarios and the levels of a fragility curve are all given in this way, by the keys
`set` and `remove`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slopejax._errors import InputError, nearest
from slopejax.files.problem._settings import with_settings


def _dotted(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten nested tables of changes into pairs of a dotted key and a value.

    TOML reads water.rise = 1 as a table within a table. A key in quotes keeps its dots, and its
    value replaces the whole of the old one.
    """
    for key, value in changes.items():
        if isinstance(value, Mapping) and value and "." not in key:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _holder(data: Any, key: str) -> tuple[Any, Any]:
    """Return the table or list that holds a dotted key, and the key or index within it."""
    holder = place = None
    for segment in key.split("."):
        known = [str(k) for k in range(len(data))] if isinstance(data, list) else data
        if not isinstance(known, list | dict) or segment not in known:
            hint = (
                f"; {nearest(segment, known)}" if isinstance(known, list | dict) and known else ""
            )
            raise InputError("remove", f"the problem has no {key}{hint}")
        holder = data
        place = int(segment) if isinstance(data, list) else segment
        data = holder[place]
    return holder, place


@dataclass(frozen=True)
class Changes:
    """Changes to a problem's data: new `settings` by dotted keys, and keys to be `removed` after."""

    settings: dict[str, Any]
    removed: tuple[str, ...] = ()

    @classmethod
    def of(cls, settings: Mapping[str, Any], removed: Sequence[str] = ()) -> "Changes":
        """Return the changes that a table's `set` and `remove` describe."""
        return cls(dict(_dotted(settings)), tuple(dict.fromkeys(removed)))

    @property
    def keys(self) -> list[str]:
        """Return every dotted key that is set or removed."""
        return [*self.settings, *self.removed]

    def applied_to(self, data: Mapping[str, Any]) -> dict[str, Any]:
        """Return a copy of a problem's data with these changes made."""
        changed = with_settings(data, self.settings)
        places = [_holder(changed, key) for key in self.removed]
        # The later entries of a list go first, so that the indices of the earlier ones still hold.
        places.sort(key=lambda pair: -pair[1] if isinstance(pair[1], int) else 0)
        for holder, place in places:
            del holder[place]
        return changed

    def renumbers(self, data: Mapping[str, Any]) -> list[str]:
        """Return the keys of the lists in which a removal would change the index of another entry."""
        changed = with_settings(data, self.settings)
        renumbered = []
        for key in self.removed:
            holder, place = _holder(changed, key)
            list_key = key.rpartition(".")[0]
            later = range(place + 1, len(holder)) if isinstance(holder, list) else ()
            renumbered += [list_key for k in later if f"{list_key}.{k}" not in self.removed]
        return renumbered


def between(first: Any, second: Any, share: float, key: str = "") -> Any:
    """Interpolate linearly between two sets of data, a `share` of the way from first to second.

    They may differ only in their numbers. `key` is their dotted key, which an error names.
    """
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        return {k: between(first[k], second[k], share, f"{key}.{k}".lstrip(".")) for k in first}
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return [between(*pair, share, key) for pair in zip(first, second, strict=True)]
    if first == second:
        return first
    if all(isinstance(value, int | float) and np.isfinite(value) for value in (first, second)):
        return first + share * (second - first)
    raise InputError(
        "set",
        f"{key or 'the keys'} cannot be interpolated between the levels; each state must have the same "
        "keys, and lines with the same number of points",
    )
