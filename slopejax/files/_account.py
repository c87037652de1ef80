"""What a reader tells the user about a file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_LISTED = 12
"""A longer list would bury the rest of a summary."""


@dataclass
class Account:
    """What was understood, as sentences under labels, and the warnings. Repeats are said once."""

    statements: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def say(self, label: str, text: str) -> None:
        if text not in (own := self.statements.setdefault(label, [])):
            own.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def warn_of_unit(self, label: str, unit: str, taken: str) -> None:
        """`taken` is the unit in which the column was read instead."""
        self.warn(
            f"The unit {unit!r} in {label!r} is not understood, so its numbers were taken in "
            f"{taken}. If that is wrong, convert them or correct the header."
        )

    @property
    def understood(self) -> dict[str, str]:
        return {label: listed(own, "; ") for label, own in self.statements.items()}


def listed(items: Iterable[str], separator: str = ", ") -> str:
    """The first few items, and how many more there are."""
    items = list(items)
    more = [f"and {len(items) - _MOST_LISTED:,} more"] if len(items) > _MOST_LISTED else []
    return separator.join([*items[:_MOST_LISTED], *more])


def quoted(names: Iterable[str]) -> str:
    return listed(repr(name[:60]) for name in names)


def with_keys(message: str) -> str:
    """A reader's message names the command's options; a problem file has a key for each."""
    message = re.sub(r'--column "([^"]*)=([^"=]*)"', r'columns = { "\1" = "\2" }', message)
    keys = "area-ratio|decimal|encoding|nkt|sheet|x"
    return re.sub(rf"--({keys})\b", lambda match: f"the key {match[1].replace('-', '_')}", message)
