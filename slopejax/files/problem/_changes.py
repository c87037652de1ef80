"""Another state of a problem, as changes to its data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slopejax._errors import InputError, nearest
from slopejax.files.problem._settings import with_settings


def _dotted(changes: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes tables of water.rise = 1. A key in quotes keeps its dots, and replaces its whole value."""
    for key, value in changes.items():
        if isinstance(value, Mapping) and value and "." not in key:
            yield from _dotted(value, f"{within}{key}.")
        else:
            yield within + key, value


def _holder(data: Any, key: str) -> tuple[Any, Any]:
    """The table or list that holds a dotted key, and its place there."""
    holder = place = None
    for part in key.split("."):
        known = [str(k) for k in range(len(data))] if isinstance(data, list) else data
        if not isinstance(known, list | dict) or part not in known:
            hint = f"; {nearest(part, known)}" if isinstance(known, list | dict) and known else ""
            raise InputError("remove", f"the problem has no {key}{hint}")
        holder = data
        place = int(part) if isinstance(data, list) else part
        data = holder[place]
    return holder, place


@dataclass(frozen=True)
class Changes:
    """New values by dotted keys, and then keys to remove."""

    settings: dict[str, Any]
    removed: tuple[str, ...] = ()

    @classmethod
    def of(cls, given: Mapping[str, Any], removed: Sequence[str] = ()) -> "Changes":
        return cls(dict(_dotted(given)), tuple(dict.fromkeys(removed)))

    @property
    def keys(self) -> list[str]:
        return [*self.settings, *self.removed]

    def applied_to(self, data: Mapping[str, Any]) -> dict[str, Any]:
        changed = with_settings(data, self.settings)
        places = [_holder(changed, key) for key in self.removed]
        for holder, place in sorted(
            places, key=lambda pair: -pair[1] if isinstance(pair[1], int) else 0
        ):
            del holder[place]
        return changed

    def renumbers(self, data: Mapping[str, Any]) -> list[str]:
        """The lists in which an entry that stays follows one that is removed."""
        changed = with_settings(data, self.settings)
        found = []
        for key in self.removed:
            (holder, place) = _holder(changed, key)
            name = key.rpartition(".")[0]
            later = range(place + 1, len(holder)) if isinstance(holder, list) else ()
            found += [name for k in later if f"{name}.{k}" not in self.removed]
        return found


def between(first: Any, second: Any, share: float, key: str = "") -> Any:
    """The data `share` of the way from one to the other. They may differ only in their numbers."""
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        return {k: between(first[k], second[k], share, f"{key}.{k}".lstrip(".")) for k in first}
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        return [between(*pair, share, key) for pair in zip(first, second, strict=True)]
    if first == second:
        return first
    if all(isinstance(each, int | float) and np.isfinite(each) for each in (first, second)):
        return first + share * (second - first)
    raise InputError(
        "set",
        f"{key or 'the keys'} cannot be interpolated between the levels; each state must have the same "
        "keys, and lines with the same number of points",
    )
