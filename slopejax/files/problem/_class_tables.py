"""Make a table of the problem file from the public class that it describes.

A class's arguments are the table's keys. Their annotations give the types, and its docstring gives the
descriptions that the schema shows. A key that takes more forms in a file than in Python, such as the
name of a file of points, is declared by the table itself.
"""

import dataclasses
import functools
import inspect
import re
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, TypeVar, Union, get_args, get_origin

from pydantic import Field, StrictBool, create_model

from slopejax._keys import Choices
from slopejax.fields._correlation import CorrelationModel
from slopejax.fields._distributions import Distribution
from slopejax.files.problem._property_tables import Property, SpatialTable, built
from slopejax.files.problem._table import (
    AS_NUMBER,
    AS_TABLE,
    Level,
    Number,
    Pair,
    Table,
    by_shape,
    level_or,
)
from slopejax.site._water import TABLE

T = TypeVar("T", bound=type[Table])

_IN_A_FILE: dict[Any, Any] = {
    float: Number,
    int: Number,
    str: str,
    bool: StrictBool,
    CorrelationModel: SpatialTable,
    "points": list[Pair],
    "level": Level,
    "lines": list[list[Pair]],
    "rows": list[list[Number]],
    "table": list[Pair],
    "degrees": Annotated[
        Annotated[Number, AS_NUMBER] | Annotated[dict[str, Number], AS_TABLE],
        by_shape("it must be a number from 0 to 1, or a table of them by the names of soils"),
    ],
    "head": level_or(TABLE),
    "property": Property,
}
"""The type in a file of each Python type, and of each annotation from `_keys`."""

_tables: dict[type, type[Table]] = {}


class ClassTable(Table):
    """The base of a table whose keys are the keyword arguments of the class that it `makes`."""

    makes: ClassVar[Callable[..., Any]]

    def build(self) -> Any:
        """Return the object that this table describes."""
        return type(self).makes(**built(self.given()))


def _type_in_a_file(annotation: Any) -> Any:
    """Return the type that an argument with this annotation has in a problem file."""
    origin = get_origin(annotation)
    members = get_args(annotation)
    if origin in (Union, types.UnionType):
        members = tuple(member for member in members if member is not types.NoneType)
        return Property if Distribution in members else _type_in_a_file(*members)
    if origin is Annotated:
        marker = members[1]
        if isinstance(marker, Choices):
            return Annotated[str, Field(examples=list(marker))]
        return _IN_A_FILE[marker]
    if origin is tuple:
        return Pair
    if origin is Mapping:
        return dict[str, _type_in_a_file(members[1])]  # type: ignore[misc]
    if origin is Sequence:
        return list[_type_in_a_file(*members)]  # type: ignore[misc]
    return _IN_A_FILE.get(annotation) or table_of(annotation)


@functools.cache
def descriptions_of(kind: type) -> dict[str, str]:
    """Return what a class's docstring says of each argument."""
    arguments = (inspect.getdoc(kind) or "").partition("Args:\n")[2].partition("\n\n")[0]
    entries = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", arguments, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def with_keys_of(
    kind: Any, without: Sequence[str] = (), renamed: Mapping[str, str] | None = None
) -> Callable[[T], T]:
    """Return a decorator that gives a table a key for each argument of a dataclass.

    Args:
        kind: The dataclass.
        without: The arguments that are no keys of the table.
        renamed: The key of each argument that has another name in a file.
    """

    def decorated(table: Any) -> Any:
        keys: dict[str, Any] = {}
        for argument in dataclasses.fields(kind):
            key = (renamed or {}).get(argument.name, argument.name)
            if argument.name in without or argument.name.startswith("_"):
                continue
            declared = table.model_fields.get(key)
            annotation = (
                declared.rebuild_annotation() if declared else _type_in_a_file(argument.type)
            )
            description = descriptions_of(kind).get(argument.name)
            if argument.default is argument.default_factory is dataclasses.MISSING:
                keys[key] = annotation, Field(description=description)
                continue
            # The default is only shown. A key that is left out is not passed on to the class.
            default = argument.default if isinstance(argument.default, float | int | str) else None
            keys[key] = annotation | None, Field(default, description=description)
        summary = table.__doc__ or (inspect.getdoc(kind) or "").partition("\n")[0]
        made = create_model(table.__name__, __base__=table, __doc__=summary, **keys)
        if issubclass(made, ClassTable):
            made.makes = kind
            _tables[kind] = made
        return made

    return decorated


def table_of(kind: type) -> Any:
    """Return the table of a dataclass. It is made from the class alone, unless one has been declared."""
    if kind not in _tables:
        with_keys_of(kind)(create_model(f"{kind.__name__}Table", __base__=ClassTable))
    return _tables[kind]
