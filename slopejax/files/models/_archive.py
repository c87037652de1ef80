"""The entries of a ZIP archive, held in memory and never written out."""

import io
import lzma
import zipfile
import zlib
from pathlib import Path

from slopejax._errors import InputError

UNPACKED_LIMIT = 500_000_000
"""The most bytes that an archive may unpack to. Saved results make up nearly all of a large one."""
ENTRY_LIMIT = 50_000_000
"""The most bytes in one entry that is read."""
_MOST_ENTRIES = 50_000
"""A transient analysis saves a few files for each step; this many is no model."""
_DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError
_UNSUPPORTED = NotImplementedError, RuntimeError
"""What zipfile raises for an unknown compression, and for a password."""


class Archive:
    """`names` have forward slashes, though some programs write backslashes."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path = path
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except (*_DAMAGE, *_UNSUPPORTED) as error:
            raise self._damaged(error) from None
        entries = [each for each in self._zip.infolist() if not each.is_dir()]
        if len(entries) > _MOST_ENTRIES:
            raise InputError(str(path), f"it holds more than {_MOST_ENTRIES:,} files, the limit")
        self._require_within(sum(each.file_size for each in entries), UNPACKED_LIMIT, "it")
        self._entries = {each.filename.replace("\\", "/"): each for each in entries}
        self.names = list(self._entries)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(str(self.path), f"it is damaged, or no ZIP archive ({error})")

    def _require_within(self, size: int, limit: int, what: str) -> None:
        if size > limit:
            raise InputError(
                str(self.path), f"{what} unpacks to more than {limit / 1e6:g} MB, the limit"
            )

    def read(self, name: str) -> bytes:
        entry = self._entries[name]
        self._require_within(entry.file_size, ENTRY_LIMIT, f"its entry {name!r}")
        try:
            with self._zip.open(entry) as file:
                # With a size, an entry that understates its own is not inflated any further.
                return file.read(entry.file_size + 1)
        except (*_DAMAGE, *_UNSUPPORTED) as error:
            raise self._damaged(error) from None
