"""The tables in a file of soundings. Its content shows its format, whatever its name."""

from pathlib import Path

from slopejax._storage import read_bytes
from slopejax.files._account import Account
from slopejax.files._text import LIMIT, decoded
from slopejax.files.soundings._ags import ags_table, is_ags
from slopejax.files.soundings._bro import bro_tables, is_xml
from slopejax.files.soundings._gef import gef_table, is_gef
from slopejax.files.soundings._table import Table
from slopejax.files.tables._cells import is_workbook, read_sheets
from slopejax.files.tables._headers import Vocabulary


def read_tables(
    path: Path,
    vocabulary: Vocabulary,
    wanted: set[str],
    sheet: str | None,
    encoding: str | None,
    account: Account,
) -> list[Table]:
    """`wanted` are the roles that can give the property, by which an AGS group is chosen."""
    content = read_bytes(path, LIMIT)
    suffix = path.suffix.lower()
    if not is_workbook(path, content):
        (found := decoded(path, content, encoding)).report(account)
        if is_xml(text := found.content):
            return bro_tables(path, text, account)
        if is_gef(text) or suffix == ".gef":
            return [gef_table(path, text, account)]
        if is_ags(text) or suffix == ".ags":
            return [ags_table(path, text, wanted, sheet, account)]
    sheets = read_sheets(path, content, vocabulary.has_header, sheet, encoding, account)
    return [
        Table.of(columns, each.name if len(sheets) > 1 else "")
        for each in sheets
        for columns in vocabulary.tables(path, each, account)
    ]
