"""The limit states of a problem's several states, built so that they share their realisations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from slopejax._errors import under_key
from slopejax._progress import recording
from slopejax.fields._distributions import is_random
from slopejax.files.problem._problem import Problem, decision_of, observed_states
from slopejax.reliability.states._updating import Observation
from slopejax.site._build import footprint_of
from slopejax.site._resolution import Footprint, Resolution, with_footprint
from slopejax.site._slope import Slope, distributions_of_actions
from slopejax.stability._analysis import limit_state

_PASSING = "load.", "line_load.", "seismic.", "water.", "footing.pressure"
"""The keys of actions that come and go begin so. The rest belong to the structure, and stay."""


def _passing_loads(slope: Slope) -> dict[str, Any]:
    laws = distributions_of_actions(slope).items()
    return {
        k: law
        for k, law in laws
        if is_random(law) and (k.startswith(_PASSING) or k.endswith("_rise"))
    }


def _layout(slope: Slope) -> Any:
    return (
        slope.ground,
        slope.base,
        slope.footing,
        [(soil.top, soil.polygon) for soil in slope.soils],
    )


@dataclass(frozen=True, eq=False)
class History:
    """A `problem` and its `past` states, by their keys. All the states' fields cover the `footprint`."""

    problem: Problem
    past: dict[str, Problem]
    footprint: Footprint | None

    @classmethod
    def of(cls, problem: Problem, others: Sequence[Problem] = ()) -> "History":
        """`others` are any further states that will be assessed."""
        past = observed_states(problem)
        slopes = [each.slope for each in (problem, *others, *past.values())]
        is_alike = all(
            _layout(slope) == _layout(slopes[0]) and slope.water == slopes[0].water
            for slope in slopes
        )
        return cls(problem, past, None if is_alike else footprint_of(slopes))

    def resolution(self, given: Resolution) -> Resolution:
        return with_footprint(given, self.footprint)

    def _independent(self, key: str) -> tuple[list[str], list[str]]:
        """The variables that a past state draws anew; and the passing loads that it shares."""
        stated = decision_of(self.problem).observations[key].independent
        now = _passing_loads(self.problem.slope)
        then = {
            name: law
            for name, law in _passing_loads(self.past[key].slope).items()
            if name not in stated
        }
        shared = [name for name, law in then.items() if now.get(name) == law]
        return [*stated, *(name for name in then if name not in shared)], shared

    def observations(self) -> list[Observation]:
        found = []
        for key, state in self.past.items():
            resolution = self.resolution(state.resolution)
            with under_key(key), recording(None):
                model = limit_state(
                    state.slope, state.method, state.surfaces, resolution=resolution
                )
            found.append(
                Observation(model, key.startswith("failed"), self._independent(key)[0], key)
            )
        return found

    def warnings(self) -> Iterator[str]:
        for key in self.past:
            if shared := self._independent(key)[1]:
                yield (
                    f"{', '.join(shared)} has the same value in {key} as in the state that is assessed. "
                    f"If it varies from time to time, list it in {key}.independent, or give its past value."
                )
