"""Polylines y(x): checking them on the way in, and reading them in traced code."""

import numbers
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from slopejax._arrays import Array, trailing
from slopejax._errors import InputError, check_number, check_pair

Points = tuple[tuple[float, float], ...]

ROUNDING = 1e-6
"""In m or ft. Levels this close are the same level, typed or interpolated twice."""
_WRITTEN_OUT = 4
"""A line of up to so many points has its ramps written out in traced code; more would lengthen compiling."""
_SUMMED = 8
"""Traced code sums a line of up to so many points as ramps, each at a cost. A longer one takes a look-up."""


def is_list(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str | dict)


def check_points(key: str, value: Any, least: int = 2) -> Points:
    """At least `least` distinct points of finite numbers; repeats are merged."""
    if not is_list(value):
        raise InputError(key, f"got {value!r}; it must be a list of [x, y] points")
    given = [check_pair(f"{key}.{k}", point) for k, point in enumerate(value)]
    points = [point for k, point in enumerate(given) if k == 0 or point != given[k - 1]]
    if len(points) < least:
        raise InputError(key, f"got {len(points)} distinct points; it needs at least {least}")
    return tuple(points)


def check_polyline(key: str, value: Any) -> Points:
    """A polyline that never doubles back, from left to right. It may have vertical steps."""
    points = check_points(key, value)
    if points[0][0] == points[-1][0] and len({x for x, _ in points}) == 1:
        raise InputError(key, "all its points have the same x; it must have some width")
    sign = 1 if points[-1][0] >= points[0][0] else -1
    steps = np.diff(points, axis=0)
    for k, (dx, dy) in enumerate(steps):
        if sign * dx < 0 or (k > 0 and dx == steps[k - 1, 0] == 0 and dy * steps[k - 1, 1] < 0):
            (x0, y0), (x1, y1) = points[k : k + 2]
            raise InputError(
                key,
                f"it doubles back from ({x0:.10g}, {y0:.10g}) to ({x1:.10g}, {y1:.10g}); x must "
                "run one way, though a vertical step is allowed",
            )
    return points[::sign]


def check_rows(key: str, rows: Any, name: str) -> tuple[tuple[float, ...], ...]:
    """Rows that span an area, with one value of this `name` at each place; repeats are merged."""
    if not is_list(rows):
        raise InputError(key, f"got {rows!r}; it must be a list of [x, y, {name}] rows")
    values: dict[tuple[float, float], float] = {}
    for k, row in enumerate(rows):
        if not is_list(row) or len(row) != 3:
            raise InputError(f"{key}.{k}", f"got {row!r}; it must be x, y and a {name}")
        x, y, value = (check_number(f"{key}.{k}", each) for each in row)
        if (earlier := values.setdefault((x, y), value)) != value:
            raise InputError(
                f"{key}.{k}",
                f"({x:.10g}, {y:.10g}) has two {name}s, {earlier:g} and {value:g}; keep one",
            )
    places = np.array(list(values))
    if len(places) < 3 or np.linalg.matrix_rank(places - places[0], tol=ROUNDING) < 2:
        raise InputError(key, "they span no area; give at least three that are not in line")
    return tuple((*place, value) for place, value in values.items())


def check_level(key: str, value: Any) -> float | Points:
    """An elevation or a polyline."""
    if isinstance(value, numbers.Real | str) or getattr(value, "shape", None) == ():
        return check_number(key, value)
    return check_polyline(key, value)


def spanning(line: float | Points, left: float, right: float) -> Array:
    """The line from `left` to `right`: cut where it is longer, continued level where shorter."""
    if not isinstance(line, tuple):
        return np.array([(left, line), (right, line)], float)
    points = np.array(line)
    inside = points[(points[:, 0] > left) & (points[:, 0] < right)]
    ends = [(x, elevation(points, np.array(x), side, np)) for x, side in ((left, 1), (right, -1))]
    return np.vstack([ends[0], inside, ends[1]])


def elevation(line: Array, x: Array, side: int = 1, xp: Any = jnp) -> Array:
    """y at x, level beyond the ends. At a step, the limit from the right (1) or left (-1)."""
    if xp is jnp:
        return _traced_elevation(jnp.asarray(line), jnp.asarray(x), side)
    line = np.asarray(line)
    return _between(line, np.searchsorted(line[:, 0], x, "right" if side > 0 else "left"), x, np)


def _between(line: Array, passed: Array, x: Array, xp: Any) -> Array:
    """y at an x that lies beyond the first `passed` points of the line."""
    before = line[xp.maximum(passed - 1, 0)]
    after = line[xp.minimum(passed, len(line) - 1)]
    run = after[..., 0] - before[..., 0]
    share = (x - before[..., 0]) / xp.where(run > 0, run, 1)
    return before[..., 1] + share * (after[..., 1] - before[..., 1])


def count_passed(marks: Array, x: Array, side: int = 1) -> Array:
    """How many of the rising `marks` lie below x, or at it if `side` is 1. In traced code."""
    marks, x = jax.lax.stop_gradient((marks, x))
    if len(marks) <= _SUMMED:
        marks = trailing(marks, x.ndim)
        return (marks <= x[None] if side > 0 else marks < x[None]).sum(axis=0, dtype=jnp.int32)
    steps = len(marks).bit_length()
    padded = jnp.pad(marks, (0, 2**steps - len(marks)), constant_values=jnp.inf)

    def halve(step: Array, passed: Array) -> Array:
        further = passed + (jnp.int32(2 ** (steps - 1)) >> step)
        mark = padded.at[further - 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return jnp.where(mark <= x if side > 0 else mark < x, further, passed)

    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(steps), halve, jnp.zeros(x.shape, jnp.int32))


@partial(jax.jit, static_argnums=2)
def _traced_elevation(line: Array, x: Array, side: int) -> Array:
    """A short line is a sum of ramps, which vectorises and whose derivative needs no scatter."""
    if len(line) > _SUMMED:
        found = _between(line, count_passed(line[:, 0], x, side), x, jnp)
        return jax.lax.optimization_barrier(found)

    def ramp(x: Array, start: Array, stop: Array, rise: Array) -> Array:
        begun, ended = (x >= start, x >= stop) if side > 0 else (x > start, x > stop)
        slope = rise / jnp.where(stop > start, stop - start, 1)
        return jnp.where(ended, rise, jnp.where(begun, (x - start) * slope, 0))

    parts = line[:-1, 0], line[1:, 0], jnp.diff(line[:, 1])
    if len(line) <= _WRITTEN_OUT:
        return sum((ramp(x, *each) for each in zip(*parts, strict=True)), line[0, 1])
    return line[0, 1] + ramp(x[None], *(trailing(part, x.ndim) for part in parts)).sum(axis=0)


def stations(line: Array) -> Array:
    """The distance along a polyline to each of its points."""
    return np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T)))


def segments(line: Array) -> Array:
    """A polyline's segments, shaped (segments, 2 ends, 2)."""
    return np.stack([line[:-1], line[1:]], axis=1)
