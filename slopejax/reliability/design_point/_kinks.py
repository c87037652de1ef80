"""Finish the search for a design point that lies on a kink of the margin, by cutting planes (Kelley 1960).

Rain makes such kinks. A tighter soil is worse until the ground ponds and better after that, so the design
point lies just where it begins to pond. No single tangent plane leads there, but those of both sides do.
"""

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.reliability.design_point._oracle import MarginEvaluator

_MOST_PLANES = 8
"""Only this many of the latest tangent planes are kept, since the margin is convex only near the kink."""


def _nearest_beyond(normals: Array, offsets: Array) -> Array | None:
    """Return the shortest u with offsets + normals u <= 0, or None if there is none.

    It is the least distance problem of Lawson and Hanson (1974, chapter 23).
    """
    matrix = np.vstack([-normals.T, offsets])
    wanted = np.eye(len(matrix))[-1]
    residual = matrix @ scipy.optimize.nnls(matrix, wanted)[0] - wanted
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-4 else None


def across_kinks(
    oracle: MarginEvaluator, mechanisms: Array, start: Array, tolerance: float, max_iterations: int
) -> tuple[Array, Array, Array]:
    """Search from each row of `start`, for mechanisms that are safe at the origin.

    Each step goes to the nearest point that lies beyond all the recent tangent planes. A plane that passes
    above the margin at a later point is dropped. If the point then lies on the limit, none is nearer.

    Returns:
        The points; a gradient at each that is the blend of both sides', and is 0 if the search did not
        converge; and the number of steps.
    """
    u = np.array(start, float)
    found = np.zeros_like(u)
    steps = np.zeros(len(u), int)
    planes = [(np.empty((0, u.shape[1])), np.empty(0))] * len(u)
    active = list(range(len(u)))
    while active:
        values, gradients = oracle.gradients(u[active], mechanisms[active])
        for k, value, gradient in zip(list(active), values, gradients, strict=True):
            size = np.linalg.norm(gradient)
            normals, offsets = planes[k]
            nearest = None
            if np.isfinite(value) and size > 0:
                if len(offsets) > 1 and abs(value) < tolerance * size / 2:
                    found[k] = -size * u[k] / np.linalg.norm(u[k])
                elif steps[k] < max_iterations:
                    is_below = offsets + normals @ u[k] < value / size + tolerance
                    planes[k] = (
                        np.vstack([normals[is_below], gradient / size])[-_MOST_PLANES:],
                        np.append(offsets[is_below], (value - gradient @ u[k]) / size)[
                            -_MOST_PLANES:
                        ],
                    )
                    nearest = _nearest_beyond(*planes[k])
            if nearest is None or not nearest.any():
                active.remove(k)
            else:
                u[k] = nearest
                steps[k] += 1
    return u, found, steps
