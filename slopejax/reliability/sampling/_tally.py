"""The running totals of a sampling run, and the estimate of Pf that they give.

A checkpoint stores `Tally` and `Sums` under the names of their fields.
"""

import math
from dataclasses import dataclass, field

from slopejax._arrays import Array
from slopejax.reliability._estimate import binomial_interval, lognormal_interval
from slopejax.reliability.sampling._counting import Count

_HALVINGS = 10
"""The history reaches back to 1/1,024 of the first chunk, so that a run of one chunk has a curve too."""
_FEWEST_FAILURES = 10
"""The failures that a row of the history needs within the first chunk. With fewer, its Pf scatters
by over 30%."""


@dataclass(frozen=True)
class Sums:
    """Sums over a set of weighted samples.

    Attributes:
        count: The number of samples, as a Python integer, which cannot overflow.
        weight: The sum of their weights.
        square: The sum of the squares of their weights.
    """

    count: int = 0
    weight: float = 0.0
    square: float = 0.0

    @classmethod
    def of(cls, weights: Array) -> "Sums":
        """Return the sums of the samples that have these weights."""
        return cls(len(weights), float(weights.sum()), float((weights**2).sum()))

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count + other.count, self.weight + other.weight, self.square + other.square
        )

    def cov(self, samples: int) -> float:
        """Return the coefficient of variation of the estimate weight / samples.

        For weights of 1 it is sqrt((1 - Pf) / count).
        """
        if self.weight == 0:
            return math.inf
        return math.sqrt(max(1 / self.effective_count - 1 / samples, 1 / samples**2))

    @property
    def effective_count(self) -> float:
        """The number of equally weighted samples that these are worth (Kish 1965).

        It is 1 if the squares of the weights underflow.
        """
        return (self.weight / math.sqrt(self.square)) ** 2 if self.square > 1e-300 else 1.0


@dataclass(frozen=True)
class Tally:
    """The totals of a run so far. The last four stay at 0 unless shortcuts are used.

    Attributes:
        samples: The number of samples drawn.
        failed: The sums of the samples that failed.
        unsolved: The sums of the samples that could not be solved.
        kept: The index and the weight of each of the first failures.
        history: Rows of (samples, pf, low, high) as the run went on.
        examined: The number of samples that the whole model evaluated.
        audited: The number of those that looked safe, and were evaluated only as a check.
        missed: The number of samples that only such a check found to be failed or unsolved.
        realised: The number of samples whose fields were made.
    """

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
        """Return the tally with one more chunk, keeping at most `keep` failures in all.

        It is a new object, so that an interrupt never finds a tally half updated.
        """
        room = slice(max(keep - len(self.kept), 0))
        kept = self.kept + list(
            zip(count.failed[room].tolist(), count.weights[room].tolist(), strict=True)
        )
        sums = self.failed + Sums.of(count.weights), self.unsolved + Sums.of(count.unsolved)
        shortcut_counts = (
            self.examined + count.examined,
            self.audited + count.audited,
            self.missed + count.missed,
            self.realised + count.realised,
        )
        updated = Tally(count.stop, *sums, kept, [], *shortcut_counts)
        # The last row is always the current one; earlier rows are at least 20% apart.
        is_crowded = len(self.history) > 1 and self.history[-1][0] < 1.2 * self.history[-2][0]
        earlier_rows = self.history[: -1 if is_crowded else None] or _first_rows(count)
        updated.history.extend([*earlier_rows, (updated.samples, *updated.estimate())])
        return updated

    @property
    def cov(self) -> float:
        """The coefficient of variation of Pf, without the unsolved samples."""
        return self.failed.cov(self.samples)

    def estimate(self) -> tuple[float, float, float]:
        """Return Pf and the ends of its 95% interval.

        Pf counts an unsolved sample as a failure, and the interval allows for either outcome. The
        interval is binomial if all the weights are 1, and lognormal otherwise.
        """
        failed = self.failed
        failed_or_unsolved = self.failed + self.unsolved
        if failed_or_unsolved.weight == failed_or_unsolved.square == failed_or_unsolved.count:
            return failed_or_unsolved.count / self.samples, *binomial_interval(
                failed.count, failed_or_unsolved.count, self.samples
            )
        low, high = (
            lognormal_interval(sums.weight / self.samples, sums.cov(self.samples))
            for sums in (failed, failed_or_unsolved)
        )
        return min(failed_or_unsolved.weight / self.samples, 1.0), low[0], high[1]


def _first_rows(count: Count) -> list[tuple[float, ...]]:
    """Return the history within the first chunk, at each doubling of the samples.

    The rows start once there are a few failures. There are none if any sample is unsolved, since a
    `Count` does not say where those lie.
    """
    stops = [] if len(count.unsolved) else [count.stop >> k for k in range(_HALVINGS, 0, -1)]
    tallies = (Tally(stop, Sums.of(count.weights[count.failed < stop])) for stop in stops)
    return [
        (tally.samples, *tally.estimate())
        for tally in tallies
        if tally.failed.count >= _FEWEST_FAILURES
    ]
