"""A table of soundings from any format, with the roles that its names and the user give."""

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
"""The rank of a role that the user gave. Names start at tier 0, so it beats them all."""
_STATEMENT = re.compile(r"\s*([A-Za-z_2]*)\s*(?:[:(\[\s](.*))?")
_SHORT_ROLES = {"su": "cohesion", "phi": "friction_angle"}


@dataclass(frozen=True, eq=False)
class Column:
    """`role_stated` and `unit_stated` say that the user gave them, so evidence does not overrule."""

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
        role, rank, unit = named_role(heading)
        return cls(heading, cells, role, unit, rank)

    @property
    def label(self) -> str:
        return self.heading.text or f"column {self.number}"

    def option(self, statement: str) -> str:
        """The command's option that says this of the column."""
        return f'--column "{self.heading.name or self.number}={statement}"'


@dataclass(frozen=True, eq=False)
class Table:
    """`place` says where the header is. Rows with no name of their own belong to `sounding`.

    `skips` gives, by row, the reasons that the format itself has for skipping one. Rows with one
    `specimen` are stages of one test.
    """

    place: str
    columns: list[Column]
    lines: list[int]
    sounding: str = ""
    skips: Mapping[int, str] = field(default_factory=dict)
    specimen: list[str] | None = None

    @classmethod
    def of(cls, found: Columns, sounding: str = "") -> "Table":
        columns = list(map(Column.named, found.headings, found.cells))
        return cls(found.place, columns, found.lines, sounding)

    @property
    def labels(self) -> str:
        return (
            quoted(column.label for column in self.columns if any(column.cells) or column.role)
            or "none"
        )


class Statement(NamedTuple):
    """What the user says of a column. Either may be empty."""

    role: str
    unit: str


def _statement(key: str, text: object) -> Statement:
    if isinstance(text, str) and (unit := unit_named(text.lstrip(":"))):
        return Statement("", unit)
    if not isinstance(text, str) or (match := _STATEMENT.fullmatch(text)) is None:
        raise InputError(key, f'got {text!r}; it must be like "depth:m", "MPa" or "{IGNORE}"')
    role = _SHORT_ROLES.get(match[1].lower(), match[1].lower())
    unit = (match[2] or "").strip(" ()[]")
    if role not in (*ROLES, IGNORE):
        raise InputError(key, f"{text!r} is no role and no unit; {nearest(role, [*ROLES, IGNORE])}")
    known = ROLES[role].units if role in ROLES else {}
    if unit and unit_named(unit) not in known:
        choice = f"choose from {', '.join(filter(None, known))}" if known else "it takes none"
        raise InputError(key, f"{unit!r} is no unit of {role}; {choice}")
    return Statement(role, unit_named(unit) or "")


class Statements:
    """The user's word on columns, each known by its heading, its name or its number from 1."""

    def __init__(self, columns: Mapping[str, str] | None) -> None:
        if not isinstance(columns := {} if columns is None else columns, Mapping):
            raise InputError("columns", f'got {columns!r}; it must be like {{"z": "depth:m"}}')
        self._given = {
            str(key): _statement(f"columns.{key}", text) for key, text in columns.items()
        }

    def _key_of(self, heading: Heading, number: int = 0) -> str | None:
        """A name in its own case comes first, since Qt is not qt."""
        for key in (heading.text, heading.name, str(number)):
            if key in self._given:
                return key
        loosely = {folded(heading.text), folded(heading.name)} - {""}
        return next((key for key in self._given if folded(key) in loosely), None)

    def _role_of(self, heading: Heading) -> str | None:
        key = self._key_of(heading)
        return (key and self._given[key].role) or named_role(heading)[0]

    @property
    def vocabulary(self) -> Vocabulary:
        return Vocabulary(
            self._role_of,
            lambda roles: bool(roles & {*LEVELS} and roles & {*CONE, *PROPERTIES}),
        )

    def applied(self, tables: list[Table]) -> list[Table]:
        """Numbers count the first table's columns, and hold wherever its header stands again."""
        first = [column.heading for column in tables[0].columns]
        used = set[str]()
        found = []
        for table in tables:
            numbered = [column.heading for column in table.columns] == first
            exact = {text for column in table.columns for text in column.heading[:2]}
            columns = []
            for number, column in enumerate(table.columns, 1):
                column = replace(column, number=number)
                key = self._key_of(column.heading, number if numbered else 0)
                if key is not None and (key in column.heading[:2] or key not in exact):
                    used.add(key)
                    column = _with(self._given[key], column)
                columns.append(column)
            found.append(replace(table, columns=columns))
        if unused := [key for key in self._given if key not in used]:
            raise InputError(
                f"columns.{unused[0]}", f"there is none; the file has {found[0].labels}"
            )
        return found


def _with(statement: Statement, column: Column) -> Column:
    if statement.unit:
        column = replace(column, unit=statement.unit, unit_stated=True)
    if statement.role:
        role = None if statement.role == IGNORE else statement.role
        column = replace(column, role=role, rank=_STATED_RANK, role_stated=True)
    return column
