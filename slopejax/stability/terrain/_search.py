"""Search a whole terrain for its slides of least F.

The terrain is divided by the size of a slide and by its place, and each such compartment keeps the best
trial that has fallen in it, from which further trials are bred (Mouret & Clune 2015). The cost therefore
grows with the area, and every place has its slide for the maps. The best of each distinct mechanism are then
refined by differential evolution (Storn & Price 1997).
"""

import math
from typing import NamedTuple

import numpy as np

from slopejax._arrays import Array, join, take
from slopejax._errors import AnalysisError, InputError
from slopejax._progress import Stage
from slopejax.execution._memory import require_memory
from slopejax.site.terrain._build import TerrainSetup
from slopejax.site.terrain._soils import Draw
from slopejax.stability.terrain._trials import (
    ANGLE,
    ANGLES,
    ASPECT,
    ASPECTS,
    SIZE,
    TURN,
    Evaluator,
    Outcomes,
    X,
    Y,
)
from slopejax.surfaces._ellipsoids import TerrainSearch

_VOLUME_STEP = 2.5
"""The volumes in a compartment span this factor."""
_SPACING = 0.5
"""The side of a compartment in plan, over the cube root of its volume."""
_FEWEST_CELLS = 2.2
"""By default, the cube root of the least volume is at least this many cells."""
_MOST_PLACES = 6000
"""By default, the least volume is so large that it has at most this many compartments."""
_FIRST_TRIALS = 6
"""The random trials for each compartment."""
_FEWEST_TRIALS = 8192
_ROUNDS = 6
"""The rounds of breeding. Each gives the best trial of every compartment one offspring, and those of the
weaker quarter two more."""
_POPULATION = 16
_HEATS = (32, 0.35, 16), (8, 0.5, 60)
"""For each stage of refinement, the number of slides, how far `apart` they start, and the generations."""
_MOST_MECHANISMS = 8
_UNDRIVEN = 200.0
"""A slide with a greater F than this is driven by little more than the error of its columns."""
_RIVAL = 1.5
"""A mechanism is refined if its F is within this factor of the least."""


class Limits(NamedTuple):
    """The `least` and the `most` volume of a slide, its least `thickness`, and whether it `is_sphere`."""

    least: float
    most: float
    thickness: float
    is_sphere: bool

    @classmethod
    def of(cls, setup: TerrainSetup, search: TerrainSearch) -> "Limits":
        """Return the limits of a search, with the defaults that suit the terrain."""
        cell = float(setup.ground.cell_size)
        area = setup.is_known.sum() * cell**2
        widest = (
            (0.6 * cell * max(setup.is_known.shape)) ** 2 * 0.6 * cell * min(setup.is_known.shape)
        )
        usual = max(_FEWEST_CELLS * cell, math.sqrt(area / _MOST_PLACES) / _SPACING) ** 3
        thickest = float(np.max(setup.ground.surface - setup.ground.floor))
        usual = min(usual, usual ** (2 / 3) * 2 * thickest, (search.maximum_volume or widest) / 30)
        least = search.minimum_volume or float(f"{usual:.2g}")
        if least >= area * thickest:
            raise InputError(
                "stability.minimum_volume", f"got {least:g}; the terrain holds less soil"
            )
        most = search.maximum_volume or max(widest, 2 * least)
        return cls(least, most, search.minimum_depth, search.shape == "spheres")

    def scores(self, outcomes: Outcomes) -> Array:
        """Return the F of each slide, or infinity for one that does not count."""
        counts = (outcomes.volume >= self.least) & (outcomes.volume <= self.most)
        counts &= (outcomes.thickness >= self.thickness) & ~outcomes.is_open & ~outcomes.leaves
        return np.where(counts & (outcomes.factor < _UNDRIVEN), outcomes.factor, np.inf)

    def bounded(self, trials: Array) -> Array:
        """Return trials whose angles and widths lie within their limits."""
        trials[..., ANGLE] = np.clip(trials[..., ANGLE], *ANGLES)
        trials[..., ASPECT] = 0 if self.is_sphere else np.clip(trials[..., ASPECT], *ASPECTS)
        return trials


class Found(NamedTuple):
    """Some `trials`, and their `outcomes`."""

    trials: Array
    outcomes: Outcomes


def _first_trials(
    setup: TerrainSetup, limits: Limits, random: np.random.Generator, effort: float
) -> Array:
    """Return random trials, which are as many in each compartment."""
    cell = float(setup.ground.cell_size)
    cells = np.argwhere(setup.is_known)
    most = min(limits.most, max((cell * max(setup.is_known.shape)) ** 3, 2 * limits.least))
    volumes = np.geomspace(limits.least, most, 200)
    places = np.maximum(len(cells) * cell**2 / (_SPACING * np.cbrt(volumes)) ** 2, 16)
    compartments = places.mean() * max(math.log(most / limits.least, _VOLUME_STEP), 1)
    require_memory(
        "stability.minimum_volume", 3e3 * compartments, f"slides in {compartments:,.0f} places"
    )
    count = round(effort * max(_FIRST_TRIALS * compartments, _FEWEST_TRIALS))
    volume = random.choice(volumes, count, p=places / places.sum())
    angle = random.uniform(math.radians(8), math.radians(60), count)
    aspect = np.zeros(count) if limits.is_sphere else random.uniform(*ASPECTS, count)
    chosen = cells[random.integers(len(cells), size=count)]
    cos = np.cos(angle)
    length = np.cbrt(
        3 * volume / np.exp(aspect) * np.sin(angle) ** 3 / (np.pi * (1 - cos) ** 2 * (2 + cos))
    )
    # Where the floor is near, a slide must be longer to have that volume.
    soil = np.maximum((setup.ground.surface - setup.ground.floor)[tuple(chosen.T)], 1e-2 * cell)
    length = np.maximum(length, np.sqrt(volume / np.exp(aspect) / (2 * soil)))
    turn = np.where(random.random(count) < 0.15, random.uniform(-np.pi, np.pi, count), 0)
    x, y = cell * (chosen + random.uniform(-0.5, 0.5, (count, 2))).T
    return np.column_stack([x, y, np.log(length), angle, turn, aspect])


def varied(
    trials: Array, limits: Limits, random: np.random.Generator, spread: Array = 1.0
) -> Array:
    """Return a random neighbour of each trial."""
    steps = random.standard_normal(trials.shape) * [0.15, 0.15, 0.12, 0.1, 0.12, 0.2] * spread
    steps[..., [X, Y]] *= np.exp(trials[..., [SIZE]])
    return limits.bounded(trials + steps)


def _aligned(found: Found) -> Array:
    """Return the trials, turned toward the side to which their weight tips them."""
    outcomes, shapes = found.outcomes, found.outcomes.shapes
    turn = np.arctan2(shapes.x - outcomes.x, shapes.y - outcomes.y) - shapes.azimuth
    return found.trials + np.outer(np.angle(np.exp(1j * turn)), np.arange(6) == TURN)


def _best_of_each(found: Found, limits: Limits) -> Found:
    """Keep the best slide of each compartment, from the least F up."""
    scores = limits.scores(found.outcomes)
    order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
    outcomes = take(found.outcomes, order)
    size = np.floor(np.log(outcomes.volume / limits.least) / math.log(_VOLUME_STEP))
    side = _SPACING * np.cbrt(limits.least * _VOLUME_STEP**size)
    keys = (size * 2**20 + np.floor(outcomes.x / side + 1)).astype(int) * 2**20 + (
        outcomes.y / side + 1
    ).astype(int)
    return take(found, order[np.sort(np.unique(keys, return_index=True)[1])])


def distinct(found: Found, most: int, apart: float = 1.0) -> Array:
    """Return the numbers of up to `most` slides, in their order, none of which is like an earlier one.

    Two are alike if they lie within `apart` times their half-length, and their volumes within 8 ** apart.
    """
    outcomes = found.outcomes
    lengths = np.exp(found.trials[:, SIZE])
    is_left = np.ones(len(lengths), bool)
    chosen: list[int] = []
    while is_left.any() and len(chosen) < most:
        chosen.append(k := int(is_left.argmax()))
        is_near = np.hypot(
            outcomes.x - outcomes.x[k], outcomes.y - outcomes.y[k]
        ) < apart * np.maximum(lengths, lengths[k])
        is_left &= ~(
            is_near & (np.abs(np.log(outcomes.volume / outcomes.volume[k])) < apart * math.log(8))
        )
    return np.array(chosen, int)


def refined(
    evaluate: Evaluator,
    starts: Array,
    limits: Limits,
    random: np.random.Generator,
    generations: int,
    draw: Draw | None = None,
) -> Found:
    """Return the best slide that differential evolution finds from each of some trials."""
    groups = np.arange(len(starts))[:, None]

    def scores_of(trials: Array) -> Array:
        return limits.scores(evaluate(trials.reshape(-1, 6), draw)).reshape(len(starts), -1)

    spread = (np.arange(_POPULATION) > 0)[:, None]
    trials = varied(np.repeat(starts[:, None], _POPULATION, axis=1), limits, random, spread)
    scores = scores_of(trials)
    for generation in range(generations):
        first, second = (
            trials[groups, random.integers(_POPULATION, size=scores.shape)] for _ in range(2)
        )
        leaders = np.argsort(scores, axis=1)[groups, random.integers(4, size=scores.shape)]
        leaders = np.where(
            np.isfinite(scores[groups, leaders]), leaders, scores.argmin(axis=1)[:, None]
        )
        step = random.uniform(0.4, 1, (*scores.shape, 1)) * (
            trials[groups, leaders] - trials + first - second
        )
        offspring = varied(trials + step, limits, random, 0.2 * (1 - generation / generations) ** 2)
        new_scores = scores_of(offspring)
        is_better = new_scores <= scores
        trials[is_better], scores[is_better] = offspring[is_better], new_scores[is_better]
    best = trials[groups[:, 0], scores.argmin(axis=1)]
    return Found(best, evaluate(best, draw))


def search_terrain(
    setup: TerrainSetup, evaluate: Evaluator, limits: Limits, seed: int, effort: float
) -> tuple[Found, Found]:
    """Return the best slide of each compartment, and that of each distinct mechanism, from the least F up."""
    random = np.random.default_rng(seed)
    trials = _first_trials(setup, limits, random, effort)
    with Stage("Searching the terrain", len(trials)) as stage:
        best = _best_of_each(Found(trials, evaluate(trials, stage=stage)), limits)
    if not len(best.trials):
        raise AnalysisError(
            f"No slide of a volume from {limits.least:.3g} to {limits.most:.3g} was found that lies within "
            "the terrain and has anything to drive it. Widen those limits, or the terrain."
        )
    with Stage("Improving the slide of each place", _ROUNDS) as stage:
        for number in range(_ROUNDS):
            weaker = best.trials[: max(len(best.trials) // 4, 1)]
            count = round(effort * max(2 * len(weaker), 512))
            trials = varied(np.resize(weaker, (count, 6)), limits, random)
            aligned = varied(_aligned(best), limits, random, float(number % 3 > 0))
            trials = np.vstack([aligned, trials])
            best = _best_of_each(join([best, Found(trials, evaluate(trials))]), limits)
            stage.advance()
    with Stage("Refining each mechanism"):
        rivals = take(best, best.outcomes.factor <= _RIVAL * best.outcomes.factor[0])
        for count, apart, generations in _HEATS:
            starts = np.resize(rivals.trials[distinct(rivals, count, apart)], (count, 6))
            ends = refined(evaluate, starts, limits, random, round(generations * math.sqrt(effort)))
            rivals = ends = take(ends, np.argsort(limits.scores(ends.outcomes), kind="stable"))
            best = _best_of_each(join([ends, best]), limits)
    return best, take(ends, distinct(ends, _MOST_MECHANISMS))


def is_at_width_limit(trial: Array) -> bool:
    """Return whether an ellipsoid is as wide or as narrow as a search allows."""
    return bool(np.isclose(trial[ASPECT], ASPECTS, atol=0.02).any())
