"""The conditioning of a group of fields on measurements, by simple kriging.

The measurements arrive as values of the fields' underlying normals. The result is an `Update`,
which shifts and narrows the group's standard normals u.
"""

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
"""The number of points whose correlations with all the others are held at once. A larger block
takes more memory and fewer passes."""
_JITTER = 1e-7
"""A variance that is added to each reading's unit variance, so that exact readings still have a
Cholesky factor."""
_NEGLIGIBLE = 1e-5
"""A direction of u is not narrowed if the readings cut its standard deviation by less than this
share."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Measurements of the underlying normals of a group's fields. Each array has a row for each.

    Attributes:
        member: The index in the group of the field that was measured.
        points: The (x, y) of the reading.
        z: The measured value of the underlying normal.
        error: The standard deviation of the reading's independent error.
        common: The standard deviation of a further error, which all the readings of a member share.
    """

    member: Array
    points: Array
    z: Array
    error: Array
    common: Array


def _by_cell(group: FieldGroup, readings: Readings) -> tuple[Readings, Array, Array]:
    """Average the readings that share a cell and a member.

    Readings may then be repeated or very close, and the cost grows with the number of cells rather
    than the number of readings.

    Returns:
        The averaged readings, the points that stand for them (up to `_NODES` for each), and a
        sparse matrix that averages values at those points into one for each averaged reading.
    """
    grid = group.fields[0]._grid
    cell = np.asarray(grid.locate(*readings.points.T).cells[0])
    key = readings.member * grid.size + cell
    order = np.lexsort((*readings.points.T, key))
    rows_by_cell = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    nodes = []
    for rows in rows_by_cell:
        count = min(len(rows), _NODES)
        evenly_spaced = ((np.arange(count) + 0.5) * len(rows) / count).astype(int)
        nodes.append(rows[evenly_spaced])
    owner = np.repeat(np.arange(len(rows_by_cell)), [len(cell_nodes) for cell_nodes in nodes])
    average = scipy.sparse.csr_array(
        (1 / np.bincount(owner)[owner], (owner, np.arange(len(owner))))
    )
    points = readings.points[np.concatenate(nodes)]
    merged = Readings(
        np.array([readings.member[rows[0]] for rows in rows_by_cell]),
        average @ points,
        np.array([readings.z[rows].mean() for rows in rows_by_cell]),
        np.array([np.linalg.norm(readings.error[rows]) / len(rows) for rows in rows_by_cell]),
        np.array([readings.common[rows].mean() for rows in rows_by_cell]),
    )
    return merged, points, average


def conditioned(group: FieldGroup, readings: Readings) -> tuple[FieldGroup, float]:
    """Return the group conditioned on the readings, and their mean square residual.

    The residual is standardised, so it should be near 1.

    Let C be the covariance of the readings, and A their covariance with u. Simple kriging then
    gives u the mean A^T C^-1 z and the covariance I - A^T C^-1 A. C is exact, so the terms that are
    kept need not make up for those that the expansion leaves out. Call it inside `in_float64`.
    """
    merged, nodes, average = _by_cell(group, readings)
    count = len(merged.z)
    field = group.fields[0]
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
    return kriged(group, merged, rho, loadings)


def kriged(
    group: FieldGroup, readings: Readings, rho: Array, loadings: Array
) -> tuple[FieldGroup, float]:
    """Do what `conditioned` does, given the readings' correlation `rho`, and each term's part in each."""
    member = readings.member
    count = len(member)
    mixing = group.mixing[member]
    errors = group.mean_errors[member]
    covariance = (
        (mixing @ mixing.T) * rho + errors @ errors.T + np.diag(readings.error**2 + _JITTER)
    )
    covariance += np.outer(readings.common, readings.common) * (member[:, None] == member)
    cross = np.hstack([(mixing[:, :, None] * loadings[:, None]).reshape(count, -1), errors])
    root = scipy.linalg.cholesky(covariance, lower=True)
    cross = scipy.linalg.solve_triangular(root, cross, lower=True)
    z = scipy.linalg.solve_triangular(root, readings.z, lower=True)
    _, singular, directions = np.linalg.svd(cross, full_matrices=False)
    shrink = 1 - np.sqrt(np.maximum(1 - singular**2, 0))
    rank = max(int((shrink > _NEGLIGIBLE).sum()), 1)
    update = Update(cross.T @ z, directions[:rank], shrink[:rank])
    return replace(group, update=update), float(z @ z) / count
