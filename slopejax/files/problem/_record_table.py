"""The problem file's earthquake record, which is given as rows or as a file that is read into rows."""

from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import Field, StrictBool

from slopejax._errors import under_key
from slopejax.files.problem._table import (
    AS_LIST,
    AS_NUMBER,
    AS_TABLE,
    Number,
    Pair,
    Table,
    by_shape,
)
from slopejax.files.records._read import read_record
from slopejax.files.records._trace import ACCELERATION
from slopejax.site._actions import Seismic

P = TypeVar("P", bound=Any)


class RecordTable(Table):
    """A file that holds a record, and whatever the file does not say."""

    file: str
    unit: str | None = Field(None, examples=list(ACCELERATION))
    time_step: Number | None = None
    time_column: Any = None
    acceleration_column: Any = None
    reverse: StrictBool = False
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


Record = Annotated[
    Annotated[list[Pair], AS_LIST] | Annotated[str, AS_NUMBER] | Annotated[RecordTable, AS_TABLE],
    by_shape("it must be rows, a file's name or a table with a file"),
]
"""A file's name has the tag `AS_NUMBER`, since that tag stands for any single value."""


def with_record_read(problem: P, folder: Path) -> tuple[P, list[str], dict[str, str]]:
    """Read the file of a record, if the problem's table names one.

    Return the table with rows in place of the file, the reader's warnings, and how the file was
    understood.
    """
    record = problem.seismic and problem.seismic.record
    if not isinstance(record, str | RecordTable):
        return problem, [], {}
    options = {"file": record} if isinstance(record, str) else record.given()
    with under_key("seismic.record"):
        rows, account = read_record(options, folder)
    seismic = problem.seismic.model_copy(update={"record": rows})
    name = options["file"]
    return (
        problem.model_copy(update={"seismic": seismic}),
        [f"{name}: {text}" for text in account.warnings],
        {f"{name}: {label.lower()}": text for label, text in account.understood.items()},
    )


def with_record_rows(data: dict[str, Any], seismic: Seismic | None) -> dict[str, Any]:
    """Return a problem's data with any record written out as rows, so that it needs no file."""
    if seismic is None or seismic.record is None:
        return data
    return data | {"seismic": data["seismic"] | {"record": list(map(list, seismic.record))}}
