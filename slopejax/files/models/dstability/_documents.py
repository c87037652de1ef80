"""Read the JSON documents in a .stix archive, and check them against the schema in Deltares' geolib."""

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
"""The `ContentVersion` of files since D-Stability 2023.01, which introduced scenarios."""


def number(value: Any) -> float:
    """Return a stored number as a float. A missing one, stored as "NaN" or as null, gives NaN."""
    return math.nan if value is None else float(value)


def point(stored: Json | None) -> list[float]:
    """Return a stored point as [x, z]. A missing point gives NaNs."""
    return [number(stored and stored["X"]), number(stored and stored["Z"])]


def line(points: list[Json] | None) -> Array:
    """Return a list of stored points as an array shaped (points, 2)."""
    return np.array([point(stored) for stored in points or ()]).reshape(-1, 2)


def _document(archive: Archive, name: str) -> Any:
    try:
        return json.loads(decoded(archive.path, archive.read(name)).content)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(str(archive.path), f"it is damaged: {name} is no JSON ({error})") from None


def _schema() -> Any:
    """Import and return the class of `geolib` that holds all of a file's documents.

    As it is imported, that package takes settings from geolib.env and from environment variables
    with common names, such as TIMEOUT. None of them affects reading. So if the package refuses one,
    it is imported again without them.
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
    """Return the document as an instance of the schema's class `kind`, dropping keys that it lacks."""
    try:
        return kind.model_validate_json(json.dumps(document))
    except pydantic.ValidationError as error:
        unknown_paths = [
            fault["loc"] for fault in error.errors() if fault["type"] == "extra_forbidden"
        ]
    document = copy.deepcopy(document)
    for *parents, key in unknown_paths:
        holder = document
        for parent in parents:
            holder = holder[parent]
        del holder[key]
    return kind.model_validate_json(json.dumps(document))


def _with_other_keys(checked: Any, stored: Any) -> Any:
    """Return the checked values, together with the stored keys that the schema does not know.

    Those keys are put back so that `Model.check_keys` can report them.
    """
    if isinstance(checked, dict) and isinstance(stored, dict):
        return stored | {key: _with_other_keys(checked[key], stored.get(key)) for key in checked}
    if isinstance(checked, list) and isinstance(stored, list) and len(checked) == len(stored):
        return list(map(_with_other_keys, checked, stored))
    return checked


def _checked_documents(archive: Archive, schema: Any) -> Json:
    """Return the archive's documents as plain data, after checking those that the schema describes."""
    names = {name for name in archive.names if name.endswith(".json")}
    stored: Json = {}
    checked: Json = {}
    for key, field in schema.model_fields.items():
        if kinds := get_args(field.annotation):
            group = kinds[0].structure_group()
            stem = kinds[0].structure_name()
            paths = [Path(name) for name in sorted(names)]
            field_names = [
                path.as_posix()
                for path in paths
                if path.parent == Path(group) and stem in path.name
            ]
            stored[key] = [_document(archive, name) for name in field_names]
            checked[key] = [_validated(kinds[0], document) for document in stored[key]]
        else:
            field_names = [f"{field.annotation.structure_name()}.json"]
            if field_names[0] not in names:
                raise InputError(str(archive.path), f"it is damaged: it has no {field_names[0]}")
            stored[key] = _document(archive, field_names[0])
            checked[key] = _validated(field.annotation, stored[key])
        names -= set(field_names)
    stored |= {name: _document(archive, name) for name in names if not name.startswith("results/")}
    return _with_other_keys(json.loads(schema(**checked).model_dump_json()), stored)


def read_documents(path: Path, content: bytes) -> Json:
    """Return the documents of a .stix file, under their names in geolib's `DStabilityStructure`.

    A document that geolib does not know is listed under its path in the archive.
    """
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
