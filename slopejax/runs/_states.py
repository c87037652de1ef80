"""Build the limit states of a problem's past states, so that they share its realisations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from slopejax._errors import under_key
from slopejax._progress import recording
from slopejax._result import Caution
from slopejax.fields._distributions import is_random
from slopejax.files.problem._problem import Problem, decision_of, observed_states
from slopejax.reliability.states._updating import Observation
from slopejax.site._build import footprint_of
from slopejax.site._resolution import Footprint, Resolution, with_footprint
from slopejax.site._slope import Slope, distributions_of_actions
from slopejax.stability._analysis import limit_state

_TRANSIENT_PREFIXES = "load.", "line_load.", "seismic.", "water.", "footing.pressure"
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


def _layout(slope: Slope) -> Any:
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
        footprint: The ground that the fields of all the states cover. It is None if the states have
            the same geometry and water.
    """

    problem: Problem
    past: dict[str, Problem]
    footprint: Footprint | None

    @classmethod
    def of(cls, problem: Problem, others: Sequence[Problem] = ()) -> "History":
        """Return the history of a problem. `others` are any further states that will be assessed."""
        past = observed_states(problem)
        slopes = [state.slope for state in (problem, *others, *past.values())]
        is_alike = all(
            _layout(slope) == _layout(slopes[0]) and slope.water == slopes[0].water
            for slope in slopes
        )
        return cls(problem, past, None if is_alike else footprint_of(slopes))

    def resolution(self, resolution: Resolution) -> Resolution:
        """Return a state's resolution, with fields that cover the ground of all the states."""
        return with_footprint(resolution, self.footprint)

    def _independent(self, key: str) -> tuple[list[str], list[str]]:
        """Return the variables that a past state draws anew, and the transient loads that it shares.

        A transient load is shared if it has the same distribution in the assessed state, unless the
        user lists it as independent.
        """
        listed = decision_of(self.problem).observations[key].independent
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
            resolution = self.resolution(state.resolution)
            with under_key(key), recording(None):
                model = limit_state(
                    state.slope, state.method, state.surfaces, resolution=resolution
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
