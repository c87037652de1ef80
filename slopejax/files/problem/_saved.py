"""Read a saved `result.json` back."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from slopejax._errors import InputError, nearest
from slopejax.files._text import read_text
from slopejax.files.problem._problem import Problem, load_problem

RESULT_FORMAT = 1
"""This is the version of the layout of `result.json`. A file of any other version is refused."""
_LIMIT = 200_000_000
"""A saved result may have this many bytes. That is ten times a problem file's limit, since it
repeats the problem with its readings written out."""


class SavedResult(Mapping[str, Any]):
    """The JSON keys of a saved result, as items and as attributes. Make one with `load_result`.

    Args:
        data: The contents of a `result.json`.
    """

    def __init__(self, data: dict[str, Any]) -> None:
        self._data = data

    @property
    def problem(self) -> Problem:
        """Load and return the problem that was run."""
        if "input" not in self._data:
            raise InputError("input", "this result came from no problem file")
        return load_problem(self._data["input"])

    def to_dict(self) -> dict[str, Any]:
        """Return the result as JSON data.

        Returns:
            A shallow copy of what was saved.
        """
        return dict(self._data)

    def __getitem__(self, key: str) -> Any:
        return self._data[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._data)

    def __len__(self) -> int:
        return len(self._data)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_") or key not in self._data:
            raise AttributeError(
                key
                if key.startswith("_")
                else f"the result has no {key}; {nearest(key, self._data)}"
            )
        return self._data[key]

    def __repr__(self) -> str:
        numbers = [
            f"{key}={value!r}" for key, value in self.items() if not isinstance(value, list | dict)
        ]
        return f"SavedResult({', '.join(numbers)})"


def load_result(path: str | Path) -> SavedResult:
    """Read a result that `save` or `--out` wrote.

    Args:
        path: A `result.json` of up to 200 MB, or the folder that holds one.

    Returns:
        Its JSON keys, as items and as attributes.
    """
    path = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    try:
        data = json.loads(read_text(path, _LIMIT).content)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(str(path), f"it is not valid JSON: {error}") from None
    if not isinstance(data, dict) or not data.keys() >= {"format", "status"}:
        raise InputError(str(path), "it is no slopejax result: it lacks a format or a status")
    if data["format"] != RESULT_FORMAT:
        raise InputError(
            str(path),
            f"it has format {data['format']!r}; this slopejax reads format {RESULT_FORMAT}: a "
            "later one needs an upgrade",
        )
    return SavedResult(data)
