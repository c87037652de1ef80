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
from slopejax._errors import AnalysisError, ContradictionError
from slopejax._progress import Stage
from slopejax.execution._streams import Purpose
from slopejax.reliability._estimate import binomial_interval, widened
from slopejax.reliability._limit_state import FAILED, SAFE, UNSOLVED
from slopejax.reliability.sampling._sampling_run import Progress, on_the_run
from slopejax.reliability.sampling._tally import Sums, Tally
from slopejax.reliability.states._ensemble import Correction, Ensemble, State

MOST_SAMPLES = 2**18
"""For one probability under a target precision, by default: minutes on a large site."""
_FIRST = 1024
"""Samples before the precision is first judged. Fewer would tell the scatter of the weights poorly."""
_STEP = 512
"""Later batches are multiples of this: a usual tile for each of two cores."""
_LARGEST_BATCH = 2**15
"""Samples between two looks at the precision, and two reports of progress."""
_SPARE = 1.1
"""A batch aims this much beyond the samples that seem needed, so that one more is seldom wanted."""
_PATIENCE = 8192
"""If none of so many samples about the design points fails, more would not help."""
_NEGLIGIBLE = 1e-12
"""A Pf below this is not refined. No decision turns on it, and no distribution is known that far out."""
_FOR_STANDING = 2**15
"""Plain samples at most for P(stood). They give 5% at a probability of 1%."""
_STANDING_COV = 0.01
"""Its target, which leaves nearly all of a result's error to the numerator."""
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

    def weighed(self, ensemble: Ensemble, threshold: float) -> "Past":
        """With `standing`, if survivals are all that was seen."""
        if self.failed or not self.stood:
            return self
        proposal = ensemble.proposal([], Purpose.STANDING)
        agrees = np.empty(0, bool)
        wanted = _FIRST
        with Stage("Sampling the past", _FOR_STANDING) as stage:
            while len(agrees) < wanted:
                numbers = np.arange(len(agrees), wanted)
                agrees = np.append(
                    agrees, self.agreement(ensemble, proposal, numbers, threshold)[0]
                )
                needed = (1 - agrees.mean()) / max(agrees.mean(), 1e-9) / _STANDING_COV**2
                wanted = min(_STEP * math.ceil(needed / _STEP), _FOR_STANDING)
                stage.reach(len(agrees), max(wanted, len(agrees)))
        if not agrees.any():
            raise ContradictionError(
                f"the slope fails in all {len(agrees):,} samples of the states that it survived",
                "The model contradicts the observation: check those states, and the soil's strength",
                binomial_interval(0, 0, len(agrees))[1],
            )
        plain = Outcomes(np.ones(len(agrees)), agrees, np.zeros(len(agrees), bool), agrees)
        return replace(self, standing=plain.probability(agrees))


@dataclass(frozen=True, eq=False)
class Sampled:
    """The `outcomes` of a state's samples, which came from `proposal`."""

    outcomes: Outcomes
    proposal: Any
    past: Past
    correction: Correction
    status: str = "ok"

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
        return np.flatnonzero(self.outcomes.fails & self.outcomes.agrees & ~self.outcomes.unsolved)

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
        yield from on_the_run(len(self.outcomes), int(self.outcomes.unsolved.sum()), self.status)
        if (evidence := self.evidence) is None:
            return
        if self.past.failed and evidence.pf < _UNLIKELY_FAILURE:
            yield (
                f"Beforehand, the observed failure had a probability of only {evidence.pf:.2g}. The "
                "model probably lacks its cause, such as a weak layer or a pore pressure; until that "
                "is added, the back-analysis blames the strengths."
            )
        if not self.past.failed and evidence.pf < _UNLIKELY_SURVIVAL:
            yield (
                f"The slope fails in {1 - evidence.pf:.1%} of the samples of what it survived. The "
                "model or that state is probably too pessimistic, and the updated Pf rests on the few "
                "samples that stood. Check them, or give stability.model_factor."
            )


def _batch(
    ensemble: Ensemble, state: State, past: Past, proposal: Any, numbers: Array, threshold: float
) -> Outcomes:
    verdicts, weights = ensemble.verdicts(state, proposal, numbers, threshold)
    fails = verdicts != SAFE
    unsolved = verdicts == UNSOLVED
    asked = np.ones(len(numbers), bool) if past.failed else fails
    agrees = asked.copy()
    doubtful = np.zeros(len(numbers), bool)
    agrees[asked], doubtful[asked] = past.agreement(ensemble, proposal, numbers[asked], threshold)
    return Outcomes(weights, fails, unsolved | doubtful, agrees)


def sample_state(
    ensemble: Ensemble,
    state: State,
    precision: Precision,
    past: Past | None = None,
    correction: Correction | None = None,
    progress: Progress | None = None,
) -> Sampled:
    """Draw until the `precision` is reached, or until Ctrl-C. The `past` must have been `weighed`."""
    past = past or Past()
    correction = correction or Correction()
    proposal = ensemble.proposal([state, *past.failed])
    found = Sampled(Outcomes(), proposal, past, correction)
    wanted = min(_FIRST, precision.samples)
    try:
        with Stage("Sampling", precision.samples) as stage:
            while (done := len(found.outcomes)) < wanted:
                numbers = np.arange(done, min(wanted, done + _LARGEST_BATCH))
                more = _batch(ensemble, state, past, proposal, numbers, correction.threshold)
                found = replace(found, outcomes=found.outcomes + more)
                done = len(found.outcomes)
                growth = found.shortfall(precision)
                needed = min(_SPARE * growth * done if growth > 1 else done, precision.samples)
                # A rough estimate of the weights' scatter may ask for far too many.
                wanted = min(_STEP * math.ceil(min(needed, 4 * done) / _STEP), precision.samples)
                stage.reach(done, round(needed))
                if progress is not None:
                    progress(done, round(needed))
    except KeyboardInterrupt:
        if not len(found.outcomes):
            raise
        found = replace(found, status="interrupted")
    if found.outcomes.unsolved.all():
        raise AnalysisError(f"none of the {len(found.outcomes):,} samples could be solved")
    if past.failed and not found.outcomes.agrees.any():
        # These samples were drawn toward the observed failure, so they give no useful bound.
        raise ContradictionError(
            f"none of {len(found.outcomes):,} samples agrees with the observations",
            "The model cannot fail in that state while it stands in any that it survived: check them",
            0.0,
        )
    is_short = precision.target_cov is not None and found.shortfall(precision) > 1
    return replace(found, status="imprecise") if is_short and found.status == "ok" else found
