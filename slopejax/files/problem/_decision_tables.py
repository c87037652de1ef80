"""The tables of the problem file that lead from Pf to a decision.

They describe past states, scenarios, a fragility curve, a hazard and a long slope. `Decision` holds
them all for one problem, and checks that they agree with each other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from slopejax._capabilities import Feature
from slopejax._errors import InputError, check_count, check_number, under_key
from slopejax.fields._distributions import DISTRIBUTIONS
from slopejax.files._account import with_problem_keys
from slopejax.files._return_periods import (
    return_periods_from_probabilities,
    return_periods_from_rates,
)
from slopejax.files.problem._changes import Changes, between
from slopejax.files.problem._property_tables import PropertyTable
from slopejax.files.problem._table import AS_LIST, AS_NUMBER, Number, Table, by_shape, validated
from slopejax.stability.long._shape import LongSlope
from slopejax.studies.decision._hazard import Hazard, HazardCurve, check_hazard

DECISION_KEYS = "survived", "failed", "scenario", "fragility", "hazard", "long_slope"
"""These tables say what to do with a section, and are not part of any one state of it."""
_FIXED_KEYS = "format", "units", "reliability", "scenario", "fragility", "hazard"
"""Neither a state nor a scenario may change these keys."""
_FREQUENCY_KEYS = "return_periods", "probabilities", "rates"
"""A hazard gives exactly one of these keys with its levels, to say how often each is exceeded."""
_SUM_TOLERANCE = 1e-3
"""The probabilities of the scenarios must add up to 1 within this, so that three of 0.333 pass."""


class StateTable(Table):
    """Changes to the problem: new values by dotted keys in `set`, and keys to `remove`."""

    set: dict[str, Any] = Field(default_factory=dict)
    remove: list[str] = Field(default_factory=list)

    def changes(self, fixed: tuple[str, ...] = (*_FIXED_KEYS, *DECISION_KEYS)) -> Changes:
        """Return the changes, and refuse any that lies within one of the `fixed` tables or keys."""
        changes = Changes.of(self.set, self.remove)
        for key in (key for key in changes.keys if key.partition(".")[0] in fixed):
            raise InputError(
                "set", f"{key} is the same throughout the problem; it cannot change here"
            )
        return changes


class ObservationTable(StateTable):
    """A past state. The variables named in `independent` are drawn anew in it."""

    name: str = ""
    independent: list[str] = Field(default_factory=list)


class ScenarioTable(StateTable):
    """One of several versions of the problem, of which just one is true."""

    name: str = ""
    probability: Number


class LevelTable(StateTable):
    """The problem at one level. Its numbers are interpolated between such levels."""

    level: Number


class FragilityTable(Table):
    """What `slopejax fragility` varies, and how precisely it samples each level."""

    vary: (
        Annotated[
            Annotated[str, AS_NUMBER] | Annotated[list[str], AS_LIST],
            by_shape("it must be a dotted key, or a list of them"),
        ]
        | None
    ) = None
    state: list[LevelTable] | None = None
    levels: list[Number] | None = None
    service_life: Number | None = None
    target_cov: Number | None = None
    samples: Number | None = None
    threshold_pf: Number | None = None

    def checked(self) -> "FragilityTable":
        """Check that the keys agree with each other and are in range, and return this table."""
        if self.vary is not None and self.state is not None:
            raise InputError("state", "give vary or state, not both")
        if self.state is not None:
            levels = [state.level for state in self.state]
            if len(levels) < 2 or not all(low < high for low, high in pairwise(levels)):
                raise InputError("state", "give two or more, in the order of their rising levels")
            for level in levels:
                self.changes_at(level)
        if self.service_life is not None:
            check_number("service_life", self.service_life, least=1)
        if self.target_cov is not None:
            check_number("target_cov", self.target_cov, above=0, below=1)
        if self.threshold_pf is not None:
            check_number("threshold_pf", self.threshold_pf, above=0, below=1)
        if self.samples is not None:
            check_count("samples", self.samples)
        return self

    @property
    def keys(self) -> list[str]:
        """Return the dotted keys that `vary` names."""
        return [self.vary] if isinstance(self.vary, str) else self.vary or []

    def changes_at(self, level: float) -> Changes:
        """Return the changes that put the problem at a level.

        With `vary`, each of its keys is set to the level. With `state`, the changes are
        interpolated between the two states on either side of the level.
        """
        if self.state is None:
            return StateTable(set=dict.fromkeys(self.keys, level)).changes()
        if not self.state[0].level <= level <= self.state[-1].level:
            span = f"{self.state[0].level:g} to {self.state[-1].level:g}"
            raise InputError("levels", f"got {level:g}; the states reach only from {span}")
        low, high = next(pair for pair in pairwise(self.state) if level <= pair[1].level)
        with under_key("state"):
            if low.remove != high.remove:
                raise InputError("remove", "it must be the same at every level")
            share = (level - low.level) / (high.level - low.level)
            settings = between(low.changes().settings, high.changes().settings, share)
        return Changes(settings, tuple(low.remove))


class HazardTable(Table):
    """A year's highest level: by how often levels are exceeded, from a file, or as a distribution."""

    return_periods: list[Number] | None = None
    probabilities: list[Number] | None = None
    years: Number | None = None
    rates: list[Number] | None = None
    levels: list[Number] | None = None
    file: str | None = None
    columns: dict[str, str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    distribution: str | None = Field(None, examples=list(DISTRIBUTIONS))
    location: Number | None = None
    scale: Number | None = None
    mean: Number | None = None
    sd: Number | None = None
    cov: Number | None = None
    lower: Number | None = None
    upper: Number | None = None

    def _curve(self) -> HazardCurve:
        """Return the hazard curve from the listed levels and return periods, rates or probabilities."""
        keys = [key for key in _FREQUENCY_KEYS if getattr(self, key) is not None] or [
            "return_periods"
        ]
        if len(keys) > 1:
            raise InputError(keys[1], f"give {keys[0]} or {keys[1]}, not both")
        periods = self.return_periods or []
        if self.rates is not None:
            rates = [check_number("rates", rate, above=0) for rate in self.rates]
            periods = return_periods_from_rates(np.array(rates)).tolist()
        if self.probabilities is not None:
            years = self.years or 1
            limit = {"most": 1} if years == 1 else {"below": 1}
            for probability in self.probabilities:
                check_number("probabilities", probability, above=0, **limit)
            periods = return_periods_from_probabilities(
                np.array(self.probabilities), years
            ).tolist()
        if len(periods) < 2:
            raise InputError(keys[0], "it must be a list of two or more numbers")
        return HazardCurve(periods, self.levels or [])

    def read(self, folder: Path, units: str) -> tuple[Hazard, list[str], dict[str, str]]:
        """Return the hazard, the warnings from reading any file, and how that file was understood."""
        if self.years is not None:
            check_number("years", self.years, above=0)
            if self.probabilities is None and self.file is None:
                raise InputError("years", "it applies to probabilities, or to a file of them")
        options = self.given("years")
        curve_keys = options.keys() & {*_FREQUENCY_KEYS, "levels"}
        distribution_keys = options.keys() & PropertyTable.model_fields.keys()
        file_keys = options.keys() - curve_keys - distribution_keys
        if sum(map(bool, (curve_keys, distribution_keys, file_keys))) != 1:
            raise InputError(
                "",
                "give one of: levels with return_periods, probabilities or rates; a file; "
                "a distribution",
            )
        if distribution_keys:
            distribution = validated(PropertyTable, {"distribution": "gumbel"} | options).build()
            check_hazard(distribution)
            return distribution, [], {}
        if curve_keys:
            return self._curve(), [], {}
        if self.file is None:
            raise InputError("file", "is missing; it must be given")
        # Most problems have no table to read, and should not wait for its readers.
        from slopejax.files._hazard_file import read_hazard

        try:
            curve, account = read_hazard(self.given(), folder, units)
        except InputError as error:
            is_about_file = error.key == str(folder / self.file)
            text = with_problem_keys(str(error) if is_about_file else error.reason)
            raise InputError("file" if is_about_file else error.key, text) from None
        understood = {
            f"{self.file}: {label.lower()}": text for label, text in account.understood.items()
        }
        warnings = [f"{self.file}: {with_problem_keys(text)}" for text in account.warnings]
        return curve, warnings, understood


@dataclass(frozen=True, eq=False)
class Decision:
    """The parts of a problem that lead from Pf to a decision.

    Attributes:
        observations: The past states, by their keys, such as "survived.0".
        scenarios: The versions of the problem, of which just one is true.
        fragility: What a fragility curve varies, or None.
        hazard: The distribution of a year's highest level, or None.
        long_slope: The third dimension of the slope, or None.
        target_beta: The reliability index that must be reached, or None.
    """

    observations: dict[str, ObservationTable] = field(default_factory=dict)
    scenarios: tuple[ScenarioTable, ...] = ()
    fragility: FragilityTable | None = None
    hazard: Hazard | None = None
    long_slope: LongSlope | None = None
    target_beta: float | None = None

    @property
    def probabilities(self) -> dict[str, float]:
        """Return the probabilities of the scenarios by their names, scaled to add up to 1.

        A scenario without a name goes by its number, counted from 1.
        """
        total = sum(scenario.probability for scenario in self.scenarios)
        return {
            scenario.name or str(k + 1): scenario.probability / total
            for k, scenario in enumerate(self.scenarios)
        }

    def scenario_changes(self, number: int) -> Changes:
        """Return the changes that make a scenario. Unlike a state, it may change the past states."""
        return self.scenarios[number].changes(_FIXED_KEYS)

    def features(self) -> list[Feature]:
        """Return the tables that change what a Pf is. A problem with none is one section in one state."""
        present = {"scenario": self.scenarios, "long_slope": self.long_slope}
        keys = [key.partition(".")[0] for key in self.observations]
        keys += [key for key, table in present.items() if table]
        return [Feature(key.replace("_", "-"), key) for key in keys]

    def summary(self) -> Iterator[tuple[str, str]]:
        """Yield a label and a text for each past state, each scenario and any long slope."""
        for key, observation in self.observations.items():
            changed = ", ".join(observation.changes().keys) or "nothing"
            yield key, f"{observation.name or 'a past state'}, which changes {changed}"
        for name, probability in self.probabilities.items():
            yield f"Scenario {name}", f"probability {probability:.3g}"
        if self.long_slope is not None:
            yield "Long slope", f"{self.long_slope.length:g} long"

    def _keys_of_states(self) -> Iterator[str]:
        """Yield every dotted key that a past state or the fragility curve names."""
        for state in self.observations.values():
            yield from (*state.changes().keys, *state.independent)
        if self.fragility is not None:
            yield from self.fragility.keys
            yield from (key for state in self.fragility.state or () for key in state.changes().keys)

    def check(self, data: dict[str, Any]) -> None:
        """Check the past states and the scenarios against the problem's `data`.

        States share variables by their keys, so no change may give a key another meaning. The
        scenarios need distinct names, and probabilities that add up to 1.
        """
        for key, observation in self.observations.items():
            with under_key(key):
                for name in observation.changes().renumbers(data):
                    raise InputError(
                        "remove", f"it would renumber {name}; set that entry's size to 0 instead"
                    )
        for k, scenario in enumerate(self.scenarios):
            with under_key(f"scenario.{k}"):
                check_number("probability", scenario.probability, above=0, most=1)
                for name in self.scenario_changes(k).renumbers(data):
                    if any(key.startswith(f"{name}.") for key in self._keys_of_states()):
                        raise InputError(
                            "remove", f"it would renumber {name}, which other tables name"
                        )
        total = sum(scenario.probability for scenario in self.scenarios)
        if self.scenarios and not math.isclose(total, 1, abs_tol=_SUM_TOLERANCE * 1.001):
            advice = "a scenario with no changes stands for the problem as it is"
            raise InputError(
                "scenario", f"the probabilities add up to {total:g}, and must to 1; {advice}"
            )
        if len(self.probabilities) < len(self.scenarios):
            raise InputError("scenario", "two of them have the same name")
