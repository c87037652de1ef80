"""One level of subset simulation: Markov chains that stay below a threshold."""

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
"""The share of accepted candidates at which the spread aims (Papaioannou et al. 2015)."""


def proposals(key: Array, spread: float, u: Array) -> Array:
    """sqrt(1 - s^2) u + s z for each chain's row u (Papaioannou et al. 2015).

    That leaves the standard normal unchanged in any dimension, so a candidate is accepted exactly
    when it is below the threshold.
    """
    z = normals(key, np.arange(len(u), dtype=np.uint32), u.shape[1]).T
    return np.float32(np.sqrt(1 - spread**2)) * u + np.float32(spread) * z


@dataclass(frozen=True)
class Level:
    """Distinct samples `u` (rows), and each chain's `visits` to them, shaped (steps, chains).

    A value is NaN until it is solved, and -inf for a sample that cannot be. `ancestors` are the
    chains' origins in the first level.
    """

    u: Array
    values: Array
    visits: Array
    ancestors: Array

    @classmethod
    def of(cls, u: Array) -> "Level":
        """Independent samples, none of them solved."""
        each = np.arange(len(u))
        return cls(u, np.full(len(u), np.nan), each[None], each)


class Chains:
    """Draws levels, and counts how many samples it only tested and how many it solved."""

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
        if len(rows := rows[np.isnan(level.values[rows])]):
            found = assess(self.model, level.u[rows].T, self.plan).value
            level.values[rows] = np.where(np.isnan(found), -np.inf, found)
            self.solved += len(rows)

    def below(self, level: Level, threshold: float) -> Array:
        """Which distinct samples lie below a threshold. Those not yet solved are only tested."""
        found = level.values < threshold
        (unknown,) = np.nonzero(np.isnan(level.values))
        if len(unknown):
            found[unknown] = judge(self.model, level.u[unknown].T, threshold, self.plan) != SAFE
            self.tested += len(unknown)
        return found

    @in_float32
    def grow(self, level: Level, chosen: Array, threshold: float, samples: int) -> Level:
        """A chain from each `chosen` visit, all advancing together; the spread adapts between steps."""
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
            self.spread = min(
                self.spread * np.exp((accepted.mean() - _ACCEPTANCE) / np.sqrt(step)), 1.0
            )
        ancestors = np.broadcast_to(level.ancestors, chosen.shape)[chosen]
        return Level(np.vstack(u), np.concatenate(values), np.array(visits), ancestors)
