"""The Markov chains that sample one level of subset simulation, staying below its threshold."""

from dataclasses import dataclass

import numpy as np

from slopejax._arrays import Array
from slopejax._progress import staged
from slopejax.execution._compile import in_float32
from slopejax.execution._plan import TilePlan
from slopejax.execution._streams import Purpose, normals, stream_key
from slopejax.reliability._failures import assess, judge
from slopejax.reliability._limit_state import SAFE, LimitState
from slopejax.reliability._offers import sampling_of

_ACCEPTANCE = 0.44
"""The spread of the candidates adapts so that this share of them is accepted (Papaioannou et al. 2015)."""


def proposals(key: Array, spread: float, u: Array) -> Array:
    """Return the candidate sqrt(1 - s^2) u + s z for each chain's row u (Papaioannou et al. 2015).

    Here s is the `spread` and z is standard normal. The step leaves the standard normal
    distribution unchanged in any dimension, so a candidate is accepted exactly when it is below the
    threshold.
    """
    z = normals(key, np.arange(len(u), dtype=np.uint32), u.shape[1]).T
    return np.float32(np.sqrt(1 - spread**2)) * u + np.float32(spread) * z


@dataclass(frozen=True)
class Level:
    """The samples of one level.

    Attributes:
        u: The distinct samples, in rows.
        values: The value of each. It is NaN until the sample is solved, and -inf if it cannot be.
        visits: The row of `u` at which each chain stands at each step, shaped (steps, chains).
        ancestors: The sample of the first level from which each chain descends.
    """

    u: Array
    values: Array
    visits: Array
    ancestors: Array

    @classmethod
    def of(cls, u: Array) -> "Level":
        """Return a level of independent samples, none of them solved. Each is a chain of one step."""
        rows = np.arange(len(u))
        return cls(u, np.full(len(u), np.nan), rows[None], rows)


class Chains:
    """The Markov chains that draw each level from the one before.

    `tested` counts the samples that were only compared with a threshold, and `solved` those whose
    values were found. `steps` counts the steps of all the levels, so that each has its own random
    numbers.
    """

    def __init__(self, model: LimitState, seed: int, early_exits: bool, plan: TilePlan) -> None:
        self.model = model
        self.seed = seed
        self.plan = plan
        self.early_exits = early_exits and sampling_of(model).tests_cheaply
        self.spread = 0.6
        self.steps = 0
        self.tested = 0
        self.solved = 0

    def solve(self, level: Level, rows: Array) -> None:
        """Fill in the level's values for those of the `rows` that are not yet solved."""
        if len(rows := rows[np.isnan(level.values[rows])]):
            values = assess(self.model, level.u[rows].T, self.plan).value
            level.values[rows] = np.where(np.isnan(values), -np.inf, values)
            self.solved += len(rows)

    def below(self, level: Level, threshold: float) -> Array:
        """Return whether each distinct sample lies below a threshold.

        The samples that are not yet solved are only tested. One that cannot be solved counts as
        below.
        """
        is_below = level.values < threshold
        (unknown,) = np.nonzero(np.isnan(level.values))
        if len(unknown):
            is_below[unknown] = judge(self.model, level.u[unknown].T, threshold, self.plan) != SAFE
            self.tested += len(unknown)
        return is_below

    @in_float32
    def grow(self, level: Level, chosen: Array, threshold: float, samples: int) -> Level:
        """Return the next level, of about `samples` visits, with a chain from each `chosen` visit.

        All the chains advance together, and the spread of the candidates adapts between steps.
        """
        seeds = level.visits[chosen]
        u = [level.u[seeds]]
        values = [level.values[seeds]]
        visits = [np.arange(len(seeds))]
        current = u[0].copy()
        total = len(seeds)
        steps = range(1, max(round(samples / len(seeds)), 2))
        for step in staged(f"Sampling below a value of {threshold:.3g}", steps, len(steps)):
            self.steps += 1
            key = stream_key(self.seed, self.steps, Purpose.MARKOV_CHAINS)
            candidates = proposals(key, self.spread, current)
            proposed = Level.of(candidates)
            if not self.early_exits:
                self.solve(proposed, np.arange(len(seeds)))
            accepted = self.below(proposed, threshold)
            current[accepted] = candidates[accepted]
            u.append(candidates[accepted])
            values.append(proposed.values[accepted])
            visits.append(np.where(accepted, total + np.cumsum(accepted) - 1, visits[-1]))
            total += accepted.sum()
            adjustment = np.exp((accepted.mean() - _ACCEPTANCE) / np.sqrt(step))
            self.spread = min(self.spread * adjustment, 1.0)
        ancestors = np.broadcast_to(level.ancestors, chosen.shape)[chosen]
        return Level(np.vstack(u), np.concatenate(values), np.array(visits), ancestors)
