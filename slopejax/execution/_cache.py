"""Compiled code kept between runs of the command."""

import contextlib
import hashlib
import os
import platform
from pathlib import Path

import jax
import platformdirs


def _processor() -> str:
    """Code compiled for one processor may crash another that shares the home folder."""
    features = platform.processor()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        features = next((x for x in lines if x.startswith(("flags", "Features"))), features)
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"


def enable_compilation_cache(folder: str | Path | None = None) -> Path | None:
    """Keep compiled code on disk for later processes, and return where. The command does this.

    It changes JAX's global settings, so call it before any analysis. The default folder is
    SLOPEJAX_CACHE, or else the user's cache folder. It does nothing if SLOPEJAX_CACHE is "off" or
    the folder cannot be written.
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
    return path
