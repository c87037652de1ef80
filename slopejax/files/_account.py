"""Collect what a file reader tells the user: how it understood the file, and what to check."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

_MOST_LISTED = 12
"""A list in a message is cut to this many items, since more would bury the rest of a summary."""


@dataclass
class Account:
    """The remarks that a reader collects while it reads one file. Each is kept only once.

    Attributes:
        statements: How the file was understood, as phrases under labels such as "Format".
        warnings: Sentences about what the user should check.
    """

    statements: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def say(self, label: str, text: str) -> None:
        """Record under `label` a statement of how the file was understood."""
        if text not in (statements := self.statements.setdefault(label, [])):
            statements.append(text)

    def warn(self, text: str) -> None:
        """Record a warning, unless it is already there."""
        if text not in self.warnings:
            self.warnings.append(text)

    def warn_of_unit(self, label: str, unit: str, taken: str) -> None:
        """Warn that the `unit` of the column `label` is unknown, and that `taken` was used instead."""
        self.warn(
            f"The unit {unit!r} in {label!r} is not understood, so its numbers were taken in "
            f"{taken}. If that is wrong, convert them or correct the header."
        )

    @property
    def understood(self) -> dict[str, str]:
        """Return the statements under each label, joined into one string."""
        return {label: listed(statements, "; ") for label, statements in self.statements.items()}


def listed(items: Iterable[str], separator: str = ", ") -> str:
    """Join the first few items, and say how many more there are."""
    items = list(items)
    more = [f"and {len(items) - _MOST_LISTED:,} more"] if len(items) > _MOST_LISTED else []
    return separator.join([*items[:_MOST_LISTED], *more])


def quoted(names: Iterable[str]) -> str:
    """List the first few names in quotes, each cut to 60 characters."""
    return listed(repr(name[:60]) for name in names)


def with_problem_keys(message: str) -> str:
    """Reword a reader's message for a problem file, by turning command-line options into keys."""
    message = re.sub(r'--column "([^"]*)=([^"=]*)"', r'columns = { "\1" = "\2" }', message)
    keys = "area-ratio|decimal|encoding|nkt|sheet|x"
    return re.sub(rf"--({keys})\b", lambda match: f"the key {match[1].replace('-', '_')}", message)
