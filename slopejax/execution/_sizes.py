"""The sizes to which tables are padded, so that similar problems share their compiled programs.

A program is compiled for the shapes of its arrays. A table therefore takes a size that it has had
before, in this process or in one that used the same cache folder, whenever that size fits it.
"""

import contextlib
import hashlib
import math
import threading
from pathlib import Path

from slopejax.execution._cache import cache_folder

HEADROOM = 0.12
"""The share by which a new size exceeds the need. Padding slows sampling, so it is modest."""
_WASTE = 4
"""An earlier size is reused if it exceeds the need by at most this many times the headroom. With
the usual headroom, that is by about half."""

_sizes: dict[tuple[object, ...], list[int]] = {}
"""The sizes that each table has had, the earliest first."""
_lock = threading.Lock()


def size_for(
    table: tuple[object, ...],
    needed: int,
    least: int = 8,
    headroom: float = HEADROOM,
    spare: int = 0,
) -> int:
    """Return the size for a table of `needed` entries. The same need always gets the same size.

    Args:
        table: The table's name, made of values whose `repr` is the same in every process.
        needed: The number of entries that it holds.
        least: A number of entries that costs next to nothing. No size is smaller, and an earlier
            size may waste twice this many entries more.
        headroom: The share by which the table may grow before it needs another size.
        spare: The entries by which it may grow beyond that share.
    """
    spare = max(spare, least // 4)
    largest = needed * (1 + _WASTE * headroom) + 2 * max(least, spare)

    def first_that_fits() -> int | None:
        return next((size for size in sizes if needed <= size <= largest), None)

    with _lock:
        sizes = _sizes.setdefault(table, [])
        if first_that_fits() is None:
            sizes += [size for size in _recorded(table) if size not in sizes]
        if (size := first_that_fits()) is None:
            size = max(math.ceil(needed * (1 + headroom)) + spare, least)
            sizes.append(size)
            _record(table, size)
        return size


def size_class(needed: int, least: int, growth: int = 2) -> int:
    """Return `least` times the lowest power of `growth` that gives room for `needed` entries.

    The geometry is padded in this way. Its sizes decide how a surface is sliced, so they must not
    depend on what a machine has run before.
    """
    return least if needed <= least else size_class(needed, growth * least, growth)


def _file_of(table: tuple[object, ...]) -> Path | None:
    """Return the file that records a table's sizes, or None if there is no cache folder."""
    if (folder := cache_folder()) is None:
        return None
    return folder / "sizes" / hashlib.sha256(repr(table).encode()).hexdigest()[:32]


def _recorded(table: tuple[object, ...]) -> list[int]:
    """Return the sizes that the cache folder records for a table.

    Any size that fits gives right results, so a lost or damaged record only costs a compilation.
    """
    if (path := _file_of(table)) is not None:
        with contextlib.suppress(OSError, ValueError):
            return [int(word) for word in path.read_bytes().split() if word.isdigit()]
    return []


def _record(table: tuple[object, ...], size: int) -> None:
    """Add a size to the table's record in the cache folder, if that can be written."""
    if (path := _file_of(table)) is not None:
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            with path.open("a") as file:
                file.write(f"{size}\n")
