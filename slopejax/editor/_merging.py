"""Convert a problem's TOML to data for the page, and merge changed data back into that text.

The merge rewrites only the values that changed, so the file keeps its comments and its layout.
"""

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
    """Return parsed TOML with each value that JSON lacks, such as infinity or a date, as text."""
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_for_json, value))
    is_plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_plain else str(value)


def data_of(name: str, text: str) -> Json:
    """Parse TOML text into JSON data. `name` names the file in an error.

    A value that JSON lacks becomes text, such as "inf", which a problem accepts too.
    """
    try:
        return _for_json(tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(name, f"it is not valid TOML: {error}") from None


def _canonical(value: Any) -> Any:
    """Return a form of the value that compares equal if the TOML is alike, in any order of keys."""
    if isinstance(value, dict):
        return {key: _canonical(item) for key, item in value.items()}
    return list(map(_canonical, value)) if isinstance(value, list) else inline(value)


def _is_tables(value: Any) -> bool:
    """Return whether the value is a list of one or more tables."""
    return isinstance(value, list) and bool(value) and all(isinstance(item, dict) for item in value)


def _item(key: str, value: Any, is_section: bool) -> Any:
    """Return a value as a tomlkit item. With `is_section`, a table gets a header of its own."""
    if is_section and (isinstance(value, dict) or _is_tables(value)):
        tables, header = (value, "[[new]]") if isinstance(value, list) else ([value], "[new]")
        lines = (line for table in tables for line in (header, *entries(table), ""))
        return tomlkit.parse("\n".join(lines) + "\n")["new"]
    text = wrapped(value)
    return tomlkit.value(text if key in ("name", "title") else text.replace('"inf"', "inf"))


def _keeps_its_entries(existing: list[Any], value: Any) -> bool:
    """Return whether a list in the file is to be merged with the new `value` entry by entry.

    That is so for an array of tables, and for a list that holds comments. Any other list has no
    comment to lose, and is simply written anew.
    """
    if isinstance(existing, AoT):
        return _is_tables(value)
    return isinstance(existing, Array) and isinstance(value, list) and "#" in existing.as_string()


def _merge_table(table: MutableMapping[str, Any], old: Json, new: Json, is_root: bool) -> None:
    """Change a tomlkit `table` in place, so that it holds the data `new` instead of `old`."""
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if key in old and _canonical(old[key]) == _canonical(value):
            continue
        existing = table.get(key)
        if isinstance(existing, MutableMapping) and isinstance(value, dict):
            if isinstance(existing, InlineTable) and old[key].keys() != value.keys():
                table[key] = _item(key, value, False)
            else:
                _merge_table(existing, old[key], value, False)
        elif isinstance(existing, list) and _keeps_its_entries(existing, value):
            _merge_list(existing, key, old[key], value)
        else:
            table[key] = _item(key, value, is_root)


def _identity(item: Any) -> str:
    """Return the text by which a list's entry is matched: its name, or else its whole content."""
    return inline(item.get("name", item) if isinstance(item, dict) else item)


def _merge_list(items: MutableSequence[Any], key: str, old: list[Any], new: list[Any]) -> None:
    """Change a tomlkit list in place, so that it holds the entries `new` instead of `old`.

    Entries are matched by name or by content, so that each keeps its comments.
    """
    is_sections = isinstance(items, AoT)
    matcher = difflib.SequenceMatcher(None, [*map(_identity, old)], [*map(_identity, new)], False)
    for _, old_start, old_stop, new_start, new_stop in reversed(matcher.get_opcodes()):
        common = min(old_stop - old_start, new_stop - new_start)
        for k in reversed(range(old_start + common, old_stop)):
            del items[k]
        for value in reversed(new[new_start + common : new_stop]):
            item = _item(key, [value], True)[0] if is_sections else _item(key, value, False)
            items.insert(old_start + common, item)
        for k, value in enumerate(new[new_start : new_start + common], old_start):
            if is_sections:
                _merge_table(items[k], old[k], value, False)
            elif inline(old[k]) != inline(value):
                items[k] = _item(key, value, False)


def merged_text(text: str, data: Json) -> str:
    """Return `text` with the values of `data`. Whatever did not change stays as it was written."""
    document = tomlkit.parse(text)
    _merge_table(document, data_of("", text), data, True)
    if _canonical(data_of("", merged := document.as_string())) != _canonical(data):
        raise InputError("", "the changes do not fit this file's layout, so nothing was written")
    return merged
