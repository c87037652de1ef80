"""The JSON documents of a .stix file, checked by the schema in Deltares' own package."""

import copy
import importlib
import json
import math
import sys
from pathlib import Path
from typing import Any, get_args
from unittest import mock

import numpy as np
import pydantic

from slopejax._arrays import Array
from slopejax._errors import InputError
from slopejax._result import Json
from slopejax.files._text import decoded
from slopejax.files.models._archive import Archive

_VERSION = "2"
"""The `ContentVersion` since D-Stability 2023.01, which brought scenarios."""


def number(value: Any) -> float:
    """A missing one is stored as "NaN", or as null."""
    return math.nan if value is None else float(value)


def point(given: Json | None) -> list[float]:
    return [number(given and given["X"]), number(given and given["Z"])]


def line(points: list[Json] | None) -> Array:
    return np.array([point(each) for each in points or ()]).reshape(-1, 2)


def _document(archive: Archive, name: str) -> Any:
    try:
        return json.loads(decoded(archive.path, archive.read(name)).content)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(str(archive.path), f"it is damaged: {name} is no JSON ({error})") from None


def _schema() -> Any:
    """The class of `geolib` that holds all of a file's documents.

    As it is imported, that package takes settings from geolib.env and from environment variables with
    common names, such as TIMEOUT. None bears on reading, so if it refuses one, it is imported without them.
    """
    module = "geolib.models.dstability.internal"
    try:
        return importlib.import_module(module).DStabilityStructure
    except ImportError:
        raise
    except Exception:
        for name in [name for name in sys.modules if name.partition(".")[0] == "geolib"]:
            del sys.modules[name]
    no_sources = classmethod(lambda *_, init_settings, **__: (init_settings,))
    with mock.patch("pydantic_settings.BaseSettings.settings_customise_sources", no_sources):
        return importlib.import_module(module).DStabilityStructure


def _validated(kind: Any, document: Any) -> Any:
    """An instance of the schema's class, made without the keys that the schema does not know."""
    try:
        return kind.model_validate_json(json.dumps(document))
    except pydantic.ValidationError as error:
        places = [fault["loc"] for fault in error.errors() if fault["type"] == "extra_forbidden"]
    document = copy.deepcopy(document)
    for *parents, key in places:
        holder = document
        for parent in parents:
            holder = holder[parent]
        del holder[key]
    return kind.model_validate_json(json.dumps(document))


def _with_other_keys(checked: Any, stored: Any) -> Any:
    """The checked values, and those of the file that the schema does not know."""
    if isinstance(checked, dict) and isinstance(stored, dict):
        return stored | {key: _with_other_keys(checked[key], stored.get(key)) for key in checked}
    if isinstance(checked, list) and isinstance(stored, list) and len(checked) == len(stored):
        return list(map(_with_other_keys, checked, stored))
    return checked


def _checked_documents(archive: Archive, schema: Any) -> Json:
    names = {name for name in archive.names if name.endswith(".json")}
    stored: Json = {}
    checked: Json = {}
    for key, field in schema.model_fields.items():
        if kinds := get_args(field.annotation):
            group = kinds[0].structure_group()
            stem = kinds[0].structure_name()
            paths = [Path(name) for name in sorted(names)]
            taken = [p.as_posix() for p in paths if p.parent == Path(group) and stem in p.name]
            stored[key] = [_document(archive, name) for name in taken]
            checked[key] = [_validated(kinds[0], document) for document in stored[key]]
        else:
            taken = [f"{field.annotation.structure_name()}.json"]
            if taken[0] not in names:
                raise InputError(str(archive.path), f"it is damaged: it has no {taken[0]}")
            stored[key] = _document(archive, taken[0])
            checked[key] = _validated(field.annotation, stored[key])
        names -= set(taken)
    stored |= {name: _document(archive, name) for name in names if not name.startswith("results/")}
    return _with_other_keys(json.loads(schema(**checked).model_dump_json()), stored)


def read_documents(path: Path, content: bytes) -> Json:
    """By the names in `geolib`'s `DStabilityStructure`; a document that it does not know, by its path."""
    archive = Archive(path, content)
    if "projectinfo.json" not in archive.names:
        raise InputError(str(path), "it has no projectinfo.json, so it is no D-Stability file")
    if (version := _document(archive, "projectinfo.json").get("ContentVersion")) != _VERSION:
        raise InputError(
            str(path),
            f"its content version is {version!r}, and only {_VERSION} is known. If it is from before "
            "2023, save it in a later D-Stability",
        )
    try:
        schema = _schema()
    except ImportError:
        raise InputError(str(path), "reading it needs the extra: pip install '.[models]'") from None
    try:
        return _checked_documents(archive, schema)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, (error.title, *first["loc"])))
        advice = "If it is from a newer D-Stability, upgrade d-geolib"
        raise InputError(
            str(path), f"it does not fit D-Stability's schema at {place}: {first['msg']}. {advice}"
        ) from None
