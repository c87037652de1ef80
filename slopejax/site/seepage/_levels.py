"""Random heads: seepage is solved at a few levels of each, and is linear between them."""

from collections.abc import Iterator, Mapping
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax.fields._distributions import is_random
from slopejax.site._head_map import Ramp
from slopejax.site._water import head_key
from slopejax.site.seepage._boundaries import TOUCHING, Stretch
from slopejax.site.seepage._free_surface import Flow
from slopejax.site.seepage._model import SeepageModel
from slopejax.site.seepage._readings import pressure_heads

_REACH = 5.0
"""In standard normal deviates. A head lies beyond the levels 6 times in 10 million."""
_TOGETHER = 2.0
"""In standard normal deviates: where two heads are moved at once, about as at a design point."""
_TOLERANCE = 0.002
"""Of the mean pressure head in the wet soil. An error of this share moves F by less."""
_DOUBTFUL = 0.01
"""Of the mean pressure head in the wet soil: an error that could show in F, and earns a warning."""
_MOST_RAMPS = 12
"""For each head. Every ramp costs two solutions, and a term in each slice of each sample."""
_SCORES = np.linspace(-_REACH, _REACH, 201)
"""The standard normal values at which a head is tabulated, closely enough to quote a chance."""


class Levels(NamedTuple):
    ramps: list[Ramp]
    warnings: list[str]
    details: dict[str, Any]


class _Solutions:
    """The pressure heads at the nodes for any local heads, each solved once."""

    def __init__(self, model: SeepageModel, flow: Flow) -> None:
        self.model = model
        mesh = model.mesh
        self.means = {each.index: each.head for each in model.stretches if is_random(each.law)}
        self.usual = pressure_heads(mesh, flow)
        self.known = {tuple(self.means.values()): (flow.heads, self.usual)}
        self.areas = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas, 3))

    def at(self, moved: Mapping[int, float]) -> Array:
        heads = tuple({**self.means, **moved}.values())
        if heads not in self.known:
            nearest = min(self.known, key=lambda other: np.abs(np.subtract(other, heads)).sum())
            flow = self.model.solve(moved, self.known[nearest][0])
            self.known[heads] = flow.heads, pressure_heads(self.model.mesh, flow)
        return self.known[heads][1]

    def error(self, moved: Mapping[int, float], guess: Array) -> float:
        """The root mean square error of a guess in the wet soil, over the mean pressure head there."""
        exact, guess, usual = (np.maximum(p, 0) for p in (self.at(moved), guess, self.usual))
        scale = np.max([exact, guess, usual], axis=0)
        if not (is_wet := scale > TOUCHING).any():
            return 0.0
        areas = self.areas[is_wet] / self.areas[is_wet].sum()
        return float(np.sqrt(areas @ (guess - exact)[is_wet] ** 2) / (areas @ scale[is_wet]))


def solve_levels(model: SeepageModel, flow: Flow) -> Levels:
    """The effects of several heads are added, and each pair is checked against a solution."""
    random = [each for each in model.stretches if is_random(each.law)]
    if not random:
        return Levels([], [], {})
    solutions = _Solutions(model, flow)
    datum = model.frame.y0
    warnings: list[str] = []
    ramps = []
    levels = {}
    errors = {}
    tables = {}
    for stretch in random:
        assert stretch.law is not None
        key = head_key(stretch.index)
        with jax.enable_x64(True):
            tables[stretch.index] = heads = np.asarray(stretch.law.from_normal(_SCORES)) - datum
        warnings += _spills(stretch, heads, datum)
        knots, errors[key] = _knots(solutions, stretch, heads[0], min(heads[-1], stretch.brim))
        levels[key] = [float(knot + datum) for knot in knots]
        bounds = [-np.inf, *levels[key][1:-1], np.inf]
        for (low, high), span in zip(pairwise(knots), pairwise(bounds), strict=True):
            change = solutions.at({stretch.index: high}) - solutions.at({stretch.index: low})
            ramps.append(Ramp(key, *span, stretch.law.mean, change / (high - low)))
    for pair in combinations(random, 2):
        keys = " and ".join(head_key(each.index) for each in pair)
        errors[keys] = max(_errors_together(solutions, pair, tables))
    warnings += [
        f"The pore pressures for the random {keys} are interpolated, with an error of up to "
        f"{error:.1%}. Check the result with fixed heads near those of the design point."
        for keys, error in errors.items()
        if error > _DOUBTFUL
    ]
    return Levels(ramps, warnings, {"levels": levels, "interpolation_error": max(errors.values())})


def _knots(
    solutions: _Solutions, stretch: Stretch, low: float, high: float
) -> tuple[list[float], float]:
    """The levels, of which the worst interval is halved in turn; and the error that remains."""

    def error(first: float, last: float, level: float) -> float:
        lower, upper = (solutions.at({stretch.index: end}) for end in (first, last))
        guess = lower + (level - first) / (last - first) * (upper - lower)
        return solutions.error({stretch.index: level}, guess)

    # A head with no scatter still has a derivative.
    low = min(low, stretch.head - _TOLERANCE * solutions.model.mesh.nodes[:, 1].max())
    knots = [low, stretch.head, *([high] if high > stretch.head + TOUCHING else [])]
    while True:
        middles = [(first + last) / 2 for first, last in pairwise(knots)]
        errors = [error(*ends, at) for ends, at in zip(pairwise(knots), middles, strict=True)]
        if max(errors) <= _TOLERANCE or len(errors) >= _MOST_RAMPS:
            break
        knots = sorted([*knots, middles[np.argmax(errors)]])
    # Confined flow is linear in the head, so that one ramp is exact.
    straight = max(error(knots[0], knots[-1], level) for level in [*knots, *middles])
    return ([knots[0], knots[-1]], straight) if straight < _TOLERANCE**2 else (knots, max(errors))


def _errors_together(
    solutions: _Solutions, pair: tuple[Stretch, Stretch], tables: Mapping[int, Array]
) -> Iterator[float]:
    for scores in product((-_TOGETHER, _TOGETHER), repeat=2):
        moved = {
            each.index: min(float(np.interp(score, _SCORES, tables[each.index])), each.brim)
            for each, score in zip(pair, scores, strict=True)
        }
        added = sum(solutions.at({index: head}) for index, head in moved.items())
        yield solutions.error(moved, added - solutions.usual)


def _spills(stretch: Stretch, heads: Array, datum: float) -> Iterator[str]:
    if heads[-1] > stretch.brim + TOUCHING:
        chance = scipy.special.ndtr(-np.interp(stretch.brim, heads, _SCORES))
        yield (
            f"{head_key(stretch.index)} exceeds {stretch.brim + datum:.6g}, where its water would "
            f"spill past the bank or the next boundary, with a probability of {chance:.2g}. Pore "
            "pressures are extrapolated there, and overtopping is not counted as a failure."
        )
