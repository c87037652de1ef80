"""The covariance of a field's averages along lines (Vanmarcke 1977)."""

from typing import Any

import numpy as np

from slopejax._arrays import Array, floats
from slopejax._errors import InputError
from slopejax.fields._correlation import CorrelationModel

_NODES = 1000
"""The number of midpoints on each line. Their million pairs are quick to sum, and resolve any scale
of fluctuation well above a thousandth of the line."""


def between(model: CorrelationModel, first: Array, second: Array) -> Array:
    """Return the matrix of correlations between two sets of points, each given as rows of (x, y)."""
    dx, dy = (a[:, None] - b[None] for a, b in zip(first.T, second.T, strict=True))
    return model(dx, dy)


def _nodes(key: str, line: Any) -> Array:
    """Return the midpoints of `_NODES` equal parts of a polyline. `key` names the line in an error."""
    line = floats(line)
    if line.ndim != 2 or line.shape[1] != 2 or len(line) == 0 or not np.isfinite(line).all():
        raise InputError(key, "it must be rows of finite (x, y)")
    vertex_distances = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    node_distances = (np.arange(_NODES) + 0.5) * vertex_distances[-1] / _NODES
    return np.stack(
        [np.interp(node_distances, vertex_distances, column) for column in line.T], axis=1
    )


def covariance_factor(model: CorrelationModel, first: Any, second: Any = None) -> float:
    """Return the mean of the correlation rho over all pairs of points on two polylines.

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
    first_nodes = _nodes("first", first)
    second_nodes = first_nodes if second is None else _nodes("second", second)
    return float(np.mean(between(model, first_nodes, second_nodes)))
