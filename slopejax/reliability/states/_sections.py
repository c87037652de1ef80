"""An ensemble of plain limit states, such as those of a cross-section."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from slopejax._arrays import Array
from slopejax._errors import AnalysisError
from slopejax._progress import recording
from slopejax.execution._compile import compiled, in_batches, in_float32
from slopejax.execution._plan import TilePlan, within_memory
from slopejax.execution._streams import Purpose
from slopejax.fields._synthesis import Detached, Synthesis
from slopejax.reliability._estimate import fall_per_beta, reliability_index, require_random
from slopejax.reliability._failures import (
    Failures,
    examine_failures,
    plan_for,
    tested_tile,
    tile_size,
)
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of
from slopejax.reliability.ladder._mixture import Mixture
from slopejax.reliability.ladder._shortcuts import planes_of
from slopejax.reliability.ladder._stream import Draws, Stream
from slopejax.reliability.sampling._discretisation import scatter_near_failure, with_discretisation
from slopejax.reliability.sampling._importance import CENTRES, centres_among, rough_design_points
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.states._conditional import Precision, Sampled
from slopejax.reliability.states._ensemble import Correction, Ensemble, State, as_weights
from slopejax.reliability.states._state_sampler import sample_state

_PILOT = Precision(1024, None)
"""For a correction. About half of these samples fail, and it takes only those nearest the limit."""
_PILOT_FAILURES = 256
"""Of those, the most that are solved: one usual tile."""


@partial(compiled, in_numpy=True)
def _drawn(
    synthesis: Synthesis | None, rows: Array, draws: Draws, numbers: Array
) -> tuple[Array, Array | None]:
    """What a state's model takes for some samples, and their log weights."""
    u = draws(numbers)
    return u[rows] if synthesis is None else synthesis.table(u[rows]), draws.log_weight(u)


def _modes(model: LimitState) -> tuple[Array, Array]:
    """Rows of alpha, and beta. Planes are far quicker to find than design points, and serve as well."""
    if sampling_of(model).has_linear_rung and (planes := planes_of(model)) is not None:
        return planes.alpha, planes.beta
    try:
        points = rough_design_points(model)
    except AnalysisError:  # Plain samples then give Pf, or a bound on it.
        return np.zeros((1, model.dimension)), np.zeros(1)
    return points.alpha, points.beta


class SectionEnsemble(Ensemble):
    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._centres: dict[State, Array] = {}

    def state(self, model: LimitState, independent: Collection[str] = ()) -> State:
        require_random(model)
        rows = self.normals.rows_of(model, independent)
        return State(
            model, rows, sampling_of(model).tuned(), independent=tuple(sorted(independent))
        )

    def _centres_of(self, state: State) -> Array:
        """In the state's own rows."""
        if state not in self._centres:
            self._centres[state] = centres_among(*_modes(state.model)).astype(np.float32)
        return self._centres[state]

    def proposal(self, aims: Sequence[State], purpose: Purpose = Purpose.SAMPLES) -> Stream:
        centres = np.zeros((CENTRES, self.normals.dimension), np.float32)
        for k, state in enumerate(aims):
            centres[k :: len(aims), state.rows] = self._centres_of(state)[k :: len(aims)]
        # Plain draws keep their centres of 0, and so the compiled code of the others.
        return Stream(self.seed, self.normals.dimension, None, Mixture(centres), purpose=purpose)

    @in_float32
    def verdicts(
        self, state: State, proposal: Stream, numbers: Array, threshold: float
    ) -> tuple[Array, Array]:
        held = Detached.of(state.judge, np.float32)
        draws = proposal.draws()

        def attempt(plan: TilePlan) -> tuple[Array, Array | None]:
            def tile(own: Array) -> tuple[Array, Array | None]:
                inputs, log_weights = _drawn(held.synthesis, state.rows, draws, own)
                return tested_tile(held.model, inputs, np.float32(threshold), plan), log_weights

            return in_batches(tile, numbers.astype(np.uint32), plan.samples, parallel=True)

        plan = plan_for(state.model)
        plan = replace(plan, samples=held.tile(tile_size(plan)))
        (verdicts, log_weights), _ = within_memory(attempt, plan)
        sampling_of(state.model).raise_pending()
        is_plain = proposal.mixture is None or not proposal.mixture.centres.any()
        return verdicts, as_weights(None if is_plain else log_weights, len(numbers))

    def realisations(self, state: State, sampled: Sampled, numbers: Array) -> Array:
        """The state's own u in some of the samples, in columns."""
        return sampled.proposal.samples(numbers)[state.rows]

    def examined(
        self, state: State, sampled: Sampled, numbers: Array
    ) -> tuple[Failures, dict[str, float]]:
        u = self.realisations(state, sampled, numbers)
        weights = sampled.outcomes.weights[numbers]
        return examine_failures(state.model, u, plan_for(state.model), weights)

    def pilot(self, state: State, is_corrected: bool = True, frees: bool = True) -> SamplingResult:
        """A short run, with or without rung 3."""
        sampled = sample_state(self, state, _PILOT)
        if sampled.status == "interrupted":
            raise KeyboardInterrupt
        found = sampled.before
        result = SamplingResult(
            method="importance",
            pf=found.pf,
            beta=reliability_index(found.pf),
            pf_interval=found.interval,
            samples=_PILOT.samples,
            seed=self.seed,
            model=state.model,
            failures=self.examined(state, sampled, sampled.failures[:_PILOT_FAILURES])[0],
        )
        with recording(None):
            result = with_discretisation(result, frees) if is_corrected else result
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result

    def correction(self, state: State, frees: bool = True) -> Correction:
        if not self.has_finer(state):
            return Correction()
        return correction_from(self.pilot(state, frees=frees))


def correction_from(pilot: SamplingResult) -> Correction:
    """The one shift of ln F that changes Pf as rung 3 did."""
    report = pilot.discretisation
    if report is None or not report["applied"] or not 0 < pilot.pf < 1:
        return Correction(report=report, warnings=pilot.warnings)
    scatter = scatter_near_failure(report["pf_coarser"], pilot.failures)
    gain = scipy.special.ndtri(report["pf_coarser"]) - scipy.special.ndtri(pilot.pf)
    return Correction(
        shift=float(scatter * gain),
        beta_error=report["error"] / fall_per_beta(pilot.pf),
        scatter=scatter,
        report=report,
        warnings=pilot.warnings,
    )
