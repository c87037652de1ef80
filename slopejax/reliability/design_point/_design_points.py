"""The search for design points, for many mechanisms at once.

A design point is the point of failure that lies nearest to the origin of the standard normals u,
and beta is its distance. The search is the improved Hasofer-Lind-Rackwitz-Fiessler iteration. FORM,
importance sampling and the method of representative surfaces all start from it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import equinox as eqx
import numpy as np

from slopejax._arrays import Array, take
from slopejax._errors import AnalysisError
from slopejax._progress import Stage
from slopejax._result import Caution
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of, smoothness_of
from slopejax.reliability.design_point._kinks import across_kinks
from slopejax.reliability.design_point._oracle import MarginEvaluator

_ARMIJO = 0.2
"""A step must give this share of the predicted fall in merit. It is below 1/2, so that full steps
can pass."""
_SHORTEST = 1 / 64
"""A step that has been cut to this share (six halvings) is taken whatever its merit, to get past a
kink in the margin."""
_LONGEST = 8.0
"""The longest step, in standard deviations. It is beyond any usual beta, but limits a step from a
flat margin."""
FARTHEST = 38.0
"""A search is abandoned this many standard deviations from the origin, where Pf underflows even in
float64."""
_STILL_FAR = 0.5
"""A margin that has kept this share of its value at the origin has not reached the limit, however steep it
is. Spencer's F is that steep where its root is about to vanish."""
_STUCK = 20
"""A search is abandoned if it is still far from the limit (see `_STILL_FAR`) after this many steps."""
ROUGH_TOLERANCE = 0.03
"""The tolerance, in standard deviations, for design points that only rank mechanisms or centre
samples. It amounts to 10% of Pf at beta = 3."""
ROUGH_ITERATIONS = 25
"""The most steps for such a rough design point, so that a few slow searches do not hold up
thousands of others."""
_BEFORE_KINKS = 8
"""In a model with kinks, a search that has not converged in this many steps is taken to be at one."""
_STARTS = 12
"""This many random directions, and at most as many axes, are searched both ways for hidden modes.
More would cost more time."""
DISTINCT = 0.9
"""Modes correlated by less than this are distinct. It is also PNET's default threshold."""
_GUIDED = 3
"""The most searches that start from the design points of a model's guide. Each costs as much as the
search from the origin."""
_RIVAL_BETA = 1.0
"""A mode of the guide whose beta is this much above the least is too unlikely to govern the model."""


class DesignPoints(eqx.Module):
    """The outcomes of several searches, with one row for each.

    Attributes:
        mechanism: The number of the mechanism that was searched.
        u: The point at which the search ended, in standard normals.
        gradient: The gradient of the margin there.
        beta: The signed reliability index. It is inf if the search found no way toward failure.
        converged: Whether the search met its tolerance.
        iterations: The number of steps that it took.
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
        norm = np.linalg.norm(self.gradient, axis=-1, keepdims=True)
        return -self.gradient / np.where(norm > 0, norm, 1)


@dataclass(frozen=True)
class Space:
    """The space in which the iteration takes its steps. The default is that of the standard normals.

    `move(u, du)` returns the point after a step, and `scales` is the size of a unit of each u.
    """

    move: Callable[[Array, Array], Array] = np.add
    scales: Array = 1.0


def design_points(
    oracle: MarginEvaluator,
    mechanisms: Array,
    start: Array,
    tolerance: float,
    max_iterations: int,
    space: Space | None = None,
    stage: Stage | None = None,
) -> DesignPoints:
    """Search for the design point of each mechanism, from its row of `start`.

    If the model has kinks, a search that does not converge soon goes on by cutting planes.
    """
    smoothness = smoothness_of(oracle.model)
    tolerance = max(tolerance, smoothness.least_tolerance)
    limit = min(max_iterations, _BEFORE_KINKS) if smoothness.has_kinks else max_iterations
    points = _by_tangents(oracle, mechanisms, start, tolerance, limit, space, stage)
    rows = np.flatnonzero(~points.converged & np.isfinite(points.beta))
    if limit == max_iterations or not len(rows):
        return points
    left = min(max_iterations, ROUGH_ITERATIONS) - limit
    safe = rows[points.beta[rows] > 0]
    u, gradient, steps = across_kinks(oracle, mechanisms[safe], points.u[safe], tolerance, left)
    points.iterations[safe] += steps
    is_found = gradient.any(axis=1)
    found = safe[is_found]
    points.u[found], points.gradient[found] = u[is_found], gradient[is_found]
    points.beta[found], points.converged[found] = np.linalg.norm(u[is_found], axis=1), True
    return points


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def _by_tangents(
    oracle: MarginEvaluator,
    mechanisms: Array,
    start: Array,
    tolerance: float,
    max_iterations: int,
    space: Space | None = None,
    stage: Stage | None = None,
) -> DesignPoints:
    """Do the search of `design_points` with one tangent plane at a time.

    Each step goes toward the nearest point of the linearised limit, and is halved by Armijo's rule
    until it lowers the merit |u|^2 / 2 + c |g|, where g is the margin. A search has converged when
    a full step would change beta and the point by less than `tolerance`, and g is that near to zero
    in units of u (Lin et al., Eq. 9). A search from a safe origin that has not converged gets a
    beta of at least the distance that it went.
    """
    space = space or Space()
    u = np.array(start, float)
    g, gradient = map(np.array, oracle.gradients(u, mechanisms))
    step_length = np.ones(len(u))
    iterations = np.zeros(len(u), int)
    g_at_origin = np.where(u.any(axis=1), np.nan, g)
    while True:
        gradient_norm = np.linalg.norm(gradient, axis=1)
        radius = np.linalg.norm(u, axis=1)
        beta = (g - (gradient * u).sum(axis=1)) / gradient_norm
        step = -(beta / gradient_norm)[:, None] * gradient - u
        errors = [
            np.abs(np.abs(beta) - radius),
            np.abs(step * space.scales).max(axis=1),
            np.abs(g) / gradient_norm,
        ]
        is_far = (g / g_at_origin > _STILL_FAR) & (np.abs(g) / gradient_norm > tolerance / 100)
        converged = (np.max(errors, axis=0) < tolerance) & ~is_far
        lost = ~np.isfinite(beta) | (radius > FARTHEST) | (step_length < _SHORTEST**2)
        lost |= is_far & (iterations >= _STUCK)
        rows = np.flatnonzero(~converged & ~lost & (iterations < max_iterations))
        if not len(rows):
            # Across a kink the tangent plane can pass anywhere, even behind the origin.
            beta = np.where(~converged & (g_at_origin > 0), np.maximum(beta, radius), beta)
            beta = np.where(lost & ~converged, np.inf, beta)
            return DesignPoints(mechanisms, u, np.nan_to_num(gradient), beta, converged, iterations)
        if stage is not None:
            stage.reach(len(u) - math.ceil((1 - iterations[rows] / max_iterations).sum()), len(u))
        share = step_length[rows] * np.minimum(1, _LONGEST / np.linalg.norm(step[rows], axis=1))
        trial = space.move(u[rows], share[:, None] * step[rows])
        is_possible = np.isfinite(trial).all(axis=1)
        trial[~is_possible] = u[rows][~is_possible]
        if oracle.steps is None:
            trial_g, trial_gradient = oracle.gradients(trial, mechanisms[rows])
        else:
            trial_g = oracle.values(trial, mechanisms[rows])
        c = 2 * np.maximum(radius, np.abs(beta))[rows] / gradient_norm[rows]
        distance_change = ((trial**2).sum(axis=1) - radius[rows] ** 2) / 2
        merit_change = distance_change + c * (np.abs(trial_g) - np.abs(g[rows]))
        predicted_change = share * ((u[rows] * step[rows]).sum(axis=1) - c * np.abs(g[rows]))
        is_acceptable = (merit_change <= _ARMIJO * predicted_change) | (
            step_length[rows] <= _SHORTEST
        )
        taken = is_possible & np.isfinite(trial_g) & is_acceptable
        if oracle.steps is None:
            # A step onto a plateau, where a property is held at a limit, would end the search.
            taken &= np.linalg.norm(trial_gradient, axis=1) > 0
            gradient[rows[taken]] = trial_gradient[taken]
        elif taken.any():
            gradient[rows[taken]] = oracle.gradients(
                trial[taken], mechanisms[rows[taken]], trial_g[taken]
            )[1]
        u[rows[taken]] = trial[taken]
        g[rows[taken]] = trial_g[taken]
        iterations[rows[taken]] += 1
        step_length[rows] = np.where(
            taken, np.minimum(4 * step_length[rows], 1), step_length[rows] / 2
        )


def guide_points(model: LimitState) -> DesignPoints | None:
    """Return the rough design points of the model's guide, or None if it has no guide that can fail.

    A guide is a far cheaper model of the same realisations, which fails about where the model does.
    """
    if (guide := sampling_of(model).guide()) is None:
        return None
    try:
        return all_design_points(MarginEvaluator(guide), ROUGH_TOLERANCE, ROUGH_ITERATIONS)
    except AnalysisError:
        return None


def _distinct_in_guide(model: LimitState) -> Array:
    """Return the guide's nearest design points that belong to distinct modes, as rows of u."""
    points = guide_points(model)
    chosen = list[int]()
    if points is None:
        return np.empty((0, model.dimension))
    alpha = points.alpha
    is_candidate = points.beta < points.beta[0] + _RIVAL_BETA
    while is_candidate.any() and len(chosen) < _GUIDED:
        chosen.append(int(is_candidate.argmax()))
        is_candidate &= alpha @ alpha[chosen[-1]] < DISTINCT
    return points.u[chosen]


def all_design_points(
    oracle: MarginEvaluator, tolerance: float, max_iterations: int, space: Space | None = None
) -> DesignPoints:
    """Search from the origin on each mechanism that the model marks for it, and sort by rising beta.

    If one margin may hide several modes of failure, searches also start from scattered points. If
    the model has a guide, they also start from its design points. Searches that found no way to
    fail are left out of the result.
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
        points = design_points(oracle, mechanisms, start, tolerance, max_iterations, space, stage)
    if not np.isfinite(points.beta).any():
        raise AnalysisError(
            "no design point was found: the margin has no value or no gradient, or failure is out "
            "of reach. The method 'subset' needs no gradient and gives a bound"
        )
    return take(points, np.argsort(points.beta, kind="stable")[: np.isfinite(points.beta).sum()])


def unsearched_warnings(model: LimitState) -> list[str]:
    """Return a warning if `all_design_points` leaves some of the model's mechanisms out."""
    searched = smoothness_of(model).searched
    warning = Caution(
        "unsearched-surfaces",
        f"Design points were sought on the leading {searched:,} of the "
        f"{model.mechanisms:,} surfaces, which between them cover the failures.",
        searched=searched,
        surfaces=model.mechanisms,
    )
    return [warning] if searched < model.mechanisms else []
