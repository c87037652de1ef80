"""Refuse a job that cannot fit in memory, and give back the memory that a finished one has freed."""

import ctypes
import os
import platform

import psutil

from slopejax._errors import InputError

_HAS_GLIBC = platform.libc_ver()[0] == "glibc"
_M_ARENA_MAX = -8
"""The number of the option M_ARENA_MAX in glibc's malloc.h, which limits the number of heaps."""


def require_memory(key: str, size: float, what: str) -> None:
    """Raise an InputError on `key` if `size` bytes exceed the memory that is free."""
    free = psutil.virtual_memory().available
    if size > free:
        raise InputError(
            key,
            f"{what} would need about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB "
            "is free; ask for fewer",
        )


def return_freed_memory() -> None:
    """Give memory that has been freed back to the operating system.

    Until it is told to do so, glibc keeps what each thread has freed, which is hundreds of MB in
    all.
    """
    if _HAS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)


def share_freed_memory() -> None:
    """Let threads reuse what others have freed, which takes a fifth off a large run's peak memory.

    By default glibc keeps up to eight heaps for each core, and this allows it one for each. The
    setting holds for the whole process, so only the command-line program makes it.
    """
    if _HAS_GLIBC and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, os.cpu_count() or 1)
