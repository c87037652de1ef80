"""The Pf of one state, before and after what was observed in others.

    P(fails | stood) = P(fails, and stood) / P(stood)

The numerator is sampled about the ways in which the state fails, and only its failures meet the past
states. P(stood) is seldom small, so plain samples give it. After an observed failure both terms are
small, and both come from one set of samples, drawn about the failures of either state.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slopejax._arrays import Array
from slopejax._result import Caution
from slopejax.reliability._estimate import binomial_interval, widened
from slopejax.reliability._limit_state import FAILED, SAFE, UNSOLVED
from slopejax.reliability.sampling._sampling_run import on_the_run
from slopejax.reliability.sampling._tally import Sums, Tally
from slopejax.reliability.states._ensemble import Correction, Ensemble, State

MOST_SAMPLES = 2**18
"""For one probability under a target precision, by default: minutes on a large site."""
_PATIENCE = 8192
"""If none of so many samples about the design points fails, more would not help."""
_NEGLIGIBLE = 1e-12
"""A Pf below this is not refined. No decision turns on it, and no distribution is known that far out."""
_UNLIKELY_SURVIVAL = 0.05
"""A state that stood with a lower probability than this says more about the model than about the soil."""
_UNLIKELY_FAILURE = 1e-3
"""The same for a failure. Those are rare by design, so the limit is lower."""


@dataclass(frozen=True)
class Precision:
    """At most `samples`, stopping at `target_cov`.

    A Pf that the observations cut to less than the share `floor` of what it was is only found to
    `target_cov` times that share.
    """

    samples: int
    target_cov: float | None
    floor: float = 0.01


@dataclass(frozen=True, eq=False)
class Probability:
    """With its 95% interval, and each sample's `influence`, whose mean is the error of sampling."""

    pf: float
    low: float
    high: float
    influence: Array

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.influence)) / len(self.influence)

    @property
    def interval(self) -> tuple[float, float]:
        return self.low, self.high

    def widened(self, error: float) -> "Probability":
        low, high = widened(self.pf, self.low, self.high, error)
        return replace(self, low=low, high=high)


def effective_count(weights: Array) -> float:
    """The number of equal samples that some weighted ones are worth (Kish 1965)."""
    scaled = weights / weights.max(initial=1e-300)
    return float(scaled.sum() ** 2 / max(scaled @ scaled, 1))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """For samples 0, 1, ...: the weight, whether the state `fails` or is unsolved, and whether the past
    `agrees` with what was seen. Beside survivals alone, that is known only where the state fails."""

    weights: Array = field(default_factory=lambda: np.empty(0))
    fails: Array = field(default_factory=lambda: np.empty(0, bool))
    unsolved: Array = field(default_factory=lambda: np.empty(0, bool))
    agrees: Array = field(default_factory=lambda: np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.weights)

    def __add__(self, more: "Outcomes") -> "Outcomes":
        return Outcomes(
            *map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True))
        )

    def probability(self, event: Array) -> Probability:
        """An unsolved sample counts in it, and either way in its interval."""
        sure, unsolved = (self.weights[event & (self.unsolved == kind)] for kind in (False, True))
        pf, low, high = Tally(len(self), Sums.of(sure), Sums.of(unsolved)).estimate()
        if not event.any():  # Only the plain share of the samples bounds what may lie elsewhere.
            high = min(high * self.weights.max(), 1.0)
        return Probability(pf, low, high, self.weights * event - pf)

    def share(self, event: Array, among: Array) -> Probability:
        """P(event | among), with a binomial interval for the count that the weights are worth."""
        weights = self.weights * among
        pf = min(float((weights * event).sum() / weights.sum()), 1.0)
        influence = weights * (event - pf) / weights.mean()
        variance = float(influence @ influence) / len(self) ** 2
        count = pf * (1 - pf) / variance if 0 < pf < 1 else effective_count(weights)
        return Probability(pf, *binomial_interval(pf * count, pf * count, count), influence)


@dataclass(frozen=True, eq=False)
class Past:
    """The states in which the structure `stood` or `failed`. `standing` is P(stood), once it is known."""

    stood: tuple[State, ...] = ()
    failed: tuple[State, ...] = ()
    standing: Probability | None = None

    def __bool__(self) -> bool:
        return bool(self.stood or self.failed)

    def agreement(
        self, ensemble: Ensemble, proposal: Any, numbers: Array, threshold: float
    ) -> tuple[Array, Array]:
        """Which samples agree with every observation, and which of those do only by being unsolved."""
        agrees = np.ones(len(numbers), bool)
        unsolved = np.zeros(len(numbers), bool)
        contradicted = [(state, SAFE) for state in self.failed] + [(s, FAILED) for s in self.stood]
        for state, contrary in contradicted:
            if agrees.any():
                verdicts = ensemble.verdicts(state, proposal, numbers[agrees], threshold)[0]
                unsolved[agrees] |= verdicts == UNSOLVED
                agrees[agrees.copy()] = verdicts != contrary
        return agrees, unsolved & agrees


@dataclass(frozen=True, eq=False)
class Sampled:
    """The `outcomes` of a state's samples, which came from `proposal`.

    The samples before `first_reproducible` came from a checkpoint of another discretisation. They count,
    but their realisations cannot be made again. `notes` are the warnings about that checkpoint.
    """

    outcomes: Outcomes
    proposal: Any
    past: Past
    correction: Correction
    status: str = "ok"
    first_reproducible: int = 0
    notes: tuple[str, ...] = ()

    @property
    def before(self) -> Probability:
        found = self.outcomes.probability(self.outcomes.fails)
        return found.widened(self.correction.error_of(found.pf))

    @property
    def evidence(self) -> Probability | None:
        """The probability of all that was observed, as it was beforehand."""
        outcomes = self.outcomes
        return outcomes.probability(outcomes.agrees) if self.past.failed else self.past.standing

    @property
    def after(self) -> Probability:
        outcomes = self.outcomes
        before = self.before
        if self.past.failed:
            return outcomes.share(outcomes.fails, outcomes.agrees)
        if (standing := self.past.standing) is None:
            return before
        both = outcomes.probability(outcomes.fails & outcomes.agrees)
        if both.pf == 0 and before.pf > 0:
            both = replace(
                both, high=before.high * outcomes.share(outcomes.agrees, outcomes.fails).high
            )
        pf, low, high = (min(each / standing.pf, 1.0) for each in (both.pf, both.low, both.high))
        error = math.hypot(standing.error / standing.pf, self.correction.error_of(before.pf))
        return Probability(pf, low, high, both.influence / standing.pf).widened(error)

    @property
    def failures(self) -> Array:
        """The numbers of the samples that surely fail, and agree with the past."""
        agreeing = self.agreeing
        return agreeing[self.outcomes.fails[agreeing]]

    @property
    def agreeing(self) -> Array:
        """The numbers of the samples that surely agree with the past, and can be made again."""
        numbers = np.flatnonzero(self.outcomes.agrees & ~self.outcomes.unsolved)
        return numbers[numbers >= self.first_reproducible]

    def shortfall(self, precision: Precision) -> float:
        """By how many times the samples must grow to reach the target."""
        outcomes = self.outcomes
        target = precision.target_cov
        if target is None:
            return math.inf
        if not (outcomes.agrees if self.past.failed else outcomes.fails).any():
            return _PATIENCE / len(outcomes)
        before = self.before
        after = self.after
        if before.high < _NEGLIGIBLE and not self.past.failed:
            return 0.0
        covs = [after.error / max(after.pf, precision.floor * before.pf, 1e-300)]
        wanted = (before, self.evidence) if self.past.failed else (before,)
        covs += [each.error / each.pf for each in wanted if each and each.pf]
        return (max(covs) / target) ** 2

    def advice(self) -> Iterator[str]:
        """Yield the warnings about the run, and any about what was observed."""
        yield from on_the_run(len(self.outcomes), int(self.outcomes.unsolved.sum()), self.status)
        yield from self.notes
        if (evidence := self.evidence) is not None:
            yield from unlikely_evidence(evidence.pf, bool(self.past.failed))


def unlikely_evidence(probability: float, has_failed: bool) -> Iterator[str]:
    """Yield a warning if the model gives what was observed so low a `probability` that it is suspect."""
    if has_failed and probability < _UNLIKELY_FAILURE:
        text = (
            f"Beforehand, the observed failure had a probability of only {probability:.2g}. The "
            "model probably lacks its cause, such as a weak layer or a pore pressure; until that "
            "is added, the back-analysis blames the strengths."
        )
        yield Caution("unlikely-failure", text, key="failed", probability=probability)
    if not has_failed and probability < _UNLIKELY_SURVIVAL:
        text = (
            f"The slope fails in {1 - probability:.1%} of the samples of what it survived. The "
            "model or that state is probably too pessimistic, and the updated Pf rests on the few "
            "samples that stood. Check them, or give stability.model_factor."
        )
        yield Caution("unlikely-survival", text, key="survived", probability=probability)
