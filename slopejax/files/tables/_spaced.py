"""Split text into cells where the columns are separated by spaces.

A space may also occur within a cell, and a cell may be blank. So the numeric rows decide how many
columns there are and where they lie, and the other lines are fitted to those columns.
"""

import itertools
import re
from collections import Counter

from slopejax.files._units import unit_named
from slopejax.files.tables._numbers import typed

Span = tuple[int, int]
"""A span is the start and the stop of some characters in a line."""
Piece = tuple[str, Span]
"""A piece is some text from a line, with its span."""

_BETWEEN_WIDE_GAPS = re.compile(r"\S+(?: \S+)*")
_WORD_OR_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]|\S+")
_UP_TO_A_UNIT = re.compile(r"[^\s)\]][^)\]]*[)\]]?")
_COMMENT = re.compile(r"^\s*[#%*!]+")
_ODDS = re.compile(r"[\d.,]+ ?%? in \d[\d.,]*(?: [a-z]+)?")
"""This matches cells such as "1 in 100" and "10% in 50 years", where "in" does not mean inches."""
_USUAL_SHARE = 0.2
"""A count of cells that occurs in less than this share of the rows does not decide the columns."""


def _pieces(pattern: re.Pattern[str], line: str) -> list[Piece]:
    return [(match[0], match.span()) for match in pattern.finditer(line)]


def _with_units_attached(line: str) -> list[Piece]:
    """Split a line into words, keeping each word together with any unit that follows it."""
    pieces: list[Piece] = []
    for word, (start, stop) in _pieces(_WORD_OR_BRACKETS, line):
        is_unit = word[0] in "([" or unit_named(word) not in (None, "-")
        if pieces and is_unit and not unit_named(pieces[-1][0]):
            start = pieces.pop()[1][0]
        pieces.append((line[start:stop], (start, stop)))
    return pieces


def _is_data(line: str) -> bool:
    """Return whether a line starts with a number or holds several."""
    numbers = [typed(word) is not None for word in line.split()]
    return sum(numbers) > 1 or numbers[:1] == [True]


def _runs_together(text: str) -> bool:
    """Return whether text between wide gaps is several cells, as "0.4 -0.1" is and "1 - 2 m" is not."""
    words = text.split()
    is_one_cell = typed(text) is not None and not all(map(typed, words[:2]))
    is_one_cell = is_one_cell or bool(_ODDS.fullmatch(text))
    return len(words) > 1 and _is_data(text) and not is_one_cell


def _spans(rows: list[list[Piece]]) -> list[Span] | None:
    """Return the span of each column, or None if the columns overlap because they are not aligned."""
    spans = [
        (min(span[0] for _, span in column), max(span[1] for _, span in column))
        for column in zip(*rows, strict=True)
    ]
    return spans if all(a[1] < b[0] for a, b in itertools.pairwise(spans)) else None


def _placed(pieces: list[Piece], spans: list[Span]) -> list[str]:
    """Give each column the piece that overlaps it most. No piece goes into two columns."""
    overlaps = [
        (min(stop, right) - max(start, left), piece, column)
        for piece, (_, (start, stop)) in enumerate(pieces)
        for column, (left, right) in enumerate(spans)
    ]
    cells = [""] * len(spans)
    used = set[int]()
    for overlap, piece, column in sorted(overlaps, reverse=True):
        if overlap > 0 and piece not in used and not cells[column]:
            cells[column] = pieces[piece][0]
            used.add(piece)
    return cells


def _data_rows(lines: list[str]) -> tuple[list[list[str]], int, list[Span] | None]:
    """Split numeric lines, and return their cells, the number of columns and the columns' spans.

    A line that does not fit the columns stays as one cell.
    """
    rows = [_pieces(_BETWEEN_WIDE_GAPS, line) for line in lines]
    run_together = (_runs_together(text) for row in rows for text, _ in row)
    if sum(run_together) > _USUAL_SHARE * len(rows):
        rows = [_with_units_attached(line) for line in lines]
    counts = Counter(map(len, rows))
    enough_rows = min(_USUAL_SHARE * len(rows), max(counts.values()))
    count = max(count for count, times in counts.items() if times >= enough_rows)
    spans = _spans([row for row in rows if len(row) == count])

    def cells(line: str, row: list[Piece]) -> list[str]:
        if len(row) == count:
            return [text for text, _ in row]
        placed = _placed(row, spans) if spans else []
        return placed if sum(map(bool, placed)) >= min(len(row), count) else [line.strip()]

    return list(map(cells, lines, rows)), count, spans


def _header_row(line: str, count: int, spans: list[Span] | None) -> list[str]:
    """Split a line of text into `count` cells if some way of splitting does so, or else by position."""
    line = _COMMENT.sub(lambda match: " " * len(match[0]), line).replace('"', " ")
    splittings = (
        _pieces(_BETWEEN_WIDE_GAPS, line),
        _with_units_attached(line),
        _pieces(_UP_TO_A_UNIT, line),
        _pieces(_WORD_OR_BRACKETS, line),
    )
    for pieces in splittings:
        if len(pieces) == count:
            return [text for text, _ in pieces]
    pieces = splittings[0] if len(splittings[0]) > 1 else splittings[1]
    return _placed(pieces, spans) if spans else [line.strip()]


def spaced_cells(lines: list[str]) -> list[list[str]]:
    """Split lines, none of them blank, into cells. The numbers set the columns of the text above them."""
    all_rows: list[list[str]] = []
    above: list[str] = []
    for is_data, run in itertools.groupby((line.expandtabs() for line in lines), _is_data):
        if is_data:
            rows, count, spans = _data_rows(list(run))
            all_rows += [*(_header_row(line, count, spans) for line in above), *rows]
            above = []
        else:
            above = list(run)
    return all_rows + [[line.strip()] for line in above]
