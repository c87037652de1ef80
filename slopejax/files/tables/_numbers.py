"""Numbers as people type them: with either decimal mark, with a unit, or as a range."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from slopejax._errors import InputError, check_choice
from slopejax.files._units import unit_named

_MISSING = {"", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_SENTINEL = re.compile(r"-9{3,}([.,](9+|0*|25))?|9{5,}([.,]0*)?")
_DIGITS = r"[+-]?(?:\d+(?:[ '’]\d{3}(?!\d))*(?:[.,]\d*)*|[.,]\d+)(?:[eE][+-]?\d+)?"
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_TYPED = re.compile(rf"({_DIGITS})(?:\s*(?:m|ft)?\s*(?:[-–—~]|to)\s*({_DIGITS}))?\s*(\D.*)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[,.]\d{3}")
_LONGEST = 60
"""No number is longer, and so a long remark costs no time."""


class Typed(NamedTuple):
    """A cell's one number, or the two ends of its range, and its unit or ""."""

    numbers: tuple[str, ...]
    unit: str = ""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING or bool(_SENTINEL.fullmatch(cell))


def typed(cell: str) -> Typed | None:
    """The parts of "1,5", "25 kPa" or "1.0-1.5 m"; None for text."""
    if _PLAIN.fullmatch(cell):
        return Typed((cell,))
    if not 0 < len(cell) <= _LONGEST:
        return None
    text = unicodedata.normalize("NFKC", cell.replace("º", "°")).replace("\u2212", "-")
    if (match := _TYPED.fullmatch(text)) is None:
        return None
    unit = unit_named(match[3]) if match[3] else ""
    return None if unit is None else Typed(tuple(filter(None, match.group(1, 2))), unit)


def stored_number(value: float) -> str:
    """As text. One such as 1.234 gains a zero, so that its point cannot mark thousands."""
    text = str(value)
    return f"{text}0" if _GROUPED.fullmatch(text) and not is_missing(text) else text


def _mark_of(number: str) -> str:
    """The decimal mark that a number shows, with "?" if it may mark thousands; "" if none."""
    marks = re.findall("[,.]", number)
    if not marks or is_missing(number):
        return ""
    if _GROUPED.fullmatch(number):
        return f"{marks[0]}?"
    if len(marks) > 1 and len(set(marks)) == 1:
        return {",": ".", ".": ","}[marks[0]] if _in_thousands(number) else ""
    return marks[-1]


def _in_thousands(whole: str) -> bool:
    return all(len(group) == 3 for group in re.split("[,.]", whole)[1:])


def _decimal_mark(path: Path, numbers: Iterable[tuple[int, str]], stated: str | None) -> str:
    seen: dict[str, tuple[int, str]] = {}
    for line, number in numbers:
        seen.setdefault(_mark_of(number), (line, number))
    if "," in seen and "." in seen:
        (first, a), (second, b) = sorted((seen[","], seen["."]))
        raise InputError(
            str(path),
            f"line {second}: {b!r} and {a!r} on line {first} use different decimal marks; correct "
            "one",
        )
    shown = next((mark for mark in ",." if mark in seen), None)
    if stated and shown and shown != stated:
        line, number = seen[shown]
        raise InputError("decimal", f"got {stated!r}, but line {line} of {path} has {number!r}")
    if ",?" in seen and not (stated or shown):
        line, number = seen[",?"]
        raise InputError(
            str(path),
            f"line {line}: the comma in {number!r} may mark decimals or thousands; name the "
            "decimal mark with --decimal",
        )
    return stated or shown or "."


def number_reader(
    path: Path, numbers: Iterable[tuple[int, str]], decimal: str | None = None
) -> Callable[[str], float | None]:
    """A reader for the decimal mark that the `numbers`, each with its line, show.

    It gives None for what is no finite number, such as a date.
    """
    check_choice("decimal", decimal or ".", (".", ","))
    mark = _decimal_mark(path, numbers, decimal)
    grouping = str.maketrans("", "", " '’" + {",": ".", ".": ","}[mark])

    def read(number: str) -> float | None:
        whole, _, fraction = number.partition(mark)
        if not whole.isdecimal() and not _in_thousands(whole):
            return None
        try:
            value = float(
                f"{whole.translate(grouping)}.{fraction}" if fraction else whole.translate(grouping)
            )
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    return read
