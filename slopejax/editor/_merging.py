"""A problem's TOML as data for the page, and changed data back in that text with its comments."""

import difflib
import math
import tomllib
from collections.abc import MutableMapping, MutableSequence
from typing import Any

import tomlkit
from tomlkit.items import AoT, Array, InlineTable

from slopejax._errors import InputError
from slopejax._result import Json
from slopejax.files.problem._writing import entries, inline, wrapped


def _for_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_for_json, value))
    is_plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)


def data_of(name: str, text: str) -> Json:
    """What JSON lacks becomes text, such as "inf", which a problem takes too."""
    try:
        return _for_json(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(name, f"it is not valid TOML: {error}") from None


def _canonical(value: Any) -> Any:
    """Equal for values that are written alike, in whatever order their keys stand."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    return list(map(_canonical, value)) if isinstance(value, list) else inline(value)


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, dict) for v in value)


def _item(key: str, value: Any, is_section: bool) -> Any:
    """With `is_section`, a table stands under a header of its own."""
    if is_section and (isinstance(value, dict) or _is_tables(value)):
        tables, header = (value, "[[new]]") if isinstance(value, list) else ([value], "[new]")
        lines = (line for table in tables for line in (header, *entries(table), ""))
        return tomlkit.parse("\n".join(lines) + "\n")["new"]
    text = wrapped(value)
    return tomlkit.value(text if key in ("name", "title") else text.replace('"inf"', "inf"))


def _keeps_its_entries(own: list[Any], value: Any) -> bool:
    """Any other list has no comment to lose, and is simply written anew."""
    if isinstance(own, AoT):
        return _is_tables(value)
    return isinstance(own, Array) and isinstance(value, list) and "#" in own.as_string()


def _merge_table(table: MutableMapping[str, Any], old: Json, new: Json, is_root: bool) -> None:
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if key in old and _canonical(old[key]) == _canonical(value):
            continue
        own = table.get(key)
        if isinstance(own, MutableMapping) and isinstance(value, dict):
            if isinstance(own, InlineTable) and old[key].keys() != value.keys():
                table[key] = _item(key, value, False)
            else:
                _merge_table(own, old[key], value, False)
        elif isinstance(own, list) and _keeps_its_entries(own, value):
            _merge_list(own, key, old[key], value)
        else:
            table[key] = _item(key, value, is_root)


def _identity(item: Any) -> str:
    return inline(item.get("name", item) if isinstance(item, dict) else item)


def _merge_list(items: MutableSequence[Any], key: str, old: list[Any], new: list[Any]) -> None:
    """Entries are matched by name or by content, so that each keeps its own comments."""
    is_sections = isinstance(items, AoT)
    matcher = difflib.SequenceMatcher(None, [*map(_identity, old)], [*map(_identity, new)], False)
    for _, start, stop, first, last in reversed(matcher.get_opcodes()):
        common = min(stop - start, last - first)
        for k in reversed(range(start + common, stop)):
            del items[k]
        for value in reversed(new[first + common : last]):
            item = _item(key, [value], True)[0] if is_sections else _item(key, value, False)
            items.insert(start + common, item)
        for k, value in enumerate(new[first : first + common], start):
            if is_sections:
                _merge_table(items[k], old[k], value, False)
            elif inline(old[k]) != inline(value):
                items[k] = _item(key, value, False)


def merged_text(text: str, data: Json) -> str:
    """`text` with the values of `data`. Whatever did not change stays as it was written."""
    document = tomlkit.parse(text)
    _merge_table(document, data_of("", text), data, True)
    if _canonical(data_of("", merged := document.as_string())) != _canonical(data):
        raise InputError("", "the changes do not fit this file's layout, so nothing was written")
    return merged
