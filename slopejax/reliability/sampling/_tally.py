"""Running totals of a sampling run, and the estimate that they give."""

import math
from dataclasses import dataclass, field

from slopejax._arrays import Array
from slopejax.reliability._estimate import binomial_interval, lognormal_interval
from slopejax.reliability.sampling._counting import Count

_HALVINGS = 10
"""The history reaches back to 1/1,024 of the first chunk, so that a run of one chunk has a curve too."""
_FEW = 10
"""Failures that such an early row needs. With fewer, its Pf scatters by over 30%."""


@dataclass(frozen=True)
class Sums:
    """Of some samples: their number, a Python integer that cannot overflow, and their weights."""

    count: int = 0
    weight: float = 0.0
    square: float = 0.0

    @classmethod
    def of(cls, weights: Array) -> "Sums":
        return cls(len(weights), float(weights.sum()), float((weights**2).sum()))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count + other.count, self.weight + other.weight, self.square + other.square
        )

    def cov(self, samples: int) -> float:
        """The coefficient of variation of weight / samples; sqrt((1 - Pf) / count) for weights of 1."""
        if self.weight == 0:
            return math.inf
        return math.sqrt(max(1 / self.effective_count - 1 / samples, 1 / samples**2))

    @property
    def effective_count(self) -> float:
        """How many equal samples these are worth (Kish 1965); 1 if their squares underflow."""
        return (self.weight / math.sqrt(self.square)) ** 2 if self.square > 1e-300 else 1.0


@dataclass(frozen=True)
class Tally:
    """`kept` pairs the first failures with their weights; `history` has rows of (samples, *estimate)."""

    samples: int = 0
    failed: Sums = Sums()
    unsolved: Sums = Sums()
    kept: list[tuple[int, float]] = field(default_factory=list)
    history: list[tuple[float, ...]] = field(default_factory=list)
    examined: int = 0
    audited: int = 0
    missed: int = 0
    realised: int = 0

    def plus(self, count: Count, keep: int) -> "Tally":
        """A new tally, so that an interrupt never finds one half updated."""
        room = slice(max(keep - len(self.kept), 0))
        kept = self.kept + list(
            zip(count.failed[room].tolist(), count.weights[room].tolist(), strict=True)
        )
        sums = self.failed + Sums.of(count.weights), self.unsolved + Sums.of(count.unsolved)
        screened = (
            self.examined + count.examined,
            self.audited + count.audited,
            self.missed + count.missed,
            self.realised + count.realised,
        )
        after = Tally(count.stop, *sums, kept, [], *screened)
        # The last row is always the current one; earlier rows are at least 20% apart.
        crowded = len(self.history) > 1 and self.history[-1][0] < 1.2 * self.history[-2][0]
        earlier = self.history[: -1 if crowded else None] or _first_rows(count)
        after.history.extend([*earlier, (after.samples, *after.estimate())])
        return after

    @property
    def cov(self) -> float:
        return self.failed.cov(self.samples)

    def estimate(self) -> tuple[float, float, float]:
        """Pf and its interval. An unsolved sample is a failure in Pf, and either in the interval."""
        sure = self.failed
        either = self.failed + self.unsolved
        if either.weight == either.square == either.count:
            return either.count / self.samples, *binomial_interval(
                sure.count, either.count, self.samples
            )
        low, high = (
            lognormal_interval(sums.weight / self.samples, sums.cov(self.samples))
            for sums in (sure, either)
        )
        return min(either.weight / self.samples, 1.0), low[0], high[1]


def _first_rows(count: Count) -> list[tuple[float, ...]]:
    """The history within the first chunk, at each doubling of the samples from a few failures on."""
    stops = [] if len(count.unsolved) else [count.stop >> k for k in range(_HALVINGS, 0, -1)]
    parts = (Tally(stop, Sums.of(count.weights[count.failed < stop])) for stop in stops)
    return [(part.samples, *part.estimate()) for part in parts if part.failed.count >= _FEW]
