"""Changes to a problem's data by dotted keys, as in `--set soil.0.cohesion.cov=0.4`."""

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
"""Keys of one table that say the same thing in different ways: setting one removes the others."""


def parse_value(text: str) -> Any:
    """A TOML value, or else the bare string."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE strings as a mapping, in the order in which they take effect."""
    parsed: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError("--set", f"got {setting!r}; it must be like soil.0.cohesion.cov=0.4")
        parsed.pop(key, None)
        parsed[key] = parse_value(text)
    return parsed


def _index(key: str, items: list[Any], part: str) -> int:
    if not part.isdecimal() or int(part) > len(items):
        raise InputError(key, f"'{part}' is no place in a list of {len(items)}; count from 0")
    if int(part) == len(items):
        items.append({})
    return int(part)


def with_settings(data: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with each setting applied. A number that gains a key becomes its mean."""
    changed = copy.deepcopy(dict(data))
    for key, value in settings.items():
        *parents, last = key.split(".")
        holder: Any = changed
        for part, following in zip(parents, key.split(".")[1:], strict=True):
            place = _index(key, holder, part) if isinstance(holder, list) else part
            if isinstance(holder, dict):
                holder.setdefault(part, [] if following.isdecimal() else {})
            if isinstance(holder[place], int | float) and not following.isdecimal():
                holder[place] = {"mean": holder[place]}
            if not isinstance(holder[place], dict | list):
                raise InputError(key, f"{part} is {holder[place]!r}, which has no '{following}'")
            holder = holder[place]
        if isinstance(holder, list):
            holder[_index(key, holder, last)] = copy.deepcopy(value)
            continue
        for rival in next((group for group in _ALTERNATIVES if last in group), ()):
            holder.pop(rival, None)
        holder[last] = copy.deepcopy(value)
    return changed
