"""The improved Hasofer-Lind-Rackwitz-Fiessler iteration, for many mechanisms at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import equinox as eqx
import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError
from slopejax._progress import Stage
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of, smoothness_of
from slopejax.reliability.design_point._oracle import Oracle

_ARMIJO = 0.2
"""The share of the promised fall in merit that a step must give. Below 1/2, so that full steps can pass."""
_SHORTEST = 1 / 64
"""A step cut to this share, six halvings, is taken whatever its merit, to get past a kink in the margin."""
_LONGEST = 8.0
"""The longest step, in deviations: beyond any usual beta, but it reins in a step from a flat margin."""
FARTHEST = 38.0
"""A search this many deviations from the origin is lost: Pf underflows there, even in float64."""
_STILL_FAR = 0.5
"""A margin that has kept this share of its value at the origin has not reached the limit, however steep it
is. Spencer's F is that steep where its root is about to vanish."""
_STUCK = 20
"""Steps after which a search that is still that far from the limit is lost."""
ROUGH_TOLERANCE = 0.03
"""In deviations, for points that only rank mechanisms or centre samples. It is 10% of Pf at beta = 3."""
ROUGH_ITERATIONS = 25
"""The most for such points, so that a few slow searches do not hold up thousands of others."""
_STARTS = 12
"""Random directions, and at most as many axes, searched both ways for hidden modes. More cost more time."""
DISTINCT = 0.9
"""Modes correlated by less than this are distinct. It is also PNET's default threshold."""
_GUIDED = 3
"""Searches at most that start from a guide's design points. Each costs as much as that from the origin."""
_RIVAL_BETA = 1.0
"""A guide's mode with a beta this much above its least is too unlikely to govern the model."""


class DesignPoints(eqx.Module):
    """One row for each search: its `mechanism`, point `u`, and the margin's `gradient` there.

    `beta` is signed, and is inf where the search found no way toward failure.
    """

    mechanism: Array
    u: Array
    gradient: Array
    beta: Array
    converged: Array
    iterations: Array

    @property
    def alpha(self) -> Array:
        """The unit vector toward failure."""
        size = np.linalg.norm(self.gradient, axis=-1, keepdims=True)
        return -self.gradient / np.where(size > 0, size, 1)


@dataclass(frozen=True)
class Space:
    """Where the iteration takes its steps: `move(u, du)`, and the size of a unit of each u."""

    move: Callable[[Array, Array], Array] = np.add
    scales: Array = 1.0


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def design_points(
    oracle: Oracle,
    mechanisms: Array,
    start: Array,
    tolerance: float,
    most: int,
    space: Space | None = None,
    stage: Stage | None = None,
) -> DesignPoints:
    """Step toward the nearest point of the linearised limit, halving steps by Armijo's rule.

    The merit is |u|^2 / 2 + c |g|. A search has converged when a full step would change beta and
    the point by less than `tolerance`, and g is that near to zero in units of u (Lin et al., Eq. 9).
    A search from a safe origin that has not converged gets a beta of at least the distance that it went.
    """
    space = space or Space()
    u = np.array(start, float)
    tolerance = max(tolerance, smoothness_of(oracle.model).least_tolerance)
    g, gradient = map(np.array, oracle.gradients(u, mechanisms))
    length = np.ones(len(u))
    iterations = np.zeros(len(u), int)
    at_origin = np.where(u.any(axis=1), np.nan, g)
    while True:
        size = np.linalg.norm(gradient, axis=1)
        radius = np.linalg.norm(u, axis=1)
        beta = (g - (gradient * u).sum(axis=1)) / size
        step = -(beta / size)[:, None] * gradient - u
        errors = [
            np.abs(np.abs(beta) - radius),
            np.abs(step * space.scales).max(axis=1),
            np.abs(g) / size,
        ]
        is_far = (g / at_origin > _STILL_FAR) & (np.abs(g) / size > tolerance / 100)
        converged = (np.max(errors, axis=0) < tolerance) & ~is_far
        lost = ~np.isfinite(beta) | (radius > FARTHEST) | (length < _SHORTEST**2)
        lost |= is_far & (iterations >= _STUCK)
        if not len(rows := np.flatnonzero(~converged & ~lost & (iterations < most))):
            # Across a kink the tangent plane can pass anywhere, even behind the origin.
            beta = np.where(~converged & (at_origin > 0), np.maximum(beta, radius), beta)
            beta = np.where(lost & ~converged, np.inf, beta)
            return DesignPoints(mechanisms, u, np.nan_to_num(gradient), beta, converged, iterations)
        if stage is not None:
            stage.reach(len(u) - math.ceil((1 - iterations[rows] / most).sum()), len(u))
        share = length[rows] * np.minimum(1, _LONGEST / np.linalg.norm(step[rows], axis=1))
        trial = space.move(u[rows], share[:, None] * step[rows])
        possible = np.isfinite(trial).all(axis=1)
        trial[~possible] = u[rows][~possible]
        if oracle.steps is None:
            value, slope = oracle.gradients(trial, mechanisms[rows])
        else:
            value = oracle.values(trial, mechanisms[rows])
        c = 2 * np.maximum(radius, np.abs(beta))[rows] / size[rows]
        change = ((trial**2).sum(axis=1) - radius[rows] ** 2) / 2 + c * (
            np.abs(value) - np.abs(g[rows])
        )
        promised = share * ((u[rows] * step[rows]).sum(axis=1) - c * np.abs(g[rows]))
        taken = (
            possible
            & np.isfinite(value)
            & ((change <= _ARMIJO * promised) | (length[rows] <= _SHORTEST))
        )
        if oracle.steps is None:
            # A step onto a plateau, where a property is held at a limit, would end the search.
            taken &= np.linalg.norm(slope, axis=1) > 0
            gradient[rows[taken]] = slope[taken]
        elif taken.any():
            gradient[rows[taken]] = oracle.gradients(
                trial[taken], mechanisms[rows[taken]], value[taken]
            )[1]
        u[rows[taken]], g[rows[taken]] = trial[taken], value[taken]
        iterations[rows[taken]] += 1
        length[rows] = np.where(taken, np.minimum(4 * length[rows], 1), length[rows] / 2)


def guide_points(model: LimitState) -> DesignPoints | None:
    """The rough design points of the model's guide, if it has one that fails at all."""
    if (guide := sampling_of(model).guide()) is None:
        return None
    try:
        return all_design_points(Oracle(guide), ROUGH_TOLERANCE, ROUGH_ITERATIONS)
    except AnalysisError:
        return None


def _distinct_in_guide(model: LimitState) -> Array:
    """Rows of u: the guide's nearest design points that are unlike each other."""
    points = guide_points(model)
    chosen = list[int]()
    if points is None:
        return np.empty((0, model.dimension))
    alpha = points.alpha
    is_unlike = points.beta < points.beta[0] + _RIVAL_BETA
    while is_unlike.any() and len(chosen) < _GUIDED:
        chosen.append(int(is_unlike.argmax()))
        is_unlike &= alpha @ alpha[chosen[-1]] < DISTINCT
    return points.u[chosen]


def all_design_points(
    oracle: Oracle, tolerance: float, most: int, space: Space | None = None
) -> DesignPoints:
    """Every mechanism that the model offers for it, from the origin, by rising beta.

    Where one margin may hide several modes of failure, searches from scattered points are added; or
    from the design points of its guide.
    """
    model = oracle.model
    mechanisms = np.arange(smoothness_of(model).searched, dtype=np.int32)
    start = np.zeros((len(mechanisms), model.dimension))
    if smoothness_of(model).may_hide_modes and oracle.steps is None:
        scattered = np.random.default_rng(0).standard_normal((_STARTS, model.dimension))
        axes = np.eye(min(_STARTS, model.dimension), model.dimension)
        scattered = np.vstack([scattered / np.linalg.norm(scattered, axis=1, keepdims=True), axes])
        scattered = 3 * np.vstack([scattered, -scattered])
        start = np.vstack([start, np.repeat(scattered, len(mechanisms), axis=0)])
        mechanisms = np.tile(mechanisms, 1 + len(scattered))
    if len(guided := _distinct_in_guide(model)):
        start = np.vstack([start, np.repeat(guided, len(mechanisms), axis=0)])
        mechanisms = np.tile(mechanisms, 1 + len(guided))
    with Stage("Finding design points", len(mechanisms)) as stage:
        found = design_points(oracle, mechanisms, start, tolerance, most, space, stage)
    if not np.isfinite(found.beta).any():
        raise AnalysisError(
            "no design point was found: the margin has no value or no gradient, or failure is out "
            "of reach. The method 'subset' needs no gradient and gives a bound"
        )
    return take(found, np.argsort(found.beta, kind="stable")[: np.isfinite(found.beta).sum()])


def unsearched_warnings(model: LimitState) -> list[str]:
    """Says so if `all_design_points` leaves some mechanisms out."""
    note = (
        f"Design points were sought on the leading {smoothness_of(model).searched:,} of the "
        f"{model.mechanisms:,} surfaces, which between them cover the failures."
    )
    return [note] if smoothness_of(model).searched < model.mechanisms else []
