"""Hold a table of soundings from any format, with the roles that its headings and the user give.

A statement is what the user says of one column, such as "depth:m", in the option `columns`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from slopejax._errors import InputError, nearest
from slopejax.files._account import quoted
from slopejax.files._names import folded
from slopejax.files._units import unit_named
from slopejax.files.soundings._roles import CONE, LEVELS, PROPERTIES, ROLES, Rank, named_role
from slopejax.files.tables._headers import Columns, Heading, Vocabulary

IGNORE = "ignore"
_STATED_RANK = (-1, 0)
"""A role that the user gave has this rank. Names start at tier 0, so it beats them all."""
_STATEMENT = re.compile(r"\s*([A-Za-z_2]*)\s*(?:[:(\[\s](.*))?")
_SHORT_ROLES = {"su": "cohesion", "phi": "friction_angle"}


@dataclass(frozen=True, eq=False)
class Column:
    """A column of text cells, with what is known about its meaning.

    Attributes:
        heading: The text above it.
        cells: Its cells, from the top down.
        role: What it holds, as a key of `ROLES`, or None.
        unit: Its unit, or "".
        rank: How well the heading matches the role.
        role_stated: Whether the user gave the role, so that the numbers cannot overrule it.
        unit_stated: Whether the user gave the unit, so that the numbers cannot overrule it.
        number: Its position in the table, from 1. `Statements.applied` sets it.
    """

    heading: Heading
    cells: list[str]
    role: str | None = None
    unit: str = ""
    rank: Rank = (0, 0)
    role_stated: bool = False
    unit_stated: bool = False
    number: int = 0

    @classmethod
    def named(cls, heading: Heading, cells: list[str]) -> "Column":
        """Build a column with the role and the unit that its heading names."""
        role, rank, unit = named_role(heading)
        return cls(heading, cells, role, unit, rank)

    @property
    def label(self) -> str:
        """Return the heading for messages, or the column's number if it has none."""
        return self.heading.text or f"column {self.number}"

    def option(self, statement: str) -> str:
        """Return the command-line option that makes this statement about the column, for use in advice."""
        return f'--column "{self.heading.name or self.number}={statement}"'


@dataclass(frozen=True, eq=False)
class Table:
    """A table of soundings, in the form that the reader of every format returns.

    Attributes:
        place: Where the header is, for messages.
        columns: Its columns.
        lines: The line number of each row in the file.
        sounding: The sounding that the rows belong to, if no column names it.
        skips: The reasons that the format itself has for skipping rows, by the row's index.
        specimen: A key for each row's specimen, or None. Rows with one key are stages of one test.
    """

    place: str
    columns: list[Column]
    lines: list[int]
    sounding: str = ""
    skips: Mapping[int, str] = field(default_factory=dict)
    specimen: list[str] | None = None

    @classmethod
    def of(cls, table: Columns, sounding: str = "") -> "Table":
        """Build a table of soundings from a plain table, taking the roles from its headings."""
        columns = list(map(Column.named, table.headings, table.cells))
        return cls(table.place, columns, table.lines, sounding)

    @property
    def labels(self) -> str:
        """List, for messages, the columns that have any cells or a role."""
        return (
            quoted(column.label for column in self.columns if any(column.cells) or column.role)
            or "none"
        )


class Statement(NamedTuple):
    """The role and the unit that the user gave for a column. Either may be empty."""

    role: str
    unit: str


def _statement(key: str, text: object) -> Statement:
    """Parse a statement such as "depth:m", "MPa" or "ignore". `key` names it in errors."""
    if isinstance(text, str) and (unit := unit_named(text.lstrip(":"))):
        return Statement("", unit)
    if not isinstance(text, str) or (match := _STATEMENT.fullmatch(text)) is None:
        raise InputError(key, f'got {text!r}; it must be like "depth:m", "MPa" or "{IGNORE}"')
    role = _SHORT_ROLES.get(match[1].lower(), match[1].lower())
    unit = (match[2] or "").strip(" ()[]")
    if role not in (*ROLES, IGNORE):
        raise InputError(key, f"{text!r} is no role and no unit; {nearest(role, [*ROLES, IGNORE])}")
    known_units = ROLES[role].units if role in ROLES else {}
    if unit and unit_named(unit) not in known_units:
        choice = (
            f"choose from {', '.join(filter(None, known_units))}"
            if known_units
            else "it takes none"
        )
        raise InputError(key, f"{unit!r} is no unit of {role}; {choice}")
    return Statement(role, unit_named(unit) or "")


class Statements:
    """All that the user said about columns, each identified by its heading, name or number from 1."""

    def __init__(self, columns: Mapping[str, str] | None) -> None:
        if not isinstance(columns := {} if columns is None else columns, Mapping):
            raise InputError("columns", f'got {columns!r}; it must be like {{"z": "depth:m"}}')
        self._by_key = {
            str(key): _statement(f"columns.{key}", text) for key, text in columns.items()
        }

    def _key_of(self, heading: Heading, number: int = 0) -> str | None:
        """Return the key of the statement about a column, or None.

        A match in the same case comes first, since Qt is not qt.
        """
        for key in (heading.text, heading.name, str(number)):
            if key in self._by_key:
                return key
        folded_names = {folded(heading.text), folded(heading.name)} - {""}
        return next((key for key in self._by_key if folded(key) in folded_names), None)

    def _role_of(self, heading: Heading) -> str | None:
        key = self._key_of(heading)
        return (key and self._by_key[key].role) or named_role(heading)[0]

    @property
    def vocabulary(self) -> Vocabulary:
        """Return the rules for finding a header, which needs a depth or elevation and a measured value."""
        return Vocabulary(
            self._role_of,
            lambda roles: bool(roles & {*LEVELS} and roles & {*CONE, *PROPERTIES}),
        )

    def applied(self, tables: list[Table]) -> list[Table]:
        """Return the tables with the statements applied, and refuse a statement that matches no column.

        A number counts the columns of the first table, and also applies wherever its header is
        repeated.
        """
        first_headings = [column.heading for column in tables[0].columns]
        used = set[str]()
        updated_tables = []
        for table in tables:
            has_first_header = [column.heading for column in table.columns] == first_headings
            exact_names = {text for column in table.columns for text in column.heading[:2]}
            columns = []
            for number, column in enumerate(table.columns, 1):
                column = replace(column, number=number)
                key = self._key_of(column.heading, number if has_first_header else 0)
                if key is not None and (key in column.heading[:2] or key not in exact_names):
                    used.add(key)
                    column = _with_statement(self._by_key[key], column)
                columns.append(column)
            updated_tables.append(replace(table, columns=columns))
        if unused := [key for key in self._by_key if key not in used]:
            raise InputError(
                f"columns.{unused[0]}", f"there is none; the file has {updated_tables[0].labels}"
            )
        return updated_tables


def _with_statement(statement: Statement, column: Column) -> Column:
    """Return the column with the role and the unit that the statement gives."""
    if statement.unit:
        column = replace(column, unit=statement.unit, unit_stated=True)
    if statement.role:
        role = None if statement.role == IGNORE else statement.role
        column = replace(column, role=role, rank=_STATED_RANK, role_stated=True)
    return column
