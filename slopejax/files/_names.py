"""Names of columns and layers, matched as whole words and never by a part of one."""

import re
import unicodedata
from collections.abc import Collection

_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[\u4e00-\u9fff])(?=[A-Za-z])")
"""Where words meet with no space: at a capital, or where Chinese gives way to a symbol."""


def folded(name: str) -> str:
    """One form for names that differ only in case, spacing or a final stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(". ")


def words_of(name: str) -> list[str]:
    """In lower case and without accents."""
    letters = unicodedata.normalize("NFKD", _CAMEL_CASE.sub(" ", name).casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def terms(text: str) -> frozenset[str]:
    """A vocabulary, written with spaces between its terms and hyphens within them."""
    return frozenset("".join(words_of(term)) for term in text.split())


def qualifiers_needed(
    words: list[str], names: Collection[str], qualifiers: Collection[str]
) -> int | None:
    """The fewest qualifiers with which one or more of `names` make up all the words; else None."""
    fewest = {(0, False): 0}
    for stop in range(1, len(words) + 1):
        for (start, named), count in list(fewest.items()):
            term = "".join(words[start:stop])
            if term in names or term in qualifiers:
                key = (stop, named or term in names)
                total = count + (term not in names)
                fewest[key] = min(total, fewest.get(key, total))
    return fewest.get((len(words), True))
