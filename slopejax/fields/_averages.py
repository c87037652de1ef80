"""The covariance of a field's averages along lines (Vanmarcke 1977)."""

from typing import Any

import numpy as np

from slopejax._arrays import Array, floats
from slopejax._errors import InputError
from slopejax.fields._correlation import CorrelationModel

_NODES = 1000
"""Midpoints on each line. Their million pairs are quick to sum, and resolve any scale of fluctuation
well above a thousandth of the line."""


def between(model: CorrelationModel, first: Array, second: Array) -> Array:
    """The correlation of each of the `first` points, rows of (x, y), with each of the `second`."""
    return model(
        *(one[:, None] - other[None] for one, other in zip(first.T, second.T, strict=True))
    )


def _nodes(key: str, line: Any) -> Array:
    line = floats(line)
    if line.ndim != 2 or line.shape[1] != 2 or len(line) == 0 or not np.isfinite(line).all():
        raise InputError(key, "it must be rows of finite (x, y)")
    marks = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    along = (np.arange(_NODES) + 0.5) * marks[-1] / _NODES
    return np.stack([np.interp(along, marks, column) for column in line.T], axis=1)


def covariance_factor(model: CorrelationModel, first: Any, second: Any = None) -> float:
    """The mean of rho over all pairs of points on two polylines.

    Times the point variance, it is the covariance of the two line averages. With one line it is
    that line's variance reduction (Li & Lumb 1987, Eq. 9; Liu et al. 2021, Eqs. 6 and 7). It is
    found by the midpoint rule, on 1,000 points of each line.

    Args:
        model: The field's correlation model.
        first: A polyline, as rows of (x, y) in m or ft.
        second: Another polyline; by default, the first again.

    Returns:
        The factor, which has no unit and is at most 1.
    """
    nodes = _nodes("first", first)
    return float(
        np.mean(between(model, nodes, nodes if second is None else _nodes("second", second)))
    )
