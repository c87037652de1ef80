"""Columns that are set out with spaces."""

import itertools
import re
from collections import Counter

from slopejax.files._units import unit_named
from slopejax.files.tables._numbers import typed

Span = tuple[int, int]
Piece = tuple[str, Span]

_WIDELY = re.compile(r"\S+(?: \S+)*")
_SINGLY = re.compile(r"[(\[][^()\[\]]*[)\]]|\S+")
_UP_TO_A_UNIT = re.compile(r"[^\s)\]][^)\]]*[)\]]?")
_COMMENT = re.compile(r"^\s*[#%*!]+")
_ODDS = re.compile(r"[\d.,]+ ?%? in \d[\d.,]*(?: [a-z]+)?")
"""As in "1 in 100" or "10% in 50 years", where "in" is no inch."""
_USUAL_SHARE = 0.2
"""A count of cells that fewer rows than this have is a stray, and sets no columns."""


def _pieces(pattern: re.Pattern[str], line: str) -> list[Piece]:
    return [(match[0], match.span()) for match in pattern.finditer(line)]


def _with_units_attached(line: str) -> list[Piece]:
    """Words, each with the unit that follows it."""
    found: list[Piece] = []
    for word, (start, stop) in _pieces(_SINGLY, line):
        is_unit = word[0] in "([" or unit_named(word) not in (None, "-")
        if found and is_unit and not unit_named(found[-1][0]):
            start = found.pop()[1][0]
        found.append((line[start:stop], (start, stop)))
    return found


def _is_data(line: str) -> bool:
    numbers = [typed(word) is not None for word in line.split()]
    return sum(numbers) > 1 or numbers[:1] == [True]


def _runs_together(text: str) -> bool:
    """Whether what lies between wide gaps is several cells, as "0.4 -0.1" is and "1 - 2 m" is not."""
    words = text.split()
    is_one_cell = typed(text) is not None and not all(map(typed, words[:2]))
    is_one_cell = is_one_cell or bool(_ODDS.fullmatch(text))
    return len(words) > 1 and _is_data(text) and not is_one_cell


def _spans(rows: list[list[Piece]]) -> list[Span] | None:
    """Where each column lies in a line, if the rows stand under one another."""
    spans = [
        (min(span[0] for _, span in column), max(span[1] for _, span in column))
        for column in zip(*rows, strict=True)
    ]
    return spans if all(a[1] < b[0] for a, b in itertools.pairwise(spans)) else None


def _placed(pieces: list[Piece], spans: list[Span]) -> list[str]:
    """For each column, the piece that overlaps it most; no piece serves two."""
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
    """The cells, their usual count and their spans. A line that fits no columns stays one cell."""
    rows = [_pieces(_WIDELY, line) for line in lines]
    run_together = (_runs_together(text) for row in rows for text, _ in row)
    if sum(run_together) > _USUAL_SHARE * len(rows):
        rows = [_with_units_attached(line) for line in lines]
    counts = Counter(map(len, rows))
    usual = min(_USUAL_SHARE * len(rows), max(counts.values()))
    count = max(count for count, times in counts.items() if times >= usual)
    spans = _spans([row for row in rows if len(row) == count])

    def cells(line: str, row: list[Piece]) -> list[str]:
        if len(row) == count:
            return [text for text, _ in row]
        placed = _placed(row, spans) if spans else []
        return placed if sum(map(bool, placed)) >= min(len(row), count) else [line.strip()]

    return list(map(cells, lines, rows)), count, spans


def _header_row(line: str, count: int, spans: list[Span] | None) -> list[str]:
    line = _COMMENT.sub(lambda match: " " * len(match[0]), line).replace('"', " ")
    ways = (
        _pieces(_WIDELY, line),
        _with_units_attached(line),
        _pieces(_UP_TO_A_UNIT, line),
        _pieces(_SINGLY, line),
    )
    for pieces in ways:
        if len(pieces) == count:
            return [text for text, _ in pieces]
    pieces = ways[0] if len(ways[0]) > 1 else ways[1]
    return _placed(pieces, spans) if spans else [line.strip()]


def spaced_cells(lines: list[str]) -> list[list[str]]:
    """The cells of lines that are not blank. The numbers set the columns of the text above them."""
    found: list[list[str]] = []
    above: list[str] = []
    for is_data, run in itertools.groupby((line.expandtabs() for line in lines), _is_data):
        if is_data:
            rows, count, spans = _data_rows(list(run))
            found += [*(_header_row(line, count, spans) for line in above), *rows]
            above = []
        else:
            above = list(run)
    return found + [[line.strip()] for line in above]
