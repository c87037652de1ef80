"""Open another program's model file with the right reader, and pick one of its scenarios."""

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
"""The size of the largest model file that is read, in bytes."""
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
"""The error message for each kind of file that the user must convert first."""
_DAMAGE_ERRORS = LookupError, ValueError, TypeError, AttributeError, ArithmeticError
"""The exceptions that a reader raises where a file lacks a value, or has one of the wrong type."""


def is_model(path: Path) -> bool:
    """Return whether the file is another program's model. Any other file may be a drawing."""
    if (suffix := path.suffix.lower()) == ".xlsx":
        return is_workbook(path, read_bytes(path, LIMIT))
    return suffix in (*_READERS, *_TO_CONVERT)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn the errors that come from reading a bad file into an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(error.key or str(path), error.reason) from None
    except (*_DAMAGE_ERRORS, shapely.errors.ShapelyError) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            str(path), f"it is damaged, or laid out in an unknown way: {reason}"
        ) from None


def _open_project(path: Path) -> Project:
    """Open the file with the reader for its suffix. Refuse it if it holds no stability analysis."""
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


def _unique_names(names: list[str]) -> list[str]:
    """Return the names, adding its position from 1 to each name that occurs more than once."""
    return [f"{name} ({k})" if names.count(name) > 1 else name for k, name in enumerate(names, 1)]


def model_scenarios(path: str | Path) -> list[str]:
    """Return the names of the scenarios in another program's file, for `import_model`.

    Args:
        path: A file that `import_model` reads.

    Returns:
        A list of names. D-Stability's have the form "scenario / calculation", and GeoStudio's are
        those of its SLOPE/W analyses. Any other file has one scenario, named after the file.
    """
    return _unique_names(_open_project(Path(path)).scenarios)


def _scenario_index(names: list[str], wanted: str) -> int:
    """Return the index of the scenario that the user wants.

    `wanted` is its whole name, its number from 1, or a part of a name that only one scenario has.
    """
    by_name = [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()]
    by_number = [k for k in range(len(names)) if wanted == str(k + 1)]
    by_part = [k for k, name in enumerate(names) if wanted.casefold() in name.casefold()]
    if len(matches := by_name or by_number or by_part) != 1:
        fault = "fits several" if matches else "is not known"
        choices = quoted(names[k] for k in matches or range(len(names)))
        raise InputError("scenario", f"{wanted!r} {fault}; choose from {choices}")
    return matches[0]


def read_model(path: Path, scenario: str | None) -> tuple[Model, list[str], str]:
    """Read one scenario of a file, which by default is the first.

    Return its model, the names of all the file's scenarios, and the name of the one that was read.
    """
    project = _open_project(path)
    names = _unique_names(project.scenarios)
    index = 0 if scenario is None else _scenario_index(names, str(scenario))
    with _reading(path):
        model = project.model(index)
    if scenario is None and len(names) > 1:
        model.account.warn(
            f"The file has {len(names)} scenarios, and the first was taken. For another, give "
            f"--scenario with one of {quoted(names[1:])}."
        )
    return model, names, names[index]
