"""Rows that hold a total, an average or the like, and so are no data."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from slopejax._arrays import Array
from slopejax.files._account import Account, listed
from slopejax.files.tables._headers import Columns
from slopejax.files.tables._numbers import typed

_SUMS = (
    r"(?:grand|sub)?[ -]?(?:totals?|sum)|totaal|totale|som|somme|summe|suma|gesamt|σ|∑|итого|合计"
)
_OTHERS = (
    r"averages?|avg|mean|median|min(?:imum)?|max(?:imum)?|std|st(?:d|andard)?\.? ?dev(?:iation)?"
    r"|count|gemiddelde?|mittelwert|moyenne|promedio|среднее|平均值?"
)
_SUM = re.compile(rf"(?<!\w)(?:{_SUMS})(?!\w)", re.IGNORECASE)
_SUMMARY = re.compile(rf"(?<!\w)(?:{_SUMS}|{_OTHERS})(?!\w)", re.IGNORECASE)
_FILLER = re.compile(r"\(.*\)|\b(?:of|for|all|overall|values?|points|rows)\b", re.IGNORECASE)
_LONGEST_LABEL = 60
"""Longer text is a remark."""
RARE = 0.25
"""A word such as Total that is in more of the rows than this describes them, and sums nothing."""
_FEWEST_TERMS = 4
"""Rows above a sum that has no label. With fewer, round coordinates add up by chance."""


def summary_labels(cells: list[str]) -> dict[str, int]:
    """A column's cells such as "Total:", or "BH1 Average" under "BH1", each with its count."""
    counts = Counter(cells)
    labels = {}
    for cell, count in counts.items():
        if len(cell) <= _LONGEST_LABEL and _SUMMARY.search(cell):
            rest = _FILLER.sub("", _SUMMARY.sub("", cell)).strip(" :=.,-*#")
            if not re.search(r"\w", rest) or rest in counts:
                labels[cell] = count
    return labels


def _number(cell: str) -> float:
    """Near enough to recognise a total. The reader settles the file's decimal mark later."""
    parts = typed(cell)
    try:
        return float(parts.numbers[0].replace(",", ".")) if parts else np.nan
    except ValueError:
        return np.nan


def _is_rounded(cell: str, exact: float) -> bool:
    """Whether the cell holds `exact`, to the digits that it shows."""
    decimals = re.search(r"[.,](\d+)", cell)
    rounding = 0.501 * 10.0 ** -len(decimals[1] if decimals else "")
    return abs(_number(cell) - exact) <= min(rounding, 0.02 * abs(exact)) + 1e-9


def _summarises(columns: list[list[str]], row: int, others: list[int]) -> bool:
    """Whether each of the row's numbers is a statistic of its column in the `others`."""
    filled = [cells for cells in columns if typed(cells[row])]
    for cells in filled:
        values = np.array([_number(cells[other]) for other in others])
        if len(values := values[np.isfinite(values)]) < 2:
            return False
        statistics = [measure(values) for measure in (np.sum, np.mean, np.median, np.min, np.max)]
        statistics += [values.std(), values.std(ddof=1), len(values)]
        if not any(_is_rounded(cells[row], statistic) for statistic in statistics):
            return False
    return bool(filled)


def ends_in_a_sum(columns: list[Array]) -> bool:
    """Whether in each of several columns the last number is the sum of those above it."""
    return len(columns) > 1 and all(
        np.count_nonzero(np.nan_to_num(values[:-1])) >= _FEWEST_TERMS - 1
        and len(values) > _FEWEST_TERMS
        and np.isclose(values[-1], np.nansum(values[:-1]), rtol=1e-3, atol=0)
        for values in columns
    )


def _total_rows(table: Columns, columns: list[int], account: Account) -> dict[int, str]:
    """By row, the label of each total."""
    numbers = [table.cells[column] for column in columns]
    labelled: dict[int, tuple[int, str, int]] = {}
    for column, cells in enumerate(table.cells):
        labels = summary_labels(cells)
        for row, cell in enumerate(cells):
            if cell in labels and (2 * labels[cell] <= len(cells) or column in columns):
                labelled.setdefault(row, (column, cell, labels[cell]))
    ordinary = [row for row in range(len(table.lines)) if row not in labelled]
    totals: dict[int, str] = {}
    start = 0
    for row, (column, label, count) in sorted(labelled.items()):
        leads_the_row = not any(cells[row] for cells in table.cells[:column])
        is_rare = count <= max(RARE * len(table.lines), 1)
        if (
            column in columns
            or (leads_the_row and (is_rare or row - 1 in totals) and _SUM.search(label))
            or _summarises(numbers, row, list(range(start, row)))
            or (count == 1 and _summarises(numbers, row, ordinary))
        ):
            totals[row] = label
        elif count == 1:
            account.warn(
                f"Line {table.lines[row]} says {label!r}, but its numbers do not sum up the other "
                "rows, so it was read as data. If it is none, delete it."
            )
        start = row + 1
    if ends_in_a_sum([np.array([_number(cells[row]) for row in ordinary]) for cells in numbers]):
        totals[ordinary[-1]] = "the sum of the rows above"
    return totals


def without_totals(table: Columns, columns: list[int], account: Account) -> Columns:
    """The table without its rows of totals, which a warning lists. `columns` are those of numbers.

    A label alone may describe a reading, as "Mean" does a flood, so the numbers must bear it out,
    unless it stands in the place of a number or begins the row with a word for a sum.
    """
    if not (totals := _total_rows(table, columns, account)):
        return table
    lines = listed(f"line {table.lines[row]} ({label})" for row, label in totals.items())
    account.warn(f"Rows of totals or averages were left out: {lines}.")
    kept = [row for row in range(len(table.lines)) if row not in totals]
    return replace(
        table,
        cells=[[cells[row] for row in kept] for cells in table.cells],
        lines=[table.lines[row] for row in kept],
    )
