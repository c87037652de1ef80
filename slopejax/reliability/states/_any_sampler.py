"""Update Pf for some observations, from the failures that any sampler finds.

The sampler runs on one state as it always does, with its shortcuts, its checkpoint and its cluster. The
failures that it keeps are then tested in the other states, which tells the share of them that agree with
the observations:

    P(fails | stood) = P(fails) P(stood | fails) / P(stood).

After an observed failure, the sampler runs on that past state too, and Pf is the share of the agreeing
failures of the past that also fail now.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import fields, replace

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax._result import Caution
from slopejax.execution._streams import Purpose, draw_samples
from slopejax.reliability._estimate import (
    binomial_interval,
    record_estimate,
    reliability_index,
    widened,
)
from slopejax.reliability._failures import Failures, examine_failures, judge, plan_for
from slopejax.reliability._limit_state import FAILED, SAFE, LimitState
from slopejax.reliability.sampling._sampled import SamplingResult, implied_cov
from slopejax.reliability.sampling._subset import SubsetResult
from slopejax.reliability.states._conditional import (
    Past,
    effective_count,
    unlikely_evidence_warnings,
)
from slopejax.reliability.states._ensemble import Correction, State
from slopejax.reliability.states._sections import SectionEnsemble
from slopejax.reliability.states._state_sampler import (
    contradiction_of_failure,
    with_survival_probability,
)
from slopejax.reliability.states._updating import (
    Observation,
    UpdatedResult,
    back_analysis,
    model_warnings,
    no_agreeing_failure_warning,
    past_of,
)

_FEWEST_KEPT = 2000
"""The fewest failures that a sampler is asked to keep. They give a share of one half to about 2%."""
_MOST_KEPT = 16_384
"""The most failures that a sampler is asked to keep. Each of them is also solved, which takes time."""
_KEPT_ENTRIES = 2**25
"""Between those limits, the kept failures hold about this many normals, which is 130 MB."""

Interval = tuple[float, float]


def failures_to_keep(model: LimitState) -> int:
    """Return the `subsample` that a sampler needs if its failures are to be tested in other states."""
    return int(np.clip(_KEPT_ENTRIES // model.dimension, _FEWEST_KEPT, _MOST_KEPT))


class _KeptFailures:
    """The failures that a sampler kept in one state, as realisations that can be tested in any state."""

    def __init__(self, ensemble: SectionEnsemble, state: State, result: SamplingResult) -> None:
        self.result = result
        self.weight = result.failures.weight
        numbers = np.arange(len(result.failures))
        # A variable that only other states have has no part in these failures, and is drawn plainly.
        self._u = draw_samples(
            ensemble.seed, numbers, ensemble.normals.dimension, Purpose.OTHER_STATES
        )
        self._u[state.rows] = result.failures.u

    def verdicts_in(self, state: State) -> Array:
        """Return SAFE, FAILED or UNSOLVED for each of these realisations in a state."""
        if not len(self.weight):
            return np.empty(0, int)
        return judge(state.model, self._u[state.rows], 0.0, plan_for(state.model))

    def agreeing(self, stood: Sequence[State], failed: Sequence[State]) -> Array:
        """Return which failures contradict none of these observations. An unsolved one contradicts none."""
        agrees = np.ones(len(self.weight), bool)
        for states, contrary in (stood, FAILED), (failed, SAFE):
            for state in states:
                agrees &= self.verdicts_in(state) != contrary
        return agrees

    def examined(self, state: State, chosen: Array) -> Failures:
        """Solve the `chosen` realisations in a state, and return them with their weights."""
        u = self._u[state.rows][:, chosen]
        return examine_failures(state.model, u, plan_for(state.model), self.weight[chosen])[0]

    def share(self, event: Array, among: Array) -> tuple[float, float, float]:
        """Return P(event | among) and its 95% interval, for the count that the failures are worth."""
        if not among.any():
            return 0.0, 0.0, 1.0
        share = min(float(self.weight[event & among].sum() / self.weight[among].sum()), 1.0)
        count = effective_count(self.weight[among])
        if isinstance(self.result, SubsetResult):
            # Its failures are correlated. Each level adds about the same part of the variance of Pf.
            independent_count = len(self.result.thresholds) / self.result.cov**2
            count = min(count, max(independent_count * self.weight[among].sum(), 1))
        return share, *binomial_interval(share * count, share * count, count)

    @property
    def pf_as_sampled(self) -> float:
        """The sampler's Pf before any correction by a finer model."""
        report = self.result.discretisation
        return report["pf_coarser"] if report and report["applied"] else self.result.pf

    def corrected(self, probability: float) -> float:
        """Return a probability of failure with its beta moved as far as the finer model moved that of Pf."""
        if self.pf_as_sampled == self.result.pf:
            return probability
        probits = scipy.special.ndtri([probability, self.result.pf, self.pf_as_sampled])
        return float(scipy.special.ndtr(probits[0] + probits[1] - probits[2]))


def _after_survivals(
    kept_failures: _KeptFailures, past: Past, agrees: Array
) -> tuple[float, Interval, float]:
    """Return Pf given that the slope stood, its interval, and the probability that it would stand."""
    assert past.standing is not None
    result = kept_failures.result
    standing = 1 - kept_failures.corrected(1 - past.standing.pf)
    shares = kept_failures.share(agrees, np.ones(len(agrees), bool))
    # The finer model shifts failures: those of this state, and those of both this and a past one.
    in_both = [
        kept_failures.corrected(kept_failures.pf_as_sampled * (1 - share)) for share in shares
    ]
    pf, low, high = (min(max(result.pf - both, 0.0) / standing, 1.0) for both in in_both)
    if shares[0] == 0:
        return 0.0, (0.0, min(shares[2] * result.pf_interval[1] / standing, 1.0)), standing
    error = math.hypot(implied_cov(result), past.standing.error / standing)
    return pf, widened(pf, low, high, error), standing


def _after_a_failure(
    kept_failures: _KeptFailures, agrees: Array, fails: Array
) -> tuple[float, Interval, float]:
    """Return Pf given a past failure, its interval, and the probability of all that was observed."""
    share = float(kept_failures.weight[agrees].sum())
    sampled_evidence = kept_failures.pf_as_sampled * share
    evidence = kept_failures.corrected(sampled_evidence)
    pf, low, high = (
        kept_failures.corrected(sampled_evidence * conditional) / evidence
        for conditional in kept_failures.share(fails, agrees)
    )
    return pf, (low, high), evidence


def updated_by(
    sample: Callable[[LimitState, str], SamplingResult],
    model: LimitState,
    observations: Sequence[Observation],
    seed: int,
) -> UpdatedResult:
    """Return the model's Pf given the observations.

    Args:
        sample: A function that runs the chosen sampler on a limit state. Its second argument names
            that run.
        model: The state to assess.
        observations: The past states, of which there is at least one.
        seed: The sampler's seed.
    """
    ensemble = SectionEnsemble(seed)
    state = ensemble.state(model)
    past = with_survival_probability(past_of(ensemble, observations), ensemble, 0.0)
    before = last_run = sample(model, "the state that is assessed")
    likely_values = {}
    if past.failed:
        first_failed, *other_failures = past.failed
        if before.status != "interrupted":
            last_run = sample(first_failed.model, "the state that failed")
        if last_run.status == "interrupted":
            raise KeyboardInterrupt
        if not len(last_run.failures):
            raise AnalysisError(
                f"none of {last_run.samples:,} samples fails in the state that was seen to fail; "
                "draw more, or use the reliability method 'auto'"
            )
        kept_failures = _KeptFailures(ensemble, first_failed, last_run)
        agrees = kept_failures.agreeing(past.stood, other_failures)
        if not agrees.any():
            raise contradiction_of_failure(len(agrees))
        fails = kept_failures.verdicts_in(state) != SAFE
        pf, interval, evidence = _after_a_failure(kept_failures, agrees, fails)
        failures = kept_failures.examined(state, agrees & fails)
        likely_values = back_analysis(
            first_failed.model,
            kept_failures.examined(first_failed, agrees),
            seed,
            np.flatnonzero(agrees),
        )
    else:
        kept_failures = _KeptFailures(ensemble, state, before)
        agrees = kept_failures.agreeing(past.stood, ())
        pf, interval, evidence = _after_survivals(kept_failures, past, agrees)
        failures = kept_failures.examined(state, agrees)
    record_estimate(pf, interval, before.samples)
    notes = [*unlikely_evidence_warnings(evidence, bool(past.failed))]
    if pf == 0:
        notes.append(no_agreeing_failure_warning(interval[1]))
    if before.unsolved and not past.failed:
        text = "The unsolved samples were taken to agree with the observations as often as the failures do."
        notes.append(Caution("unsolved-samples", text, samples=before.unsolved))
    report = last_run.discretisation
    warnings_of_models = model_warnings(
        [state, *past.stood, *past.failed], Correction(report=report)
    )
    sampled_fields = {field.name: getattr(before, field.name) for field in fields(SamplingResult)}
    unconditional = UpdatedResult(
        **sampled_fields,
        pf_before=before.pf,
        pf_before_interval=before.pf_interval,
        evidence_probability=evidence,
        back_analysis=likely_values,
    )
    # The result words these anew, for the failures that it keeps.
    of_the_runs = [
        warning
        for warning in (*before.warnings, *last_run.warnings)
        if getattr(warning, "code", None) != "samples-without-value"
    ]
    status = last_run.status if last_run.status != "bound" else "ok"
    return replace(
        unconditional,
        pf=pf,
        beta=reliability_index(pf),
        pf_interval=interval,
        failures=failures,
        # These two describe the samples without the observations, and would mislead beside this Pf.
        values=np.empty(0),
        convergence=np.empty((0, 4)),
        status="bound" if status == "ok" and pf in (0, 1) else status,
        warnings=tuple(dict.fromkeys([*notes, *of_the_runs, *warnings_of_models])),
    )
