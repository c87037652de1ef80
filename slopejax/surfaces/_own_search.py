"""A search of its own for each of a few realisations, with no derivatives.

Gradient descent would need its own compiled program for the finer model, and that takes longer to
compile than these searches take to run.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import numpy as np

from slopejax._arrays import Array, join, take
from slopejax.surfaces._paths import Path, arc_path, cut_off

T = TypeVar("T")

CANDIDATES = 16
"""Surfaces that one realisation meets in a round. Fewer would need more rounds, each a compiled call."""
_GROWTH = 1.25
"""Of a realisation's step after a round that gains enough."""
_SHRINK = 0.55
"""Of its step after any other round."""
_ENOUGH = 0.02
"""A fall in F of this share of the step shows that the step is not too long."""
_RANGE = 12.0
"""A step that has shrunk by this factor starts again, since F in a rough field has many small valleys."""
_PATIENCE = 3
"""Rounds over which the gain is summed. One alone may find nothing by chance."""
_MOST_ROUNDS = 32
"""It bounds the time. Even among thin weak layers the gain has all but ended by then."""


class Judge(Protocol):
    """Some realisations, each of which meets a brood of surfaces in one call."""

    @property
    def u(self) -> Array:
        """Their standard normals in the coarser model, in columns."""

    @property
    def slices(self) -> int:
        """How many segments a surface must have."""

    @property
    def tolerance(self) -> float:
        """A share of F that is too small to search for."""

    def __call__(self, paths: Path, least_depth: float) -> Array:
        """F of each brood in turn, shaped (realisations, CANDIDATES); inf if none, or if too shallow."""


def best_of(broods: T, factors: Array) -> T:
    """From each realisation's brood, the one of least F."""
    return take(broods, np.arange(len(factors)) * CANDIDATES + factors.argmin(axis=1))


def first_of_each(broods: T) -> T:
    return take(broods, slice(None, None, CANDIDATES))


def beside(*columns: T) -> T:
    """Broods that repeat the candidates of each realisation, which come one from each of `columns`."""
    count = len(jax.tree.leaves(columns[0])[0])
    which = np.arange(CANDIDATES) % len(columns)
    return take(join(list(columns)), (which[None] * count + np.arange(count)[:, None]).ravel())


def evolved(
    broods: T,
    moved: Callable[[T, Array], T],
    score: Callable[[T], Array],
    step: float,
    tolerance: float,
) -> tuple[T, Array]:
    """The best of each realisation's brood, improved by an evolution strategy; and its F.

    `moved(parents, steps)` gives a random neighbour of each parent, and `score` the F of broods. It
    stops when a few rounds together have lowered F by less than the share `tolerance`, on average.
    """
    factors = score(broods)
    best = best_of(broods, factors)
    least = factors.min(axis=1)
    steps = np.full(len(least), step)
    own = np.arange(len(least))
    gains = list[float]()
    while len(gains) < _MOST_ROUNDS:
        children = moved(take(best, np.repeat(own, CANDIDATES)), np.repeat(steps, CANDIDATES))
        found = (factors := score(children)).min(axis=1)
        best = take(join([best, best_of(children, factors)]), own + len(own) * (found < least))
        with np.errstate(invalid="ignore", divide="ignore"):
            gain = np.where((found < least) & np.isfinite(least), 1 - found / least, 0)
        steps = steps * np.where(gain > _ENOUGH * steps, _GROWTH, _SHRINK)
        steps = np.where(steps < step / _RANGE, step, steps)
        least = np.minimum(least, found)
        gains = [*gains, gain.mean()]
        if len(gains) >= _PATIENCE and sum(gains[-_PATIENCE:]) < tolerance:
            break
    return best, least


def half_angles_of(paths: Path) -> Array:
    """Half the angle that each circle's arc subtends."""
    chord = np.hypot(paths.x[:, -1] - paths.x[:, 0], paths.y[:, -1] - paths.y[:, 0])
    return np.arcsin(np.minimum(chord / (2 * np.abs(paths.radius)), 1))


def with_slices(paths: Path, slices: int, base: Array) -> Path:
    """The same surfaces in more segments. A circle's new points lie on the circle, or on the `base`."""
    if (paths.radius != 0).all():
        toe, crest = (np.stack([paths.x[:, end], paths.y[:, end]], axis=1) for end in (0, -1))
        whole = arc_path(toe, crest, half_angles_of(paths), slices, np)
        return cut_off(whole, base, np) if (paths.radius < 0).any() else whole
    segments = paths.x.shape[1] - 1
    # Every corner is kept, so the segments are cut into whole numbers of parts.
    parts = np.diff(np.arange(segments + 1) * slices // segments)
    segment = np.repeat(np.arange(segments), parts)
    share = np.concatenate([np.arange(count) / count for count in parts])
    x, y = (
        np.hstack([a[:, segment] + share * np.diff(a)[:, segment], a[:, -1:]])
        for a in (paths.x, paths.y)
    )
    return Path(x, y, paths.centre, paths.radius)
