"""The folder in which compiled code is kept between runs, and the limit on its size.

The cache has a subfolder for each version of JAX and each kind of processor. JAX writes its files
there, `_stored` writes slopejax's programs, and `_sizes` records the sizes of padded tables.
"""

import contextlib
import functools
import hashlib
import itertools
import os
import platform
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import platformdirs

import slopejax_kernels
from slopejax._progress import logger

PROGRAMS = "programs"
"""The subfolder that holds slopejax's stored programs. JAX's files lie beside it."""

_MOST_BYTES = 10**9
"""The limit on the cache's size in bytes, for all versions and processors together."""
_BLOCK = 4096
"""The bytes that even the smallest file takes on a disk."""
_CHECKED_EVERY = 64
"""The number of compilations between two checks of the folder's size."""
_SUBFOLDER = re.compile(r"jax-\d[\w.+]*-\w*-[0-9a-f]{12}")
_FILE = re.compile(r"[0-9a-f]{64}|.+-[0-9a-f]{64}-(cache|atime)|\.[0-9a-f]{64}\.[0-9a-f]{8}\.part")
"""The pattern of the names of slopejax's files, JAX's files and writes that were cut off. No other
file is ever deleted."""

_enabled: list[Path] = []
_compilations = itertools.count()
_worker = ThreadPoolExecutor(1, "slopejax-cache")


def _log_failure(work: Future[None]) -> None:
    if (error := work.exception()) is not None:
        logger.info("The cache of compiled code could not be updated: %r", error)


def in_background(work: Callable[..., None], *arguments: Any) -> None:
    """Run `work` on the cache's background thread, without waiting for it.

    An error is only logged. Python finishes the work before the process exits.
    """
    with contextlib.suppress(RuntimeError):  # The process is already exiting.
        _worker.submit(work, *arguments).add_done_callback(_log_failure)


def _times_modified(paths: list[Path]) -> list[int]:
    return [path.stat().st_mtime_ns for path in paths]


@functools.cache
def _source() -> tuple[list[Path], list[int], str]:
    """Return slopejax's source files, their modification times and a digest of their contents.

    All three are remembered from the first call.
    """
    packages = Path(__file__).parents[1], Path(slopejax_kernels.__file__).parent
    paths = [path for package in packages for path in sorted(package.rglob("*.py"))]
    modified = _times_modified(paths)
    return paths, modified, hashlib.sha256(b"\0".join(map(Path.read_bytes, paths))).hexdigest()


def source_digest() -> str:
    """Return a SHA-256 digest of slopejax's source code, as this process first saw it."""
    return _source()[2]


def source_is_unchanged() -> bool:
    """Return whether no source file has been modified since `source_digest` read it."""
    paths, modified, _ = _source()
    try:
        return _times_modified(paths) == modified
    except OSError:
        return False


def _files_in(folder: Path) -> Iterator[tuple[float, int, str]]:
    """Yield the time of last use, the size and the path of each cache file in a folder."""
    if folder.is_symlink():
        return
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if _FILE.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                with contextlib.suppress(OSError):  # Another process may have deleted it.
                    status = entry.stat()
                    last_used = max(status.st_atime, status.st_mtime)
                    yield last_used, max(status.st_size, _BLOCK), entry.path


def _evict(in_use: Path) -> None:
    """Delete the files that were used longest ago, until the rest are within the limit."""
    versions = [
        path
        for path in in_use.parent.iterdir()
        if _SUBFOLDER.fullmatch(path.name) and not path.is_symlink()
    ]
    folders = [folder for version in versions for folder in (version / PROGRAMS, version)]
    files = sorted(file for folder in folders for file in _files_in(folder))
    excess = sum(size for _, size, _ in files) - _MOST_BYTES
    emptied = set[Path]()
    for _, size, path in files:
        if excess <= 0:
            break
        with contextlib.suppress(OSError):
            os.unlink(path)
            excess -= size
            emptied.update(Path(path).parents)
    for folder in folders:
        if folder in emptied and folder != in_use:
            with contextlib.suppress(OSError):  # It stays if anything is left in it.
                folder.rmdir()


def keep_within_limit() -> None:
    """Delete old files if the cache has outgrown its limit. Call it after each compilation.

    It checks the folder on the first call, and then once in every `_CHECKED_EVERY` calls.
    """
    if (folder := cache_folder()) is not None and next(_compilations) % _CHECKED_EVERY == 0:
        _evict(folder)


def cache_folder() -> Path | None:
    """Return the folder that `enable_compilation_cache` last set, or None if JAX does not use it."""
    in_use = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return next((path for path in _enabled if str(path) == in_use), None)


def _processor() -> str:
    """Return a name for this processor's architecture and features.

    Code that was compiled for one processor may crash another that shares the home folder.
    """
    features = platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next(
            (line for line in lines if line.startswith(("flags", "Features"))), features
        )
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


def enable_compilation_cache(folder: str | Path | None = None) -> Path | None:
    """Keep compiled code on disk for later processes, as the command does.

    It changes JAX's global settings, so call it before any analysis. What the folder holds is run as
    code, so only you should be able to write to it. Beyond 1 GB, the code that was used longest ago
    is deleted.

    Args:
        folder: Where to keep the code, or "off". The default is the environment variable
            SLOPEJAX_CACHE, or else the user's cache folder.

    Returns:
        The subfolder in use, which is named for JAX's version and the processor. If the folder is
        "off" or cannot be written, no setting changes and the result is None.
    """
    folder = folder or os.environ.get("SLOPEJAX_CACHE") or platformdirs.user_cache_dir("slopejax")
    if folder == "off":
        return None
    path = Path(folder) / f"jax-{jax.__version__}-{_processor()}"
    with contextlib.suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
    if not os.access(path, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _enabled[:] = [path]
    source_digest()  # Read the source at once, since it may change while a long process runs.
    return path
