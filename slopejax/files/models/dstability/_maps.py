"""Values that D-Stability works out on each vertical, as rows of x, y and the value."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import shapely

from slopejax._arrays import Array
from slopejax.files.models.dstability._stage import Stage, level

_SPACING = 0.5
"""In m, between the verticals that are tried, beside those through corners."""
_MOST_TRIED = 1000
"""Evenly spaced verticals, on a section so wide that `_SPACING` would give more."""
_WIDEST = 5.0
"""In m, between the verticals that are kept, so that triangles join only neighbouring ones."""
_TOLERANCE = np.array([0.02, 0.2])
"""Of a level in m, and of a stress in kPa. A vertical is dropped if its neighbours give it so closely."""
_DECIMALS = 3
"""Of a place: millimetres, as D-Stability stores its corners."""
_BESIDE = 10.0**-_DECIMALS
"""In m. A vertical stands this far to each side of a corner, where a value may jump."""
_PARTS = 3
"""Into which each stretch of linear head is cut, so that no triangle reaches far across a kink."""


def _kept(x: Array, columns: list[Array]) -> Iterator[int]:
    def fits(first: int, last: int) -> bool:
        run = columns[first : last + 1]
        if x[last] - x[first] > _WIDEST or len({len(each) for each in run}) > 1:
            return False
        shares = (x[first : last + 1] - x[first]) / (x[last] - x[first])
        straight = run[0] + shares[:, None, None] * (run[-1] - run[0])
        return bool((np.abs(np.array(run) - straight) <= _TOLERANCE).all())

    yield (start := 0)
    for k in range(1, len(x)):
        if k == len(x) - 1 or not fits(start, k + 1):
            yield (start := k)


def sampled(
    column: Callable[[float], Array], span: tuple[float, float], lines: Iterable[Array]
) -> Array:
    """`column` gives rows of a level and a value at x. It may bend at the corners of the `lines`."""
    left, right = span
    even = np.linspace(left, right, min(int((right - left) / _SPACING), _MOST_TRIED) + 2)
    corners = np.concatenate([each[:, 0] for each in lines])
    marks = np.concatenate([even, corners - _BESIDE, corners + _BESIDE])
    x = np.unique(np.clip(marks, left + _BESIDE, right - _BESIDE).round(_DECIMALS))
    columns = [column(float(each)).reshape(-1, 2) for each in x]
    rows = [(x[k], *row) for k in _kept(x, columns) for row in columns[k]]
    return distinct(np.array(rows).reshape(-1, 3))


def distinct(rows: Array) -> Array:
    rows = np.column_stack([rows[:, :2].round(_DECIMALS), rows[:, 2].round(2)])
    return rows[np.unique(rows[:, :2], axis=0, return_index=True)[1]]


def corners_of(stage: Stage) -> list[Array]:
    outlines = [shapely.get_coordinates(layer.shape) for layer in stage.layers]
    return [*outlines, *stage.head_lines.values(), *(lines[0] for lines in stage.references)]


def pore_pressures(stage: Stage, base: Array) -> Array:
    """From the water's surface down to the base, and a little beyond the section's ends."""
    phreatic = stage.phreatic
    bottom = float(base[:, 1].min())

    def column(x: float) -> Array:
        x = float(np.clip(x, base[0, 0] + _BESIDE, base[-1, 0] - _BESIDE))
        surface = level(phreatic, x)
        levels = stage.heads(x)[:, 0]
        levels = np.append(levels, min(bottom, levels[-1]) - 1)
        steps = np.arange((len(levels) - 1) * _PARTS + 1) / _PARTS
        levels = np.append(surface, np.interp(steps, np.arange(len(levels)), levels))
        return np.array([(z, stage.pore_pressure(x, z)) for z in levels])

    return sampled(column, (base[0, 0] - 2 * _BESIDE, base[-1, 0] + 2 * _BESIDE), corners_of(stage))
