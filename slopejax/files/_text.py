"""Text files as people save them."""

import codecs
import re
from pathlib import Path
from typing import NamedTuple

from slopejax._errors import InputError
from slopejax._storage import read_bytes
from slopejax.files._account import Account

LIMIT = 50_000_000
"""The most bytes in a file of soundings or in a drawing."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GUESSED = ("cp1252", "latin-1")
"""Bytes do not say their code page. The second reads the five bytes that Windows-1252 lacks."""

_NOT_WESTERN = re.compile(
    r"(?!ç[ãõ]|[äöüÄÖÜ]ß|é[ée]|ää|öö|ÇÃ|ÇÕ|±°)[\xa1-\xff\u0152-\u0192]{2,}"
    r"|[\x80-\x9f\u0161\u017e\u0192ðþýÐÞÝ]"
    r"|[\xa1-\xa9\xb1\xb3\xb6\xb9\xbc-\xbe][a-z]"
    r"|\b[\xc1-\xdf\xe1-\xff]['′]? *[(\[]"
)
"""What another code page looks like in Windows-1252: runs of accented letters (Cyrillic, Greek,
Chinese), letters or signs that Western words lack (Central European), or one as a symbol."""


class Text(NamedTuple):
    """`garbled` is a piece that suggests a wrong guess of the `encoding`, or is empty."""

    content: str
    encoding: str
    garbled: str = ""

    def report(self, account: Account) -> None:
        if self.encoding in _GUESSED:
            account.say("Encoding", "Windows-1252")
        if self.garbled:
            account.warn(
                f"The file is not UTF-8, and as Windows-1252 it holds {self.garbled!r}. If that is "
                "garbled, name its code page with --encoding, such as cp1250, cp1251 or gbk."
            )


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:4096]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", *_GUESSED]


def _garbled(text: str) -> str:
    if (match := _NOT_WESTERN.search(text)) is None:
        return ""
    before = re.split(r'[\s,;"]', text[max(match.start() - 10, 0) : match.start()])[-1]
    return before + re.split(r'[\n\t,;"]', text[match.start() : match.start() + 15])[0]


def _tidy(text: str) -> str:
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def decoded(path: str | Path, content: bytes, encoding: str | None = None) -> Text:
    """Text in `encoding`, or else UTF-8, UTF-16, UTF-32 or Windows-1252. Lines end in a line feed."""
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
    return decoded(path, read_bytes(path, limit))
