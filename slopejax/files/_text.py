"""Decode text files, whatever encoding and line endings they were saved with."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from slopejax._errors import InputError
from slopejax._storage import read_bytes
from slopejax.files._account import Account

LIMIT = 50_000_000
"""This is the most bytes that a table, a file of soundings, a record or a drawing may have."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = ("cp1252", "latin-1")
"""These encodings are tried after UTF-8. They are guesses, since bytes do not show their code page.

Latin-1 reads the five bytes that Windows-1252 lacks.
"""

_NOT_WESTERN = re.compile(
    r"(?!ç[ãõ]|[äöüÄÖÜ]ß|é[ée]|ää|öö|ÇÃ|ÇÕ|±°)[\xa1-\xff\u0152-\u0192]{2,}"
    r"|[\x80-\x9f\u0161\u017e\u0192ðþýÐÞÝ]"
    r"|[\xa1-\xa9\xb1\xb3\xb6\xb9\xbc-\xbe][a-z]"
    r"|\b[\xc1-\xdf\xe1-\xff]['′]? *[(\[]"
)
"""This matches text of another code page that was decoded as Windows-1252.

The signs are runs of accented letters (Cyrillic, Greek or Chinese), letters or signs that Western
words lack (Central European), or one accented letter used as a symbol.
"""


class Text(NamedTuple):
    """The decoded text of a file, with its encoding.

    `garbled` is an excerpt which suggests that the encoding was guessed wrongly, or is empty.
    """

    content: str
    encoding: str
    garbled: str = ""

    def report(self, account: Account) -> None:
        """Tell the user if the encoding was guessed, and warn if the text looks garbled."""
        if self.encoding in _GUESSED:
            account.say("Encoding", "Windows-1252")
        if self.garbled:
            account.warn(
                f"The file is not UTF-8, and as Windows-1252 it holds {self.garbled!r}. If that is "
                "garbled, name its code page with --encoding, such as cp1250, cp1251 or gbk."
            )


def _encodings(content: bytes) -> list[str]:
    """Return the encodings to try, going by a byte-order mark or by the zero bytes of UTF-16."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", *_GUESSED]


def _garbled(text: str) -> str:
    """Return an excerpt around the first sign of a wrong code page, or "" if there is none."""
    if (match := _NOT_WESTERN.search(text)) is None:
        return ""
    before = re.split(r'[\s,;"]', text[max(match.start() - 10, 0) : match.start()])[-1]
    return before + re.split(r'[\n\t,;"]', text[match.start() : match.start() + 15])[0]


def _tidy(text: str) -> str:
    """End every line with a line feed, and drop any byte-order mark and DOS end-of-file mark."""
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def decoded(path: str | Path, content: bytes, encoding: str | None = None) -> Text:
    """Decode a file's bytes in `encoding`, or else as UTF-8, UTF-16, UTF-32 or Windows-1252.

    Every line ending becomes a line feed. `path` is only used in errors.
    """
    if encoding is not None:
        try:
            return Text(_tidy(content.decode(encoding)), encoding)
        except LookupError:
            hint = "name a code page, such as utf-8, cp1250, cp1251 or gbk"
            raise InputError("encoding", f"{encoding!r} is not known; {hint}") from None
        except UnicodeError as error:
            raise InputError("encoding", f"{path} is not in {encoding}: {error}") from None
    for candidate in _encodings(content):
        try:
            text = _tidy(content.decode(candidate))
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return Text(text, candidate, _garbled(text) if candidate in _GUESSED else "")
    raise InputError(str(path), "it is not text, or it is cut short; save it as UTF-8")


def read_text(path: str | Path, limit: int) -> Text:
    """Read and decode a text file of at most `limit` bytes."""
    return decoded(path, read_bytes(path, limit))
