"""Change a problem's data by dotted keys, as in `--set soil.0.cohesion.cov=0.4`."""

import copy
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from slopejax._errors import InputError

_ALTERNATIVES = (
    {"cov", "sd"},
    {"scale_of_fluctuation", "autocorrelation_distance"},
    {"friction_angle", "tan_friction_angle"},
    {"terms", "variance", "error"},
    {"search", "circle", "polyline"},
    {"vary", "state"},
)
"""The keys of each set say the same thing in different ways, so setting one removes the others from
its table."""


def parse_value(text: str) -> Any:
    """Parse the text as a TOML value, or return it as a string if it is not one."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Parse KEY=VALUE strings into a dictionary, in the order in which they take effect."""
    parsed: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError("--set", f"got {setting!r}; it must be like soil.0.cohesion.cov=0.4")
        parsed.pop(key, None)
        parsed[key] = parse_value(text)
    return parsed


def _index(key: str, items: list[Any], segment: str) -> int:
    """Return one segment of a dotted key as an index into a list.

    The index just past the end appends an empty table to the list.
    """
    if not segment.isdecimal() or int(segment) > len(items):
        raise InputError(key, f"'{segment}' is no place in a list of {len(items)}; count from 0")
    if int(segment) == len(items):
        items.append({})
    return int(segment)


def with_settings(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `data` with each setting applied.

    Missing tables and lists are created. If a setting gives a key to a plain number, as
    "cohesion.cov" may, that number becomes the mean of a new table.
    """
    changed = copy.deepcopy(dict(data))
    for key, value in settings.items():
        *parents, last = key.split(".")
        holder: Any = changed
        for segment, next_segment in zip(parents, key.split(".")[1:], strict=True):
            place = _index(key, holder, segment) if isinstance(holder, list) else segment
            if isinstance(holder, dict):
                holder.setdefault(segment, [] if next_segment.isdecimal() else {})
            if isinstance(holder[place], int | float) and not next_segment.isdecimal():
                holder[place] = {"mean": holder[place]}
            if not isinstance(holder[place], dict | list):
                raise InputError(
                    key, f"{segment} is {holder[place]!r}, which has no '{next_segment}'"
                )
            holder = holder[place]
        if isinstance(holder, list):
            holder[_index(key, holder, last)] = copy.deepcopy(value)
            continue
        for alternative in next((group for group in _ALTERNATIVES if last in group), ()):
            holder.pop(alternative, None)
        holder[last] = copy.deepcopy(value)
    return changed
