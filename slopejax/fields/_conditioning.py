"""A group of fields conditioned on measurements of its underlying normals."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.execution._memory import require_memory
from slopejax.fields._averages import between
from slopejax.fields._variables import FieldGroup, Update

_NODES = 8
"""The most points that stand for the readings in one cell. A cell is small beside the scale of
fluctuation, so a few suffice."""
_BLOCK = 512
"""Points whose correlations with all others are held at once: it trades memory against passes."""
_JITTER = 1e-7
"""Added to each reading's unit variance, so that exact readings still have a Cholesky factor."""
_NEGLIGIBLE = 1e-5
"""A direction of u whose deviation the readings cut by less than this share is not worth updating."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Values `z` of the normal of the group's `member`, at `points`, with errors of deviation `error`.

    `common` is the deviation of a further error, which all the readings of a member share.
    """

    member: Array
    points: Array
    z: Array
    error: Array
    common: Array


def _by_cell(group: FieldGroup, readings: Readings) -> tuple[Readings, Array, Array]:
    """One averaged reading for each cell and member; and nodes, with a matrix that averages them.

    So readings may be repeated or very close, and the cost follows the cells, not the readings.
    """
    grid = group.fields[0]._grid
    key = readings.member * grid.size + np.asarray(grid.locate(*readings.points.T).cells[0])
    order = np.lexsort((*readings.points.T, key))
    cells = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    nodes = [
        rows[((np.arange(n := min(len(rows), _NODES)) + 0.5) * len(rows) / n).astype(int)]
        for rows in cells
    ]
    owner = np.repeat(np.arange(len(cells)), [len(each) for each in nodes])
    average = scipy.sparse.csr_array(
        (1 / np.bincount(owner)[owner], (owner, np.arange(len(owner))))
    )
    points = readings.points[np.concatenate(nodes)]
    merged = Readings(
        np.array([readings.member[rows[0]] for rows in cells]),
        average @ points,
        np.array([readings.z[rows].mean() for rows in cells]),
        np.array([np.linalg.norm(readings.error[rows]) / len(rows) for rows in cells]),
        np.array([readings.common[rows].mean() for rows in cells]),
    )
    return merged, points, average


def conditioned(group: FieldGroup, readings: Readings) -> tuple[FieldGroup, float]:
    """The group given the readings, and their mean square residual, which should be near 1.

    With C the readings' own covariance and A their covariance with u, u has the mean A^T C^-1 z and
    the covariance I - A^T C^-1 A: simple kriging. C is exact, so terms left out of the expansion do
    not force those that are kept. Call it inside `in_float64`.
    """
    merged, nodes, average = _by_cell(group, readings)
    count = len(merged.z)
    field = group.fields[0]
    member = merged.member
    require_memory(
        "measurement",
        8.0 * count * (4 * count + 4 * group.dimension),
        f"readings in {count:,} cells",
    )
    rho = np.zeros((count, count))
    loadings = np.zeros((count, field.terms))
    for start in range(0, len(nodes), _BLOCK):
        block = nodes[start : start + _BLOCK]
        weights = average[:, start : start + _BLOCK]
        rho += weights @ (average @ between(field.model, nodes, block)).T
        loadings += weights @ field._modes_on_host(*block.T)
    mixing = group.mixing[member]
    errors = group.mean_errors[member]
    covariance = (mixing @ mixing.T) * rho + errors @ errors.T + np.diag(merged.error**2 + _JITTER)
    covariance += np.outer(merged.common, merged.common) * (member[:, None] == member)
    cross = np.hstack([(mixing[:, :, None] * loadings[:, None]).reshape(count, -1), errors])
    root = scipy.linalg.cholesky(covariance, lower=True)
    cross, z = (scipy.linalg.solve_triangular(root, each, lower=True) for each in (cross, merged.z))
    _, singular, directions = np.linalg.svd(cross, full_matrices=False)
    shrink = 1 - np.sqrt(np.maximum(1 - singular**2, 0))
    rank = max(int((shrink > _NEGLIGIBLE).sum()), 1)
    return replace(group, update=Update(cross.T @ z, directions[:rank], shrink[:rank])), float(
        z @ z
    ) / count
