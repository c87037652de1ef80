"""Analyse a problem whose realisations meet several states: observations, or a long slope."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from slopejax._errors import InputError, check_count, check_seed, under_key
from slopejax._progress import recording
from slopejax._result import Caution
from slopejax.fields._distributions import is_random
from slopejax.files.problem._problem import Problem, named_estimator, observed_states
from slopejax.reliability._estimate import ReliabilityResult
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.sampling._checkpoint import opened
from slopejax.reliability.sampling._driver import Progress, Running
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.states._any_sampler import failures_to_keep, updated_by
from slopejax.reliability.states._updating import Observation, updated
from slopejax.runs._check import refuse_unmodelled_parts
from slopejax.runs._estimating import estimate
from slopejax.site._build import OWN_LAYOUT, FieldLayout, shared_layout
from slopejax.site._slope import Slope, distributions_of_actions
from slopejax.stability._analysis import analyse_and_model, model_with_layout
from slopejax.stability._method import StabilityResult
from slopejax.studies.decision._long_slope import along_slope

_RUNNING_OPTIONS = "shortcuts", "checkpoint", "resume", "scheduler"
"""The options that say how a run is carried out, which go into `Running`."""
_STATE_OPTIONS = "samples", "seed", "target_cov", "subsample", "discretisation"
"""The other options that the samplers of observations and of long slopes take."""
_TRANSIENT_PREFIXES = "load.", "line_load.", "seismic.", "water.", "transient.", "footing.pressure"
"""The keys of the actions that come and go begin with these. The other actions belong to the
structure, and stay."""


def _transient_loads(slope: Slope) -> dict[str, Any]:
    """Return the distributions of the random actions that come and go, by their keys."""
    laws = distributions_of_actions(slope).items()
    return {
        key: law
        for key, law in laws
        if is_random(law) and (key.startswith(_TRANSIENT_PREFIXES) or key.endswith("_rise"))
    }


def _geometry(slope: Slope) -> Any:
    """Return the geometry of a slope and its soils, for comparison with that of another state."""
    return (
        slope.ground,
        slope.base,
        slope.footing,
        [(soil.top, soil.polygon) for soil in slope.soils],
    )


@dataclass(frozen=True, eq=False)
class History:
    """A problem together with the past states that were observed.

    Attributes:
        problem: The state that is assessed.
        past: The problem as it was in each past state, under a key such as "survived.0".
        layout: The layout of fields that cover the ground of all the states.
    """

    problem: Problem
    past: dict[str, Problem]
    layout: FieldLayout

    @classmethod
    def of(cls, problem: Problem, others: Sequence[Problem] = ()) -> "History":
        """Return the history of a problem. `others` are any further states that will be assessed."""
        past = observed_states(problem)
        slopes = [state.slope for state in (problem, *others, *past.values())]
        is_alike = all(
            _geometry(slope) == _geometry(slopes[0]) and slope.water == slopes[0].water
            for slope in slopes
        )
        return cls(problem, past, OWN_LAYOUT if is_alike else shared_layout(slopes))

    def _independent(self, key: str) -> tuple[list[str], list[str]]:
        """Return the variables that a past state draws anew, and the transient loads that it shares.

        A transient load is shared if it has the same distribution in the assessed state, unless the
        user lists it as independent.
        """
        listed = self.problem._decision.observations[key].independent
        present_loads = _transient_loads(self.problem.slope)
        past_loads = {
            name: law
            for name, law in _transient_loads(self.past[key].slope).items()
            if name not in listed
        }
        shared = [name for name, law in past_loads.items() if present_loads.get(name) == law]
        return [*listed, *(name for name in past_loads if name not in shared)], shared

    def observations(self) -> list[Observation]:
        """Build the limit state of each past state, and return them as observations."""
        observations = []
        for key, state in self.past.items():
            with under_key(key), recording(None):
                model = model_with_layout(
                    state.slope, state.method, state.surfaces, state.resolution, self.layout
                )
            observations.append(
                Observation(model, key.startswith("failed"), self._independent(key)[0], key)
            )
        return observations

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each past state that shares a transient load with the assessed state."""
        for key in self.past:
            if shared := self._independent(key)[1]:
                text = (
                    f"{', '.join(shared)} has the same value in {key} as in the state that is assessed. "
                    f"If it varies from time to time, list it in {key}.independent, or give its past value. "
                    "Otherwise the observation may move Pf too far."
                )
                yield Caution("load-shared-with-past", text, key=f"{key}.independent")


def _running_of(
    options: dict[str, Any], progress: Progress | None
) -> tuple[Running, dict[str, Any]]:
    """Split a sampler's options into those that say how it is run, and those that a state's sampler takes."""
    if unused := options.keys() - {*_RUNNING_OPTIONS, *_STATE_OPTIONS}:
        raise InputError(
            min(unused), "these states have a sampler of their own, which does not take it"
        )
    running = {key: options[key] for key in _RUNNING_OPTIONS if key in options}
    sampling = {key: options[key] for key in _STATE_OPTIONS if key in options}
    return Running(progress=progress, **running), sampling


def has_chosen_sampler(problem: Problem) -> bool:
    """Return whether the file names a sampler other than the importance sampling that states have."""
    return (
        named_estimator(problem) not in (None, "auto", "importance")
        and problem._estimator.is_sampler
    )


def by_chosen_sampler(
    problem: Problem,
    model: LimitState,
    observations: Sequence[Observation],
    progress: Progress | None,
    options: dict[str, Any],
) -> SamplingResult:
    """Run the sampler that the file names, and test its failures against any observations."""
    all_options = problem._options | options
    seed = check_seed(all_options.get("seed", 0))
    checkpoint = opened(options.get("checkpoint"), options.get("resume", False))
    if observations:
        subsample = check_count("subsample", all_options.get("subsample", 0), 0)
        options = options | {"subsample": max(subsample, failures_to_keep(model))}
        if checkpoint is not None:
            checkpoint.claim([past.key for past in observations], "observations", seed)

    def sample(state: Any, name: str) -> Any:
        checkpoint_option = {} if checkpoint is None else {"checkpoint": checkpoint.part(name)}
        with recording(None):
            return estimate(problem, state, progress, **options | checkpoint_option)

    return (
        updated_by(sample, model, observations, seed) if observations else sample(model, "samples")
    )


def sampler_of_long_slope(problem: Problem) -> tuple[bool | None, list[str]]:
    """Return whether a long slope's samples are shifted toward failure, and any warning about that.

    The first is None if the long slope is left to choose.
    """
    named = named_estimator(problem)
    if named in (None, "auto", "monte-carlo", "importance") or not problem._estimator.is_sampler:
        return {"monte-carlo": False, "importance": True}.get(named or ""), []
    text = (
        f"A long slope takes monte-carlo or importance, so it chose one of those in place of {named}. "
        "All of them estimate the same Pf."
    )
    return None, [Caution("sampler-replaced", text, key="reliability.method")]


def analyse_in_states(
    problem: Problem, progress: Progress | None, options: dict[str, Any]
) -> tuple[StabilityResult, ReliabilityResult]:
    """Analyse a problem that has observations or a long slope."""
    long_slope = problem._decision.long_slope
    history = History.of(problem)
    if long_slope is not None or not has_chosen_sampler(problem):
        running, sampling = _running_of(problem._options | options, progress)
    if long_slope is not None:
        refuse_unmodelled_parts(problem)
    stability, model = analyse_and_model(
        problem.slope, problem.method, problem.surfaces, problem.resolution, layout=history.layout
    )
    observations = history.observations()
    notes = list(history.warnings())
    result: ReliabilityResult
    if long_slope is not None:
        is_shifted, about_sampler = sampler_of_long_slope(problem)
        result = along_slope(
            model, long_slope, observations, running, is_shifted=is_shifted, **sampling
        )
        notes += about_sampler
    elif has_chosen_sampler(problem):
        result = by_chosen_sampler(problem, model, observations, progress, options)
    else:
        result = updated(model, observations, running, **sampling)
    return stability, replace(result, warnings=(*notes, *result.warnings))
