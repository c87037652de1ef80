"""Compiled code kept between runs of the command."""

import contextlib
import hashlib
import os
import platform
from pathlib import Path

import jax
import platformdirs

_enabled: list[Path] = []


def cache_folder() -> Path | None:
    """The folder of the last `enable_compilation_cache`, while JAX still uses it."""
    in_use = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return next((path for path in _enabled if str(path) == in_use), None)


def _processor() -> str:
    """Code compiled for one processor may crash another that shares the home folder."""
    features = platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((x for x in lines if x.startswith(("flags", "Features"))), features)
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


def enable_compilation_cache(folder: str | Path | None = None) -> Path | None:
    """Keep compiled code on disk for later processes, as the command does.

    It changes JAX's global settings, so call it before any analysis. What the folder holds is run as
    code, so only you should be able to write to it.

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
    return path
