"""Match the names of columns and layers. They match as whole words, never by a part of a word."""

import re
import unicodedata
from collections.abc import Collection

_CAMEL_CASE = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[\u4e00-\u9fff])(?=[A-Za-z])")
"""This finds where words join with no space: at a capital, or where a symbol follows Chinese."""


def folded(name: str) -> str:
    """Return one form for all names that differ only in case, spacing or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(". ")


def words_of(name: str) -> list[str]:
    """Split a name into its words, in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", _CAMEL_CASE.sub(" ", name).casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def terms(text: str) -> frozenset[str]:
    """Return a set of terms from text that has spaces between terms and hyphens within them.

    The words of each term are joined, so "return-period" becomes "returnperiod".
    """
    return frozenset("".join(words_of(term)) for term in text.split())


def qualifiers_needed(
    words: list[str], names: Collection[str], qualifiers: Collection[str]
) -> int | None:
    """Return the fewest qualifiers needed to account for all the words, or None if that fails.

    The words must split into runs that are each a name or a qualifier, with at least one name among
    them. A lower count is a closer match. Both collections are as `terms` returns them.
    """
    # A key is the number of words accounted for, and whether a name is among them.
    fewest = {(0, False): 0}
    for stop in range(1, len(words) + 1):
        for (start, has_name), count in list(fewest.items()):
            term = "".join(words[start:stop])
            if term in names or term in qualifiers:
                key = (stop, has_name or term in names)
                total = count + (term not in names)
                fewest[key] = min(total, fewest.get(key, total))
    return fewest.get((len(words), True))
