"""The one file that the editor may write, and files that are dropped on its page."""

import hashlib
import re
import tempfile
import threading
from pathlib import Path, PureWindowsPath

import slopejax as sj
from slopejax._result import Json
from slopejax._storage import read_bytes, write_files
from slopejax.editor._merging import data_of, merged_text
from slopejax.files._text import LIMIT, decoded
from slopejax.files.models._open import is_model

_STARTER = "embankment"
"""The example with which an editor starts if it has no file."""


class Document:
    """A file that does not exist yet is created by the first save."""

    def __init__(self, path: Path | None) -> None:
        if path is not None and path.suffix.lower() != ".toml":
            raise sj.InputError(
                str(path),
                "only a .toml problem file can be edited. For a model or a drawing, run `slopejax "
                "import` first, or drop it on the page",
            )
        self.path = path and path.resolve()
        self._lock = threading.Lock()
        self.folder = Path.cwd() if path is None else path.absolute().parent
        self.opened()

    def _content(self) -> bytes | None:
        return read_bytes(self.path, LIMIT) if self.path and self.path.exists() else None

    @staticmethod
    def _revision(content: bytes | None) -> str:
        return "" if content is None else hashlib.sha256(content).hexdigest()

    def opened(self) -> Json:
        """As it is on disk now. `revision` tells that state from any other."""
        content = self._content()
        name = self.path.name if self.path else ""
        text = decoded(name, content or sj.example(_STARTER).read_bytes()).content
        revision = self._revision(content)
        return {"name": name, "text": text, "data": data_of(name, text), "revision": revision}

    def save(self, text: str, data: Json, revision: str) -> Json:
        """Write `data` in the layout of `text`, unless the file has changed since that `revision`."""
        if self.path is None:
            raise sj.InputError("", "the editor was given no file; download the problem instead")
        merged = merged_text(text, data)
        with self._lock:
            if self._revision(before := self._content()) != revision:
                raise sj.InputError(
                    self.path.name,
                    "it has changed on disk since it was opened, and was left alone. Download your "
                    "version, or reload the page to take that on disk",
                )
            content = merged.replace("\n", "\r\n" if b"\r\n" in (before or b"") else "\n").encode()
            mode = None if before is None else self.path.stat().st_mode
            write_files({self.path: content})
            if mode is not None:
                self.path.chmod(mode)
        return {"text": merged, "revision": self._revision(content)}


def dropped(name: str, content: bytes, scenario: str | None) -> Json:
    """A problem file, a model or a drawing. The readers take a path, so it lies in a scratch folder."""
    name = re.sub(r"[^\w. -]", "_", PureWindowsPath(name).name)[-100:].lstrip(". ") or "file"
    if name.lower().endswith(".toml"):
        text = decoded(name, content).content
        return {
            "text": text,
            "data": data_of(name, text),
            "rows": [],
            "warnings": [],
            "scenarios": [],
        }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(content)
        try:
            found = sj.import_model(path, scenario) if is_model(path) else sj.import_section(path)
        except sj.InputError as error:
            key, reason = (each.replace(str(path), name) for each in (error.key, error.reason))
            raise sj.InputError(key, reason) from None
    return {
        "text": found.text,
        "data": data_of(name, found.text),
        "rows": list(found.understood.items()),
        "warnings": found.warnings,
        "scenarios": getattr(found, "scenarios", ()),
        "scenario": getattr(found, "scenario", ""),
    }
