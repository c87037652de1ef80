"""Reads of limited size, and writes that leave either the old file or the whole new one."""

import os
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from slopejax._errors import InputError

_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)
"""Seconds between tries. Windows refuses to replace a file while a scanner or a viewer reads it."""


def read_bytes(path: str | Path, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(str(path), f"it cannot be read: {error.strerror or error}") from None
    if len(content) > limit:
        raise InputError(str(path), f"it is larger than {limit / 1e6:g} MB, the limit for its kind")
    return content


def _scratch(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(str(path), f"it cannot be written: {error.strerror or error}")


def require_writable(folder: str | Path) -> None:
    """Refuse a folder that could not take results, before any work is done. It creates nothing."""
    folder = Path(folder)
    try:
        probe = _scratch(next(p for p in (folder, *folder.parents) if p.exists()) / "probe")
        try:
            probe.touch()
        finally:
            probe.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None


def _replace(scratch: Path, path: Path) -> None:
    for pause in _PAUSES:
        try:
            return os.replace(scratch, path)
        except PermissionError:
            time.sleep(pause)
    os.replace(scratch, path)


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write every file beside its place, and move them in only when all are whole."""
    staged = {path: _scratch(path) for path in contents}
    begun = []
    try:
        for path, scratch in staged.items():
            if path.is_dir():
                raise IsADirectoryError("it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            begun.append(scratch)
            with scratch.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, scratch in staged.items():
            _replace(scratch, path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        for scratch in begun:
            with suppress(OSError):
                scratch.unlink()


def write_new(path: Path, content: bytes) -> None:
    """Write a file, unless a different one is there."""
    if path.is_file() and path.read_bytes() != content:
        raise InputError(str(path), "it exists and was left alone; give another file name")
    write_files({path: content})
