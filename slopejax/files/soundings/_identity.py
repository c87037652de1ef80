"""Which sounding each row belongs to, by its name and by the evidence of the depths."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from slopejax._arrays import Array
from slopejax.files._account import Account, quoted
from slopejax.files._names import folded
from slopejax.files.soundings._table import Column, Table
from slopejax.files.tables._numbers import is_missing
from slopejax.site._soundings import part_name

_SHORTEST_UNNAMED = 4
"""The fewest rows in a typical run of depths, for runs to be soundings. Tests in no order make runs of
two."""
_SHORTEST_NAMED = 8
"""The same within one name, where tests of two kinds in one borehole make short runs."""
_FEWEST_ROWS = 3
"""Two rows differ by chance."""
_COUNTING = 0.8
"""The share of rows in which a row number rises by one; it may start again with each sounding."""
_NAME = re.compile(r"[^\W\d_]{1,6}[ _-]?\d[\w/-]*")
"""How soundings are usually named: a few letters and a number."""
_VAGUE_TIER = 2
"""That of "ID", "test" and "name", which may stand for anything."""


def filled_down(cells: list[str]) -> Array:
    """A name is often written on its first row alone. Case does not make another name."""
    spellings: dict[str, str] = {}
    names = np.array([spellings.setdefault(folded(c), c) if c else "" for c in cells], object)
    return names[np.maximum.accumulate(np.where(names != "", np.arange(len(names)), 0))]


def rows_by_name(names: Array) -> Iterator[tuple[str, Array]]:
    """Each name with its rows, in the order of the file."""
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    return ((name, np.array(own)) for name, own in rows.items())


def _runs(depth: Array, shortest: int) -> Array:
    """The number of the run that each row is in. A run ends where the depth goes most of the way back."""
    steps = np.diff(depth)
    if (steps < 0).sum() > (steps > 0).sum():
        depth = -depth
        steps = -steps
    starts = [0]
    for row in np.flatnonzero(steps < 0) + 1:
        if -steps[row - 1] > (depth[row - 1] - depth[starts[-1]]) / 2:
            starts.append(int(row))
    lengths = np.diff([*starts, len(depth)])
    if np.median(lengths) < shortest:
        return np.zeros(len(depth), int)
    return np.repeat(np.arange(len(starts)), lengths)


def _counts_rows(column: Column, names: Array, depth: Array) -> bool:
    """Whether it tells rows apart and not soundings. Boreholes with one test each are in no order."""
    if len(names) < _FEWEST_ROWS:
        return False
    deeper = np.diff(depth) > 0
    in_order = max(deeper.mean(), (np.diff(depth) < 0).mean()) >= _COUNTING
    if len(set(names)) == len(names):
        return in_order or column.rank[0] == _VAGUE_TIER
    numbers = np.array([int(name) if name.isdecimal() else np.nan for name in names], float)
    return bool(((np.diff(numbers) == 1) & deeper).mean() >= _COUNTING)


def _repeats_depths(names: Array, depth: Array) -> bool:
    return any(
        _runs(depth[rows], _SHORTEST_UNNAMED).any() or len(set(depth[rows])) <= len(rows) / 2
        for _, rows in rows_by_name(names)
    )


def naming_column(table: Table, rows: Array, depth: Array, account: Account) -> Column | None:
    """The column with the surest name, unless another parts soundings that this one mixes."""
    found: dict[Column, Array] = {}
    for column in table.columns:
        if column.role != "location" or all(map(is_missing, column.cells)):
            continue
        names = filled_down(column.cells)[rows]
        if column.role_stated:
            return column
        if _counts_rows(column, names, depth):
            account.say("Left out", f"{column.label!r}, which differs from row to row")
        else:
            found[column] = names

    def merit(column: Column) -> tuple[bool, int, int, str]:
        names = found[column]
        return _repeats_depths(names, depth), column.rank[0], -len(set(names)), column.label

    return min(found, key=merit, default=None)


def warn_of_unread_names(table: Table, rows: Array, account: Account) -> None:
    """A column with an unknown heading may hold names such as BH-1, each on a run of rows."""
    for column in table.columns:
        if column.role is not None or column.role_stated:
            continue
        runs = [name for name, _ in itertools.groupby(filled_down(column.cells)[rows])]
        if 1 < len(runs) == len(set(runs)) <= len(rows) / 2 and all(map(_NAME.fullmatch, runs)):
            account.warn(
                f"{column.label!r} was left out, though it holds names such as {runs[0]!r}. If they "
                f"are those of soundings, give {column.option('location')}."
            )


def _overlap(depth: Array, pushes: Array) -> bool:
    """Whether pushes cover the same ground, and do not follow one another down a hole."""
    spans = sorted((depth[rows].min(), depth[rows].max()) for _, rows in rows_by_name(pushes))
    return any(
        min(upper[1], lower[1]) - lower[0] >= min(upper[1] - upper[0], lower[1] - lower[0]) / 2
        for upper, lower in itertools.pairwise(spans)
    )


def _parts(name: str, depth: Array, x: Array | None) -> Array:
    """Numbers from 0 for the soundings that go under one name."""
    if not name and x is not None and 1 < len(set(x)) <= len(x) / 2:
        order = {place: k for k, place in enumerate(dict.fromkeys(x))}
        return np.array([order[place] for place in x])
    return _runs(depth, _SHORTEST_NAMED if name else _SHORTEST_UNNAMED)


def told_apart(
    names: Array, depth: Array, x: Array | None, push: Column | None, rows: Array, account: Account
) -> Array:
    """The names, with a number added for each repeated push and each depth that starts again."""
    found = names.copy()
    restarted = []
    repeated = []
    pushes = None if push is None else filled_down(push.cells)[rows]
    for name, own in rows_by_name(names):
        if pushes is not None and len(set(pushes[own])) > 1:
            if _overlap(depth[own], pushes[own]):
                found[own] = [part_name(name, each) for each in pushes[own]]
                repeated.append(name)
        elif (parts := _parts(name, depth[own], None if x is None else x[own])).any():
            found[own] = [part_name(name, str(part + 1)) for part in parts]
            restarted.append(name)
    if push is not None and repeated:
        account.warn(
            f"{quoted(repeated)} had repeated pushes ({push.label}) through the same depths; each "
            "was taken as a sounding."
        )
    if "" in restarted:
        account.warn(
            f"No column names the soundings, so {len(set(found[names == '']))} were told apart "
            'by their x or by a depth that starts again. If one does, give --column "NAME=location".'
        )
    if named := [name for name in restarted if name]:
        account.warn(
            f"The depth starts again within {quoted(named)}, so each run was taken as a sounding. "
            'To keep the names as they are, give --column "NAME=location".'
        )
    return found
