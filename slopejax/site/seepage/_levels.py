"""Find how the pore pressures depend on the random heads of seepage boundaries.

Seepage is solved at a few levels of each head, and interpolated linearly between them. Each
interval becomes a `Ramp` of the map of heads, so no sample needs a solution of its own.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._result import Caution
from slopejax.fields._distributions import is_random
from slopejax.site._head_map import Ramp
from slopejax.site._water import head_key
from slopejax.site.seepage._boundaries import TOUCHING, Stretch
from slopejax.site.seepage._free_surface import Flow
from slopejax.site.seepage._model import SeepageModel
from slopejax.site.seepage._readings import pressure_heads

_REACH = 5.0
"""The levels reach this many standard normal deviates to each side. A head lies beyond them 6 times
in 10 million."""
_TOGETHER = 2.0
"""Two heads are checked together at this many standard normal deviates, about as at a design point."""
_TOLERANCE = 0.002
"""The error of interpolation to aim for, as a share of the mean pressure head in the wet soil. An
error of this share moves F by less."""
_WARNED_ERROR = 0.01
"""An error above this share of the mean pressure head in the wet soil could show in F, and gets a
warning."""
_MOST_RAMPS = 12
"""The most ramps for each head. Every ramp costs two solutions, and a term in each slice of each
sample."""
_SCORES = np.linspace(-_REACH, _REACH, 201)
"""The standard normal values at which a head is tabulated, closely enough to quote a chance."""


class Levels(NamedTuple):
    """The ramps of all the random heads, with any warnings and the entries for the result."""

    ramps: list[Ramp]
    warnings: list[str]
    details: dict[str, Any]


class _Solutions:
    """A cache of the pressure heads at the nodes, for any local values of the random heads."""

    def __init__(self, model: SeepageModel, flow: Flow) -> None:
        self.model = model
        mesh = model.mesh
        self.means = {
            stretch.index: stretch.head for stretch in model.stretches if is_random(stretch.law)
        }
        self.usual = pressure_heads(mesh, flow)
        self.known = {tuple(self.means.values()): (flow.heads, self.usual)}
        self.areas = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas, 3))

    def at(self, moved: Mapping[int, float]) -> Array:
        """Return the pressure heads for these `moved` heads, with the others at their means."""
        heads = tuple({**self.means, **moved}.values())
        if heads not in self.known:
            nearest = min(self.known, key=lambda other: np.abs(np.subtract(other, heads)).sum())
            flow = self.model.solve(moved, self.known[nearest][0])
            self.known[heads] = flow.heads, pressure_heads(self.model.mesh, flow)
        return self.known[heads][1]

    def error(self, moved: Mapping[int, float], guess: Array) -> float:
        """Return a guess's root mean square error in the wet soil, over the mean pressure head there."""
        exact, guess, usual = (
            np.maximum(pressures, 0) for pressures in (self.at(moved), guess, self.usual)
        )
        scale = np.max([exact, guess, usual], axis=0)
        if not (is_wet := scale > TOUCHING).any():
            return 0.0
        areas = self.areas[is_wet] / self.areas[is_wet].sum()
        return float(np.sqrt(areas @ (guess - exact)[is_wet] ** 2) / (areas @ scale[is_wet]))


def solve_levels(model: SeepageModel, flow: Flow) -> Levels:
    """Return the ramps of every random head. `flow` is the solution at mean heads.

    The effects of several heads are added, and that sum is checked against a solution for each
    pair.
    """
    random_stretches = [member for member in model.stretches if is_random(member.law)]
    if not random_stretches:
        return Levels([], [], {})
    solutions = _Solutions(model, flow)
    datum = model.frame.y0
    warnings: list[str] = []
    ramps = []
    levels = {}
    errors = {}
    tables = {}
    for stretch in random_stretches:
        assert stretch.law is not None
        key = head_key(stretch.index)
        with jax.enable_x64(True):
            heads = np.asarray(stretch.law.from_normal(_SCORES)) - datum
        tables[stretch.index] = heads
        warnings += _spill_warnings(stretch, heads, datum)
        knots, errors[key] = _knots(solutions, stretch, heads[0], min(heads[-1], stretch.brim))
        levels[key] = [float(knot + datum) for knot in knots]
        bounds = [-np.inf, *levels[key][1:-1], np.inf]
        for (low, high), span in zip(pairwise(knots), pairwise(bounds), strict=True):
            change = solutions.at({stretch.index: high}) - solutions.at({stretch.index: low})
            ramps.append(Ramp(key, *span, stretch.law.mean, change / (high - low)))
    for pair in combinations(random_stretches, 2):
        keys = " and ".join(head_key(member.index) for member in pair)
        errors[keys] = max(_errors_together(solutions, pair, tables))
    warnings += [
        Caution(
            "interpolated-pore-pressure",
            f"The pore pressures for the random {keys} are interpolated, with an error of up to "
            f"{error:.1%}. Check the result with fixed heads near those of the design point.",
            key=keys if keys in levels else "water.boundaries",  # A pair of heads has no one key.
            error=error,
        )
        for keys, error in errors.items()
        if error > _WARNED_ERROR
    ]
    return Levels(ramps, warnings, {"levels": levels, "interpolation_error": max(errors.values())})


def _knots(
    solutions: _Solutions, stretch: Stretch, low: float, high: float
) -> tuple[list[float], float]:
    """Return the levels between which a head is interpolated, and the error that remains.

    The interval with the worst error is halved until the tolerance or the limit on ramps is
    reached.
    """

    def error(first: float, last: float, level: float) -> float:
        lower, upper = (solutions.at({stretch.index: end}) for end in (first, last))
        guess = lower + (level - first) / (last - first) * (upper - lower)
        return solutions.error({stretch.index: level}, guess)

    # A head with no scatter still has a derivative.
    low = min(low, stretch.head - _TOLERANCE * solutions.model.mesh.nodes[:, 1].max())
    knots = [low, stretch.head, *([high] if high > stretch.head + TOUCHING else [])]
    while True:
        middles = [(first + last) / 2 for first, last in pairwise(knots)]
        errors = [
            error(*ends, middle) for ends, middle in zip(pairwise(knots), middles, strict=True)
        ]
        if max(errors) <= _TOLERANCE or len(errors) >= _MOST_RAMPS:
            break
        knots = sorted([*knots, middles[np.argmax(errors)]])
    # Confined flow is linear in the head, so that one ramp is exact.
    one_ramp_error = max(error(knots[0], knots[-1], level) for level in [*knots, *middles])
    return (
        ([knots[0], knots[-1]], one_ramp_error)
        if one_ramp_error < _TOLERANCE**2
        else (knots, max(errors))
    )


def _errors_together(
    solutions: _Solutions, pair: tuple[Stretch, Stretch], tables: Mapping[int, Array]
) -> Iterator[float]:
    """Yield the error of adding two heads' separate effects, for each pairing of high and low heads."""
    for scores in product((-_TOGETHER, _TOGETHER), repeat=2):
        moved = {
            stretch.index: min(
                float(np.interp(score, _SCORES, tables[stretch.index])), stretch.brim
            )
            for stretch, score in zip(pair, scores, strict=True)
        }
        added = sum(solutions.at({index: head}) for index, head in moved.items())
        yield solutions.error(moved, added - solutions.usual)


def _spill_warnings(stretch: Stretch, heads: Array, datum: float) -> Iterator[str]:
    """Warn if a head may exceed its brim. `heads` are its local values at `_SCORES`."""
    if heads[-1] > stretch.brim + TOUCHING:
        chance = scipy.special.ndtr(-np.interp(stretch.brim, heads, _SCORES))
        yield Caution(
            "head-above-bank",
            f"{head_key(stretch.index)} exceeds {stretch.brim + datum:.6g}, where its water would "
            f"spill past the bank or the next boundary, with a probability of {chance:.2g}. Pore "
            "pressures are extrapolated there, and overtopping is not counted as a failure.",
            key=head_key(stretch.index),
            level=stretch.brim + datum,
            probability=chance,
        )
