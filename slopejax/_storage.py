"""Read files of a limited size, and write files atomically.

A write leaves either the old file or the whole new one. Any failure is raised as an InputError that
names the path.
"""

import os
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from slopejax._errors import InputError

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)
"""These are the seconds to wait between attempts to replace a file. Windows refuses to replace one
while a scanner or a viewer reads it."""


def read_bytes(path: str | Path, limit: int) -> bytes:
    """Return the contents of a file, and refuse one of more than `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(str(path), f"it cannot be read: {error.strerror or error}") from None
    if len(content) > limit:
        raise InputError(str(path), f"it is larger than {limit / 1e6:g} MB, the limit for its kind")
    return content


def _scratch(path: Path) -> Path:
    """Return a hidden, random name for a temporary file beside `path`."""
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(str(path), f"it cannot be written: {error.strerror or error}")


def require_writable(folder: str | Path) -> None:
    """Refuse a folder that could not take results, before any work is done. It creates nothing."""
    folder = Path(folder)
    try:
        nearest_existing = next(path for path in (folder, *folder.parents) if path.exists())
        probe = _scratch(nearest_existing / "probe")
        try:
            probe.touch()
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _replace(scratch: Path, path: Path) -> None:
    """Move the temporary file to `path`, and try again for a while if permission is refused."""
    for pause in _PAUSES:
        try:
            return os.replace(scratch, path)
        except PermissionError:
            time.sleep(pause)
    os.replace(scratch, path)


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write each file under a temporary name, and rename them only when all are complete."""
    scratch_paths = {path: _scratch(path) for path in contents}
    to_remove = []
    try:
        for path, scratch in scratch_paths.items():
            if path.is_dir():
                raise IsADirectoryError("it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            to_remove.append(scratch)
            with scratch.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, scratch in scratch_paths.items():
            _replace(scratch, path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        for scratch in to_remove:
            with suppress(OSError):
                scratch.unlink()


def write_new(path: Path, content: bytes) -> None:
    """Write a file, but refuse to overwrite one whose contents differ."""
    if path.is_file() and path.read_bytes() != content:
        raise InputError(str(path), "it exists and was left alone; give another file name")
    write_files({path: content})
