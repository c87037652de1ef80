"""The JSON documents of a .stix file, checked by the schema in Deltares' own package."""

import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any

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


def read_documents(path: Path, content: bytes) -> Json:
    """By the names in `geolib`'s `DStabilityStructure`. That refuses any key which it does not know."""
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
        from geolib.models.dstability.dstability_parserprovider import DStabilityParser
    except ImportError:
        raise InputError(str(path), "reading it needs the extra: pip install '.[models]'") from None
    # The parser reads text in the system's code page, so it gets a copy in plain ASCII.
    with zipfile.ZipFile(io.BytesIO(), "w") as copy:
        for name in (name for name in archive.names if name.endswith(".json")):
            copy.writestr(name, json.dumps(_document(archive, name)))
        try:
            return json.loads(DStabilityParser().parse(zipfile.Path(copy)).model_dump_json())
        except FileNotFoundError as error:
            raise InputError(str(path), f"it is damaged: {error}") from None
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, (error.title, *first["loc"])))
            advice = "If it is from a newer D-Stability, upgrade d-geolib"
            raise InputError(
                str(path),
                f"it does not fit D-Stability's schema at {place}: {first['msg']}. {advice}",
            ) from None
