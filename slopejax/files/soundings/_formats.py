"""Recognise the format of a file of soundings, and read its tables.

The format is recognised from the content, or else from a suffix such as .gef or .ags.
"""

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
    """Return the tables in a workbook, or in a BRO-XML, GEF, AGS or delimited text file.

    `wanted` holds the roles that can give the property, by which an AGS group is chosen.
    """
    content = read_bytes(path, LIMIT)
    suffix = path.suffix.lower()
    if not is_workbook(path, content):
        decoded_file = decoded(path, content, encoding)
        decoded_file.report(account)
        text = decoded_file.content
        if is_xml(text):
            return bro_tables(path, text, account)
        if is_gef(text) or suffix == ".gef":
            return [gef_table(path, text, account)]
        if is_ags(text) or suffix == ".ags":
            return [ags_table(path, text, wanted, sheet, account)]
    sheets = read_sheets(path, content, vocabulary.has_header, sheet, encoding, account)
    return [
        Table.of(columns, source.name if len(sheets) > 1 else "")
        for source in sheets
        for columns in vocabulary.tables(path, source, account)
    ]
