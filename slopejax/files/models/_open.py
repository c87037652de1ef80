"""Which program a file is from, and which of its scenarios is meant."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import shapely

from slopejax._errors import InputError
from slopejax._storage import read_bytes
from slopejax.files._account import quoted
from slopejax.files.models._model import Model, Project
from slopejax.files.models._xslope import Xslope, is_workbook
from slopejax.files.models.dstability._project import DStability
from slopejax.files.models.geostudio._project import GeoStudio
from slopejax.files.models.slide._project import Slide

LIMIT = 200_000_000
"""The most bytes in a model's file."""
_READERS: dict[str, Callable[[Path, bytes], Project]] = {
    ".stix": DStability,
    ".gsz": GeoStudio,
    ".slim": Slide,
    ".sli": Slide,
    ".xlsx": Xslope,
}
_TO_CONVERT = {
    ".slmd": "it holds several scenarios of Slide2; export one of them as a .slim file",
    ".sti": "it is from D-Geo Stability; convert it to .stix with Deltares' migration tool",
}
_GARBLED = LookupError, ValueError, TypeError, AttributeError, ArithmeticError
"""What a reader meets where a file lacks a value, or has the wrong kind."""


def is_model(path: Path) -> bool:
    """Anything else may be a drawing."""
    if (suffix := path.suffix.lower()) == ".xlsx":
        return is_workbook(path, read_bytes(path, LIMIT))
    return suffix in (*_READERS, *_TO_CONVERT)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.key or str(path), error.reason) from None
    except (*_GARBLED, shapely.errors.ShapelyError) as error:
        what = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            str(path), f"it is damaged, or laid out in an unknown way: {what}"
        ) from None


def _project(path: Path) -> Project:
    if (suffix := path.suffix.lower()) in _TO_CONVERT:
        raise InputError(str(path), _TO_CONVERT[suffix])
    if not is_model(path):
        raise InputError(
            str(path), "it is no .stix, .gsz, .slim or .sli file, and no workbook of xslope"
        )
    with _reading(path):
        project = _READERS[suffix](path, read_bytes(path, LIMIT))
    if not project.scenarios:
        raise InputError(str(path), "it holds no analysis of a slope's stability")
    return project


def _distinct(names: list[str]) -> list[str]:
    return [f"{name} ({k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]


def model_scenarios(path: str | Path) -> list[str]:
    """The names of the scenarios in another program's file, for `import_model`.

    Args:
        path: A file that `import_model` reads.

    Returns:
        For D-Stability, "scenario / calculation"; for GeoStudio, the SLOPE/W analyses; for the others,
        the file's own name.
    """
    return _distinct(_project(Path(path)).scenarios)


def _chosen(names: list[str], wanted: str) -> int:
    """By the whole name, by its number from 1, or by a part that only one name has."""
    whole = [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()]
    numbered = [k for k in range(len(names)) if wanted == str(k + 1)]
    partly = [k for k, name in enumerate(names) if wanted.casefold() in name.casefold()]
    if len(found := whole or numbered or partly) != 1:
        fault = "fits several" if found else "is not known"
        choices = quoted(names[k] for k in found or range(len(names)))
        raise InputError("scenario", f"{wanted!r} {fault}; choose from {choices}")
    return found[0]


def read_model(path: Path, scenario: str | None) -> tuple[Model, list[str], str]:
    """The model, the names of all the scenarios, and its own."""
    names = _distinct((project := _project(path)).scenarios)
    chosen = 0 if scenario is None else _chosen(names, str(scenario))
    with _reading(path):
        model = project.model(chosen)
    if scenario is None and len(names) > 1:
        model.account.warn(
            f"The file has {len(names)} scenarios, and the first was taken. For another, give "
            f"--scenario with one of {quoted(names[1:])}."
        )
    return model, names, names[chosen]
