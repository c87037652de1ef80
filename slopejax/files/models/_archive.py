"""Read the entries of a ZIP archive in memory, within limits on size. Nothing is written to disk."""

import io
import lzma
import zipfile
import zlib
from pathlib import Path

from slopejax._errors import InputError

UNPACKED_LIMIT = 500_000_000
"""An archive may unpack to this many bytes. Saved results make up nearly all of a large one."""
ENTRY_LIMIT = 50_000_000
"""An entry that is read may unpack to this many bytes."""
_MOST_ENTRIES = 50_000
"""An archive with more entries is refused. Even a transient analysis saves only a few for each step."""
_DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError
_UNSUPPORTED = NotImplementedError, RuntimeError
"""The exceptions that zipfile raises for an unknown compression, and for a password."""


class Archive:
    """A ZIP archive. One that is damaged or too large raises an `InputError`.

    `names` lists its files with forward slashes, though some programs write backslashes.
    """

    def __init__(self, path: Path, content: bytes) -> None:
        self.path = path
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        except (*_DAMAGE, *_UNSUPPORTED) as error:
            raise self._damaged(error) from None
        entries = [entry for entry in self._zip.infolist() if not entry.is_dir()]
        if len(entries) > _MOST_ENTRIES:
            raise InputError(str(path), f"it holds more than {_MOST_ENTRIES:,} files, the limit")
        self._require_within(sum(entry.file_size for entry in entries), UNPACKED_LIMIT, "it")
        self._entries = {entry.filename.replace("\\", "/"): entry for entry in entries}
        self.names = list(self._entries)

    def _damaged(self, error: Exception) -> InputError:
        return InputError(str(self.path), f"it is damaged, or no ZIP archive ({error})")

    def _require_within(self, size: int, limit: int, what: str) -> None:
        if size > limit:
            raise InputError(
                str(self.path), f"{what} unpacks to more than {limit / 1e6:g} MB, the limit"
            )

    def read(self, name: str) -> bytes:
        """Return the unpacked bytes of the entry with this name."""
        entry = self._entries[name]
        self._require_within(entry.file_size, ENTRY_LIMIT, f"its entry {name!r}")
        try:
            with self._zip.open(entry) as file:
                # Giving a size stops an entry that understates its size from unpacking any further.
                return file.read(entry.file_size + 1)
        except (*_DAMAGE, *_UNSUPPORTED) as error:
            raise self._damaged(error) from None
